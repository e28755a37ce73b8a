"""Starting values that need no tuning, and scattered ones to look for other maxima."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from bslife.estimation.coordinates import Coordinates, location_units, with_location_unit
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.regression import Predictor
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.flexible import FlexibleFamily

_MOST_SCATTERED = 48
_EXACT_FIT = 1e-10
_LEAST_FAILED = 0.05


def least_squares(predictor: Predictor, target: Values, weights: Array | None = None) -> Array:
    """Return the coefficients whose predictor is closest to `target`."""
    if predictor.offset is not None:
        target = target - predictor.offset
    design = predictor.design
    if design is None or not predictor.size:
        return np.full(predictor.size, target if np.ndim(target) == 0 else np.mean(target))
    weighted = design.T if weights is None else design.T * weights
    gram = weighted @ design
    moments = weighted @ target if np.ndim(target) else weighted.sum(axis=1) * target
    _, coefficients, singular = lapack.dposv(gram, moments)
    # A subsample can miss a rare level.
    return np.linalg.lstsq(gram, moments)[0] if singular else coefficients


def _residuals(likelihood: Likelihood, coefficients: Array) -> Array:
    regression = likelihood.regression
    location = regression.link.location(regression.predictors[0].values(coefficients))
    return likelihood.lifetimes.typical - location


def _mean(values: Array, weights: Array | None) -> float:
    return values.sum() / len(values) if weights is None else values @ weights / weights.sum()


def residual_sd(likelihood: Likelihood, coefficients: Array) -> float:
    """Return the root mean square residual, or 1 if the fit is exact."""
    return _root_mean_square(_residuals(likelihood, coefficients), likelihood.weights)


def _root_mean_square(residuals: Array, weights: Array | None) -> float:
    sd = np.sqrt(_mean(residuals**2, weights))
    return sd if sd > _EXACT_FIT else 1.0


def _joined(likelihood: Likelihood, coefficients: Array, log_shapes: LogShapes) -> Array:
    predictors = likelihood.regression.predictors[1:]
    return np.concatenate([coefficients, *map(least_squares, predictors, log_shapes)])


def centred(likelihood: Likelihood, coefficients: Array, log_shapes: LogShapes) -> Array:
    """Join coefficients and shapes, with the family's median moved to the residuals' centre."""
    regression, location = likelihood.regression, likelihood.regression.predictors[0]
    theta = _joined(likelihood, coefficients, log_shapes)
    residuals = _residuals(likelihood, coefficients) - regression.family.median(
        regression.linear(theta)[1:]
    )
    shift = _mean(residuals, likelihood.weights)
    theta[regression.slices[0]] += least_squares(location._replace(offset=None), shift)
    return theta


def with_shapes(likelihood: Likelihood, coefficients: Array, sd: Values = None) -> Array:
    """Complete coefficients with shapes that suit their residuals, or a given `sd` of them."""
    regression = likelihood.regression
    if sd is None:
        sd = residual_sd(likelihood, coefficients)
    log_shapes = regression.family.start(sd if sd > _EXACT_FIT else 1.0)
    if isinstance(regression.family, FlexibleFamily):  # its median can be far from its location
        return centred(likelihood, coefficients, log_shapes)
    return _joined(likelihood, coefficients, log_shapes)


def default_start(likelihood: Likelihood) -> Array:
    """Return least squares on the log times, which ignores the censoring."""
    link, predictor = likelihood.regression.link, likelihood.regression.predictors[0]
    log_times, weights = likelihood.lifetimes.typical, likelihood.weights
    if link.is_log:
        return with_shapes(likelihood, least_squares(predictor, log_times, weights))
    # Under another link least squares can give a negative life; a constant life cannot.
    eta = link.eta(log_times)
    relative = likelihood.counts * link.slope(eta) ** 2
    targets = [(eta, weights), (eta, relative)]
    targets += [
        (link.eta(np.full_like(eta, level(log_times))), weights) for level in (np.mean, np.max)
    ]
    starts = np.array([with_shapes(likelihood, least_squares(predictor, *t)) for t in targets])
    return starts[likelihood.value(starts).argmax()]


def censoring_start(likelihood: Likelihood) -> Array:
    """Return least squares with right-censored rows at their expected times (Schmee and Hahn).

    The constants are empirical. They save a third of the Newton steps and do nothing else.
    """
    regression, weights = likelihood.regression, likelihood.weights
    if not regression.link.is_log:
        return default_start(likelihood)
    location, family = regression.predictors[0], regression.family
    coefficients = least_squares(location, likelihood.lifetimes.typical, weights)
    residuals, failed = _residuals(likelihood, coefficients), likelihood.lifetimes.failed
    sd = _root_mean_square(residuals, weights)
    unseen = -np.log(max(_mean(failed, weights), _LEAST_FAILED))
    spread = sd * (1 + 0.4 * unseen)
    log_shapes = family.start(spread)
    residuals -= 0.7 * sd * unseen
    excess = (np.sqrt(residuals**2 + 2.55 * spread**2) - residuals) / 2  # about a normal's mean one
    shift = np.where(failed, 0.0, excess) - 1.4 * family.median(log_shapes)
    coefficients += least_squares(location._replace(offset=None), shift, weights)
    return _joined(likelihood, coefficients, log_shapes)


@cache
def _directions(size: int) -> Array:
    """Return fixed, well-spread vectors of lengths up to 2.5."""
    count = min(4 + 2 * size, _MOST_SCATTERED // 2)
    directions = np.random.default_rng(size).standard_normal((count, size))
    directions *= (np.linspace(0.3, 2.5, count) / np.linalg.norm(directions, axis=1))[:, None]
    return np.vstack([directions, -directions])


def scattered_starts(likelihood: Likelihood, coordinates: Coordinates, centre: Array) -> Array:
    """Return starts whose locations lie up to a few residuals away from those of `centre`."""
    regression = likelihood.regression
    own = regression.slices[0]
    if not own.stop:
        return centre[None]
    location, _ = regression.locate(centre)
    size = np.sqrt(np.mean((likelihood.lifetimes.typical - location) ** 2))
    _, eta_unit = location_units(regression, centre)
    reach = size if regression.link.is_log else min(size, 0.3) * eta_unit
    moves = reach * _directions(own.stop) @ coordinates.inverse_root[own, own].T
    return np.array([with_shapes(likelihood, centre[own] + move) for move in moves])


def longest_steps(likelihood: Likelihood, coordinates: Coordinates, theta: Array) -> Array:
    """Return step limits that move log shapes by about 2, and locations by about 5."""
    regression = likelihood.regression
    eta_unit = 1.0 if regression.link.is_log else location_units(regression, theta)[1]
    lengths = np.sqrt((coordinates.inverse_root**2).sum(axis=1))
    return 2 * lengths * with_location_unit(regression, np.asarray(2.5 * eta_unit))


def spread_subsample(nrows: int, size: int) -> Array:
    """Return the same well-spread rows every time, in step with no period in the data."""
    edges = np.arange(size) + np.arange(size) * 0.6180339887498949 % 1
    return (edges * (nrows / size)).astype(int)
