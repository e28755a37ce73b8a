"""The logistic-exponential link ``log(exp(exp(x)) - 1)`` and its inverse, the log softplus.

LEIL2 and MOLE are compositions of these two increasing maps. Each is close to the identity
far to the left, where the textbook formulas lose every digit.
"""

import numpy as np

from bslife.families.derivatives import Array, Derivatives, Values

_TINY = np.finfo(float).tiny
_SATURATED = 40.0  # beyond this, exp(-exp(x)) is zero in any precision that matters


def log_expm1_exp(x: Derivatives) -> tuple[Derivatives, Derivatives]:
    """Return ``log(exp(exp(x)) - 1)`` and the log of its slope in `x`."""
    # Only u/(1 - exp(-u)) depends on a tiny u, and that is 1 to rounding.
    u = np.maximum(np.exp(x.value), _TINY)
    slope = u / -np.expm1(-u)
    saturated = x.value > _SATURATED
    log_slope = np.where(saturated, x.value, np.log(slope))
    value = u + np.where(saturated, 0.0, x.value - log_slope)
    if not x.first:
        return Derivatives(value), Derivatives(log_slope)
    excess = slope * np.exp(-u)
    growth = 1 - excess
    return (
        x.chain(value, slope, slope * growth),
        x.chain(log_slope, growth, excess * (slope - 1)),
    )


def log_softplus(x: Derivatives) -> tuple[Derivatives, Derivatives]:
    """Return ``log(log(1 + exp(x)))`` and the log of its slope in `x`."""
    small = np.maximum(np.exp(-np.abs(x.value)), _TINY)
    shared, negative = np.log1p(small), x.value < 0
    correction = np.log(np.where(negative, shared / small, x.value + shared))
    value, log_slope = np.minimum(x.value, 0.0) + correction, -shared - correction
    if not x.first:
        return Derivatives(value), Derivatives(log_slope)
    slope, larger = np.exp(log_slope), 1 / (1 + small)
    growth = np.where(negative, larger, small * larger) - slope
    curvature = slope * growth
    return (
        x.chain(value, slope, curvature),
        x.chain(log_slope, growth, -small * larger * larger - curvature),
    )


def log_expm1_exp_value(x: Values) -> Array:
    """Return the value alone of :func:`log_expm1_exp`."""
    return log_expm1_exp(Derivatives(x))[0].value


def log_softplus_value(x: Values) -> Array:
    """Return the value alone of :func:`log_softplus`."""
    return log_softplus(Derivatives(x))[0].value
