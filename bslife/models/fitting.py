"""``fit`` and ``fit_bayes``, which every model shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bslife.estimation import optimizers
from bslife.estimation.fit import Fit
from bslife.estimation.robust.leverage import challenged
from bslife.hints import CovType, EstimatorName, Params, Seed
from bslife.inputs import fit_options
from bslife.inputs.messages import check_count, refuse_unknown
from bslife.inputs.priors import read_priors
from bslife.models.variants import VariableModel
from bslife.reports.outcome import Outcome
from bslife.reports.posterior import PosteriorOutcome
from bslife.results.bayes import BayesResults
from bslife.results.lifetime import LifetimeResults

_FEWEST_DRAWS = 20


class FittableModel(VariableModel):
    """A model that can be fitted by any estimator."""

    _bayes_results: ClassVar[type[BayesResults]] = BayesResults

    def fit(
        self,
        start_params: Params | None = None,
        method: str = "newton",
        maxiter: int | None = None,
        cov_type: CovType | None = None,
        cov_kwds: dict[str, Any] | None = None,
        estimator: EstimatorName = "ml",
        estimator_kwds: dict[str, Any] | None = None,
        *,
        use_t: bool | None = None,
        warn_convergence: bool = True,
        **options: Any,
    ) -> LifetimeResults:
        """Fit by maximum likelihood or by a robust estimator.

        Parameters
        ----------
        start_params : array_like, optional
            Reported parameters to start from; none are needed. Maximum likelihood still
            returns the best maximum that it finds. For a robust fit they choose the root.
        method : str
            "newton", or for maximum likelihood one of statsmodels' optimisers, such as "bfgs".
        maxiter : int, optional
            The most iterations: by default 200 for Newton's method and 5,000 otherwise.
        cov_type : {"nonrobust", "HC0", "sandwich", "HC1", "HC3", "cluster"}, optional
            By default the observed information for "ml", and the sandwich otherwise.
        cov_kwds : dict, optional
            For "cluster": ``groups`` (a column name, or one label per row) and
            ``use_correction``. A row whose label is missing is dropped from the fit.
        estimator : {"ml", "robust", "biweight", "huber", "sinha"}
            "robust" is "biweight".
        estimator_kwds : dict, optional
            ``c``, the tuning constant, and ``x_weights``: "auto", None or one weight per row.
        use_t : bool, optional
            Whether Wald tests and limits refer to Student's t and F, with one degree of freedom
            fewer than there are clusters, or else with `df_resid`.
        warn_convergence : bool
            Whether trouble gives a ``ConvergenceWarning``, besides ``converged == False``, and
            whether a rival maximum does.
        **options
            Passed to statsmodels' optimiser.

        Returns
        -------
        LifetimeResults
            The model itself is unchanged.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> model = bsf.weibull("time ~ karno", data, status="event")
        >>> model.fit().params.round(2).to_dict()
        {'Intercept': 2.64, 'karno': 0.03, 'shape': 0.98}
        >>> model.fit(estimator="robust").params.round(2).to_dict()
        {'Intercept': 2.5, 'karno': 0.04, 'shape': 1.0}
        """
        maxiter, options = fit_options.read_method(method, maxiter, estimator, options)
        model, spec = self, self.specification
        rows = spec.sample.rows
        covariance = fit_options.read_covariance(cov_type, cov_kwds, estimator == "ml", rows)
        if cov_kwds and covariance.groups is not None:
            spec.refuse_changing(cov_kwds["groups"], "groups")
        if covariance.groups is not None and (unlabelled := covariance.groups < 0).any():
            model = self.with_data(fit_options.without_unlabelled(spec, unlabelled, self._missing))
            spec, covariance = model.specification, covariance.take(~unlabelled)
        fit_options.refuse_no_failures(spec)
        fit_options.refuse_too_few_rows(spec)
        use_t = fit_options.read_use_t(use_t, spec)
        equations = fit_options.read_estimator(estimator, estimator_kwds, spec)
        cases, coordinates = spec.working
        fit_options.refuse_too_much_work(cases)
        if covariance.groups is not None:
            covariance = replace(
                covariance, groups=cases.of_cases(covariance.groups, "The cluster")
            )
        start = None
        if start_params is not None:
            start = coordinates.theta_of_logs(
                spec.parameters.read_logs(start_params, "start_params")
            )
        if method == "newton":
            fit = Fit.solve(cases, coordinates, equations, covariance, start, maxiter)
            fit = challenged(fit, start, maxiter)
        else:
            solution = optimizers.optimize(cases, coordinates, start, method, maxiter, **options)
            fit = Fit(cases, coordinates, equations, covariance, solution.select(0))
        outcome = Outcome.of(spec, fit, method, maxiter, use_t)
        outcome.warn(warn_convergence)
        return self._results(model, outcome)

    def fit_bayes(
        self,
        priors: Mapping[Any, Any] | None = None,
        draws: int = 1000,
        chains: int = 4,
        rng: Seed | None = None,
        **unknown: Any,
    ) -> BayesResults:
        """Sample the posterior.

        Parameters
        ----------
        priors : dict, optional
            Frozen ``scipy.stats`` distributions by parameter name, for the parameters as they
            are reported; a tuple of names takes a ``multivariate_normal``. The others get
            proper, weakly informative priors that follow the data's units. ``summary()`` prints
            them all, and a default that visibly moves the posterior gives a ``UserWarning``.
        draws : int
            The draws kept in each chain. Warm-up and thinning are extra, and automatic.
        chains : int
            The number of chains.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        **unknown
            Refused, with a suggestion.

        Returns
        -------
        BayesResults
            The model itself is unchanged. Chains that mix poorly give a ``ConvergenceWarning``.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> posterior = bsf.weibull("time ~ karno", data, status="event").fit_bayes(rng=1)
        >>> bool((posterior.draws["karno"] > 0).mean() > 0.99)
        True
        """
        refuse_unknown(unknown, ("priors", "draws", "chains", "rng"), "fit_bayes()")
        check_count("draws", draws, _FEWEST_DRAWS)
        check_count("chains", chains)
        spec = self.specification
        given = read_priors({} if priors is None else priors, spec.parameters)
        outcome = PosteriorOutcome.sample(spec, given, draws, chains, np.random.default_rng(rng))
        outcome.warn()
        return self._bayes_results(self, outcome)
