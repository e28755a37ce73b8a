"""The standard distributions to which families map their residuals.

Each piece returns ``(value, slope, curvature)`` in ``z``, or the value alone at order 0.
Everything is computed in logs, so no tail underflows.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special

from bslife.families.derivatives import Array, Values

Piece: TypeAlias = tuple[Values, ...]

LOG_HALF = -np.log(2.0)
_LOG_SMALLEST = -650.0  # exp() of anything lower is close to underflow


def log1mexp(x: Values) -> Array:
    """Return ``log(1 - exp(x))`` for ``x <= 0``, accurate at both ends."""
    return np.where(x > LOG_HALF, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_sum_exp(logs: Array) -> Array:
    """Reduce the first axis; several times faster than scipy's on small arrays."""
    top = logs.max(axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


class Kernel(ABC):
    """A distribution without parameters; symmetric unless the cdf methods are overridden."""

    @abstractmethod
    def log_density(self, z: Array, order: int = 0) -> Piece:
        """Return the log density."""

    @abstractmethod
    def log_survival(self, z: Array, order: int = 0) -> Piece:
        """Return the log survival function."""

    @abstractmethod
    def from_log_survival(self, log_survival: Values) -> Array:
        """Invert the log survival function."""

    def log_cdf(self, z: Array, order: int = 0) -> Piece:
        """Return the log distribution function."""
        mirrored = self.log_survival(-z, order)
        return (mirrored[0], -mirrored[1], mirrored[2]) if order else mirrored

    def from_log_cdf(self, log_cdf: Values) -> Array:
        """Invert the log distribution function."""
        return -self.from_log_survival(log_cdf)

    @cached_property
    def quartiles(self) -> tuple[Values, ...]:
        """The lower quartile, the median and the upper quartile."""
        return tuple(self.from_log_survival(np.log(share)) for share in (0.75, 0.5, 0.25))

    def to_normal(self, z: Array) -> Array:
        """Return the standard normal quantile with the same probability as `z`."""
        log_survival, log_cdf = self.log_survival(z)[0], self.log_cdf(z)[0]
        size = special.ndtri_exp(np.minimum(log_survival, log_cdf))
        return np.where(log_survival < log_cdf, -size, size)

    def from_normal(self, quantile: Values) -> Array:
        """Invert :meth:`to_normal`."""
        return self.from_log_survival(special.log_ndtr(-quantile))

    def log_hazard(self, z: Array) -> Array:
        """Return the log hazard."""
        return self.log_density(z)[0] - self.log_survival(z)[0]

    def log_density_or_survival(self, z: Array, exact: Array, order: int = 0) -> Piece:
        """Return the log density where `exact`, and the log survival elsewhere."""
        pieces = self.log_density(z, order)
        censored = np.flatnonzero(np.broadcast_to(~exact, z.shape))
        if censored.size:
            tails = self.log_survival(z.take(censored), order)
            for piece, tail in zip(pieces, tails, strict=True):
                piece.put(censored, tail)
        return pieces


class Normal(Kernel):
    """The standard normal distribution."""

    _LOG_MODE = -0.5 * np.log(2 * np.pi)

    def log_density(self, z: Array, order: int = 0) -> Piece:
        value = self._LOG_MODE - 0.5 * z * z
        return (value, -z, np.full(np.shape(z), -1.0)) if order else (value,)

    def log_survival(self, z: Array, order: int = 0) -> Piece:
        value = special.log_ndtr(-z)
        if not order:
            return (value,)
        hazard = np.exp(self.log_density(z)[0] - value)
        excess = hazard - z
        if np.count_nonzero(far := z > 4):  # there the logs cancel, and erfcx is worth its cost
            hazard = np.where(far, self._hazard(z), hazard)
            # hazard - z cancels further out, where its asymptotic series is exact to rounding.
            excess = np.where(z > 1e3, (1 - 2 / (z * z)) / z, hazard - z)
        return value, -hazard, -hazard * excess

    def log_hazard(self, z: Array) -> Array:
        return np.where(z > 0, np.log(self._hazard(z)), super().log_hazard(z))

    def from_log_survival(self, log_survival: Values) -> Array:
        return -special.ndtri_exp(log_survival)

    def to_normal(self, z: Array) -> Array:
        return z

    def from_normal(self, quantile: Values) -> Array:
        return quantile

    @staticmethod
    def _hazard(z: Array) -> Array:
        return np.sqrt(2 / np.pi) / special.erfcx(z * np.sqrt(0.5))


class Student(Kernel):
    """Student's t distribution with `df` degrees of freedom."""

    def __init__(self, df: Values) -> None:
        self.df = df
        self._log_beta = special.betaln(df / 2, 0.5)

    def _log_spread(self, z: Array) -> Array:
        """Return ``log(1 + z^2/df)`` without squaring a huge z."""
        return np.logaddexp(0.0, 2 * np.log(np.abs(z)) - np.log(self.df))

    def log_density(self, z: Array, order: int = 0) -> Piece:
        df = self.df
        value = -self._log_beta - 0.5 * np.log(df) - 0.5 * (df + 1) * self._log_spread(z)
        if not order:
            return (value,)
        inverse = 1 / (df + z * z)
        return value, -(df + 1) * z * inverse, (df + 1) * inverse * (1 - 2 * df * inverse)

    def log_survival(self, z: Array, order: int = 0) -> Piece:
        tail = special.stdtr(self.df, -np.abs(z))
        value = np.where(z > 0, np.log(tail), np.log1p(-tail))
        if np.any(value < _LOG_SMALLEST):
            value = np.where(value < _LOG_SMALLEST, self._log_far_tail(z), value)
        if not order:
            return (value,)
        log_density, density_slope, _ = self.log_density(z, order)
        hazard = np.exp(log_density - value)
        return value, -hazard, -hazard * (hazard + density_slope)

    def _log_far_tail(self, z: Array) -> Array:
        """Return the log tail from the incomplete beta function's hypergeometric form."""
        half, log_x = self.df / 2, -self._log_spread(z)
        series = special.hyp2f1(0.5, half, half + 1, np.exp(log_x))
        return half * log_x + np.log(series / self.df) - self._log_beta

    def from_log_survival(self, log_survival: Values) -> Array:
        df = self.df
        log_tail = np.minimum(log_survival, log1mexp(log_survival))
        log_x = (log_tail + np.log(df) + self._log_beta) * 2 / df
        # Where df/(df + z^2) is below rounding the tail is a pure power of z.
        far = (log_x < -40) | (log_tail < _LOG_SMALLEST)
        size = np.where(far, np.sqrt(df * np.expm1(-log_x)), -special.stdtrit(df, np.exp(log_tail)))
        return np.where(log_survival < LOG_HALF, size, -size)


class Logistic(Kernel):
    """The standard logistic distribution."""

    def log_density(self, z: Array, order: int = 0) -> Piece:
        return self._piece(z, 1.0, order)

    def log_survival(self, z: Array, order: int = 0) -> Piece:
        return self._piece(z, 0.0, order)

    def log_density_or_survival(self, z: Array, exact: Array, order: int = 0) -> Piece:
        return self._piece(z, exact, order)

    def from_log_survival(self, log_survival: Values) -> Array:
        return log1mexp(log_survival) - log_survival

    @staticmethod
    def _piece(z: Array, exact: Values, order: int) -> Piece:
        # The density is the survival function times the cdf.
        shared = np.log1p(np.exp(-np.abs(z)))
        log_survival, log_cdf = -np.maximum(z, 0) - shared, np.minimum(z, 0) - shared
        value = np.where(exact, log_survival + log_cdf, log_survival)
        if not order:
            return (value,)
        survival, cdf = np.exp(log_survival), np.exp(log_cdf)
        return value, exact * survival - cdf, -(1.0 + exact) * survival * cdf


class SmallestExtreme(Kernel):
    """The smallest extreme value distribution, whose cumulative hazard is ``exp(z)``."""

    def log_density(self, z: Array, order: int = 0) -> Piece:
        return self.log_density_or_survival(z, np.ones((), bool), order)

    def log_survival(self, z: Array, order: int = 0) -> Piece:
        value = -np.exp(z)
        return (value, value, value) if order else (value,)

    def log_density_or_survival(self, z: Array, exact: Array, order: int = 0) -> Piece:
        log_survival = -np.exp(z)
        value = exact * z + log_survival
        return (value, exact + log_survival, log_survival) if order else (value,)

    def log_cdf(self, z: Array, order: int = 0) -> Piece:
        cumhazard = np.exp(z)
        value = np.where(z < 0, z + np.log(special.exprel(-cumhazard)), log1mexp(-cumhazard))
        if not order:
            return (value,)
        slope = 1 / special.exprel(cumhazard)
        return value, slope, np.where(slope > 0, slope * (1 - cumhazard - slope), 0.0)

    def log_hazard(self, z: Array) -> Array:
        return z

    def from_log_survival(self, log_survival: Values) -> Array:
        return np.log(-log_survival)

    def from_log_cdf(self, log_cdf: Values) -> Array:
        return np.where(log_cdf < _LOG_SMALLEST, log_cdf, np.log(-log1mexp(log_cdf)))
