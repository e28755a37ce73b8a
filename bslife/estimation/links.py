"""Links between the linear predictor and a row's location, the log of its typical life."""

from typing import Any

import numpy as np

from bslife.families.derivatives import Array, Derivatives, Values


class Link:
    """The log link, under which the linear predictor is the location itself."""

    name = "log"
    is_log = True

    def location(self, eta: Array) -> Array:
        """Return the location; NaN where `eta` gives no positive life."""
        return eta

    def eta(self, location: Array) -> Array:
        """Invert :meth:`location`."""
        return location

    def slope(self, eta: Array) -> Values:
        """Return the derivative of the location in `eta`."""
        return 1.0

    def chain(self, rows: Derivatives, eta: Array) -> Derivatives:
        """Turn derivatives in the location into derivatives in `eta`."""
        return rows


class GeneralLink(Link):
    """Any monotone statsmodels link, applied to the typical life."""

    is_log = False

    def __init__(self, function: Any) -> None:
        self.function = function
        self.name = type(function).__name__.lower()
        self._direction = np.sign(function.deriv(np.array([0.5])))[0]

    def location(self, eta: Array) -> Array:
        life = self.function.inverse(eta)
        # The square root's inverse is positive on the wrong branch too.
        valid = (life > 0) & (self.function.inverse_deriv(eta) * self._direction > 0)
        return np.where(valid, np.log(life), np.nan)

    def eta(self, location: Array) -> Array:
        return self.function(np.exp(location))

    def slope(self, eta: Array) -> Values:
        return self.function.inverse_deriv(eta) / self.function.inverse(eta)

    def chain(self, rows: Derivatives, eta: Array) -> Derivatives:
        if not rows.first:
            return rows
        slope, second = self.slope(eta), list(rows.second)
        if second:
            curvature = self.function.inverse_deriv2(eta) / self.function.inverse(eta) - slope**2
            second[0] = second[0] * slope**2 + rows.first[0] * curvature
            for shape in range(1, len(rows.first)):
                second[shape] = second[shape] * slope
        return Derivatives(rows.value, [rows.first[0] * slope, *rows.first[1:]], second)
