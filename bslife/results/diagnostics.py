"""The diagnostic report, and the figures that go with it."""

from __future__ import annotations

from dataclasses import replace
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from bslife.diagnostics import envelope, outliers, screening
from bslife.diagnostics.rows import largest
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import MOST_NAMED, Panel, plot_panel, plot_panels
from bslife.hints import Censoring, PerRow, Seed
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_alpha, check_choice, check_count
from bslife.reports.cases import case_panel
from bslife.reports.checks import evidence
from bslife.reports.checks.simulated import Simulator
from bslife.reports.checks.text import headline
from bslife.reports.checks.verdict import diagnose
from bslife.reports.diagnostics import DiagnosticReport
from bslife.reports.envelope import residual_name
from bslife.reports.influence import Influence
from bslife.reports.outcome import Outcome
from bslife.reports.plotted_groups import response_name
from bslife.reports.residual_panel import usual_abscissa
from bslife.reports.summary import LOW_WEIGHT
from bslife.results.influence import InfluenceMethods
from bslife.results.residual_plots import ResidualPlots
from bslife.results.residuals import ResidualMethods

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_REPORT_REPLICATES = 49
_SLIGHT = 0.02  # of the largest leverage: too little to see below zero
_FOLLOWS = 0.6  # a rank correlation with the residuals


class DiagnosticMethods(ResidualMethods, InfluenceMethods, ResidualPlots):
    """Which cases decide the fit."""

    def diagnose(
        self,
        alpha: float = 0.05,
        nrep: int = 199,
        rng: Seed | None = None,
        *,
        censoring: Censoring | None = None,
        strata: PerRow | None = None,
        groups: PerRow | None = None,
    ) -> DiagnosticReport:
        """Find what is wrong with the fit, how much it matters, and what to fit instead.

        The report tries the models that are one step larger: curves and interactions, a shape
        that changes with a covariate, a plateau and other families. It compares observed with
        expected failures, recognises rounded times, names the cases that stand out, and compares
        the robust and the likelihood fit. On clean data, at most about one report in ten raises
        an alarm.

        Parameters
        ----------
        alpha : float
            The level at which a coefficient counts as significant.
        nrep : int
            The number of simulated samples, behind the limit for influential cases and behind
            ``.envelope``. Above 10,000 units (1,000 for a robust fit, down to 500 for costlier
            models) that envelope is of so many random ones. Every check uses every row.
        rng : int or numpy.random.Generator, optional
            The source of those samples. By default they are the same on every run.
        censoring, strata
            As in :meth:`bootstrap`.
        groups : str or array_like, optional
            Labels of batches, lots or centres, to check whether their units are alike.

        Returns
        -------
        DiagnosticReport
            Print it, or show it in a notebook. ``.alarms`` has the likeliest cause first.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("colon")
        >>> report = bsf.weibull("days ~ rx", data, status="event").fit().diagnose()
        >>> report.alarms[0]
        'plateau'
        """
        check_alpha(alpha)
        check_count("nrep", nrep, least=_FEWEST_REPORT_REPLICATES)
        self.outcome.need_solution("diagnose()")
        simulator, notes = Simulator(self.outcome, nrep, rng, censoring, strata), []
        verdict = diagnose(self.model, self.outcome, simulator, groups, alpha)
        if self.cov_type == "cluster":
            notes.append(
                "The checks of the distribution, a plateau and the cases treat rows as "
                "independent; the others allow for the clusters."
            )
        if self._spec.simulation_caution:
            notes.append("Simulated samples hold each unit's last stress from the time it left.")
        notes.append(self.outcome.wald_caution())
        return DiagnosticReport(self.outcome, verdict, simulator, notes)

    def _row_deviates(self) -> tuple[Outcome, Array]:
        return self.outcome, outliers.tail_deviates(self._fit, by_row=True)

    def _outlier_panel(self) -> Panel:
        # The p-values, since the statistic of a skewed family can be huge for an ordinary case.
        pvalues = np.maximum(self.outlier_test()["pvalue"].to_numpy(), 1e-300)
        return case_panel(
            self._spec,
            -np.log10(pvalues),
            np.arange(0),
            ylabel="-log10 p",
            title="Outlier test, with Bonferroni's 5% limit",
            levels=(np.log10(self.nobs / 0.05),),
            stems=True,
        )

    def _leverage_panel(self, influence: Influence) -> Panel:
        by_row = self._fit.cases.groups is None
        values = np.asarray(self.resid_quantile) if by_row else outliers.tail_deviates(self._fit)
        x, xlabel = np.asarray(influence.leverage), "Generalized leverage"
        ranks = pd.DataFrame({"x": x, "y": values}).corr("spearman").to_numpy()
        if by_row and ((x < -_SLIGHT * x.max()).any() or abs(ranks[0, 1]) > _FOLLOWS):
            x, xlabel = np.asarray(influence.hat_matrix_diag), "Hat value"
        return case_panel(
            self._spec,
            values,
            np.arange(0),
            x,
            xlabel=xlabel,
            ylabel=residual_name("quantile"),
            title="Residuals against leverage",
            levels=(0.0,),
            bounds=by_row,
        )

    def plot_weights(self, which: str = "residual", ax: Axes | None = None) -> Figure:
        """Plot the robust weights, and name the cases that have lost more than half of theirs.

        A likelihood fit weighs all cases alike, so it shows those of ``fit(estimator="robust")``.

        Parameters
        ----------
        which : {"residual", "covariate"}
            A column of `robust_weights`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_choice("which", which, ("residual", "covariate"))
        fit = self._fit
        if fit.estimator.is_likelihood:
            fit = self.outcome.counterpart()
            if not screening.is_usable(fit, self._fit):
                raise ValueError(
                    "The robust fit of this model does not converge, so it has no weights. Try "
                    "fit(estimator='huber').plot_weights()."
                )
        weights = fit.estimator.case_weights(fit.cases, fit.theta)[:, int(which == "covariate")]
        panel = case_panel(
            self._spec,
            weights,
            largest(-weights, MOST_NAMED, -LOW_WEIGHT),
            ylabel=f"{which.capitalize()} weight",
            title=f"Weights of the {fit.estimator.name} fit",
            levels=(LOW_WEIGHT,),
        )
        return plot_panel(panel, ax)

    def plot_diagnostics(
        self,
        nrep: int = 199,
        rng: Seed | None = None,
        *,
        censoring: Censoring | None = None,
        strata: PerRow | None = None,
        groups: PerRow | None = None,
    ) -> Figure:
        """Draw the evidence behind :meth:`diagnose`, under its verdict.

        The top row shows observed and expected failures, and the evidence for the first alarm on
        the model. Below are the Q-Q envelope, residuals against fitted values and leverage, and
        Cook's distance, in which the report's cases are named. Hat values stand in for
        generalized leverages that are negative or mostly follow the residuals. Without covariates,
        index plots of the residuals and the outlier test replace those two panels.

        Parameters
        ----------
        nrep, rng, censoring, strata, groups
            As in :meth:`diagnose`. Where no envelope can be simulated, an index plot of the
            residuals takes its place.

        Returns
        -------
        matplotlib.figure.Figure
            Its first four axes are the panels of the cases.
        """
        check_count("nrep", nrep, least=envelope.FEWEST_REPLICATES)
        influence, outcome = self.get_influence(), self.outcome
        simulator = Simulator(outcome, nrep, rng, censoring, strata)
        verdict = diagnose(self.model, outcome, simulator, groups, 0.05)
        simulated = simulator.envelope
        odd = (verdict.cases.rows if verdict.cases else np.zeros(0, int))[:MOST_NAMED]
        values = self.resid_quantile
        if isinstance(simulated, str):
            warn(f"The envelope is left out. {simulated}", InvalidTestWarning)
            first = self._residual_panel(values, "index")
        else:
            first = simulated.panel()
        against = usual_abscissa(self._spec)
        second = self._residual_panel(values, against)
        cooks = influence.panel("generalized_cooks")
        if verdict.cases and len(odd):
            distances, rows = cooks.y.copy(), verdict.cases.rows
            refitted = verdict.cases.table["generalized_cooks"].to_numpy()
            distances[rows] = np.where(np.isnan(refitted), distances[rows], refitted)
            cooks = replace(cooks, y=distances, title="Case deletion, named cases as in the report")
        last = self._outlier_panel() if against == "index" else self._leverage_panel(influence)
        # Only the report's cases are named. The first panel is sorted, and groups have many rows.
        names, by_group = list(self._spec.case_labels[odd]), self._fit.cases.groups is not None
        kept = [j for j, name in enumerate(first.names) if name in names and not by_group]
        panels = [
            replace(first, named=first.named[kept], names=[first.names[j] for j in kept]),
            replace(second, named=odd[:0], names=[])
            if by_group
            else replace(second, named=odd, names=names),
            *(replace(panel, named=odd, names=names) for panel in (cooks, last)),
        ]
        how = "" if self.estimator == "ml" else f" ({self.estimator})"
        title = f"{self._spec.name} fit of {response_name(self._spec)}{how}\n"
        title += fill(headline(verdict), 110)
        shown = (
            evidence.failures_evidence(outcome, verdict),
            evidence.leading_evidence(outcome, verdict),
        )
        return plot_panels(panels, shown, title)
