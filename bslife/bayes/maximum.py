"""Maximum likelihood and derivatives for a likelihood with its latent variables integrated out."""

from typing import NamedTuple

import numpy as np

from bslife.bayes import modes
from bslife.bayes.target import Target
from bslife.estimation.estimate import Estimate
from bslife.estimation.identification import FLAT_INFORMATION
from bslife.families.derivatives import Array

_SAME_HEIGHT = 1e-5


class Maximum(NamedTuple):
    """An estimate, its log-likelihood, and how the climb to it ended."""

    estimate: Estimate
    value: float
    stationary: bool
    iterations: int


@np.errstate(all="ignore")
def maximize(target: Target, start: Array | None, maxiter: int) -> Maximum:
    """Maximize the likelihood, and tell the directions that it determines from flat ones."""
    free, units = np.isnan(target.held), target.units()

    def loglike(points: Array) -> Array:
        values = target.loglike(target.completed(points))
        return np.where(np.isnan(values), -np.inf, values)

    start = target.starts()[0] if start is None else start
    mode = modes.climb(loglike, start[free], units, target.counts.sum(), maxiter)
    # Differences cannot measure a curvature near zero, but a long step shows it plainly.
    drops = mode.value - np.maximum(*(loglike(mode.point + s * mode.axes.T) for s in (1, -1)))
    flat = (mode.curvatures < FLAT_INFORMATION) | ((mode.curvatures < 0.1) & (drops < _SAME_HEIGHT))
    transform = np.zeros((len(free), len(flat)))
    transform[free] = mode.axes
    cov = np.diag(np.where(flat, 0.0, 1 / mode.curvatures))
    log_params = target.completed(mode.point[None])[0]
    estimate = Estimate(log_params, target.is_positive, transform, cov, np.diag(1.0 * flat))
    return Maximum(estimate, mode.value, mode.stationary, mode.iterations)


@np.errstate(all="ignore")
def errors(function: modes.LogDensity, estimate: Estimate) -> Array:
    """Return the delta method's errors for a batched function of ``log_params``."""
    step = 1e-3
    slopes = modes.slopes(function, estimate.log_params, step * estimate.transform) / step
    # A value at the edge of its range, such as S(0) = 1, has no error.
    slopes = np.where(np.isinf(function(estimate.log_params[None])), 0.0, slopes)
    working = Estimate(
        estimate.log_params, estimate.is_positive, np.eye(len(slopes)), estimate.cov, estimate.flat
    )
    return working.standard_errors(slopes.T)
