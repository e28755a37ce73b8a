"""Small life tests with known answers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

import bslife

#: Each family's model, its shape, and its lives at a location of zero.
FAMILIES = {
    "weibull": (bslife.WeibullModel, 2.0, stats.weibull_min(2.0)),
    "lognormal": (bslife.LogNormalModel, 0.5, stats.lognorm(0.5)),
    "bs": (bslife.BSModel, 0.5, stats.fatiguelife(0.5)),
}


class Cell(NamedTuple):
    """A test; its number of failures is exact under type II censoring, and otherwise expected."""

    family: str
    units: int
    coefficients: int
    censoring: str
    failures: int


CELLS = [
    Cell("weibull", 10, 1, "type2", 3),
    Cell("weibull", 20, 1, "type2", 5),
    Cell("weibull", 30, 1, "type2", 10),
    Cell("bs", 15, 1, "type2", 6),
    Cell("weibull", 18, 2, "type2", 9),
    Cell("weibull", 20, 1, "type1", 5),
    Cell("weibull", 30, 1, "type1", 3),
    Cell("lognormal", 15, 1, "type1", 6),
    Cell("weibull", 18, 2, "type1", 7),
    Cell("weibull", 30, 2, "type1", 10),
    Cell("bs", 24, 2, "type1", 10),
    Cell("weibull", 21, 2, "random", 10),
    Cell("weibull", 40, 5, "random", 20),
]


class LifeTest:
    """Two coefficients mean three stresses, and a B10 life one step below the lowest."""

    def __init__(self, cell):
        self.cell, (self.model, self.shape, self.lives) = cell, FAMILIES[cell.family]
        n, k = cell.units, cell.coefficients
        self.exog, self.use = np.ones((n, k)), np.eye(k)[0]
        self.coefficients = np.append(5.0, np.resize([0.4, -0.2, 0, 0.2], k - 1))
        if k == 2:
            self.exog[:, 1], self.use[1] = np.arange(n) * 3 // n / 2, -0.5
            self.coefficients[1] = -1.0
        elif k > 2:
            normal = np.random.default_rng(5).normal(size=(n, k - 2))
            self.exog[:, 1:] = np.column_stack([normal, np.arange(n) % 2])
        self.scale = np.exp(self.exog @ self.coefficients)
        self.b10 = np.exp(self.use @ self.coefficients) * self.lives.ppf(0.1)

    def _scatter(self, size, rng):
        return rng.lognormal(0, 0.5 * (self.cell.censoring == "random"), size)

    @cached_property
    def _stop(self):
        rng, size = np.random.default_rng(0), (400_000 // self.cell.units, self.cell.units)
        ratios = self.scale * self.lives.rvs(size, random_state=rng) / self._scatter(size, rng)
        return np.quantile(ratios, self.cell.failures / self.cell.units)

    def draw(self, rng):
        """Return the times and the status of one sample."""
        n = self.cell.units
        times = self.scale * self.lives.rvs(n, random_state=rng)
        if self.cell.censoring == "type2":  # each stress stops at its own share of the failures
            levels = 3 if self.cell.coefficients == 2 else 1
            ordered = np.sort(times.reshape(levels, -1))
            stops = ordered[:, self.cell.failures // levels - 1].repeat(n // levels)
        else:
            stops = self._stop * self._scatter(n, rng)
        return np.minimum(times, stops), times <= stops
