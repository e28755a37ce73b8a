"""The diagnosis of a posterior: its own findings, then those of the model's likelihood fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bslife.diagnostics import outliers
from bslife.diagnostics.rows import largest
from bslife.reports.diagnostics import FINDING_COLUMNS, DiagnosticReport
from bslife.reports.posterior import PosteriorOutcome
from bslife.reports.tables import TextTable

_OUTLIER_LEVEL = 0.01
_MOST_SHOWN, _LEADERS = 10, 3
_LEAST_DIVERGENCE = 1.5
_OWN_CHECKS = {
    "convergence": ("the chains cannot be trusted", "Ask for more draws, or tighten weak priors."),
    "prior": ("default priors have moved the posterior", "Pass priors= that say what you know."),
    "cases": ("some cases stand out", "Check these cases against their source."),
}


def _standing_out(outcome: PosteriorOutcome) -> pd.DataFrame:
    """Return the outliers and the influential cases, the most influential first."""
    spec, divergence, deviates = outcome.spec, outcome.deletions.divergence, outcome.deviates()
    tails = special.erfc(np.abs(deviates) / np.sqrt(2))
    pvalues = outliers.adjust(tails, spec.reported.weights, "bonferroni", _OUTLIER_LEVEL)
    # Half the number of parameters is a Cook's distance of 1; clean cases often pass less.
    outlying = pvalues < _OUTLIER_LEVEL
    influential = divergence > _LEAST_DIVERGENCE + spec.parameters.k_free / 2
    rows = largest(np.where(outlying | influential, divergence, -np.inf), len(divergence))
    reasons = [
        [f"{'early' if deviates[row] < 0 else 'late'} outlier"] * int(outlying[row])
        + ["influential"] * int(influential[row])
        for row in rows
    ]
    columns = {
        "reason": pd.array(list(map(", ".join, reasons)), dtype="str"),
        "residual": deviates[rows],
        "outlier_pvalue": pvalues[rows],
        "kl_divergence": divergence[rows],
    }
    return pd.DataFrame(columns, spec.case_labels[rows])


class BayesDiagnosticReport(DiagnosticReport):
    """Whether a posterior can be trusted, as ``BayesResults.diagnose`` returns it.

    Attributes that are not listed here are those of `likelihood`.

    Attributes
    ----------
    alarm : bool
        Whether any check failed.
    alarms : list of str
        "convergence" for the chains and "prior" for default priors that moved the posterior;
        then the alarms of `likelihood`, and "cases" if `cases` has any.
    cases : DataFrame
        The cases that stand out in the posterior, the most influential first: ``reason``, the
        leave-one-out ``residual``, ``outlier_pvalue`` (adjusted) and ``kl_divergence``.
    findings : DataFrame
        A row for each check, with those of the posterior first.
    alternatives : dict
        The rivals behind the alarms of `likelihood`; they are likelihood fits.
    likelihood : DiagnosticReport or None
        The diagnosis of the same model fitted by maximum likelihood, which checks the model
        without the priors. None if there is no such fit.
    """

    def __init__(self, outcome: PosteriorOutcome, likelihood: DiagnosticReport | str) -> None:
        spec = outcome.spec
        self.likelihood = None if isinstance(likelihood, str) else likelihood
        self.cases = _standing_out(outcome)
        failed = {
            "convergence": bool(outcome.trouble()),
            "prior": bool(outcome.prior_trouble()),
            "cases": len(self.cases) > 0,
        }
        # A likelihood without a finite maximum is no fault of a posterior.
        theirs = [name for name in getattr(likelihood, "alarms", []) if name != "convergence"]
        own = [name for name in failed if failed[name]]
        first = [name for name in own if name != "cases"]
        self.alarms = list(dict.fromkeys([*first, *theirs, *own]))
        self.alarm = bool(self.alarms)
        self.alternatives = dict(getattr(likelihood, "alternatives", {}))
        self.findings = self._findings(outcome, failed)

        said = [_OWN_CHECKS[name][0] for name in own]
        said += [f"the likelihood fit raises alarms ({', '.join(theirs)})"] * bool(theirs)
        verdict = f"Take care: {'; '.join(said)}."
        if not said:
            verdict = "The posterior's own checks raise no alarm."
        notes = outcome.trouble(), outcome.prior_trouble(), outcome.prior_note()
        self._heading = f"Diagnosis of the Bayesian {spec.name} fit of {spec.layout.endog_name}"
        self._own_blocks: list[str | TextTable] = [
            " ".join(filter(None, [verdict, *notes])),
            *self._own_cases(outcome),
            f"The model itself was not checked, because it has no likelihood fit. {likelihood}"
            if self.likelihood is None
            else "The checks of the model, below, use its likelihood fit and ignore the priors.",
        ]

    def _findings(self, outcome: PosteriorOutcome, failed: dict[str, bool]) -> pd.DataFrame:
        effects = {
            "convergence": outcome.convergence.rhat.max(),
            "prior": np.abs(outcome.record.get("avoidable_shift", np.nan)).max(),
            "cases": outcome.deletions.divergence.max(),
        }
        rows = [
            (name, "posterior", np.nan, effects[name], failed[name], remedy * failed[name])
            for name, (_, remedy) in _OWN_CHECKS.items()
        ]
        if self.likelihood is not None:
            theirs = self.likelihood.findings
            rows += theirs[theirs["check"] != "convergence"].itertuples(index=False, name=None)
        return pd.DataFrame(rows, columns=FINDING_COLUMNS)

    def _own_cases(self, outcome: PosteriorOutcome) -> list[str | TextTable]:
        divergence, labels = outcome.deletions.divergence, outcome.spec.case_labels
        leaders = ", ".join(
            f"{labels[row]} ({divergence[row]:.2g})" for row in largest(divergence, _LEADERS)
        )
        words = f"By Kullback-Leibler divergence the most influential cases are {leaders}."
        words = f"{words} {outcome.unstable_deletions()}".strip()
        if self.cases.empty:
            return [f"No case stands out in the posterior. {words}"]
        shown = self.cases.iloc[:_MOST_SHOWN]
        rows = [
            [str(label), reason, f"{residual:.3g}", f"{pvalue:.2g}", f"{size:.3g}"]
            for label, reason, residual, pvalue, size in shown.itertuples()
        ]
        if (more := len(self.cases) - len(shown)) > 0:
            words = f"The other {more:,} are in .cases. {words}"
        return [TextTable(rows, ["case", "why", "residual", "outlier p", "KL"]), words]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or (likelihood := vars(self).get("likelihood")) is None:
            raise AttributeError(f"This report has no {name}.")
        return getattr(likelihood, name)

    def _headline(self) -> str:
        return self._heading

    def _blocks(self) -> list[str | TextTable | DiagnosticReport]:
        return [*self._own_blocks, *filter(None, [self.likelihood])]
