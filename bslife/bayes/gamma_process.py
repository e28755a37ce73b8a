"""Proportional hazards for times grouped into intervals, with a gamma process as the baseline."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from bslife.bayes.curves import Curves
from bslife.bayes.priors import Priors, mean_and_sd
from bslife.bayes.target import Target, design_units, in_batches
from bslife.estimation.regression import Predictor
from bslife.families.derivatives import Array, Values
from bslife.families.kernels import SmallestExtreme

_MOST_DEFAULT_INTERVALS = 15
_EFFECT_SD = 2.5


def default_cuts(times: Array, failed: Array, counts: Array, intervals: int | None) -> Array:
    """Return cuts from 0 to the longest time, which share the failures about equally."""
    weights = counts[failed]
    if intervals is None:
        intervals = int(np.clip(np.ceil(np.sqrt(weights.sum())), 2, _MOST_DEFAULT_INTERVALS))
    shares = np.arange(1, intervals) / intervals
    inner = np.quantile(times[failed], shares, weights=weights, method="inverted_cdf")
    # The last interval keeps at least the last failure.
    return np.unique([0.0, *inner[inner < times[failed].max()], times.max()])


def log_increments(log_baseline: Array, cuts: Array, on_hazard: bool) -> Array:
    """Return the log of the baseline cumulative hazard's rise over each interval."""
    if not on_hazard:
        return log_baseline
    return np.logaddexp.accumulate(log_baseline, axis=-1) + np.log(np.diff(cuts))


@dataclass(eq=False)
class GammaProcess(Target):
    """The grouped likelihood, with the process's prior as its default one.

    Attributes
    ----------
    prior_rises : ndarray or None
        The prior mean of each baseline parameter, where the covariates are zero. None chooses
        them from the data, at the covariates' means.
    confidence : float or None
        The rate of the gamma priors; None chooses it.
    """

    predictor: Predictor
    times: Array
    failed: Array
    counts: Array
    cuts: Array
    on_hazard: bool
    prior_rises: Array | None
    confidence: float | None
    is_positive: Array
    held: Array

    def __post_init__(self) -> None:
        assert self.predictor.design is not None
        self._design, self._size = self.predictor.design, self.predictor.size
        self._intervals = np.searchsorted(self.cuts, self.times) - 1
        self._means, self._sds = mean_and_sd(self._design, self.counts)
        self.cost = 2 * len(self.times) + 2 * len(self.cuts)

    def _rows(self, log_params: Array, rows: slice) -> Array:
        eta = self.predictor.take(rows).values(log_params[:, : self._size])
        rises = log_increments(log_params[:, self._size :], self.cuts, self.on_hazard)
        totals = np.hstack(
            [np.full((len(eta), 1), -np.inf), np.logaddexp.accumulate(rises, axis=1)]
        )
        failed, intervals = self.failed[rows], self._intervals[rows]
        # A censored row counts as having survived the whole of its last interval.
        values = -np.exp(eta + totals[:, intervals + ~failed])
        values[:, failed] += SmallestExtreme().log_cdf(
            eta[:, failed] + rises[:, intervals[failed]]
        )[0]
        return values

    def loglikeobs(self, log_params: Array) -> Array:
        """Return each row's log probability, times its count."""
        return self._rows(log_params, slice(None)) * self.counts

    def loglike(self, log_params: Array) -> Array:
        """Return the log probability of the grouped times."""
        return in_batches(lambda b: self.loglikeobs(b).sum(axis=1), log_params, len(self.times))

    def log_predictive(self, log_params: Array, rows: slice) -> Array:
        """Return the rows' own log probabilities."""
        return in_batches(lambda b: self._rows(b, rows), log_params, len(self.times[rows]))

    @property
    def _crude_rate(self) -> float:
        """The failures per unit of time at risk."""
        offset = 0.0 if self.predictor.offset is None else self.predictor.offset
        return (self.counts @ self.failed) / (self.counts @ (self.times * np.exp(offset)))

    def _default_rises(self) -> Array:
        """Return the rises of a constant hazard, or of one that starts there and then triples."""
        widths = np.diff(self.cuts)
        if not self.on_hazard:
            return self._crude_rate * widths
        return self._crude_rate * np.append(1.0, np.full(len(widths) - 1, 2 / len(widths)))

    def starts(self) -> Array:
        """Return no effects, and the default prior's baseline."""
        coefficients = np.nan_to_num(self.held[: self._size])
        baseline = np.log(self._default_rises()) - self._means @ coefficients
        return np.where(np.isnan(self.held), np.append(coefficients, baseline), self.held)[None]

    def units(self) -> Array:
        """Return moves of 1 in a log baseline, or in the predictor about the covariates' means."""
        free = np.isnan(self.held)
        slopes = free[: self._size]
        turned = design_units((self._design - self._means)[:, slopes])
        units = linalg.block_diag(turned, np.eye(free[self._size :].sum()))
        units[len(turned) :, : len(turned)] = -self._means[slopes] @ turned
        return units

    def default_priors(self) -> Priors:
        """Return normal priors on the log hazard ratios, and the gamma process."""
        rises = self._default_rises() if self.prior_rises is None else self.prior_rises
        # On the hazard, the confidence is a time; this one gives a typical step a shape of 1.
        confidence = self.confidence or (1 / np.median(rises) if self.on_hazard else 1.0)
        result = Priors.of(
            *(stats.norm(0.0, _EFFECT_SD / sd) for sd in self._sds),
            *(stats.gamma(confidence * rise, scale=1 / confidence) for rise in rises),
        )
        if self.prior_rises is None:
            result.centring[self._size :, : self._size] = self._means
            result.centring[~np.isnan(self.held)] = 0.0
        return result


class StepHazardCurves(Curves):
    """Hazards that are constant within intervals; the last one continues past the last cut."""

    def __init__(self, eta: Array, log_rises: Array, cuts: Array) -> None:
        self._starts = cuts[:-1]
        self._widths = np.append(np.diff(cuts)[:-1], np.inf)
        self._rates = np.exp(eta[..., None] + (log_rises - np.log(np.diff(cuts)))[:, None])

    def _times_within(self, time: Values) -> Array:
        return np.clip(np.asarray(time)[..., None] - self._starts, 0.0, self._widths)

    def cumhazard(self, time: Values) -> Array:
        """Return the cumulative hazard."""
        total = (self._rates * self._times_within(time)).sum(axis=-1)
        return np.where(time == np.inf, np.inf + self._rates[..., 0], total)

    def hazard(self, time: Values) -> Array:
        """Return the hazard at one time."""
        return self._rates[..., max(int(np.searchsorted(self._starts, time)) - 1, 0)]

    @staticmethod
    def _before(rises: Array) -> Array:
        """Return the sum of the rises over earlier intervals."""
        sums = np.zeros(rises.shape)
        sums[..., 1:] = np.cumsum(rises[..., :-1], axis=-1)
        return sums

    def time_at(self, cumhazard: Values) -> Array:
        """Invert :meth:`cumhazard`."""
        left = np.asarray(cumhazard)[..., None] - self._before(self._rates * self._widths)
        spans = np.where(left <= 0, 0.0, np.minimum(left / self._rates, self._widths))
        return spans.sum(axis=-1) + 0 * np.minimum(self._rates[..., 0], 1.0)

    def life_between(self, start: Values, end: Values) -> Array:
        """Return the expected time lived from `start` to `end`, by a unit alive at `start`."""
        spans = self._times_within(end) - self._times_within(start)
        rises = self._rates * spans
        lived = np.where(spans == np.inf, 1 / self._rates, spans * special.exprel(-rises))
        return (np.exp(-self._before(rises)) * lived).sum(axis=-1)
