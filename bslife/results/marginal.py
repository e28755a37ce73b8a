"""Maximum likelihood results of the gamma-rates and gamma-process models."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np

from bslife.bayes import maximum
from bslife.estimation.coordinates import from_logs
from bslife.families.derivatives import Array
from bslife.inference.prediction import natural_errors, wald_limits
from bslife.inputs.alerts import NotAvailableError
from bslife.inputs.messages import check_alpha, refuse_unknown
from bslife.reports.predictions import PredictionResults
from bslife.reports.tables import TextSummary, TextTable, fact_rows, number
from bslife.results import LifetimeResults
from bslife.results.summaries import count_facts
from bslife.results.wald import WaldMethods


def _unavailable(what: str) -> NotAvailableError:
    return NotAvailableError(
        f"{what} is only for lifetime families, such as weibull. For this model use its Wald "
        "tests and limits, or fit_bayes()."
    )


class MarginalResults(WaldMethods):
    """A maximum likelihood fit of ``gamma_rates`` or ``cox_gamma_process``.

    It has the estimates, likelihood criteria, Wald tests and predictions of
    :class:`LifetimeResults`, without the residuals, diagnostics or resampling.
    """

    model: Any

    @classmethod
    def _from_maximum(cls, model: Any, found: maximum.Maximum, maxiter: int) -> Self:
        diverging = np.array(model.exog_names)[found.estimate.diverging]
        cut_short = not found.stationary and found.iterations >= maxiter and maxiter < 50
        diverges, trouble = bool(len(diverging)) and not cut_short, ""
        if diverges:
            trouble = (
                "The likelihood has no finite maximum: it is flat or still rising as "
                f"{', '.join(diverging)} run{'s' * (len(diverging) == 1)} to zero or infinity, so "
                f"there is no standard error. {model._ridge_advice}"
            )
        elif not found.stationary:
            trouble = (
                f"The fit did not converge: it stopped after {found.iterations} iterations, and "
                "shows the last iterate. Raise maxiter, try other start_params, or use "
                "fit_bayes()."
            )
        record = {
            "estimator": "ml",
            "cov_type": "nonrobust",
            "n_groups": None,
            "method": "newton",
            "maxiter": maxiter,
            "iterations": found.iterations,
            "stationary": found.stationary,
            "trouble": trouble,
            "diverges": diverges,
            "llf": found.value,
        }
        return cls(model, found.estimate, record, {})

    @property
    def _fit(self) -> Any:
        raise _unavailable("A robust weight, or a covariance from the scores,")

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(LifetimeResults, name) and name not in dir(self):
            raise _unavailable(name)
        return object.__getattribute__(self, name)

    def _null(self) -> tuple[float, int]:
        raise _unavailable("The null log-likelihood")

    def bootstrap(self, *arguments: Any, **keywords: Any) -> Any:
        """Refuse: use ``fit_bayes`` for limits that do not rest on large samples."""
        raise _unavailable("bootstrap()")

    def summary2(self, *arguments: Any, **keywords: Any) -> Any:
        """Refuse: use :meth:`summary`."""
        raise _unavailable("summary2()")

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> Any:
        """Return Wald limits, on the log scale for positive parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald"}
            Profile and bootstrap limits are only for the lifetime families.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limit of each parameter.
        """
        check_alpha(alpha)
        if method != "wald":
            raise _unavailable(f"method={method!r}")
        estimate = self._estimate
        limits = wald_limits(estimate.log_params, estimate.log_errors, alpha)
        return self.model._by_parameter(from_logs(limits, estimate.is_positive[:, None]))

    @np.errstate(all="ignore")
    def get_prediction(
        self,
        exog: Any = None,
        which: str | None = None,
        at: Any = None,
        given: Any = None,
        **keywords: Any,
    ) -> PredictionResults:
        """Predict with the delta method's errors and limits.

        Parameters
        ----------
        exog, which, at, given, **keywords
            As in :meth:`LifetimeResults.predict`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` tabulates the predictions and limits.
        """
        refuse_unknown(
            keywords, ("exog", "which", "at", "given", "offset", "transform"), "A prediction"
        )
        model, estimate = self.model, self._estimate
        request = model._request(exog, which, at, given, **keywords)
        regression, scale = request.regression, request.quantities[0]
        centre = request.table(
            lambda q: model._evaluate(q, regression, estimate.log_params[None])[0]
        )
        errors = request.table(
            lambda q: maximum.errors(partial(model._evaluate, q, regression), estimate)
        )
        predicted = scale.natural(centre)
        model._check_predictions(request, predicted)

        @np.errstate(all="ignore")
        def limits(alpha: float) -> Array:
            return request.natural_limits(wald_limits(centre, errors, alpha))

        return PredictionResults(request, predicted, natural_errors(scale, centre, errors), limits)

    def predict(
        self,
        exog: Any = None,
        which: str | None = None,
        at: Any = None,
        given: Any = None,
        **keywords: Any,
    ) -> Any:
        """Return the point predictions of :meth:`get_prediction`, which has the same arguments."""
        return self.get_prediction(exog, which, at, given, **keywords).predicted

    def summary(
        self, yname: str | None = None, title: str | None = None, alpha: float = 0.05
    ) -> TextSummary:
        """Summarize the fit.

        Parameters
        ----------
        yname : str, optional
            The response's name.
        title : str, optional
            The heading.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has ``as_latex``.
        """
        model, trouble = self.model, self._record["trouble"]
        name, facts = model._describe()
        left = [
            ("Dep. Variable", yname or model.endog_names),
            ("Model", type(model).__name__),
            *facts,
            ("Estimator", "maximum likelihood"),
            ("Converged", str(self.converged)),
        ]
        criteria = {"Log-Likelihood": self.llf, "AIC": self.aic, "BIC": self.bic}
        right = count_facts(model._layout) + [
            (key, f"{value:.3f}") for key, value in criteria.items()
        ]
        table = np.column_stack([self.params, self.bse, self.conf_int(alpha), self.pvalues])
        rows = [
            [label, *map(number, row[:4]), "" if positive else f"{row[4]:.3f}"]
            if free
            else [label, number(row[0]), "(fixed)", *[""] * 3]
            for label, row, free, positive in zip(
                model.exog_names, table, model.fixed_paramsmask, model._is_positive, strict=True
            )
        ]
        tables = [
            TextTable(fact_rows(left, right), title=f"{name} Results" if title is None else title),
            TextTable(
                rows, ["", "coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "P>|z|"]
            ),
        ]
        return TextSummary(tables, [f"Warning: {trouble}"] if trouble else [])

    def remove_data(self) -> None:
        """Forget the fitted rows; estimates, tests and predictions for new rows remain."""
        if self.model._dataset.sample is not None:
            self.model = self.model._without_data()
