"""The curves of a fit's figures, with credible bands in place of Wald's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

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
_KNOTS, _TRIAL_DRAWS = 14, 4
_TOLERANCE = 2e-3  # relative, and far below the Monte Carlo error of the fewest draws
_ROUNDING = 1e-11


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
        """Return a positive ``(draws, times)`` curve of times, lives, entries and log weights."""
        centre = self.estimate.log_params
        # The probabilities tell rows apart by whatever else their law may hold.
        ends = log_times[np.isfinite(log_times)][-1:, None]
        keys = [self.entry, *self.law.linear(centre), *self.law.at(centre).log_survival(ends)]
        alike = Alike.of(keys, len(self.counts))
        law, entry = self.law.take(alike.firsts), self.entry[alike.firsts]
        log_counts = np.log(alike.totals(self.counts))

        def at(times: Array, draws: Array) -> Array:
            def of_batch(batch: Array) -> Array:
                lives = law.at(batch[:, None])
                return curve(times, lives, entry, log_counts - _log_survival(lives, entry))

            return in_batches(of_batch, draws, len(times) * len(entry))

        affordable = _MOST_CELLS / (len(log_times) * len(entry) * self.estimate.cost)
        draws = _some(self.estimate.draws, affordable)
        is_slow = affordable < len(draws) / 10
        return _interpolated(at, log_times, draws) if is_slow else at(log_times, draws)

    @np.errstate(all="ignore")
    def survival(self, log_times: Array, alpha: float | None = None, *_: Any) -> Band:
        """Return the predictive survival from the origin."""
        log_times = np.unique(np.maximum(log_times, self.origin))
        entries = np.unique(self.entry[(self.entry > self.origin) & (self.entry < log_times[-1])])
        entries = entries[:: len(entries) // _MOST_ENTRY_TIMES + 1]

        def cumulative_hazard(
            times: Array, lives: Lives, entry: Array, log_weights: Array
        ) -> Array:
            knots = np.unique(np.concatenate([[self.origin], entries, times]))
            alive = _log_survival(lives, knots[:, None]) + log_weights
            if (entry <= self.origin).all():
                logs = _total(alive, True)
            else:
                entered = entry <= knots[:-1, None]
                start, end = _total(alive[:, :-1], entered), _total(alive[:, 1:], entered)
                steps = np.where(np.isneginf(end), -np.inf, end - start)
                logs = np.cumsum(np.insert(steps, 0, 0.0, axis=1), axis=1)
            return logs[:, :1] - logs[:, np.searchsorted(knots, times)]

        values = np.exp(-self._over_draws(log_times, cumulative_hazard))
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

        def curve(times: Array, lives: Lives, entry: Array, log_weights: Array) -> Array:
            at = times[:, None]
            alive, entered = lives.log_survival(at) + log_weights, entry <= at
            failing = lives.log_density(at) + log_weights
            return np.exp(_total(failing, entered) - _total(alive, entered))

        values = self._over_draws(log_times, curve) / (1.0 if log_response else np.exp(log_times))
        return Band(log_times, values.mean(axis=0), _limits(values, alpha))


def _interpolated(at: Callable[[Array, Array], Array], log_times: Array, draws: Array) -> Array:
    """Return a positive ``(draws, times)`` curve from a few of the times, if they are enough.

    The ratio of two draws' curves is much smoother than either. A few draws are worked out in
    full: the first is the reference, and the others try the interpolation.
    """
    trials = at(log_times, draws[spread_subsample(len(draws), _TRIAL_DRAWS)])
    smooth = (np.isfinite(trials) & (trials > _ROUNDING)).all(axis=0) & np.isfinite(log_times)
    times, trials = log_times[smooth], trials[:, smooth]
    if len(times) < 3 * _KNOTS:
        return at(log_times, draws)

    def spline(knots: Array, values: Array) -> Array:
        ratios = np.log(values / trials[0, knots])
        # The weights are found apart, so that a ratio that is not finite spoils only its own draw.
        return trials[0] * np.exp(ratios @ CubicSpline(times[knots], np.eye(len(knots)), 1)(times))

    for count in (_KNOTS, 2 * _KNOTS):
        knots = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], count)))
        if np.allclose(spline(knots, trials[:, knots]), trials, _TOLERANCE, 0):
            values = np.empty((len(draws), len(log_times)))
            values[:, smooth] = spline(knots, at(times[knots], draws))
            if not smooth.all():
                values[:, ~smooth] = at(log_times[~smooth], draws)
            if (lost := ~np.isfinite(values[:, smooth]).all(axis=1)).any():
                values[lost] = at(log_times, draws[lost])
            return values
    return at(log_times, draws)


def _log_survival(lives: Lives, log_times: Array) -> Array:
    return np.where(np.isneginf(log_times), 0.0, lives.log_survival(log_times))


def _total(logs: Array, entered: Any) -> Array:
    """Sum over the rows that have entered, which are on the last axis."""
    return log_sum_exp(np.moveaxis(np.where(entered, logs, -np.inf), -1, 0))
