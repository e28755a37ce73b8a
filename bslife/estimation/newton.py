"""A batched Newton solver with a line search and a modified Hessian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import lapack

from bslife.families.derivatives import Array

#: ``objective(theta, replicates)`` gives values, gradients and Hessians; `replicates` says
#: which members of the batch `theta` belongs to, and is None for all of them.
Objective: TypeAlias = Callable[[Array, Any], tuple[Array, Array, Array]]

MAXITER = 200
#: A Newton decrement this small leaves the estimate within 3e-7 standard errors of its limit.
TOLERANCE = 1e-13
_NOISE_DECREMENT = 1e-7  # below this, a failed line search means rounding, not trouble
_MAX_BACKTRACKS = 30
_SMALLEST_CURVATURE = 1e-13


@dataclass
class Solution:
    """Where a solver stopped, for each member of a batch.

    Attributes
    ----------
    theta : ndarray
        ``(replicates, size)`` parameters.
    value : ndarray
        The objective there.
    information : ndarray
        Minus the derivative of the estimating equations: minus the Hessian, for a maximum.
    stationary : ndarray of bool
        Whether the equations are solved. A likelihood that levels off towards infinity is
        stationary too; :mod:`bslife.estimation.identification` tells the two apart.
    iterations : ndarray of int
        The number of steps taken.
    """

    theta: Array
    value: Array
    information: Array
    stationary: Array
    iterations: Array

    def select(self, replicates: Any) -> "Solution":
        """Return some members of the batch."""
        return Solution(*(field[replicates] for field in vars(self).values()))

    @property
    def merit(self) -> Array:
        """The values, by which an end that is finished beats another of the same height."""
        return self.value + 1e-8 * self.stationary

    def update(self, replicates: Any, other: "Solution") -> None:
        """Overwrite some members of the batch."""
        for field, source in zip(vars(self).values(), vars(other).values(), strict=True):
            field[replicates] = source


@np.errstate(all="ignore")
def maximize(
    objective: Objective,
    start: Array,
    longest_step: Array,
    maxiter: int = MAXITER,
    tolerance: float = TOLERANCE,
    noise: float = 0.0,
) -> Solution:
    """Maximize a batch of objectives, each from its own start.

    Parameters
    ----------
    objective : callable
        See :data:`Objective`.
    start : ndarray
        ``(replicates, size)`` starting points.
    longest_step : ndarray
        The most that each coordinate may move in one step.
    maxiter : int
        The most steps to take.
    tolerance : float
        A looser Newton decrement at which to stop if convergence is already quadratic.
    noise : float
        How far the values may disagree with the gradients, if they come from a quadrature.
    """
    count = len(start)
    theta = np.array(start, dtype=float)
    value, gradient, hessian = objective(theta, None)
    solution = Solution(theta, value, -hessian, np.zeros(count, bool), np.zeros(count, int))
    active, previous = np.arange(count), np.zeros(count)
    stuck = ~_is_finite(value, hessian)
    if np.count_nonzero(stuck):  # on short arrays, several times as fast as any()
        value[stuck], gradient[stuck], hessian[stuck] = -np.inf, np.inf, 0.0
    for iteration in range(maxiter + 1):
        step = _ascent_step(gradient, hessian)
        decrement = np.vecdot(step, gradient)
        solved = decrement < np.maximum(TOLERANCE, np.minimum(tolerance, 1e-3 * previous))
        if noise and iteration:
            solved |= decrement < np.where(decrement > 0.7 * previous, 1e-2, 1e-5) * noise
        finished = solved | stuck | (iteration == maxiter)
        if np.count_nonzero(finished):
            # The last step is so short that the quadratic model is exact: no need to evaluate it.
            last = solved & (np.abs(step) < 1e-3 * longest_step).all(axis=1)
            reached = Solution(
                np.where(last[:, None], theta + step, theta),
                np.where(last, value + decrement / 2, value),
                -hessian,
                solved | (stuck & (decrement < _NOISE_DECREMENT)),
                np.full(len(active), iteration),
            )
            if len(active) == count and finished.all():
                return reached
            solution.update(active[finished], reached.select(finished))
            if finished.all():
                break
            active, theta, value, gradient, hessian, step, decrement = (
                array[~finished]
                for array in (active, theta, value, gradient, hessian, step, decrement)
            )
        if np.count_nonzero((reach := np.abs(step) / longest_step) > 1):
            step /= np.maximum(1.0, reach.max(axis=1, keepdims=True))
        current = theta, value, gradient, hessian
        theta, value, gradient, hessian, stuck = _line_search(
            objective, current, step, active, len(active) == count, noise
        )
        previous = decrement
    return solution


def _is_finite(value: Array, hessian: Array) -> Array:
    return np.isfinite(value + hessian.sum(axis=(1, 2)))


def _ascent_step(gradient: Array, hessian: Array) -> Array:
    """Return Newton's step, with wrong-signed curvatures reflected so that it goes uphill."""
    information = -hessian
    if len(gradient) == 1 and gradient.size:  # numpy's checks would cost ten times the solve
        _, step, indefinite = lapack.dposv(information[0], gradient[0])
        if not indefinite:
            return step[None]
    try:
        np.linalg.cholesky(information)
        return np.linalg.solve(information, gradient[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        scale = np.sqrt(np.abs(np.diagonal(information, axis1=1, axis2=2)))
        scale = np.where(scale > 1e-150, scale, 1.0)
        curvatures, axes = np.linalg.eigh(information / scale[:, :, None] / scale[:, None, :])
        along = np.einsum("rij,ri->rj", axes, gradient / scale)
        along /= np.maximum(np.abs(curvatures), _SMALLEST_CURVATURE)
        return np.einsum("rij,rj->ri", axes, along) / scale


def _line_search(
    objective: Objective,
    current: tuple[Array, ...],
    step: Array,
    active: Array,
    whole: bool,
    noise: float,
) -> tuple[Array, ...]:
    """Shorten each step until it gains; return the new state and which members are stuck."""
    theta, value, gradient, _ = current
    gain = np.vecdot(step, gradient)
    floor = value - noise - 1e-14 * (np.abs(value) + 10.0)  # rounding in the sum is not a loss
    moved = theta + step
    state = (moved, *objective(moved, None if whole else active))
    failed = ~((state[1] >= floor + 1e-4 * gain) & _is_finite(state[1], state[3]))
    if not np.count_nonzero(failed):
        return (*state, failed)
    length = np.ones(len(theta))
    for _ in range(_MAX_BACKTRACKS):
        retry = np.flatnonzero(failed & (length * gain > TOLERANCE))
        if not retry.size:
            break
        # The peak of the parabola through the failed trial, within safe bounds.
        expected = length[retry] * gain[retry]
        peak = 0.5 * expected / (expected + value[retry] - state[1][retry])
        length[retry] *= np.where(peak > 0.2, np.minimum(peak, 0.5), 0.2)
        moved = theta[retry] + length[retry, None] * step[retry]
        trial = (moved, *objective(moved, active[retry]))
        for target, source in zip(state, trial, strict=True):
            target[retry] = source
        enough = trial[1] > value[retry] + 1e-4 * length[retry] * gain[retry]
        failed[retry] = ~(enough & _is_finite(trial[1], trial[3]))
    for target, source in zip(state, current, strict=True):
        target[failed] = source[failed]
    return (*state, failed)
