"""A batched root finder that is drawn only to stable roots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bslife.estimation.newton import Solution
from bslife.families.derivatives import Array

TOLERANCE = 1e-7
_LONGEST_STEP = 0.5


@np.errstate(all="ignore")
def find_root(
    equations: Callable[[Array, Any], tuple[Array, Array]],
    basis_at: Callable[[Array], Array],
    start: Array,
    maxiter: int,
    tolerance: float = TOLERANCE,
    level: float = 0.0,
) -> Solution:
    """Solve a batch of estimating equations by damped Newton steps.

    Minimising the equations' size would be drawn to places where every weight vanishes.
    This follows the equations as if they were a gradient, so it stops only at a root that
    is like a maximum.

    Parameters
    ----------
    equations : callable
        ``equations(theta, replicates)`` gives their values and minus their Jacobians.
    basis_at : callable
        Gives, for each ``theta``, columns that are steps of natural size one.
    start : ndarray
        ``(replicates, size)`` starting points.
    maxiter : int
        The most steps to take.
    tolerance : float
        The natural size of Newton's step at which to stop.
    level : float
        The size of equations that have levelled off on their way to a boundary.
    """
    count, size = start.shape
    solution = Solution(
        np.array(start, dtype=float),
        np.full(count, np.nan),
        np.full((count, size, size), np.nan),
        np.zeros(count, bool),
        np.zeros(count, int),
    )
    active, theta = np.arange(count), solution.theta.copy()
    last_step, longest = np.zeros((count, size)), np.full(count, _LONGEST_STEP)
    for iteration in range(maxiter + 1):
        values, information = equations(theta, None if len(active) == count else active)
        basis = basis_at(theta)
        scaled, pull = basis.mT @ information @ basis, basis.mT @ values[:, :, None]
        valid = np.isfinite(scaled.sum(axis=(1, 2)) + pull.sum(axis=(1, 2)))
        scaled[~valid], pull[~valid] = np.eye(size), 0.0
        weakest = np.linalg.eigvals(scaled).real.min(axis=1, initial=np.inf)
        shift = np.where(
            weakest > 1e-9, 0.0, 1e-9 + 1e-12 * np.abs(scaled).sum(axis=(1, 2)) - 2 * weakest
        )
        step = np.linalg.solve(scaled + shift[:, None, None] * np.eye(size), pull)[:, :, 0]
        length = np.sqrt((step * step).sum(axis=1))
        levelled = (np.abs(pull).max(axis=(1, 2), initial=0) < level) & (
            np.abs(weakest) < 10 * level
        )
        solved = valid & ((length < tolerance) | levelled)
        kept = active[valid]
        solution.theta[kept], solution.information[kept] = theta[valid], information[valid]
        solution.stationary[active], solution.iterations[active] = solved, iteration

        # A step that undoes the last one has jumped over the root, or out of the model's range.
        last_length = np.sqrt((last_step * last_step).sum(axis=1))
        reversed_ = (step * last_step).sum(axis=1) < -0.5 * last_length**2
        longest = np.where(
            reversed_ | ~valid, last_length / 2, np.minimum(1.5 * longest, _LONGEST_STEP)
        )
        last_step = np.where(
            valid[:, None], step / np.maximum(1, length / longest)[:, None], last_step / 2
        )
        move = (basis @ last_step[:, :, None])[:, :, 0]
        theta = np.where(valid[:, None], theta + move, (theta + solution.theta[active]) / 2)
        solution.theta[active[solved]] = theta[solved]
        going = ~solved & (longest > 1e-12)
        if not going.any():
            break
        active, theta, last_step, longest = (
            active[going],
            theta[going],
            last_step[going],
            longest[going],
        )
    return solution
