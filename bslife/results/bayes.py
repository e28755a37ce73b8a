"""The results of ``fit_bayes``."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.coordinates import from_logs
from bslife.families.derivatives import Array
from bslife.graphics import posterior as figures
from bslife.graphics.diagnostics import plot_panel
from bslife.hints import Names, NewRows, PerRow, Table, Vector, Which
from bslife.inputs import stored
from bslife.inputs.alerts import NotAvailableError, warn_if
from bslife.inputs.messages import check_alpha, refuse_unknown, suggestion
from bslife.inputs.requests import PREDICTION_KEYWORDS
from bslife.inputs.saving import SavableResults
from bslife.inputs.specifications.base import Specification
from bslife.reports.cases import case_panel
from bslife.reports.posterior import PosteriorOutcome
from bslife.reports.predictions import PredictionResults
from bslife.reports.summary import activation_energy_notes, count_facts
from bslife.reports.tables import TextSummary, TextTable, fact_rows, number
from bslife.results.answers import AnswerMethods
from bslife.results.lifetime import LifetimeResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TRACES = 40
_LOWEST_NAMED = 3
_LATENT_COLUMNS = ["rate", "rate_sd", "rate_lower", "rate_upper", "frailty", "frailty_sd"]


class BayesResults(SavableResults, AnswerMethods):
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

    def __init__(self, model: Any, outcome: PosteriorOutcome) -> None:
        self.model, self.outcome, self.nobs = model, outcome, model.nobs
        self._log_params, self._convergence = outcome.log_params, outcome.convergence
        self.converged = not self._convergence.poor.any()

    @property
    def _spec(self) -> Specification:
        return self.outcome.spec

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(LifetimeResults, name) and name not in dir(self):
            raise NotAvailableError(
                f"A Bayesian fit has no {name}. Work from its draws, such as "
                "np.exp(res.draws).quantile([0.025, 0.975]) for time ratios, or use fit()."
            )
        return object.__getattribute__(self, name)

    @property
    def _chains(self) -> Array:
        """The ``(chains, draws, parameters)`` draws as reported."""
        drawn = from_logs(self._log_params, self._spec.parameters.is_positive)
        return np.where(self.model.fixed_paramsmask, drawn, self._spec.parameters.held)

    @property
    def _pooled(self) -> Array:
        return np.concatenate(self._chains)

    @property
    def _free_names(self) -> list[str]:
        return list(self.outcome.record["priors"])

    def _of_free(self, values: Array) -> Any:
        table = np.full(self.model.nparams, np.nan)
        table[self.model.fixed_paramsmask] = values
        return self._spec.by_parameter(table)

    @property
    def draws(self) -> pd.DataFrame:
        """One column per parameter, indexed by ``chain`` and ``draw``."""
        index = pd.MultiIndex.from_product(
            list(map(range, self._log_params.shape[:2])), names=["chain", "draw"]
        )
        return pd.DataFrame(self._pooled, index, self.model.exog_names)

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each free parameter, as text."""
        return dict(self.outcome.record["priors"])

    @property
    @np.errstate(all="ignore")
    def params(self) -> Vector:
        """The posterior means."""
        held = self._spec.parameters.held
        return self._spec.by_parameter(np.where(np.isnan(held), self._pooled.mean(axis=0), held))

    @property
    @np.errstate(all="ignore")
    def bse(self) -> Vector:
        """The posterior standard deviations."""
        return self._spec.by_parameter(
            self._pooled.std(axis=0, ddof=1) * self.model.fixed_paramsmask
        )

    @np.errstate(all="ignore")
    def cov_params(self) -> Table:
        """Return the posterior covariance of the parameters."""
        free = self.model.fixed_paramsmask
        cov = np.cov(self._pooled, rowvar=False) * np.outer(free, free)
        return self._spec.by_parameter(cov, self.model.exog_names)

    @np.errstate(all="ignore")
    def conf_int(self, alpha: float = 0.05) -> Table:
        """Return equal-tailed credible intervals.

        Parameters
        ----------
        alpha : float
            One minus the probability of each interval.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limit of each parameter.
        """
        check_alpha(alpha)
        return self._spec.by_parameter(
            np.quantile(self._pooled, [alpha / 2, 1 - alpha / 2], axis=0).T
        )

    @property
    def rhat(self) -> Vector:
        """The rank-normalised split R-hat; NaN for a fixed parameter."""
        return self._of_free(self._convergence.rhat)

    @property
    def ess(self) -> Vector:
        """The bulk effective sample size; NaN for a fixed parameter."""
        return self._of_free(self._convergence.bulk)

    @property
    def ess_tail(self) -> Vector:
        """The effective sample size of the 5% and 95% quantiles; NaN for a fixed parameter."""
        return self._of_free(self._convergence.tail)

    @property
    def log_cpo(self) -> Vector:
        """The log of :attr:`cpo`, which does not underflow."""
        values = self.outcome.ordinates()[0].copy()
        warn_if(self.outcome.instability(), ConvergenceWarning)
        return self._spec.by_row(values, "log_cpo")

    @property
    def cpo(self) -> Vector:
        """Each row's density (its probability, if censored) given all the other rows.

        With counts, one unit of the row is left out.
        """
        return self._spec.by_row(np.exp(np.asarray(self.log_cpo)), "cpo")

    @property
    def lpml(self) -> float:
        """The log pseudo marginal likelihood, on the response's scale: the sum of log CPO."""
        warn_if(self.outcome.instability(), ConvergenceWarning)
        return self.outcome.record["lpml"]

    @property
    def latent(self) -> pd.DataFrame | None:
        """Posterior summaries of the latent variables; None for a model that has none.

        For ``gamma_rates``, by row or by group: the ``rate``'s mean, ``rate_sd`` and 95% limits
        ``rate_lower`` and ``rate_upper``; and the ``frailty``'s mean and ``frailty_sd``.
        """
        found = self.outcome.latent()
        return None if found is None else pd.DataFrame(*found, _LATENT_COLUMNS, copy=True)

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
        For "median", "quantile", "mean" and "mrl" it is the posterior median, because the
        posterior mean of an unbounded time need not exist.

        Parameters
        ----------
        exog, which, at, given, **keywords
            As in :meth:`LifetimeResults.predict`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` tabulates the predictions and limits.
        """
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

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the parameters.

        Parameters
        ----------
        alpha : float
            One minus the probability of each interval.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``sd``, ``ci_lower``, ``ci_upper``, ``ess`` and ``rhat``.
        """
        table = np.column_stack([self.params, self.bse, self.conf_int(alpha), self.ess, self.rhat])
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
        model, (chains, draws, _) = self.model, self._log_params.shape
        left = [
            ("Dep. Variable", yname or model.endog_names),
            ("Model", self._spec.model_name),
            *self._spec.facts,
            ("Draws", f"{chains} x {draws}, thinned by {self.outcome.record['thinning']}"),
            ("Converged", str(self.converged)),
        ]
        right = [*count_facts(self._spec.layout), ("LPML", f"{self.outcome.record['lpml']:.2f}")]
        rows = [
            [label, *map(number, row[:4]), f"{row[4]:.0f}", f"{row[5]:.3f}"]
            if free
            else [label, number(row[0]), "(fixed)", *[""] * 4]
            for label, row, free in zip(
                model.exog_names,
                self.summary_frame(alpha).to_numpy(),
                model.fixed_paramsmask,
                strict=True,
            )
        ]
        tables = [
            TextTable(
                fact_rows(left, right),
                title=f"Bayesian {self._spec.title}" if title is None else title,
            ),
            TextTable(
                rows, ["", "mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "ESS", "R-hat"]
            ),
            TextTable(list(map(list, self.priors.items())), ["", "prior"]),
        ]
        cautions = self.outcome.trouble(), self.outcome.instability(), self.outcome.long_tails()
        notes = [f"Warning: {note}" for note in cautions if note]
        limits = np.asarray(self.conf_int(alpha))
        notes += activation_energy_notes(self._spec, np.asarray(self.params), limits, alpha)
        return TextSummary(tables, notes)

    def plot_trace(self, params: Names | None = None) -> Figure:
        """Plot each chain's draws in order, beside their histograms.

        Parameters
        ----------
        params : str or list of str, optional
            The parameters to show; by default all that are free.

        Returns
        -------
        Figure
            One row of panels for each parameter.
        """
        known = self.model.exog_names
        names = (
            self._free_names
            if params is None
            else [params]
            if isinstance(params, str)
            else list(params)
        )
        for name in names:
            if name not in known:
                raise ValueError(f"{name!r} is not a parameter. {suggestion(name, known)}")
        if not 0 < len(names) <= _MOST_TRACES:
            raise ValueError(
                f"One figure shows 1 to {_MOST_TRACES} parameters. Choose some with params=."
            )
        return figures.plot_trace(self._chains[..., list(map(known.index, names))], names)

    def plot_cpo(self, ax: Axes | None = None) -> Figure:
        """Plot each row's log CPO; the lowest are the rows that the others predict worst.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
            Censored rows have markers of their own, since theirs are probabilities.
        """
        log_cpo, unstable = self.outcome.ordinates()
        lowest = np.argsort(log_cpo)[:_LOWEST_NAMED]
        panel = case_panel(
            self._spec, log_cpo, lowest, by_row=True, ylabel="log CPO", unstable=unstable
        )
        return plot_panel(panel, ax)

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

    def remove_data(self) -> None:
        """Forget the fitted rows, with their CPO and latent variables.

        The draws, LPML, summary and predictions for new rows remain.
        """
        if self._spec.has_rows:
            self.model = self.model.with_data(stored.without_rows(self._spec.layout))
            self.outcome = replace(self.outcome, spec=self.model.specification, row_record={})

    def __getstate__(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "log_params": self._log_params,
            "record": self.outcome.record,
            "row_record": self.outcome.row_record,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, *saved = (state[name] for name in ("model", "log_params", "record", "row_record"))
        BayesResults.__init__(self, model, PosteriorOutcome(model.specification, *saved))
