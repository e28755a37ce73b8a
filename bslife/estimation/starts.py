"""Starting values that need no tuning, and scattered ones to look for other maxima."""

from functools import cache

import numpy as np

from bslife.estimation.cases import FamilyCases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.law import Predictor
from bslife.families.derivatives import Array, LogShapes, Values

NORMAL_IQR = 1.349
_MOST_SCATTERED = 48
_EXACT_FIT = 1e-10
_LEAST_FAILED = 0.05


def residuals_of(cases: FamilyCases, coefficients: Array) -> Array:
    """Return each row's typical log time less its location."""
    regression = cases.law
    location = regression.link.location(regression.predictors[0].values(coefficients))
    return cases.lifetimes.typical - location


def _mean(values: Array, weights: Array | None) -> float:
    return values.sum() / len(values) if weights is None else values @ weights / weights.sum()


def residual_sd(cases: FamilyCases, coefficients: Array) -> float:
    """Return the root mean square residual, or 1 if the fit is exact."""
    return _root_mean_square(residuals_of(cases, coefficients), cases.weights)


def _root_mean_square(residuals: Array, weights: Array | None) -> float:
    sd = np.sqrt(_mean(residuals**2, weights))
    return sd if sd > _EXACT_FIT else 1.0


def _joined(cases: FamilyCases, coefficients: Array, log_shapes: LogShapes) -> Array:
    predictors = cases.law.predictors[1:]
    return np.concatenate([coefficients, *map(Predictor.least_squares, predictors, log_shapes)])


def centred(cases: FamilyCases, coefficients: Array, log_shapes: LogShapes) -> Array:
    """Join coefficients and shapes, with the family's median moved to the residuals' centre."""
    regression, location = cases.law, cases.law.predictors[0]
    theta = _joined(cases, coefficients, log_shapes)
    residuals = residuals_of(cases, coefficients) - regression.family.median(
        regression.linear(theta)[1:]
    )
    shift = _mean(residuals, cases.weights)
    theta[regression.slices[0]] += location._replace(offset=None).least_squares(shift)
    return theta


def with_shapes(cases: FamilyCases, coefficients: Array, sd: Values = None) -> Array:
    """Complete coefficients with shapes that suit their residuals, or a given `sd` of them."""
    regression = cases.law
    if sd is None:
        sd = residual_sd(cases, coefficients)
    log_shapes = regression.family.start(sd if sd > _EXACT_FIT else 1.0)
    if not regression.family.is_centred:
        return centred(cases, coefficients, log_shapes)
    return _joined(cases, coefficients, log_shapes)


def narrowed(cases: FamilyCases, theta: Array, factor: float) -> Array:
    """Return parameters with about the same medians, and `factor` times the spread."""
    regression, family = cases.law, cases.law.family
    coefficients, (_, *before) = theta[regression.slices[0]], regression.linear(theta)
    sd = np.mean(family.spread(before)) / NORMAL_IQR
    steps = zip(before, family.start(factor * sd), family.start(sd), strict=True)
    after = [log_shape + (new - old) for log_shape, new, old in steps]
    shift = np.mean(family.median(before) - family.median(after))
    moved = coefficients + regression.predictors[0]._replace(offset=None).least_squares(shift)
    return _joined(cases, moved, [own.item() if own.size == 1 else own for own in after])


def default_start(cases: FamilyCases) -> Array:
    """Return least squares on the log times, which ignores the censoring."""
    link, predictor = cases.law.link, cases.law.predictors[0]
    log_times, weights = cases.lifetimes.typical, cases.weights
    if link.is_log:
        return with_shapes(cases, predictor.least_squares(log_times, weights))
    # Under another link least squares can give a negative life; a constant life cannot.
    eta = link.eta(log_times)
    relative = cases.counts * link.slope(eta) ** 2
    targets = [(eta, weights), (eta, relative)]
    targets += [
        (link.eta(np.full_like(eta, level(log_times))), weights) for level in (np.mean, np.max)
    ]
    starts = np.array([with_shapes(cases, predictor.least_squares(*t)) for t in targets])
    return starts[cases.value(starts).argmax()]


def censoring_start(cases: FamilyCases) -> Array:
    """Return least squares with right-censored rows at their expected times (Schmee and Hahn).

    The constants are empirical. They save a third of the Newton steps and do nothing else.
    """
    regression, weights = cases.law, cases.weights
    if not (regression.link.is_log and regression.family.is_centred):
        return default_start(cases)
    location, family = regression.predictors[0], regression.family
    coefficients = location.least_squares(cases.lifetimes.typical, weights)
    residuals, failed = residuals_of(cases, coefficients), cases.lifetimes.failed
    sd = _root_mean_square(residuals, weights)
    unseen = -np.log(max(_mean(failed, weights), _LEAST_FAILED))
    spread = sd * (1 + 0.4 * unseen)
    log_shapes = family.start(spread)
    residuals -= 0.7 * sd * unseen
    excess = (np.sqrt(residuals**2 + 2.55 * spread**2) - residuals) / 2  # about a normal's mean one
    shift = np.where(failed, 0.0, excess) - 1.4 * family.median(log_shapes)
    coefficients += location._replace(offset=None).least_squares(shift, weights)
    return _joined(cases, coefficients, log_shapes)


@cache
def _directions(size: int) -> Array:
    """Return fixed, well-spread vectors of lengths up to 2.5."""
    count = min(4 + 2 * size, _MOST_SCATTERED // 2)
    directions = np.random.default_rng(size).standard_normal((count, size))
    directions *= (np.linspace(0.3, 2.5, count) / np.linalg.norm(directions, axis=1))[:, None]
    return np.vstack([directions, -directions])


def scattered_starts(cases: FamilyCases, coordinates: Coordinates, centre: Array) -> Array:
    """Return starts whose locations lie up to a few residuals away from those of `centre`."""
    regression = cases.law
    own = regression.slices[0]
    if not own.stop:
        return centre[None]
    location, _ = regression.locate(centre)
    size = np.sqrt(np.mean((cases.lifetimes.typical - location) ** 2))
    _, eta_unit = regression.location_units(centre)
    reach = size if regression.link.is_log else min(size, 0.3) * eta_unit
    moves = reach * _directions(own.stop) @ coordinates.inverse_root[own, own].T
    return np.array([with_shapes(cases, centre[own] + move) for move in moves])
