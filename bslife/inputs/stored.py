"""Take a dataset apart into plain pieces, and put it together again."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs.columns import Rows, plain_column
from bslife.inputs.dataset import Dataset
from bslife.inputs.from_arrays import read_arrays
from bslife.inputs.from_formula import read_formula
from bslife.inputs.layout import Formulas, Layout

_LAYOUT_FIELDS = (
    "endog_name",
    "exog_names",
    "dispersion_names",
    "constant",
    "labelled",
    "offset",
    "counts",
)


def to_state(data: Dataset, keep: Any = slice(None)) -> dict[str, Any]:
    """Return what is needed to rebuild a dataset, or some of its rows."""
    layout, sample = data
    state = {field: getattr(layout, field) for field in _LAYOUT_FIELDS}
    if formulas := layout.formulas:
        state["formula"], state["namespace"] = formulas.location.formula, formulas.namespace
        state["dispersion"] = formulas.dispersion_formula
        columns = formulas.covariates if sample is None else sample.columns
        state["columns"] = {name: pd.Series(values).array[keep] for name, values in columns.items()}
    if sample is None:
        if formulas and formulas.counts is not None:
            state["freq_weights"] = formulas.counts
        return state
    if sample.rows.positions is not None:
        state["total_rows"], state["positions"] = sample.rows.total, sample.rows.positions[keep]
    state["per_row"] = {keyword: values[keep] for keyword, values in sample.per_row.items()}
    if layout.labelled:
        state["labels"] = sample.rows.labels[keep]
    if not formulas:
        state["endog"], state["exog"] = sample.endog[keep], sample.design.matrix[keep]
        state["exog_dispersion"] = sample.dispersion.matrix[keep] if sample.dispersion else None
    return state


def from_state(state: dict[str, Any], log_response: bool) -> Dataset:
    """Rebuild a saved dataset, with the names and counts that it had."""
    fields = {field: state[field] for field in _LAYOUT_FIELDS}
    if "per_row" in state:
        layout, sample = _reread(state, log_response)
        if sample is not None and "positions" in state:
            rows = sample.rows.placed(state["total_rows"], state["positions"])
            sample = replace(sample, rows=rows)
        return Dataset(replace(layout, **fields), sample)
    formulas = None
    if "formula" in state:
        columns = {
            name: plain_column(pd.Series(values), name, True)
            for name, values in state["columns"].items()
        }
        formulas = _relearn(
            state["formula"],
            state["dispersion"],
            state["namespace"],
            columns,
            state.get("freq_weights"),
        )
    return Dataset(Layout(**fields, formulas=formulas), None)


def _relearn(
    formula: str,
    dispersion: str | None,
    namespace: dict[str, Any],
    columns: dict[str, Any],
    counts: Array | None,
) -> Formulas:
    nrows = max(map(len, columns.values()), default=1)
    return Formulas.learn(formula, dispersion, namespace, columns, nrows, counts)


def _reread(state: dict[str, Any], log_response: bool) -> Dataset:
    labels, per_row = state.get("labels"), state["per_row"]
    if "formula" in state:
        frame = pd.DataFrame(state["columns"], index=labels)
        return read_formula(
            state["formula"],
            frame,
            state["dispersion"],
            per_row,
            state["namespace"],
            None,
            "raise",
            log_response,
        )
    endog = state["endog"] if labels is None else pd.Series(state["endog"], labels)
    return read_arrays(
        endog, state["exog"], state["exog_dispersion"], per_row, "raise", log_response
    )


def without_incomplete(data: Dataset, incomplete: Array, rows: Rows, log_response: bool) -> Dataset:
    """Return the dataset as if some more of its `rows` had been dropped as missing."""
    layout, sample = _reread(to_state(data, ~incomplete), log_response)
    assert sample is not None
    before = data.layout
    dropped = {
        "missing": before.counts["missing"] + int(incomplete.sum()),
        "empty": before.counts["empty"],
    }
    # A formula may have lost a level; arrays keep their names.
    layout = replace(
        layout if layout.formulas else before, offset=before.offset, counts=layout.counts | dropped
    )
    return Dataset(layout, replace(sample, rows=rows.keep(~incomplete)))


def without_rows(layout: Layout) -> Dataset:
    """Return a dataset that can predict for new rows and holds as few of its own as possible."""
    if formulas := layout.formulas:
        rows = np.unique(np.concatenate([design.prototype_rows() for design in formulas.designs]))
        columns = {name: values[rows] for name, values in formulas.covariates.items()}
        texts = formulas.location.formula, formulas.dispersion_formula
        relearnt = _relearn(*texts, formulas.namespace, columns, formulas.counts)
        layout = replace(layout, formulas=relearnt)
    return Dataset(layout, None)
