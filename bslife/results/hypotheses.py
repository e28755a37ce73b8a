"""Likelihood-ratio and score tests of nested models."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from bslife.families.derivatives import Array
from bslife.hints import Censoring, PerRow, Seed
from bslife.inference import bootstrap, nested
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_count
from bslife.reports.bootstrap import warn_of_failures
from bslife.reports.hypothesis_test import HypothesisTest, chi_square_test
from bslife.results.base import ResultsBase
from bslife.results.wald import WaldMethods


class HypothesisMethods(WaldMethods):
    """Tests that compare two fits."""

    def _nested(self, restricted: Any, test: str) -> tuple[Array, int]:
        """Return the restricted estimate in this fit's coordinates, and the degrees of freedom."""
        if not isinstance(restricted, ResultsBase):
            raise ValueError(f"{test} needs the results of the restricted model: pass its .fit().")
        for results in (self, restricted):
            results.outcome.need_likelihood(test)
            results.outcome.need_solution(test)
        self.outcome.warn_of_ignored_covariance(
            test, "Use wald_test for a test with this covariance."
        )
        point = nested.restricted_point(self._fit, restricted.outcome.fit)
        return point, self.df_modelwc - restricted.df_modelwc

    def compare_lr_test(
        self,
        restricted: ResultsBase,
        nrep: int | None = None,
        rng: Seed | None = None,
        *,
        censoring: Censoring | None = None,
        strata: PerRow | None = None,
        n_jobs: int = 1,
    ) -> HypothesisTest:
        """Test a restricted model against this one by the likelihood ratio.

        Parameters
        ----------
        restricted : LifetimeResults
            A special case of this model, fitted to the same rows by maximum likelihood.
        nrep : int, optional
            If given, the p-value comes from this many samples simulated from the restricted
            fit, and not from chi-square.
        rng, censoring, strata, n_jobs
            As in :meth:`bootstrap`.

        Returns
        -------
        statistic, pvalue : float
            Twice the gain in log-likelihood, and its p-value. A variance that is held at zero lies
            on a boundary, which halves the p-value of its test.
        df : int
            The number of restrictions.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ karno", data, status="event").fit()
        >>> larger = bsf.weibull("time ~ karno + trt", data, status="event").fit()
        >>> test = larger.compare_lr_test(res)
        >>> round(test.pvalue, 2), test.df
        (0.48, 1)
        """
        point, df = self._nested(restricted, "The likelihood-ratio test")
        statistic = 2 * float(self._fit.solution.value - restricted.outcome.fit.solution.value)
        if statistic < -1e-5:
            raise ValueError(
                "The restricted fit has the higher likelihood, so this fit is not at its "
                "maximum. Refit it."
            )
        statistic = max(statistic, 0.0)
        if nrep is None:
            pvalue = nested.ratio_pvalue(statistic, df, self._fit, point, restricted.outcome.fit)
            return HypothesisTest(statistic, pvalue, df)
        check_count("nrep", nrep, least=19)
        null, plan = restricted.outcome.censoring_plan(censoring, strata)
        ratios = bootstrap.likelihood_ratios(
            self._fit.expanded(), null, plan, nrep, np.random.default_rng(rng), n_jobs
        )
        warn_of_failures(nrep - len(ratios), nrep)
        # On a boundary many ratios are zero, and rounding must not break their tie.
        reached = np.sum(ratios >= statistic - nested.NO_GAIN)
        return HypothesisTest(statistic, float((1 + reached) / (1 + len(ratios))), df)

    def compare_score_test(self, restricted: ResultsBase) -> HypothesisTest:
        """Test a restricted model against this one by Rao's score, with observed information.

        Parameters
        ----------
        restricted : LifetimeResults
            A special case of this model, fitted to the same rows by maximum likelihood.

        Returns
        -------
        statistic, pvalue : float
            The statistic and its chi-square p-value.
        df : int
            The number of restrictions.
        """
        point, df = self._nested(restricted, "The score test")
        statistic = nested.score_statistic(self._fit, point, restricted.outcome.fit)
        if np.isnan(statistic):
            warn(
                "The observed information is not positive definite at the restricted estimate, "
                "so the score test is undefined. Use compare_lr_test.",
                InvalidTestWarning,
            )
        return chi_square_test(statistic, df)
