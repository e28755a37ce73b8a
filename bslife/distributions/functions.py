"""Reliability functions and measures of shape, for any frozen continuous distribution."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bslife.distributions.base import FamilyDistribution
from bslife.distributions.integration import over_support
from bslife.families.derivatives import Array, Values
from bslife.hints import Distribution

# Beyond this cumulative hazard, log density minus log survival keeps fewer than six digits.
_LARGEST_CUMHAZARD = 2e9
# Beyond this one the remaining life is exponential, to about its reciprocal.
_MEMORYLESS_CUMHAZARD = 1e7


def check_frozen(dist: Any) -> None:
    """Raise an error unless `dist` is a continuous distribution with its parameters."""
    if not isinstance(getattr(dist, "dist", None), stats.rv_continuous):
        raise ValueError(
            "dist must be a frozen continuous distribution: one that has been called with its "
            "parameters, such as bs(0.5, scale=100) or scipy.stats.weibull_min(2)."
        )


@np.errstate(all="ignore")
def hazard(dist: Distribution, t: ArrayLike) -> Array:
    """Return the hazard: the density divided by the survival function.

    Parameters
    ----------
    dist : frozen distribution
        One of ours, or any continuous one of ``scipy.stats``.
    t : array_like
        Times.

    Returns
    -------
    float or ndarray
        NaN where nothing survives, or where another package's log survival is too small to
        divide by and keep six digits.
    """
    check_frozen(dist)
    t = np.asarray(t, float)
    if isinstance(dist.dist, FamilyDistribution):
        return np.exp(dist.dist.loghazard(t, *dist.args, **dist.kwds))
    log_survival = dist.logsf(t)
    value = np.where(log_survival > -_LARGEST_CUMHAZARD, dist.logpdf(t) - log_survival, np.nan)
    return np.exp(value)[()]


@np.errstate(all="ignore")
def cumhazard(dist: Distribution, t: ArrayLike) -> Array:
    """Return the cumulative hazard, which is minus the log survival.

    Parameters
    ----------
    dist, t
        As in :func:`hazard`.

    Returns
    -------
    float or ndarray
        One value for each time.
    """
    check_frozen(dist)
    return 0.0 - dist.logsf(t)


def mean_residual_life(dist: Distribution, t: ArrayLike) -> Array:
    """Return the mean remaining life of a unit that has survived to `t`.

    Parameters
    ----------
    dist, t
        As in :func:`hazard`.

    Returns
    -------
    float or ndarray
        inf if the mean does not exist, and NaN where nothing survives.
    """
    return _for_each(_mean_residual_life, dist, t)


def _mean_residual_life(dist: Any, t: float) -> float:
    if not t < dist.support()[1]:
        return np.nan
    if t == -np.inf:
        return np.inf
    # The density decides, since another package's log survival may have underflowed.
    if dist.logpdf(t) < -_MEMORYLESS_CUMHAZARD and t > dist.median():
        return float(1 / hazard(dist, t))
    mass = over_support(lambda x: (dist.logpdf(x), 1.0), dist, t)
    moment = over_support(lambda x: (dist.logpdf(x) + np.log(x - t), 1.0), dist, t)
    return np.exp(moment.log() - mass.log())


@np.errstate(all="ignore")
def bowley_skewness(dist: Distribution) -> Array:
    """Return Bowley's skewness, ``(Q3 - 2 Q2 + Q1)/(Q3 - Q1)`` in the quartiles.

    Parameters
    ----------
    dist : frozen distribution
        It needs no moments.

    Returns
    -------
    float or ndarray
        Between -1 and 1, and 0 for a symmetric distribution.
    """
    check_frozen(dist)
    low, median, high = (dist.ppf(share) for share in (0.25, 0.5, 0.75))
    return (high - 2 * median + low) / (high - low)


@np.errstate(all="ignore")
def moors_kurtosis(dist: Distribution) -> Array:
    """Return Moors's kurtosis, ``(E7 - E5 + E3 - E1)/(E6 - E2)`` in the octiles.

    Parameters
    ----------
    dist : frozen distribution
        It needs no moments.

    Returns
    -------
    float or ndarray
        1.233 for a normal distribution, and more for heavier tails.
    """
    check_frozen(dist)
    octile = {k: dist.ppf(k / 8) for k in (1, 2, 3, 5, 6, 7)}
    return (octile[7] - octile[5] + octile[3] - octile[1]) / (octile[6] - octile[2])


def renyi_entropy(dist: Distribution, order: float) -> Array:
    """Return Rényi's entropy, ``log(integral of f^order)/(1 - order)``, in nats.

    Parameters
    ----------
    dist : frozen distribution
        One of ours, or any continuous one of ``scipy.stats``.
    order : float
        A positive number; 1 gives Shannon's entropy, which is the limit there.

    Returns
    -------
    float or ndarray
        Infinite where the integral diverges. Shannon's entropy of another package's distribution
        is NaN if part of its probability lies beyond the range of floats.
    """
    if not isinstance(order, Real) or not 0 < float(order) < np.inf:
        raise ValueError(f"order must be one finite positive number, not {order!r}.")
    return _for_each(_renyi_entropy, dist, order)


def _renyi_entropy(dist: Any, order: float) -> float:
    excess, centre = order - 1, dist.logpdf(dist.median())
    if not excess and isinstance(dist.dist, FamilyDistribution):
        return dist.entropy()
    # Beyond the range of floats, only a pure power of the density can be extrapolated.
    beyond = dist.cdf(-1e290) + (dist.cdf(1e-290) - dist.cdf(-1e-290)) + dist.sf(1e290)
    if abs(excess) > 1e-2 or beyond > 1e-9:
        integral = over_support(lambda x: (order * dist.logpdf(x), 1.0), dist)
        return integral.log() / -excess if excess else np.nan
    # Near order 1 the integral is nearly 1, so only its difference from 1 is integrated.
    centre = centre if np.isfinite(centre) else 0.0

    def difference(x: Array) -> tuple[Array, Values]:
        log_density = dist.logpdf(x)
        gap = log_density - centre
        change = np.expm1(excess * gap) / excess if excess else gap
        return log_density + np.log(np.abs(change)), np.sign(change)

    mean = over_support(difference, dist).value()
    return -centre - (np.log1p(excess * mean) / excess if excess else mean)


@np.errstate(all="ignore")
def _for_each(function: Callable[[Any, float], float], dist: Any, argument: Any) -> Any:
    """Apply a function of one distribution and one number across broadcast parameters."""
    check_frozen(dist)
    parameters, count = [*dist.args, *dist.kwds.values()], len(dist.args)

    def of_one(value: float, *own: float) -> float:
        one = dist
        if any(map(np.ndim, parameters)):
            one = dist.dist(*own[:count], **dict(zip(dist.kwds, own[count:], strict=True)))
        return np.nan if np.isnan(one.support()[0]) else function(one, value)

    return np.vectorize(of_one, [float])(np.asarray(argument, float), *parameters)[()]
