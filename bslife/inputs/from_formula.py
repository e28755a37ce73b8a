"""Read a model's data from formulas and a frame, under one row mask."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bslife.estimation.design import Design
from bslife.families.derivatives import Array
from bslife.inputs import (
    anchoring,
    coding,
    dataset,
    doubts,
    gaps,
    scope,
    sheet_rows,
    syntax,
    transforms,
    values,
)
from bslife.inputs.columns import Rows, as_floats, as_vector
from bslife.inputs.expressions import Expression
from bslife.inputs.formulas import Formulas
from bslife.inputs.frames import as_frame
from bslife.inputs.layout import Layout, add_offsets, by_side
from bslife.inputs.messages import check_choice, refuse_rows
from bslife.inputs.response import count_units, read_lifetimes
from bslife.inputs.status import as_status
from bslife.inputs.table import Table


def read_formula(
    formula: str,
    data: Any,
    dispersion: str | None,
    keywords: Mapping[str, Any],
    caller: Mapping[str, Any],
    subset: Any,
    missing: str,
    log_response: bool,
    cure: str | None = None,
) -> dataset.Dataset:
    """Validate the rows that formulas and per-row keywords use, and build their designs."""
    check_choice("missing", missing, dataset.ON_MISSING)
    sides = by_side(dispersion, cure)
    left, right = _parse(formula, sides)
    frame = as_frame(data, "data").copy(deep=False)
    given, objects = scope.resolve([left, *right], frame, caller)
    rows = Rows(len(frame), frame.index, frame)
    rows = rows if subset is None else rows.subset(subset)
    rows.refuse_none()
    timing = [given[name] for name in syntax.read_code(left).names.variables if name in given]
    if subset is None and timing and all(column.dtype.kind in "OU" for column in timing):
        sheet_rows.refuse_units_row(frame)

    per_row = {name: v.copy() for name, v in dataset.read_per_row(keywords, rows).items()}
    table, (response, *factors) = _bind([left, *right], given, objects, rows, per_row)
    _drop_incomplete(table, response, factors, missing, log_response)
    doubts.question_columns(factors, table.columns, objects | given)

    namespace = _lasting(objects, response, factors, table)
    offset = keywords.get("offset")
    offset = offset if isinstance(offset, str) else offset is not None
    layout, sample = assemble(
        formula, sides, response, namespace, table, offset, missing, log_response
    )
    assert layout.formulas is not None
    assert sample is not None
    _question_laws(layout.formulas)
    sheet_rows.question_summary_row(sample.endog, sample.rows, log_response)
    dataset.check_sample(sample, layout)
    named = {name: keywords[name] if isinstance(keywords[name], str) else None for name in per_row}
    return dataset.Dataset(replace(layout, keywords=named), sample)


def _parse(formula: Any, sides: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Return the code of the response, and of every factor on a right side."""
    if not isinstance(formula, str) or (parsed := syntax.parse(formula)).response is None:
        raise ValueError(
            "The formula must be text with a time on the left, such as 'time ~ x', not "
            f"{formula!r}."
        )
    factors = list(parsed.factors)
    for side, text in sides.items():
        if not isinstance(text, str) or (other := syntax.parse(text)).response or not other.terms:
            raise ValueError(
                f"{side} must be the right side of a formula, such as '~ x', not {text!r}."
            )
        factors += other.factors
    return parsed.response, list(dict.fromkeys(factors))


def _bind(
    texts: list[str],
    given: Mapping[str, pd.Series],
    objects: Mapping[str, Any],
    rows: Rows,
    per_row: dict[str, Array],
) -> tuple[Table, list[Expression]]:
    """Return a table of private columns, and the expressions of the response and the factors."""
    expressions = [Expression(text, objects, given) for text in texts]
    declared = frozenset().union(*(expression.names.declared for expression in expressions))

    def read(name: str, column: Any) -> Any:
        return anchoring.aligned_column(column, name, rows, name in declared).copy()

    packed = coding.packed({name: given[name] for name in texts[1:] if name in given}, rows)
    columns = {n: packed[n] if n in packed else read(n, column) for n, column in given.items()}
    for expression in expressions:
        doubts.refuse_caret(expression, columns)
    places = [anchoring.place(expression, columns, rows) for expression in expressions]
    vectors = {name: read(name, objects[name]) for p in places if p for name in p.vectors}
    anchored: list[Expression] = []
    evaluated: dict[str, Any] = {}
    for position, (expression, place) in enumerate(zip(expressions, places, strict=True)):
        # A name cannot be a column in one term and whole in another.
        if place is None or vectors.keys() & expression.objects.keys() - set(place.vectors):
            laws = scope.laws_called(expression.names, objects)
            anchored += [expression, *(Expression(call, objects, given) for _, call, _ in laws)]
        else:
            expressions[position] = expression.with_columns(place.vectors)
            evaluated |= {} if place.value is None else {expression.name: place.value}
    table = Table(rows, _with_coded_text(columns | vectors, expressions), per_row, {}, anchored)
    table.evaluated = evaluated
    return table, expressions


def _with_coded_text(columns: dict[str, Any], expressions: list[Expression]) -> dict[str, Any]:
    """Code the text that is only ever a factor, which makes every later step quick."""
    response, *factors = expressions
    in_code = {name for e in factors if not e.is_factor_of_column for name in e.columns}
    for name in columns.keys() - in_code - set(response.columns):
        if columns[name].dtype == object and pd.api.types.infer_dtype(columns[name]) == "string":
            columns[name] = pd.Categorical(columns[name])
    return columns


def _drop_incomplete(
    table: Table, response: Expression, factors: list[Expression], missing: str, log_response: bool
) -> None:
    """Drop the rows that lack a value which a term or a keyword needs."""
    lost = {}
    if absent := gaps.blank_columns(table.columns):
        expressions = [response, *factors]
        handled = gaps.handled_columns(expressions, response)
        known = table.computed | table.evaluated
        found = gaps.lost_rows(expressions, table.columns, absent, handled, known)
        lost = {f"Column {name!r}": mask for name, mask in found.items()}
    for code, value in table.computed.items():
        if (mask := values.gaps(value)) is not None:
            lost[f"The term {code}"] = mask
    lost |= dataset.blank_values(table.per_row)
    doubt = None
    if lost:
        try:
            time, per_row, _ = _read_response(response, table)
        except ValueError:
            pass  # it needs complete rows, or is refused when it gets them
        else:
            doubt = doubts.about_gaps(lost, time, per_row, log_response)
    table.drop(dataset.incomplete_rows(lost, table.rows, missing, doubt), "missing")


def _lasting(
    objects: Mapping[str, Any], response: Expression, factors: list[Expression], table: Table
) -> dict[str, Any]:
    """Return copies of the caller's objects that will be needed again."""
    needed = {name for e in factors if e.name not in table.computed for name in e.objects}
    spent = {name for e in (response, *factors) for name in e.objects} | table.columns.keys()
    return {
        name: scope.snapshot(value)
        for name, value in objects.items()
        if name in needed or name not in spent or scope.is_settled(value)
    }


def assemble(
    formula: str,
    sides: Mapping[str, str],
    response: Expression,
    namespace: dict[str, Any],
    table: Table,
    offset: str | bool,
    missing: str,
    log_response: bool,
) -> dataset.Dataset:
    """Evaluate the formulas on rows whose columns are complete enough."""
    # Levels and transforms are learnt from the final rows, so start again after each loss.
    while True:
        time, per_row, evaluated = _read_response(response, table)
        for mask in dataset.blank_values({"time": time} | per_row).values():
            remedy = "The log of a negative time is a common cause; correct or drop such rows."
            refuse_rows(mask, table.rows.labels, f"{response.name} is not a number", remedy)
        lifetimes, empty = read_lifetimes(
            time, response.name, per_row, table.rows.labels, log_response
        )
        if table.drop(empty, "empty"):
            continue
        table.learn()
        counts = per_row.get("freq_weights")
        formulas, matrices = Formulas.learn(
            formula, sides, namespace, table.source, counts, table.evaluated
        )
        location, *others = designs = [Design(matrix) for matrix in matrices]
        suspects = {
            f"The value of {name}": column
            for design, side in zip(designs, formulas.designs, strict=True)
            if not dataset.is_finite(design)
            for name, column in zip(side.info.column_names, design.matrix.T, strict=True)
        }
        lost = dataset.blank_values(suspects)
        doubt = doubts.about_gaps(lost, time, per_row, log_response) if lost else None
        if not table.drop(dataset.incomplete_rows(lost, table.rows, missing, doubt), "missing"):
            break

    layout = Layout(
        response.name,
        list(formulas.location.info.column_names),
        {side: list(design.info.column_names) for side, design in formulas.sides.items()},
        location.constant_column(),
        labelled=True,
        offset=offset,
        counts=count_units(lifetimes, counts) | table.dropped,
        formulas=formulas,
        log_longest=float(lifetimes.latest.max()),
    )
    sample = dataset.Sample(
        time,
        lifetimes,
        location,
        dict(zip(sides, others, strict=True)),
        add_offsets(per_row.get("offset"), formulas.location.offset()),
        table.per_row,
        table.columns,
        table.rows,
        # A response is never needed for new rows, so its values can stand in for its functions.
        table.computed | ({response.name: evaluated} if response.is_live else {}),
    )
    return dataset.Dataset(layout, sample)


def _read_response(response: Expression, table: Table) -> tuple[Array, dict[str, Array], Any]:
    """Return the times, the per-row keywords with those that Surv() gives, and its value."""
    time = value = table.source.value(response)
    per_row = dict(table.per_row)
    if isinstance(value, transforms.CensoredResponse):
        time = value.time
        for keyword in ("status", "entry"):
            if (part := getattr(value, keyword)) is None:
                continue
            if keyword in per_row:
                raise ValueError(
                    f"Surv() in the formula already gives {keyword}=; drop one of them."
                )
            part = as_vector(part, keyword)
            is_status = keyword == "status"
            per_row[keyword] = (
                as_status(part, table.rows, True) if is_status else as_floats(part, keyword)
            )
    if isinstance(time, values.Declared):
        raise ValueError(f"The time {response.name!r} must be a number; leave out C().")
    if response.column is not None and time.dtype.kind not in "fi":
        time = pd.Series(time, name=response.column)  # for a message to name
    time = as_vector(time, response.name)
    return as_floats(time, f"The time {response.name!r}"), per_row, value


def _question_laws(formulas: Formulas) -> None:
    """Refuse a law with a single stress, and warn of temperatures that may not be Celsius."""
    questioned = set()
    for design in formulas.designs:
        for law, call, argument in design.laws:
            covariate = design.law_values(call)
            if design is formulas.location and covariate.min() == covariate.max():
                raise ValueError(
                    f"{call} has a single stress level in these rows, so nothing shows how life "
                    "changes with stress. Test at two or more levels; or, if the law's coefficient "
                    "is known, pass its term as offset=."
                )
            if law != "inverse_power" and call not in questioned and design.unit(call) is None:
                questioned.add(call)
                celsius = 1 / (transforms.BOLTZMANN * covariate) - transforms.ZERO_CELSIUS
                is_name = not any(sign in argument for sign in "+-*/")
                named = transforms.unit_named(argument) if is_name else None
                transforms.question_unit(law, argument, celsius, named)
