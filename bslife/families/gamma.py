"""The gamma and generalized gamma families."""

from abc import abstractmethod
from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from bslife.families.base import LARGEST_LOG_SHAPE, Family, Ridges
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values, take
from bslife.families.kernels import Normal
from bslife.families.location_scale import Exponential, LogNormal, Weibull
from bslife.families.log_gamma import density, quantiles, tails
from bslife.families.log_gamma.rows import in_blocks

_LARGE_Q, _LARGEST_Q = 5.0, 100.0


class LogGammaFamily(Family):
    """``e = sigma w``, where w is Prentice's log-gamma variable with shape Q.

    ``z`` is the normal quantile of the cdf. The density and the tails do not go through it.
    """

    kernel = Normal()
    cost = 5

    @abstractmethod
    def prentice(self, log_shapes: LogShapes) -> tuple[Values, Values]:
        """Return log sigma and Q."""

    def _in_own_shapes(self, rows: Derivatives, Q: Values) -> Derivatives:
        """Convert derivatives in the location, log sigma and Q to the family's predictors."""
        return rows

    def _reduced(self, e: Array, log_shapes: LogShapes) -> tuple[Array, Values]:
        """Return w and Q."""
        log_sigma, Q = self.prentice(log_shapes)
        return e * np.exp(-log_sigma), Q

    def _chained(
        self, entries: Array, w: Array, log_shapes: LogShapes, order: int, per_e: Values = 0.0
    ) -> Derivatives:
        """Convert entries in w and Q; where `per_e` is 1 they are the log of a rate in w."""
        log_sigma, Q = self.prentice(log_shapes)
        value = entries[0] - per_e * log_sigma
        if not order:
            return Derivatives(value)
        _, by_w, by_Q, by_ww, by_wQ, by_QQ = entries
        slope, bend = np.exp(-log_sigma), by_w + w * by_ww
        first = -slope * by_w, -w * by_w - per_e, by_Q
        second = slope * slope * by_ww, slope * bend, -slope * by_wQ, w * bend, -w * by_wQ, by_QQ
        return self._in_own_shapes(Derivatives(value, first, second), Q).up_to(order)

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        w, Q = self._reduced(e, log_shapes)
        z, log_slope = np.split(in_blocks(tails.normal_score, w, Q, order > 0), 2)
        return (
            self._chained(z, w, log_shapes, order),
            self._chained(log_slope, w, log_shapes, order, 1.0),
        )

    def log_density(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        w, Q = self._reduced(e, log_shapes)
        entries = in_blocks(density.log_density, w, Q, order > 0)
        return self._chained(entries, w, log_shapes, order, 1.0)

    def _log_tail(self, e: Array, log_shapes: LogShapes, order: int, side: float) -> Derivatives:
        w, Q = self._reduced(e, log_shapes)
        return self._chained(in_blocks(tails.log_tail, w, Q, side, order > 0), w, log_shapes, order)

    def log_survival(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        return self._log_tail(e, log_shapes, order, 1.0)

    def log_cdf(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        return self._log_tail(e, log_shapes, order, -1.0)

    def log_hazard(self, e: Array, log_shapes: LogShapes) -> Array:
        log_hazard = in_blocks(tails.log_survival_and_hazard, *self._reduced(e, log_shapes))[1]
        return log_hazard - self.prentice(log_shapes)[0]

    def log_density_or_survival(
        self, e: Array, exact: Array, log_shapes: LogShapes, order: int = 0
    ) -> Derivatives:
        w, Q = self._reduced(e, log_shapes)
        w, censored, _ = np.broadcast_arrays(w, ~exact, Q)
        entries = in_blocks(density.log_density, w, Q, order > 0)
        if censored.any():
            survival = in_blocks(tails.log_tail, w[censored], take(Q, censored), 1.0, order > 0)
            entries.reshape(len(entries), -1)[:, np.flatnonzero(censored)] = survival
        return self._chained(entries, w, log_shapes, order, exact)

    def _from_log_tail(self, log_tail: Values, log_shapes: LogShapes, side: Values) -> Array:
        """Invert the log survival where `side` is 1, and its mirror image where it is -1."""
        log_sigma, Q = self.prentice(log_shapes)
        (w,) = in_blocks(quantiles.from_log_survival, log_tail, side * Q)
        return side * w * np.exp(log_sigma)

    def from_log_survival(self, log_survival: Values, log_shapes: LogShapes) -> Array:
        return self._from_log_tail(log_survival, log_shapes, 1.0)

    def from_log_cdf(self, log_cdf: Values, log_shapes: LogShapes) -> Array:
        return self._from_log_tail(log_cdf, log_shapes, -1.0)

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        return self._from_log_tail(special.log_ndtr(-np.abs(z)), log_shapes, np.copysign(1.0, z))

    def draw(
        self, shape: tuple[int, ...], log_shapes: LogShapes, rng: np.random.Generator
    ) -> Array:
        """Return random residuals, from gamma variates: inverting the tail costs far more."""
        log_sigma, Q = self.prentice(log_shapes)
        return np.exp(log_sigma) * quantiles.draw(shape, Q, rng)


class GeneralizedGamma(LogGammaFamily):
    """Prentice's form: lognormal at Q = 0, Weibull at Q = 1 and gamma at Q = sigma."""

    name = "Generalized gamma"
    shape_names = ("sigma", "Q")
    real_shapes = ("Q",)
    dispersion_name = "sigma"
    scale_name: str | None = "sigma"
    is_unimodal = True

    @property
    def ridges(self) -> Ridges:
        return self

    def trial_shapes(self, sd: float) -> Sequence[LogShapes]:
        return []

    def log_shape_limits(self, free: Collection[str]) -> Sequence[tuple[float, float]]:
        return [(-LARGEST_LOG_SHAPE, LARGEST_LOG_SHAPE), (-_LARGEST_Q, _LARGEST_Q)]

    def prentice(self, log_shapes: LogShapes) -> tuple[Values, Values]:
        log_sigma, Q = log_shapes
        return log_sigma, Q

    def start(self, sd: Values) -> LogShapes:
        return (np.log(sd), 0.0)

    def ridge_advice(self, log_shapes: LogShapes) -> str:
        Q = log_shapes[1]
        if not abs(Q) > _LARGE_Q:
            return "The data hardly determine Q. Use weibull or lognormal, or hold Q with fixed=."
        limit = "a largest possible life" if Q > 0 else "a threshold, before which nothing fails"
        return (
            f"The generalized gamma tends to a distribution with {limit}. Simpler models are "
            "weibull, lognormal and gamma, or hold Q with fixed=."
        )

    def shapes_matching(self, other: Family, log_shapes: LogShapes) -> LogShapes | None:
        if isinstance(other, LogGammaFamily):
            return other.prentice(log_shapes)
        if isinstance(other, LogNormal):
            return (log_shapes[0], 0.0)
        if isinstance(other, Weibull):
            return (-log_shapes[0], 1.0)
        return (0.0, 1.0) if isinstance(other, Exponential) else None

    def tail_index(self, log_shapes: LogShapes) -> Values:
        log_sigma, Q = log_shapes
        return np.where(Q >= 0, np.inf, np.exp(-log_sigma) / np.abs(Q))

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        log_sigma, Q = log_shapes
        return in_blocks(density.log_mean, np.exp(log_sigma), Q)[0]


class Gamma(LogGammaFamily):
    """``shape exp(e)`` is a standard gamma variate; the location is the log mean."""

    name = "Gamma"
    shape_names = ("shape",)
    dispersion_name = "shape"

    def prentice(self, log_shapes: LogShapes) -> tuple[Values, Values]:
        log_sigma = -0.5 * log_shapes[0]
        return log_sigma, np.exp(log_sigma)

    def _in_own_shapes(self, rows: Derivatives, Q: Values) -> Derivatives:
        # Log sigma and log Q are both minus half the log shape.
        location, sigma, by_Q = rows.first
        location_twice, location_sigma, location_Q, sigma_twice, sigma_Q, Q_twice = rows.second
        second = (
            location_twice,
            -0.5 * (location_sigma + Q * location_Q),
            0.25 * (sigma_twice + Q * (2 * sigma_Q + Q * Q_twice + by_Q)),
        )
        return Derivatives(rows.value, (location, -0.5 * (sigma + Q * by_Q)), second)

    def start(self, sd: Values) -> LogShapes:
        # The residual's variance is about 1/shape + 1/shape^2.
        return (np.log(0.5 + np.hypot(0.5, sd)) - 2 * np.log(sd),)

    def shapes_matching(self, other: Family, log_shapes: LogShapes) -> LogShapes | None:
        if isinstance(other, Exponential):
            return (0.0,)
        return super().shapes_matching(other, log_shapes)

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        return 0.0
