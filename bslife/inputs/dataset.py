"""A model's validated data, and the steps that formulas and arrays share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.estimation.design import Design
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.layout import Layout
from bslife.inputs.messages import check_choice, refuse_rows
from bslife.inputs.response import as_status


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a model is fitted to.

    Attributes
    ----------
    endog : ndarray
        The response on its own scale.
    lifetimes : Lifetimes
        The response with its censoring, on the log scale.
    design, dispersion : Design
        The covariates; the second is None without a dispersion model.
    offset : ndarray or None
        The whole offset, an Eyring law's included.
    per_row : dict
        The per-row keywords that were given; "groups" holds labels, the rest numbers.
    columns : dict
        Private copies of the columns that the formulas use.
    rows : Rows
        Where these rows are in the user's data.
    """

    endog: Array
    lifetimes: Lifetimes
    design: Design
    dispersion: Design | None
    offset: Array | None
    per_row: dict[str, Array]
    columns: dict[str, Any]
    rows: Rows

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
            if keyword == "groups":
                per_row[keyword] = np.asarray(values, dtype=object)
            else:
                per_row[keyword] = (
                    as_status(values) if keyword == "status" else as_floats(values, keyword)
                )
    return per_row


def incomplete_rows(named: Mapping[str, Any], rows: Rows, missing: str) -> Array | None:
    """Return a mask of the rows with a missing value, or None; refuse them unless dropping."""
    check_choice("missing", missing, ("drop", "raise", "none"))
    incomplete = None
    for name, values in named.items():
        # A minimum is NaN if any value is, and needs no temporary array.
        is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "fb"
        if is_numeric and not np.isnan(values.min(initial=0)):
            continue
        absent: Any = np.asarray(pd.isna(values))
        absent = absent.any(axis=1) if absent.ndim == 2 else absent
        if absent.any():
            if missing != "drop":
                refuse_rows(
                    absent,
                    rows.labels,
                    f"{name} is missing",
                    "Pass missing='drop' to leave such rows out.",
                )
            incomplete = absent if incomplete is None else incomplete | absent
    return incomplete


def needed(per_row: Mapping[str, Array]) -> dict[str, Array]:
    """Return the per-row values that may not be missing: a missing `upper` is censoring."""
    return {keyword: values for keyword, values in per_row.items() if keyword != "upper"}


def refuse_no_rows(rows: Rows) -> None:
    """Raise an error if no row is left to fit."""
    if not len(rows):
        raise ValueError(
            f"There are no rows to fit: of the {rows.total:,} given, none is in the subset, "
            "complete and observed for some time. Check for a column that is all missing."
        )


def check_sample(sample: Sample, layout: Layout) -> None:
    """Refuse data from which the parameters cannot be estimated."""
    labels = sample.rows.labels
    if not sample.lifetimes.failed.any():
        raise ValueError(
            "There are no failures: every row is right-censored, so the likelihood has no "
            "maximum. Check that status is 1 for a failure."
        )
    if sample.offset is not None:
        refuse_rows(
            np.isinf(sample.offset), labels, "offset is infinite", "Correct or drop such rows."
        )
    for design, names in (
        (sample.design, layout.exog_names),
        (sample.dispersion, layout.dispersion_names),
    ):
        if design is not None and names is not None:
            _check_design(design, names, labels)


def _check_design(design: Design, names: list[str], labels: Any) -> None:
    matrix = design.matrix
    if not np.isfinite(design.gram).all():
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
