"""Which rows a formula loses to missing values.

A row is lost when a term has no value for it, so ``x.fillna(0)`` keeps its rows. It is also
lost when a missing value would pass for an ordinary one, as ``x > 60`` would make it False,
unless the formula shows that it knows of that column's gaps.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.inputs import stateful, syntax, values
from bslife.inputs.columns import blanks, take_columns
from bslife.inputs.expressions import Expression


def blank_columns(columns: Mapping[str, Any]) -> dict[str, Array]:
    """Return the mask of missing values of each column that has any."""
    return {name: mask for name, column in columns.items() if (mask := blanks(column)) is not None}


def handled_columns(expressions: Iterable[Expression], response: Expression | None) -> set[str]:
    """Return the columns whose missing values the formulas deal with themselves."""
    handled = set().union(*(expression.blank_aware for expression in expressions))
    # In np.where(fail < end, fail, end), a blank time of failure is meant to give False.
    for choice in response.choices if response else ():
        handled.update(*map(syntax.variables_under, [choice.func, *choice.args[1:]]))
    return handled


def lost_rows(
    expressions: Iterable[Expression],
    columns: Mapping[str, Any],
    absent: Mapping[str, Array],
    handled: Collection[str],
    evaluated: Mapping[str, Any],
) -> dict[str, Array]:
    """Return, for each column, the rows that are lost because it is `absent` there.

    The expressions whose values are in `evaluated` are not run again.
    """
    lost: dict[str, Array] = {}
    for expression in expressions:
        own = {name: absent[name] for name in expression.columns if name in absent}
        if not own:
            continue
        if expression.is_elementwise and not expression.choices:
            certain = {name for name in own if expression.column or name not in handled}
        else:
            certain = {name for name in own if name in expression.blank_blind} - set(handled)
        if expression.name in evaluated:
            found = values.gaps(evaluated[expression.name])
            without_value = np.False_ if found is None else found
        else:
            try:
                without_value = _without_value(expression, columns, own, certain)
            except ValueError:  # it cannot take missing values, as an index cannot
                certain = own.keys() - expression.blank_aware
                without_value = _without_value(expression, columns, own, certain)
        for name, mask in own.items():
            if (mask := mask if name in certain else mask & without_value).any():
                lost[name] = lost[name] | mask if name in lost else mask
    return lost


def _without_value(
    expression: Expression, columns: Mapping[str, Any], own: dict[str, Array], certain: set[str]
) -> Any:
    """Evaluate the rows that are not lost for certain, and mark those that get no value."""
    if len(certain) == len(own):
        return np.False_
    rows = np.ones(len(next(iter(own.values()))), bool)
    for name in certain:
        rows &= ~own[name]
    given = take_columns({name: columns[name] for name in expression.columns}, rows)
    value, marked = expression.evaluate(given, stateful.rehearse), np.zeros_like(rows)
    if values.has_rows(value, int(rows.sum())) and (gaps := values.gaps(value)) is not None:
        marked[rows] = gaps
    return marked
