"""Families whose log lifetime is a location-scale variable."""

import numpy as np

from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values
from bslife.families.kernels import Logistic, Normal, SmallestExtreme


class LocationScale(Family):
    """``z = e * parameter^power``, for a shape (power 1) or a scale (power -1)."""

    power: float
    kernel_sd: float

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        power = self.power
        log_slope = power * log_shapes[0]
        slope = np.exp(log_slope)
        z = e * slope
        if not order:
            return Derivatives(z), Derivatives(log_slope)
        return (
            Derivatives(z, (-slope, z if power > 0 else -z), (0.0, -power * slope, z)).up_to(order),
            Derivatives(log_slope, (0.0, power), (0.0, 0.0, 0.0)).up_to(order),
        )

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        return z * np.exp(-self.power * log_shapes[0])

    def start(self, sd: Values) -> LogShapes:
        return (self.power * np.log(self.kernel_sd / sd),)


class Weibull(LocationScale):
    """``S = exp(-exp(shape e))``; the location is the log scale."""

    name = "Weibull"
    kernel = SmallestExtreme()
    shape_names = ("shape",)
    dispersion_name = "shape"
    power = 1.0
    kernel_sd = np.pi / np.sqrt(6)

    def shapes_matching(self, other: Family, log_shapes: LogShapes) -> LogShapes | None:
        if isinstance(other, Exponential):
            return (0.0,)
        return super().shapes_matching(other, log_shapes)


class LogLogistic(LocationScale):
    """``S = 1/(1 + exp(shape e))``; the location is the log median."""

    name = "Log-logistic"
    kernel = Logistic()
    shape_names = ("shape",)
    dispersion_name = "shape"
    power = 1.0
    kernel_sd = np.pi / np.sqrt(3)

    def tail_index(self, log_shapes: LogShapes) -> Values:
        return np.exp(log_shapes[0])

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        return np.where(log_shapes[0] > 0, -np.log(np.sinc(np.exp(-log_shapes[0]))), np.inf)


class LogNormal(LocationScale):
    """``F = Phi(e/sigma)``; the location is the log median."""

    name = "Lognormal"
    kernel = Normal()
    shape_names = ("sigma",)
    dispersion_name = "sigma"
    power = -1.0
    kernel_sd = 1.0

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        return 0.5 * np.exp(2 * log_shapes[0])


class Exponential(Family):
    """``S = exp(-exp(e))``; the location is the log mean."""

    name = "Exponential"
    kernel = SmallestExtreme()

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        return (
            Derivatives(e, (-1.0,), (0.0,)).up_to(order),
            Derivatives(0.0, (0.0,), (0.0,)).up_to(order),
        )

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        return z

    def start(self, sd: Values) -> LogShapes:
        return ()

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        return 0.0
