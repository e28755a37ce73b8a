"""Find out which of a formula's terms can be computed again from the rows that are kept.

Most can. One that reads a frame of the caller's, the rows' labels or neighbouring rows is
*anchored*: it is evaluated on all the rows with their labels, as patsy would, and only its
values are kept. The test also tells a caller's column from a table to look things up in.
"""

import ast
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import scope, stateful, syntax, values
from bslife.inputs.columns import Rows, blanks, plain_column, take_columns
from bslife.inputs.expressions import Expression
from bslife.inputs.gaps import blank_columns

_MOST_TRIED_TOGETHER = 2
_ARRAYS = (np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)


def place(expression: Expression, columns: Mapping[str, Any], rows: Rows) -> list[str] | None:
    """Return the caller's vectors that some code uses as columns; None if it is anchored."""
    if expression.is_elementwise:
        return []
    vectors = [name for name in expression.objects if _may_be_column(name, expression, rows)]
    if vectors and expression.with_columns(vectors).is_elementwise:
        return vectors
    sizes = {*range(min(len(vectors), _MOST_TRIED_TOGETHER) + 1), max(len(vectors) - 1, 0)}
    for size in sorted({*sizes, len(vectors)}):
        for chosen in combinations(vectors, size):
            try:
                extra = {
                    name: aligned_column(expression.objects[name], name, rows) for name in chosen
                }
            except ValueError:
                continue
            if _follows_its_rows(
                expression.with_columns(chosen), {**columns, **extra}, rows.labels
            ):
                return list(chosen)
    try:
        expression.evaluate(columns, stateful.rehearse, rows.labels)
    except ValueError:
        return vectors  # the rows that it fails on may yet be dropped
    return None


def aligned_column(given: Any, name: str, rows: Rows, is_factor: bool = False) -> Any:
    """Return a vector's values for the rows in use, as a plain column."""
    return plain_column(rows.align(values.as_array(given), name), is_factor)


def _may_be_column(name: str, expression: Expression, rows: Rows) -> bool:
    value = expression.objects[name]
    if isinstance(value, pd.Series):
        # z.to_numpy() asks for z's own order, whatever its labels.
        is_unlabelled = any(
            isinstance(node, ast.Attribute)
            and node.attr in ("values", "to_numpy", "array")
            and syntax.variable(node.value) == name
            for node in expression.code.nodes
        )
        return not (is_unlabelled and len(value) == rows.total) or value.index.equals(rows.index)
    is_vector = isinstance(value, _ARRAYS) or (isinstance(value, list) and expression.names.bare)
    return bool(is_vector) and np.ndim(value) == 1 and len(value) == rows.total


def _follows_its_rows(expression: Expression, columns: Mapping[str, Any], labels: pd.Index) -> bool:
    """Tell whether each row keeps its value when the rows are reordered and lose their labels."""
    if not expression.columns:
        return False
    given = {name: columns[name] for name in expression.columns}
    try:
        return _moves_along(expression, given, labels)
    except ValueError:
        absent = blank_columns(given)
    if not absent:
        return False
    complete = ~np.any(list(absent.values()), axis=0)
    try:
        return _moves_along(expression, take_columns(given, complete), labels[complete])
    except ValueError:
        return False


def _moves_along(expression: Expression, columns: dict[str, Any], labels: pd.Index) -> bool:
    nrows = len(labels)
    together = expression.evaluate(columns, stateful.rehearse, labels)
    if not (_has_labels(together, labels) or _may_hold_labels(expression)):
        together = expression.evaluate(columns, stateful.rehearse)  # a function made a new Series
    if not values.has_rows(together, nrows):
        return False
    order = np.arange(nrows - 2, -2, -1)  # backwards and shifted, so that no symmetry survives
    if any(blanks(columns[name]) is not None for name in expression.blank_aware):
        order = order[::2]  # as in patsy, x.fillna(x.mean()) takes the mean of all the rows
    moved = expression.evaluate({n: c[order] for n, c in columns.items()}, stateful.rehearse)
    if not values.agree(values.take(together, order), moved):
        return False
    if not any(_may_have_rows(value, nrows) for value in expression.objects.values()):
        return True
    # A caller's column of equal values passes the test above.
    fewer = expression.evaluate({n: c[1:] for n, c in columns.items()}, stateful.rehearse)
    return values.has_rows(fewer, nrows - 1)


def _may_have_rows(value: Any, nrows: int) -> bool:
    if isinstance(value, (*_ARRAYS, pd.Series, list, set)):
        return len(value) >= nrows if np.ndim(value) else False
    return not (scope.is_settled(value) or callable(value))


def _has_labels(value: Any, labels: pd.Index) -> bool:
    return all(
        part.index.equals(labels)
        for part in values.parts(value)
        if isinstance(part, pd.Series | pd.DataFrame)
    )


def _may_hold_labels(expression: Expression) -> bool:
    """Tell whether other labels than the data's could come from an object of the caller's."""
    return not all(scope.is_settled(v) or callable(v) for v in expression.objects.values())


def evaluate_anchored(
    expression: Expression, columns: Mapping[str, Any], rows: Rows, units: Array | None
) -> Any:
    """Return a copy of the value of each of `rows`, with transforms learnt from `units`.

    Without `units` the transforms are only rehearsed, which shows where values are missing.
    """
    runner = stateful.rehearse if units is None else stateful.Learner(rows, units)
    value = expression.evaluate(columns, runner, rows.labels)
    if not (_has_labels(value, rows.labels) or _may_hold_labels(expression)):
        raise ValueError(
            f"{expression.subject} gives other labels than the data's, or another order. If its "
            "values are in the data's order, end it with .to_numpy(); if not, compute it as a "
            "column of the data."
        )
    return values.mapped(value, lambda part: rows.align(part, expression.subject).copy())
