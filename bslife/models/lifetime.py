"""The model that every lifetime family shares."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bslife.estimation import newton, optimizers
from bslife.estimation.coordinates import Coordinates, to_logs, working_regression
from bslife.estimation.fit import Fit
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.regression import Regression
from bslife.estimation.sampling import draw_log_times
from bslife.families.base import Family
from bslife.families.derivatives import Array
from bslife.inference import prediction
from bslife.inputs import messages, stored
from bslife.inputs.fit_options import read_covariance, read_estimator
from bslife.inputs.links import read_link
from bslife.models.bayesian.families import FamilyPosterior
from bslife.reports.predictions import Request
from bslife.results import LifetimeResults

# statsmodels' own code passes these; Newton's method has no use for them.
_IGNORED_BY_NEWTON = ("disp", "full_output", "skip_hessian")
_FIT_KEYWORDS = (
    "start_params",
    "method",
    "maxiter",
    "cov_type",
    "cov_kwds",
    "estimator",
    "estimator_kwds",
)
_OPTIMIZER_KEYWORDS = (
    *("gtol", "xtol", "ftol", "pgtol", "avextol", "factr", "tol", "maxfun", "m", "norm", "epsilon"),
    *("min_method", "niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed"),
)


class LifetimeModel(FamilyPosterior):
    """Regression for censored lifetimes; the base class of every family's model.

    Parameters
    ----------
    endog : array_like
        The time of failure or censoring, or the lower end of an interval.
    exog : array_like, optional
        The design, with its own column of ones for an intercept. By default only that.
    status : array_like, optional
        1 or True for a failure, 0 or False for right censoring. By default all failures.
    upper : array_like, optional
        In place of `status`: the failure lies in ``(endog, upper]``. Equal ends give an exact
        time, NaN or inf is right censoring, and an `endog` of 0 is left censoring.
    entry : array_like, optional
        The age at which observation began (delayed entry, or left truncation).
    freq_weights : array_like, optional
        The number of identical units that each row stands for.
    offset : array_like, optional
        Added to the linear predictor.
    exog_dispersion : array_like, optional
        The design of a log-linear model for the family's shape.
    fixed : dict, optional
        Parameters to hold at given values, by name.
    missing : {"none", "raise", "drop"}
        With "drop", incomplete rows are left out; otherwise they are an error.

    Notes
    -----
    Series are aligned by index. Rows that carry no information (censored at 0, entering as
    they leave, or with a count of 0) are left out; :attr:`rows_used` lists the rest. Arrays
    above 8 MB are not copied, so do not edit them while the model is in use.
    """

    family: Family
    _option_defaults: ClassVar[dict[str, Any]] = {"fixed": None}
    #: What ``predict`` gives by default.
    _default_prediction: ClassVar[str] = "median"
    #: What the inverse link of the linear predictor is, in summaries.
    _located: ClassVar[str] = "median"

    @classmethod
    def _takes_dispersion(cls) -> bool:
        return cls.family.dispersion_name is not None

    def _configure(self, fixed: Any, link: Any = "log") -> None:  # type: ignore[override]
        self._link, saved_link = read_link(link)
        if "link" in self._options:
            self._options["link"] = saved_link
        layout = self._layout
        if not self._link.is_log and layout.has_eyring_offset:
            raise ValueError("eyring() adds -log K to the log life, so it needs link='log'.")
        names, is_positive = [], [False] * len(layout.exog_names)
        for shape in self.family.shape_names:
            columns = layout.dispersion_names if shape == self.family.dispersion_name else None
            names += [shape] if columns is None else [f"log_{shape}:{column}" for column in columns]
            is_positive += [True] if columns is None else [False] * len(columns)
        self._name_parameters(names, np.array(is_positive, bool), fixed)
        self._options["fixed"] = fixed and dict(fixed)
        if self.nobs < self.k_free:
            raise ValueError(
                f"There are fewer rows ({self.nobs:g}) than parameters ({self.k_free}). Use a "
                "smaller model, or hold parameters with fixed=."
            )

    @cached_property
    def _reported(self) -> Likelihood:
        """The likelihood in every coefficient and log shape, fixed or not."""
        exog, offset, dispersion, *_ = self._covariates(None)
        regression = Regression.from_designs(self.family, self._link, exog, offset, dispersion)
        return Likelihood(
            regression, self._sample.lifetimes, self._sample.per_row.get("freq_weights")
        )

    @cached_property
    def _working(self) -> tuple[Likelihood, Coordinates]:
        """The likelihood that is solved, and its coordinates."""
        reported, sample = self._reported, self._sample
        designs = [sample.design, *[sample.dispersion] * len(self.family.shape_names)]
        regression, coordinates = working_regression(reported.regression, self._fixed, designs)
        return Likelihood(regression, reported.lifetimes, reported.weights), coordinates

    def _log_jacobian_rows(self) -> Array:
        """Return what turns each row's log-time log density into one of the response."""
        lifetimes = self._sample.lifetimes
        if self._log_response:
            return np.zeros(lifetimes.nrows)
        return self._reported.weighted(np.where(lifetimes.exact, -lifetimes.lower, 0.0))

    @np.errstate(all="ignore")
    def loglikeobs(self, params: Any) -> Array:
        """Return each row's log-likelihood, times its count.

        Parameters
        ----------
        params : array_like
            All reported parameters, the fixed ones included.

        Returns
        -------
        ndarray
            On the response's scale; -inf where the parameters are impossible.
        """
        rows = self._reported.rows(to_logs(self._read_params(params), self._is_positive)).value
        rows = self._reported.weighted(rows) + self._log_jacobian_rows()
        return np.where(np.isnan(rows), -np.inf, rows)

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood: the sum of :meth:`loglikeobs`."""
        return float(self.loglikeobs(params).sum())

    def _in_logs(self, params: Any) -> tuple[Array, Array]:
        """Return ``log_params``, and their derivatives in the reported parameters."""
        values = self._read_params(params)
        return to_logs(values, self._is_positive), 1 / np.where(self._is_positive, values, 1.0)

    @np.errstate(all="ignore")
    def score_obs(self, params: Any) -> Array:
        """Return the ``(rows, parameters)`` analytic derivatives of :meth:`loglikeobs`."""
        log_params, slopes = self._in_logs(params)
        rows = self._reported.rows(log_params, 1).map(self._reported.weighted)
        return self._reported.regression.spread_out(rows.first) * slopes

    @np.errstate(all="ignore")
    def score(self, params: Any) -> Array:
        """Return the analytic gradient of :meth:`loglike`."""
        log_params, slopes = self._in_logs(params)
        return self._reported.evaluate(log_params[None])[1][0] * slopes

    @np.errstate(all="ignore")
    def hessian(self, params: Any) -> Array:
        """Return the analytic Hessian of :meth:`loglike`."""
        log_params, slopes = self._in_logs(params)
        _, gradient, hessian = self._reported.evaluate(log_params[None])
        return (hessian[0] - np.diag(gradient[0] * self._is_positive)) * np.outer(slopes, slopes)

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        estimator: str = "ml",
        estimator_kwds: dict[str, Any] | None = None,
        *,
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
        warn_convergence : bool
            Whether trouble gives a ``ConvergenceWarning``, besides ``converged == False``.
        **options
            Passed to statsmodels' optimiser.

        Returns
        -------
        LifetimeResults
            The model itself is unchanged.
        """
        messages.check_choice("method", method, ("newton", *optimizers.METHODS))
        passed_on = () if method == "newton" else _OPTIMIZER_KEYWORDS
        messages.refuse_unknown(options, (*_FIT_KEYWORDS, *_IGNORED_BY_NEWTON, *passed_on), "fit()")
        if maxiter is None:
            maxiter = newton.MAXITER if method == "newton" else optimizers.MAXITER
        messages.check_count("maxiter", maxiter, least=0)
        if method != "newton" and estimator != "ml":
            raise ValueError(
                f"A robust fit solves equations, which method={method!r} cannot. Use "
                "method='newton'."
            )

        covariance = read_covariance(cov_type, cov_kwds, estimator == "ml", self._sample.rows)
        model = self
        if covariance.groups is not None and (unlabelled := covariance.groups < 0).any():
            model, covariance = self._without_unlabelled(unlabelled), covariance.take(~unlabelled)
        equations = read_estimator(estimator, estimator_kwds, model._sample)
        likelihood, coordinates = model._working
        start = None
        if start_params is not None:
            start = coordinates.theta(model._read_valid_params(start_params, "start_params"))
        if method == "newton":
            fit = Fit.solve(likelihood, coordinates, equations, covariance, start, maxiter)
        else:
            options = {name: options[name] for name in options if name in ("disp", *passed_on)}
            solution = optimizers.optimize(
                likelihood, coordinates, start, method, maxiter, **options
            )
            fit = Fit(likelihood, coordinates, equations, covariance, solution.select(0))
        results = LifetimeResults._from_fit(model, fit, method, maxiter)
        if warn_convergence:
            results._warn_of_trouble()
        return results

    def _without_unlabelled(self, unlabelled: Array) -> "LifetimeModel":
        """Return the model without the rows whose cluster label is missing."""
        rows = self._sample.rows
        if self._missing != "drop":
            remedy = "Build the model with missing='drop' to leave such rows out."
            messages.refuse_rows(unlabelled, rows.labels, "groups is missing", remedy)
        return self._like(
            stored.without_incomplete(self._dataset, unlabelled, rows, self._log_response)
        )

    def _request(
        self,
        exog: Any = None,
        which: str | None = None,
        at: Any = None,
        given: Any = None,
        offset: Any = None,
        exog_dispersion: Any = None,
        transform: bool = True,
    ) -> Request:
        """Validate the arguments of a prediction."""
        new = self._covariates(exog, offset, exog_dispersion, transform)
        regression = Regression.from_designs(
            self.family, self._link, new.exog, new.offset, new.exog_dispersion
        )
        which = self._default_prediction if which is None else which
        return Request.read(regression, new.rows, which, at, given, self._log_response)

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str | None = None,
        at: Any = None,
        given: Any = None,
        **keywords: Any,
    ) -> Any:
        """Predict at given parameters.

        Parameters
        ----------
        params : array_like
            All reported parameters.
        exog, which, at, given, **keywords
            As in :meth:`LifetimeResults.predict`; `exog` may also be a design matrix.

        Returns
        -------
        Series, DataFrame or ndarray
            One row for each row of `exog`.
        """
        messages.refuse_unknown(keywords, ("offset", "exog_dispersion", "transform"), "predict()")
        keywords = {"transform": not isinstance(exog, np.ndarray)} | keywords
        request = self._request(exog, which, at, given, **keywords)
        log_params = to_logs(self._read_valid_params(params), self._is_positive)
        return request.label(
            request.table(lambda q: prediction.predict(q, request.regression, log_params))
        )

    def simulate(self, params: Any, rng: Any = None) -> Any:
        """Draw one uncensored response for each row.

        Parameters
        ----------
        params : array_like
            All reported parameters.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        Series or ndarray
            On the response's scale, and beyond each row's `entry`.
        """
        log_params = to_logs(self._read_valid_params(params), self._is_positive)
        regression, lifetimes = self._reported.regression, self._sample.lifetimes
        drawn = draw_log_times(
            regression, log_params, (lifetimes.nrows,), np.random.default_rng(rng), lifetimes.entry
        )
        remedy = "Choose coefficients that give every row a positive life under this link."
        messages.refuse_rows(
            np.isnan(drawn), self._sample.rows.labels, "params give no valid life", remedy
        )
        with np.errstate(over="ignore"):
            return self._by_row(drawn if self._log_response else np.exp(drawn), self.endog_names)
