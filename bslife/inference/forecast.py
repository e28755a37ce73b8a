"""The number of survivors that will fail, with and without the parameters' uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.families.derivatives import Array
from bslife.inference.prediction import critical
from bslife.inference.totals import Total
from bslife.inference.uncertainty import Drawn, Estimated

#: A larger fleet is represented by this many rows, wherever all are needed many times over.
MOST_ROWS = 1_000
_MOST_GRADIENT_ROWS = 50_000
_MOST_EXACT_UNITS = 100
_LEVELS = (np.arange(999) + 0.5) / 999
_MOST_ROW_CELLS, _FEWEST_DRAWS = 20_000_000, 50
_BISECTIONS = 64


@dataclass(frozen=True, eq=False)
class Count:
    """A sum of binomials, averaged over equally likely sets of their chances.

    Attributes
    ----------
    units : float
        The most that can fail.
    sums : ndarray
        For each set, the ``(3, sets)`` totals of p, p(1 - p) and p^2 (1 - p) over the units.
    table : ndarray or None
        The exact cdf at 0, 1, ..., if the units are few.
    """

    units: float
    sums: Array
    table: Array | None

    @classmethod
    def of(cls, chances: Array, counts: Array, units: float) -> Count:
        """Gather the ``(sets, rows)`` chances of rows that stand for so many `units`."""
        spread = chances * (1 - chances)
        sums = np.stack([chances, spread, spread * chances]) @ counts
        if units > _MOST_EXACT_UNITS or (counts % 1).any():
            return cls(units, sums, None)
        exactly = np.zeros((int(units) + 1, len(chances)))
        exactly[0] = 1.0
        for seen, chance in enumerate(chances.T.repeat(counts.astype(int), axis=0), 1):
            moved = exactly[:seen] * chance
            exactly[:seen] -= moved
            exactly[1 : seen + 1] += moved
        return cls(units, sums, np.cumsum(exactly.mean(axis=1)))

    @np.errstate(all="ignore")
    def cdf(self, count: float) -> float:
        """Return the chance of at most so many failures.

        Each set is a shifted binomial with the same mean, variance and skewness.
        """
        if self.table is not None:
            return self.table[int(min(count, self.units))]
        mean, variance, third = self.sums
        chance = np.clip(third / variance, 1e-12, 1 - 1e-12)
        size = variance / (chance * (1 - chance))
        above = count - mean + size * chance
        inside = special.betaincc(above + 1, size - above, chance)
        found = np.where(above <= -1, 0.0, np.where(above >= size, 1.0, inside))
        return float(np.where(variance > 1e-12, found, count >= mean - 0.5).mean())

    def quantile(self, level: float) -> float:
        """Return the least count at which the cdf reaches `level`."""
        if np.isnan(self.sums).any():
            return np.nan
        reach = 10 * np.sqrt(self.sums[1]) + 20
        low = max(np.floor((self.sums[0] - reach).min()), 0.0) - 1
        high = min(np.ceil((self.sums[0] + reach).max()), np.ceil(round(self.units, 6)))
        for _ in range(_BISECTIONS):
            if high - low <= 1:
                break
            middle = (low + high) // 2
            low, high = (low, middle) if self.cdf(middle) >= level else (middle, high)
        return high


class Scaled(NamedTuple):
    """Chances whose cumulative hazards share one factor, whose log has the error `log_error`.

    Part of that error is the noise in the fit's number of `failures`. That part is skewed as a
    Poisson likelihood is, which brings the limits close to a profile's.
    """

    hazards: Array
    weights: Array
    log_error: float
    failures: float
    df: float

    @np.errstate(all="ignore")
    def chances(self, levels: Array) -> Array:
        """Return the ``(levels, rows)`` chances at quantiles of that factor."""
        counted = 1 / max(self.failures * self.log_error**2, 1.0)  # its share of the variance
        logs = critical(levels, self.df) * self.log_error
        factors = np.exp(np.clip(logs * special.exprel(-logs * counted**2 / 3), -700, 700))
        return -np.expm1(-factors[:, None] * self.hazards)

    def expected(self, levels: Array) -> Array:
        """Return quantiles of the expected number."""
        return self.chances(levels) @ self.weights


@dataclass(frozen=True, eq=False)
class Forecast:
    """One horizon's expected number, the law of its error or its draws, and the count's law."""

    expected: float
    error: Scaled | Array
    count: Count

    def expected_quantile(self, level: float) -> float:
        """Return a confidence or credible bound of the expected number."""
        if isinstance(self.error, Scaled):
            return self.error.expected(np.array([level]))[0]
        return np.quantile(self.error, level)


def _represented(total: Total, chances: Array, most: int) -> Total:
    """Choose rows mostly by their chance of failing."""
    expected = chances @ total.weights
    # A row that is safe at the estimate need not be so at other parameters.
    importance = chances + 0.1 * expected / total.weights.sum() if expected > 0 else 1.0
    return total.represented(chances, most, importance)


def _rescaled(total: Total, few: Total, chances: Array, log_params: Array) -> tuple[Array, Array]:
    """Return the representatives' chances, and weights that give the exact expected number."""
    own = few.rows(log_params)
    if few is total or not own @ few.weights > 0:
        return own, few.weights
    return own, few.weights * (chances @ total.weights) / (own @ few.weights)


@np.errstate(all="ignore")
def from_estimate(
    total: Total, basis: Estimated, failures: float, replicates: Array | None, most_rows: int
) -> Forecast:
    """Return a forecast whose count is averaged over bootstrap `replicates`, or a Wald error."""
    chances, centre = total.estimated(basis.estimate), basis.centre
    expected = float(chances @ total.weights)
    gradient = _represented(total, chances, _MOST_GRADIENT_ROWS).gradient(centre)
    few = _represented(total, chances, most_rows)
    own, weights = _rescaled(total, few, chances, centre)
    hazards = -np.log1p(-own) + 0 * expected
    slope = np.where(own < 1, (1 - own) * hazards, 0.0) @ weights
    log_error = basis.estimate.standard_errors(gradient) / slope if slope else 0.0
    error = Scaled(hazards, weights, log_error, failures, basis.df)
    sets = error.chances(_LEVELS) if replicates is None else few.rows(replicates)
    count = Count.of(sets + 0 * expected, weights, total.weights.sum())
    return Forecast(expected, error, count)


def from_posterior(total: Total, posterior: Drawn, ndraws: int, most_rows: int) -> Forecast:
    """Return the posterior of the expected number, and the count's predictive distribution."""
    chances = total.rows(posterior.centre)
    few = _represented(total, chances, most_rows)
    weights = _rescaled(total, few, chances, posterior.centre)[1]
    count = Count.of(few.rows(posterior.thinned(ndraws)), weights, total.weights.sum())
    return Forecast(count.sums[0].mean(), count.sums[0], count)


def posterior_means(total: Total, posterior: Drawn, ndraws: int, cost: float = 1.0) -> Array:
    """Return each row's mean prediction; over fewer draws if the rows are very many."""
    nrows = len(total.weights)
    affordable = max(int(_MOST_ROW_CELLS / (nrows * cost)), _FEWEST_DRAWS)
    draws = posterior.thinned(min(ndraws, affordable))
    runs = blocks(nrows, len(draws), 1_000_000)
    return np.concatenate([total.take(rows).rows(draws).mean(axis=0) for rows in runs])
