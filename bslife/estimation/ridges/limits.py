"""How far each parameter is followed along a ridge."""

import numpy as np

from bslife.estimation.newton import Objective, Solution
from bslife.estimation.regression import Regression
from bslife.families.base import Ridges
from bslife.families.derivatives import Array

#: A log shape this close to a limit is at it.
CLOSE = 1e-9
_PRESSING_SLOPE = 0.5  # per doubling of a log shape, roughly; a ridge at its limit is far flatter


def ridges_of(regression: Regression) -> Ridges:
    """Return what the family says of its ridges."""
    ridges = regression.family.ridges
    assert ridges is not None
    return ridges


def theta_limits(regression: Regression) -> tuple[Array, Array]:
    """Return the lowest and highest value of each working coordinate; only shapes have any."""
    ridges = ridges_of(regression)
    shapes = list(zip(regression.family.shape_names, regression.predictors[1:], strict=True))
    ranges = ridges.log_shape_limits([name for name, predictor in shapes if predictor.size])
    lowest, highest = np.full(regression.size, -np.inf), np.full(regression.size, np.inf)
    for (name, predictor), part, ends in zip(shapes, regression.slices[1:], ranges, strict=True):
        if predictor.design is None and name != ridges.scale_name:
            lowest[part], highest[part] = ends
    return lowest, highest


def at_limits(regression: Regression, theta: Array) -> Array:
    """Tell which coordinates have been followed as far as they go."""
    lowest, highest = theta_limits(regression)
    return (theta <= lowest + CLOSE) | (theta >= highest - CLOSE)


def is_held_back(regression: Regression, objective: Objective, solution: Solution) -> Array:
    """Tell which members of a batch stopped only because a shape reached its limit."""
    pressing = np.abs(objective(solution.theta, None)[1] * solution.theta) > _PRESSING_SLOPE
    return solution.stationary & (pressing & at_limits(regression, solution.theta)).any(axis=1)
