"""The results of ``fit_bayes``."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.bayes import prediction
from bslife.bayes.convergence import LEAST_ESS, MOST_RHAT, Convergence
from bslife.bayes.posterior import MOST_WORK
from bslife.bayes.warmup import effective_share
from bslife.estimation.coordinates import from_logs
from bslife.families.derivatives import Array
from bslife.graphics import posterior as figures
from bslife.graphics.diagnostics import plot_panel
from bslife.inputs.alerts import NotAvailableError, warn
from bslife.inputs.messages import check_alpha, listed, refuse_unknown, suggestion
from bslife.inputs.saving import SavableResults
from bslife.reports.cases import case_panel
from bslife.reports.predictions import PredictionResults
from bslife.reports.tables import TextSummary, TextTable, fact_rows, number
from bslife.results import LifetimeResults
from bslife.results.summaries import activation_energy_notes, count_facts

if TYPE_CHECKING:
    from bslife.models.bayesian.fitting import BayesianModel

_PREDICTION_KEYWORDS = ("exog", "which", "at", "given", "offset", "exog_dispersion", "transform")
_MOST_TRACES = 40
_LOWEST_NAMED = 3
_LOPSIDED = 0.02  # the effective share of draws whose sd is seven times their mean
_LATENT_COLUMNS = ["rate", "rate_sd", "rate_lower", "rate_upper", "frailty", "frailty_sd"]


class BayesResults(SavableResults):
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

    def __init__(
        self,
        model: BayesianModel,
        log_params: Array,
        record: dict[str, Any],
        row_record: dict[str, Any],
    ) -> None:
        self.model, self.nobs = model, model.nobs
        self._log_params, self._record, self._row_record = log_params, record, row_record
        self._convergence = Convergence(*(record[field] for field in Convergence._fields))
        self.converged = not self._convergence.poor.any()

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
        drawn = from_logs(self._log_params, self.model._is_positive)
        return np.where(self.model.fixed_paramsmask, drawn, self.model._fixed)

    @property
    def _pooled(self) -> Array:
        return np.concatenate(self._chains)

    @property
    def _free_names(self) -> list[str]:
        return list(self._record["priors"])

    def _of_free(self, values: Array) -> Any:
        table = np.full(self.model.nparams, np.nan)
        table[self.model.fixed_paramsmask] = values
        return self.model._by_parameter(table)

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
        return dict(self._record["priors"])

    @property
    @np.errstate(all="ignore")
    def params(self) -> Any:
        """The posterior means."""
        model = self.model
        return model._by_parameter(
            np.where(model.fixed_paramsmask, self._pooled.mean(axis=0), model._fixed)
        )

    @property
    @np.errstate(all="ignore")
    def bse(self) -> Any:
        """The posterior standard deviations."""
        return self.model._by_parameter(
            self._pooled.std(axis=0, ddof=1) * self.model.fixed_paramsmask
        )

    @np.errstate(all="ignore")
    def cov_params(self) -> Any:
        """Return the posterior covariance of the parameters."""
        free = self.model.fixed_paramsmask
        cov = np.cov(self._pooled, rowvar=False) * np.outer(free, free)
        return self.model._by_parameter(cov, self.model.exog_names)

    @np.errstate(all="ignore")
    def conf_int(self, alpha: float = 0.05) -> Any:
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
        return self.model._by_parameter(
            np.quantile(self._pooled, [alpha / 2, 1 - alpha / 2], axis=0).T
        )

    @property
    def rhat(self) -> Any:
        """The rank-normalised split R-hat; NaN for a fixed parameter."""
        return self._of_free(self._convergence.rhat)

    @property
    def ess(self) -> Any:
        """The bulk effective sample size; NaN for a fixed parameter."""
        return self._of_free(self._convergence.bulk)

    @property
    def ess_tail(self) -> Any:
        """The effective sample size of the 5% and 95% quantiles; NaN for a fixed parameter."""
        return self._of_free(self._convergence.tail)

    def _trouble(self) -> str:
        found, names = self._convergence, np.array(self._free_names)
        if self.converged:
            return ""
        return (
            f"The draws of {listed(names[found.poor])} are too few or mix too slowly to trust: "
            f"R-hat is up to {found.rhat.max():.3f} (it should be below {MOST_RHAT}) and the "
            f"effective sample size as low as {min(found.bulk.min(), found.tail.min()):.0f} (it "
            f"should be at least {LEAST_ESS}). Ask for more draws, or give more informative "
            "priors to parameters that the data say little about."
        )

    def _instability(self) -> str:
        if not (count := self._record["n_unstable"]):
            return ""
        which = f"{count} of the rows"
        if self._row_record:
            which = (
                f"row{'s' * (count > 1)} "
                f"{listed(self.model._row_labels[self._row_record['unstable']])}"
            )
        return (
            f"The CPO is unstable for {which}, so the LPML is uncertain and probably too high. "
            "Leaving such a row out changes the posterior greatly: check it, or use a smaller "
            "model or more informative priors."
        )

    @np.errstate(all="ignore")
    def _long_tails(self) -> str:
        shares = effective_share(np.concatenate(self._log_params))
        names = np.array(self.model.exog_names)[self.model._is_positive & (shares < _LOPSIDED)]
        if not len(names):
            return ""
        return (
            f"The mean and sd of {listed(names)} rest on a few very large draws. Quote the limits "
            "or draws.median() instead. Covariates far from zero can cause this."
        )

    def _ordinates(self) -> tuple[Array, Array]:
        self.model._sample  # noqa: B018  (refuses after remove_data)
        return self._row_record["log_cpo"], self._row_record["unstable"]

    @property
    def log_cpo(self) -> Any:
        """The log of :attr:`cpo`, which does not underflow."""
        values = self._ordinates()[0].copy()
        if instability := self._instability():
            warn(instability, ConvergenceWarning)
        return self.model._by_row(values, "log_cpo")

    @property
    def cpo(self) -> Any:
        """Each row's density (its probability, if censored) given all the other rows.

        With counts, one unit of the row is left out.
        """
        return self.model._by_row(np.exp(np.asarray(self.log_cpo)), "cpo")

    @property
    def lpml(self) -> float:
        """The log pseudo marginal likelihood, on the response's scale: the sum of log CPO."""
        if instability := self._instability():
            warn(instability, ConvergenceWarning)
        return self._record["lpml"]

    @property
    def latent(self) -> pd.DataFrame | None:
        """Posterior summaries of the latent variables; None for a model that has none.

        For ``gamma_rates``, by row or by group: the ``rate``'s mean, ``rate_sd`` and 95% limits
        ``rate_lower`` and ``rate_upper``; and the ``frailty``'s mean and ``frailty_sd``.
        """
        if not hasattr(self.model, "_latent"):
            return None
        if "latent" not in self._row_record:
            rng = np.random.default_rng(self._record["latent_seed"])
            self._row_record["latent"] = self.model._latent(np.concatenate(self._log_params), rng)
        return pd.DataFrame(*self._row_record["latent"], _LATENT_COLUMNS, copy=True)

    def get_prediction(
        self,
        exog: Any = None,
        which: str | None = None,
        at: Any = None,
        given: Any = None,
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
        refuse_unknown(keywords, _PREDICTION_KEYWORDS, "A Bayesian prediction")
        model, log_params = self.model, np.concatenate(self._log_params)
        request = model._request(exog, which, at, given, **keywords)
        nrows, regression = len(request.rows), request.regression
        count = nrows * len(request.quantities)
        most = MOST_WORK / (len(log_params) * model._prediction_cost(request.quantities[0]))
        if count > most:
            raise ValueError(
                f"{count:,} predictions of this kind at each of {len(log_params):,} draws exceed "
                f"the limit of {most:,.0f}. Predict for fewer rows or values of at=."
            )

        @cache
        def table(alpha: float) -> Array:
            return request.table(
                lambda q: prediction.summarize(
                    model._evaluate, q, regression, nrows, log_params, alpha
                )
            )

        predicted, sd = table(0.05)[..., 0], table(0.05)[..., 1]
        model._check_predictions(request, predicted)
        return PredictionResults(request, predicted, sd, lambda alpha: table(float(alpha))[..., 2:])

    def predict(
        self,
        exog: Any = None,
        which: str | None = None,
        at: Any = None,
        given: Any = None,
        **keywords: Any,
    ) -> Any:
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
        name, facts = model._describe()
        left = [
            ("Dep. Variable", yname or model.endog_names),
            ("Model", type(model).__name__),
            *facts,
            ("Draws", f"{chains} x {draws}, thinned by {self._record['thinning']}"),
            ("Converged", str(self.converged)),
        ]
        right = [*count_facts(model._layout), ("LPML", f"{self._record['lpml']:.2f}")]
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
                fact_rows(left, right), title=f"Bayesian {name} Results" if title is None else title
            ),
            TextTable(
                rows, ["", "mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "ESS", "R-hat"]
            ),
            TextTable(list(map(list, self.priors.items())), ["", "prior"]),
        ]
        cautions = self._trouble(), self._instability(), self._long_tails()
        notes = [f"Warning: {note}" for note in cautions if note]
        if hasattr(model, "_link") and model._link.is_log:
            notes += activation_energy_notes(self, alpha)
        return TextSummary(tables, notes)

    def plot_trace(self, params: Any = None) -> Any:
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

    def plot_cpo(self, ax: Any = None) -> Any:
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
        log_cpo, unstable = self._ordinates()
        lowest = np.argsort(log_cpo)[:_LOWEST_NAMED]
        panel = case_panel(self.model, log_cpo, lowest, ylabel="log CPO", unstable=unstable)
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
        target, (chains, draws, _) = self.model._target(), self._log_params.shape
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
        if self.model._dataset.sample is not None:
            self.model, self._row_record = self.model._without_data(), {}

    def __getstate__(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "log_params": self._log_params,
            "record": self._record,
            "row_record": self._row_record,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        BayesResults.__init__(self, **state)
