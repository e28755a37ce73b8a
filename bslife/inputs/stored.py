"""Take a dataset apart into plain pieces, and put it together again.

States of format version 1 lack the cure model, the computed terms and the witnesses.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import from_arrays, from_formula, syntax, values
from bslife.inputs.columns import Rows, plain_column
from bslife.inputs.dataset import Dataset, check_sample, read_per_row
from bslife.inputs.expressions import Expression
from bslife.inputs.formulas import Formulas, refuse_changed
from bslife.inputs.layout import SIDES, Layout, by_side
from bslife.inputs.table import Source, Table

_LAYOUT_FIELDS = ("endog_name", "exog_names", "constant", "labelled", "offset", "counts")


def to_state(data: Dataset) -> dict[str, Any]:
    """Return what is needed to rebuild a dataset."""
    layout, sample = data
    state = {field: getattr(layout, field) for field in _LAYOUT_FIELDS}
    state |= {f"{side}_names": names for side, names in layout.side_names.items()}
    state |= _rows_state(data, slice(None)) | {"keywords": layout.keywords}
    if formulas := layout.formulas:
        state["witnesses"] = [design.witness for design in formulas.designs]
        state["moments"], state["log_longest"] = _moments(data), layout.log_longest
        if sample is None and formulas.counts is not None:
            state["freq_weights"] = formulas.counts
    if sample is not None and sample.rows.positions is not None:
        state["total_rows"], state["positions"] = sample.rows.total, sample.rows.positions
    return state


def _rows_state(data: Dataset, keep: Any) -> dict[str, Any]:
    """Return what :func:`_reread` needs for some of the rows."""
    layout, sample = data
    state: dict[str, Any] = {}
    if formulas := layout.formulas:
        formulas.check_meaning()
        source = formulas.source if sample is None else sample
        state["formula"], state["namespace"] = formulas.location.formula, formulas.namespace
        state |= formulas.side_formulas
        state["columns"] = {name: column[keep] for name, column in source.columns.items()}
        state["computed"] = {code: values.take(v, keep) for code, v in source.computed.items()}
    if sample is None:
        return state
    state["per_row"] = {keyword: column[keep] for keyword, column in sample.per_row.items()}
    if layout.labelled:
        state["labels"] = sample.rows.labels[keep]
    if not formulas:
        state["endog"], state["exog"] = sample.endog[keep], sample.design.matrix[keep]
        state |= {f"exog_{side}": design.matrix[keep] for side, design in sample.sides.items()}
    return state


def _moments(data: Dataset) -> list[Array]:
    """Return each design's mean squares, which change with a row that no witness stands for."""
    if (sample := data.sample) is None:
        return []
    return [design.gram.diagonal() for design in (sample.design, *sample.sides.values())]


def _sides(state: dict[str, Any], pattern: str) -> dict[str, Any]:
    return by_side(*(state.get(pattern.format(side)) for side in SIDES))


def from_state(state: dict[str, Any], log_response: bool) -> Dataset:
    """Rebuild a saved dataset, with the names and counts that it had."""
    fields = {field: state[field] for field in _LAYOUT_FIELDS}
    fields["keywords"] = state.get("keywords", {})
    fields["log_longest"] = state.get("log_longest", Layout.log_longest)
    layout = Layout(**fields, side_names=_sides(state, "{}_names"))
    sample = formulas = None
    try:
        if "per_row" in state:
            reread, sample = _reread(state, log_response)
            formulas, layout = reread.formulas, replace(layout, log_longest=reread.log_longest)
        elif "formula" in state:
            texts = state["formula"], _sides(state, "{}"), state["namespace"]
            formulas, _ = Formulas.learn(*texts, _source(state), state.get("freq_weights"))
    except ValueError as error:
        if "formula" not in state:
            raise
        refuse_changed(state["formula"], state["namespace"], f"Now: {error}")
    if sample is not None and "positions" in state:
        sample = replace(sample, rows=sample.rows.placed(state["total_rows"], state["positions"]))
    data = Dataset(replace(layout, formulas=formulas), sample)
    if formulas and not _is_as_saved(data, formulas, state):
        refuse_changed(state["formula"], state["namespace"])
    return data


def _is_as_saved(data: Dataset, formulas: Formulas, state: dict[str, Any]) -> bool:
    """Tell whether the formulas have given the saved rows the designs that they had."""
    names = [data.layout.exog_names, *data.layout.side_names.values()]
    if [len(design.info.column_names) for design in formulas.designs] != list(map(len, names)):
        return False
    if data.sample is not None and len(data.sample.endog) != len(state["labels"]):
        return False
    for design, witness in zip(formulas.designs, state.get("witnesses", ()), strict=False):
        if not design.gives(*witness):
            return False
    return all(
        np.allclose(now, before, rtol=1e-9, atol=0)
        for now, before in zip(_moments(data), state.get("moments", ()), strict=False)
    )


def _source(state: dict[str, Any]) -> Source:
    """Return the saved columns and computed terms."""
    columns = {name: plain_column(column, True) for name, column in state["columns"].items()}
    computed = state.get("computed", {})
    known = [*columns.values(), *computed.values()]
    if not known:  # version 1 kept a matrix of the caller's in the namespace
        texts = state["formula"], *_sides(state, "{}").values()
        codes = [code for text in texts for code in syntax.parse(text).factors][:1]
        known = [Expression(code, state["namespace"], ()).evaluate({}) for code in codes]
    return Source(columns, computed, len(values.parts(known[0])[0]) if known else 1)


def _reread(state: dict[str, Any], log_response: bool) -> Dataset:
    """Read rows again, without the questions that were put when they were first read."""
    labels: Any = state.get("labels")
    per_row = state["per_row"]
    if "formula" not in state:
        endog = state["endog"] if labels is None else pd.Series(state["endog"], labels)
        sides = _sides(state, "exog_{}")
        return from_arrays.assemble(endog, state["exog"], sides, per_row, "raise", log_response)
    columns, computed, _ = _source(state)
    rows = Rows(len(labels), labels, pd.DataFrame(columns, labels))
    formula, namespace = state["formula"], state["namespace"]
    response = Expression(str(syntax.parse(formula).response), namespace, columns)
    table = Table(rows, columns, read_per_row(per_row, rows), computed)
    return from_formula.assemble(
        formula, _sides(state, "{}"), response, namespace, table, False, "raise", log_response
    )


def without_incomplete(data: Dataset, incomplete: Array, rows: Rows, log_response: bool) -> Dataset:
    """Return the dataset as if some more of its `rows` had been dropped as missing."""
    rows.keep(~incomplete).refuse_none()
    layout, sample = _reread(_rows_state(data, ~incomplete), log_response)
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
    layout = replace(layout, keywords=before.keywords)
    sample = replace(sample, rows=rows.keep(~incomplete))
    check_sample(sample, layout)
    return Dataset(layout, sample)


def without_rows(layout: Layout) -> Dataset:
    """Return a dataset that can predict for new rows and holds as few of its own as possible."""
    if formulas := layout.formulas:
        formulas.check_meaning()
        rows = np.unique(np.concatenate([design.prototype_rows() for design in formulas.designs]))
        texts = formulas.location.formula, formulas.side_formulas, formulas.namespace
        relearnt, _ = Formulas.learn(*texts, formulas.source.take(rows), formulas.counts)
        layout = replace(layout, formulas=relearnt)
    return Dataset(layout, None)
