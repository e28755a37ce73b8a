"""A model's validated data, and the steps that formulas and arrays share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from bslife.estimation.design import Design
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inputs.alerts import warn
from bslife.inputs.columns import Rows, as_floats, blanks
from bslife.inputs.layout import Layout
from bslife.inputs.messages import refuse_rows
from bslife.inputs.status import as_status

#: The per-row keywords that hold labels; "profile" is a schedule's ``by``.
LABEL_KEYWORDS = ("groups", "id", "profile")
ON_MISSING = ("drop", "raise", "none")


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a model is fitted to.

    Attributes
    ----------
    endog : ndarray
        The response on its own scale.
    lifetimes : Lifetimes
        The response with its censoring, on the log scale.
    design : Design
        The location's covariates.
    sides : dict
        The covariates of the dispersion and of the cured share, for those that are modelled.
    offset : ndarray or None
        The whole offset, an Eyring law's included.
    per_row : dict
        The per-row keywords that were given; labels or numbers.
    columns : dict
        Private copies of the columns that the formulas use.
    rows : Rows
        Where these rows are in the user's data.
    computed : dict
        The values of the formulas' terms that cannot be computed again from `columns`.
    """

    endog: Array
    lifetimes: Lifetimes
    design: Design
    sides: dict[str, Design]
    offset: Array | None
    per_row: dict[str, Array]
    columns: dict[str, Any]
    rows: Rows
    computed: dict[str, Any] = field(default_factory=dict)

    @property
    def dispersion(self) -> Design | None:
        """The dispersion model's covariates."""
        return self.sides.get("dispersion")

    @property
    def cure(self) -> Design | None:
        """The covariates of the share that never fails."""
        return self.sides.get("cure")

    @property
    def exog_cure(self) -> Array | None:
        """The cure model's design matrix."""
        return None if self.cure is None else self.cure.matrix

    @property
    def exog_dispersion(self) -> Array | None:
        """The dispersion model's design matrix."""
        return None if self.dispersion is None else self.dispersion.matrix


class Dataset(NamedTuple):
    """A layout with its rows, which are None after ``remove_data``."""

    layout: Layout
    sample: Sample | None


def read_per_row(keywords: Mapping[str, Any], rows: Rows) -> dict[str, Array]:
    """Align and convert the per-row keywords that were given."""
    per_row = {}
    for keyword, given in keywords.items():
        if given is not None:
            values = rows.align_vector(given, keyword)
            if keyword in LABEL_KEYWORDS:
                is_whole = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu"
                per_row[keyword] = np.array(values, dtype=None if is_whole else object)
            else:
                per_row[keyword] = (
                    as_status(values, rows) if keyword == "status" else as_floats(values, keyword)
                )
    return per_row


def blank_values(named: Mapping[str, Any]) -> dict[str, Array]:
    """Return the masks of the missing values; a missing `upper` is censoring, and has none."""
    return {
        name: mask
        for name, values in named.items()
        if name != "upper" and (mask := blanks(values)) is not None
    }


def incomplete_rows(
    lost: Mapping[str, Array], rows: Rows, missing: str, doubt: str | None = None
) -> Array | None:
    """Join the masks of the rows with a missing value, or refuse them unless dropping.

    `doubt` is a reason to think that these rows should not be dropped.
    """
    if not lost:
        return None
    incomplete = reduce(np.logical_or, lost.values())
    for name, mask in lost.items():
        if mask.all():
            raise ValueError(
                f"{name} is missing in every row, so there are no rows to fit. Fill it in, or "
                "leave it out of the model."
            )
    if missing != "drop":
        remedy = doubt or "Pass missing='drop' to leave such rows out."
        for name, mask in lost.items():
            refuse_rows(mask, rows.labels, f"{name} is missing", remedy)
    if incomplete.all():
        counts = "; ".join(f"{name} in {mask.sum():,}" for name, mask in lost.items())
        raise ValueError(
            f"There are no rows to fit: each of the {len(rows):,} has a missing value ({counts}). "
            "Fill them in, or leave the sparsest column out of the model."
        )
    if doubt:
        warn(f"{doubt} The rows are dropped; to do so quietly, drop them first.", UserWarning)
    return incomplete


def is_finite(design: Design) -> bool:
    """Tell whether a design is finite, by its greatest mean square, which any NaN also takes."""
    squares = design.gram.diagonal()
    return not len(squares) or isfinite(squares[squares.argmax()])


def check_sample(sample: Sample, layout: Layout) -> None:
    """Refuse data from which the parameters cannot be estimated."""
    labels = sample.rows.labels
    if sample.offset is not None:
        refuse_rows(
            ~np.isfinite(sample.offset), labels, "offset is infinite", "Correct or drop such rows."
        )
    _check_design(sample.design, layout.exog_names, labels)
    for side, names in layout.side_names.items():
        _check_design(sample.sides[side], names, labels)


def _check_design(design: Design, names: list[str], labels: Any) -> None:
    matrix = design.matrix
    if not is_finite(design):
        column = int(np.argmin(np.isfinite(design.gram.diagonal())))
        too_large = ~(np.abs(matrix[:, column]) < 1e140)
        remedy = "Correct, rescale or drop such rows; a log of 0 is a common cause."
        refuse_rows(
            too_large, labels, f"The covariate {names[column]!r} is infinite or huge", remedy
        )
    if len(matrix) < len(names):
        raise ValueError(
            f"There are fewer rows ({len(matrix)}) than coefficients ({len(names)}). Use a "
            "smaller model."
        )
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two covariates are named {twice!r}. Rename or drop one.")
    if (dependent := design.dependent_column()) is not None:
        values = matrix[:, dependent]
        problem = "a duplicate or a linear combination of the columns before it"
        if (values == values[0]).all():
            problem = "constant, like the intercept" if values[0] else "zero in every row used"
        raise ValueError(
            f"The covariate {names[dependent]!r} is {problem}, so its coefficient cannot be "
            "estimated. Remove it from the model."
        )
