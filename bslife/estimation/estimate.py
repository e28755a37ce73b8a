"""An estimate and its uncertainty, free of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bslife.estimation.coordinates import from_logs
from bslife.estimation.identification import FLAT_INFORMATION
from bslife.families.derivatives import Array


@np.errstate(all="ignore")
def delta_errors(gradient: Array, cov: Array, flat: Array) -> Array:
    """Return errors from gradients in working coordinates; NaN along a flat direction."""
    variance = np.maximum(((gradient @ cov) * gradient).sum(axis=-1), 0.0)
    if flat.any():
        drift = ((gradient @ flat) ** 2).sum(axis=-1)
        variance = np.where(drift / FLAT_INFORMATION > variance, np.nan, variance)
    return np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters with what the delta method needs.

    Attributes
    ----------
    log_params : ndarray
        Every parameter, with the positive ones as logs.
    is_positive : ndarray of bool
        Which those are.
    transform : ndarray
        The derivative of `log_params` in the working coordinates. The covariance stays in
        those, where a covariate far from its origin costs no digits.
    cov : ndarray
        The covariance in working coordinates, over the identified directions.
    flat : ndarray
        Columns that span the other directions.
    """

    log_params: Array
    is_positive: Array
    transform: Array
    cov: Array
    flat: Array

    @cached_property
    def params(self) -> Array:
        """The reported parameters."""
        return from_logs(self.log_params, self.is_positive)

    @np.errstate(all="ignore")
    def standard_errors(self, gradient: Array) -> Array:
        """Return the errors of quantities with ``(..., parameters)`` gradients in `log_params`.

        A quantity that moves along a flat direction has none, and gets NaN.
        """
        return delta_errors(gradient @ self.transform, self.cov, self.flat)

    @cached_property
    def log_errors(self) -> Array:
        """The standard errors of `log_params`; NaN for those that diverge."""
        return self.standard_errors(np.eye(len(self.log_params)))

    @cached_property
    def slopes(self) -> Array:
        """The derivative of each reported parameter in its entry of `log_params`."""
        return np.where(self.is_positive, self.params, 1.0)

    @property
    def diverging(self) -> Array:
        """Whether each parameter has no finite estimate."""
        return np.isnan(self.log_errors)

    @np.errstate(all="ignore")
    def cov_params(self) -> Array:
        """Return the covariance of the reported parameters; NaN for those that diverge."""
        jacobian = np.where(self.diverging, np.nan, self.slopes)[:, None] * self.transform
        return jacobian @ self.cov @ jacobian.T
