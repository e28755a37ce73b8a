"""Confidence limits of parameters: Wald, profile, r* and bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bslife.hints import Censoring, LimitMethod, PerRow, Seed, Side, Table, Vector
from bslife.inference import bootstrap
from bslife.inference.limits import Method, SignedRoot, Studentized, Wald
from bslife.inputs.messages import check_choice, check_count, refuse_unknown
from bslife.reports.bootstrap import BootstrapResults, warn_of_failures
from bslife.reports.limits import check_level, parameter_limits
from bslife.results.base import ResultsBase

METHODS = ("wald", "profile", "rstar", "bootstrap")
_DESIGN_KEYWORDS = ("censoring", "strata")
#: What any method of limits may be told.
METHOD_KEYWORDS = ("nrep", "kind", "rng", "n_jobs", *_DESIGN_KEYWORDS)
_MOST_PROFILE_WORK = 2e9  # rows x parameters x limits


class IntervalMethods(ResultsBase):
    """``conf_int``, ``time_ratios``, ``median_unbiased`` and ``bootstrap``."""

    def _limit_method(self, method: str, keywords: dict[str, Any], count: int) -> Method:
        """Return a way to find `count` pairs of limits, if it applies and would finish."""
        check_choice("method", method, METHODS)
        refuse_unknown(keywords, METHOD_KEYWORDS, "This call")
        if method == "bootstrap":
            return Studentized(self.bootstrap(**keywords).replicates)
        for name in keywords:
            if method != "rstar" or name not in _DESIGN_KEYWORDS:
                users = "'bootstrap'" + " or 'rstar'" * (name in _DESIGN_KEYWORDS)
                raise ValueError(f"{name}= is for method={users}, but method is {method!r}.")
        if method == "wald":
            return Wald(self.outcome.df)
        if self.estimator != "ml" or self.cov_type != "nonrobust":
            raise ValueError(
                "Profile and r* limits trust the likelihood, so they do not apply to a robust fit "
                "or a sandwich or cluster covariance. Use method='bootstrap'."
            )
        self.outcome.need_solution("A profile")
        if count * self._fit.cases.nrows * self.df_modelwc * 20 > _MOST_PROFILE_WORK:
            raise ValueError(
                f"{count:,} profiles over {self._fit.cases.nrows:,} rows exceed the limit of "
                f"{_MOST_PROFILE_WORK / 20:.0e} profiles x rows x parameters. Use method='wald', "
                "or predict for fewer rows."
            )
        if method == "profile":
            return SignedRoot(self._fit)
        design = map(keywords.get, _DESIGN_KEYWORDS)
        return SignedRoot(self._fit, self.outcome.canonical_parameter(*design))

    def _is_on_level_ridge(self) -> bool:
        """Tell whether the fitted law has settled, though some parameters never do."""
        fit = self._fit
        if not (fit.is_regular or (fit.cases.has_ridges and fit.solution.stationary)):
            return False
        return not fit.cases.is_unbounded(fit.theta)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: LimitMethod = "wald",
        *,
        side: Side = "both",
        **keywords: Any,
    ) -> Table:
        """Return confidence limits of the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "rstar", "bootstrap"}
            Wald limits of a positive parameter are built on the log scale. "rstar" corrects
            profile limits for a small sample. Either is infinite, or 0 for a positive parameter,
            where it does not exist. Bootstrap limits are studentised.
        side : {"both", "lower", "upper"}
            A one-sided bound has all of `alpha` beyond it; the other end is infinite, or 0.
        **keywords
            For the bootstrap: ``nrep`` (999), ``rng`` and the others of :meth:`bootstrap`. Of
            those, "rstar" takes ``censoring`` and ``strata``.

        Returns
        -------
        DataFrame or ndarray
            Lower and upper limits, in columns 0 and 1.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ karno", data, status="event").fit()
        >>> res.conf_int(method="profile").loc["shape"].round(2).tolist()
        [0.86, 1.11]
        """
        check_level(alpha, side)
        chosen = self._limit_method(method, keywords, self.df_modelwc)
        return parameter_limits(self.outcome, chosen, alpha, side)

    def median_unbiased(
        self, *, censoring: Censoring | None = None, strata: PerRow | None = None
    ) -> Vector:
        """Return estimates that are too high as often as too low: those at which r* is zero.

        Each is for its own parameter alone, so do not predict from them together. A prediction
        with ``method="rstar"`` has a ``median_unbiased`` of its own.

        Parameters
        ----------
        censoring, strata
            As in :meth:`bootstrap`.

        Returns
        -------
        Series or ndarray
            One estimate for each parameter.
        """
        found = self.conf_int(0.5, "rstar", side="lower", censoring=censoring, strata=strata)
        return self._spec.by_parameter(np.asarray(found)[:, 0])

    def time_ratios(
        self,
        alpha: float = 0.05,
        method: LimitMethod = "wald",
        *,
        side: Side = "both",
        pvalues: bool = False,
        **keywords: Any,
    ) -> pd.DataFrame:
        """Return the factor by which one unit of each covariate multiplies life.

        Parameters
        ----------
        alpha, method, side, **keywords
            As in :meth:`conf_int`.
        pvalues : bool
            Whether to add ``pvalue``: the two-sided Wald test of a ratio of 1, whatever `method`
            and `side`. The intercept is no ratio, so it has none.

        Returns
        -------
        DataFrame
            ``time_ratio``, which is exp(coefficient), ``ci_lower`` and ``ci_upper``. The
            intercept's row is the life at zero covariates.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ karno", data, status="event").fit()
        >>> res.time_ratios(pvalues=True).loc[["karno"]].round(3)
               time_ratio  ci_lower  ci_upper  pvalue
        karno       1.036     1.026     1.045     0.0
        """
        self._spec.refuse("time_ratios")
        names = self._spec.parameters.coefficients
        limits = self.conf_int(alpha, method, side=side, **keywords)
        table = np.column_stack([self.params, limits])[: len(names)]
        with np.errstate(over="ignore"):
            ratios = pd.DataFrame(np.exp(table), names, ["time_ratio", "ci_lower", "ci_upper"])
        if pvalues:
            is_slope = [j != self._spec.intercept for j in range(len(names))]
            ratios["pvalue"] = np.where(is_slope, np.asarray(self.pvalues)[: len(names)], np.nan)
        return ratios

    def bootstrap(
        self,
        nrep: int = 999,
        kind: str | None = None,
        rng: Seed | None = None,
        n_jobs: int = 1,
        *,
        censoring: Censoring | None = None,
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
        censoring : {"random", "type1", "type2"}, optional
            How simulated samples are censored: by times like the observed ones, at a stopping
            time, or at the observed number of failures. Inspection times are kept. By default a
            type I or II test is recognised from the data, at each stress level if need be.
        strata : str or array_like, optional
            Groups that were censored separately, or within which cases are resampled.

        Returns
        -------
        BootstrapResults
            The replicates, their standard deviations and studentised limits.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ karno", data, status="event").fit()
        >>> res.bootstrap(199, rng=1)
        <BootstrapResults: 199 refits, 0 failed>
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
