"""What a model keeps without its rows: names, counts, and how to read new covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs.columns import Rows, as_floats, column_of
from bslife.inputs.formula_design import FormulaDesign
from bslife.inputs.messages import listed, refuse_rows


class Covariates(NamedTuple):
    """Designs and the total offset of some rows; an incomplete row is NaN."""

    exog: Array
    offset: Array | None
    exog_dispersion: Array | None
    rows: Rows


def add_offsets(first: Array | None, second: Array | None) -> Array | None:
    """Add two offsets, either of which may be absent."""
    return second if first is None else first if second is None else first + second


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """Return a frame, a mapping of columns or one row of values as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        is_one_row = not any(np.ndim(value) for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if is_one_row else None)
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    raise ValueError(f"{what} must be a DataFrame or a dict of columns, not {type(data).__name__}.")


def as_matrix(values: Any, name: str) -> Array:
    """Return a two-dimensional float array; a single column may be one-dimensional."""
    if isinstance(values, pd.DataFrame):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in values.dtypes):
            return values.to_numpy(dtype=float)
        return np.column_stack([as_floats(v, f"Column {label!r}") for label, v in values.items()])
    matrix = as_floats(values if hasattr(values, "dtype") else np.asarray(values), name)
    if matrix.ndim not in (1, 2):
        raise ValueError(f"{name} must have one row per unit, but has shape {matrix.shape}.")
    return matrix if matrix.ndim == 2 else matrix[:, None]


@dataclass(frozen=True, eq=False)
class Formulas:
    """A model's formulas, as learnt from its rows."""

    location: FormulaDesign
    dispersion: FormulaDesign | None
    namespace: dict[str, Any]

    @classmethod
    def learn(
        cls,
        formula: str,
        dispersion: str | None,
        namespace: dict[str, Any],
        columns: Mapping[str, Any],
        nrows: int,
        counts: Array | None = None,
    ) -> "Formulas":
        """Learn levels and transforms from complete, plain columns."""
        rows = namespace, columns, nrows, counts
        location = FormulaDesign(formula, *rows)
        return cls(
            location, None if dispersion is None else FormulaDesign(dispersion, *rows), namespace
        )

    @property
    def counts(self) -> Array | None:
        """The rows' counts, if a transform has learnt from them."""
        return next((design.counts for design in self.designs if design.counts is not None), None)

    @property
    def designs(self) -> list[FormulaDesign]:
        """The location's design, then the dispersion's if there is one."""
        return [self.location] if self.dispersion is None else [self.location, self.dispersion]

    @property
    def dispersion_formula(self) -> str | None:
        """The dispersion model's text."""
        return None if self.dispersion is None else self.dispersion.formula

    @property
    def covariates(self) -> dict[str, Any]:
        """The fitted rows' values of every column on a right side."""
        return {name: values for design in self.designs for name, values in design.columns.items()}

    @cached_property
    def is_rowwise(self) -> bool:
        """Whether a row's designs are the same whichever rows come with it."""
        return all(design.is_rowwise() for design in self.designs)

    def read(self, frame: pd.DataFrame) -> Covariates:
        """Build the designs of new rows."""
        if not self.is_rowwise:
            raise ValueError(
                "The formula computes a covariate from whole columns, as I(x - x.mean()) does, so "
                "new rows would be transformed differently. Use center() or standardize(), or add "
                "the covariate to the data."
            )
        given = {name: column_of(frame, name, "Prediction") for name in self.covariates}
        complete = np.ones(len(frame), bool)
        for values in given.values():
            complete &= values.notna().to_numpy()
        matrices = [np.full((len(frame), len(d.info.column_names)), np.nan) for d in self.designs]
        offset = None
        for design, matrix in zip(self.designs, matrices, strict=True) if complete.any() else ():
            columns = {
                name: design.like_fitted(name, given[name][complete]) for name in design.columns
            }
            matrix[complete] = design.matrix(columns, int(complete.sum()))
            if design is self.location and (known := design.offset(columns)) is not None:
                offset = np.full(len(frame), np.nan)
                offset[complete] = known
        dispersion = matrices[1] if self.dispersion else None
        return Covariates(matrices[0], offset, dispersion, Rows(len(frame), frame.index, frame))


@dataclass(frozen=True, eq=False)
class Layout:
    """Everything about a model's data that survives ``remove_data``.

    Attributes
    ----------
    endog_name : str
        The response's name.
    exog_names, dispersion_names : list of str
        The designs' columns; the second is None without a dispersion model.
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
    """

    endog_name: str
    exog_names: list[str]
    dispersion_names: list[str] | None
    constant: int | None
    labelled: bool
    offset: str | bool
    counts: dict[str, float]
    formulas: Formulas | None = None

    @property
    def has_eyring_offset(self) -> bool:
        """Whether the formula adds ``-log K`` to the linear predictor."""
        laws = self.formulas.location.laws if self.formulas else []
        return any(law == "eyring" for law, *_ in laws)

    def read(
        self, exog: Any, offset: Any = None, exog_dispersion: Any = None, transform: bool = True
    ) -> Covariates:
        """Return the designs and offset of new rows."""
        if self.formulas is not None and transform:
            if exog_dispersion is not None:
                raise ValueError("The dispersion formula is read from exog; drop exog_dispersion.")
            if isinstance(exog, pd.Series) and list(self.formulas.covariates) == [exog.name]:
                exog = exog.to_frame()
            new = self.formulas.read(as_frame(exog, "exog"))
        else:
            new = self._read_arrays(exog, exog_dispersion)
        if offset is None and self.offset:
            if self.offset is True or new.rows.frame is None:
                raise ValueError(
                    "The model has an offset, so new rows need one: pass offset= (0 for none)."
                )
            offset = self.offset
        if offset is not None:
            is_number = not isinstance(offset, str) and np.ndim(offset) == 0
            offset = (
                np.full(len(new.rows), offset)
                if is_number
                else new.rows.align_vector(offset, "offset")
            )
            new = new._replace(offset=add_offsets(new.offset, as_floats(offset, "offset")))
        for matrix in (new.exog, new.exog_dispersion):
            if matrix is not None:
                refuse_rows(
                    np.isinf(matrix).sum(axis=1) > 0,
                    new.rows.labels,
                    "A covariate is infinite",
                    "Correct it.",
                )
        return new

    def _read_arrays(self, exog: Any, exog_dispersion: Any) -> Covariates:
        if isinstance(exog, Mapping):
            exog = as_frame(exog, "exog")
        matrix = _conforming(exog, self.exog_names, "exog")
        has_rows = isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == len(matrix)
        rows = Rows(
            len(matrix),
            exog.index if has_rows else None,
            exog if isinstance(exog, pd.DataFrame) else None,
        )
        if (self.dispersion_names is None) != (exog_dispersion is None):
            raise ValueError("Pass exog_dispersion for new rows exactly when the model has one.")
        if self.dispersion_names is None:
            return Covariates(matrix, None, None, rows)
        if np.ndim(exog_dispersion) == 2:
            exog_dispersion = rows.align(exog_dispersion, "exog_dispersion")
        dispersion = _conforming(exog_dispersion, self.dispersion_names, "exog_dispersion")
        return Covariates(matrix, None, rows.align(dispersion, "exog_dispersion"), rows)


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
