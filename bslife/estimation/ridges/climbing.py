"""A batched trust-region climb that ends at a maximum, or where a ridge has levelled off."""

from typing import NamedTuple

import numpy as np

from bslife.estimation.cases import FamilyCases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.newton import Objective, Solution
from bslife.estimation.regression import Regression
from bslife.estimation.ridges import edges
from bslife.estimation.ridges.chart import Atlas, Chart
from bslife.estimation.ridges.limits import CLOSE, at_limits, theta_limits
from bslife.families.derivatives import Array

_TOLERANCE = 1e-16
_NOISE_DECREMENT = 1e-8  # below this, a decrement that stops falling is rounding
_LEVEL_SLOPE = 1e-7  # the most that a ridge may have left to give
_SMALLEST_RADIUS, _LARGEST_RADIUS = 1e-12, 3.0


class _Point(NamedTuple):
    theta: Array
    value: Array
    gradient: Array
    hessian: Array


@np.errstate(all="ignore")
def climb(
    cases: FamilyCases,
    coordinates: Coordinates,
    start: Array,
    maxiter: int,
    held: Array | None = None,
    tolerance: float = _TOLERANCE,
    objective: Objective | None = None,
) -> Solution:
    """Climb from each of a batch of starts.

    Parameters
    ----------
    cases, coordinates
        The problem, whose family describes its ridges.
    start : ndarray
        ``(replicates, size)`` working coordinates.
    maxiter : int
        The most steps to take.
    held : ndarray of bool, optional
        The shapes that each member keeps at their starting values.
    tolerance : float
        The Newton decrement at which to stop.
    objective : callable, optional
        What to climb in place of the likelihood, such as the likelihood under a penalty.
    """
    regression, count = cases.law, len(start)
    atlas, limits = Atlas(cases), theta_limits(regression)
    held = np.zeros(start.shape, bool) if held is None else held
    inwards = np.clip(start, *limits) - start
    if maxiter and inwards.any():
        start = Chart(atlas, start, np.arange(count), held).move(inwards)
    evaluate = objective or cases.evaluate
    state = _evaluate(evaluate, np.array(start, dtype=float), None)
    stationary, iterations = np.zeros(count, bool), np.zeros(count, int)
    radius, previous = np.ones(count), np.full(count, np.inf)
    active = np.flatnonzero(np.isfinite(state.value))
    for iteration in range(maxiter + 1):
        if not active.size:
            break
        theta, value, *derivatives = (field[active] for field in state)
        chart = Chart(atlas, theta, active, held[active])
        current = _Point(theta, value, *chart.pull_back(*derivatives))
        basis = _natural_basis(regression, coordinates, theta)
        step, length, decrement = _step(current, basis, radius[active], held[active], limits)
        solved = (decrement < tolerance) | (
            (decrement < _NOISE_DECREMENT) & (decrement > 0.7 * previous[active])
        )
        stationary[active], iterations[active], previous[active] = solved, iteration, decrement
        going = ~solved & (radius[active] > _SMALLEST_RADIUS) & np.isfinite(decrement)
        if iteration == maxiter or not going.any():
            break
        slope = current.gradient + 0.5 * (current.hessian @ step[:, :, None])[:, :, 0]
        expected, active = (slope * step).sum(axis=1)[going], active[going]
        trial = _evaluate(evaluate, chart.move(step)[going], active)
        # Rounding in the sum is not a loss.
        gain = trial.value - value[going] + (noise := 1e-12 * (np.abs(value[going]) + 100.0))
        for target, source in zip(state, trial, strict=True):
            target[active[gain > 0]] = source[gain > 0]
        radius[active] = _next_radius(radius[active], length[going], gain / (expected + noise))
    _soften_edges(cases, state)
    return Solution(state.theta, state.value, -state.hessian, stationary, iterations)


def _evaluate(objective: Objective, theta: Array, replicates: Array | None) -> _Point:
    value, gradient, hessian = objective(theta, replicates)
    value = np.where(np.isfinite(value + hessian.sum(axis=(1, 2))), value, -np.inf)
    return _Point(theta, value, gradient, hessian)


def _next_radius(radius: Array, length: Array, achieved: Array) -> Array:
    """Widen or narrow the trust region by the share of the expected gain that was achieved."""
    return np.select(
        [achieved > 0.6, achieved > 0.25, achieved > 0],
        [np.clip(2 * length, radius, _LARGEST_RADIUS), radius, length / 2],
        length / 3,
    )


def _soften_edges(cases: FamilyCases, state: _Point) -> None:
    """Give the members that ran to an edge a Hessian from which errors can be taken."""
    stopped = at_limits(cases.law, state.theta).any(axis=1) & np.isfinite(state.value)
    members = np.flatnonzero(stopped)
    if members.size and cases.law.predictors[0].size:
        members = members[edges.has_edge(cases.select(members), state.theta[members])]
        if members.size:
            state.hessian[members] = -edges.softened(
                cases.select(members), state.theta[members], -state.hessian[members]
            )


def _natural_basis(regression: Regression, coordinates: Coordinates, theta: Array) -> Array:
    """Return columns that are steps of size one: a spread, or a share of a large log shape."""
    units = regression.with_location_unit(regression.location_units(theta)[0])
    units = np.where(regression.is_constant, np.maximum(1.0, np.abs(theta) / 4), units)
    return coordinates.inverse_root * units[:, None, :]


def _step(
    current: _Point, basis: Array, radius: Array, held: Array, limits: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Return a step that respects the limits, its natural length and the Newton decrement."""
    lowest, highest = limits
    at_lowest, at_highest = current.theta <= lowest + CLOSE, current.theta >= highest - CLOSE

    def outwards(direction: Array) -> Array:
        return (at_lowest & (direction < 0)) | (at_highest & (direction > 0))

    held = held | outwards(current.gradient)
    while True:
        step, length, decrement = _free_step(current, basis, held, radius)
        if not outwards(step).any():
            break
        held = held | outwards(step)
    room = np.where(step > 0, highest, lowest) - current.theta
    share = np.where(step == 0, 1.0, room / step).min(axis=1, initial=1.0)
    return step * share[:, None], length * share, decrement


def _free_step(
    current: _Point, basis: Array, held: Array, radius: Array
) -> tuple[Array, Array, Array]:
    """Take Newton's step along each axis of the Hessian, but no further than the radius."""
    basis = basis * ~held[:, None, :]
    scaled = held[:, None, :] * np.eye(held.shape[1]) - basis.mT @ current.hessian @ basis
    usable = np.isfinite(scaled).all(axis=(1, 2))
    curvatures, axes = np.linalg.eigh(np.where(usable[:, None, None], scaled, 0.0))
    axes = basis @ axes
    slopes = (current.gradient[:, None, :] @ axes)[:, 0]
    # A ridge that still rises is concave. Where it is convex, the gain lies back inside.
    level = (np.abs(slopes) < _LEVEL_SLOPE) & (np.abs(curvatures) < 1e2 * _LEVEL_SLOPE)
    level &= (curvatures > 0) | (np.abs(slopes) < 1e-3 * _LEVEL_SLOPE)
    stiffness = np.maximum(curvatures, np.abs(slopes) / radius[:, None])
    along = np.where(level | (slopes == 0), 0.0, slopes / stiffness)
    decrement = np.where(along == 0, 0.0, slopes**2 / np.maximum(curvatures, np.abs(slopes)))
    step = (axes @ along[:, :, None])[:, :, 0]
    return (
        step,
        np.abs(along).max(axis=1, initial=0.0),
        np.where(usable, decrement.sum(axis=1), np.inf),
    )
