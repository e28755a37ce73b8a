"""Draw lifetimes from a fit, and censor them as the data were censored."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bslife.estimation.cases import Cases
from bslife.estimation.inspections import inspect
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array

CENSORING = ("random", "type1", "type2")
_TIED = 1e-9


@dataclass(frozen=True, eq=False)
class CensoringPlan:
    """How the observed sample came to be censored.

    Attributes
    ----------
    observed : Lifetimes
        The sample, with one row per unit.
    kind : str
        "random": a censored row keeps its time, and a failure gets one from the reverse
        Kaplan-Meier estimate beyond its own time. "type1": the test stops at a time.
        "type2": it stops at the observed number of failures. Left- and interval-censored
        rows keep their inspections under the first two.
    strata : ndarray of int, optional
        Groups of rows that were censored separately.
    """

    observed: Lifetimes
    kind: str = "random"
    strata: Array | None = None

    def __post_init__(self) -> None:
        if self.kind not in CENSORING:
            raise ValueError(f"censoring must be one of {CENSORING}, not {self.kind!r}.")
        observed = self.observed
        if self.kind == "type2" and not (observed.bound is None and observed.entry is None):
            raise ValueError(
                "Type II censoring stops at a failure, so it needs exact failure times and no "
                "delayed entry. Use censoring='random'."
            )
        if self.kind != "random" and not all(map(_stops_once, map(observed.take, self._groups()))):
            raise ValueError(
                f"With censoring={self.kind!r} all survivors are censored at one time, after the "
                "last failure, but these data are not. Pass strata= if groups stopped at "
                "different times, or use censoring='random'."
            )

    def _groups(self) -> list[Any]:
        return _rows_of(self.strata)

    def median_stops(self, counts: Array) -> Array:
        """Return when each row's observation ends: for a failure, the median of when it might."""
        stops = np.empty(len(counts))
        for rows in self._groups():
            stops[rows] = _stops_after(self.observed.take(rows), counts[rows], np.log(2) - _TIED)
        return stops

    def simulate(
        self, cases: Cases, theta: Array, nrep: int, rng: np.random.Generator
    ) -> Lifetimes:
        """Return `nrep` samples of the cases at `theta`, censored by this plan."""
        observed = self.observed
        times = cases.draw(theta, (nrep,), rng)
        lower, upper = np.empty_like(times), np.empty_like(times)
        for rows in self._groups():
            group, drawn = observed.take(rows), times[:, rows]
            stops = self._stops(group, drawn, rng)
            if cases.law.has_plateau:  # a cured unit is watched only as long as any was
                stops = np.where(
                    stops < np.inf,
                    stops,
                    group.upper.max(where=group.failed, initial=group.lower.max()),
                )
            if group.bracketed.any():
                lower[:, rows], upper[:, rows] = inspect(group, drawn, stops, rng)
            else:
                lower[:, rows] = np.minimum(drawn, stops)
                upper[:, rows] = np.where(drawn <= stops, drawn, np.inf)
        exact = lower == upper
        if observed.entry is not None:
            lower = np.maximum(lower, observed.entry)
        bound = None if observed.bound is None else np.where(exact, np.inf, upper)
        return Lifetimes(lower, exact, bound, observed.entry)

    def _stops(self, group: Lifetimes, drawn: Array, rng: np.random.Generator) -> Array:
        """Return the times at which the observation of each drawn unit ends."""
        failures = int(group.failed.sum())
        if failures == group.nrows:
            return np.full(drawn.shape, np.inf)
        if self.kind == "random":
            return _stops_after(group, np.ones(group.nrows), rng.standard_exponential(drawn.shape))
        if self.kind == "type2" and failures:
            return np.partition(drawn, failures - 1, axis=1)[:, failures - 1, None]
        return np.full(drawn.shape, group.lower[~group.failed].max())


def _rows_of(strata: Array | None) -> list[Any]:
    if strata is None:
        return [slice(None)]
    order = np.argsort(strata, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)


def recognized(observed: Lifetimes, counts: Array, strata: Array | None = None) -> str:
    """Return "type1" or "type2" if each stratum looks like such a test, and otherwise "random".

    Inspected data stay "random": that gives a single test its one stop too, and strata would
    each show only a part of the schedule.
    """
    if observed.bracketed.any() or observed.failed.all():
        return "random"
    ends_at_failure = []
    for rows in _rows_of(strata):
        if not _stops_once(group := observed.take(rows)):
            return "random"
        if group.failed.any() and not group.failed.all():
            ends_at_failure.append(stops_at_failures(group, counts[rows]))
    return "type2" if ends_at_failure and all(ends_at_failure) else "type1"


def stops_at_failures(observed: Lifetimes, counts: Array) -> bool:
    """Tell whether each survivor, if there are any, was withdrawn at the time of one failure.

    Several failures at that time are a sign of rounding, and not of the test's design.
    """
    if observed.bracketed.any() or observed.entry is not None:
        return False
    order = np.argsort(observed.lower)
    times, failures = (
        observed.lower[order],
        np.cumsum(np.append(0, (counts * observed.exact)[order])),
    )
    stops = times[~observed.exact[order]]
    before, after = (failures[np.searchsorted(times, stops + edge)] for edge in (-_TIED, _TIED))
    return bool(np.isclose(after - before, 1).all())


def _stops_once(group: Lifetimes) -> bool:
    stops = group.lower[~group.failed]
    return not stops.size or bool(stops.min() >= group.lower.max() - _TIED)


def _stops_after(group: Lifetimes, counts: Array, hazard: Array | float) -> Array:
    """Return censoring times that lie `hazard` beyond each failure, by reverse Kaplan-Meier."""
    censored = ~group.failed
    watched_until = np.where(censored, group.lower, group.upper)
    times, places = np.unique(watched_until[censored], return_inverse=True)
    leaving = np.bincount(places, counts[censored], len(times))

    def beyond(values: Array, side: Literal["left", "right"]) -> Array:
        order = np.argsort(values)
        totals = np.append(np.cumsum(counts[order][::-1])[::-1], 0.0)
        return totals[np.searchsorted(values[order], times, side=side)]

    # A failure tied with a censoring time came first, and says nothing about that time.
    at_risk = leaving + beyond(watched_until, "right")
    if group.entry is not None:
        at_risk -= beyond(group.entry, "left")
    with np.errstate(divide="ignore"):
        shares = leaving / np.maximum(at_risk, np.maximum(leaving, _TIED))
        # A finite stand-in for a certain stop keeps later times usable after delayed entry.
        cumhazard = np.append(0.0, np.cumsum(np.minimum(-np.log1p(-shares), 50.0)))
    reached = cumhazard[np.searchsorted(times, watched_until, side="left")]
    chosen = np.searchsorted(cumhazard[1:], reached + hazard)
    return np.where(censored, group.lower, np.append(times, np.inf)[chosen])
