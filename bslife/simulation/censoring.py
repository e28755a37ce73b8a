"""Censor simulated lifetimes."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from bslife.families.derivatives import Array
from bslife.hints import Distribution, Seed
from bslife.inputs.columns import as_floats
from bslife.inputs.messages import check_count, check_positive


class Censored(NamedTuple):
    """Right-censored times: ``time, event = censor_type1(times, 100)``."""

    #: The time of failure or of censoring, whichever came first.
    time: Array
    #: 1 for a failure, 0 for censoring.
    event: Array


def _lifetimes(times: Any, name: str = "times") -> Array:
    values = as_floats(times if hasattr(times, "dtype") else np.asarray(times), name)
    if values.ndim != 1 or not values.size or not (values > 0).all():
        raise ValueError(f"{name} must be a flat sequence of positive lifetimes, not log times.")
    return values


def _censored(times: Array, stops: Any) -> Censored:
    failed = (times <= stops) & (times < np.inf)  # a cured unit never fails
    return Censored(np.minimum(times, stops), failed.astype(int))


def censor_random(
    times: ArrayLike,
    share: float,
    rng: Seed | None = None,
    distribution: Distribution | None = None,
    reference: ArrayLike | None = None,
) -> Censored:
    """Censor at random times, scaled so that a wanted share is censored on average.

    Parameters
    ----------
    times : array_like
        Uncensored lifetimes.
    share : float
        The expected share of censored rows, from 0 to below 1.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    distribution : frozen scipy distribution, optional
        The shape of the censoring times, such as ``scipy.stats.uniform()``; only their scale
        is calibrated. By default lognormal with sigma 1.
    reference : array_like, optional
        A large sample of lifetimes to calibrate on. By default `times` themselves, which
        makes the censoring depend on each lifetime by a term of order 1/n.

    Returns
    -------
    Censored
        The observed times and their status.
    """
    times, rng = _lifetimes(times), np.random.default_rng(rng)
    if not isinstance(share, Real) or not 0 <= float(share) < 1:
        raise ValueError(f"share must be at least 0 and below 1 (0.3 for 30%), not {share!r}.")
    if distribution is not None and not (
        hasattr(distribution, "dist") and distribution.support()[0] >= 0
    ):
        raise ValueError(
            "distribution must be a frozen scipy distribution of positive times, such as "
            "stats.expon()."
        )
    if share == 0:
        return _censored(times, np.inf)
    log_times = np.log(times if reference is None else _lifetimes(reference, "reference"))

    @np.errstate(over="ignore")
    def excess(log_scale: float) -> float:
        gaps = log_times - log_scale
        return (
            np.mean(special.ndtr(gaps) if distribution is None else distribution.cdf(np.exp(gaps)))
            - share
        )

    finite = log_times[np.isfinite(log_times)]
    if (cured := np.isinf(log_times).mean()) >= share:
        raise ValueError(
            f"{cured:.1%} of these units never fail and are always censored, so share={share:g} "
            "cannot be reached. Ask for a larger share."
        )
    scale = np.exp(optimize.brentq(excess, finite.min() - 100, finite.max() + 100, xtol=1e-8))
    if distribution is None:
        return _censored(times, scale * rng.lognormal(size=len(times)))
    return _censored(times, scale * distribution.rvs(size=len(times), random_state=rng))


def censor_type1(times: ArrayLike, stop: float) -> Censored:
    """Censor every unit that is still running at a fixed time.

    Parameters
    ----------
    times : array_like
        Uncensored lifetimes.
    stop : float
        When the test ends.

    Returns
    -------
    Censored
        The observed times and their status.
    """
    return _censored(_lifetimes(times), check_positive("stop", stop))


def censor_type2(times: ArrayLike, failures: int) -> Censored:
    """Censor every unit that is still running at a given number of failures.

    Parameters
    ----------
    times : array_like
        Uncensored lifetimes.
    failures : int
        The failure at which the test ends.

    Returns
    -------
    Censored
        The observed times and their status.
    """
    times = _lifetimes(times)
    check_count("failures", failures)
    if failures > len(times):
        raise ValueError(f"failures={failures} exceeds the number of units, {len(times)}.")
    return _censored(times, np.partition(times, failures - 1)[failures - 1])
