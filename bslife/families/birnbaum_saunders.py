"""The Birnbaum-Saunders family by its median, by its mean, and with Student's t tails."""

import numpy as np
from scipy import special

from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values
from bslife.families.kernels import Kernel, Normal, Student

_LOG_TWO = np.log(2.0)


def _sinh_and_cosh(x: Array) -> tuple[Array, Array]:
    """Return both; on long arrays from one exponential, which is several times as fast."""
    if np.size(x) < 2000:
        return np.sinh(x), np.cosh(x)
    up = 0.5 * np.exp(x)
    down = 0.25 / up
    sinh, small = up - down, np.flatnonzero(np.abs(x) < 0.01)  # where the difference cancels
    sinh.put(small, np.sinh(x.take(small)))
    return sinh, up + down


class BirnbaumSaunders(Family):
    """``F = Phi((2/alpha) sinh(e/2))``; the location is the log median."""

    name = "Birnbaum-Saunders"
    kernel: Kernel = Normal()
    shape_names = ("alpha",)
    dispersion_name = "alpha"

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        (log_alpha,) = log_shapes
        inverse_alpha, half = np.exp(-log_alpha), 0.5 * e
        z, slope = _sinh_and_cosh(half)
        z, slope = z * (2 * inverse_alpha), slope * inverse_alpha
        log_slope = np.log(slope)
        if not order:
            return Derivatives(z), Derivatives(log_slope)
        quarter = 0.25 * z
        half_tanh = quarter / slope
        return (
            Derivatives(z, (-slope, -z), (quarter, slope, z)).up_to(order),
            Derivatives(log_slope, (-half_tanh, -1.0), (0.25 - half_tanh**2, 0.0, 0.0)).up_to(
                order
            ),
        )

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        return 2 * np.arcsinh(z * (0.5 * np.exp(log_shapes[0])))

    def start(self, sd: Values) -> LogShapes:
        return (np.log(2 * np.sinh(0.6 * sd) / 1.2),)

    def may_have_several_maxima(self, log_shapes: LogShapes) -> Values:
        # The log density stops being concave at alpha = 2; keep a margin below that.
        return log_shapes[0] > np.log(1.7)

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        return np.logaddexp(0.0, 2 * log_shapes[0] - _LOG_TWO)


class BirnbaumSaundersStudent(BirnbaumSaunders):
    """Birnbaum-Saunders with Student's t cdf in place of the normal one."""

    def __init__(self, df: Values) -> None:
        self.df = df
        self.kernel = Student(df)
        self.name = "Birnbaum-Saunders-t"

    def may_have_several_maxima(self, log_shapes: LogShapes) -> Values:
        return True  # the t log density is concave only near its centre

    def tail_index(self, log_shapes: LogShapes) -> Values:
        return self.df / 2

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        # E[exp(e)] = 1 + alpha^2 E[z^2]/2
        variance = np.where(self.df > 2, np.divide(self.df, self.df - 2), np.inf)
        return np.logaddexp(0.0, 2 * log_shapes[0] + np.log(variance / 2))


class BirnbaumSaundersMean(Family):
    """Birnbaum-Saunders whose location is the log mean, with precision ``delta = 2/alpha^2``."""

    name = "Birnbaum-Saunders (mean)"
    kernel = Normal()
    shape_names = ("delta",)
    dispersion_name = "delta"
    _by_median = BirnbaumSaunders()

    @staticmethod
    def _log_alpha(log_shapes: LogShapes) -> LogShapes:
        return (0.5 * (_LOG_TWO - log_shapes[0]),)

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        # log median = location + shift, with shift = log(delta/(delta + 1))
        shift = special.log_expit(log_shapes[0])
        rate = special.expit(-log_shapes[0])

        def in_log_delta(piece: Derivatives) -> Derivatives:
            if not order:
                return piece
            by_location, by_alpha = piece.first
            first = (by_location, rate * by_location - 0.5 * by_alpha)
            if order == 1:
                return Derivatives(piece.value, first)
            both_location, mixed, both_alpha = piece.second
            both_delta = (
                rate * (rate * both_location - mixed - (1 - rate) * by_location) + 0.25 * both_alpha
            )
            second = (both_location, rate * both_location - 0.5 * mixed, both_delta)
            return Derivatives(piece.value, first, second)

        z, log_slope = self._by_median.standardize(e - shift, self._log_alpha(log_shapes), order)
        return in_log_delta(z), in_log_delta(log_slope)

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        about_median = self._by_median.unstandardize(z, self._log_alpha(log_shapes))
        return about_median + special.log_expit(log_shapes[0])

    def start(self, sd: Values) -> LogShapes:
        return (_LOG_TWO - 2 * self._by_median.start(sd)[0],)

    def may_have_several_maxima(self, log_shapes: LogShapes) -> Values:
        return self._by_median.may_have_several_maxima(self._log_alpha(log_shapes))

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        return np.zeros(np.shape(log_shapes[0]))
