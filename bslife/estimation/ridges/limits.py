"""How far each parameter is followed along a ridge."""

import numpy as np

from bslife.estimation.newton import Objective, Solution
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array
from bslife.families.flexible import FlexibleFamily

#: A log shape this close to a limit is at it.
CLOSE = 1e-9
_PRESSING_SLOPE = 0.5  # per doubling of a log shape, roughly; a ridge at its limit is far flatter


def flexible_family(regression: Regression) -> FlexibleFamily:
    """Return the family of a regression that is fitted along ridges."""
    if not isinstance(regression.family, FlexibleFamily):
        raise TypeError(f"The {regression.family.name} family does not describe its ridges.")
    return regression.family


def theta_limits(regression: Regression) -> tuple[Array, Array]:
    """Return the lowest and highest value of each working coordinate; only shapes have any."""
    family = flexible_family(regression)
    shapes = list(zip(family.shape_names, regression.predictors[1:], strict=True))
    ranges = family.log_shape_limits([name for name, predictor in shapes if predictor.size])
    lowest, highest = np.full(regression.size, -np.inf), np.full(regression.size, np.inf)
    for (name, predictor), part, ends in zip(shapes, regression.slices[1:], ranges, strict=True):
        if predictor.design is None and name != family.scale_name:
            lowest[part], highest[part] = ends
    return lowest, highest


def at_limits(regression: Regression, theta: Array) -> Array:
    """Tell which coordinates have been followed as far as they go."""
    lowest, highest = theta_limits(regression)
    return (theta <= lowest + CLOSE) | (theta >= highest - CLOSE)


def is_held_back(regression: Regression, objective: Objective, solution: Solution) -> Array:
    """Tell which members of a batch stopped only because a shape reached its limit."""
    if not isinstance(regression.family, FlexibleFamily):
        return np.zeros(len(solution.theta), bool)
    pressing = np.abs(objective(solution.theta, None)[1] * solution.theta) > _PRESSING_SLOPE
    return solution.stationary & (pressing & at_limits(regression, solution.theta)).any(axis=1)
