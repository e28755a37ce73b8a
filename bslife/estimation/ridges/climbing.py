"""A batched trust-region climb that ends at a maximum, or where a ridge has levelled off."""

import numpy as np

from bslife.estimation.coordinates import Coordinates, location_units, with_location_unit
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import Solution
from bslife.estimation.regression import Regression
from bslife.estimation.ridges.chart import Chart, Evaluation
from bslife.estimation.ridges.limits import CLOSE, flexible_family, theta_limits
from bslife.families.derivatives import Array

_TOLERANCE = 1e-16
_NOISE_DECREMENT = 1e-8  # below this, a decrement that stops falling is rounding
_LEVEL_SLOPE = 1e-7  # the most that a ridge may have left to give
_LARGEST_RADIUS = 3.0


@np.errstate(all="ignore")
def climb(
    likelihood: Likelihood,
    coordinates: Coordinates,
    start: Array,
    maxiter: int,
    held: Array | None = None,
    tolerance: float = _TOLERANCE,
) -> Solution:
    """Climb from each of a batch of starts.

    Parameters
    ----------
    likelihood, coordinates
        The problem, whose family is a ``FlexibleFamily``.
    start : ndarray
        ``(replicates, size)`` working coordinates.
    maxiter : int
        The most steps to take.
    held : ndarray of bool, optional
        The shapes that each member keeps at their starting values.
    tolerance : float
        The Newton decrement at which to stop.
    """
    regression, count = likelihood.regression, len(start)
    chart = Chart(likelihood, flexible_family(regression))
    held = np.zeros(start.shape, bool) if held is None else held
    rescaled = ~held[:, chart.scaling.target if chart.scaling else slice(0)].any(axis=1)
    limits = theta_limits(regression)
    point = chart.point(start, rescaled)
    state = chart.evaluate(np.clip(point, *limits) if maxiter else point, rescaled, None)
    stationary, iterations = np.zeros(count, bool), np.zeros(count, int)
    radius, previous = np.ones(count), np.full(count, np.inf)
    active = np.flatnonzero(np.isfinite(state.value))
    for iteration in range(maxiter + 1):
        if not active.size:
            break
        current = Evaluation(*(field[active] for field in state))
        basis = _natural_basis(regression, coordinates, current.theta)
        step, length, decrement = _step(current, basis, radius[active], held[active], limits)
        solved = (decrement < tolerance) | (
            (decrement < _NOISE_DECREMENT) & (decrement > 0.7 * previous[active])
        )
        stationary[active], iterations[active], previous[active] = solved, iteration, decrement
        going = ~solved & (radius[active] > 1e-9)
        if iteration == maxiter or not going.any():
            break
        active, step, length = active[going], step[going], length[going]
        current = Evaluation(*(field[going] for field in current))
        trial = chart.evaluate(np.clip(current.point + step, *limits), rescaled[active], active)
        slope = current.gradient + 0.5 * (current.hessian @ step[:, :, None])[:, :, 0]
        noise = 1e-12 * (np.abs(current.value) + 100.0)
        achieved = (trial.value - current.value + noise) / ((slope * step).sum(axis=1) + noise)
        accepted = trial.value > current.value - noise
        for target, source in zip(state, trial, strict=True):
            target[active[accepted]] = source[accepted]
        radius[active] = np.select(
            [~accepted, achieved < 0.25, achieved > 0.6],
            [length / 3, length / 2, np.clip(2 * length, radius[active], _LARGEST_RADIUS)],
            radius[active],
        )
    return Solution(state.theta, state.value, state.information, stationary, iterations)


def _natural_basis(regression: Regression, coordinates: Coordinates, theta: Array) -> Array:
    """Return columns that are steps of size one: a spread, or a share of a large log shape."""
    units = with_location_unit(regression, location_units(regression, theta)[0])
    units = np.where(regression.is_log_shape, np.maximum(1.0, np.abs(theta) / 4), units)
    return coordinates.inverse_root * units[:, None, :]


def _step(
    current: Evaluation, basis: Array, radius: Array, held: Array, limits: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Return a step that respects the limits, its natural length and the Newton decrement."""
    lowest, highest = limits
    at_lowest, at_highest = current.point <= lowest + CLOSE, current.point >= highest - CLOSE

    def outwards(direction: Array) -> Array:
        return (at_lowest & (direction < 0)) | (at_highest & (direction > 0))

    held = held | outwards(current.gradient)
    while True:
        step, length, decrement = _free_step(current, basis * ~held[:, :, None], held, radius)
        if not outwards(step).any():
            break
        held = held | outwards(step)
    room = np.where(step > 0, highest, lowest) - current.point
    share = np.where(step == 0, 1.0, room / step).min(axis=1, initial=1.0)
    return step * share[:, None], length * share, decrement


def _free_step(
    current: Evaluation, basis: Array, held: Array, radius: Array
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
    return step, np.abs(along).max(axis=1, initial=0.0), decrement.sum(axis=1)
