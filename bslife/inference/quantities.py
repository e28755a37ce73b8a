"""The quantities that can be predicted, as functions of a row's location and log shapes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bslife.estimation.blocks import blocks
from bslife.families import quadrature
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.kernels import log1mexp

WITHOUT_AT = ("median", "mean", "linear")
AT_TIME = ("sf", "cdf", "pdf", "hazard", "cumhazard", "rmst", "mrl")
WHICH = (*WITHOUT_AT, "quantile", *AT_TIME)
_AGES = ("median", "quantile", "mean", "rmst")


@dataclass(frozen=True)
class Quantity:
    """A prediction, on the unbounded scale where its limits are built.

    That scale is the log for times and rates, and the family's own standardised variable
    for probabilities, so the limits of "sf", "cdf" and "cumhazard" agree with each other.

    Attributes
    ----------
    which : str
        One of :data:`WHICH`. "linear" is ``eta`` itself, and is not evaluated here.
    family : Family
        The lifetime distribution.
    log_response : bool
        Whether times, here and in the result, are log times.
    at, given : float
        The probability or time, and the age already survived; None where there is none.
        `given` may have one value per row.
    """

    which: str
    family: Family
    log_response: bool = False
    at: Values = None
    given: Values = None

    def take(self, rows: Any) -> Self:
        """Return the quantity for some of the rows."""
        return replace(self, given=self.given[rows]) if np.ndim(self.given) else self

    def _log_time(self, time: Values) -> Values:
        if time is None:
            return -np.inf
        return time if self.log_response else np.log(time)

    def unbounded(self, location: Array, log_shapes: LogShapes) -> Array:
        """Return the quantity on its unbounded scale."""
        family, which = self.family, self.which
        start = self._log_time(self.given) - location
        if which in ("median", "quantile"):
            probability = 0.5 if which == "median" else self.at
            log_survival = np.log1p(-probability) + family.log_survival(start, log_shapes).value
            quantile = location + family.from_log_survival(log_survival, log_shapes)
            # The least age is the one survived, without the round trip's rounding error.
            return quantile if probability else np.full_like(quantile, self._log_time(self.given))
        if which == "mean" and self.given is None:
            return location + _in_blocks(self._overall_mean, [], log_shapes)
        if which in ("mean", "rmst", "mrl"):
            return self._expected_life(location, log_shapes)
        e = self._log_time(self.at) - location
        survived = family.log_survival(start, log_shapes).value
        if which in ("pdf", "hazard"):
            return np.where(e < start, -np.inf, self._log_rate(e, location, log_shapes, survived))
        if self.given is None:
            return family.standardize(e, log_shapes)[0].value
        log_survival = np.minimum(family.log_survival(e, log_shapes).value - survived, 0.0)
        return family.kernel.from_log_survival(log_survival)

    def natural(self, unbounded: Array) -> Array:
        """Return the quantity on its own scale."""
        kernel = self.family.kernel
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
        return np.minimum(natural, self.at) if self.which == "rmst" else natural

    def _log_rate(self, e: Array, location: Array, log_shapes: LogShapes, survived: Array) -> Array:
        """Return the log density or log hazard on the response's scale."""

        def log_rate(e: Array) -> Array:
            jacobian = 0.0 if self.log_response else e + location
            if self.which == "hazard":
                return self.family.log_hazard(e, log_shapes) - jacobian
            return self.family.log_density(e, log_shapes).value - survived - jacobian

        if np.isfinite(self._log_time(self.at)):
            return log_rate(e)
        # At time 0 or infinity the rate tends to zero, a constant or infinity.
        near, far = (log_rate(np.sign(e) * distance) for distance in (100.0, 200.0))
        limit = np.where(far > near, np.inf, -np.inf)
        return np.where(np.isnan(e), np.nan, np.where(np.abs(far - near) < 1e-9, near, limit))

    def _expected_life(self, location: Array, log_shapes: LogShapes) -> Array:
        """Return "mean", "rmst" or "mrl", given survival to some age."""
        given = self._log_time(self.given)
        at = np.inf if self.which == "mean" else self._log_time(self.at)
        start, end = (np.maximum(given, at), np.inf) if self.which == "mrl" else (given, at)
        ends = [np.minimum(start, end) - location, end - location]
        if self.which == "mrl":
            ends.append(at - location)
        expected = _in_blocks(self._truncated_mean, ends, log_shapes)
        if self.log_response:
            return np.log(expected) if self.which == "mrl" else location + expected
        infinite = (self.family.tail_index(log_shapes) <= 1) & np.isposinf(end)
        return location + np.where(infinite, np.inf, expected)

    def _overall_mean(self, ends: list[Array], log_shapes: LogShapes) -> Array:
        if self.log_response:
            return quadrature.residual_moments(self.family, log_shapes)[0]
        return quadrature.log_mean(self.family, log_shapes)

    def _truncated_mean(self, ends: list[Array], log_shapes: LogShapes) -> Array:
        """Return the mean of the lifetime cut off at `end`, given `start`, less any `origin`.

        For a response in time units it is returned as a log.
        """
        start, end, *origin = ends
        log_sf = [self.family.log_survival(e, log_shapes).value for e in (start, end)]
        e, log_weights = quadrature.nodes_between(self.family, log_shapes, *log_sf)
        # One more node holds the units that outlive the end.
        beyond = np.broadcast_to(log_sf[1] - log_sf[0], e.shape[:-1])
        last = np.where(np.isneginf(beyond), 0.0, end)
        e = np.concatenate([e, last[..., None]], axis=-1)
        log_weights = np.concatenate([log_weights, beyond[..., None]], axis=-1)
        if self.log_response:
            return (np.exp(log_weights) * e).sum(axis=-1) - (origin[0] if origin else 0.0)
        if origin:
            e = e + log1mexp(np.minimum(origin[0][..., None] - e, 0.0))
        return special.logsumexp(e + log_weights, axis=-1)


def _in_blocks(function: Callable[..., Array], ends: list[Array], log_shapes: LogShapes) -> Array:
    """Apply a function that integrates over nodes to a bounded number of rows at a time."""
    arrays = np.broadcast_arrays(*ends, *log_shapes, 0.0)
    flat, count = [array.ravel() for array in arrays[:-1]], len(ends)
    result = np.empty(arrays[0].size)
    for rows in blocks(result.size, quadrature.NODE_COUNT, 65_536):
        part = [array[rows] for array in flat]
        result[rows] = function(part[:count], part[count:])
    return result.reshape(arrays[0].shape)
