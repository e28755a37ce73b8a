"""The results of the gamma-rates and gamma-process models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bslife.graphics import posterior as figures
from bslife.hints import LimitMethod
from bslife.reports.tables import TextSummary
from bslife.results.bayes import BayesResults
from bslife.results.lifetime import LifetimeResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MarginalResults(LifetimeResults):
    """:class:`LifetimeResults` of ``gamma_rates`` or ``cox_gamma_process``."""

    def summary(  # type: ignore[override]
        self,
        yname: str | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        xname: Sequence[str] | None = None,
        method: LimitMethod = "wald",
        **keywords: Any,
    ) -> TextSummary:
        """Summarize the fit, as :meth:`LifetimeResults.summary` does; `xname` follows `alpha`."""
        return super().summary(yname, xname, title, alpha, method, **keywords)


class BaselineMethods:
    """The survival of a unit whose covariates and offset are zero."""

    model: Any
    get_prediction: Any

    def _known_until(self) -> float:
        return self.model.cuts[-1]

    def baseline_survival(self, at: ArrayLike | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the baseline survival, with pointwise limits.

        Parameters
        ----------
        at : float or sequence of float, optional
            The times; by default the cuts.
        alpha : float
            One minus the level of the limits.

        Returns
        -------
        DataFrame
            Indexed by time, with columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        times = self.model.cuts if at is None else np.atleast_1d(at)
        origin = np.zeros((1, len(self.model.specification.columns)))
        found = self.get_prediction(origin, "sf", times, offset=0.0, transform=False)
        return found.summary_frame(alpha).droplevel(0).rename_axis("time")

    def plot_baseline(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Plot the baseline survival with its pointwise band.

        Parameters
        ----------
        alpha : float
            One minus the level of the band.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
            The hazard is taken as constant between cuts.
        """
        cuts = self.model.cuts
        times = np.union1d(cuts, np.linspace(0, self._known_until(), 60))
        times = times[times <= self._known_until()]
        table = self.baseline_survival(times, alpha).drop(columns="se").to_numpy()
        band = f"{100 * (1 - alpha):g}% limits"
        return figures.plot_band(times, table, self.model.endog_names, band, ax)


class CoxBayesResults(BayesResults, BaselineMethods):
    """:class:`BayesResults` with the baseline survival."""


class CoxResults(MarginalResults, BaselineMethods):
    """:class:`MarginalResults` with the baseline survival."""

    def _known_until(self) -> float:
        cuts, estimate = self.model.cuts, self.outcome.estimate
        origin = np.zeros((1, len(self._spec.columns)))
        law = self._spec.request(origin, offset=0.0, transform=False).law
        last = np.exp(law.known_until(estimate.log_params, estimate.diverging)[0])
        return cuts[cuts <= last * (1 + 1e-9)][-1]
