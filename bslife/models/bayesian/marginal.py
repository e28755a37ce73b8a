"""What the gamma-rates and gamma-process models share: a likelihood known by its values."""

from typing import Any, ClassVar, NoReturn

import numpy as np

from bslife.bayes import maximum, modes, posterior
from bslife.bayes.curves import Curves
from bslife.estimation import newton
from bslife.estimation.coordinates import to_logs
from bslife.estimation.links import Link
from bslife.estimation.regression import Predictor, Regression
from bslife.families.derivatives import Array
from bslife.families.location_scale import Exponential
from bslife.inference.quantities import Quantity
from bslife.inputs import messages
from bslife.models.bayesian.fitting import BayesianModel
from bslife.reports.predictions import Request
from bslife.results.marginal import MarginalResults

_STEP = 2e-3
_FAMILY_FIT_KEYWORDS = {"cov_type", "cov_kwds", "estimator", "estimator_kwds", "robust"}


class MarginalModel(BayesianModel):
    """A model of right-censored times whose latent variables are integrated out."""

    _ml_results: type[MarginalResults] = MarginalResults
    #: What to tell the user when a parameter has no finite estimate.
    _ridge_advice: ClassVar[str]

    def _likelihood(self, held: Array) -> Any:
        """Return the target in which these ``log_params`` are held; NaN leaves one free."""
        raise NotImplementedError

    def _curves(self, predictor: Predictor, log_params: Array) -> Curves:
        raise NotImplementedError

    def _target(self) -> Any:
        return self._likelihood(to_logs(self._fixed, self._is_positive))

    @classmethod
    def _refuse(cls, what: str) -> NoReturn:
        raise ValueError(
            f"{cls.__name__} takes exact and right-censored times with a constant shape, and has "
            f"no {what}. Use a family such as weibull, whose fit_bayes() takes any censoring and "
            "a dispersion model."
        )

    @classmethod
    def _sort_keywords(
        cls, keywords: dict[str, Any], dispersion: str
    ) -> tuple[dict[str, Any], Any, dict[str, Any]]:
        for name in ("upper", "entry", dispersion):
            if name in keywords:
                cls._refuse(f"{name}=")
        return super()._sort_keywords(keywords, dispersion)

    def _refuse_delayed_entry(self) -> None:
        if self._layout.counts["late"]:
            self._refuse("delayed entry")

    @property
    def _counts(self) -> Array:
        return self._sample.per_row.get("freq_weights", np.ones(len(self._sample.endog)))

    def _predictor(self, exog: Array, offset: Array | None) -> Predictor:
        return Predictor(exog, exog.shape[1], offset)

    @np.errstate(all="ignore")
    def loglikeobs(self, params: Any) -> Array:
        """Return the log-likelihood of each row, times its count, or of each group.

        Parameters
        ----------
        params : array_like
            All reported parameters, the fixed ones included.

        Returns
        -------
        ndarray
            With the latent variables integrated out; -inf where the parameters are impossible.
        """
        values = self._target().loglikeobs(
            to_logs(self._read_params(params), self._is_positive)[None]
        )[0]
        return np.where(np.isnan(values), -np.inf, values)

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood: the sum of :meth:`loglikeobs`."""
        return float(self.loglikeobs(params).sum())

    def _differences(self, params: Any) -> tuple[Any, Array, Array, Array]:
        """Return the likelihood, ``log_params``, steps, and the steps' derivative in `params`."""
        values = self._read_valid_params(params)
        likelihood = self._likelihood(np.full(self.nparams, np.nan))
        steps = _STEP * likelihood.units()
        inverse = np.linalg.inv(steps) / np.where(self._is_positive, values, 1.0)
        return likelihood, to_logs(values, self._is_positive), steps, inverse

    @np.errstate(all="ignore")
    def score_obs(self, params: Any) -> Array:
        """Return the derivatives of :meth:`loglikeobs`, by differences of the fourth order."""
        likelihood, point, steps, inverse = self._differences(params)
        return modes.slopes(likelihood.loglikeobs, point, steps).T @ inverse

    def score(self, params: Any) -> Array:
        """Return the gradient of :meth:`loglike`."""
        return self.score_obs(params).sum(axis=0)

    @np.errstate(all="ignore")
    def hessian(self, params: Any) -> Array:
        """Return the Hessian of :meth:`loglike`, by central differences."""
        likelihood, point, steps, inverse = self._differences(params)
        _, gradient, hessian = modes.derivatives(likelihood.loglike, point, steps)
        bend = np.where(self._is_positive, gradient @ inverse / np.exp(point), 0.0)
        return inverse.T @ hessian @ inverse - np.diag(bend)

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        *,
        warn_convergence: bool = True,
        **options: Any,
    ) -> MarginalResults:
        """Maximize the likelihood, without any prior.

        Parameters
        ----------
        start_params : array_like, optional
            Reported parameters to start from; none are needed.
        method : {"newton"}
            The only method.
        maxiter : int, optional
            The most iterations; by default 200.
        warn_convergence : bool
            Whether trouble gives a ``ConvergenceWarning``, besides ``converged == False``.
        **options
            ``disp``, which is ignored.

        Returns
        -------
        MarginalResults
            Where no maximum exists, a ``NoFiniteEstimateWarning`` names the parameters.
        """
        messages.check_choice("method", method, ("newton",))
        for name in options.keys() & _FAMILY_FIT_KEYWORDS:
            raise ValueError(
                f"{type(self).__name__} has no robust estimators or sandwich errors, so its fit() "
                f"takes no {name}=. Use a family such as weibull, or fit_bayes()."
            )
        known = ("start_params", "method", "maxiter", "warn_convergence", "disp")
        messages.refuse_unknown(options, known, "fit()")
        maxiter = newton.MAXITER if maxiter is None else maxiter
        messages.check_count("maxiter", maxiter, least=0)
        target, start = self._target(), None
        if not 0 < self.k_free <= posterior.MOST_PARAMETERS:
            raise ValueError(
                f"fit() estimates 1 to {posterior.MOST_PARAMETERS} parameters, and this model has "
                f"{self.k_free}. Change the model or fixed=."
            )
        if self.nobs < self.k_free:
            raise ValueError(
                f"There are fewer rows ({self.nobs:g}) than parameters ({self.k_free}). Use a "
                "smaller model, hold parameters with fixed=, or use fit_bayes()."
            )
        if 15 * (self.k_free + 2) ** 2 * target.cost > posterior.MOST_WORK:
            raise ValueError(
                f"{len(target.counts):,} rows and {self.k_free} parameters exceed the limit of "
                "work, which is about a quarter of an hour. Merge identical rows with "
                "freq_weights=, or use a smaller model."
            )
        if start_params is not None:
            start = to_logs(
                self._read_valid_params(start_params, "start_params"), self._is_positive
            )
        results = self._ml_results._from_maximum(
            self, maximum.maximize(target, start, maxiter), maxiter
        )
        self._check_estimates(results._estimate.log_params)
        if warn_convergence:
            results._warn_of_trouble()
        return results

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
        new = self._covariates(exog, offset, exog_dispersion, transform)
        # The exponential's unbounded scale for probabilities is the log cumulative hazard.
        regression = Regression(Exponential(), Link(), [self._predictor(new.exog, new.offset)])
        return Request.read(
            regression, new.rows, "median" if which is None else which, at, given, False
        )

    def _evaluate(self, quantity: Quantity, regression: Regression, log_params: Array) -> Array:
        eta = regression.linear(log_params)[0]
        if quantity.which == "linear":
            return eta
        curves = self._curves(regression.predictors[0], log_params)
        return np.where(np.isnan(eta), np.nan, curves.unbounded(quantity))

    @np.errstate(all="ignore")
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
        messages.refuse_unknown(keywords, ("offset", "transform"), "predict()")
        keywords = {"transform": not isinstance(exog, np.ndarray)} | keywords
        request = self._request(exog, which, at, given, **keywords)
        point = to_logs(self._read_valid_params(params), self._is_positive)[None]
        predicted = request.table(
            lambda q: q.natural(self._evaluate(q, request.regression, point)[0])
        )
        self._check_predictions(request, predicted)
        return request.label(predicted)
