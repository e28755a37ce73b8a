"""A per-row quantity with its first two derivatives in the row's predictors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: An array, or a plain number where every row has the same value.
Values: TypeAlias = Any
#: The logs of a family's positive parameters, each broadcastable against the rows.
LogShapes: TypeAlias = Sequence[Values]


@cache
def pairs(count: int) -> tuple[tuple[int, int], ...]:
    """Return the upper triangle's index pairs, in the order of ``Derivatives.second``."""
    return tuple((i, j) for i in range(count) for j in range(i, count))


def _plus(a: Values, b: Values) -> Values:
    if type(a) is float and not a:
        return b
    return a if type(b) is float and not b else a + b


def _times(a: Values, b: Values) -> Values:
    return 0.0 if (type(a) is float and not a) or (type(b) is float and not b) else a * b


def take(values: Values, mask: Array) -> Array:
    """Return the entries under `mask` of values that broadcast to its shape."""
    return np.broadcast_to(values, mask.shape)[mask]


class Derivatives:
    """A value with its derivatives in (location, log shape 1, log shape 2, ...).

    Parameters
    ----------
    value : ndarray
        One value per row, with any leading batch axes.
    first : sequence
        One entry per predictor; empty when only the value was asked for.
    second : sequence
        One entry per pair in :func:`pairs`; empty below order 2. A derivative that
        vanishes is the float ``0.0``, which costs no arithmetic.
    """

    __slots__ = ("first", "second", "value")

    def __init__(
        self, value: Values, first: Sequence[Values] = (), second: Sequence[Values] = ()
    ) -> None:
        self.value = value
        self.first = first
        self.second = second

    @classmethod
    def predictor(cls, value: Values, index: int, count: int, order: int) -> Derivatives:
        """Return a value that rises one for one with predictor `index` of `count`."""
        first = [float(other == index) for other in range(count)]
        return cls(value, first, [0.0] * len(pairs(count))).up_to(order)

    @property
    def entries(self) -> list[Values]:
        """The value, then every derivative."""
        return [self.value, *self.first, *self.second]

    def second_with(self, predictor: int) -> list[Array]:
        """Return the second derivatives in one predictor and each predictor in turn."""
        entries = dict(zip(pairs(len(self.first)), self.second, strict=True))
        return [
            np.broadcast_to(entries[min(predictor, other), max(predictor, other)], self.value.shape)
            for other in range(len(self.first))
        ]

    def up_to(self, order: int) -> Derivatives:
        """Drop the derivatives above `order`."""
        return Derivatives(
            self.value, self.first if order > 0 else (), self.second if order > 1 else ()
        )

    def map(self, function: Callable[[Values], Values]) -> Derivatives:
        """Apply `function` to the value and to every derivative."""
        return Derivatives(
            function(self.value),
            [function(entry) for entry in self.first],
            [function(entry) for entry in self.second],
        )

    def chain(self, value: Values, slope: Values = None, curvature: Values = None) -> Derivatives:
        """Compose with an outer function, given with its two derivatives at ``self.value``."""
        first = [_times(slope, entry) for entry in self.first]
        if not self.second:
            return Derivatives(value, first)
        bent = [_times(curvature, entry) for entry in self.first]
        second = [
            _plus(_times(bent[i], self.first[j]), _times(slope, entry))
            for (i, j), entry in zip(pairs(len(first)), self.second, strict=True)
        ]
        return Derivatives(value, first, second)

    def exp(self) -> Derivatives:
        """Return the exponential."""
        value = np.exp(self.value)
        return self.chain(value, value, value)

    def scaled(self, factor: Values) -> Derivatives:
        """Multiply by a factor that does not depend on the predictors."""
        return self.map(lambda entry: _times(entry, factor))

    def replaced(self, mask: Array, other: Derivatives) -> Derivatives:
        """Return a copy whose rows under `mask` are those of `other`."""
        result = self.map(lambda entry: np.array(np.broadcast_to(entry, mask.shape), dtype=float))
        for target, source in zip(result.entries, other.entries, strict=True):
            target[mask] = source
        return result

    def __add__(self, other: Derivatives) -> Derivatives:
        return Derivatives(
            _plus(self.value, other.value),
            list(map(_plus, self.first, other.first)),
            list(map(_plus, self.second, other.second)),
        )

    def __mul__(self, other: Derivatives) -> Derivatives:
        def product_rule(own: Values, others: Values) -> Values:
            return _plus(_times(own, other.value), _times(self.value, others))

        first = list(map(product_rule, self.first, other.first))
        second = [
            _plus(
                product_rule(own, others),
                _plus(_times(self.first[i], other.first[j]), _times(self.first[j], other.first[i])),
            )
            for (i, j), own, others in zip(
                pairs(len(first)), self.second, other.second, strict=False
            )
        ]
        return Derivatives(self.value * other.value, first, second)

    def __sub__(self, other: Derivatives) -> Derivatives:
        return self + other.scaled(-1.0)


def widened(
    rows: Derivatives, first: Values, mixed: Sequence[Values], second: Values
) -> Derivatives:
    """Add the derivatives in one more predictor: alone, with each of the others, and twice."""
    if not (count := len(rows.first)):
        return rows
    if not rows.second:
        return Derivatives(rows.value, [*rows.first, first])
    known, column = dict(zip(pairs(count), rows.second, strict=True)), [*mixed, second]
    seconds = [known[i, j] if j < count else column[i] for i, j in pairs(count + 1)]
    return Derivatives(rows.value, [*rows.first, first], seconds)
