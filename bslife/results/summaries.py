"""The printed summaries of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bslife.hints import LimitMethod
from bslife.inputs.messages import check_alpha
from bslife.reports.display import Displayed, model_caption
from bslife.reports.limits import parameter_limits
from bslife.reports.lives import life_notes
from bslife.reports.predictions import with_limits
from bslife.reports.summary import FitSummary, shown_names
from bslife.reports.tables import TextSummary, formatter
from bslife.results.intervals import IntervalMethods

if TYPE_CHECKING:
    from statsmodels.iolib.summary2 import Summary


class SummaryMethods(Displayed, IntervalMethods):
    """``summary`` and ``summary2``, and what a notebook shows."""

    def _caption(self) -> str:
        how = "maximum likelihood" if self.outcome.is_ml else f"{self.estimator} estimator"
        return f"{model_caption(self._spec)}; {how}{', NOT converged' * (not self.converged)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}\n{self.summary().as_html()}"

    def _summarized(
        self,
        yname: str | None,
        xname: Any,
        title: str | None,
        alpha: float,
        method: Any,
        keywords: dict[str, Any],
    ) -> FitSummary:
        check_alpha(alpha)
        names = shown_names(self._spec, xname)
        chosen = self._limit_method(method, keywords, self.df_modelwc)
        limits = parameter_limits(self.outcome, chosen, alpha, "both")
        columns = self.params, self.bse, self.tvalues, self.pvalues, limits
        medians = None
        if method == "rstar":
            medians = np.asarray(parameter_limits(self.outcome, chosen, 0.5, "lower"))[:, 0]
        criteria = (self.llf, self.aic, self.bic) if self.outcome.is_ml else ()
        outcome, spec, lives = self.outcome, self._spec, []
        if self.converged:
            lives = life_notes(
                spec, lambda *asked: with_limits(outcome, spec.request(*asked), chosen), alpha
            )
        table = np.column_stack(columns)
        return FitSummary(
            outcome, table, criteria, names, yname, title, alpha, method, medians, lives
        )

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: LimitMethod = "wald",
        **keywords: Any,
    ) -> TextSummary:
        """Summarize the fit.

        Parameters
        ----------
        yname : str, optional
            The response's name.
        xname : list of str, optional
            The names of all parameters.
        title : str, optional
            The heading.
        alpha : float
            One minus the confidence level.
        method, **keywords
            How the limits are found, as in :meth:`conf_int`. Errors and tests stay Wald's.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``as_latex``. For a formula
            without covariates it states the B10 and median lives, with their limits.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ 1", data, status="event").fit()
        >>> print(res.summary().as_text().splitlines()[-1])
        Characteristic life (63.2% failed): 120.7 (95% limits 97.7 to 149.1).
        """
        parts = self._summarized(yname, xname, title, alpha, method, keywords)
        return TextSummary(parts.tables(), parts.notes())

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
        method: LimitMethod = "wald",
        **keywords: Any,
    ) -> Summary:
        """Summarize the fit, keeping the tables as data frames.

        Parameters
        ----------
        yname, xname, title, alpha, method, **keywords
            As in :meth:`summary`.
        float_format : str, optional
            A format for the estimates, such as ``"%.3f"``.

        Returns
        -------
        summary2.Summary
            Its ``tables[1]`` holds the parameters' table as numbers.
        """
        from bslife.reports.frame_summary import FrameSummary  # summary2 is slow to import

        parts = self._summarized(yname, xname, title, alpha, method, keywords)
        shown = parts.tables(formatter(float_format))
        return FrameSummary([pd.DataFrame(parts.facts()), parts.frame()], shown, parts.notes())
