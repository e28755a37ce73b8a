"""Read which groups and new rows a figure shows, and at which times."""

import ast
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bslife.bayes.curves import PosteriorCohort, PosteriorEstimate
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.graphics.axes import MOST_GROUPS, TimeAxis
from bslife.inference.cohort import Cohort
from bslife.inference.nonparametric import ObservedSurvival, censoring_selects, observed_survival
from bslife.inference.tally import Tally
from bslife.inputs.alerts import warn_if
from bslife.inputs.columns import Rows
from bslife.inputs.messages import refuse_rows
from bslife.inputs.specifications.base import Specification
from bslife.inputs.variables import Groups, describe
from bslife.reports.outcome import Outcome

_POINTS = 120


class PlottedGroup(NamedTuple):
    """Rows under the fit, with their nonparametric estimate unless they are new rows."""

    label: str
    cohort: Cohort
    observed: ObservedSurvival | None
    tally: Tally | None = None

    def span(self) -> tuple[float, float]:
        """Return the first and last log times that are worth showing."""
        if (seen := self.observed) is None:
            first, last = self.cohort.quantiles(np.array([0.005, 0.97]))
            return first, last
        return min([*seen.upper[:1], *seen.censored[:1], seen.end]), seen.end


def time_axis(spec: Specification) -> TimeAxis:
    """Name the time axis after the response, unless that is only the lower end of intervals."""
    counts = spec.layout.counts
    if counts["left"] or counts["interval"] or not spec.layout.labelled:
        return TimeAxis("Log time" if spec.log_response else "Time", spec.log_response)
    name = spec.layout.endog_name
    # Surv(time, event) and Surv(entry, time, event) both have the time next to last.
    if spec.layout.formulas and name.startswith("Surv("):
        call: Any = ast.parse(name, mode="eval").body
        name = ast.unparse(call.args[-2])
    return TimeAxis(name, spec.log_response)


def response_name(spec: Specification) -> str:
    """Name the response in a title; the lower end of intervals would be a poor name."""
    counts = spec.layout.counts
    return "lifetimes" if counts["left"] or counts["interval"] else spec.layout.endog_name


def read_log_age(age: Any, keyword: str, log_response: bool) -> float:
    """Return an optional age on the response's scale as a log time; -inf for none."""
    if age is None:
        return -np.inf
    is_number = isinstance(age, int | float | np.number) and np.isfinite(age)
    if not is_number or (age < 0 and not log_response):
        raise ValueError(f"{keyword} must be one finite time that is not negative, not {age!r}.")
    with np.errstate(divide="ignore"):
        return float(age if log_response else np.log(age))


def refuse_too_many(count: int, what: str, remedy: str) -> None:
    """Refuse more curves than a reader could tell apart."""
    if not 0 < count <= MOST_GROUPS:
        raise ValueError(f"A figure shows 1 to {MOST_GROUPS} {what}, not {count:,}. {remedy}")


def _kind(outcome: Outcome) -> type[Cohort]:
    return PosteriorCohort if isinstance(outcome.estimate, PosteriorEstimate) else Cohort


def fitted_cohort(outcome: Outcome, rows: Any, origin: float) -> Cohort:
    """Return the cohort of some of the fitted rows."""
    part = outcome.spec.reported.by_row.take(rows)
    return _kind(outcome).of(part.law, outcome.estimate, part.counts, part.lifetimes.entry, origin)


@np.errstate(all="ignore")
def is_biased(outcome: Outcome, law: Law, tally: Tally) -> bool:
    """Tell whether the censoring of some lifetimes depends on their fitted lives under `law`."""
    lives = law.at(outcome.estimate.log_params)
    return censoring_selects(*tally, lives.median() / np.mean(lives.spread()))


def observed_curve(outcome: Outcome, rows: Any, given: float) -> ObservedSurvival:
    """Return the nonparametric curve of some of the fitted rows."""
    part = outcome.spec.reported.by_row.take(rows)
    tally = Tally(part.lifetimes, part.counts)
    return replace(observed_survival(*tally, given), biased=is_biased(outcome, part.law, tally))


def fitted_groups(outcome: Outcome, groups: Groups, given: float) -> list[PlottedGroup]:
    """Return the groups of fitted rows that were observed beyond the log age `given`."""
    refuse_too_many(groups.size, "groups", "Merge some, as with by=pd.qcut(x, 4).")
    warn_if(outcome.spec.simulation_caution)
    plotted = []
    for code, label in enumerate(groups.labels):
        rows = groups.codes == code
        observed = observed_curve(outcome, rows, given)
        if observed.end > observed.origin:
            cohort = fitted_cohort(outcome, rows, observed.origin)
            part = outcome.spec.reported.by_row.take(rows)
            plotted.append(
                PlottedGroup(label, cohort, observed, Tally(part.lifetimes, part.counts))
            )
    if not plotted:
        raise ValueError("No unit was observed beyond given=. Choose an earlier age.")
    return plotted


def new_rows(
    outcome: Outcome, exog: Any, given: float, keywords: dict[str, Any]
) -> list[PlottedGroup]:
    """Return one group for each row of `exog`."""
    request = outcome.spec.request(exog, "linear", **keywords)
    law, rows, estimate = request.law, request.rows, outcome.estimate
    refuse_too_many(len(rows), "rows of exog", "Pass a few, or group the fitted rows with by=.")
    with np.errstate(all="ignore"):
        undefined = law.at(estimate.log_params).undefined
    refuse_rows(
        undefined,
        rows.labels,
        "exog has a missing value, or the link gives no positive life,",
        "Correct or drop such rows.",
    )
    formulas, kind = outcome.spec.layout.formulas, _kind(outcome)
    return [
        PlottedGroup(label, kind.of(law.take([row]), estimate, np.ones(1), None, given), None)
        for row, label in enumerate(_row_labels(rows, formulas and list(formulas.covariates)))
    ]


def _row_labels(rows: Rows, used: Any) -> list[str]:
    """Name new rows by their index if that is text, and otherwise by what tells them apart."""
    index, frame = rows.pandas_index, rows.frame
    if index.dtype.kind not in "iu":
        return [str(label) for label in index]
    names = [] if frame is None else [name for name in frame if not used or name in used]
    if frame is None or not names:
        return [f"Row {label}" for label in index]
    names = [name for name in names if frame[name].nunique() > 1] or names
    return [
        ", ".join(f"{name} = {describe(frame[name].iloc[row])}" for name in names)
        for row in range(len(frame))
    ]


def time_grid(groups: Sequence[PlottedGroup], log_response: bool, until: float) -> Array:
    """Return log times that give smooth curves on a linear and on a logarithmic time axis."""
    firsts, lasts = zip(*(group.span() for group in groups), strict=True)
    origins = [group.cohort.origin for group in groups]
    last = until if np.isfinite(until) else max(lasts)
    if last <= max(origins):
        raise ValueError("until must lie after the age at which every curve starts.")
    first = min(*firsts, last)
    first = min(origins) if np.isfinite(min(origins)) else first - max((last - first) / 20, 0.05)
    logs = np.linspace(first, last, _POINTS)
    if log_response:
        return logs
    with np.errstate(divide="ignore"):
        even = last + np.log(np.linspace(np.exp(min(origins) - last), 1, _POINTS))
    return np.union1d(logs, even)
