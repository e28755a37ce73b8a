"""Profile-likelihood limits of any smooth function of the parameters."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bslife.estimation import newton
from bslife.estimation.fit import Fit
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.inference import prediction
from bslife.inference.quantities import Quantity

#: ``target(theta, members)`` gives, for each member of a batch, its own function's value,
#: gradient and Hessian in the working coordinates.
Target: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]

_STIFFNESS = 10.0
_MOST_STEPS = 100
_MOST_STALLS = 3
_DIFFERENCE = 1e-4


@np.errstate(all="ignore")
def limits(fit: Fit, target: Target, count: int, alpha: float) -> Array:
    """Return ``(count, 2)`` limits: infinite where there is none, NaN where none was found.

    Each step maximizes the likelihood under a penalty that pulls the target towards a goal.
    Wherever that lands is exactly on the profile, so the goal is moved until the signed root
    of the likelihood ratio reaches its critical value. Both sides of all targets are one batch.
    """
    critical = special.ndtri(1 - alpha / 2)
    owner, side = np.repeat(np.arange(count), 2), np.tile([-1.0, 1.0], count)
    theta = np.tile(fit.theta, (2 * count, 1))
    centre, gradient, _ = target(theta, owner)
    error = np.sqrt(((gradient @ fit.bread) * gradient).sum(axis=1))
    drift = np.linalg.norm(gradient @ fit.identification.flat, axis=1)
    unit = np.where(drift > 1e-2 * error, np.maximum(drift, error), error)
    result = np.where(unit == 0, centre, np.nan)
    # Distances from the estimate, outwards: the furthest known to be inside, the nearest outside.
    inside, outside = np.zeros(2 * count), np.full(2 * count, np.inf)
    inner_root, goal, slope = np.zeros(2 * count), critical * unit, 1 / unit
    active = np.flatnonzero((unit > 0) & np.isfinite(centre))
    stalls = np.zeros(2 * count, int)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        scale = np.clip(
            1 / slope[active], unit[active] / 100, np.maximum(unit[active], goal[active])
        )
        stiffness = _STIFFNESS / scale**2
        # Aim beyond the goal by as much as the likelihood is expected to pull back.
        aim = centre[active] + side[active] * (goal[active] + critical * slope[active] / stiffness)
        objective = _penalized(fit, target, owner[active], aim, stiffness)
        solution = fit.cases.climb(
            fit.coordinates, fit.cases.law.inward(theta[active]), newton.MAXITER, objective
        )
        reached = target(solution.theta, owner[active])[0]
        distance = side[active] * (reached - centre[active])
        loss = fit.solution.value - fit.cases.value(solution.theta)
        root = np.sqrt(2 * np.maximum(loss, 0.0))
        pull = stiffness * side[active] * (aim - reached)  # the profile's slope there

        within = root < critical
        lost = ~solution.stationary & ~within
        theta[active[within]] = solution.theta[within]
        level = within & (root - inner_root[active] < 1e-6) & (distance > 100 * unit[active])
        level |= within & (distance > 1e4 * unit[active])
        inside[active] = np.where(within, np.maximum(inside[active], distance), inside[active])
        inner_root[active] = np.where(within, root, inner_root[active])
        nearest = np.where(lost, goal[active], distance)
        outside[active] = np.where(within, outside[active], np.minimum(outside[active], nearest))
        slope[active] = np.where(
            solution.stationary & (root > 1e-3) & (pull > 0), pull / root, slope[active] / 3
        )

        step = (critical - root) / slope[active]
        found = solution.stationary & (np.abs(critical - root) < 1e-4)
        # The target would go on along a ridge, beyond where that is followed.
        level |= (within | found) & fit.cases.is_held_back(objective, solution)
        result[active[found]] = (reached + side[active] * step)[found]
        result[active[level]] = side[active[level]] * np.inf
        proposal = np.minimum(distance + step, 3 * np.maximum(distance, unit[active]))
        usable = ~lost & (proposal > inside[active]) & (proposal < outside[active])
        halfway = np.minimum((inside[active] + outside[active]) / 2, 3 * goal[active])
        goal[active] = np.where(usable, proposal, halfway)
        stalled = ~solution.stationary & (solution.iterations >= newton.MAXITER)
        stalls[active] = np.where(stalled, stalls[active] + 1, 0)
        active = active[~(found | level) & (stalls[active] < _MOST_STALLS)]
    return result.reshape(count, 2)


def _penalized(
    fit: Fit, target: Target, owner: Array, aim: Array, stiffness: Array
) -> newton.Objective:
    def objective(theta: Array, members: Any) -> tuple[Array, Array, Array]:
        members = slice(None) if members is None else members
        value, gradient, hessian = fit.cases.evaluate(theta)
        reached, slope, curvature = target(theta, owner[members])
        spring, gap = stiffness[members], reached - aim[members]
        bend = slope[:, :, None] * slope[:, None, :] + gap[:, None, None] * curvature
        return (
            value - spring * gap**2 / 2,
            gradient - (spring * gap)[:, None] * slope,
            hessian - spring[:, None, None] * bend,
        )

    return objective


def parameter_limits(fit: Fit, alpha: float) -> Array:
    """Return the limits of ``log_params``."""
    base, transform = fit.coordinates.base, fit.coordinates.transform

    def target(theta: Array, members: Array) -> tuple[Array, Array, Array]:
        rows = transform[members]
        return base[members] + (rows * theta).sum(axis=1), rows, np.zeros((len(theta), 1, 1))

    return limits(fit, target, len(base), alpha)


def prediction_limits(fit: Fit, quantity: Quantity, law: Law, nrows: int, alpha: float) -> Array:
    """Return the limits of predictions, on their unbounded scale."""
    transform = fit.coordinates.transform

    def target(theta: Array, members: Array) -> tuple[Array, Array, Array]:
        # Member i is row i at its own parameters, so lay the members out as rows.
        own, rows = quantity.take(members), law.take(members)
        log_params = fit.coordinates.log_params(theta)
        offsets = rows.linear(np.zeros(rows.size))
        basis = [
            rows.spread_out(list(np.outer(unit, np.ones(len(members)))))
            for unit in np.eye(len(offsets))
        ]
        linear = [
            (columns * log_params).sum(axis=1) + own
            for columns, own in zip(basis, offsets, strict=True)
        ]
        slopes = np.array(prediction.predictor_slopes(own, rows, linear))
        bends = np.empty((len(linear), *slopes.shape))
        for index, step in enumerate(rows.steps(linear, _DIFFERENCE)):
            moved = [*linear[:index], linear[index] + step, *linear[index + 1 :]]
            bends[index] = (np.array(prediction.predictor_slopes(own, rows, moved)) - slopes) / step
        working = np.array(basis) @ transform
        hessian = np.einsum(
            "abm,amk,bml->mkl", (bends + bends.swapaxes(0, 1)) / 2, working, working
        )
        return (
            prediction.at_predictors(own, rows, linear),
            np.einsum("am,amk->mk", slopes, working),
            hessian,
        )

    found = limits(fit, target, nrows, alpha)
    is_life = quantity.which in ("median", "mean", "quantile") and quantity.given is None
    if is_life and not law.link.is_log and np.isnan(found[:, 0]).any():
        # Where the linear predictor's own interval reaches zero, so does the life's.
        eta = prediction_limits(fit, Quantity("linear", quantity.kernel), law, nrows, alpha)
        found[np.isnan(found[:, 0]) & (eta[:, 0] <= 0) & np.isfinite(found[:, 1]), 0] = -np.inf
    return found
