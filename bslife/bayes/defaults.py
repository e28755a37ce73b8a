"""The pieces of the default priors, which describe predictors and so suit any basis of a design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from bslife.bayes.priors import JointNormal, Priors, triangular
from bslife.estimation.design import Design
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array

_LEVEL_SDS, _EFFECT_SDS = 5.0, 2.5
_FEWEST_FAILURES = 0.5
_TIED = 1e-6  # log times that vary less say nothing of the spread


def mean_and_sd(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation over the first axis, as for the expanded rows."""
    mean = np.average(values, axis=0, weights=counts)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=counts))


class Scales(NamedTuple):
    """What the log times say of the size of the lives.

    Attributes
    ----------
    level : float
        The mean of all log times, censored or not.
    spread : float
        Their standard deviation, or that of the failures, or 1: whichever is largest.
    depth : float
        Minus the log of the share that failed. A Weibull's location lies about this many
        spreads beyond the censored times.
    typical : float
        The same standard deviation, drawn towards 1 if few failure times are known.
    """

    level: float
    spread: float
    depth: float
    typical: float

    @classmethod
    def of(cls, log_times: Array, lifetimes: Lifetimes, counts: Array) -> "Scales":
        """Measure the log times of the `lifetimes`, less any offset."""
        level, sd = map(float, mean_and_sd(log_times, counts))
        failures, exact = counts * lifetimes.failed, counts @ lifetimes.exact
        if failures.any():
            sd = max(sd, float(mean_and_sd(log_times, failures)[1]))
        depth = np.log(counts.sum() / (failures.sum() or _FEWEST_FAILURES * min(counts.sum(), 1)))
        trust = max(exact - 1, 0) / (exact + 1) if sd > _TIED else 0.0
        return cls(level, max(sd, 1.0), float(depth), float(sd**trust))

    def widths(self, unit: float) -> tuple[float, float]:
        """Return the prior sds of a predictor's level and effects, from its natural unit."""
        return _LEVEL_SDS * unit * (1 + self.depth), _EFFECT_SDS * unit * np.sqrt(1 + self.depth)


def _triangle(columns: Array, counts: Array) -> Array:
    """Return a matrix whose Gram matrix is the mean product of the columns."""
    return triangular(columns * np.sqrt(counts / counts.sum())[:, None])


def _normal(matrix: Array, centre: Array, held: Array, centring: Array) -> Priors:
    """Return the prior under which ``matrix @ coefficients - centre`` is standard normal."""
    free = np.flatnonzero(np.isnan(held))
    margins = [stats.norm()] * len(held)
    if not len(free):
        return Priors.of(*margins)
    joint = JointNormal(free, matrix[:, free], centre - matrix @ np.nan_to_num(held)).given([])
    root = np.linalg.inv(joint.matrix @ (np.eye(len(held)) - centring)[np.ix_(free, free)])
    sds = np.linalg.norm(root, axis=1)
    for position, mean, sd in zip(free, root @ joint.centre, sds, strict=True):
        margins[position] = stats.norm(mean if abs(mean) > 1e-6 * sd else 0.0, sd)
    return replace(Priors.of(*margins), centring=centring, joints=(joint,))


def slope_priors(design: Array, counts: Array, held: Array, effect_sd: float) -> Priors:
    """Return the prior of coefficients whose level other parameters hold.

    Any combination of the columns, with standard deviation 1, has an effect of about
    `effect_sd`: this is Zellner's g-prior. `held` has the values of fixed coefficients, and NaN
    for the rest.
    """
    matrix = _triangle(design - np.average(design, axis=0, weights=counts), counts) / effect_sd
    return _normal(matrix, np.zeros(len(matrix)), held, np.zeros((len(held), len(held))))


def coefficient_priors(
    design: Array, counts: Array, held: Array, level: float, level_sd: float, effect_sd: float
) -> Priors:
    """Return :func:`slope_priors` for a predictor whose mean over the units is about `level`."""
    size, means = len(held), np.average(design, axis=0, weights=counts)
    centring = np.zeros((size, size))
    beside_ones = _triangle(np.column_stack([design, np.ones(len(design))]), counts)
    if len(beside_ones) > size and abs(beside_ones[-1, -1]) > 1e-8:
        # The columns span no constant, so the slopes must also carry the predictor to its level.
        matrix = beside_ones[:size, :size] / np.hypot(level_sd, level)
        return _normal(matrix, np.zeros(size), held, centring)
    constant = Design(design).constant_column()
    if constant is not None and np.isnan(held[constant]):
        centring[constant] = np.where(np.isnan(held), means / means[constant], 0.0)
        centring[constant, constant] = 0.0
    matrix = np.vstack([_triangle(design - means, counts) / effect_sd, means / level_sd])
    return _normal(matrix, np.append(np.zeros(size), level / level_sd), held, centring)


def log_life_priors(design: Array, counts: Array, held: Array, scales: Scales) -> Priors:
    """Return the default prior for the coefficients of a log life."""
    level = scales.level + scales.depth * scales.spread
    return coefficient_priors(design, counts, held, level, *scales.widths(scales.spread))
