"""Expectations under any family, by tanh-sinh quadrature over its probabilities."""

import numpy as np
from scipy import special

from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.kernels import log1mexp

# The rule runs much further into the upper tail, where heavy-tailed means have their mass.
_REACH = (-3.25, 9.0)


def tanh_sinh(step: float) -> Array:
    """Return the logs of the nodes' probabilities below and above, and of their weights."""
    abscissae = np.arange(*_REACH, step)
    below, above = (special.log_expit(side * np.pi * np.sinh(abscissae)) for side in (1, -1))
    return np.array([below, above, np.log(step * np.pi * np.cosh(abscissae)) + below + above])


_RULE = tanh_sinh(1 / 16)
NODE_COUNT = _RULE.shape[1]


def nodes_between(
    family: Family,
    log_shapes: LogShapes,
    log_sf_lower: Values = 0.0,
    log_sf_upper: Values = -np.inf,
    rule: Array = _RULE,
) -> tuple[Array, Array]:
    """Return residuals and log weights that integrate over a range, on a new last axis.

    The range is given by the log survival at its ends. The weights sum to its probability
    given survival to its lower end.
    """
    log_below, log_above, log_weights = rule
    start = np.asarray(log_sf_lower)[..., None]
    drop = np.asarray(log_sf_upper)[..., None] - start
    log_mass = log1mexp(drop)
    log_failed = log_mass + log_below
    log_surviving = np.where(
        log_failed < -1, log1mexp(log_failed), np.logaddexp(drop, log_mass + log_above)
    )
    shapes = [np.asarray(log_shape)[..., None] for log_shape in log_shapes]
    e = family.from_log_survival(start + log_surviving, shapes)
    # A node whose residual overflows carries no weight worth keeping.
    finite = np.isfinite(e)
    return np.where(finite, e, 0.0), np.where(finite, log_mass + log_weights, -np.inf)


def log_mean(family: Family, log_shapes: LogShapes) -> Array:
    """Return the log of the mean lifetime at location 0; inf where the mean does not exist."""
    closed_form = family.log_mean(log_shapes)
    if closed_form is not None:
        return closed_form
    e, log_weights = nodes_between(family, log_shapes)
    integral = special.logsumexp(e + log_weights, axis=-1)
    return np.where(family.tail_index(log_shapes) > 1, integral, np.inf)


def residual_moments(family: Family, log_shapes: LogShapes) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of the residual."""
    e, log_weights = nodes_between(family, log_shapes)
    weights = np.exp(log_weights)
    mean = (weights * e).sum(axis=-1)
    return mean, np.sqrt((weights * (e - mean[..., None]) ** 2).sum(axis=-1))
