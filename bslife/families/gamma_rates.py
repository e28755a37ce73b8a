"""The lifetime of a unit whose gamma-distributed rate is integrated out (Uêda, 2005)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values, pairs
from bslife.families.differences import differenced
from bslife.families.kernels import SmallestExtreme, log_sum_exp
from bslife.families.rate_integrals import RateIntegrals
from bslife.families.softplus import log_expm1_exp

_STEP = 3e-4
_SMALL_CUMHAZARD = 1e-3
_FEW_NODES, _FEW_WEIGHTS = special.roots_sh_legendre(8)
_AREA_NODES, _AREA_WEIGHTS = special.roots_sh_legendre(48)
_VANISHED_LOG_VAR = -60.0
_LONGEST_LOG_RESIDUAL = 25.0
_MOST_ROOT_STEPS = 60


class Rates(NamedTuple):
    """The baseline's shape (None for the exponential), and the frailty's mean and sd."""

    shape: Array | None
    mean: Array
    sd: Array

    @property
    def exponent(self) -> Values:
        """The power of time in the cumulative hazard."""
        return 1.0 if self.shape is None else self.shape

    def log_likelihood(self, failures: Values, failed_total: Values, log_exposure: Array) -> Array:
        """Return that of units which share a rate, for a stencil on the first axis.

        They have this many exact failures, with this sum of residuals, and this log of the sum
        of ``exp(exponent * residual)`` over all.
        """
        power = self.exponent * failures
        integral = RateIntegrals.log_values(power, log_exposure, *self)
        return integral + failures * np.log(self.exponent) + self.exponent * failed_total

    def log_density_or_survival(self, e: Array, exact: Values) -> Array:
        """Return that of single units."""
        known = np.nan_to_num(e, posinf=0.0, neginf=-np.inf)
        values = self.log_likelihood(1.0 * exact, np.where(exact, known, 0), self.exponent * known)
        return np.where(np.isnan(e), np.nan, np.where(e == np.inf, -np.inf, values))

    def log_cumhazard(self, e: Array) -> Array:
        """Return the log of the marginal cumulative hazard."""
        total = -self.log_density_or_survival(e, False)
        e = np.broadcast_to(e, total.shape)
        result = np.where(e == -np.inf, e, np.log(total))
        if (early := (total[0] < _SMALL_CUMHAZARD) & (e[0] > -np.inf)).any():
            # The quadrature's error would swamp so small a probability, so integrate the
            # density, over the fourth root of the exposure.
            part = self.map(lambda field: np.broadcast_to(field, e.shape)[:, None, early])
            nodes = e[:, None, early] + 4 * np.log(_FEW_NODES[:, None]) / part.exponent
            weights = np.log(4 * (_FEW_WEIGHTS / _FEW_NODES)[:, None] / part.exponent)
            terms = weights + part.log_density_or_survival(nodes, True)
            result[:, early] = SmallestExtreme().from_log_cdf(log_sum_exp(terms.swapaxes(0, 1)))
        return result

    def map(self, function: Callable[[Array], Array]) -> "Rates":
        """Apply a function to every field that is there."""
        shape = None if self.shape is None else function(self.shape)
        return Rates(shape, function(self.mean), function(self.sd))


class GammaRates(Family):
    """``S = E[exp(-(u exp(e))^shape)]``, where ``u ~ Gamma(exp(a))`` and ``a`` is normal.

    ``z`` is the log cumulative hazard. A frailty's moment is None if it is estimated.
    """

    name = "Gamma Rates"
    kernel = SmallestExtreme()
    real_shapes = ("frailty_mean",)
    is_centred = False
    noise = 1e-7

    def __init__(
        self, weibull: bool, frailty_mean: float | None, frailty_var: float | None
    ) -> None:
        self.weibull, self.frailty_mean, self.frailty_var = weibull, frailty_mean, frailty_var
        moments = [name for name in ("frailty_mean", "frailty_var") if getattr(self, name) is None]
        self.shape_names = (*["shape"] * weibull, *moments)
        self.dispersion_name = "shape" if weibull else None
        self.boundary_name = "frailty_var"
        #: The work of one integral, in rows of an ordinary likelihood.
        self.integral_cost = (1 if frailty_var == 0 else 10) * (12 if weibull else 1)
        self.cost = self.integral_cost * (2 + len(self.shape_names)) ** 2

    def rates(self, log_shapes: LogShapes) -> Rates:
        """Return the parameters on their own scales, the held ones included."""
        own = dict(zip(self.shape_names, log_shapes, strict=True))
        return Rates(
            np.exp(own["shape"]) if self.weibull else None,
            np.asarray(own.get("frailty_mean", self.frailty_mean)),
            np.exp(own["frailty_var"] / 2)
            if self.frailty_var is None
            else np.sqrt(self.frailty_var),
        )

    def differenced(
        self,
        function: Callable[[Array, Rates], Array],
        log_shapes: LogShapes,
        ndim: int,
        order: int,
    ) -> Derivatives:
        """Differentiate ``function(change in location, rates)`` in the predictors."""
        centre = self.rates(log_shapes)
        variables = {"location": 0.0, **dict(zip(self.shape_names, log_shapes, strict=True))}
        steps = dict.fromkeys(variables, _STEP) | {"location": _STEP / np.fmax(centre.exponent, 1)}
        if self.frailty_var is None:
            # In the sd, unlike the log variance, the rounding error vanishes with the frailty.
            variables["frailty_var"] = centre.sd
            spread = np.hypot(centre.sd, np.exp(-centre.mean / 2))
            steps["frailty_var"] = _STEP * np.minimum(1.0, 100 * spread)

        def moved(shift: Array, *values: Array) -> Array:
            own, still = dict(zip(self.shape_names, values, strict=True)), np.zeros(shift.shape)
            shape = np.exp(own["shape"]) if self.weibull else None
            mean, sd = own.get("frailty_mean", centre.mean), own.get("frailty_var", centre.sd)
            return function(shift, Rates(shape, mean + still, sd + still))

        ndim = max([ndim, *map(np.ndim, log_shapes)])
        found = differenced(moved, list(variables.values()), list(steps.values()), ndim, order)
        return _in_log_variance(found, centre.sd) if order and self.frailty_var is None else found

    def log_density_or_survival(
        self, e: Array, exact: Values, log_shapes: LogShapes, order: int = 0
    ) -> Derivatives:
        def value(shift: Array, rates: Rates) -> Array:
            return rates.log_density_or_survival(e - shift, exact)

        return self.differenced(value, log_shapes, np.ndim(e), order)

    def log_density(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        return self.log_density_or_survival(e, True, log_shapes, order)

    def standardized(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        return self.differenced(
            lambda shift, rates: rates.log_cumhazard(e - shift), log_shapes, np.ndim(e), order
        )

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        z = self.standardized(e, log_shapes, order)
        return z, self.log_density(e, log_shapes, order) + z.exp() - z

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        # Newton's method in x = log(log(1 + exp(e))), in which z is nearly linear.
        rates = self.rates(log_shapes)
        arrays = np.broadcast_arrays(z, z / rates.exponent - rates.mean, *log_shapes)
        wanted, guess, *shapes = (np.array(array, float).ravel() for array in arrays)
        x, active = np.minimum(guess, 3.0), np.flatnonzero(np.isfinite(guess))
        low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
        for _ in range(_MOST_ROOT_STEPS):
            if not active.size:
                break
            here = x[active]
            e, log_stretch = log_expm1_exp(Derivatives(here))
            found, log_slope = self.standardize(e.value, [shape[active] for shape in shapes])
            gap, reach = wanted[active] - found.value, 2 + np.abs(here)
            low[active] = np.where(gap > 0, here, low[active])
            high[active] = np.where(gap > 0, high[active], here)
            step = gap * np.exp(-log_slope.value - log_stretch.value)
            there = here + np.clip(np.where(np.isnan(step), np.sign(gap), step), -reach, reach)
            inside = (there >= low[active]) & (there <= high[active])
            x[active] = np.where(inside, there, (low[active] + high[active]) / 2)
            active = active[
                (np.abs(x[active] - here) > 1e-7) & (low[active] < _LONGEST_LOG_RESIDUAL)
            ]
        e_found = log_expm1_exp(Derivatives(np.where(low < _LONGEST_LOG_RESIDUAL, x, np.inf)))[0]
        return np.where(np.isfinite(guess), e_found.value, guess).reshape(arrays[0].shape)

    def start(self, sd: Values) -> LogShapes:
        return [-1.0 if name == "frailty_var" else 0.0 for name in self.shape_names]

    def spread(self, log_shapes: LogShapes) -> Array:
        # Roughly the interquartile range, which would take two roots.
        rates = self.rates(log_shapes)
        variance = (
            np.minimum(special.polygamma(1, np.exp(rates.mean)), 9.0) + np.fmin(rates.sd, 3) ** 2
        )
        return np.sqrt(2.5 / rates.exponent**2 + 1.5 * variance)

    def tail_index(self, log_shapes: LogShapes) -> Values:
        # Survival falls like t^-exp(a), and any random frailty lets exp(a) be as small as it likes.
        rates = self.rates(log_shapes)
        return np.where(rates.sd > 0, 0.0, np.exp(rates.mean)) * np.ones_like(rates.exponent)

    def log_mean(self, log_shapes: LogShapes) -> Values:
        return self.log_area(np.asarray(-np.inf), np.asarray(np.inf), log_shapes)

    def log_area(self, start: Array, end: Array, log_shapes: LogShapes) -> Array:
        rates, excess = self.rates(log_shapes), self.tail_index(log_shapes) - 1
        endless = np.isposinf(end) & (excess <= 0)
        if endless.all():
            return np.full(np.broadcast_shapes(start.shape, endless.shape), np.inf)
        # Integrate in log time, with the nodes gathered where the curve falls.
        far = np.where(np.isposinf(end), np.maximum(start, 0.0) + 14, end)
        knee = np.minimum(np.maximum(-rates.mean, start), far)
        low, spent = np.maximum(start, knee - 20), -self.log_survival(start, log_shapes).value
        first, last = (np.arcsinh(rates.exponent * (point - knee)) for point in (low, far))
        area = np.exp(low) - np.exp(start)
        for node, weight in zip(_AREA_NODES, _AREA_WEIGHTS, strict=True):
            x = first + node * (last - first)
            e = knee + np.sinh(x) / rates.exponent
            height = e + spent + self.log_density_or_survival(e, False, log_shapes).value
            area = area + weight * (last - first) * np.cosh(x) / rates.exponent * np.exp(height)
        beyond = np.exp(far + spent + self.log_survival(far, log_shapes).value) / excess
        area = np.where(start == end, 0.0, area + np.where(np.isposinf(end), beyond, 0.0))
        return np.where(endless, np.inf, np.log(area))

    def draw_log_rates(
        self, shape: tuple[int, ...], log_shapes: LogShapes, rng: np.random.Generator
    ) -> Array:
        """Return the logs of random rates."""
        rates = self.rates(log_shapes)
        k = np.exp(rng.normal(rates.mean, rates.sd, shape))
        drawn, least = np.log(rng.gamma(k)), np.log(np.finfo(float).tiny)
        if (lost := drawn < least).any():  # down there the log rate is exponential
            drawn[lost] = least - rng.exponential(1 / k[lost])
        return drawn

    def draw(
        self, shape: tuple[int, ...], log_shapes: LogShapes, rng: np.random.Generator
    ) -> Array:
        log_rates = self.draw_log_rates(shape, log_shapes, rng)
        return np.log(rng.exponential(size=shape)) / self.rates(log_shapes).exponent - log_rates

    def shapes_matching(self, other: Family, log_shapes: LogShapes) -> LogShapes | None:
        if not isinstance(other, GammaRates):
            return None
        held = (name for name in ("frailty_mean", "frailty_var") if name not in self.shape_names)
        if other.weibull > self.weibull or any(getattr(self, n) != getattr(other, n) for n in held):
            return None
        rates = other.rates(log_shapes)
        values = {
            "shape": np.log(rates.exponent),
            "frailty_mean": rates.mean,
            "frailty_var": np.maximum(2 * np.log(rates.sd), _VANISHED_LOG_VAR),
        }
        return [values[name] for name in self.shape_names]

    def ridge_advice(self, log_shapes: LogShapes) -> str:
        return (
            "The rates may vary no more than their gamma distribution already allows: hold "
            "frailty_var=0, try the plain exponential or weibull model, or use fit_bayes()."
        )


def _in_log_variance(rows: Derivatives, sd: Array) -> Derivatives:
    """Turn derivatives whose last variable is the sd into ones in the log variance."""
    last, slope = len(rows.first) - 1, sd / 2
    second = [
        entry * slope ** ((i == last) + (j == last)) + (i == last) * rows.first[last] * slope / 2
        for (i, j), entry in zip(pairs(last + 1), rows.second, strict=False)
    ]
    return Derivatives(rows.value, [*rows.first[:last], rows.first[last] * slope], second)
