"""The diagnostic report, and the figures that go with it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from bslife.diagnostics import envelope, outliers, perturbations, residuals, screening
from bslife.diagnostics.rows import largest
from bslife.estimation.sampling import CensoringPlan
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import MOST_NAMED, Panel, plot_panel, plot_panels
from bslife.hints import Censoring, PerRow, ResidualKind, Seed
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_alpha, check_choice, check_count
from bslife.reports.cases import case_panel
from bslife.reports.diagnostics import DiagnosticReport
from bslife.reports.envelope import Envelope, residual_name
from bslife.reports.influence import leading
from bslife.reports.residual_panel import residual_panel
from bslife.results.influence import InfluenceMethods
from bslife.results.residuals import ResidualMethods

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_SIMULATED_UNITS, _MOST_SIMULATED_UNITS = 500, 10_000
_FEWEST_REPORT_REPLICATES = 49
_LOW_WEIGHT = 0.5


class DiagnosticMethods(ResidualMethods, InfluenceMethods):
    """Which cases decide the fit."""

    def _quick_envelope(self, nrep: int, rng: Any, censoring: str, strata: Any) -> Envelope | str:
        """Return an envelope of at most a few thousand units, or the reason that there is none."""
        fit, codes, rng = self._fit, self.outcome.strata(strata), np.random.default_rng(rng)
        CensoringPlan(fit.cases.recorded, censoring, codes)  # a wrong plan is an error
        most = max(_MOST_SIMULATED_UNITS // fit.cost, _FEWEST_SIMULATED_UNITS)
        try:
            part, plan, rows = envelope.random_part(fit, codes, censoring, most, rng)
            envelope.refuse_too_many_replicates(part, nrep)
            simulation = envelope.simulate(part, plan, "quantile", True, nrep, rng)
        except ValueError as error:
            return str(error)
        return Envelope(self._spec, simulation, rows, "quantile", True)

    def diagnose(
        self,
        alpha: float = 0.05,
        nrep: int = 199,
        rng: Seed | None = None,
        *,
        censoring: Censoring = "random",
        strata: PerRow | None = None,
    ) -> DiagnosticReport:
        """Check whether the fit can be trusted, and find the cases that decide it.

        The report names outliers and influential cases, refits without them, compares the
        robust and the likelihood fit, and tests the distribution and a constant shape. On
        clean data, at most about one report in ten raises an alarm.

        Parameters
        ----------
        alpha : float
            The level at which a coefficient counts as significant.
        nrep : int
            The number of simulated samples. Above 10,000 units (1,000 for a robust fit, down to 500
            for costlier models) the distribution is checked on that many random ones; every case is
            still screened.
        rng, censoring, strata
            As in :meth:`bootstrap`.

        Returns
        -------
        DiagnosticReport
            Print it, or show it in a notebook. ``.cases`` holds the cases that stand out.
        """
        check_alpha(alpha)
        check_count("nrep", nrep, least=_FEWEST_REPORT_REPLICATES)
        self.outcome.need_estimates("diagnose()")
        fit, notes = self._fit, []
        simulated = self._quick_envelope(nrep, rng, censoring, strata)
        whole = None
        if isinstance(simulated, str):
            notes.append(f"The distribution was not checked. {simulated}")
        elif simulated.nobs < self.nobs:
            notes.append(f"The distribution was checked on {simulated.nobs:,} random units.")
        else:
            whole = simulated.simulation
        if self.cov_type == "cluster":
            notes.append("The checks treat rows as independent; only p-values allow for clusters.")
        other = None if "robust" in self._spec.refusals else self.outcome.counterpart()
        other = other if other and screening.is_usable(other, fit) else None
        found = screening.screen(fit, other, whole)
        checked = None if isinstance(simulated, str) else simulated
        return DiagnosticReport(self.outcome, other, found, checked, notes, alpha)

    def _residual_panel(self, values: Array, ylabel: str, against: str, centre: float) -> Panel:
        deviates = outliers.tail_deviates(self._fit, by_row=True)
        return residual_panel(self.outcome, values, deviates, ylabel, against, centre)

    def plot_residuals(
        self,
        kind: ResidualKind = "quantile",
        against: str = "fitted",
        ax: Axes | None = None,
        *,
        randomize: bool = False,
        rng: Seed | None = None,
    ) -> Figure:
        """Plot residuals, marking the censored rows and naming the far ones.

        Parameters
        ----------
        kind, randomize, rng
            As in :meth:`get_residuals`.
        against : str
            "fitted", "index", or a column of the design.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        values = np.asarray(self.get_residuals(kind, rng, randomize))
        ylabel = residual_name(kind, randomize and kind not in residuals.COUNTING_KINDS)
        return plot_panel(self._residual_panel(values, ylabel, against, kind == "cox_snell"), ax)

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
            largest(-weights, MOST_NAMED, -_LOW_WEIGHT),
            ylabel=f"{which.capitalize()} weight",
            title=f"Weights of the {fit.estimator.name} fit",
            levels=(_LOW_WEIGHT,),
        )
        return plot_panel(panel, ax)

    def plot_diagnostics(
        self,
        nrep: int = 199,
        rng: Seed | None = None,
        *,
        censoring: Censoring = "random",
        strata: PerRow | None = None,
    ) -> Figure:
        """Draw the Q-Q envelope, residuals against fitted values and leverage, and Cook's distance.

        Parameters
        ----------
        nrep, rng, censoring, strata
            As in :meth:`diagnose`. Where no envelope can be simulated, an index plot of the
            residuals takes its place.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_count("nrep", nrep, least=envelope.FEWEST_REPLICATES)
        influence = self.get_influence()
        simulated = self._quick_envelope(nrep, rng, censoring, strata)
        values, ylabel = np.asarray(self.resid_quantile), residual_name("quantile")
        if isinstance(simulated, str):
            warn(f"The envelope is left out. {simulated}", InvalidTestWarning)
            first = self._residual_panel(values, ylabel, "index", 0.0)
        else:
            first = simulated.panel()
        against_leverage = case_panel(
            self._spec,
            values if self._fit.cases.groups is None else outliers.tail_deviates(self._fit),
            leading(np.asarray(influence.generalized_cooks)),
            perturbations.leverage(self._fit),
            xlabel="Generalized leverage",
            ylabel=ylabel,
            title="Residuals against leverage",
            levels=(0.0,),
        )
        panels = [
            first,
            self._residual_panel(values, ylabel, "fitted", 0.0),
            influence.panel("generalized_cooks"),
            against_leverage,
        ]
        how = "" if self.estimator == "ml" else f" ({self.estimator})"
        return plot_panels(panels, f"{self._spec.name} fit of {self.model.endog_names}{how}")
