"""What a model keeps without its rows: names, counts, and how to read new covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.formulas import Formulas
from bslife.inputs.frames import as_frame, from_foreign
from bslife.inputs.lookup import column_of
from bslife.inputs.messages import listed, refuse_rows

#: The designs that a model may have beside that of its location.
SIDES = ("dispersion", "cure")


class Covariates(NamedTuple):
    """Designs and the total offset of some rows; an incomplete row is NaN."""

    exog: Array
    offset: Array | None
    exog_dispersion: Array | None
    rows: Rows
    exog_cure: Array | None = None


def by_side(*given: Any) -> dict[str, Any]:
    """Name the values of the `SIDES`, and leave out those that are None."""
    return {side: value for side, value in zip(SIDES, given, strict=True) if value is not None}


def add_offsets(first: Array | None, second: Array | None) -> Array | None:
    """Add two offsets, either of which may be absent."""
    return second if first is None else first if second is None else first + second


def as_matrix(values: Any, name: str) -> Array:
    """Return a two-dimensional float array; a single column may be one-dimensional."""
    if (converted := from_foreign(values)) is not None:
        values = converted
    if isinstance(values, pd.DataFrame):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in values.dtypes):
            return values.to_numpy(dtype=float)
        return np.column_stack([as_floats(v, f"Column {label!r}") for label, v in values.items()])
    matrix = as_floats(values if hasattr(values, "dtype") else np.asarray(values), name)
    if matrix.ndim not in (1, 2):
        raise ValueError(f"{name} must have one row per unit, but has shape {matrix.shape}.")
    return matrix if matrix.ndim == 2 else matrix[:, None]


@dataclass(frozen=True, eq=False)
class Layout:
    """Everything about a model's data that survives ``remove_data``.

    Attributes
    ----------
    endog_name : str
        The response's name.
    exog_names : list of str
        The columns of the location's design.
    side_names : dict
        Those of the dispersion and of the cured share, for those that are modelled.
    constant : int or None
        The position of the intercept.
    labelled : bool
        Whether outputs are pandas objects.
    offset : str or bool
        The offset's column, or whether there was an offset.
    counts : dict
        Units of each kind, and the rows dropped as "missing" or as "empty".
    formulas : Formulas or None
        None for a model built from arrays.
    keywords : dict
        A formula's per-row keywords, each with its column's name, or None if it had values.
    log_longest : float
        The log of a formula's longest time, which says how far to follow an open ramp.
    """

    endog_name: str
    exog_names: list[str]
    side_names: dict[str, list[str]]
    constant: int | None
    labelled: bool
    offset: str | bool
    counts: dict[str, float]
    formulas: Formulas | None = None
    keywords: dict[str, str | None] = field(default_factory=dict)
    log_longest: float = float(np.log(1e6))  # for a file that kept neither it nor the rows

    @property
    def dispersion_names(self) -> list[str] | None:
        """The columns of the dispersion model's design."""
        return self.side_names.get("dispersion")

    @property
    def cure_names(self) -> list[str] | None:
        """The columns of the cure model's design."""
        return self.side_names.get("cure")

    @property
    def has_eyring_offset(self) -> bool:
        """Whether the formula adds ``-log K`` to the linear predictor."""
        laws = self.formulas.location.laws if self.formulas else []
        return any(law == "eyring" for law, *_ in laws)

    def read(
        self,
        exog: Any,
        offset: Any = None,
        exog_dispersion: Any = None,
        transform: bool = True,
        exog_cure: Any = None,
    ) -> Covariates:
        """Return the designs and offset of new rows."""
        given = by_side(exog_dispersion, exog_cure)
        if (converted := from_foreign(exog)) is not None:
            exog = converted
        if self.formulas is not None and transform:
            for side in given:
                raise ValueError(f"The {side} formula is read from exog; drop exog_{side}.")
            if isinstance(exog, pd.Series) and list(self.formulas.covariates) == [exog.name]:
                exog = exog.to_frame()
            frame = as_frame(exog, "exog")
            rows = Rows(len(frame), frame.index, frame)
            matrix, sides, known = self.formulas.read(frame)
        elif offset is None and self.has_eyring_offset:
            raise ValueError(
                "A design matrix lacks the offset -log K that eyring() adds. Pass the covariates "
                "in a frame, or pass the whole offset, as offset=-np.log(kelvin)."
            )
        else:
            (matrix, sides, rows), known = self._read_arrays(exog, given), None
        for design in (matrix, *sides.values()):
            is_infinite = np.isinf(design).sum(axis=1) > 0
            refuse_rows(is_infinite, rows.labels, "A covariate is infinite", "Correct it.")
        total = add_offsets(known, self.read_offset(offset, rows))
        return Covariates(matrix, total, sides.get("dispersion"), rows, sides.get("cure"))

    def read_offset(self, offset: Any, rows: Rows) -> Array | None:
        """Return the offset that is given for new rows, apart from a law's own."""
        if offset is None:
            if not self.offset:
                return None
            if self.offset is True or rows.frame is None:
                raise ValueError(
                    "The model has an offset, so new rows need one: pass offset= (0 for none)."
                )
            offset = self.offset
        if not isinstance(offset, str) and np.ndim(offset) == 0:
            return as_floats(np.full(len(rows), offset), "offset")
        return as_floats(rows.align_vector(offset, "offset"), "offset")

    def _read_arrays(
        self, exog: Any, given: Mapping[str, Any]
    ) -> tuple[Array, dict[str, Array], Rows]:
        if isinstance(exog, Mapping):
            exog = as_frame(exog, "exog")
        matrix = _conforming(exog, self.exog_names, "exog")
        has_rows = isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == len(matrix)
        rows = Rows(
            len(matrix),
            exog.index if has_rows else None,
            exog if isinstance(exog, pd.DataFrame) else None,
        )
        for side in sorted(self.side_names.keys() ^ given.keys()):
            raise ValueError(f"Pass exog_{side} for new rows exactly when the model has one.")
        sides = {}
        for side, values in given.items():
            keyword = f"exog_{side}"
            values = rows.align(values, keyword) if np.ndim(values) == 2 else values
            sides[side] = rows.align(_conforming(values, self.side_names[side], keyword), keyword)
        return matrix, sides, rows


def _conforming(values: Any, names: list[str], keyword: str) -> Array:
    """Return new rows as a matrix with the fitted columns, matched by name where they have any."""
    if isinstance(values, pd.Series) and set(map(str, values.index)) == set(names):
        values = values.to_frame().T
    if isinstance(values, pd.DataFrame):
        values = values.rename(columns=str)
        if set(values.columns) & set(names) - {"const"}:
            values = pd.concat([column_of(values, name, keyword) for name in names], axis=1)
    matrix = as_matrix(values, keyword)
    if np.ndim(values) == 1 and len(names) > 1:
        matrix = matrix.T
    if matrix.shape[1] != len(names):
        raise ValueError(
            f"{keyword} needs the {len(names)} columns {listed(names)}, but has {matrix.shape[1]}."
        )
    return matrix
