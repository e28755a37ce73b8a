"""The units behind a total: how many each row stands for, and whether all can be predicted."""

from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.messages import refuse_rows
from bslife.inputs.requests import Request
from bslife.inputs.specifications.base import Specification


def read_numbers(values: Any, keyword: str, rows: Rows) -> Array:
    """Return a number for each row, from one for all, a column's name, a Series or an array."""
    if isinstance(values, str) or np.ndim(values):
        values = rows.align_vector(values, keyword)
    return as_floats(values, keyword) * np.ones(len(rows))


def read_counts(freq_weights: Any, rows: Rows) -> Array:
    """Return the number of units in each of some new rows."""
    counts = read_numbers(1.0 if freq_weights is None else freq_weights, "freq_weights", rows)
    remedy = "Give the number of units that each row stands for."
    valid = (counts >= 0) & (counts < np.inf)
    refuse_rows(~valid, rows.labels, "freq_weights is negative, infinite or missing", remedy)
    return counts


def counts_of(spec: Specification, exog: Any, freq_weights: Any, rows: Rows) -> Array:
    """Return the counts of the fitted rows, or of new ones, which may have the fit's column."""
    if exog is None:
        if freq_weights is not None:
            raise ValueError("freq_weights describes new rows, so it needs exog too.")
        return spec.reported.by_row.counts
    named = spec.layout.keywords.get("freq_weights")
    if freq_weights is None and rows.frame is not None and named in rows.frame.columns:
        freq_weights = named
    counts = read_counts(freq_weights, rows)
    if not counts.sum() > 0:
        raise ValueError("exog has no units. Pass at least one row, with a positive count.")
    return counts


@np.errstate(all="ignore")
def refuse_undefined(request: Request, log_params: Array) -> None:
    """Refuse rows that have no prediction, since a sum over the others would mislead."""
    refuse_rows(
        np.broadcast_to(request.law.at(log_params).undefined, len(request.rows)),
        request.rows.labels,
        "A covariate is missing, or the link gives no positive life,",
        "Correct or drop such rows.",
    )
