"""Confidence limits of parameters: Wald, profile and bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.coordinates import from_logs
from bslife.hints import Censoring, LimitMethod, PerRow, Seed, Table
from bslife.inference import bootstrap, profile
from bslife.inference.prediction import wald_limits
from bslife.inputs.messages import check_alpha, check_choice, check_count, refuse_unknown
from bslife.reports.bootstrap import BootstrapResults, warn_of_failures
from bslife.reports.predictions import warn_of_lost_limits
from bslife.results.base import ResultsBase

METHODS = ("wald", "profile", "bootstrap")
_BOOTSTRAP_KEYWORDS = ("nrep", "kind", "rng", "n_jobs", "censoring", "strata")
_MOST_PROFILE_WORK = 2e9  # rows x parameters x limits


class IntervalMethods(ResultsBase):
    """``conf_int``, ``time_ratios`` and ``bootstrap``."""

    def _check_method(self, method: str, keywords: dict[str, Any], count: int) -> None:
        """Refuse a way to find `count` pairs of limits that does not apply or would not finish."""
        check_choice("method", method, METHODS)
        refuse_unknown(keywords, _BOOTSTRAP_KEYWORDS, "This call")
        if keywords and method != "bootstrap":
            raise ValueError(
                f"{next(iter(keywords))}= is for method='bootstrap', but method is {method!r}."
            )
        if method != "profile":
            return
        if self.estimator != "ml" or self.cov_type != "nonrobust":
            raise ValueError(
                "Profile limits trust the likelihood, so they do not apply to a robust fit or a "
                "sandwich or cluster covariance. Use method='bootstrap'."
            )
        self.outcome.need_solution("A profile")
        if count * self._fit.cases.nrows * self.df_modelwc * 20 > _MOST_PROFILE_WORK:
            raise ValueError(
                f"{count:,} profiles over {self._fit.cases.nrows:,} rows exceed the limit of "
                f"{_MOST_PROFILE_WORK / 20:.0e} profiles x rows x parameters. Use method='wald', "
                "or predict for fewer rows."
            )

    def _is_on_level_ridge(self) -> bool:
        """Tell whether the fitted law has settled, though some parameters never do."""
        fit = self._fit
        if not (fit.is_regular or (fit.cases.has_ridges and fit.solution.stationary)):
            return False
        return not fit.cases.is_unbounded(fit.theta)

    def conf_int(self, alpha: float = 0.05, method: LimitMethod = "wald", **keywords: Any) -> Table:
        """Return confidence limits of the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "bootstrap"}
            Wald limits of a positive parameter are built on the log scale. A profile limit
            that does not exist is infinite, or 0 for a positive parameter. Bootstrap limits
            are studentised.
        **keywords
            For the bootstrap: ``nrep`` (999), ``rng`` and the others of :meth:`bootstrap`.

        Returns
        -------
        DataFrame or ndarray
            Lower and upper limits, in columns 0 and 1.
        """
        check_alpha(alpha)
        self._check_method(method, keywords, self.df_modelwc)
        if method == "bootstrap":
            return self.bootstrap(**keywords).conf_int(alpha)
        estimate = self._estimate
        if method == "wald":
            limits = wald_limits(estimate.log_params, estimate.log_errors, alpha)
        else:
            limits = profile.parameter_limits(self._fit, alpha)
            warn_of_lost_limits(limits, method, self.converged)
        return self._spec.by_parameter(from_logs(limits.T, estimate.is_positive).T)

    def time_ratios(
        self, alpha: float = 0.05, method: LimitMethod = "wald", **keywords: Any
    ) -> pd.DataFrame:
        """Return the factor by which one unit of each covariate multiplies life.

        Parameters
        ----------
        alpha, method, **keywords
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``time_ratio``, which is exp(coefficient), ``ci_lower`` and ``ci_upper``. The
            intercept's row is the life at zero covariates.
        """
        self._spec.refuse("time_ratios")
        names = self._spec.parameters.coefficients
        table = np.column_stack([self.params, self.conf_int(alpha, method, **keywords)])[
            : len(names)
        ]
        with np.errstate(over="ignore"):
            return pd.DataFrame(np.exp(table), names, ["time_ratio", "ci_lower", "ci_upper"])

    def bootstrap(
        self,
        nrep: int = 999,
        kind: str | None = None,
        rng: Seed | None = None,
        n_jobs: int = 1,
        *,
        censoring: Censoring = "random",
        strata: PerRow | None = None,
    ) -> BootstrapResults:
        """Refit simulated or resampled data, with this fit's estimator and covariance.

        On a ridge, the slopes and predictions that have a standard error get limits.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        kind : {"parametric", "cases"}, optional
            Simulate from the fit (the default), or resample the units. A fit with a cluster
            covariance resamples whole clusters, and refuses "parametric".
        rng : int or numpy.random.Generator, optional
            The source of randomness. Results for a seed do not depend on `n_jobs`.
        n_jobs : int
            The number of joblib workers.
        censoring : {"random", "type1", "type2"}
            How simulated samples are censored: by times like the observed ones, at a stopping
            time, or at the observed number of failures. Inspection times are kept.
        strata : str or array_like, optional
            Groups that were censored separately, or within which cases are resampled.

        Returns
        -------
        BootstrapResults
            The replicates, their standard deviations and studentised limits.
        """
        clustered = self.cov_type == "cluster"
        kind = ("cases" if clustered else "parametric") if kind is None else kind
        check_choice("kind", kind, ("parametric", "cases"))
        check_count("nrep", nrep, least=2)
        if not (self.converged or self._is_on_level_ridge()):
            raise ValueError(f"The bootstrap needs a fit that converged. {self.outcome.trouble}")
        rng = np.random.default_rng(rng)
        if kind == "cases":
            replicates = bootstrap.by_cases(
                self._fit, self.outcome.strata(strata), nrep, rng, n_jobs
            )
        elif clustered:
            raise ValueError(
                "Simulated rows are independent, which ignores the clusters. Use kind='cases'."
            )
        else:
            replicates = bootstrap.parametric(
                *self.outcome.censoring_plan(censoring, strata), nrep, rng, n_jobs
            )
        warn_of_failures(replicates.n_failed, nrep)
        return BootstrapResults(self.outcome, replicates)
