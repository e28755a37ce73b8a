"""Figures of a system of failure modes beside its data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.families.kernels import Logistic
from bslife.graphics import curves, effects, probability
from bslife.graphics.axes import ProbabilityPaper
from bslife.graphics.curves import Captions, Curve
from bslife.inference.cohort import Band
from bslife.inference.incidence import aalen_johansen
from bslife.inference.nonparametric import ObservedSurvival, observed_survival
from bslife.inference.quantities import Quantity
from bslife.inference.series import Incidence, SeriesLaw
from bslife.inference.tally import Tally
from bslife.inference.totals import Total
from bslife.inputs.messages import check_alpha
from bslife.reports.plotted_groups import read_log_age, refuse_too_many, time_axis
from bslife.reports.system import System

_POINTS = 50
_MOST_ROWS = 200


class SystemFigures:
    """The fitted rows of a system, or some of them, pooled.

    A fitted curve is the mean of the rows' own, counted from the earliest entry.
    """

    def __init__(self, system: System, subset: Any, alpha: float | None) -> None:
        if alpha is not None:
            check_alpha(alpha)
        specs = [outcome.spec for outcome in system.outcomes.values()]
        refuse_too_many(len(specs) + 1, "curves", "Merge the rare modes.")
        rows, kept = specs[0].sample.rows, np.arange(len(specs[0].sample.rows))
        if subset is not None:
            used, chosen = (np.asarray(r.positions) for r in (rows.keep(kept), rows.subset(subset)))
            kept = kept[np.isin(used, chosen)]
        cases = [spec.reported.by_row.take(kept) for spec in specs]
        self._system, self._alpha, self._time = system, alpha, time_axis(specs[0])
        self._laws, self._counts = [own.law for own in cases], cases[0].counts
        self._lifetimes = [own.lifetimes for own in cases]
        self._names = list(map(str, system.outcomes))
        failed = np.any([own.exact for own in self._lifetimes], axis=0)
        if not failed.any():
            raise ValueError("No row of subset= has failed, so there is nothing to compare with.")
        self._observed = observed_survival(replace(cases[0].lifetimes, exact=failed), self._counts)

    def _law(self, *active: int) -> SeriesLaw:
        return SeriesLaw(self._laws, active or range(len(self._laws)))

    @np.errstate(all="ignore")
    def _table(self, quantity: Quantity, law: Law, log_times: Array, scale: str) -> Array:
        """Return the pooled values of a probability, and their limits."""
        basis, origin, times = self._system.basis, self._observed.origin, np.exp(log_times)
        given = np.exp(origin) if np.isfinite(origin) else None
        quantity = replace(quantity, at=np.median(times), given=given)
        total = Total(quantity, law, self._counts / self._counts.sum())
        values = total.rows(basis.centre)
        total = total.represented(values, _MOST_ROWS if np.ptp(values) > 0 else 1)
        totals = [replace(total, quantity=replace(quantity, at=at)) for at in times]
        cost = self._system.cost("incidence" if scale == "logit" else "sf")
        answers = basis.answers(basis.forms(totals, cost), scale)
        return np.column_stack([answers.values, answers.limits(self._alpha or 0.05)])

    def _band(self, which: str, law: Law, log_times: Array) -> Band:
        table = self._table(Quantity(which, law.kernel), law, log_times, which)
        return Band(log_times, table[:, 0], None if self._alpha is None else table[:, 1:])

    @np.errstate(divide="ignore")
    def _times_to(self, until: float | None, count: int = _POINTS) -> Array:
        last = self._observed.end if until is None else read_log_age(until, "until", False)
        start, end = np.exp([self._observed.origin, last])
        if end <= start:
            raise ValueError("until must lie after the age at which the curves start.")
        return np.log(start + (end - start) * np.linspace(0, 1, count) ** 1.3)

    def survival(self, until: float | None, ax: Any) -> Any:
        """Draw the system's survival over the Kaplan-Meier curve of all failures."""
        curve = Curve("", self._band("sf", self._law(), self._times_to(until)), self._observed)
        captions = Captions(self._time, "System", "", self._alpha)
        return curves.survival_figure([curve], [self._observed.origin], captions, ax)

    def incidence(self, until: float | None, ax: Any) -> Any:
        """Draw each mode's incidence over its Aalen-Johansen estimate."""
        seen, times = self._observed, self._times_to(until, 36)
        fitted = {
            name: self._table(Incidence("cdf", Logistic(), mode=j), self._law(), times, "logit")
            for j, name in enumerate(self._names)
        }
        corners = np.exp([seen.origin, *seen.upper, seen.end])
        steps = [
            (corners, np.array([0.0, *own, own[-1]]))
            for own in aalen_johansen(seen, self._lifetimes, self._counts)
        ]
        height = curves.given_entry("Share failed from the mode", [seen.origin], self._time)
        captions, observed = (self._time.name, height, "Mode"), ("Aalen-Johansen", steps)
        return effects.bands(np.exp(times), fitted, captions, None, self._alpha, ax, observed)

    def _alone(self, mode: int) -> ObservedSurvival | None:
        """Return a mode's own Kaplan-Meier curve, if it starts where the system's does."""
        lifetimes, origin = self._lifetimes[mode], self._observed.origin
        if not lifetimes.exact.any():
            return None
        found = observed_survival(lifetimes, self._counts, origin)
        # Its rug of censored times would only repeat the other modes' failures.
        return replace(found, censored=np.empty(0)) if found.origin == origin else None

    def probability(self, ax: Any) -> Any:
        """Draw each mode as if it acted alone, and the system, on the first mode's paper."""
        seen = self._observed
        first, last = seen.upper[0], max(seen.end, seen.upper[0] + 0.1)
        times = np.maximum(first + (last - first) * np.linspace(-0.06, 1.06, _POINTS), seen.origin)
        drawn = [
            Curve(
                name,
                self._band("cdf", self._law(j), times),
                self._alone(j),
                tally=Tally(own, self._counts),
            )
            for j, (name, own) in enumerate(zip(self._names, self._lifetimes, strict=True))
        ]
        # The system's own marks would hide those of whichever mode prevails.
        drawn.append(Curve("All modes", self._band("cdf", self._law(), times), None))
        marked = [seen, *(curve.observed for curve in drawn if curve.observed)]
        shares = np.concatenate([own.plotting_positions()[1] for own in marked])
        span = min(shares.min() / 2, 0.05), min((1 + shares.max()) / 2, 4 * shares.max())
        paper = ProbabilityPaper(*self._law().paper(self._system.basis.centre))
        captions = Captions(self._time, paper.family.name, "Mode", self._alpha, mixed=True)
        shown = [seen.origin], paper, span, (first, last)
        return probability.probability_figure(drawn, *shown, captions, ax)
