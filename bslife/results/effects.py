"""Adjusted effects, hazard ratios, and any other function of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from bslife.hints import Frame, Names, PerRow, Side, Which
from bslife.inputs.messages import refuse_unknown
from bslife.inputs.requests import PREDICTION_KEYWORDS
from bslife.reports import derived, ratios, standardized
from bslife.reports.derived import DerivedResults
from bslife.reports.standardized import StandardizedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ARGUMENTS = ("values", "which", "at", "contrast", "exog", "freq_weights")


class EffectMethods:
    """What the covariates do, for a fit or a posterior."""

    outcome: Any

    def get_standardized(
        self,
        values: Mapping[str, ArrayLike],
        which: Which = "sf",
        at: ArrayLike | None = None,
        contrast: Literal["difference", "ratio"] | None = None,
        exog: Frame | None = None,
        *,
        freq_weights: PerRow | None = None,
        **keywords: Any,
    ) -> StandardizedResults:
        """Predict for one population, as if all of it had each of some values in turn.

        The other covariates keep their own values, so the comparison is adjusted for them.
        They are taken as fixed: the limits are for this population, not for a wider one.

        Parameters
        ----------
        values : dict
            The values of a covariate, such as ``{"trt": [1, 2]}``. Several covariates give
            every combination.
        which : str
            "sf", "cdf", "pdf", "rmst", "mean" and "cure" are averaged over the rows. "median",
            "quantile", "hazard" and "cumhazard" are those of the averaged survival curve.
        at : float or sequence of float, optional
            As in :meth:`predict`.
        contrast : {"difference", "ratio"}, optional
            Set each of the other values against the first.
        exog : DataFrame or dict, optional
            The population; by default the fitted rows, with their counts.
        freq_weights : str or array_like, optional
            The counts of the rows of `exog`, as in :meth:`forecast`.
        **keywords
            Those of :meth:`predict`.

        Returns
        -------
        StandardizedResults
            It has ``summary_frame(alpha)`` and ``plot()``.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("hiv")
        >>> res = bsf.weibull("months ~ drug + age", data, status="event").fit()
        >>> res.get_standardized({"drug": [0, 1]}, "rmst", 12).predicted.round(1).tolist()
        [8.8, 5.5]
        """
        refuse_unknown(keywords, (*_ARGUMENTS, *PREDICTION_KEYWORDS), "get_standardized()")
        asked = values, which, at, contrast, exog, freq_weights
        return standardized.standardize(self.outcome, *asked, keywords)

    def hazard_ratios(self, alpha: float = 0.05, side: Side = "both") -> pd.DataFrame:
        """Return the factor by which one unit of each covariate multiplies the hazard.

        A model whose hazards are not proportional is refused. Weibull's limits allow for the
        uncertainty of its shape.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            Two-sided limits, or a one-sided bound.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper`` for each coefficient but the
            intercept. For a posterior, ``predicted`` is the median.
        """
        return ratios.hazard_ratios(self.outcome).summary_frame(alpha, side)

    def delta_method(
        self,
        function: Callable[[pd.Series], ArrayLike | Mapping[Any, float]],
        scale: Literal["identity", "log", "logit"] = "identity",
    ) -> DerivedResults:
        """Return any smooth function of the parameters, with its error and limits.

        A posterior needs no approximation: the function is applied to every draw.

        Parameters
        ----------
        function : callable
            It takes the parameters as a Series, and returns a number, or a sequence, Series or
            dict of numbers.
        scale : {"identity", "log", "logit"}
            Where Wald limits are built: "log" keeps them positive, and "logit" within 0 and 1.

        Returns
        -------
        DerivedResults
            Its ``summary_frame(alpha)`` has a row for each number.
        """
        return derived.delta_method(self.outcome, function, scale)

    def plot_forest(
        self,
        which: Literal["time_ratio", "hazard_ratio", "coefficient"] | None = None,
        params: Names | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the effect of one unit of each covariate, with its limits.

        Parameters
        ----------
        which : {"time_ratio", "hazard_ratio", "coefficient"}, optional
            By default the first of these that the model has.
        params : str or list of str, optional
            The coefficients to show; by default all but the intercept.
        alpha : float
            One minus the level of the limits.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        return ratios.plot_forest(self.outcome, which, params, alpha, ax)
