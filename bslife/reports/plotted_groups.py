"""Read which groups and new rows a figure shows, and at which times."""

import ast
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics.axes import MOST_GROUPS, TimeAxis
from bslife.inference.cohort import Cohort
from bslife.inference.nonparametric import ObservedSurvival, censoring_selects, observed_survival
from bslife.inputs.columns import Rows
from bslife.inputs.messages import refuse_rows
from bslife.inputs.variables import Groups, describe

if TYPE_CHECKING:
    from bslife.results.base import ResultsBase

_POINTS = 120


class PlottedGroup(NamedTuple):
    """Rows under the fit, with their nonparametric estimate unless they are new rows."""

    label: str
    cohort: Cohort
    observed: ObservedSurvival | None

    def span(self) -> tuple[float, float]:
        """Return the first and last log times that are worth showing."""
        if (seen := self.observed) is None:
            first, last = self.cohort.quantiles(np.array([0.005, 0.97]))
            return first, last
        return min([*seen.upper[:1], *seen.censored[:1], seen.end]), seen.end


def time_axis(results: "ResultsBase") -> TimeAxis:
    """Name the time axis after the response, unless that is only the lower end of intervals."""
    model, counts = results.model, results.model._layout.counts
    if counts["left"] or counts["interval"] or not model._layout.labelled:
        return TimeAxis("Log time" if model._log_response else "Time", model._log_response)
    name = model.endog_names
    # Surv(time, event) and Surv(entry, time, event) both have the time next to last.
    if model._layout.formulas and name.startswith("Surv("):
        call: Any = ast.parse(name, mode="eval").body
        name = ast.unparse(call.args[-2])
    return TimeAxis(name, model._log_response)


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


def fitted_cohort(results: "ResultsBase", rows: Any, origin: float) -> Cohort:
    """Return the cohort of some of the fitted rows."""
    part = results.model._reported.take(rows)
    return Cohort.of(part.regression, results._estimate, part.counts, part.lifetimes.entry, origin)


@np.errstate(all="ignore")
def observed_curve(results: "ResultsBase", rows: Any, given: float) -> ObservedSurvival:
    """Return the nonparametric curve of some of the fitted rows."""
    part = results.model._reported.take(rows)
    family = part.regression.family
    location, log_shapes = part.regression.locate(results._estimate.log_params)
    lives = (location + family.median(log_shapes)) / np.mean(family.spread(log_shapes))
    biased = censoring_selects(part.lifetimes, part.counts, lives)
    return replace(observed_survival(part.lifetimes, part.counts, given), biased=biased)


def fitted_groups(results: "ResultsBase", groups: Groups, given: float) -> list[PlottedGroup]:
    """Return the groups of fitted rows that were observed beyond the log age `given`."""
    refuse_too_many(groups.size, "groups", "Merge some, as with by=pd.qcut(x, 4).")
    plotted = []
    for code, label in enumerate(groups.labels):
        rows = groups.codes == code
        observed = observed_curve(results, rows, given)
        if observed.end > observed.origin:
            cohort = fitted_cohort(results, rows, observed.origin)
            plotted.append(PlottedGroup(label, cohort, observed))
    if not plotted:
        raise ValueError("No unit was observed beyond given=. Choose an earlier age.")
    return plotted


def new_rows(
    results: "ResultsBase", exog: Any, given: float, keywords: dict[str, Any]
) -> list[PlottedGroup]:
    """Return one group for each row of `exog`."""
    request = results.model._request(exog, "linear", **keywords)
    regression, rows, estimate = request.regression, request.rows, results._estimate
    refuse_too_many(len(rows), "rows of exog", "Pass a few, or group the fitted rows with by=.")
    with np.errstate(all="ignore"):
        location, log_shapes = regression.locate(estimate.log_params)
    refuse_rows(
        np.isnan(sum(log_shapes, location)),
        rows.labels,
        "exog has a missing value, or the link gives no positive life,",
        "Correct or drop such rows.",
    )
    formulas = results.model._layout.formulas
    return [
        PlottedGroup(
            label, Cohort.of(regression.take([row]), estimate, np.ones(1), None, given), None
        )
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
