"""The diagnostic report: what the checks found, in plain words."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bslife.diagnostics import screening
from bslife.diagnostics.screening import Screening
from bslife.estimation.fit import Fit
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.families.derivatives import Array
from bslife.reports.deletion_table import changes_frame, refit_with, wald_columns
from bslife.reports.envelope import Envelope
from bslife.reports.outcome import Outcome
from bslife.reports.tables import TextTable, html_text, number, wrapped

_MOST_SHOWN = 10
_MOST_SPELT_OUT = 5
_SLIGHT_MOVE = 0.1  # standard errors


def _series(items: Any) -> str:
    """Join the first few items as a sentence does."""
    texts = [str(item) for item in items[:_MOST_SPELT_OUT]]
    if len(items) > _MOST_SPELT_OUT:
        texts.append(f"{len(items) - _MOST_SPELT_OUT:,} more")
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} and {texts[-1]}"


def _pvalue(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.0005 else f"{value:.3f}"


def _p_equals(value: float) -> str:
    return "p<0.001" if value < 0.0005 else f"p={value:.3f}"


def _reasons(found: Screening, rows: Array) -> list[str]:
    def reason(row: int) -> str:
        side = "early" if found.deviates[row] < 0 else "late"
        words = {
            f"{'masked ' * bool(found.masked[row])}{side} outlier": found.outlier[row],
            "influential": found.influential[row],
            "indispensable": found.indispensable[row],
        }
        return ", ".join(word for word, applies in words.items() if applies)

    return [reason(row) for row in rows]


class DiagnosticReport:
    """Whether a fit can be trusted and which cases decide it, as ``diagnose`` returns it.

    Print it, or show it in a notebook.

    Attributes
    ----------
    alarm : bool
        Whether any check failed.
    alarms : list of str
        Which did: of "convergence", "cases", "robust", "distribution" and "shape".
    cases : DataFrame
        The cases that stand out, the most influential first: ``reason``, ``residual`` (the
        quantile residual), ``outlier_pvalue`` (adjusted), ``generalized_cooks``, ``leverage``
        and ``robust_weight``.
    deletion : DataFrame
        The fit without all of them, with the columns of ``deletion_table``. A row's whole
        count is left out. It is empty if no case stands out.
    flipped : list of str
        The coefficients, other than the intercept, whose conclusions change in `deletion`.
    comparison : DataFrame or None
        The same columns for the robust fit (for a robust fit, for maximum likelihood), and
        ``gap``: its distance in this fit's standard errors (for LEIL2 and MOLE, of the slopes
        only). None if it did not converge.
    envelope : Envelope or None
        The quantile residuals' envelope; None if it could not be simulated.
    shape_pvalue : float
        The likelihood-ratio test of a shape that changes with the fitted life: the larger
        p-value, with and without `cases`. NaN unless a converged likelihood fit has a constant
        shape and eight failures for each parameter.
    """

    def __init__(
        self,
        outcome: Outcome,
        other: Fit | None,
        found: Screening,
        envelope: Envelope | None,
        notes: list[str],
        alpha: float,
    ) -> None:
        spec, fit = outcome.spec, outcome.fit
        names, rows = spec.parameters.names, found.flagged
        self.envelope, self.shape_pvalue = envelope, screening.shape_trend_pvalue(fit)
        self._is_ml, self._alpha = outcome.is_ml, alpha
        self._name, self._dispersion = spec.name, spec.dispersion_name
        self._has_robust = "robust" not in spec.refusals
        self._counted = bool((fit.cases.counts[rows] > 1).any())
        self._original = pd.DataFrame(
            np.transpose(wald_columns(fit)), names, ["estimate", "se", "pvalue"]
        )
        self._intercept = [] if spec.intercept is None else [names[spec.intercept]]

        robust, weights = other if self._is_ml else fit, np.full(len(rows), np.nan)
        if robust is not None and isinstance(robust.estimator, RobustEstimator):
            weights = robust.estimator.residual_weights(fit.cases.take(rows), robust.theta)
        columns = {
            "reason": pd.array(_reasons(found, rows), dtype="str"),
            "residual": found.deviates[rows],
            "outlier_pvalue": found.pvalues[rows],
            "generalized_cooks": found.cooks[rows],
            "leverage": found.leverage[rows],
            "robust_weight": weights,
        }
        self.cases = pd.DataFrame(columns, spec.case_labels[rows])
        self.deletion = changes_frame(fit, fit, names, alpha).iloc[:0]
        if len(rows):
            counts = fit.cases.counts.copy()
            counts[rows] = 0.0
            rest = refit_with(fit, counts)
            self.deletion = changes_frame(fit, rest, names, alpha)
            if rest is not None and not np.isnan(self.shape_pvalue):
                # One outlier is enough to make the spread seem to vary.
                without = screening.shape_trend_pvalue(rest)
                self.shape_pvalue = float(np.fmax(self.shape_pvalue, without))
        self.flipped = self._flips(self.deletion)
        self.comparison = None
        if other is not None:
            self.comparison = changes_frame(fit, other, names, alpha)
            slopes = [name for name in spec.parameters.coefficients if name not in self._intercept]
            self.comparison["gap"] = screening.gaps(fit, other, np.isin(names, slopes))

        self._disagree = self.comparison is not None and bool(
            (self.comparison["gap"].abs() > screening.widest_gap(fit)).any()
        )
        checks = {
            "convergence": bool(outcome.trouble),
            "cases": len(rows) > 0,
            "robust": self._disagree,
            "distribution": envelope is not None and envelope.pvalue <= screening.ENVELOPE_LEVEL,
            "shape": self.shape_pvalue <= screening.SHAPE_LEVEL,
        }
        self.alarms = [name for name, failed in checks.items() if failed]
        self.alarm = bool(self.alarms)
        how = "maximum likelihood" if self._is_ml else f"the {fit.estimator.name} estimator"
        self._title = f"{spec.name} fit of {spec.layout.endog_name} by {how}"
        self._notes = [note for note in (outcome.trouble, *notes) if note]

    def _flips(self, table: pd.DataFrame) -> list[str]:
        return [name for name in table.index[table["flipped"]] if name not in self._intercept]

    def _verdict(self) -> str:
        count = len(self.cases)
        findings = {
            "convergence": "some parameters have no finite estimate",
            "cases": f"{count:,} {'case stands' if count == 1 else 'cases stand'} out"
            + (f" and {'decides' if count == 1 else 'decide'} a conclusion" * bool(self.flipped)),
            "robust": "the robust and likelihood fits disagree",
            "distribution": "the distribution does not fit",
            "shape": f"{self._dispersion} is not constant",
        }
        if self.alarm:
            return f"Take care: {'; '.join(findings[name] for name in self.alarms)}."
        if self.envelope is None or self.comparison is None:
            return "No sign of trouble, but not every check could be made."
        return "No sign of trouble."

    def _case_blocks(self) -> list[str | TextTable]:
        if self.cases.empty:
            return ["No case stands out."]
        shown = self.cases.iloc[:_MOST_SHOWN]
        rows = [
            [
                str(label),
                case.reason,
                f"{case.residual:.3g}" if abs(case.residual) >= 100 else f"{case.residual:.2f}",
                _pvalue(case.outlier_pvalue),
                "" if np.isnan(case.generalized_cooks) else f"{case.generalized_cooks:.3g}",
                "" if np.isnan(case.robust_weight) else f"{case.robust_weight:.2f}",
            ]
            for label, case in zip(shown.index, shown.itertuples(index=False), strict=True)
        ]
        table = TextTable(rows, ["case", "why", "residual", "outlier p", "Cook", "robust weight"])
        reasons = " ".join(shown["reason"])
        words = ["Check these cases against their source before you drop any."]
        if len(self.cases) > len(shown):
            words.insert(0, f"The other {len(self.cases) - len(shown):,} are in .cases.")
        if "masked" in reasons:
            words.append("A masked outlier shows only once the other outliers are set aside.")
        if "indispensable" in reasons:
            words.append("Without an indispensable case, some parameter has no estimate.")
        return [table, " ".join(words), *self._deletion_blocks()]

    def _deletion_blocks(self) -> list[str | TextTable]:
        table, before = self.deletion, self._original
        cases = f"case{'s' * (len(self.cases) > 1)} {_series(self.cases.index)}"
        without = f"Without {'all units of ' * self._counted}{cases}"
        lost = table["estimate"].isna() & before["estimate"].notna()
        if lost[before["se"] > 0].all():
            return [f"{without}, the model cannot be fitted."]
        level = f"at the {100 * self._alpha:g}% level"
        gone = [f"{name} has no estimate" for name in table.index[lost]]
        if flipped := [name for name in self.flipped if not lost[name]]:
            changes = "; ".join(gone + self._flip_phrases(flipped, table))
            return [f"{without}, {level}: {changes}.", self._beside(table, flipped, "without")]
        if gone:
            return [f"{without}, {_series(gone)}. No other conclusion changes {level}."]
        moves = (table["estimate"] - before["estimate"]) / before["se"].where(before["se"] > 0)
        name = moves.abs().idxmax()
        if abs(moves[name]) < _SLIGHT_MOVE:
            return [f"{without}, the estimates hardly move."]
        return [
            f"{without}, no conclusion changes {level}. The largest move is in {name}, from "
            f"{number(before['estimate'][name])} to {number(table['estimate'][name])}."
        ]

    def _flip_phrases(self, names: list[str], table: pd.DataFrame) -> list[str]:
        """Say how conclusions change, with one phrase for each kind of change."""
        was, now = (frame["pvalue"][names] < self._alpha for frame in (self._original, table))
        kinds = (
            (was & now, "changes sign", "change sign"),
            (was & ~now, "is no longer significant", "are no longer significant"),
            (~was & now, "becomes significant", "become significant"),
        )
        return [
            f"{_series(which.index[which])} {one if which.sum() == 1 else several}"
            for which, one, several in kinds
            if which.any()
        ]

    def _beside(self, table: pd.DataFrame, names: list[str], heading: str) -> TextTable:
        rows = [
            [name]
            + [
                cell
                for frame in (self._original, table)
                for cell in (number(frame["estimate"][name]), _pvalue(frame["pvalue"][name]))
            ]
            for name in names[:_MOST_SHOWN]
        ]
        return TextTable(rows, ["", "this fit", "p", heading, "p"])

    def _comparison_text(self) -> str:
        other = "robust fit" if self._is_ml else "maximum likelihood fit"
        table = self.comparison
        if table is None and not self._has_robust:
            return "Groups have no robust fit, so outliers that mask each other may be missed."
        if table is None:
            missed = "outliers that mask each other" if self._is_ml else "outliers"
            return f"The {other} did not converge, so {missed} may be missed."
        if table["gap"].isna().all():
            return ""
        name = table["gap"].abs().idxmax()
        gap = abs(table["gap"][name])
        if not self._disagree:
            gap = np.ceil(10 * gap) / 10
            return f"The {other} agrees with this one to within {gap:.1f} standard errors."
        text = (
            f"The {other} lies {gap:.1f} standard errors away in {name} "
            f"({number(table['estimate'][name])} against "
            f"{number(self._original['estimate'][name])} here)."
        )
        phrases = self._flip_phrases(self._flips(table), table)
        if phrases and phrases == self._flip_phrases(self.flipped, self.deletion):
            text += " It changes the same conclusions."
        elif phrases:
            text += f" In it, {'; '.join(phrases)}."
        advice = "Compare fit(estimator='robust')." if self._is_ml else "Prefer this fit."
        return f"{text} {advice}"

    def _distribution_text(self) -> str:
        words = []
        if (envelope := self.envelope) is not None:
            test = f"(envelope test, {_p_equals(envelope.pvalue)})"
            if "distribution" in self.alarms:
                words.append(
                    f"The residuals do not follow the {self._name} distribution {test}. "
                    + "The cases above may be the cause. " * (len(self.cases) > 0)
                    + "See plot_diagnostics(), and try bslife.compare_families()."
                )
            elif envelope.pvalue <= 0.05:
                words.append(f"There is weak evidence against the distribution {test}.")
            else:
                words.append(f"The residuals are consistent with the distribution {test}.")
        if "shape" in self.alarms:
            words.append(
                f"The parameter {self._dispersion} changes with the fitted life "
                f"({_p_equals(self.shape_pvalue)}): model it with dispersion=."
            )
        return " ".join(words)

    def _blocks(self) -> list[str | TextTable]:
        cases, rest = self._case_blocks(), [self._comparison_text(), self._distribution_text()]
        if not self.alarm:
            words = filter(None, [self._verdict(), *cases, *rest])
            return [" ".join(map(str, words)), *self._notes]
        return [block for block in (self._verdict(), *cases, *rest, *self._notes) if block != ""]

    def as_text(self) -> str:
        """Return the report as plain text."""
        parts = [
            wrapped([block])[0] if isinstance(block, str) else block.as_text()
            for block in (f"Diagnosis of the {self._title}", *self._blocks())
        ]
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """Return the report as HTML."""
        parts = [
            f"<p>{html_text(block)}</p>" if isinstance(block, str) else block.as_html()
            for block in self._blocks()
        ]
        heading = f"<h4>Diagnosis of the {html_text(self._title)}</h4>"
        return "\n".join(['<div class="bslife-report">', heading, *parts, "</div>"])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
