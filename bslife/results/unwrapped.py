"""The plain results that statsmodels' own tools take out of a wrapper."""

from typing import Any

import numpy as np

from bslife.diagnostics.rows import scores_times
from bslife.families.derivatives import Array
from bslife.reports.outcome import Outcome


class Delegate:
    """An object that stands in for another, but for the attributes that it sets."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_original"), name)


class _Equations(Delegate):
    """A fit's equations, scaled so that their derivative is minus the identity.

    Any sandwich of these is the fit's own, whatever the estimator and the fixed parameters.
    """

    def __init__(self, model: Any, outcome: Outcome) -> None:
        super().__init__(model)
        self._outcome = outcome

    @property
    def freq_weights(self) -> Array:
        return self._outcome.fit.cases.counts

    def score_obs(self, params: Any) -> Array:
        fit = self._outcome.fit
        if not fit.converged:
            raise ValueError(
                "statsmodels' sandwich needs a finite estimate of every parameter. Use "
                "fit(cov_type=), which gives errors to those that have one."
            )
        to_reported = fit.bread.T @ fit.coordinates.jacobian(fit.theta).T
        return scores_times(fit, to_reported) * self.freq_weights[:, None]

    def hessian(self, params: Any) -> Array:
        return -np.eye(len(params))


class Unwrapped(Delegate):
    """Results with arrays in place of labelled objects, for the sandwich helpers and MICE."""

    def __init__(self, results: Any) -> None:
        super().__init__(results)
        self.model = _Equations(results.model, results.outcome)
        self.params = np.asarray(results.params)

    def cov_params(self, *arguments: Any, **keywords: Any) -> Array:
        """Return the results' covariance as an array."""
        return np.asarray(self._original.cov_params(*arguments, **keywords))
