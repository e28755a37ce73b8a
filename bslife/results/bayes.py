"""The results of ``fit_bayes``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bslife.families.derivatives import Array
from bslife.hints import NewRows, PerRow, Side, Table, Vector, Which
from bslife.inputs.alerts import NotAvailableError, warn
from bslife.inputs.messages import refuse_unknown
from bslife.inputs.requests import PREDICTION_KEYWORDS
from bslife.reports.display import Displayed, counted, model_caption
from bslife.reports.posterior_predictions import life_ratios
from bslife.reports.posterior_summary import PosteriorSummary
from bslife.reports.predictions import PredictionResults, refuse_misplaced
from bslife.reports.summary import shown_names
from bslife.reports.tables import TextSummary, formatter
from bslife.results.answers import AnswerMethods
from bslife.results.bayes_plots import BayesPlots
from bslife.results.life_tests import LifeTestMethods
from bslife.results.lifetime import LifetimeResults
from bslife.results.structures import StructureMethods

if TYPE_CHECKING:
    from statsmodels.iolib.summary2 import Summary


class BayesResults(Displayed, BayesPlots, AnswerMethods, StructureMethods):
    """Draws from a posterior, as ``fit_bayes`` returns them.

    Attributes
    ----------
    model : model
        The model that was fitted.
    nobs : int
        The number of units: rows, or the sum of their counts.
    converged : bool
        Whether every R-hat is below 1.01 and every effective sample size at least 400.
    """

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(LifetimeResults, name) and name not in dir(self):
            raise NotAvailableError(
                f"A Bayesian fit has no {name}. Work from its draws, such as "
                "(res.draws > 0).mean() for the chance of a positive effect, or use fit()."
            )
        return object.__getattribute__(self, name)

    def _caption(self) -> str:
        chains, draws, _ = self._log_params.shape
        sampled = f"posterior, {counted(chains, 'chain')} of {draws:,} draws"
        return f"{model_caption(self._spec)}; {sampled}{', NOT converged' * (not self.converged)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}\n{self.summary().as_html()}"

    def get_prediction(
        self,
        exog: NewRows | None = None,
        which: Which | None = None,
        at: ArrayLike | None = None,
        given: PerRow | None = None,
        **keywords: Any,
    ) -> PredictionResults:
        """Predict with posterior standard deviations and equal-tailed credible limits.

        The prediction is the posterior mean, so "sf" and "cdf" are predictive probabilities.
        For "median", "quantile", "mean", "mrl" and "scale" it is the posterior median, because
        the posterior mean of an unbounded time need not exist.

        Parameters
        ----------
        exog, which, at, given, **keywords
            As in :meth:`LifetimeResults.predict`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` tabulates the predictions and limits.
        """
        refuse_misplaced(keywords)
        refuse_unknown(
            keywords,
            ("exog", "which", "at", "given", *PREDICTION_KEYWORDS),
            "A Bayesian prediction",
        )
        return self.outcome.predictions(self._spec.request(exog, which, at, given, **keywords))

    def predict(
        self,
        exog: NewRows | None = None,
        which: Which | None = None,
        at: ArrayLike | None = None,
        given: PerRow | None = None,
        **keywords: Any,
    ) -> Vector | Table:
        """Return the point predictions of :meth:`get_prediction`.

        Parameters
        ----------
        exog, which, at, given, **keywords
            As in :meth:`LifetimeResults.predict`.

        Returns
        -------
        Series, DataFrame or ndarray
            One value per row, or a table of rows by `at` if that is a sequence.
        """
        return self.get_prediction(exog, which, at, given, **keywords).predicted

    def time_ratios(self, alpha: float = 0.05, side: Side = "both") -> pd.DataFrame:
        """Return the factor by which one unit of each covariate multiplies life.

        Parameters
        ----------
        alpha, side
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``time_ratio``, the posterior median of exp(coefficient), ``ci_lower`` and
            ``ci_upper``. The intercept's row is the life at zero covariates.
        """
        self._spec.refuse("time_ratios")
        names = self._spec.parameters.coefficients
        logs = np.column_stack([np.median(self._pooled, axis=0), self.conf_int(alpha, side)])
        with np.errstate(over="ignore"):
            ratios = np.exp(logs[: len(names)])
        return pd.DataFrame(ratios, names, ["time_ratio", "ci_lower", "ci_upper"])

    def acceleration_factor(
        self,
        use: NewRows,
        test: NewRows,
        alpha: float = 0.05,
        *,
        side: Side = "both",
        which: str | None = None,
        at: float | None = None,
        **pairs: Sequence[ArrayLike],
    ) -> pd.DataFrame:
        """Return the life at use conditions divided by the life at test conditions.

        Parameters
        ----------
        use, test, alpha, side, which, at
            As in :meth:`LifetimeResults.acceleration_factor`.
        **pairs
            ``offset``, ``exog_dispersion`` or ``exog_cure``, at use and at test.

        Returns
        -------
        DataFrame
            The posterior median ``predicted``, the posterior standard deviation ``se``, and the
            credible limits ``ci_lower`` and ``ci_upper``.
        """
        known = ("alpha", "side", "which", "at", "offset", "exog_dispersion", "exog_cure")
        refuse_unknown(pairs, known, "A Bayesian acceleration factor")
        # The ratio at a central point checks the arguments, and labels the rows.
        central, given = LifeTestMethods(self.model, self.outcome.at_centre), dict[str, Any](pairs)
        labelled = central.acceleration_factor(use, test, which=which, at=at, **given)
        sides = [{k: v[j] for k, v in given.items() if v is not None} for j in (0, 1)]
        requests = [
            self._spec.request(exog, which, at, susceptible=True, **own)
            for exog, own in zip((use, test), sides, strict=True)
        ]
        table = life_ratios(requests, self.outcome.pooled, alpha, side)
        if (np.isnan(table[:, 0]) & labelled["predicted"].notna()).any():
            warn(
                "At some draws a life is infinite or not positive, so its ratio is NaN. Use "
                "which='median' and the log link.",
                UserWarning,
            )
        return pd.DataFrame(table, labelled.index, labelled.columns)

    def summary_frame(self, alpha: float = 0.05, side: Side = "both") -> pd.DataFrame:
        """Tabulate the parameters.

        Parameters
        ----------
        alpha, side
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``sd``, ``ci_lower``, ``ci_upper``, ``ess`` and ``rhat``.
        """
        table = np.column_stack(
            [self.params, self.bse, self.conf_int(alpha, side), self.ess, self.rhat]
        )
        return pd.DataFrame(
            table, self.model.exog_names, ["mean", "sd", "ci_lower", "ci_upper", "ess", "rhat"]
        )

    def summary(
        self, yname: str | None = None, title: str | None = None, alpha: float = 0.05
    ) -> TextSummary:
        """Summarize the posterior and the priors.

        Parameters
        ----------
        yname : str, optional
            The response's name.
        title : str, optional
            The heading.
        alpha : float
            One minus the probability of each interval.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``as_latex``.
        """
        return TextSummary(*self._summarized(yname, title, alpha).shown())

    def _summarized(self, yname: str | None, title: str | None, alpha: float) -> PosteriorSummary:
        return PosteriorSummary(self.outcome, self.summary_frame(alpha), yname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> Summary:
        """Summarize the posterior and the priors, keeping the tables as data frames.

        Parameters
        ----------
        yname, xname, title, alpha, float_format
            As in :meth:`LifetimeResults.summary2`.

        Returns
        -------
        summary2.Summary
            Its ``tables[1]`` is :meth:`summary_frame`.
        """
        from bslife.reports.frame_summary import FrameSummary  # summary2 is slow to import

        parts = self._summarized(yname, title, alpha)
        parts = parts._replace(frame=parts.frame.set_axis(shown_names(self._spec, xname)))
        shown = parts.shown(formatter(float_format))
        return FrameSummary(parts.frames(), *shown)

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """Return the draws in ArviZ's format, which needs the ``arviz`` package.

        Parameters
        ----------
        log_likelihood : bool
            Whether to include every unit's log-likelihood at every draw, for ``arviz.loo``.

        Returns
        -------
        DataTree or InferenceData
            Whichever the installed ArviZ uses. A "/" in a name becomes a division slash.
        """
        try:
            import arviz
        except ImportError:
            raise ImportError(
                "to_arviz() needs ArviZ: pip install 'bslife[arviz]'. The draws are also in .draws."
            ) from None
        free = np.moveaxis(self._chains[..., self.model.fixed_paramsmask], -1, 0)
        # xarray reads a slash as a path, and keeps these two names for its dimensions.
        names = [
            name.replace("/", "\N{DIVISION SLASH}") + "_" * (name in ("chain", "draw"))
            for name in self._free_names
        ]
        groups: Any = {"posterior": dict(zip(names, free, strict=True))}
        if log_likelihood:
            groups["log_likelihood"] = {"lifetime": self._unit_log_likelihoods()}
        if int(arviz.__version__.split(".")[0]) < 1:
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    @np.errstate(all="ignore")
    def _unit_log_likelihoods(self) -> Array:
        target, (chains, draws, _) = self._spec.target(), self._log_params.shape
        if (target.counts % 1).any() or chains * draws * target.counts.sum() > 1e8:
            raise ValueError(
                "The log-likelihood of every unit needs whole counts, and is limited to "
                "100,000,000 values. Pass log_likelihood=False."
            )
        values = target.log_predictive(np.concatenate(self._log_params), slice(None))
        return values.repeat(target.counts.astype(int), axis=1).reshape(chains, draws, -1)
