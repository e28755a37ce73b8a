"""The curves of a fit's figures, with credible bands in place of Wald's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bslife.bayes.priors import triangular
from bslife.bayes.target import in_batches
from bslife.blocks import spread_subsample
from bslife.estimation.alike import Alike
from bslife.estimation.cases import Cases
from bslife.estimation.estimate import Estimate
from bslife.estimation.law import Law
from bslife.estimation.lives import Lives
from bslife.families.derivatives import Array
from bslife.families.kernels import log_sum_exp
from bslife.inference.cohort import Band, Cohort
from bslife.inference.prediction import evaluate
from bslife.inference.quantities import Quantity

_MOST_CELLS = 4_000_000  # draws x times x rows, for one curve of an ordinary family
_FEWEST_DRAWS = 200
_MOST_ENTRY_TIMES = 100


def _limits(values: Array, alpha: float | None) -> Array | None:
    """Return the ``(points, 2)`` equal-tailed limits of ``(draws, points)`` values."""
    if alpha is None:
        return None
    return np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf").T


@dataclass(frozen=True, eq=False)
class PosteriorEstimate(Estimate):
    """A central point of a posterior and its covariance, with the draws.

    Attributes
    ----------
    draws : ndarray
        The ``log_params`` of all chains.
    cost : float
        The work of one probability, relative to that of an ordinary family.
    """

    draws: Array
    cost: float

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, draws: Array, is_positive: Array, cases: Cases | None, cost: float) -> Self:
        """Take the mean, unless it lies off a bent ridge, where it fits worse than most draws."""
        centre = draws.mean(axis=0)
        if cases is not None:
            trials = np.vstack([centre, _some(draws, _FEWEST_DRAWS)])
            heights = in_batches(cases.value, trials, cases.nrows)
            if not heights[0] >= np.median(heights):
                centre = trials[heights.argmax()]
        root = triangular((draws - draws.mean(axis=0)) / np.sqrt(len(draws))).T
        identity = np.eye(root.shape[1])
        return cls(centre, is_positive, root, identity, 0 * identity, draws, cost)

    @np.errstate(all="ignore")
    def line(self, points: Array, quantity: Quantity, rows: Law, alpha: float | None) -> Band:
        """Return the posterior median of a log life, for one row at each point."""

        def predict(batch: Array) -> Array:
            return np.broadcast_to(evaluate(quantity, rows, batch), (len(batch), len(points)))

        draws = _some(self.draws, _MOST_CELLS / (len(points) * self.cost))
        values = in_batches(predict, draws, len(points))
        median = np.quantile(values, 0.5, axis=0, method="inverted_cdf")
        return Band(points, median, _limits(values, alpha))


def _some(draws: Array, count: float) -> Array:
    count = max(int(count), _FEWEST_DRAWS)
    return draws if count >= len(draws) else draws[spread_subsample(len(draws), count)]


@dataclass(frozen=True, eq=False)
class PosteriorCohort(Cohort):
    """Rows under a posterior, whose curves are the means of those at each draw."""

    estimate: PosteriorEstimate

    def _over_draws(self, log_times: Array, curve: Callable[..., Array]) -> Array:
        """Return a ``(draws, times)`` curve of the lives, their entries and their log weights."""
        centre = self.estimate.log_params
        # The probabilities tell rows apart by whatever else their law may hold.
        ends = log_times[np.isfinite(log_times)][-1:, None]
        keys = [self.entry, *self.law.linear(centre), *self.law.at(centre).log_survival(ends)]
        alike = Alike.of(keys, len(self.counts))
        law, entry = self.law.take(alike.firsts), self.entry[alike.firsts]
        log_counts = np.log(alike.totals(self.counts))

        def of_batch(batch: Array) -> Array:
            lives = law.at(batch[:, None])
            return curve(lives, entry, log_counts - _log_survival(lives, entry))

        cells = len(log_times) * len(entry)
        draws = _some(self.estimate.draws, _MOST_CELLS / (cells * self.estimate.cost))
        return in_batches(of_batch, draws, cells)

    @np.errstate(all="ignore")
    def survival(self, log_times: Array, alpha: float | None = None, *_: Any) -> Band:
        """Return the predictive survival from the origin."""
        log_times = np.unique(np.maximum(log_times, self.origin))
        entries = np.unique(self.entry[(self.entry > self.origin) & (self.entry < log_times[-1])])
        entries = entries[:: len(entries) // _MOST_ENTRY_TIMES + 1]
        knots = np.unique(np.concatenate([[self.origin], entries, log_times]))

        def curve(lives: Lives, entry: Array, log_weights: Array) -> Array:
            alive = _log_survival(lives, knots[:, None]) + log_weights
            if (entry <= self.origin).all():
                total = _total(alive, True)
                return total - total[:, :1]
            entered = entry <= knots[:-1, None]
            start, end = _total(alive[:, :-1], entered), _total(alive[:, 1:], entered)
            steps = np.where(np.isneginf(end), -np.inf, end - start)
            return np.cumsum(np.insert(steps, 0, 0.0, axis=1), axis=1)

        values = np.exp(self._over_draws(knots, curve))[:, np.searchsorted(knots, log_times)]
        return Band(log_times, values.mean(axis=0), _limits(values, alpha))

    @property
    def plateau(self) -> float:
        """The predictive survival at which the curve levels off."""
        return float(self.survival(np.array([np.inf])).centre[0]) if self.law.has_plateau else 0.0

    @np.errstate(all="ignore")
    def hazard(
        self, log_times: Array, log_response: bool, alpha: float | None = None, *_: Any
    ) -> Band:
        """Return the posterior mean of the hazard per unit of time, or of log time."""
        log_times = np.unique(np.maximum(log_times, self.origin))

        def curve(lives: Lives, entry: Array, log_weights: Array) -> Array:
            at = log_times[:, None]
            alive, entered = lives.log_survival(at) + log_weights, entry <= at
            return _total(alive + lives.log_hazard(at), entered) - _total(alive, entered)

        values = np.exp(self._over_draws(log_times, curve) - (0.0 if log_response else log_times))
        return Band(log_times, values.mean(axis=0), _limits(values, alpha))


def _log_survival(lives: Lives, log_times: Array) -> Array:
    return np.where(np.isneginf(log_times), 0.0, lives.log_survival(log_times))


def _total(logs: Array, entered: Any) -> Array:
    """Sum over the rows that have entered, which are on the last axis."""
    return log_sum_exp(np.moveaxis(np.where(entered, logs, -np.inf), -1, 0))
