"""Read a model's data from formulas and a frame, under one row mask."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.design import Design
from bslife.families.derivatives import Array
from bslife.inputs import dataset, syntax
from bslife.inputs.columns import Rows, as_floats, plain_column
from bslife.inputs.formula_design import FormulaDesign, evaluating
from bslife.inputs.layout import Formulas, Layout, add_offsets, as_frame
from bslife.inputs.messages import refuse_rows
from bslife.inputs.response import count_units, read_lifetimes
from bslife.inputs.transforms import CensoredResponse


class _Table:
    """The columns and per-row keywords in use, which lose rows together."""

    def __init__(self, rows: Rows, columns: Mapping[str, Any], keywords: Mapping[str, Any]) -> None:
        self.rows = rows
        self.columns = {
            name: pd.Series(rows.align(values, name), copy=True) for name, values in columns.items()
        }
        self.per_row = {
            name: values.copy() for name, values in dataset.read_per_row(keywords, rows).items()
        }
        self.dropped = {"missing": 0, "empty": 0}

    def drop(self, unusable: Array | None, reason: str) -> bool:
        """Drop the rows under a mask, and tell whether there were any."""
        if unusable is not None:
            self.dropped[reason] += int(unusable.sum())
            self.rows = self.rows.keep(~unusable)
            self.columns = {name: values[~unusable] for name, values in self.columns.items()}
            self.per_row = {name: values[~unusable] for name, values in self.per_row.items()}
        dataset.refuse_no_rows(self.rows)
        return unusable is not None


def read_formula(
    formula: str,
    data: Any,
    dispersion: str | None,
    keywords: Mapping[str, Any],
    caller: Mapping[str, Any],
    subset: Any,
    missing: str,
    log_response: bool,
) -> dataset.Dataset:
    """Validate the rows that formulas and per-row keywords use, and build their designs."""
    parsed, sides = _parse(formula, dispersion)
    frame = as_frame(data, "data").copy(deep=False)
    columns, namespace = syntax.resolve([parsed.left, *sides], frame, caller)
    rows = Rows(len(frame), frame.index, frame)
    table = _Table(rows if subset is None else rows.subset(subset), columns, keywords)
    named = {f"Column {name!r}": values for name, values in table.columns.items()}
    table.drop(
        dataset.incomplete_rows(named | dataset.needed(table.per_row), table.rows, missing),
        "missing",
    )

    # Levels and transforms are learnt from the final rows, so start again after each loss.
    declared = frozenset().union(*(side.declared for side in sides))
    on_right = [name for name in table.columns if any(name in side.variables for side in sides)]
    while True:
        time, endog_name, per_row = _read_response(formula, namespace, table)
        lifetimes, empty = read_lifetimes(
            time, endog_name, per_row, table.rows.labels, log_response
        )
        if table.drop(empty, "empty"):
            continue
        plain = {
            name: plain_column(table.columns[name], f"Column {name!r}", name in declared)
            for name in on_right
        }
        formulas = Formulas.learn(
            formula, dispersion, namespace, plain, len(time), per_row.get("freq_weights")
        )
        designs = [Design(design.matrix(design.columns, len(time))) for design in formulas.designs]
        suspects = {
            f"The value of {name}": column
            for design, side in zip(designs, formulas.designs, strict=True)
            if not np.isfinite(design.gram).all()
            for name, column in zip(side.info.column_names, design.matrix.T, strict=True)
        }
        if not table.drop(dataset.incomplete_rows(suspects, table.rows, missing), "missing"):
            break

    _refuse_single_stress(formulas.location)
    offset = keywords.get("offset")
    layout = Layout(
        endog_name,
        list(formulas.location.info.column_names),
        list(formulas.dispersion.info.column_names) if formulas.dispersion else None,
        designs[0].constant_column(),
        labelled=True,
        offset=offset if isinstance(offset, str) else offset is not None,
        counts=count_units(lifetimes, per_row.get("freq_weights")) | table.dropped,
        formulas=formulas,
    )
    sample = dataset.Sample(
        time,
        lifetimes,
        designs[0],
        designs[1] if dispersion is not None else None,
        add_offsets(per_row.get("offset"), formulas.location.offset(plain)),
        table.per_row,
        {name: values.array for name, values in table.columns.items()} | plain,
        table.rows,
    )
    dataset.check_sample(sample, layout)
    return dataset.Dataset(layout, sample)


def _parse(formula: Any, dispersion: Any) -> tuple[syntax.Syntax, list[syntax.Names]]:
    """Return the parsed formula, and the names on each right side."""
    if not isinstance(formula, str) or (parsed := syntax.parse(formula)).response is None:
        raise ValueError(
            "The formula must be text with a time on the left, such as 'time ~ x', not "
            f"{formula!r}."
        )
    if dispersion is None:
        return parsed, [parsed.right]
    if (
        not isinstance(dispersion, str)
        or (side := syntax.parse(dispersion)).response
        or not side.terms
    ):
        raise ValueError(
            f"dispersion must be the right side of a formula, such as '~ x', not {dispersion!r}."
        )
    return parsed, [parsed.right, side.right]


def _read_response(
    formula: str, namespace: Mapping[str, Any], table: _Table
) -> tuple[Array, str, dict[str, Array]]:
    """Return the response, its name, and the per-row keywords with those that Surv() gives."""
    parsed = syntax.parse(formula)
    name, per_row = str(parsed.response), dict(table.per_row)
    columns = {key: table.columns[key] for key in parsed.left.variables if key in table.columns}
    try:
        with evaluating(formula):
            response = syntax.environment(namespace).eval(name, inner_namespace=columns)
    except ValueError:
        for key, values in columns.items():  # text or dates in a column are the likely cause
            as_floats(values, f"Column {key!r}")
        raise
    if isinstance(response, CensoredResponse):
        implied = {
            key: values
            for key in ("status", "entry")
            if (values := getattr(response, key)) is not None
        }
        if repeated := implied.keys() & per_row.keys():
            raise ValueError(
                f"Surv() in the formula already gives {repeated.pop()}=; drop one of them."
            )
        per_row |= dataset.read_per_row(implied, Rows(len(table.rows)))
        response = response.time
    time = as_floats(Rows(len(table.rows)).align_vector(response, name), f"The time {name!r}")
    for values in (time, *dataset.needed(per_row).values()):
        if values.dtype == float:
            remedy = "The log of a negative time is a common cause; correct or drop such rows."
            refuse_rows(np.isnan(values), table.rows.labels, f"{name} is not a number", remedy)
    return time, name, per_row


def _refuse_single_stress(design: FormulaDesign) -> None:
    for _, call, _ in design.laws:
        values = design.evaluate(call, design.columns)
        if values.min() == values.max():
            raise ValueError(
                f"{call} has a single stress level in these rows, so nothing shows how life "
                "changes with stress. Test at two or more levels; or, if the law's coefficient "
                "is known, pass its term as offset=."
            )
