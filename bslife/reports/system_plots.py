"""Figures of a system of failure modes beside its data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bslife.estimation.alike import Alike
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.families.kernels import Logistic
from bslife.graphics import curves, probability
from bslife.graphics.axes import ProbabilityPaper
from bslife.graphics.counts import units
from bslife.graphics.curves import Captions, Curve
from bslife.graphics.style import read_colours
from bslife.inference.cohort import Band
from bslife.inference.incidence import aalen_johansen
from bslife.inference.nonparametric import observed_survival
from bslife.inference.quantities import Quantity
from bslife.inference.series import Incidence, SeriesLaw
from bslife.inference.tally import Tally
from bslife.inference.totals import Total
from bslife.inputs.messages import check_alpha
from bslife.reports.outcome import Outcome
from bslife.reports.plotted_groups import is_biased, read_log_age, refuse_too_many, time_axis
from bslife.reports.probability_plot import life_facts, paper_span, posterior_note, shape_facts
from bslife.reports.system import System

_POINTS = 50
_MOST_ROWS = 200


class SystemFigures:
    """The fitted rows of a system, or some of them, pooled.

    A fitted curve is the mean of the rows' own, counted from the earliest entry.
    """

    def __init__(
        self, system: System, subset: Any, alpha: float | None, label: Any, color: Any
    ) -> None:
        if alpha is not None:
            check_alpha(alpha)
        self._outcomes = [
            own if isinstance(own, Outcome) else own.at_centre for own in system.outcomes.values()
        ]
        specs = [outcome.spec for outcome in self._outcomes]
        refuse_too_many(len(specs) + 1, "curves", "Merge the rare modes.")
        rows, kept = specs[0].sample.rows, np.arange(len(specs[0].sample.rows))
        if subset is not None:
            used, chosen = (np.asarray(r.positions) for r in (rows.keep(kept), rows.subset(subset)))
            kept = kept[np.isin(used, chosen)]
        cases = [spec.reported.by_row.take(kept) for spec in specs]
        self._system, self._alpha, self._time = system, alpha, time_axis(specs[0])
        self._label, self._color = "" if label is None else str(label), color
        self._laws, self._counts = [own.law for own in cases], cases[0].counts
        self._lifetimes = [own.lifetimes for own in cases]
        self._names = list(map(str, system.outcomes))
        failed = np.any([own.exact for own in self._lifetimes], axis=0)
        if not failed.any():
            raise ValueError("No row of subset= has failed, so there is nothing to compare with.")
        self._tally = Tally(replace(cases[0].lifetimes, exact=failed), self._counts)
        biased = any(
            is_biased(outcome, law, self._tally)
            for outcome, law in zip(self._outcomes, self._laws, strict=True)
        )
        self._observed = replace(observed_survival(*self._tally), biased=biased)

    def _captions(self, family: str, groups: str, count: int) -> Captions:
        own = self._label, read_colours(self._color, count)
        return Captions(self._time, family, groups, self._alpha, *own, splitter="subset")

    def _law(self, *active: int) -> SeriesLaw:
        return SeriesLaw(self._laws, active or range(len(self._laws)))

    @np.errstate(all="ignore")
    def _band(self, quantity: Quantity, law: Law, log_times: Array, scale: str) -> Band:
        """Return the pooled values of a probability, and their limits."""
        basis, origin, times = self._system.basis, self._observed.origin, np.exp(log_times)
        given = np.exp(origin) if np.isfinite(origin) else None
        quantity = replace(quantity, at=np.median(times), given=given)
        total = Total(quantity, law, self._counts / self._counts.sum())
        values = total.rows(basis.centre)
        alike = Alike.of([values, *law.linear(basis.centre)], len(values))
        total = replace(total.take(alike.firsts), weights=alike.totals(total.weights))
        total = total.represented(values[alike.firsts], _MOST_ROWS)
        totals = [replace(total, quantity=replace(quantity, at=at)) for at in times]
        cost = self._system.cost("incidence" if scale == "logit" else "sf")
        answers = basis.answers(basis.forms(totals, cost), scale)
        limits = None if self._alpha is None else answers.limits(self._alpha)
        return Band(log_times, answers.values, limits)

    def _curve(self, which: str, log_times: Array, *active: int) -> Band:
        law = self._law(*active)
        return self._band(Quantity(which, law.kernel), law, log_times, which)

    @np.errstate(divide="ignore")
    def _times_to(self, until: float | None, count: int = _POINTS) -> Array:
        last = self._observed.end if until is None else read_log_age(until, "until", False)
        start, end = np.exp([self._observed.origin, last])
        if end <= start:
            raise ValueError("until must lie after the age at which the curves start.")
        return np.log(start + (end - start) * np.linspace(0, 1, count) ** 1.3)

    def survival(self, until: float | None, at_risk: bool, ax: Any) -> Any:
        """Draw the system's survival over the Kaplan-Meier curve of all failures."""
        captions, seen = self._captions("System", "", 1), self._observed
        curve = Curve("", self._curve("sf", self._times_to(until)), seen, tally=self._tally)
        return curves.survival_figure([curve], [seen.origin], captions, ax, at_risk)

    def incidence(self, until: float | None, at_risk: bool, ax: Any) -> Any:
        """Draw each mode's incidence over its Aalen-Johansen estimate."""
        captions = self._captions("System", "Mode", len(self._names))
        seen, times = replace(self._observed, method="Aalen-Johansen"), self._times_to(until, 36)
        drawn = [
            Curve(
                name,
                self._band(Incidence("cdf", Logistic(), mode=j), self._law(), times, "logit"),
                None,
            )
            for j, name in enumerate(self._names)
        ]
        shares = list(aalen_johansen(seen, self._lifetimes, self._counts))
        tally = self._tally if at_risk else None
        return curves.incidence_figure(drawn, shares, seen, tally, captions, ax)

    def _alone(self, mode: int, log_times: Array, estimates: list[str]) -> Curve:
        """Return a mode's curve, with its Kaplan-Meier curve if that starts with the system's."""
        tally, origin = Tally(self._lifetimes[mode], self._counts), self._observed.origin
        failures, seen = float(self._counts @ tally.lifetimes.exact), None
        if failures and (found := observed_survival(*tally, origin)).origin == origin:
            biased = is_biased(self._outcomes[mode], self._laws[mode], tally)
            # Its censored times would only repeat the other modes' failures.
            seen = replace(found, censored=np.empty(0), biased=biased)
        facts = ", ".join([f"{units(failures)} failed", *estimates])
        band = self._curve("cdf", log_times, mode)
        return Curve(self._names[mode], band, seen, tally=tally, estimates=facts)

    def probability(self, ax: Any) -> Any:
        """Draw each mode as if it acted alone, and the system, on the first mode's paper."""
        paper = ProbabilityPaper(*self._law().paper(self._system.basis.centre))
        captions = self._captions(paper.family.name, "Mode", len(self._names) + 1)
        seen, none = self._observed, np.empty(0)
        first, last = seen.upper[0], max(seen.end, seen.upper[0] + 0.1)
        times = np.maximum(first + (last - first) * np.linspace(-0.06, 1.06, _POINTS), seen.origin)
        estimates = [
            life_facts(outcome, law) + shape_facts(outcome)
            for outcome, law in zip(self._outcomes, self._laws, strict=True)
        ]
        drawn = [self._alone(mode, times, own) for mode, own in enumerate(estimates)]
        span = paper_span([seen, *(curve.observed for curve in drawn)])
        # The system's own failures would hide the marks of whichever mode prevails.
        survivors = replace(seen, lower=none, upper=none, survival=none, biased=False)
        drawn.append(Curve("All modes", self._curve("cdf", times), survivors, is_total=True))
        captions = captions._replace(notes=posterior_note(self._outcomes[0], estimates), mixed=True)
        return probability.probability_figure(
            drawn, [seen.origin], paper, span, (first, last), captions, ax
        )
