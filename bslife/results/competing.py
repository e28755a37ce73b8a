"""The results of several failure modes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bslife.hints import NewRows, PerRow, Seed, Which
from bslife.inputs.messages import UnknownKeywordError, refuse_unknown
from bslife.inputs.requests import PREDICTION_KEYWORDS, Request
from bslife.inputs.saving import SavableResults
from bslife.reports.derived import DerivedResults
from bslife.reports.display import Displayed
from bslife.reports.fleet import read_fleet
from bslife.reports.forecast import ForecastResults, make_forecast
from bslife.reports.lives import life_notes
from bslife.reports.predictions import refuse_misplaced
from bslife.reports.system_summary import system_summary
from bslife.reports.tables import TextSummary
from bslife.results.forecasts import plan_bootstrap
from bslife.results.system_plots import SystemPlotMethods

_ARGUMENTS = ("exog", "which", "at", "given", "mode", "without")


class CompetingResults(Displayed, SavableResults, SystemPlotMethods):
    """A fit for each failure mode, and what follows for a unit that is exposed to them all.

    Attributes
    ----------
    model : CompetingModel
        The model that was fitted.
    modes : dict
        Each mode's ordinary results, with all their diagnostics. They describe the mode as if
        it acted alone.
    nobs : int
        The number of units.
    converged : bool
        Whether every mode's fit did.
    """

    def __init__(self, model: Any, modes: Mapping[Hashable, Any]) -> None:
        self.model, self.modes = model, dict(modes)
        self.nobs = next(iter(modes.values())).nobs
        self.converged = all(own.converged for own in modes.values())

    def _caption(self) -> str:
        trouble = ", NOT converged" * (not self.converged)
        return f"{self.nobs:,.10g} units, modes {list(self.modes)}{trouble}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}\n{self.summary().as_html()}"

    def _stacked(self, name: str) -> pd.Series:
        parts = {mode: getattr(own, name) for mode, own in self.modes.items()}
        return pd.concat(parts, names=["mode", "parameter"])

    @property
    def params(self) -> pd.Series:
        """The parameters, indexed by mode and name."""
        return self._stacked("params")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._stacked("bse")

    @property
    def llf(self) -> float:
        """The log-likelihood of the times and their modes, which is the sum of the modes' own."""
        return sum(own.llf for own in self.modes.values())

    @property
    def aic(self) -> float:
        """Akaike's criterion; it compares only with other models of the same modes."""
        return sum(own.aic for own in self.modes.values())

    @property
    def bic(self) -> float:
        """Schwarz's criterion, likewise."""
        return sum(own.bic for own in self.modes.values())

    def summary(self, alpha: float = 0.05) -> TextSummary:
        """Summarize every mode.

        Parameters
        ----------
        alpha : float
            One minus the level of the limits.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``as_latex``.
        """
        tables = {
            mode: np.column_stack([own.params, own.bse, own.conf_int(alpha)])
            for mode, own in self.modes.items()
        }
        criteria = {name: getattr(self, name) for name in ("llf", "aic") if hasattr(self, name)}
        lives = [
            f"Mode {mode} alone. {' '.join(notes)}"
            for mode, own in self.modes.items()
            if own.converged and (notes := life_notes(own.outcome.spec, own.get_prediction, alpha))
        ]
        return system_summary(self._system, tables, criteria, alpha, lives)

    def _request(self, keywords: dict[str, Any], *arguments: Any) -> Request:
        refuse_misplaced(keywords)
        if "method" in keywords:
            raise UnknownKeywordError(
                "A system has no method=: its limits are Wald's, or with fit_bayes() credible "
                "ones, which suit few failures. Each of .modes has every method for itself."
            )
        refuse_unknown(keywords, (*_ARGUMENTS, *PREDICTION_KEYWORDS), "A system's prediction")
        exog, which, at, given, mode, without = arguments
        return self._system.request(exog, which, at, given, mode, without, keywords)

    def get_prediction(
        self,
        exog: NewRows | None = None,
        which: Which | Literal["incidence"] = "median",
        at: ArrayLike | str | None = None,
        given: PerRow | None = None,
        mode: Hashable | None = None,
        without: Hashable | Sequence[Hashable] = (),
        **keywords: Any,
    ) -> DerivedResults:
        """Predict for a unit that is exposed to all the modes, with errors and limits.

        Parameters
        ----------
        exog, at, given, **keywords
            As in :meth:`LifetimeResults.predict`.
        which : str
            As there, but for "linear" and "scale"; or "incidence", the chance of failing from
            `mode` by the time `at` while the other modes act.
        mode : label, optional
            The mode whose incidence is wanted.
        without : label or list of labels
            Modes to remove. That assumes that the modes are independent, which such data
            cannot test.

        Returns
        -------
        DerivedResults
            Its ``summary_frame(alpha)`` tabulates the predictions and limits.
        """
        request = self._request(keywords, exog, which, at, given, mode, without)
        return self._system.with_limits(request, which)

    def predict(
        self,
        exog: NewRows | None = None,
        which: Which | Literal["incidence"] = "median",
        at: ArrayLike | str | None = None,
        given: PerRow | None = None,
        mode: Hashable | None = None,
        without: Hashable | Sequence[Hashable] = (),
        **keywords: Any,
    ) -> pd.Series | pd.DataFrame:
        """Return the point predictions of :meth:`get_prediction`.

        Parameters
        ----------
        exog, which, at, given, mode, without, **keywords
            As in :meth:`get_prediction`.

        Returns
        -------
        Series or DataFrame
            One value per row, or a table of rows by `at` if that is a sequence.
        """
        request = self._request(keywords, exog, which, at, given, mode, without)
        return self._system.predict(request, which)

    def removal_gain(
        self,
        exog: NewRows | None = None,
        which: Which = "median",
        at: ArrayLike | None = None,
        given: float | None = None,
        contrast: Literal["ratio", "difference"] = "ratio",
        **keywords: Any,
    ) -> DerivedResults:
        """Compare the system without each mode in turn with the system as it is.

        The limits allow for the estimates that the two share. The modes are assumed to be
        independent, which such data cannot test.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            One row; a model without covariates needs none.
        which, at, given, **keywords
            As in :meth:`get_prediction`; ``which="quantile", at=0.1`` compares B10 lives.
        contrast : {"ratio", "difference"}
            How the two are compared.

        Returns
        -------
        DerivedResults
            Its ``summary_frame(alpha)`` has a row for each mode that is removed.
        """
        refuse_unknown(keywords, (*_ARGUMENTS[:4], *PREDICTION_KEYWORDS), "removal_gain()")
        return self._system.removal_gain(exog, which, at, given, contrast, keywords)

    def forecast(
        self,
        horizon: ArrayLike,
        exog: NewRows | None = None,
        age: PerRow | None = None,
        nrep: int = 999,
        rng: Seed | None = None,
        *,
        mode: Hashable | None = None,
        without: Hashable | Sequence[Hashable] = (),
        freq_weights: PerRow | None = None,
        until: PerRow | None = None,
        method: Literal["bootstrap", "wald"] | None = None,
        **keywords: Any,
    ) -> ForecastResults:
        """Forecast how many surviving units will fail, from any mode or from one.

        Parameters
        ----------
        horizon, exog, age, nrep, rng, freq_weights, until, method, **keywords
            As in :meth:`LifetimeResults.forecast`.
        mode : label, optional
            Count only the failures from this mode, while the others still act.
        without : label or list of labels
            Modes that no longer act, as after a retrofit.

        Returns
        -------
        ForecastResults
            Its ``summary_frame(alpha)`` has the expected number and both intervals.
        """
        system = self._system
        replicate = plan_bootstrap(list(self.modes.values()), method, nrep, rng, keywords)
        outcomes = list(system.outcomes.values())
        fleet = read_fleet(outcomes, exog, age, freq_weights, until, keywords)
        request = system.joined(fleet.requests, mode, without)
        cost = system.cost("cdf" if mode is None else "incidence") / 2
        counted = system.active(without) if mode is None else [system.position(mode)]
        return make_forecast(outcomes, fleet, request, horizon, replicate, nrep, counted, cost)

    def remove_data(self) -> None:
        """Forget the fitted rows; predictions and forecasts for new rows still work."""
        for own in self.modes.values():
            own.remove_data()
        self.model = type(self.model)({mode: own.model for mode, own in self.modes.items()})

    def __getstate__(self) -> dict[str, Any]:
        # Each mode's results hold its model, so an empty one only names the class.
        return {"model": type(self.model)({}), "modes": self.modes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        models = {mode: own.model for mode, own in state["modes"].items()}
        CompetingResults.__init__(self, type(state["model"])(models), state["modes"])
