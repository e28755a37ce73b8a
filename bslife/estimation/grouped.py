"""Cases that are groups of rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bslife.estimation.cases import Cases, OwnLaw
from bslife.families.derivatives import Array, Values


@dataclass(frozen=True, eq=False)
class Grouped(Cases[OwnLaw]):
    """Rows that share something unseen with the others of their group.

    Attributes
    ----------
    members : ndarray of int
        Each row's group, numbered from 0 without gaps.
    sizes : ndarray
        The number of units that each row stands for, within its group.
    """

    members: Array = field(kw_only=True)
    sizes: Array = field(kw_only=True)

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.members, kind="stable")

    @cached_property
    def _lengths(self) -> Array:
        return np.bincount(self.members)

    @cached_property
    def _firsts(self) -> Array:
        return np.cumsum(self._lengths) - self._lengths

    def _reduce(self, values: Array, operation: np.ufunc = np.add) -> Array:
        return operation.reduceat(values[..., self._order], self._firsts, axis=-1)

    def _total(self, values: Array) -> Array:
        return self._reduce(np.where(self.sizes > 0, self.sizes * values, 0.0))

    def _for_rows(self, values: Values) -> Values:
        """Give each row its group's value; a constant stays as it is."""
        return values[..., self.members] if np.shape(values)[-1:] > (1,) else values

    @property
    def ncases(self) -> int:
        return len(self._lengths)

    @property
    def groups(self) -> Array:
        return self.members

    @property
    def failures(self) -> Array:
        return self._total(self.lifetimes.failed)

    def rows_of(self, cases: Any) -> Array:
        lengths = self._lengths[cases]
        shifts = self._firsts[cases] - (np.cumsum(lengths) - lengths)
        return self._order[shifts.repeat(lengths) + np.arange(lengths.sum())]

    def of_cases(self, values: Array, name: str) -> Array:
        leaders = values[self._order[self._firsts]]
        if not np.allclose(values, leaders[self.members], 1e-12, 1e-9 * np.abs(values).max()):
            raise ValueError(
                f"{name} must be the same for all rows of a group, since those make one case."
            )
        return leaders

    def _of_rows(self, rows: Array, members: Array, weights: Array | None) -> Self:
        law, lifetimes = self.law.take(rows), self.lifetimes.take(rows)
        return type(self)(law, lifetimes, weights, members=members, sizes=self.sizes[rows])

    def take(self, cases: Any) -> Self:
        lengths = self._lengths[cases]
        weights = None if self.weights is None else self.weights[..., cases]
        return self._of_rows(self.rows_of(cases), np.arange(len(lengths)).repeat(lengths), weights)

    def expanded(self) -> tuple[Self, Any]:
        rows = self.unit_rows()
        units = self._of_rows(rows, self.members[rows], self.weights)
        return replace(units, sizes=np.ones(len(rows))), slice(None)
