"""Read which units a forecast is for, and how its uncertainty is to be found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.families.derivatives import Array
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_choice, check_count, refuse_rows
from bslife.inputs.requests import Request, read_ages
from bslife.inputs.specifications.base import Specification
from bslife.reports.derived import AnyOutcome, basis_of
from bslife.reports.new_units import counts_of, read_numbers, refuse_undefined
from bslife.reports.outcome import Outcome

_MOST_BOOTSTRAP_WORK = 10_000  # units x the cost of a refit: a few seconds for 999 of them
_FEWEST_REPLICATES = 20


class Fleet(NamedTuple):
    """The units at risk, with one request for each of the fits that describe them.

    `ends` are the ages beyond which a failure is not counted.
    """

    requests: list[Request]
    ages: Array
    ends: Array
    counts: Array

    def reached(self, horizon: float) -> Array:
        """Return each row's age when the horizon has passed, or its end if that comes first."""
        add = np.logaddexp if self.requests[0].quantities[0].log_response else np.add
        return np.minimum(add(self.ages, horizon), self.ends)


def read_fleet(
    outcomes: Sequence[AnyOutcome],
    exog: Any,
    age: Any,
    freq_weights: Any,
    until: Any,
    keywords: dict[str, Any],
) -> Fleet:
    """Return the rows of `exog` at `age`, or the rows that survive in all of some fits."""
    specs = [outcome.spec for outcome in outcomes]
    spec = specs[0]
    spec.refuse("forecast")
    if (exog is None) != (age is None):
        raise ValueError(
            "exog and age describe the units at risk together: give both, with age=0 for new "
            "units, or neither for the fit's own survivors."
        )
    requests = [own.request(exog, "cdf", 1.0, **keywords) for own in specs]
    rows = requests[0].rows
    for outcome, request in zip(outcomes, requests, strict=True):
        refuse_undefined(request, basis_of(outcome).centre)
    counts = counts_of(spec, exog, freq_weights, rows)
    if exog is None:
        at_risk = ~np.any([own.reported.by_row.lifetimes.failed for own in specs], axis=0)
        if not at_risk.any():
            raise ValueError("Every fitted unit has failed. Pass the units at risk: exog and age.")
        ages = spec.reported.by_row.lifetimes.lower
        ages = ages if spec.log_response else np.exp(ages)
    else:
        at_risk = counts > 0
        ages = read_ages(age, "age", rows, spec.log_response) * np.ones(len(rows))
    ends = read_numbers(np.inf if until is None else until, "until", rows)
    for name, values in (("age", ages), ("until", ends)):
        absent = np.isnan(values) & at_risk
        refuse_rows(absent, rows.labels, f"{name} is missing", "Fill it in, or drop such rows.")
    if not spec.log_response and (ends < 0).any():
        raise ValueError("until is the age at which counting stops, so it cannot be negative.")
    kept = np.flatnonzero(at_risk)
    rows = replace(rows.keep(kept), frame=None)
    requests = [replace(own, law=own.law.take(kept), rows=rows) for own in requests]
    return Fleet(requests, ages[kept], ends[kept], counts[kept])


def choose_method(outcomes: Sequence[AnyOutcome], method: Any, nrep: int, options: Any) -> str:
    """Return how the parameters' uncertainty enters, and warn of units that fail together."""
    check_count("nrep", nrep, _FEWEST_REPLICATES)
    fits = [own for own in outcomes if isinstance(own, Outcome)]
    if method is not None:
        check_choice("method", method, ("bootstrap", "wald") if fits else ("posterior",))
    for outcome in fits:
        outcome.need_solution("A forecast")
        if outcome.trouble and not (outcome.spec.has_rows and outcome.fit.is_regular):
            warn(
                "Some of this fit's parameters have no finite estimate. The forecast's limits "
                "take them as known, and may be far too narrow. Use a model that converges.",
                ConvergenceWarning,
            )
    if method is None and fits:
        method = "bootstrap" if options or all(map(_bootstraps_quickly, fits)) else "wald"
    if options and method != "bootstrap":
        raise ValueError(f"{next(iter(options))}= is for a bootstrap, which is not used here.")
    if any(has_groups(own.spec) or own.record.get("n_groups") for own in outcomes):
        warn(
            "The forecast takes the units to fail independently, but this fit has groups or "
            "clusters. If the units at risk share any, the prediction interval is too narrow, and "
            "it does not use what each group's own failures say.",
            UserWarning,
        )
    return method or "posterior"


def _bootstraps_quickly(outcome: Outcome) -> bool:
    if outcome.trouble or not outcome.spec.has_rows:
        return False
    whole = not (outcome.fit.cases.by_row.counts % 1).any()
    return whole and outcome.spec.nobs * outcome.fit.cost <= _MOST_BOOTSTRAP_WORK


def has_groups(spec: Specification) -> bool:
    """Tell whether the model's rows depend on each other."""
    return spec.reported.groups is not None if spec.has_rows else "groups" in spec.layout.keywords
