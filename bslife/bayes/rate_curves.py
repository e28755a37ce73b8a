"""The survival curve of a new unit, whose gamma rate is as yet unknown."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from bslife.bayes.curves import Curves
from bslife.bayes.rate_integrals import RateIntegrals
from bslife.families.derivatives import Array, Values

_NODES, _WEIGHTS = special.roots_sh_legendre(48)
_SMALL_CUMHAZARD = 1e-3
_FEW_NODES, _FEW_WEIGHTS = special.roots_sh_legendre(8)


@dataclass(frozen=True, eq=False)
class RateCurves(Curves):
    """``(points, rows)`` linear predictors, with ``(points, 1)`` shapes and frailties' moments."""

    eta: Array
    shape: Array | None
    mean: Array
    sd: Array

    @property
    def _exponent(self) -> Values:
        return 1.0 if self.shape is None else self.shape

    def _log_moment(self, failures: int, e: Array, *own: Array) -> Array:
        """Integrate the likelihood of a failure, or of survival, at the residual `e`."""
        exponent, mean, sd = own or (self._exponent, self.mean, self.sd)
        shape = None if self.shape is None else exponent
        known = np.nan_to_num(e, posinf=0.0, neginf=-np.inf)
        integrals = RateIntegrals.broadcast(failures * exponent, exponent * known, shape, mean, sd)
        values = integrals.log_values().reshape(np.broadcast_shapes(e.shape, mean.shape))
        return np.where(np.isnan(e), np.nan, np.where(e == np.inf, -np.inf, values))

    def _cumhazard(self, e: Array, *own: Array) -> Array:
        total = -self._log_moment(0, e, *own)
        early = total < _SMALL_CUMHAZARD
        if early.any():
            # The quadrature's error would swamp so small a probability, so integrate the
            # density, over the fourth root of the exposure.
            fields = own or (self._exponent, self.mean, self.sd)
            e, *part = (np.broadcast_to(field, early.shape)[early] for field in (e, *fields))
            densities = sum(
                4 * x**3 * weight * np.exp(self._log_moment(1, e + 4 * np.log(x) / part[0], *part))
                for x, weight in zip(_FEW_NODES, _FEW_WEIGHTS, strict=True)
            )
            total[early] = -np.log1p(-densities * np.exp(part[0] * e))
        return total

    def cumhazard(self, time: Values) -> Array:
        """Return the cumulative hazard."""
        return self._cumhazard(np.log(time) - self.eta)

    def hazard(self, time: Values) -> Array:
        """Return the hazard."""
        e, exponent = np.log(time) - self.eta, self._exponent
        log_ratio = self._log_moment(1, e) - self._log_moment(0, e) - exponent * self.eta
        rate = exponent * np.exp(special.xlogy(exponent - 1, time) + log_ratio)
        return np.where(e == np.inf, 0.0, rate)

    def time_at(self, cumhazard: Values) -> Array:
        """Invert :meth:`cumhazard`. Rows that ask for the same value share one root."""
        wanted, *own = np.broadcast_arrays(cumhazard, self._exponent, self.mean, self.sd)

        def excess(e: Array, wanted: Array, *own: Array) -> Array:
            return np.clip(np.log(self._cumhazard(e, *own) / wanted), -1e3, 1e3)

        arguments = (wanted, *own)
        guess = np.clip(np.nan_to_num(np.log(wanted) / own[0] - own[1]), -600, 600)
        ends = elementwise.bracket_root(excess, guess - 1, guess + 1, args=arguments, maxiter=11)
        root = elementwise.find_root(
            excess, ends.bracket, args=arguments, tolerances={"xatol": 1e-9}
        )
        # Without a root in that range, the time is too long or too short to represent.
        e = np.where(ends.success, root.x, np.where(ends.f_bracket[1] < 0, np.inf, -np.inf))
        e = np.select(
            [wanted == 0, wanted == np.inf, np.isnan(wanted)], [-np.inf, np.inf, np.nan], e
        )
        return np.exp(self.eta + e)

    def life_between(self, start: Values, end: Values) -> Array:
        """Return the expected time lived from `start` to `end`, by a unit alive at `start`."""
        start = start + 0 * self.eta
        if end < np.inf:
            return self._area(start, np.log(end))
        # Survival falls like t^-exp(a), and any random frailty lets exp(a) be 1 or less.
        excess = np.where(self.sd > 0, 0.0, np.expm1(self.mean))
        if not (excess > 0).any():
            return start + np.inf
        far = np.maximum(np.log(start), self.eta) + 14
        beyond = np.exp(far + self.cumhazard(start) - self.cumhazard(np.exp(far))) / excess
        return np.where(excess > 0, self._area(start, far) + beyond, start + np.inf)

    def _area(self, start: Array, log_end: Values) -> Array:
        """Integrate in log time, with the nodes gathered where the curve falls."""
        spent = self.cumhazard(start)
        knee = np.minimum(np.maximum(self.eta - self.mean, np.log(start)), log_end)
        low = np.maximum(np.log(start), knee - 20)
        first, last = (np.arcsinh(self._exponent * (end - knee)) for end in (low, log_end))
        area = np.exp(low) - start
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            x = first + node * (last - first)
            log_time = knee + np.sinh(x) / self._exponent
            survival = spent + self._log_moment(0, log_time - self.eta)
            area += (
                weight * (last - first) * np.cosh(x) / self._exponent * np.exp(log_time + survival)
            )
        return np.where(np.log(start) == log_end, 0.0, area)
