"""The estimates, their errors and likelihood, and how they are saved."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.covariance import Covariance
from bslife.estimation.estimate import Estimate
from bslife.estimation.estimators import Estimator, MaximumLikelihood
from bslife.estimation.fit import Fit
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.estimation.sampling import CensoringPlan
from bslife.families.derivatives import Array
from bslife.inference import nested
from bslife.inputs.alerts import NoFiniteEstimateWarning, warn
from bslife.inputs.messages import refuse_rows
from bslife.inputs.saving import SavableResults
from bslife.reports.trouble import describe_trouble

if TYPE_CHECKING:
    from bslife.models.lifetime import LifetimeModel


class NotForRobustFitsError(ValueError, AttributeError):
    """A likelihood quantity was asked of a robust fit; ``hasattr`` sees that it is absent."""


class ResultsBase(SavableResults, GenericLikelihoodModelResults):
    """What every other part of the results builds on.

    `record` holds the fit's plain facts, which outlive ``remove_data``; `row_record` holds
    the per-row choices that are needed to rebuild ``_fit`` after loading.
    """

    scale = 1.0

    def __init__(
        self,
        model: LifetimeModel,
        estimate: Estimate,
        record: dict[str, Any],
        row_record: dict[str, Any],
    ) -> None:
        self.model = model
        self._estimate, self._record, self._row_record = estimate, record, row_record
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.k_constant = model.k_constant
        self.converged: bool = not record["trouble"]
        self.estimator: str = record["estimator"]
        self.cov_type: str = record["cov_type"]
        self.cov_kwds = {"n_groups": record["n_groups"]} if record["n_groups"] else {}
        self.mle_retvals = {"converged": self.converged, "iterations": record["iterations"]}
        self.mle_settings = {"optimizer": record["method"], "maxiter": record["maxiter"]}

    @classmethod
    def _from_fit(cls, model: LifetimeModel, fit: Fit, method: str, maxiter: int) -> Self:
        trouble, diverges = describe_trouble(fit, model.exog_names, maxiter)
        robust = fit.estimator if isinstance(fit.estimator, RobustEstimator) else None
        groups = fit.covariance.groups
        record = {
            "estimator": fit.estimator.name,
            "c": robust and robust.score.c,
            "cov_type": fit.covariance.kind,
            "n_groups": None if groups is None else int(groups.max()) + 1,
            "use_correction": fit.covariance.correct,
            "method": method,
            "maxiter": maxiter,
            "iterations": int(fit.solution.iterations),
            "stationary": bool(fit.solution.stationary),
            "trouble": trouble,
            "diverges": diverges,
            "llf": float(fit.solution.value + model._log_jacobian_rows().sum()),
        }
        results = cls(
            model,
            fit.estimate,
            record,
            {"groups": groups, "x_weights": robust and robust.x_weights},
        )
        results._fit = fit
        return results

    def _warn_of_trouble(self) -> None:
        if trouble := self._record["trouble"]:
            warn(
                trouble, NoFiniteEstimateWarning if self._record["diverges"] else ConvergenceWarning
            )

    @cached_property
    def _fit(self) -> Fit:
        """The fitted likelihood that diagnostics and inference work from."""
        record, (likelihood, coordinates) = self._record, self.model._working
        estimator: Estimator = MaximumLikelihood()
        if self.estimator != estimator.name:
            x_weights = self._row_record["x_weights"]
            estimator = RobustEstimator.build(
                self.estimator, self.model.exog, likelihood.weights, record["c"], x_weights
            )
        coordinates = estimator.suited_coordinates(likelihood, coordinates)
        covariance = Covariance(self.cov_type, self._row_record["groups"], record["use_correction"])
        theta = coordinates.theta(self._estimate.params)
        solution = estimator.solve(likelihood, coordinates, theta[None], maxiter=0).select(0)
        solution.theta, solution.stationary = theta, np.asarray(record["stationary"])
        return Fit(likelihood, coordinates, estimator, covariance, solution)

    def _need_likelihood(self, what: str) -> None:
        if self.estimator != "ml":
            raise NotForRobustFitsError(
                f"{what} is not defined for a robust fit, which solves estimating equations and "
                "maximizes no likelihood. Use Wald tests, or fit with estimator='ml'."
            )

    def _need_solution(self, what: str) -> None:
        """Refuse to work from a point that solves nothing; a likelihood's ridge will do."""
        if not (self._record["stationary"] or self._record["diverges"]):
            raise ValueError(f"{what} needs a fit that converged. {self._record['trouble']}")

    def _strata(self, strata: Any) -> Array | None:
        """Return each row's stratum as a number."""
        if strata is None:
            return None
        rows = self.model._sample.rows
        codes = rows.codes(strata, "strata")
        refuse_rows(codes < 0, rows.labels, "strata is missing", "Give every row a stratum.")
        return codes

    def _censoring_plan(self, censoring: str, strata: Any) -> tuple[Fit, CensoringPlan]:
        """Return the fit with one row per unit, and the way to censor samples from it."""
        fit, codes = self._fit.expanded(), self._strata(strata)
        if codes is not None:
            codes = codes[self._fit.unit_rows()]
        return fit, CensoringPlan(fit.likelihood.lifetimes, censoring, codes)

    @property
    def use_t(self) -> bool:
        """False: tests and limits refer to the normal distribution."""
        return False

    @property
    def endog(self) -> Array:
        """The response of the rows used."""
        return self.model.endog

    @property
    def exog(self) -> Array:
        """The design of the rows used."""
        return self.model.exog

    @property
    def params(self) -> Any:
        """The coefficients, then the family's parameters."""
        held = self.model._fixed
        return self.model._by_parameter(np.where(np.isnan(held), self._estimate.params, held))

    @property
    def bse(self) -> Any:
        """The standard errors: 0 for a fixed parameter, NaN for one that diverges."""
        return self.model._by_parameter(self._estimate.log_errors * self._estimate.slopes)

    @property
    def tvalues(self) -> Any:
        """The estimates divided by their errors; NaN for a fixed parameter."""
        return self.params / np.where(
            self.model.fixed_paramsmask & (self.bse > 0), self.bse, np.nan
        )

    @property
    def pvalues(self) -> Any:
        """Two-sided Wald p-values against zero, which a positive parameter cannot be."""
        return 2 * special.ndtr(-np.abs(self.tvalues))

    @property
    def normalized_cov_params(self) -> Any:
        """The covariance of the parameters."""
        return self.model._by_parameter(self._estimate.cov_params(), self.model.exog_names)

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return self.model.k_free

    @property
    def llf(self) -> float:
        """The maximized log-likelihood, on the response's scale."""
        self._need_likelihood("The log-likelihood")
        return self._record["llf"]

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the estimated parameters."""
        self._need_likelihood("AIC")
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        self._need_likelihood("BIC")
        return -2 * self.llf + np.log(self.nobs) * self.df_modelwc

    def _null(self) -> tuple[float, int]:
        self._need_likelihood("The null log-likelihood")
        if "llnull" not in self._record:
            null = nested.null_fit(self.model._reported, self.model._fixed)
            value = float(null.solution.value + self.model._log_jacobian_rows().sum())
            self._record |= {"llnull": value, "k_null": len(null.theta)}
        return self._record["llnull"], self._record["k_null"]

    @property
    def llnull(self) -> float:
        """The log-likelihood with only an intercept, the offset and a constant shape."""
        return self._null()[0]

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against that null model."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN unless the null model is a special case of this one."""
        df = self.df_modelwc - self._null()[1]
        nests = (
            df > 0
            and self.llr > -1e-6
            and not np.any(self.model.fixed_params[~self.model._is_positive])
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
        weights = np.ones((fit.likelihood.nrows, 2))
        if isinstance(fit.estimator, RobustEstimator):
            weights[:, 0] = fit.estimator.residual_weights(fit.likelihood, fit.theta)
            weights[:, 1] = fit.estimator.x_weights
        return pd.DataFrame(weights, self.model._row_labels, ["residual", "covariate"])

    @property
    def score_obsv(self) -> Array:
        """The model's ``score_obs`` at the estimate."""
        self._need_likelihood("The score")
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The model's ``hessian`` at the estimate."""
        self._need_likelihood("The Hessian")
        return self.model.hessian(self.params)

    def _labelled_cov(self, cov: Array) -> Any:
        cov_params = replace(self._fit.estimate, cov=cov).cov_params()
        return self.model._by_parameter(cov_params, self.model.exog_names)

    @property
    def covjac(self) -> Any:
        """The covariance from the outer product of the scores."""
        self._need_likelihood("The outer-product covariance")
        scores = self._fit.scores()
        return self._labelled_cov(np.linalg.pinv(scores.T * self._fit.likelihood.counts @ scores))

    @property
    def covjhj(self) -> Any:
        """The sandwich covariance, HC0."""
        fit = self._fit
        return self._labelled_cov(
            Covariance("HC0").compute(fit.likelihood, fit.estimator, fit.theta, fit.bread)
        )

    @property
    def bsejac(self) -> Any:
        """The standard errors from `covjac`."""
        return self.model._by_parameter(np.sqrt(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> Any:
        """The standard errors from `covjhj`."""
        return self.model._by_parameter(np.sqrt(np.diag(self.covjhj)))

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Refuse: results do not change after fitting."""
        raise NotImplementedError("Results do not change after fitting; call model.fit() again.")

    def get_nlfun(self, fun: Any) -> None:
        """Refuse: use ``get_prediction``, ``time_ratios`` or ``bootstrap``."""
        raise NotImplementedError(
            "For a function of the parameters use get_prediction() or bootstrap().params."
        )

    def remove_data(self) -> None:
        """Forget the fitted rows, to make a saved file small.

        Estimates, tests, summaries and predictions for new rows still work; residuals,
        diagnostics and resampling do not. The model object that was fitted is left alone.
        A formula keeps the covariates of one row per level, or of all rows if it has a
        transform that learns from them, such as ``center`` or a spline.
        """
        if self.model._dataset.sample is None:
            return
        if self.estimator == "ml":
            self._null()
        self.model, self._row_record = self.model._without_data(), {}
        self.__dict__.pop("_fit", None)

    def __getstate__(self) -> dict[str, Any]:
        estimate = {field.name: getattr(self._estimate, field.name) for field in fields(Estimate)}
        return {
            "model": self.model,
            "estimate": estimate,
            "record": self._record,
            "row_record": self._row_record,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        ResultsBase.__init__(
            self,
            state["model"],
            Estimate(**state["estimate"]),
            state["record"],
            state["row_record"],
        )
