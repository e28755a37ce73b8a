"""The estimates, their errors and likelihood, and how they are saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults

from bslife.estimation.covariance import Covariance
from bslife.estimation.estimate import Estimate
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array
from bslife.hints import Params, Table, Vector
from bslife.inputs import stored
from bslife.inputs.saving import SavableResults
from bslife.inputs.specifications.base import Specification
from bslife.reports.outcome import Outcome
from bslife.results.unwrapped import Unwrapped


class ResultsBase(SavableResults, GenericLikelihoodModelResults):
    """What every other part of the results builds on: a model, and the outcome of its fit."""

    #: statsmodels' multiplier of the covariance. For the scale of life see ``predict``.
    scale = 1.0

    def __init__(self, model: Any, outcome: Outcome) -> None:
        self.model, self.outcome, record = model, outcome, outcome.record
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.k_constant = model.k_constant
        self.converged: bool = not outcome.trouble
        self.estimator: str = record["estimator"]
        self.cov_type: str = record["cov_type"]
        self.cov_kwds = {"n_groups": record["n_groups"]} if record["n_groups"] else {}
        self.mle_retvals = {"converged": self.converged, "iterations": record["iterations"]}
        self.mle_settings = {"optimizer": record["method"], "maxiter": record["maxiter"]}

    @property
    def _spec(self) -> Specification:
        return self.outcome.spec

    @property
    def _estimate(self) -> Estimate:
        return self.outcome.estimate

    @property
    def _fit(self) -> Fit:
        return self.outcome.fit

    @property
    def _results(self) -> Unwrapped:
        return Unwrapped(self)

    @property
    def use_t(self) -> bool:
        """Whether Wald tests and limits refer to Student's t, and not to the normal."""
        return self.outcome.use_t

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F references."""
        return self.outcome.df if self.use_t else self.df_resid

    @property
    def endog(self) -> Array:
        """The response of the rows used."""
        return self.model.endog

    @property
    def exog(self) -> Array:
        """The design of the rows used."""
        return self.model.exog

    @property
    def params(self) -> Vector:
        """The coefficients, then the family's parameters."""
        held = self._spec.parameters.held
        return self._spec.by_parameter(np.where(np.isnan(held), self._estimate.params, held))

    @property
    def bse(self) -> Vector:
        """The standard errors: 0 for a fixed parameter, NaN for one that diverges."""
        return self._spec.by_parameter(self._estimate.log_errors * self._estimate.slopes)

    @property
    def tvalues(self) -> Vector:
        """The estimates divided by their errors; NaN for a fixed parameter."""
        return self.params / np.where(
            self.model.fixed_paramsmask & (self.bse > 0), self.bse, np.nan
        )

    @property
    def pvalues(self) -> Vector:
        """Two-sided Wald p-values against zero, which a positive parameter cannot be."""
        tail = -np.abs(self.tvalues)
        return 2 * (special.stdtr(self.outcome.df, tail) if self.use_t else special.ndtr(tail))

    @property
    def normalized_cov_params(self) -> Table:
        """The covariance of the parameters."""
        return self._spec.by_parameter(self._estimate.cov_params(), self.model.exog_names)

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return self.model.k_free

    @property
    def llf(self) -> float:
        """The maximized log-likelihood, on the response's scale."""
        self.outcome.need_likelihood("The log-likelihood")
        return self.outcome.record["llf"]

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the estimated parameters."""
        self.outcome.need_likelihood("AIC")
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        self.outcome.need_likelihood("BIC")
        return -2 * self.llf + np.log(self.nobs) * self.df_modelwc

    @property
    def llnull(self) -> float:
        """The log-likelihood with only an intercept, the offset and a constant shape."""
        return self.outcome.null()[0]

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against that null model."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN unless the null model is a special case of this one."""
        df = self.df_modelwc - self.outcome.null()[1]
        nests = (
            df > 0
            and self.llr > -1e-6
            and not np.any(self.model.fixed_params[~self._spec.parameters.is_positive])
        )
        return float(special.chdtrc(df, max(self.llr, 0.0))) if nests else np.nan

    @property
    def prsquared(self) -> float:
        """Cox and Snell's pseudo R-squared, which does not depend on the unit of time."""
        return float(-np.expm1(-self.llr / self.nobs))

    @property
    def robust_weights(self) -> pd.DataFrame:
        """Each row's ``residual`` and ``covariate`` weight; all ones for maximum likelihood.

        A censored row has the weight of the least outlying time that it allows.
        """
        fit = self._fit
        weights = fit.estimator.case_weights(fit.cases, fit.theta)
        return pd.DataFrame(weights, self._spec.case_labels, ["residual", "covariate"])

    @property
    def score_obsv(self) -> Array:
        """The model's ``score_obs`` at the estimate."""
        self.outcome.need_likelihood("The score")
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The model's ``hessian`` at the estimate."""
        self.outcome.need_likelihood("The Hessian")
        return self.model.hessian(self.params)

    def _labelled_cov(self, cov: Array) -> Any:
        cov_params = replace(self._fit.estimate, cov=cov).cov_params()
        return self._spec.by_parameter(cov_params, self.model.exog_names)

    @property
    def covjac(self) -> Table:
        """The covariance from the outer product of the scores."""
        self.outcome.need_likelihood("The outer-product covariance")
        scores = self._fit.scores()
        return self._labelled_cov(np.linalg.pinv(scores.T * self._fit.cases.counts @ scores))

    @property
    def covjhj(self) -> Table:
        """The sandwich covariance, HC0."""
        fit = self._fit
        return self._labelled_cov(
            Covariance("HC0").compute(fit.cases, fit.estimator, fit.theta, fit.bread)
        )

    @property
    def bsejac(self) -> Vector:
        """The standard errors from `covjac`."""
        return self._spec.by_parameter(np.sqrt(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> Vector:
        """The standard errors from `covjhj`."""
        return self._spec.by_parameter(np.sqrt(np.diag(self.covjhj)))

    def initialize(self, model: Any, params: Params, **kwargs: Any) -> None:
        """Refuse: results do not change after fitting."""
        raise NotImplementedError("Results do not change after fitting; call model.fit() again.")

    def get_nlfun(self, fun: Callable[..., Any]) -> None:
        """Refuse: use ``delta_method`` or ``bootstrap``."""
        raise NotImplementedError(
            "For a function of the parameters use delta_method() or bootstrap().params."
        )

    def remove_data(self) -> None:
        """Forget the fitted rows, to make a saved file small.

        Estimates, tests, summaries and predictions for new rows still work; residuals,
        diagnostics and resampling do not. The model object that was fitted is left alone.
        A formula keeps the covariates of one row per level, or of all rows if it has a
        transform that learns from them, such as ``center`` or a spline.
        """
        if not self._spec.has_rows:
            return
        if self.outcome.is_ml:
            self.outcome.null()
        self.model = self.model.with_data(stored.without_rows(self._spec.layout))
        self.outcome = replace(self.outcome, spec=self.model.specification, row_record={})

    def __getstate__(self) -> dict[str, Any]:
        estimate = {field.name: getattr(self._estimate, field.name) for field in fields(Estimate)}
        return {
            "model": self.model,
            "estimate": estimate,
            "record": self.outcome.record,
            "row_record": self.outcome.row_record,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, estimate = state["model"], Estimate(**state["estimate"])
        outcome = Outcome(model.specification, estimate, state["record"], state["row_record"])
        ResultsBase.__init__(self, model, outcome)
