"""Derivatives of a function that is known only by its values."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from bslife.families.derivatives import Array, Derivatives, Values, pairs


@cache
def _stencil(count: int, order: int) -> Array:
    """Return the centre, then each move up, then each move down, as rows."""
    units = np.eye(count)
    crossed = [units[i] + units[j] for i, j in pairs(count) if i != j and order > 1]
    moves = np.vstack([units, *crossed])[: None if order else 0]
    return np.vstack([np.zeros(count), moves, -moves])


def differenced(
    function: Callable[..., Array],
    variables: Sequence[Values],
    steps: Sequence[Values],
    ndim: int,
    order: int,
) -> Derivatives:
    """Return a function with its central differences in each variable.

    The function is called once, with the stencil on a new axis before the `ndim` others. Its
    first entry is the centre, from which a quadrature should choose the nodes for all.
    """
    count = len(variables)
    moves = _stencil(count, order).T.reshape(count, -1, *[1] * ndim)
    values = function(*(v + m * s for v, m, s in zip(variables, moves, steps, strict=True)))
    if not order:
        return Derivatives(values[0])
    above, below = np.split(values[1:] - values[0], 2)
    first = [(above[i] - below[i]) / (2 * steps[i]) for i in range(count)]
    if order == 1:
        return Derivatives(values[0], first)
    bends = above + below
    crossed = iter(bends[count:])
    second = [
        (bends[i] if i == j else (next(crossed) - bends[i] - bends[j]) / 2) / (steps[i] * steps[j])
        for i, j in pairs(count)
    ]
    return Derivatives(values[0], first, second)
