"""Solve many increasing equations in one unknown at once."""

from collections.abc import Callable

import numpy as np

from bslife.families.derivatives import Array

_MOST_STEPS = 200
_SETTLED = 1e-12


@np.errstate(all="ignore")
def solve_increasing(gap: Callable[[Array], tuple[Array, Array]], low: Array, high: Array) -> Array:
    """Return the roots within brackets, by Newton's method with bisection as a safeguard.

    `gap` gives each equation's value and slope. Where a bracket is not finite, nor is the root.
    """
    point, last_step = (low + high) / 2, np.inf
    for _ in range(_MOST_STEPS):
        value, slope = gap(point)
        low, high = np.where(value < 0, point, low), np.where(value > 0, point, high)
        step, close = value / slope, _SETTLED * (1 + np.abs(point))
        # A root can lie on the bracket's end, so a step a little past it is cut, not refused.
        slack = (high - low) / 4
        inside = (point - step >= low - slack) & (point - step <= high + slack)
        trusted = (inside & (np.abs(step) < 0.9 * last_step)) | (np.abs(step) <= close)
        moved = np.where(trusted, np.clip(point - step, low, high), (low + high) / 2)
        last_step, point = np.abs(moved - point), np.where(np.isfinite(point), moved, point)
        if not (last_step > close).any():
            break
    return point
