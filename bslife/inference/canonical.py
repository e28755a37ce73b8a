"""The canonical parameter of the exponential family that is tangent to a model at its fit.

It is a weighted sum of the log-likelihoods of outcomes that the rows might have had. With a
complete or type II sample, those are the observed times moved a little (Fraser and Reid).
Otherwise they are every outcome that the censoring allows, weighted by its chance and its
score (Skovgaard).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.estimation.cases import Cases
from bslife.estimation.fit import Fit
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.sampling import CensoringPlan
from bslife.families.derivatives import Array
from bslife.inference.visits import Visits

_DIFFERENCE = 1e-4
_NEGLIGIBLE = 1e-12
_MANY_ROWS = 60  # with more, a coarser rule saves time
_NODES, _FEW_NODES = 10, 4


@dataclass(frozen=True, eq=False)
class CanonicalParameter:
    """Runs of possible outcomes, each with its ``(outcomes, size)`` weights."""

    parts: list[tuple[Cases, Array]]
    estimate: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fit: Fit, plan: CensoringPlan, stops_at_failures: bool) -> CanonicalParameter:
        """Return the parameter for independent rows that were censored by `plan`."""
        parts = _moved(fit) if stops_at_failures else _possible(fit, plan)
        return cls([part for part in parts if len(part[1])], fit.theta)

    @np.errstate(all="ignore")
    def at(self, theta: Array) -> tuple[Array, Array]:
        """Return the parameter and its Jacobian at ``(replicates, size)`` points."""
        phi, jacobian = np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[1]))
        for outcomes, weights in self.parts:
            for members in blocks(len(theta), outcomes.nrows, 32_768):
                terms = outcomes.terms(theta[members], 1)
                phi[members] += terms.value @ weights
                jacobian[members] += weights.T @ outcomes.law.spread_out(terms.first)
        return phi, jacobian

    @cached_property
    def at_estimate(self) -> tuple[Array, Array]:
        """The parameter and its Jacobian at the estimate."""
        phi, jacobian = self.at(self.estimate[None])
        return phi[0], jacobian[0]


def _moved(fit: Fit) -> Iterator[tuple[Cases, Array]]:
    """Differentiate each row's log-likelihood along the path of its own quantile."""
    law, theta = fit.cases.law, fit.theta
    step = max(_DIFFERENCE, law.noise ** (1 / 3)) * float(law.location_units(theta)[0])
    for _, part in fit.cases.in_blocks(2):
        times = part.lifetimes.lower
        slopes = part.law.spread_out(part.law.log_survival(theta, times).first)
        paths = slopes * (part.counts / np.exp(part.law.at(theta).log_hazard(times)))[:, None]
        twice = part.take(np.tile(np.arange(part.nrows), 2))
        moved = replace(twice.lifetimes, lower=np.append(times + step, times - step))
        yield replace(twice, lifetimes=moved), np.vstack([paths, -paths]) / (2 * step)


def _possible(fit: Fit, plan: CensoringPlan) -> Iterator[tuple[Cases, Array]]:
    """Weigh the outcomes so that they give the covariance of log-likelihood and score."""
    cases, seen = fit.cases, plan.observed
    stops = plan.median_stops(cases.counts)
    if cases.law.has_plateau:  # a cured unit is watched only as long as any was
        stops = np.minimum(stops, seen.upper.max(where=seen.failed, initial=seen.lower.max()))
    visits = Visits.of(seen, cases.counts)
    nodes = _NODES if cases.nrows <= _MANY_ROWS else _FEW_NODES
    for rows, part in cases.in_blocks(nodes + 1):
        for share, timed in ((visits.timed[rows], True), (1 - visits.timed[rows], False)):
            if not (used := np.flatnonzero(share * part.counts > 0)).size:
                continue
            own, where = part.take(used), np.arange(cases.nrows)[rows][used]
            span = _Span(own, fit.theta, stops[where])
            if timed:
                found = span.timed(visits.first_timed[where], nodes)
            else:
                found = span.inspected(visits.take(where), nodes)
            yield _weighed(own, fit.theta, own.counts * share[used], *found)


class _Span:
    """Some rows' lives, from their entries to the ends of their observation.

    Outcomes are ``(outcomes, rows)`` lower ends, upper ends and chances.
    """

    def __init__(self, cases: Cases, theta: Array, stops: Array) -> None:
        entry = cases.recorded.entry
        self.lives, self.stops = cases.law.at(theta), stops
        self.entry = np.full(cases.nrows, -np.inf) if entry is None else entry

    def _log_survival(self, log_times: Array) -> Array:
        found = np.where(np.isneginf(log_times), 0.0, self.lives.log_survival(log_times))
        return np.where(np.isposinf(log_times), -np.inf, found)

    def _cells(self, cuts: Array) -> tuple[Array, Array, Array]:
        """Return the outcomes that are known only to lie between cuts; the last is survival."""
        ends = np.vstack([self.entry, cuts, self.stops, np.full(len(self.stops), np.inf)])
        log_survival = self._log_survival(ends)
        chances = np.exp(log_survival[:-1] - log_survival[0]) * -np.expm1(
            np.diff(log_survival, axis=0)
        )
        return ends[:-1], ends[1:], np.nan_to_num(chances)

    def _failures(self, first: Array, shares: Array) -> Array:
        """Return the times by which these shares of the failures after `first` have come."""
        start, end = self._log_survival(np.array([first, self.stops]))
        return self.lives.from_log_survival(
            start + np.log1p(shares[:, None] * np.expm1(end - start))
        )

    def timed(self, first: Array, count: int) -> tuple[Array, Array, Array]:
        """Return the outcomes of rows whose failures after `first` are timed exactly."""
        first = np.clip(first, self.entry, self.stops)
        lower, upper, chances = self._cells(first[None])
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        times = self._failures(first, special.ndtr(nodes))
        return (
            np.vstack([lower[::2], times]),
            np.vstack([upper[::2], times]),
            np.vstack([chances[::2], np.outer(weights / weights.sum(), chances[1])]),
        )

    def inspected(self, visits: Visits, count: int) -> tuple[Array, Array, Array]:
        """Return the outcomes of rows whose failures are found at inspections."""
        probes = self._failures(self.entry, special.ndtr(np.linspace(-2.4, 2.4, count + 2)))
        cuts = np.nan_to_num(
            np.vstack(visits.around(probes)), nan=-np.inf, posinf=np.inf, neginf=-np.inf
        )
        return self._cells(np.sort(np.clip(cuts, self.entry, self.stops), axis=0))


def _weighed(
    cases: Cases, theta: Array, counts: Array, lower: Array, upper: Array, chances: Array
) -> tuple[Cases, Array]:
    """Return the outcomes as cases, with their chances times their centred scores."""
    kept = chances > _NEGLIGIBLE * chances.max(axis=0)
    owner, lower, upper, chances = np.nonzero(kept)[1], lower[kept], upper[kept], chances[kept]
    exact, outcomes = lower == upper, cases.take(owner)
    bound = np.where(exact, np.inf, upper)
    lifetimes = Lifetimes(
        lower, exact, bound if np.isfinite(bound).any() else None, outcomes.recorded.entry
    )
    outcomes = replace(outcomes, lifetimes=lifetimes)
    scores = outcomes.law.spread_out(outcomes.terms(theta, 1).first)
    # The rule leaves the scores a small mean, which would let constants into the covariance.
    means = np.zeros((cases.nrows, len(theta)))
    np.add.at(means, owner, chances[:, None] * scores)
    return outcomes, (counts[owner] * chances)[:, None] * (scores - means[owner])
