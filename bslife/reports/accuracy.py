"""Score a fit's predictions on its own rows, or on held-out ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.graphics import effects
from bslife.inference import accuracy
from bslife.inference.forecast import posterior_means
from bslife.inference.totals import Total
from bslife.inference.uncertainty import Drawn
from bslife.inputs import syntax
from bslife.inputs.dataset import Sample
from bslife.inputs.frames import as_frame
from bslife.inputs.from_formula import read_formula
from bslife.inputs.messages import check_alpha, check_count
from bslife.inputs.requests import Request, read_at
from bslife.inputs.specifications.base import Specification
from bslife.reports import derived
from bslife.reports.derived import AnyOutcome
from bslife.reports.new_units import refuse_undefined

#: What describes the outcome of a held-out row.
OUTCOME_KEYWORDS = ("status", "upper", "entry", "freq_weights")
_DRAWS = 1_000


class Scored(NamedTuple):
    """Rows with both a prediction and an outcome."""

    outcome: AnyOutcome
    request: Request
    lifetimes: Lifetimes
    counts: Array
    groups: Array | None

    def survival(self, time: float) -> Array:
        """Return each row's predicted chance of outliving a time."""
        basis = derived.basis_of(self.outcome)
        quantity = replace(self.request.quantities[0], at=time)
        total = Total(quantity, self.request.law, self.counts)
        if isinstance(basis, Drawn):
            found = posterior_means(total, basis, _DRAWS)
        else:
            found = total.estimated(basis.estimate)
        request = replace(self.request, quantities=[quantity])
        derived.warn_of_reach(self.outcome, request, found[:, None])
        return found

    @np.errstate(divide="ignore")
    def log_times(self, times: Array, what: str) -> Array:
        """Return the times at which rows are judged, if the data can judge them there."""
        lifetimes, is_log = self.lifetimes, self.outcome.spec.log_response
        if lifetimes.entry is not None:
            raise ValueError(
                f"{what} follows every unit from age 0, but some of these entered later. Use "
                "concordance(), or pass the rows without delayed entry as data."
            )
        logs, last = times if is_log else np.log(times), lifetimes.lower[~lifetimes.failed]
        if len(last) and logs.max() > last.max() >= lifetimes.upper[lifetimes.failed].max():
            raise ValueError(
                f"No unit was followed to at={times.max():g}, so nothing shows what happens by "
                f"then. Use times up to {last.max() if is_log else np.exp(last.max()):g}."
            )
        return logs


def _held_out(spec: Specification, frame: pd.DataFrame, given: dict[str, Any]) -> Sample:
    """Read the outcomes of new rows as the fitted ones were read."""
    formulas, named = spec.layout.formulas, spec.layout.keywords
    assert formulas is not None
    response = str(syntax.parse(formulas.location.formula).response)
    if not named and spec.has_rows:  # a file of the first format has no names
        named = dict.fromkeys(spec.sample.per_row)
    keywords = {name: named[name] for name in OUTCOME_KEYWORDS if name in named} | given
    unknown = [name for name in keywords if keywords[name] is None and name not in given]
    if not unknown:
        arguments = formulas.namespace, None, "drop", spec.log_response
        sample = read_formula(f"{response} ~ 1", frame, None, keywords, *arguments).sample
        assert sample is not None
        all_exact = spec.layout.counts["exact"] == spec.nobs
        if keywords or all_exact or not sample.lifetimes.exact.all() or "Surv" in response:
            return sample
    name = [*unknown, "status"][0]
    raise ValueError(
        f"The fit does not know which column gave its {name}. Pass {name}= for the held-out rows."
    )


@np.errstate(all="ignore")
def scored(outcome: AnyOutcome, data: Any, keywords: dict[str, Any]) -> Scored:
    """Return the fitted rows, or the complete rows of `data`."""
    spec = outcome.spec
    spec.refuse("accuracy")
    given = {name: keywords[name] for name in OUTCOME_KEYWORDS if name in keywords}
    for_rows = {name: value for name, value in keywords.items() if name not in given}
    if data is None:
        if given:
            raise ValueError(f"{next(iter(given))}= describes held-out rows, so it needs data too.")
        if not spec.reported.by_row.lifetimes.failed.any():
            raise ValueError("No fitted unit has failed. Pass rows with failures as data.")
        cases, request = spec.reported, spec.request(None, "sf", 1.0, **for_rows)
        groups = outcome.row_record.get("groups")
        if cases.groups is not None:
            groups = cases.groups if groups is None else groups[cases.groups]
        return Scored(outcome, request, cases.by_row.lifetimes, cases.by_row.counts, groups)
    if spec.layout.formulas is None:
        raise ValueError(
            "A model built from arrays cannot find the response in a frame. Use a formula to "
            "score held-out rows."
        )
    frame = as_frame(data, "data")
    request, sample = spec.request(frame, "sf", 1.0, **for_rows), _held_out(spec, frame, given)
    positions = np.arange(len(frame)) if sample.rows.positions is None else sample.rows.positions
    complete = ~np.isnan(sum(request.law.linear(np.ones(request.law.size))) * np.ones(len(frame)))
    kept = complete[positions]
    if not sample.lifetimes.failed[kept].any():
        raise ValueError("No failure in data has all of its covariates. Fill them in.")
    law, rows = request.law.take(positions[kept]), request.rows.keep(positions[kept])
    counts = sample.per_row.get("freq_weights", np.ones(len(kept)))[kept]
    request = replace(request, law=law, rows=rows)
    refuse_undefined(request, derived.basis_of(outcome).centre)
    return Scored(outcome, request, sample.lifetimes.take(kept), counts, None)


@np.errstate(all="ignore")
def concordance(rows: Scored) -> accuracy.Concordance:
    """Rank the rows by median life; with a plateau, by survival to the median failure."""
    law, lifetimes, counts = rows.request.law, rows.lifetimes, rows.counts
    lives = law.at(derived.basis_of(rows.outcome).centre)
    if law.has_plateau:
        failures, weights = lifetimes.upper[lifetimes.failed], counts[lifetimes.failed]
        middle = np.quantile(failures, 0.5, weights=weights, method="inverted_cdf")
        scores = -lives.standardize(middle)
    else:
        scores = lives.median()
    return accuracy.concordance(lifetimes, counts, scores + 0 * counts, rows.groups)


def brier_score(rows: Scored, at: Any) -> float | pd.Series:
    """Return the score at each time."""
    lifetimes, counts = rows.lifetimes, rows.counts
    times = read_at(at, "sf", rows.outcome.spec.log_response)
    if lifetimes.bracketed.any():
        raise ValueError(
            "The Brier score weights exact failure times for right censoring, but some of these "
            "are known only to an interval. Use concordance() or plot_calibration()."
        )
    logs = rows.log_times(times, "The Brier score")
    own, at_times = (accuracy.still_followed(lifetimes, counts, t) for t in (lifetimes.lower, logs))
    scores = [
        accuracy.brier_score(lifetimes, counts, rows.survival(time), log, np.maximum(own, then))
        for time, log, then in zip(times, logs, at_times, strict=True)
    ]
    return pd.Series(scores, pd.Index(at, name="at"), name="brier") if np.ndim(at) else scores[0]


def plot_calibration(rows: Scored, at: Any, bins: int | None, alpha: float, ax: Any) -> Any:
    """Draw observed against predicted risk."""
    check_alpha(alpha)
    lifetimes, counts = rows.lifetimes, rows.counts
    if len(times := read_at(at, "sf", rows.outcome.spec.log_response)) > 1:
        raise ValueError("A calibration plot is for one time. Draw one for each, with ax=.")
    log_time = rows.log_times(times, "Calibration")[0]
    if bins is None:
        failures = counts @ (lifetimes.upper <= log_time)
        bins = int(np.clip(max(min(failures, counts.sum() - failures), 0) ** 0.45, 2, 10))
    check_count("bins", bins)
    risks = 1 - rows.survival(times[0])
    if np.isnan(risks).any():
        raise ValueError(f"The fit has no prediction at {times[0]:g}. Use an earlier time.")
    table = accuracy.calibration(lifetimes, counts, risks, log_time, bins, alpha)
    method = "Turnbull" if lifetimes.bracketed.any() else "Kaplan-Meier"
    return effects.calibration(table, f"{times[0]:g}", method, alpha, ax)
