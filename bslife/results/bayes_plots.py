"""The figures of a posterior."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bslife.families.derivatives import Array
from bslife.graphics import posterior as figures
from bslife.graphics.diagnostics import plot_panel, plot_panels
from bslife.hints import Censoring, Names, NewRows, PerRow, Seed
from bslife.inputs.messages import refuse_unknown, suggestion
from bslife.inputs.requests import ROW_KEYWORDS
from bslife.reports.cases import case_panel, read_case_sets
from bslife.reports.outcome import Outcome
from bslife.reports.plotted_groups import response_name
from bslife.reports.posterior_influence import BayesInfluence
from bslife.reports.residual_panel import usual_abscissa
from bslife.results.bayes_checks import BayesChecks
from bslife.results.plots import PlotMethods
from bslife.results.residual_plots import ResidualPlots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bslife.graphics.diagnostics import Panel

_MOST_TRACES = 40
_LOWEST_NAMED = 3


class BayesPlots(BayesChecks, ResidualPlots):
    """The figures of a likelihood fit with credible bands, and those of the chains."""

    def _plotter(self, keywords: dict[str, Any]) -> PlotMethods:
        known = ("exog", "by", "alpha", "given", "label", "color", "ax", *ROW_KEYWORDS)
        refuse_unknown(keywords, known, "A Bayesian figure")
        return PlotMethods(self.model, self.outcome.at_centre)

    def plot_survival(
        self,
        exog: NewRows | None = None,
        *,
        by: PerRow | list[str] | None = None,
        alpha: float | None = 0.05,
        given: float | None = None,
        until: float | None = None,
        label: str | None = None,
        color: Any = None,
        at_risk: bool = False,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw predictive survival, with credible bands, over each group's Kaplan-Meier curve.

        Parameters
        ----------
        exog, by, alpha, given, until, label, color, at_risk, ax, **keywords
            As in :meth:`LifetimeResults.plot_survival`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        plotter = self._plotter(keywords)
        keywords |= {"label": label, "color": color, "at_risk": at_risk, "ax": ax}
        return plotter.plot_survival(exog, by=by, alpha=alpha, given=given, until=until, **keywords)

    def plot_hazard(
        self,
        exog: NewRows | None = None,
        *,
        by: PerRow | list[str] | None = None,
        alpha: float | None = 0.05,
        given: float | None = None,
        until: float | None = None,
        label: str | None = None,
        color: Any = None,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw the hazard's posterior mean, with credible bands, and the observed hazard.

        Parameters
        ----------
        exog, by, alpha, given, until, label, color, ax, **keywords
            As in :meth:`LifetimeResults.plot_hazard`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        plotter = self._plotter(keywords)
        keywords |= {"label": label, "color": color, "ax": ax}
        return plotter.plot_hazard(exog, by=by, alpha=alpha, given=given, until=until, **keywords)

    def plot_probability(
        self,
        exog: NewRows | None = None,
        *,
        by: PerRow | list[str] | None = None,
        alpha: float | None = 0.05,
        given: float | None = None,
        label: str | None = None,
        color: Any = None,
        ax: Axes | None = None,
        **keywords: Any,
    ) -> Figure:
        """Draw the failures and the predictive distribution on probability paper.

        The line bends a little, since it averages over the shape. The legend gives posterior
        medians.

        Parameters
        ----------
        exog, by, alpha, given, label, color, ax, **keywords
            As in :meth:`LifetimeResults.plot_probability`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self._plotter(keywords).plot_probability(
            exog, by=by, alpha=alpha, given=given, label=label, color=color, ax=ax, **keywords
        )

    def plot_life_stress(
        self,
        stress: str | None = None,
        use: float | NewRows | None = None,
        *,
        quantiles: ArrayLike = (0.1, 0.5, 0.9),
        alpha: float | None = 0.05,
        label: str | None = None,
        color: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the lifetimes against a stress, with the quantiles' medians and credible bands.

        Parameters
        ----------
        stress, use, quantiles, alpha, label, color, ax
            As in :meth:`LifetimeResults.plot_life_stress`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self._plotter({}).plot_life_stress(
            stress, use, quantiles=quantiles, alpha=alpha, label=label, color=color, ax=ax
        )

    def _row_deviates(self) -> tuple[Outcome, Array]:
        return self.outcome.at_centre, self.outcome.deviates(by_row=True)

    def plot_diagnostics(
        self,
        nrep: int = 199,
        rng: Seed | None = None,
        *,
        censoring: Censoring | None = None,
        strata: PerRow | None = None,
    ) -> Figure:
        """Draw the predictive envelope, the residuals, each case's divergence and each row's CPO.

        Parameters
        ----------
        nrep, rng, censoring, strata
            As in :meth:`get_envelope`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        simulated = self.get_envelope("quantile", nrep, rng, censoring=censoring, strata=strata)
        values = self.outcome.residuals("quantile", None)
        panels = [
            simulated.panel(),
            self._residual_panel(values, usual_abscissa(self._spec)),
            BayesInfluence(self.outcome).panel("kl_divergence"),
            self._cpo_panel("Density given the other rows"),
        ]
        title = f"Bayesian {self._spec.name} fit of {response_name(self._spec)}"
        return plot_panels(panels, title=title)

    def plot_trace(
        self, params: Names | None = None, *, latent: Hashable | Iterable[Any] | None = None
    ) -> Figure:
        """Plot each chain's draws in order, beside their histograms.

        Parameters
        ----------
        params : str or list of str, optional
            The parameters to show; by default all that are free, or none if `latent` is given.
        latent : label or list of labels, optional
            Rows or groups whose latent rates and frailties to show.

        Returns
        -------
        Figure
            One row of panels for each parameter.
        """
        known, names = self.model.exog_names, self._free_names if latent is None else []
        if params is not None:
            names = [params] if isinstance(params, str) else list(params)
        for name in names:
            if name not in known:
                raise ValueError(f"{name!r} is not a parameter. {suggestion(name, known)}")
        series = [(name, self._chains[..., known.index(name)]) for name in names]
        series += [] if latent is None else self._latent_chains(latent)
        if not 0 < len(series) <= _MOST_TRACES:
            raise ValueError(
                f"One figure shows 1 to {_MOST_TRACES} parameters. Choose some with params=."
            )
        titles, chains = zip(*series, strict=True)
        return figures.plot_trace(np.stack(chains, axis=-1), titles)

    def _latent_chains(self, cases: Any) -> list[tuple[str, Any]]:
        labels = self._spec.case_labels
        positions = np.concatenate(list(read_case_sets(cases, labels).values()))
        wanted = np.isin(np.arange(len(labels)), positions)
        if not (found := self.outcome.latent_draws(wanted)):
            raise ValueError("This model has no latent variables. Leave out latent=.")
        return [
            (f"{name} of {label}", column.reshape(self._log_params.shape[:2]))
            for name, draws in found.items()
            for label, column in zip(labels[wanted], draws.T, strict=True)
        ]

    def _cpo_panel(self, title: str = "") -> Panel:
        log_cpo, unstable = self.outcome.ordinates()
        options: dict[str, Any] = {"ylabel": "log CPO", "title": title, "unstable": unstable}
        lowest = np.argsort(log_cpo)[:_LOWEST_NAMED]
        return case_panel(self._spec, log_cpo, lowest, by_row=True, **options)

    def plot_cpo(
        self, ax: Axes | None = None, *, label: str | None = None, color: Any = None
    ) -> Figure:
        """Plot each row's log CPO; the lowest are the rows that the others predict worst.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. Earlier fits on it stay in the legend.
        label, color : optional
            The fit's name in the legend, and its colour.

        Returns
        -------
        Figure
            Censored rows have markers of their own, since theirs are probabilities.
        """
        return plot_panel(self._cpo_panel(), ax, label, color)
