"""Residuals, influence and the diagnosis of a posterior."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.bayes import envelope
from bslife.diagnostics import outliers, residuals
from bslife.diagnostics.envelope import FEWEST_REPLICATES
from bslife.hints import Censoring, Names, PerRow, ResidualKind, Scheme, Seed, Vector
from bslife.inputs.alerts import warn_if
from bslife.inputs.messages import check_alpha, check_count
from bslife.reports.envelope import Envelope
from bslife.reports.local_influence import LocalInfluence, read_perturbation
from bslife.reports.posterior_diagnosis import BayesDiagnosticReport
from bslife.reports.posterior_influence import BayesInfluence, BayesLocalInfluence
from bslife.results.bayes_draws import BayesDraws
from bslife.results.influence import check_adjustment
from bslife.results.residuals import ResidualAttributes, check_kind


class BayesChecks(BayesDraws, ResidualAttributes):
    """Each case is judged by the posterior of all the others."""

    def _warn_if_unstable(self) -> None:
        warn_if(self.outcome.unstable_deletions(), ConvergenceWarning)

    def get_residuals(
        self, kind: ResidualKind = "quantile", rng: Seed | None = None, randomize: bool = True
    ) -> Vector:
        """Return each row's residual in the distribution that the other cases predict for it.

        Parameters
        ----------
        kind, rng, randomize
            As in :meth:`LifetimeResults.get_residuals`. With `groups`, a row's whole group is
            left out.

        Returns
        -------
        Series or ndarray
            One residual for each row.
        """
        check_kind(self._spec, kind)
        values = self.outcome.residuals(kind, np.random.default_rng(rng) if randomize else None)
        self._warn_if_unstable()
        return self._spec.by_row(values, f"resid_{kind}")

    def outlier_test(self, method: str = "bonferroni", alpha: float = 0.05) -> pd.DataFrame:
        """Test each case against the distribution that the others predict for it.

        Parameters
        ----------
        method, alpha
            As in :meth:`LifetimeResults.outlier_test`.

        Returns
        -------
        DataFrame
            ``statistic`` is the squared leave-one-out quantile residual, as near to zero as the
            case's censoring allows. ``pvalue`` and ``score_pvalue`` are both its two-sided tail,
            and ``pvalue_adjusted`` is the one to act on.
        """
        check_adjustment(method, alpha, self.nobs)
        statistic = self.outcome.deviates() ** 2
        self._warn_if_unstable()
        pvalues = special.erfc(np.sqrt(statistic / 2))
        adjusted = outliers.adjust(pvalues, self._spec.reported.weights, method, alpha)
        names = ["statistic", "score_pvalue", "pvalue", "pvalue_adjusted"]
        table = np.column_stack([statistic, pvalues, pvalues, adjusted])
        return pd.DataFrame(table, self._spec.case_labels, names)

    def get_envelope(
        self,
        kind: ResidualKind = "quantile",
        nrep: int = 199,
        rng: Seed | None = None,
        *,
        censoring: Censoring | None = None,
        strata: PerRow | None = None,
        randomize: bool = True,
        n_jobs: int = 1,
    ) -> Envelope:
        """Compare the sorted residuals with those of posterior predictive samples.

        Parameters
        ----------
        kind, nrep, rng, censoring, strata, randomize, n_jobs
            As in :meth:`LifetimeResults.get_envelope`. Each sample comes from another draw.

        Returns
        -------
        Envelope
            The pointwise band, a p-value for the whole curve, and the Q-Q plot.
        """
        check_kind(self._spec, kind)
        check_count("nrep", nrep, least=FEWEST_REPLICATES)
        cases, rng = self._spec.reported, np.random.default_rng(rng)
        envelope.refuse_too_many_replicates(cases, nrep)
        randomize = randomize and kind not in residuals.COUNTING_KINDS
        rows, plan = cases.unit_rows(), self.outcome.at_centre.censoring_plan(censoring, strata)[1]
        observed = self.outcome.residuals(kind, rng if randomize else None, rows)
        self._warn_if_unstable()
        simulation = envelope.simulate(
            cases.expanded()[0],
            self.outcome.pooled,
            observed,
            plan,
            kind,
            randomize,
            nrep,
            rng,
            n_jobs,
        )
        return Envelope(self._spec, simulation, rows, kind, randomize)

    def get_influence(self) -> BayesInfluence:
        """Measure what deleting each case does to the posterior.

        The draws are reweighted. Up to ten cases for which that is not accurate are left out and
        sampled again.

        Returns
        -------
        BayesInfluence
            ``kl_divergence``, its ``calibration``, and the changes in the means, ``d_params``.
        """
        self._warn_if_unstable()
        return BayesInfluence(self.outcome)

    def get_local_influence(
        self,
        scheme: Scheme = "case_weight",
        covariate: str | None = None,
        params: Names | None = None,
    ) -> LocalInfluence:
        """Measure how sharply the posterior responds to small perturbations of each case.

        Parameters
        ----------
        scheme, covariate, params
            As in :meth:`LifetimeResults.get_local_influence`. With `params`, the influence is
            that on their posterior means.

        Returns
        -------
        LocalInfluence
            The curvatures of twice the Kullback-Leibler divergence. A case's own is twice the
            posterior variance of the log-likelihood's derivative in its perturbation.
        """
        diverging = np.zeros(self.model.nparams, bool)
        read = read_perturbation(self._spec, scheme, covariate, params, diverging)
        return BayesLocalInfluence(self.outcome, scheme, *read)

    def diagnose(
        self, alpha: float = 0.05, nrep: int = 199, rng: Seed | None = None, **keywords: Any
    ) -> BayesDiagnosticReport:
        """Check the chains, the default priors, the cases and the model.

        The model is checked by the diagnosis of its maximum likelihood fit, which ignores the
        priors. The report says so if there is no such fit, as when no unit failed.

        Parameters
        ----------
        alpha, nrep, rng, **keywords
            As in :meth:`LifetimeResults.diagnose`.

        Returns
        -------
        BayesDiagnosticReport
            Print it, or show it in a notebook.
        """
        check_alpha(alpha)
        self._spec.sample  # noqa: B018  (refuses after remove_data)
        try:
            fitted = self.model.fit(warn_convergence=False)
            fitted.outcome.need_estimates("Its diagnosis")
        except ValueError as error:
            return BayesDiagnosticReport(self.outcome, str(error).split(". ")[0] + ".")
        return BayesDiagnosticReport(self.outcome, fitted.diagnose(alpha, nrep, rng, **keywords))
