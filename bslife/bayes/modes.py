"""Derivatives and maxima of a function that is known only by its values, a batch at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bslife.estimation import newton
from bslife.families.derivatives import Array

#: Maps ``(points, size)`` to ``(points,)`` logs, which are -inf where a point is impossible.
LogDensity: TypeAlias = Callable[[Array], Array]

_STEP = 0.02  # in standard deviations: well above the noise of a quadrature
_LONGEST_STEP = 2.0


class Mode(NamedTuple):
    """Where a climb stopped.

    Attributes
    ----------
    point, value
        The place and its height.
    axes, curvatures : ndarray
        The principal directions, as columns one natural unit long, and minus the second
        derivative along each.
    """

    point: Array
    value: float
    axes: Array
    curvatures: Array

    @property
    def root(self) -> Array:
        """A square root of the normal approximation's covariance, kept finite where it is flat."""
        return self.axes / np.sqrt(np.maximum(np.abs(self.curvatures), 0.05))


def _derivatives(function: LogDensity, point: Array, steps: Array) -> tuple[float, Array, Array]:
    """Return the value, gradient and Hessian, in units of the columns of `steps`."""
    size = steps.shape[1]
    first, second = np.triu_indices(size, 1)
    moves = np.vstack([0 * point, steps.T, 2 * steps.T, steps.T[first] + steps.T[second]])
    above, below = np.split(function(np.vstack([point + moves, point - moves])), 2)
    ends = [1, 1 + size, 1 + 2 * size]
    _, near, far, _ = np.split(above - below, ends)
    _, bend, wide_bend, pair_bend = np.split(above + below - 2 * above[0], ends)
    hessian = np.diag((16 * bend - wide_bend) / 12)
    hessian[first, second] = hessian[second, first] = (pair_bend - bend[first] - bend[second]) / 2
    return above[0], (8 * near - far) / 12, hessian


@np.errstate(all="ignore")
def climb(function: LogDensity, start: Array, units: Array, nobs: float, maxiter: int) -> Mode:
    """Climb from `start` to the nearest maximum.

    The columns of `units` are moves that change the predictors by about one natural unit;
    `nobs` rows are expected to determine them to ``1/sqrt(nobs)``.
    """
    point, axes, iterations = start, units, 0
    curvatures = np.full(units.shape[1], max(nobs, 1.0))
    # The second pass takes its differences along the axes that the first one found.
    for _ in range(2):
        steps = _STEP / np.sqrt(np.maximum(np.abs(curvatures), 1.0))
        solution = _newton(function, point, axes, steps, maxiter - iterations)
        point, iterations = point + axes @ solution.theta, iterations + int(solution.iterations)
        if np.isfinite(solution.value) and np.isfinite(solution.information).all():
            curvatures, rotation = np.linalg.eigh(solution.information)
            axes = axes @ rotation
        else:
            curvatures = curvatures * 1e4  # an impossible point lies within one difference
    value = float(function(point[None])[0])
    return Mode(point, value, axes, curvatures)


def _newton(
    function: LogDensity, origin: Array, axes: Array, steps: Array, maxiter: int
) -> newton.Solution:
    def objective(theta: Array, _: Any) -> tuple[Array, Array, Array]:
        value, gradient, hessian = _derivatives(function, origin + axes @ theta[0], axes * steps)
        return np.array([value]), (gradient / steps)[None], (hessian / np.outer(steps, steps))[None]

    size = len(steps)
    longest = np.full(size, _LONGEST_STEP)
    return newton.maximize(objective, np.zeros((1, size)), longest, maxiter, 1e-9).select(0)
