"""The distribution of the r-th smallest of n independent values."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from bslife.distributions.base import IntegratedDistribution
from bslife.distributions.functions import check_frozen, renyi_entropy
from bslife.distributions.integration import over_support
from bslife.families.derivatives import Array, Values
from bslife.hints import Distribution

_SMALLEST_PROBABILITY = 1e-280


def order_statistic(dist: Distribution, r: int, n: int) -> Distribution:
    """Return the distribution of the r-th smallest of n independent values.

    This is the life of a system of n like parts that stops at its r-th failure: r = 1 is a
    series system, and r = n a parallel one.

    Parameters
    ----------
    dist : frozen distribution
        One of ours, or any continuous one of ``scipy.stats``, with scalar parameters.
    r, n : int
        The rank, counted from 1, and the size of the sample.

    Returns
    -------
    frozen distribution
        With ``pdf``, ``sf``, ``ppf``, ``rvs``, ``mean`` and the rest.
    """
    check_frozen(dist)
    if not (isinstance(r, Integral) and isinstance(n, Integral) and 1 <= r <= n):
        raise ValueError(f"r and n must be whole numbers with 1 <= r <= n, not {r!r} and {n!r}.")
    low, high = dist.support()
    if np.ndim(low) or np.isnan(low):
        raise ValueError("dist must have one valid value for each parameter, not arrays of them.")
    return OrderStatistic(dist, r, n, a=low, b=high, name="order_statistic")()


class OrderStatistic(IntegratedDistribution):
    """The variable whose parent's cdf follows the beta distribution with r and n - r + 1."""

    def __init__(self, parent: Any, r: int, n: int, **keywords: Any) -> None:
        self.parent, self.r, self.n = parent, r, n
        super().__init__(**keywords)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"parent": self.parent, "r": self.r, "n": self.n}

    @property
    def _rank_from_top(self) -> int:
        return self.n - self.r + 1

    @np.errstate(all="ignore")
    def _logpdf(self, x: Array) -> Array:
        value = self.parent.logpdf(x) - special.betaln(self.r, self._rank_from_top)
        for count, log_tail in (
            (self.r - 1, self.parent.logcdf),
            (self.n - self.r, self.parent.logsf),
        ):
            value = value + count * log_tail(x) if count else value
        return value

    @np.errstate(all="ignore")
    def _logcdf(self, x: Array) -> Array:
        return _log_beta_cdf(
            self.r, self._rank_from_top, self.parent.logcdf(x), self.parent.logsf(x)
        )

    @np.errstate(all="ignore")
    def _logsf(self, x: Array) -> Array:
        return _log_beta_cdf(
            self._rank_from_top, self.r, self.parent.logsf(x), self.parent.logcdf(x)
        )

    def _pdf(self, x: Array) -> Array:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Array) -> Array:
        return np.exp(self._logcdf(x))

    def _sf(self, x: Array) -> Array:
        return np.exp(self._logsf(x))

    def _ppf(self, q: Array) -> Array:
        a, b = self.r, self._rank_from_top
        return self._quantile(special.betaincinv(a, b, q), special.betainccinv(b, a, q))

    def _isf(self, q: Array) -> Array:
        a, b = self.r, self._rank_from_top
        return self._quantile(special.betainccinv(a, b, q), special.betaincinv(b, a, q))

    def _quantile(self, below: Array, above: Array) -> Array:
        """Return the parent's quantile from whichever of its tail probabilities is smaller."""
        return np.where(below < above, self.parent.ppf(below), self.parent.isf(above))

    def _moment(self, order: int, centre: float, *shapes: float) -> float:
        def power(x: Array) -> tuple[Array, Values]:
            log_power = special.xlogy(order, np.abs(x - centre))
            return log_power + self._logpdf(x), np.sign(x - centre) ** order

        return over_support(power, self).value()

    def _entropy(self) -> float:
        return float(renyi_entropy(self(), 1))


def _log_beta_cdf(a: int, b: int, log_x: Array, log_rest: Array) -> Array:
    """Return the log of the beta cdf at x, given the logs of x and of 1 - x."""
    x, rest = np.exp(log_x), np.exp(log_rest)
    below = np.where(x < rest, special.betainc(a, b, x), special.betaincc(b, a, rest))
    above = np.where(x < rest, special.betaincc(a, b, x), special.betainc(b, a, rest))
    value = np.where(below < above, np.log(below), np.log1p(-above))
    far = below < _SMALLEST_PROBABILITY
    if far.any():
        # The first term of the binomial tail, times a series in the odds that ends by itself.
        first = a * log_x + (b - 1) * log_rest - np.log(a) - special.betaln(a, b)
        odds, term, series, k = np.where(far, x / rest, 0.0), np.ones_like(x), 1.0, 1
        while term.max() > 1e-17:
            term = term * odds * (b - k) / (a + k)
            series, k = series + term, k + 1
        value = np.where(far, first + np.log(series), value)
    return value
