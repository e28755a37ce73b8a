"""A model at given parameters: its likelihood, predictions and simulated times."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bslife.estimation.coordinates import to_logs
from bslife.families.derivatives import Array
from bslife.hints import NewRows, Params, PerRow, Seed, Table, Vector, Which
from bslife.inference.prediction import evaluate
from bslife.inputs import messages
from bslife.inputs.alerts import warn_if
from bslife.inputs.requests import PREDICTION_KEYWORDS
from bslife.models.base import CensoredModel
from bslife.reports.predictions import refuse_misplaced


class EvaluableModel(CensoredModel):
    """statsmodels' likelihood methods, ``predict`` and ``simulate``."""

    @np.errstate(all="ignore")
    def loglikeobs(self, params: Params) -> Array:
        """Return each case's log-likelihood, times its count; a case is a row or a group.

        Parameters
        ----------
        params : array_like
            All reported parameters, the fixed ones included.

        Returns
        -------
        ndarray
            On the response's scale; -inf where the parameters are impossible.
        """
        cases = self.specification.reported
        rows = cases.weighted(cases.terms(self._in_logs(params)[0]).value)
        rows = rows + self.specification.log_jacobian()
        return np.where(np.isnan(rows), -np.inf, rows)

    def loglike(self, params: Params) -> float:
        """Return the log-likelihood: the sum of :meth:`loglikeobs`."""
        return float(self.loglikeobs(params).sum())

    def _in_logs(self, params: Any) -> tuple[Array, Array]:
        """Return ``log_params``, and their derivatives in the reported parameters."""
        parameters = self.specification.parameters
        values, is_positive = parameters.read(params), parameters.is_positive
        return to_logs(values, is_positive), 1 / np.where(is_positive, values, 1.0)

    @np.errstate(all="ignore")
    def score_obs(self, params: Params) -> Array:
        """Return the ``(cases, parameters)`` derivatives of :meth:`loglikeobs`."""
        cases, (log_params, slopes) = self.specification.reported, self._in_logs(params)
        rows = cases.terms(log_params, 1).map(cases.weighted)
        return cases.case_law.spread_out(rows.first) * slopes

    @np.errstate(all="ignore")
    def score(self, params: Params) -> Array:
        """Return the gradient of :meth:`loglike`."""
        log_params, slopes = self._in_logs(params)
        return self.specification.reported.evaluate(log_params[None])[1][0] * slopes

    @np.errstate(all="ignore")
    def hessian(self, params: Params) -> Array:
        """Return the Hessian of :meth:`loglike`."""
        log_params, slopes = self._in_logs(params)
        _, gradient, hessian = self.specification.reported.evaluate(log_params[None])
        bend = np.diag(gradient[0] * self.specification.parameters.is_positive)
        return (hessian[0] - bend) * np.outer(slopes, slopes)

    def information(self, params: Params) -> Array:
        """Return the observed information, which is minus :meth:`hessian`."""
        return -self.hessian(params)

    def hessian_factor(
        self, params: Params, scale: float | None = None, observed: bool = True
    ) -> Array:
        """Refuse: with several predictors per row the Hessian has no single factor."""
        raise NotImplementedError(
            "This model's Hessian has no single factor per row; use hessian()."
        )

    def predict(
        self,
        params: Params,
        exog: NewRows | None = None,
        which: Which | None = None,
        at: ArrayLike | None = None,
        given: PerRow | None = None,
        **keywords: Any,
    ) -> Vector | Table:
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
        refuse_misplaced(keywords)
        messages.refuse_unknown(keywords, PREDICTION_KEYWORDS, "predict()")
        keywords = {"transform": not isinstance(exog, np.ndarray)} | keywords
        spec = self.specification
        request = spec.request(exog, which, at, given, **keywords)
        log_params = spec.parameters.read_logs(params)
        with np.errstate(all="ignore"):
            table = request.table(lambda q: q.natural(evaluate(q, request.law, log_params)))
        if spec.cuts_of_times is not None:
            warn_if(spec.prediction_caution(request, table, log_params))
        return request.label(table)

    def simulate(self, params: Params, rng: Seed | None = None) -> Vector:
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
            On the response's scale, and beyond each row's `entry`. Rows of a group share a rate,
            and a cured unit lives for ever.
        """
        spec = self.specification
        log_params = spec.parameters.read_logs(params)
        drawn = spec.reported.draw(log_params, (), np.random.default_rng(rng))
        remedy = "Choose coefficients that give every row a positive life under this link."
        labels = spec.sample.rows.labels
        messages.refuse_rows(np.isnan(drawn), labels, "params give no valid life", remedy)
        with np.errstate(over="ignore"):
            return spec.by_row(drawn if spec.log_response else np.exp(drawn), self.endog_names)
