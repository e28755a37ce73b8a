"""The likelihood of times that are known only to the interval between two cuts."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bslife.estimation.cases import Cases
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.step_hazard.law import ROUNDING, StepHazard, StepLives, pick
from bslife.families.derivatives import Array, Derivatives, Values
from bslife.families.kernels import log1mexp

_MOST_DEFAULT_INTERVALS = 15


def default_cuts(times: Array, failed: Array, counts: Array, intervals: int | None) -> Array:
    """Return cuts from 0 to the longest time, which share the failures about equally."""
    if not failed.any():
        return np.array([0.0, times.max()])
    weights = counts[failed]
    if intervals is None:
        intervals = int(np.clip(np.ceil(np.sqrt(weights.sum())), 2, _MOST_DEFAULT_INTERVALS))
    shares = np.arange(1, intervals) / intervals
    inner = np.quantile(times[failed], shares, weights=weights, method="inverted_cdf")
    # The last interval keeps at least the last failure.
    return np.unique([0.0, *inner[inner < times[failed].max()], times.max()])


class Spans(NamedTuple):
    """The cuts at which each row enters, that it outlives, and by which it has failed.

    The last two are equal for a survivor.
    """

    entered: Array
    survived: Array
    failed_by: Array


class GroupedTimes(Cases[StepHazard]):
    """Rows whose times are moved out to the cuts.

    A row that enters or is censored within an interval is at risk for all of it.
    """

    has_time_response = False

    @property
    def cost(self) -> int:
        return len(self.law.cuts) // 2 + 1

    @cached_property
    def _log_cuts(self) -> Array:
        return np.append(-np.inf, np.log(self.law.cuts[1:]))

    @cached_property
    def spans(self) -> Spans:
        """Where each row lies among the cuts."""
        lifetimes, inner = self.lifetimes, self._log_cuts[1:]

        def down(log_times: Array) -> Array:
            return np.searchsorted(inner - ROUNDING, log_times)

        def up(log_times: Array) -> Array:
            return np.searchsorted(inner + ROUNDING, log_times) + (log_times > -np.inf)

        ends = np.minimum(up(lifetimes.lower), len(inner))
        survived = np.where(lifetimes.bracketed, down(lifetimes.lower), ends - lifetimes.exact)
        failed_by = np.maximum(up(lifetimes.upper), survived + 1)
        # Only a simulated failure can lie beyond the last cut, where the model sees a survivor.
        failed_by = np.where(lifetimes.failed & (failed_by <= len(inner)), failed_by, survived)
        entered = 0 * survived if lifetimes.entry is None else down(lifetimes.entry)
        return Spans(np.minimum(entered, survived), survived, failed_by)

    @cached_property
    def recorded(self) -> Lifetimes:
        entered, survived, failed_by = self.spans
        bound = np.where(failed_by > survived, self._log_cuts[failed_by], np.inf)
        entry = self._log_cuts[np.atleast_2d(entered).max(axis=0)] if entered.any() else None
        return Lifetimes(self._log_cuts[survived], np.zeros(survived.shape, bool), bound, entry)

    def crude_baseline(self) -> Array:
        """Return the parameters of a constant hazard, or of one that starts there and triples."""
        law, offset, entry = self.law, self.law.predictors[0].offset, self.lifetimes.entry
        exposures = np.exp(self.lifetimes.typical) - (0.0 if entry is None else np.exp(entry))
        at_risk = self.counts @ (exposures * np.exp(0.0 if offset is None else offset))
        widths = np.diff(law.cuts)
        steps = np.append(1.0, np.full(len(widths) - 1, 2 / len(widths)))
        failures = self.counts @ self.lifetimes.failed or 0.5
        return failures / at_risk * (steps if law.on_hazard else widths)

    def start(self) -> Array:
        effect, *baseline = self.law.predictors
        free = [bool(predictor.size) for predictor in baseline]
        return np.append(np.zeros(effect.size), np.log(self.crude_baseline())[free])

    def _log_hazard_between(self, lives: StepLives, first: Array, last: Array) -> Array:
        """Return the log of the cumulative hazard between two of the cuts."""
        if not first.any():
            return lives.eta + pick(lives.log_totals, last)
        own = total = pick(lives.log_rises, np.maximum(last - 1, 0))
        if (last > first + 1).any():
            low, high = pick(lives.log_totals, first), pick(lives.log_totals, last)
            total = np.where(first > 0, high + log1mexp(low - high), high)
        return lives.eta + np.where(last > first + 1, total, np.where(last > first, own, -np.inf))

    @np.errstate(all="ignore")
    def terms(self, theta: Array, order: int = 0) -> Derivatives:
        """Return the rows' terms to the first order; the second would be intervals squared."""
        lives, (entered, survived, failed_by) = self.law.lives(self.law.linear(theta)), self.spans
        value = -np.exp(self._log_hazard_between(lives, entered, survived))
        fatal = lives.kernel.log_cdf(self._log_hazard_between(lives, survived, failed_by))[0]
        value = value + np.where(failed_by > survived, fatal, 0.0)
        return Derivatives(value, self.by_predictor(self.baseline_scores(theta)) if order else ())

    @staticmethod
    def by_predictor(baseline: Array) -> list[Array]:
        """Return derivatives in each predictor, from those in the baseline's on a last axis."""
        return [baseline.sum(axis=-1), *np.moveaxis(baseline, -1, 0)]

    def _shares(self, theta: Array, trust: Values = 1.0) -> tuple[Array, Array]:
        """Return each baseline parameter's part in the hazard survived, and in the fatal one."""
        law, linear = self.law, self.law.linear(theta)
        intervals = np.arange(len(law.cuts) - 1)
        entered, survived, failed_by = (ends[..., None] > intervals for ends in self.spans)
        hazards = np.exp(linear[0][..., None] + law.log_baseline(linear))
        outlived, fatal = (survived & ~entered) * trust, (failed_by & ~survived) * trust
        if law.on_hazard:
            outlived, fatal = outlived @ law.loadings, fatal @ law.loadings
        return np.where(outlived > 0, hazards * outlived, 0), np.where(
            fatal > 0, hazards * fatal, 0
        )

    @staticmethod
    def _odds(fatal: Array) -> Array:
        """Return the odds of surviving the fatal hazard, or 0 where there is none."""
        total = fatal.sum(axis=-1, keepdims=True)
        return np.where(total > 0, 1 / np.expm1(total), 0.0)

    def baseline_scores(self, theta: Array, trust: Array | None = None) -> Array:
        """Return the ``(..., rows, parameters)`` scores, with each interval weighted by `trust`."""
        outlived, fatal = self._shares(theta)
        odds = self._odds(fatal)
        if trust is not None:
            outlived, fatal = self._shares(theta, trust)
        return odds * fatal - outlived

    def derivatives(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return scores s, a root r of the Hessians ``diag(s) - r r'``, and their row sums."""
        outlived, fatal = self._shares(theta)
        odds = self._odds(fatal)
        scores, root = odds * fatal - outlived, np.sqrt(odds * (1 + odds)) * fatal
        return scores, root, scores - root * root.sum(axis=-1, keepdims=True)

    @np.errstate(all="ignore")
    def shift_response(self, theta: Array, predictor: int) -> tuple[Array, list[Array]]:
        scores, _, mixed = self.derivatives(theta)
        return scores.sum(axis=-1), self.by_predictor(mixed)

    def evaluate(self, theta: Array, replicates: Any = None) -> tuple[Array, Array, Array]:
        law, own = self.law, self.law.slices[0]
        free = [bool(predictor.size) for predictor in law.predictors[1:]]
        rest, diagonal = slice(own.stop, None), np.arange(own.stop, law.size)
        value, gradient = np.zeros(len(theta)), np.zeros(theta.shape)
        hessian = np.zeros((*theta.shape, law.size))
        for _, part in self.select(replicates).in_blocks(len(theta) * len(free)):
            counts, effect = part.counts[..., None], part.law.predictors[0]
            scores, root, mixed = (np.where(counts > 0, d, 0) for d in part.derivatives(theta))
            scores, root, mixed = (
                scores * counts,
                (root * np.sqrt(counts))[..., free],
                mixed * counts,
            )
            value += part.weighted(part.terms(theta).value).sum(axis=-1)
            gradient[:, rest] += scores.sum(axis=1)[:, free]
            hessian[:, rest, rest] -= root.mT @ root
            if effect.design is not None:
                gradient[:, own] += effect.total(scores.sum(axis=-1))
                hessian[:, own, own] += effect.cross_total(mixed.sum(axis=-1), effect)
                hessian[:, own, rest] += effect.design.T @ mixed[..., free]
        hessian[:, diagonal, diagonal] += gradient[:, rest]
        hessian[:, rest, own] = hessian[:, own, rest].mT
        return value, gradient, hessian
