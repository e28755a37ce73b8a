"""Expectations under any family, by tanh-sinh quadrature over its probabilities."""

import numpy as np
from scipy import special

from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.kernels import log1mexp

# The rule runs much further into the upper tail, where heavy-tailed means have their mass.
_STEP = 1 / 16
_ABSCISSAE = np.arange(-3.25, 9.0, _STEP)
_LOGITS = np.pi * np.sinh(_ABSCISSAE)
_LOG_BELOW, _LOG_ABOVE = special.log_expit(_LOGITS), special.log_expit(-_LOGITS)
_LOG_WEIGHTS = np.log(_STEP * np.pi * np.cosh(_ABSCISSAE)) + _LOG_BELOW + _LOG_ABOVE
NODE_COUNT = len(_ABSCISSAE)


def nodes_between(
    family: Family,
    log_shapes: LogShapes,
    log_sf_lower: Values = 0.0,
    log_sf_upper: Values = -np.inf,
) -> tuple[Array, Array]:
    """Return residuals and log weights that integrate over a range, on a new last axis.

    The range is given by the log survival at its ends. The weights sum to its probability
    given survival to its lower end.
    """
    start = np.asarray(log_sf_lower)[..., None]
    drop = np.asarray(log_sf_upper)[..., None] - start
    log_mass = log1mexp(drop)
    log_failed = log_mass + _LOG_BELOW
    log_surviving = np.where(
        log_failed < -1, log1mexp(log_failed), np.logaddexp(drop, log_mass + _LOG_ABOVE)
    )
    shapes = [np.asarray(log_shape)[..., None] for log_shape in log_shapes]
    e = family.from_log_survival(start + log_surviving, shapes)
    # A node whose residual overflows carries no weight worth keeping.
    finite = np.isfinite(e)
    return np.where(finite, e, 0.0), np.where(finite, log_mass + _LOG_WEIGHTS, -np.inf)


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
