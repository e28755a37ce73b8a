"""The quantities that can be predicted, as functions of a row's distribution."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bslife.estimation.lives import Lives
from bslife.families.derivatives import Array, Values
from bslife.families.kernels import Kernel

WITHOUT_AT = ("median", "mean", "linear", "scale", "cure")
AT_TIME = ("sf", "cdf", "pdf", "hazard", "cumhazard", "rmst", "mrl")
WHICH = (*WITHOUT_AT, "quantile", *AT_TIME)
_AGES = ("median", "quantile", "mean", "rmst", "scale")
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Quantity:
    """A prediction, on the unbounded scale where its limits are built.

    That scale is the log for times and rates, and the law's own standardised variable
    for probabilities, so the limits of "sf", "cdf" and "cumhazard" agree with each other.

    Attributes
    ----------
    which : str
        One of :data:`WHICH`. "linear" is ``eta`` itself, and is not evaluated here.
    kernel : Kernel
        The distribution of that standardised variable.
    log_response : bool
        Whether times, here and in the result, are log times.
    at, given : float
        The probability or time, and the age already survived; None where there is none.
        Either may have one value per row.
    susceptible : bool
        Whether it describes only the units that can fail.
    """

    which: str
    kernel: Kernel
    log_response: bool = False
    at: Values = None
    given: Values = None
    susceptible: bool = False

    def take(self, rows: Any) -> Self:
        """Return the quantity for some of the rows."""
        at, given = (value[rows] if np.ndim(value) else value for value in (self.at, self.given))
        return replace(self, at=at, given=given)

    def _log_time(self, time: Values) -> Values:
        if time is None:
            return -np.inf
        return time if self.log_response else np.log(time)

    def unbounded(self, lives: Lives) -> Array:
        """Return the quantity on its unbounded scale."""
        which, start = self.which, self._log_time(self.given)
        if which == "cure":
            return lives.cure_logit(start)
        if which == "scale":
            return lives.location
        lives = lives.susceptible if self.susceptible else lives
        if which == "mean" and self.given is None:
            return lives.location + lives.moments()[0] if self.log_response else lives.log_mean()
        if which in ("mean", "rmst", "mrl"):
            return self._expected_life(lives)
        survived = 0.0 if self.given is None else lives.log_survival(start)
        if which in ("median", "quantile"):
            probability = 0.5 if which == "median" else self.at
            quantile = lives.from_log_survival(np.log1p(-probability) + survived)
            # The least age is the one survived, without the round trip's rounding error.
            return np.where(probability == 0, start, quantile)
        at = self._log_time(self.at)
        if which in ("pdf", "hazard"):
            return np.where(at < start, -np.inf, self._log_rate(at, lives, survived))
        if self.given is None:
            return lives.standardize(at)
        return self.kernel.from_log_survival(np.minimum(lives.log_survival(at) - survived, 0.0))

    def depends_on(self, first: float, last: float, unbounded: Array) -> Values:
        """Tell which values depend on how the lives that end between two log times are spread."""
        if self.which in ("linear", "scale"):
            return False
        if self.which in ("median", "quantile"):
            return unbounded > first
        at = np.inf if self.which in ("mean", "mrl") else self._log_time(self.at)
        # By the last time all of them have ended, however they were spread.
        settled = (self.which in ("sf", "cdf")) & np.greater_equal(at, last - _ROUNDING)
        return (at > first + _ROUNDING) & (~settled | (self._log_time(self.given) > first))

    def natural(self, unbounded: Array) -> Array:
        """Return the quantity on its own scale."""
        kernel = self.kernel
        if self.which == "cure":
            return special.expit(unbounded)
        if self.which == "cdf":
            return np.exp(kernel.log_cdf(unbounded)[0])
        if self.which in ("sf", "cumhazard"):
            log_survival = kernel.log_survival(unbounded)[0]
            return np.exp(log_survival) if self.which == "sf" else 0.0 - log_survival
        if self.which == "linear" or (self.which in _AGES and self.log_response):
            return unbounded
        return np.exp(unbounded)

    def natural_limits(self, limits: Array) -> Array:
        """Return lower and upper limits, on a last axis, on the quantity's own scale."""
        natural = self.natural(limits[..., ::-1] if self.which == "sf" else limits)
        # What cannot be is cut from the interval, which leaves its coverage as it is.
        if self.which in _AGES and self.given is not None:
            natural = np.maximum(natural, np.asarray(self.given)[..., None])
        if self.which == "rmst":
            natural = np.minimum(natural, np.asarray(self.at)[..., None])
        return natural

    def _log_rate(self, at: Values, lives: Lives, survived: Values) -> Array:
        """Return the log density or log hazard on the response's scale."""

        def log_rate(at: Values) -> Array:
            jacobian = 0.0 if self.log_response else at
            if self.which == "hazard":
                return lives.log_hazard(at) - jacobian
            return lives.log_density(at) - survived - jacobian

        if not np.isinf(at).any():
            return log_rate(at)
        # At time 0 or infinity the rate tends to zero, a constant or infinity.
        near, far = (log_rate(lives.location + np.sign(at) * reach) for reach in (100.0, 200.0))
        limit = np.where(np.abs(far - near) < 1e-9, near, np.where(far > near, np.inf, -np.inf))
        return np.where(np.isinf(at), limit, log_rate(at))

    def _expected_life(self, lives: Lives) -> Array:
        """Return "mean", "rmst" or "mrl", given survival to some age."""
        given, remaining = self._log_time(self.given), self.which == "mrl"
        at = np.inf if self.which == "mean" else self._log_time(self.at)
        start, end = (np.maximum(given, at), np.inf) if remaining else (np.minimum(given, at), at)
        if not self.log_response:
            return lives.log_expected(start, end, at if remaining else None)
        expected = lives.expected_log(start, end)
        return np.log(expected - at) if remaining else expected
