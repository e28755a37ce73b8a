"""The columns, computed terms and per-row keywords of a formula, which lose rows together."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.inputs import anchoring, stateful, values
from bslife.inputs.columns import Rows, take_columns
from bslife.inputs.expressions import Expression


class Source(NamedTuple):
    """What the formulas are evaluated on.

    Attributes
    ----------
    columns : dict
        Per-row values, as :func:`~bslife.inputs.columns.plain_column` returns them.
    computed : dict
        The values of the terms that cannot be computed from these columns, by their code.
    nrows : int
        Their length.
    """

    columns: dict[str, Any]
    computed: dict[str, Any]
    nrows: int

    def take(self, rows: Array) -> "Source":
        """Return the rows at some positions."""
        return Source(
            {name: column[rows] for name, column in self.columns.items()},
            {code: values.take(value, rows) for code, value in self.computed.items()},
            len(rows),
        )

    def value(self, expression: Expression, runner: stateful.Runner | None = None) -> Any:
        """Return an expression's value for each row."""
        if expression.name in self.computed:
            return self.computed[expression.name]
        value = expression.evaluate(self.columns, runner)
        if not values.has_rows(value, self.nrows):
            raise ValueError(
                f"{expression.subject} does not give one value for each of the {self.nrows:,} "
                "rows in use. Put all of its covariates in the data frame."
            )
        return value


class Table:
    """The rows in use, under one mask.

    Parameters
    ----------
    rows : Rows
        The rows before any is dropped.
    columns, per_row, computed : dict
        Their plain columns, per-row keywords, and terms that have been evaluated.
    anchored : iterable of Expression
        Terms to evaluate on all of `rows`, whichever of them are dropped.

    Attributes
    ----------
    evaluated : dict
        The values of other terms, which are good only until a row is dropped.
    """

    def __init__(
        self,
        rows: Rows,
        columns: dict[str, Any],
        per_row: dict[str, Array],
        computed: Mapping[str, Any],
        anchored: Iterable[Expression] = (),
    ) -> None:
        self.rows, self.columns, self.per_row = rows, columns, per_row
        self.computed = dict(computed)
        self.evaluated: dict[str, Any] = {}
        self.dropped = {"missing": 0, "empty": 0}
        self._all_rows, self._all_columns = rows, columns
        self._kept: Array | None = None
        self._learning = []
        for expression in anchored:
            self.computed[expression.name] = self._anchored(expression, None)
            self._learning += [expression] if expression.transforms else []

    def _anchored(self, expression: Expression, units: Array | None) -> Any:
        return anchoring.evaluate_anchored(expression, self._all_columns, self._all_rows, units)

    @property
    def source(self) -> Source:
        """The rows that remain."""
        return Source(self.columns, self.computed, len(self.rows))

    def learn(self) -> None:
        """Teach the transforms in anchored terms the rows that remain."""
        for expression in self._learning:
            kept = np.arange(len(self.rows)) if self._kept is None else self._kept
            counts = self.per_row.get("freq_weights")
            units = kept if counts is None else kept[stateful.unit_rows(counts)]
            self.computed[expression.name] = values.take(self._anchored(expression, units), kept)

    def drop(self, unusable: Array | None, reason: str) -> bool:
        """Drop the rows under a mask, and tell whether there were any."""
        if unusable is None:
            return False
        kept = np.flatnonzero(~unusable)
        self.dropped[reason] += len(unusable) - len(kept)
        self.rows, self.evaluated = self.rows.keep(kept), {}
        self.rows.refuse_none()
        self.columns = take_columns(self.columns, kept)
        self.per_row = {name: column[kept] for name, column in self.per_row.items()}
        self.computed = {code: values.take(value, kept) for code, value in self.computed.items()}
        self._kept = kept if self._kept is None else self._kept[kept]
        return True
