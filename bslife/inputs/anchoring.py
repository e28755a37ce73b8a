"""Find out which of a formula's terms can be computed again from the rows that are kept.

Most can. One that reads a frame of the caller's, the rows' labels or neighbouring rows is
*anchored*: it is evaluated on all the rows with their labels, as patsy would, and only its
values are kept. The test also tells a caller's column from a table to look things up in.
"""

import ast
from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import scope, stateful, syntax, values
from bslife.inputs.columns import Rows, blanks, plain_column, take_columns
from bslife.inputs.expressions import Expression
from bslife.inputs.gaps import blank_columns

_MOST_TRIED_TOGETHER = 2
_ARRAYS = (np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)


class Place(NamedTuple):
    """Where an expression that is not anchored gets its rows from.

    Attributes
    ----------
    vectors : list of str
        The caller's vectors that it uses as columns.
    value : array or None
        Its value on all the rows, if that was found on the way and needs no learning.
    """

    vectors: list[str]
    value: Any = None


def place(expression: Expression, columns: Mapping[str, Any], rows: Rows) -> Place | None:
    """Find out how an expression can be computed from columns; None if it is anchored."""
    if expression.is_elementwise:
        return Place([])
    vectors = [name for name in expression.objects if _may_be_column(name, expression, rows)]
    if vectors and expression.with_columns(vectors).is_elementwise:
        return Place(vectors)
    sizes = {*range(min(len(vectors), _MOST_TRIED_TOGETHER) + 1), max(len(vectors) - 1, 0)}
    for size in sorted({*sizes, len(vectors)}):
        for chosen in combinations(vectors, size):
            try:
                extra = {
                    name: aligned_column(expression.objects[name], name, rows) for name in chosen
                }
            except ValueError:
                continue
            bound, given = expression.with_columns(chosen), {**columns, **extra}
            if (value := _following_value(bound, given, rows.labels)) is not None:
                # Categories are evaluated according to the other terms of their formula.
                is_final = not any(isinstance(given[c], pd.Categorical) for c in bound.columns)
                is_final &= not bound.transforms and values.has_rows(value, len(rows))
                return Place(list(chosen), value if is_final else None)
    try:
        expression.evaluate(columns, stateful.rehearse, rows.labels)
    except ValueError:
        return Place(vectors)  # the rows that it fails on may yet be dropped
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


def _following_value(expression: Expression, columns: Mapping[str, Any], labels: pd.Index) -> Any:
    """Return the value if each row keeps its own when reordered and unlabelled; else None."""
    if not expression.columns:
        return None
    given = {name: columns[name] for name in expression.columns}
    try:
        return _moves_along(expression, given, labels)
    except ValueError:
        absent = blank_columns(given)
    if not absent:
        return None
    complete = ~np.any(list(absent.values()), axis=0)
    try:
        return _moves_along(expression, take_columns(given, complete), labels[complete])
    except ValueError:
        return None


def _moves_along(expression: Expression, columns: dict[str, Any], labels: pd.Index) -> Any:
    nrows = len(labels)
    together = expression.evaluate(columns, stateful.rehearse, labels)
    if not (_has_labels(together, labels) or _may_hold_labels(expression)):
        together = expression.evaluate(columns, stateful.rehearse)  # a function made a new Series
    if not values.has_rows(together, nrows):
        return None
    order = np.arange(nrows - 2, -2, -1)  # backwards and shifted, so that no symmetry survives
    if any(blanks(columns[name]) is not None for name in expression.blank_aware):
        order = order[::2]  # as in patsy, x.fillna(x.mean()) takes the mean of all the rows
    moved = expression.evaluate({n: c[order] for n, c in columns.items()}, stateful.rehearse)
    if not values.agree(values.take(values.mapped(together, np.asarray), order), moved):
        return None
    if not any(_may_have_rows(value, nrows) for value in expression.objects.values()):
        return together
    # A caller's column of equal values passes the test above.
    fewer = expression.evaluate({n: c[1:] for n, c in columns.items()}, stateful.rehearse)
    return together if values.has_rows(fewer, nrows - 1) else None


def _may_have_rows(value: Any, nrows: int) -> bool:
    if isinstance(value, dict):
        return not all(map(scope.is_settled, value.values()))
    if isinstance(value, (*_ARRAYS, pd.Series, list, set)):
        return getattr(value, "ndim", 1) > 0 and len(value) >= nrows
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

    Without `units` the values are only good for showing where they are missing.
    """
    runner = stateful.rehearse_splines if units is None else stateful.Learner(rows, units)
    value = expression.evaluate(columns, runner, rows.labels)
    if not (_has_labels(value, rows.labels) or _may_hold_labels(expression)):
        raise ValueError(
            f"{expression.subject} gives other labels than the data's, or another order. If its "
            "values are in the data's order, end it with .to_numpy(); if not, compute it as a "
            "column of the data."
        )
    return values.mapped(value, lambda part: rows.align(part, expression.subject).copy())
