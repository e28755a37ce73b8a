"""Predictions from survival curves that belong to no lifetime family."""

from abc import ABC, abstractmethod

import numpy as np

from bslife.families.derivatives import Array, Values
from bslife.inference.quantities import Quantity


class Curves(ABC):
    """A survival curve for each of ``(points, rows)``; times broadcast against that shape."""

    @abstractmethod
    def cumhazard(self, time: Values) -> Array:
        """Return the cumulative hazard."""

    @abstractmethod
    def hazard(self, time: Values) -> Array:
        """Return the hazard."""

    @abstractmethod
    def time_at(self, cumhazard: Values) -> Array:
        """Invert :meth:`cumhazard`."""

    @abstractmethod
    def life_between(self, start: Values, end: Values) -> Array:
        """Return the expected time lived from `start` to `end`, by a unit alive at `start`."""

    def unbounded(self, quantity: Quantity) -> Array:
        """Return a quantity's log; for a probability, the log of the cumulative hazard."""
        which, at = quantity.which, quantity.at
        given = 0.0 if quantity.given is None else quantity.given
        spent = 0.0 if quantity.given is None else self.cumhazard(given)
        if which in ("median", "quantile"):
            return np.log(self.time_at(spent - np.log1p(-(0.5 if at is None else at))))
        if which in ("mean", "rmst"):
            end = np.inf if at is None else at
            start = np.minimum(given, end)
            return np.log(start + self.life_between(start, end))
        if which == "mrl":
            start = np.maximum(given, at)
            return np.log(start - at + self.life_between(start, np.inf))
        if which in ("hazard", "pdf"):
            lost = self.cumhazard(at) - spent if which == "pdf" else 0.0
            return np.where(at < given, -np.inf, np.log(self.hazard(at)) - lost)
        return np.log(np.maximum(self.cumhazard(at) - spent, 0.0))
