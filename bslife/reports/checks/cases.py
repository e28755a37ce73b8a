"""The checks of the cases: which stand out, what they decide, and what a robust fit says."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.diagnostics import deletion, screening
from bslife.diagnostics.changes import change_of_lives
from bslife.diagnostics.screening import Screening
from bslife.estimation.fit import Fit
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.families.derivatives import Array
from bslife.reports.checks.rivals import Finding, Subject
from bslife.reports.checks.simulated import Simulator
from bslife.reports.deletion_table import changes_frame, refit_with, wald_columns
from bslife.reports.outcome import Outcome

#: The columns of the table of cases.
COLUMNS = ("reason", "residual", "outlier_pvalue", "generalized_cooks", "leverage", "robust_weight")
_GROSS_LEVEL = 1e-4  # an outlier to look up, however little it changes
_LARGE_MOVE = 2.0  # standard errors


class Lean(NamedTuple):
    """A case, and the coefficient that its deletion moves furthest, in standard errors."""

    label: Any
    name: str
    without: float
    errors: float


@np.errstate(all="ignore")
def _lean(outcome: Outcome, cooks: Array) -> Lean | None:
    """In a small sample chance alone gives cases so much influence, but the user should know."""
    fit, spec = outcome.fit, outcome.spec
    row = np.nan_to_num(cooks).argmax()
    if not cooks[row] > _LARGE_MOVE**2 or not (count := len(spec.parameters.coefficients)):
        return None
    rest = refit_with(fit, deletion.weights_without(fit.cases, np.array([row]))[0])
    if rest is None:
        return None
    (before, errors, _), after = wald_columns(fit), wald_columns(rest)[0]
    moves = np.nan_to_num(np.abs(after - before) / errors, posinf=0.0)[:count]
    if moves[j := moves.argmax()] < _LARGE_MOVE:
        return None
    return Lean(spec.case_labels[row], spec.parameters.names[j], after[j], moves[j])


def _reason(found: Screening, row: int) -> str:
    side = "early" if found.deviates[row] < 0 else "late"
    words = {
        f"{'masked ' * bool(found.masked[row])}{side} outlier": found.outlier[row],
        "influential": found.influential[row],
        "indispensable": found.indispensable[row],
    }
    return ", ".join(word for word, applies in words.items() if applies)


class CaseChecks:
    """The cases that stand out, the fit without them, and the fit by the other estimator.

    With `few` failures each of them decides the fit, so only outliers raise an alarm.

    Attributes
    ----------
    rows : ndarray of int
        Their positions, the most influential first.
    other : Fit or None
        The robust fit for a likelihood fit, or the reverse; None if there is none.
    table, deletion, comparison, flipped
        As in the report.
    lean : Lean or None
        If no case stands out, one that moves a coefficient far all the same.
    original : DataFrame
        The fit's own estimates, errors and p-values.
    """

    def __init__(self, outcome: Outcome, simulator: Simulator, alpha: float, few: bool) -> None:
        spec, fit = outcome.spec, outcome.fit
        self._fit, self._few, names = fit, few, spec.parameters.names
        self.is_ml, self.alpha, self.has_robust = (
            outcome.is_ml,
            alpha,
            "robust" not in spec.refusals,
        )
        other = None
        if self.has_robust:
            other = screening.quick_counterpart(fit, spec.robust_estimator)
        self.other = other = other if other and screening.is_usable(other, fit) else None
        self._found = found = screening.screen(fit, other, None if few else simulator.usual_cooks)
        self.rows = rows = found.flagged
        self.is_counted = bool((fit.cases.counts[rows] > 1).any())
        self.original = pd.DataFrame(
            np.transpose(wald_columns(fit, outcome.use_t)), names, ["estimate", "se", "pvalue"]
        )
        self._intercept = [] if spec.intercept is None else [names[spec.intercept]]

        robust, weights = other if self.is_ml else fit, np.full(len(rows), np.nan)
        if len(rows) and robust is not None and isinstance(robust.estimator, RobustEstimator):
            weights = robust.estimator.residual_weights(fit.cases.take(rows), robust.theta)
        reasons = pd.array([_reason(found, row) for row in rows], dtype="str")
        measures = (each[rows] for each in (found.deviates, found.pvalues, found.cooks))
        columns = (reasons, *measures, found.leverage[rows], weights)
        self.table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), spec.case_labels[rows])
        self._counts = fit.cases.counts.copy()
        self._counts[rows] = 0.0
        self.rest = refit_with(fit, self._counts) if len(rows) else fit
        self.deletion = changes_frame(fit, self.rest, names, alpha, outcome.use_t).iloc[
            : None if len(rows) else 0
        ]
        self.flipped = self.flips(self.deletion)
        self.lean = None if len(rows) or few else _lean(outcome, found.cooks)
        self.comparison, self.disagree = None, False
        if other is not None:
            self.comparison = changes_frame(fit, other, names, alpha, outcome.use_t)
            slopes = [name for name in spec.parameters.coefficients if name not in self._intercept]
            self.comparison["gap"] = gaps = screening.gaps(fit, other, np.isin(names, slopes))
            self.disagree = bool((np.abs(gaps) > screening.widest_gap(fit)).any()) and not few

    def flips(self, table: pd.DataFrame) -> list[str]:
        """Return the coefficients, other than the intercept, whose conclusions change."""
        return [
            name for name in table.index[table["flipped"].to_numpy()] if name not in self._intercept
        ]

    def without(self, fit: Fit) -> Fit | None:
        """Return a likelihood fit of the same rows without the cases, from its own estimate."""
        return self.rest if fit is self._fit else screening.without(fit, self._counts)

    def still_odd(self, better: Fit) -> Array:
        """Tell which of the cases stand out in another fit of the same rows."""
        own = self._fit if self.is_ml or self.other is None else self.other
        return screening.still_odd(own, better, self.rows, self._found.outlier[self.rows])

    def findings(self, subject: Subject) -> list[Finding]:
        """Return the findings on the cases, and on the other estimator."""
        fit, found, rows = self._fit, self._found, self.rows
        cases = Finding("cases", "", float(np.fmin.reduce(found.pvalues)))
        if len(rows):
            verbs = ("case stands", "decides") if len(rows) == 1 else ("cases stand", "decide")
            cases.complaint = f"{len(rows):,} {verbs[0]} out"
            cases.complaint += f" and {verbs[1]} a conclusion" * bool(self.flipped)
            cases.term = ", ".join(map(str, self.table.index[:10]))
            cases.significant = not self._few or bool(found.outlier.any())
            labels: Any = self.table.index[:10].tolist()
            is_plain = len(rows) <= 10 and all(type(label) in (int, str) for label in labels)
            cases.remedy = f"res.deletion_table([{labels if is_plain else 'report.cases.index'}])"
            if self.rest is not None and self.rest.solution.stationary:
                cases.effect, matters = change_of_lives(fit, self.rest)
                pulls = (found.influential | found.indispensable).any() or self.flipped
                cases.matters = bool(matters or pulls or cases.pvalue < _GROSS_LEVEL)
        if self.other is None:
            return [cases]
        robust = Finding("robust", self.other.estimator.name, significant=self.disagree)
        if self.disagree:
            robust.complaint = "the robust and likelihood fits disagree"
            robust.effect, robust.matters = change_of_lives(fit, self.other)
            robust.remedy = subject.call({}, fit="estimator='robust'") * self.is_ml
        return [cases, robust]
