"""Predictions for the rows of a regression, with delta-method errors."""

import numpy as np
from scipy import special

from bslife.estimation.estimate import Estimate
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array, Values
from bslife.inference.quantities import Quantity

_DIFFERENCE = 1e-5


@np.errstate(all="ignore")
def evaluate(quantity: Quantity, regression: Regression, log_params: Array) -> Array:
    """Return ``(..., rows)`` predictions on their unbounded scale, for a batch of parameters."""
    return at_predictors(quantity, regression, regression.linear(log_params))


@np.errstate(all="ignore")
def predict(quantity: Quantity, regression: Regression, log_params: Array) -> Array:
    """Return ``(..., rows)`` predictions on their own scale."""
    return quantity.natural(evaluate(quantity, regression, log_params))


def at_predictors(quantity: Quantity, regression: Regression, linear: list[Array]) -> Array:
    """Return the predictions, on their unbounded scale, from the values of the predictors."""
    eta, *log_shapes = linear
    if quantity.which == "linear":
        return eta
    location = regression.link.location(eta)
    missing = np.isnan(sum(log_shapes, location))
    return np.where(missing, np.nan, quantity.unbounded(location, log_shapes))


@np.errstate(all="ignore")
def gradient(quantity: Quantity, regression: Regression, log_params: Array) -> Array:
    """Return the ``(..., rows, size)`` derivatives of :func:`evaluate` in the parameters."""
    return regression.spread_out(
        predictor_slopes(quantity, regression, regression.linear(log_params))
    )


def predictor_steps(regression: Regression, linear: list[Array], size: float) -> list[Values]:
    """Return a step in each predictor that is `size` of its natural unit."""
    location_step = size * regression.family.spread(linear[1:]) / regression.link.slope(linear[0])
    return [location_step, *[size] * (len(linear) - 1)]


def predictor_slopes(
    quantity: Quantity, regression: Regression, linear: list[Array]
) -> list[Array]:
    """Return the derivatives of :func:`at_predictors` in each predictor, by central differences."""
    slopes = []
    for index, step in enumerate(predictor_steps(regression, linear, _DIFFERENCE)):
        above, below = (
            at_predictors(quantity, regression, [*linear[:index], moved, *linear[index + 1 :]])
            for moved in (linear[index] + step, linear[index] - step)
        )
        # A prediction at the edge of its range, such as S(0) = 1, has no error.
        slopes.append(np.where(above == below, 0.0, (above - below) / (2 * step)))
    return slopes


def standard_errors(quantity: Quantity, regression: Regression, estimate: Estimate) -> Array:
    """Return the errors of the predictions on their unbounded scale."""
    return estimate.standard_errors(gradient(quantity, regression, estimate.log_params))


@np.errstate(all="ignore")
def natural_errors(quantity: Quantity, unbounded: Array, errors: Array) -> Array:
    """Carry errors from the unbounded scale to the quantity's own."""
    if quantity.which in ("sf", "cdf"):
        slope = np.exp(quantity.family.kernel.log_density(unbounded)[0])
    else:
        above, below = (quantity.natural(unbounded + step) for step in (_DIFFERENCE, -_DIFFERENCE))
        slope = (above - below) / (2 * _DIFFERENCE)
    certain = (errors == 0) & np.isfinite(quantity.natural(unbounded))
    return np.where(certain, 0.0, slope * errors)


def wald_limits(centre: Array, errors: Array, alpha: float) -> Array:
    """Return normal limits, on a new last axis."""
    return centre[..., None] + special.ndtri(1 - alpha / 2) * errors[..., None] * [-1.0, 1.0]
