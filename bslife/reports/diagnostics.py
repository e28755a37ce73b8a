"""The diagnostic report: what is wrong with a fit, how much it matters, and what to do."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from bslife.diagnostics import screening
from bslife.reports.checks import text
from bslife.reports.checks.cases import COLUMNS
from bslife.reports.checks.simulated import Simulator
from bslife.reports.checks.verdict import Verdict
from bslife.reports.deletion_table import changes_frame
from bslife.reports.envelope import Envelope
from bslife.reports.outcome import Outcome
from bslife.reports.tables import html_text, wrapped

#: The columns of a report's ``findings``.
FINDING_COLUMNS = ("check", "term", "pvalue", "effect", "alarm", "remedy")


class DiagnosticReport:
    """What is wrong with a fit, and which cases decide it, as ``diagnose`` returns it.

    Print it, or show it in a notebook.

    Attributes
    ----------
    alarm : bool
        Whether any check failed.
    alarms : list of str
        Which did, the likeliest cause first: of "convergence", "form", "shape", "plateau",
        "distribution", "groups", "ties", "cases" and "robust".
    findings : DataFrame
        A row for each check made, those behind `alarms` first: ``check``, the ``term`` or family
        that was tried, its own ``pvalue``, the ``effect``, ``alarm``, and the ``remedy`` as a call.
        The effect is the relative change in the fitted lives (for "groups", in the standard
        errors); it is NaN where nothing was found.
    alternatives : dict
        The likelihood fit of each alarm's remedy, ready for :func:`compare`. That of "ties" has
        other responses, and so is not among them.
    intervals : DataFrame or None
        If the failure times are rounded, each row's ``lower`` and ``upper`` end, and any ``entry``.
    cases : DataFrame
        The cases that stand out, the most influential first: ``reason``, ``residual`` (the
        quantile residual), ``outlier_pvalue`` (adjusted), ``generalized_cooks``, ``leverage``,
        ``robust_weight``, and ``still_odd``: whether the case stands out under the first of the
        `alternatives` too. Without one, it does.
    deletion : DataFrame
        The fit without all of them, with the columns of ``deletion_table``. A row's whole
        count is left out. It is empty if no case stands out.
    flipped : list of str
        The coefficients, other than the intercept, whose conclusions change in `deletion`.
    comparison : DataFrame or None
        The same columns for the robust fit (for a robust fit, for maximum likelihood), and
        ``gap``: its distance in this fit's standard errors (for LEIL2 and MOLE, of the slopes
        only). None if it did not converge.
    notes : list of str
        Remarks that end the report.
    """

    def __init__(
        self, outcome: Outcome, verdict: Verdict, simulator: Simulator, notes: list[str]
    ) -> None:
        spec, fit, checks = outcome.spec, outcome.fit, verdict.cases
        self._outcome, self._verdict, self._simulator = outcome, verdict, simulator
        self.alarms, self.alarm = list(verdict.leaders), bool(verdict.leaders)
        leaders, self.notes = list(verdict.leaders.values()), [note for note in notes if note]
        self.alternatives = {f.check: f.rival for f in leaders if f.rival is not None}
        ordered = leaders + [finding for finding in verdict.findings if finding not in leaders]
        rows = [[getattr(finding, column) for column in FINDING_COLUMNS] for finding in ordered]
        self.findings, self.intervals = (
            pd.DataFrame(rows, columns=FINDING_COLUMNS),
            verdict.intervals,
        )
        if checks is None:
            table = pd.DataFrame(index=spec.case_labels[:0], columns=COLUMNS)
            self.deletion = changes_frame(fit, fit, spec.parameters.names, 0.05).iloc[:0]
        else:
            table, self.deletion = checks.table, checks.deletion
        odd = np.ones(len(table), bool) if verdict.still_odd is None else verdict.still_odd
        self.cases = table.assign(still_odd=odd)
        self.flipped = checks.flipped if checks else []
        self.comparison = checks.comparison if checks else None
        how = "maximum likelihood" if outcome.is_ml else f"the {fit.estimator.name} estimator"
        self._title = f"{spec.name} fit of {spec.layout.endog_name} by {how}"

    @property
    def envelope(self) -> Envelope | None:
        """The quantile residuals' envelope, simulated when first read; None if it cannot be."""
        found = self._simulator.envelope
        return None if isinstance(found, str) else found

    @cached_property
    def shape_pvalue(self) -> float:
        """The likelihood-ratio test of a shape that changes with the fitted life.

        It is the larger p-value, with and without `cases`; NaN unless a converged likelihood fit
        has a constant shape and eight failures for each parameter.
        """
        pvalue, checks = screening.shape_trend_pvalue(self._outcome.fit), self._verdict.cases
        if np.isnan(pvalue) or checks is None or checks.rest is None or self.cases.empty:
            return pvalue
        return float(np.fmax(pvalue, screening.shape_trend_pvalue(checks.rest)))

    def _headline(self) -> str:
        return f"Diagnosis of the {self._title}"

    def _blocks(self) -> Sequence[text.Block | DiagnosticReport]:
        return text.blocks(self._verdict, self._outcome, self.notes)

    def as_text(self) -> str:
        """Return the report as plain text."""
        parts = [
            wrapped([block])[0] if isinstance(block, str) else block.as_text()
            for block in (self._headline(), *self._blocks())
        ]
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """Return the report as HTML."""
        parts = [
            f"<p>{html_text(block)}</p>" if isinstance(block, str) else block.as_html()
            for block in self._blocks()
        ]
        heading = f"<h4>{html_text(self._headline())}</h4>"
        return "\n".join(['<div class="bslife-report">', heading, *parts, "</div>"])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
