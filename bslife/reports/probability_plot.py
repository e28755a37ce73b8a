"""Gather what probability paper shows: its span, the curves, and the estimates in its legend."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bslife.bayes.curves import PosteriorEstimate
from bslife.estimation.coordinates import from_logs
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.graphics.axes import ProbabilityPaper
from bslife.graphics.counts import rounded, units
from bslife.graphics.curves import Captions, Curve
from bslife.graphics.probability import padded, probability_figure
from bslife.inference.bands import Band
from bslife.inference.cohort import Cohort
from bslife.inference.limits import Method
from bslife.inference.nonparametric import ObservedSurvival
from bslife.reports.limits import warn_of_gaps
from bslife.reports.outcome import Outcome
from bslife.reports.plotted_groups import PlottedGroup, time_axis

_MOST_SHAPES = 4
_PAST_B10 = 0.12
_STRETCH = np.linspace(0, 1, 5)[1:]


def paper_span(estimates: Iterable[ObservedSurvival | None]) -> tuple[float, float]:
    """Return the shares between which the paper is ruled; it reaches 10% if the data come near."""
    shares = np.concatenate([[], *(own.plotting_positions()[1] for own in estimates if own)])
    low, high = (shares.min(), shares.max()) if len(shares) else (0.02, 0.98)
    return min(low / 2, 0.05), min((1 + high) / 2, max(2 * high, min(4 * high, _PAST_B10)))


def _points(outcome: Outcome) -> Array:
    """Return the ``log_params`` whose medians the legend gives: the draws, or the one estimate."""
    estimate = outcome.estimate
    return estimate.draws if isinstance(estimate, PosteriorEstimate) else estimate.log_params[None]


@np.errstate(all="ignore")
def life_facts(outcome: Outcome, law: Law) -> list[str]:
    """Return the fitted life of some rows, if they all share one."""
    spec = outcome.spec
    is_plain = spec.reported.groups is None and not (spec.has_histories or law.has_plateau)
    if outcome.trouble or not is_plain or spec.intercept is None:
        return []
    if not np.ptp(law.at(outcome.estimate.log_params).location) < 1e-9:
        return []
    location = np.median(law.take([0]).at(_points(outcome)).location)
    name = "location" if spec.log_response else spec.located
    return [f"{name} {rounded(time_axis(spec).values(location))}"]


@np.errstate(all="ignore")
def shape_facts(outcome: Outcome) -> list[str]:
    """Return the estimates of the shapes that no covariate changes, if they are few."""
    parameters = outcome.spec.parameters
    values = from_logs(np.median(_points(outcome), axis=0), outcome.estimate.is_positive)
    shapes = [
        f"{name} {rounded(value)}"
        for name, value in zip(parameters.names, values, strict=True)
        if name not in parameters.coefficients and name.isidentifier()
    ]
    return [] if outcome.trouble or len(shapes) > _MOST_SHAPES else shapes


def posterior_note(outcome: Outcome, facts: Iterable[Any]) -> list[str]:
    """Say what a posterior's estimates are, if there are any: its curve is of no single draw."""
    is_posterior = isinstance(outcome.estimate, PosteriorEstimate)
    return ["(posterior medians)"] if is_posterior and any(facts) else []


def _failed(cohort: Cohort, log_times: Array, alpha: float | None, method: Method) -> Band:
    points, survival, limits = cohort.survival(log_times, alpha, method)
    return Band(points, 1 - survival, None if limits is None else 1 - limits[:, ::-1])


def _continued(
    band: Band,
    cohort: Cohort,
    span: tuple[float, float],
    edges: Array,
    alpha: float | None,
    method: Method,
) -> Band:
    """Continue a band on both sides, until it has left the paper.

    Limits that take a search are costly, and may not be found far off the paper. So they go on
    by stretches, each twice as long as the last.
    """
    parts = [band]
    for end, edge, is_on_paper in (
        (0, edges[0], lambda limits: limits[0, 1] > 0.9 * span[0]),
        (-1, edges[1], lambda limits: limits[-1, 0] < span[1]),
    ):
        part, reached, outward = band, band.points[end], 1 if end else -1
        length = max(np.ptp(band.points) / 4, np.ptp(edges) / 100)
        while (
            part.limits is not None and is_on_paper(part.limits) and outward * (edge - reached) > 0
        ):
            times = reached + outward * min(length, abs(edge - reached) + 1e-9) * _STRETCH
            parts.append(part := _failed(cohort, times, alpha, method))
            if part.limits is not None:
                # The outer limit lies off the paper with the line, so it need not be found.
                outer = part.limits[:, end]
                np.copyto(outer, part.centre, where=np.isnan(outer))
            reached, length = times[-1], 2 * length
    if len(parts) == 1:
        return band
    points, centre, limits = map(np.concatenate, zip(*parts, strict=True))
    points, order = np.unique(points, return_index=True)
    return Band(points, centre[order], limits[order])


def plot_probability(
    outcome: Outcome, groups: Sequence[PlottedGroup], captions: Captions, method: Method, ax: Any
) -> Any:
    """Draw the figure that ``LifetimeResults.plot_probability`` describes."""
    span, alpha = paper_span(group.observed for group in groups), captions.alpha
    ends = [group.cohort.quantiles(np.array(span)) for group in groups]
    shown = [*np.ravel(ends), *(time for g in groups if g.observed for time in g.span())]
    log_time_span = min(shown), max(shown)
    edges, bands = padded(log_time_span), []
    for group, (first, last) in zip(groups, ends, strict=True):
        # A band stays on the paper for longer than its line, and Wald's is cheap to the edges.
        times = first + (last - first) * np.linspace(-0.6, 1.6, 150)
        if method.name == "wald":
            across = np.linspace(edges[0], edges[1], 60)
            times = np.union1d(times, across[(across < times[0]) | (across > times[-1])])
        bands.append(_failed(group.cohort, times, alpha, method))
    warn_of_gaps(method, bands)

    drawn, lives = [], [life_facts(outcome, group.cohort.law) for group in groups]
    for (label, cohort, observed, tally), band, facts in zip(groups, bands, lives, strict=True):
        if method.name != "wald":
            band = _continued(band, cohort, span, edges, alpha, method)
        if tally:
            failed = tally.counts[tally.lifetimes.failed].sum()
            facts = [f"{units(failed)} of {units(tally.counts.sum())} failed", *facts]
        plateau = cohort.plateau and 1 - cohort.plateau
        drawn.append(Curve(label, band, observed, plateau, tally, ", ".join(facts)))

    shapes = ", ".join(shape_facts(outcome))
    notes = [shapes + " (all)" * (len(groups) > 1)] if shapes else []
    captions = captions._replace(notes=notes + posterior_note(outcome, [shapes, *lives]))
    papers = [group.cohort.law.paper(outcome.estimate.log_params) for group in groups]
    paper = ProbabilityPaper(papers[0][0], list(np.median([own for _, own in papers], axis=0)))
    origins = [group.cohort.origin for group in groups]
    return probability_figure(drawn, origins, paper, span, log_time_span, captions, ax)
