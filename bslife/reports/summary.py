"""What the summary of a fit says."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs.layout import Layout
from bslife.inputs.messages import listed
from bslife.inputs.specifications.base import Specification
from bslife.reports.display import count_failures
from bslife.reports.lives import scale_notes
from bslife.reports.outcome import Outcome
from bslife.reports.tables import TextTable, fact_rows, number

_MOST_LISTED_CASES = 5
_FAILURES_PER_PARAMETER = 5
#: A case with a lower robust weight is named.
LOW_WEIGHT = 0.5
_SOURCES = {
    "profile": "the profile likelihood",
    "rstar": "the modified signed root r*",
    "bootstrap": "the studentised bootstrap",
}
_COUNT_NAMES = {
    "units": "No. Observations",
    "exact": "Failures",
    "right": "Right-censored",
    "left": "Left-censored",
    "interval": "Interval-censored",
    "late": "Delayed entry",
    "missing": "Dropped (missing)",
    "empty": "Dropped (no information)",
}


def count_facts(layout: Layout) -> list[tuple[str, str]]:
    """Return the numbers of units and of dropped rows, for a summary's header."""
    always = ("units", "exact", "right", "missing")
    counts = layout.counts
    return [
        (name, f"{counts[key]:.10g}")
        for key, name in _COUNT_NAMES.items()
        if counts[key] or key in always
    ]


def shown_names(spec: Specification, xname: Sequence[str] | None) -> list[str]:
    """Return the parameters' names, or those that are given in their place."""
    names = spec.parameters.names
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname needs {len(names)} names, one for each parameter.")
    return list(names if xname is None else xname)


def activation_energy_notes(
    spec: Specification, params: Array, limits: Array, alpha: float
) -> list[str]:
    """State the coefficient of each temperature law in a model of the log life, in eV."""
    if spec.layout.formulas is None or "time_ratios" in spec.refusals:
        return []
    names, notes = spec.parameters.coefficients, []
    for law, call, _ in spec.layout.formulas.location.laws:
        # patsy and Python space and quote a call's arguments differently.
        plain = [name.replace(" ", "").replace('"', "'") for name in names]
        if law == "inverse_power" or call.replace(" ", "") not in plain:
            continue
        own = plain.index(call.replace(" ", ""))
        interacts = any(names[own] in name.split(":") for name in names if ":" in name)
        proviso = ", where the covariates that it interacts with are zero" * interacts
        notes.append(
            f"Activation energy, {call}: {params[own]:.4f} eV ({100 * (1 - alpha):g}% limits "
            f"{limits[own, 0]:.4f} to {limits[own, 1]:.4f}){proviso}."
        )
    return notes


@dataclass(frozen=True, eq=False)
class FitSummary:
    """The parts of a summary.

    `table` has each parameter's estimate, error, z, p-value and limits, and `criteria` the
    log-likelihood, AIC and BIC if there are any. `method` found the limits, and `medians` are the
    median-unbiased estimates if it gives them. `lives` are sentences on the fitted lives.
    """

    outcome: Outcome
    table: Array
    criteria: tuple[float, ...]
    names: list[str]
    yname: str | None
    title: str | None
    alpha: float
    method: str = "wald"
    medians: Array | None = None
    lives: Sequence[str] = ()

    def facts(self) -> list[list[str]]:
        """Return the header's rows."""
        spec, record = self.outcome.spec, self.outcome.record
        clusters = f" ({record['n_groups']} groups)" if record["n_groups"] else ""
        estimator = "maximum likelihood"
        if not self.outcome.is_ml:
            estimator = f"{record['estimator']} (c = {record['c']:g})"
        left = [
            ("Dep. Variable", self.yname or spec.layout.endog_name),
            ("Model", spec.model_name),
            *spec.facts,
            ("Estimator", estimator),
            ("Covariance Type", record["cov_type"] + clusters),
            ("Converged", str(not self.outcome.trouble)),
            ("Iterations", str(record["iterations"])),
        ]
        criteria = zip(("Log-Likelihood", "AIC", "BIC"), self.criteria, strict=False)
        return fact_rows(left, count_facts(spec.layout) + [(k, f"{v:.3f}") for k, v in criteria])

    def frame(self) -> pd.DataFrame:
        """Return the parameters' table; a positive parameter has no test against zero."""
        table, tail = self.table.copy(), self.alpha / 2
        table[self.outcome.spec.parameters.is_positive, 2:4] = np.nan
        test = "t" if self.outcome.use_t else "z"
        columns = ["Coef.", "Std.Err.", test, f"P>|{test}|", f"[{tail:g}", f"{1 - tail:g}]"]
        return pd.DataFrame(table, self.names, columns)

    def tables(self, as_text: Callable[[float], str] = number) -> list[TextTable]:
        """Return the header and the parameters' table, as they are shown."""
        spec, frame, rows = self.outcome.spec, self.frame(), []
        for name, values, free in zip(
            frame.index, frame.to_numpy(), spec.parameters.is_free, strict=True
        ):
            estimate, se, z, pvalue, lower, upper = values
            test = ["", ""] if np.isnan(z) else [f"{z:.3f}", f"{pvalue:.3f}"]
            rest = [as_text(se), *test, as_text(lower), as_text(upper)]
            rows.append([str(name), as_text(estimate), *(rest if free else ["(fixed)", *[""] * 4])])
        return [
            TextTable(self.facts(), title=spec.title if self.title is None else self.title),
            TextTable(rows, ["", "coef", "std err", *frame.columns[2:]]),
        ]

    def notes(self) -> list[str]:
        """Return the sentences below the tables."""
        spec, trouble = self.outcome.spec, self.outcome.trouble or self.outcome.record.get("rival")
        notes, parameters = [f"Warning: {trouble}"] if trouble else [], spec.parameters
        if positive := parameters.named(parameters.is_positive & parameters.is_free):
            scale = "log-scale limits and " * (self.method in ("wald", "bootstrap"))
            notes.append(
                f"Positive parameters ({', '.join(positive)}) have {scale}no test against zero."
            )
        notes += self._limit_notes()
        if "cure" in spec.layout.side_names:
            notes.append(
                "The cure: coefficients are log odds of never failing. The others describe the "
                "units that can fail."
            )
        if not trouble and (vanished := parameters.named(self.outcome.estimate.diverging)):
            notes.append(
                f"The estimate of {', '.join(vanished)} is zero, where it has no standard error: "
                "the groups differ no more than chance allows. conf_int(method='profile') bounds "
                "it."
            )
        notes += [*spec.notes, *self.lives, *scale_notes(spec)]
        notes += activation_energy_notes(spec, self.table[:, 0], self.table[:, 4:], self.alpha)
        return notes if self.outcome.is_ml else notes + self._robust_notes()

    def _limit_notes(self) -> list[str]:
        outcome, notes = self.outcome, []
        if outcome.use_t:
            notes.append(
                f"Wald tests and limits refer to t with {outcome.df:g} degrees of freedom."
            )
        if self.method == "wald":
            return [*notes, *filter(None, [outcome.wald_caution()])]
        notes.append(f"The limits are from {_SOURCES[self.method]}; errors and tests are Wald's.")
        if self.medians is not None:
            free = np.flatnonzero(outcome.spec.parameters.is_free)
            values = ", ".join(f"{self.names[j]} {self.medians[j]:.5g}" for j in free)
            notes.append(f"Median-unbiased estimates, each for itself: {values}.")
        return notes

    def _robust_notes(self) -> list[str]:
        spec, censored = self.outcome.spec, self.outcome.spec.layout.counts["right"]
        notes = ["A robust fit maximizes no likelihood, so it has no AIC or likelihood-ratio test."]
        if self.outcome.record["estimator"] == "sinha" and censored:
            notes.append(
                "The sinha estimator is biased under censoring; prefer estimator='robust'."
            )
        if count_failures(spec) < _FAILURES_PER_PARAMETER * spec.parameters.k_free:
            notes.append(
                f"With fewer than {_FAILURES_PER_PARAMETER} failures for each parameter, a robust "
                "fit can reject sound cases, and its limits are too short. Compare it with "
                "estimator='ml'."
            )
        if self.outcome.record.get("set_aside"):
            notes.append(self._set_aside_note())
        return [*notes, self._low_weight_note()] if spec.has_rows else notes

    def _set_aside_note(self) -> str:
        spec, which = self.outcome.spec, ""
        if spec.has_rows:
            which = f" ({listed(spec.case_labels[self.outcome.row_record['x_weights'] < 1])})"
        return (
            f"Rows set aside, wholly or partly, for their outlying covariates: "
            f"{self.outcome.record['set_aside']}{which}. They would decide the fit, against the "
            "other rows. Check them and the model's form out there; to keep them, pass "
            "estimator_kwds={'x_weights': None}."
        )

    def _low_weight_note(self) -> str:
        fit = self.outcome.fit
        found = fit.estimator.case_weights(fit.cases, fit.theta)
        weights = pd.Series(found[:, 0], self.outcome.spec.case_labels)
        low = weights[weights < LOW_WEIGHT]
        if low.empty:
            return (
                f"Down-weighted cases: none below {LOW_WEIGHT}; the lowest is row "
                f"{weights.idxmin()} ({weights.min():.2f})."
            )
        cases = ", ".join(
            f"{label} ({weight:.2f})" for label, weight in low.nsmallest(_MOST_LISTED_CASES).items()
        )
        return (
            f"Most down-weighted cases, by row label (weight): {cases}. In all, {len(low)} below "
            f"{LOW_WEIGHT}."
        )
