"""Pointwise limits along a curve, by any method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.inference.estimands import Estimand
from bslife.inference.limits import NORMAL, Method, Wald
from bslife.inference.prediction import wald_limits

#: A method that searches or refits is asked for this many points of a curve.
KNOTS = 25


class Band(NamedTuple):
    """A curve at some points, with ``(points, 2)`` pointwise limits or None."""

    points: Array
    centre: Array
    limits: Array | None


@np.errstate(all="ignore")
def along(
    points: Array,
    centre: Array,
    errors: Array,
    estimand_at: Callable[[Array], Estimand],
    alpha: float,
    method: Method = NORMAL,
) -> Array:
    """Return ``(points, 2)`` limits of a curve; `estimand_at` gives it at some of its positions.

    Counted in errors, the limits change slowly along a curve, so they are interpolated.
    """
    if isinstance(method, Wald):
        return wald_limits(centre, errors, alpha, method.df)
    usable = np.flatnonzero(np.isfinite(points + centre) & (errors > 0))
    multiples = np.zeros((len(points), 2))
    if usable.size:
        knots = usable[np.unique(np.linspace(0, len(usable) - 1, KNOTS).round().astype(int))]
        found = method.limits(estimand_at(knots), centre[knots], errors[knots], alpha)
        for side, own in enumerate((found.T - centre[knots]) / errors[knots]):
            multiples[usable, side] = np.interp(points[usable], points[knots], own)
    return centre[:, None] + multiples * errors[:, None]
