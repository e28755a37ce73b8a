"""Predictions for the rows of a law, with delta-method errors."""

from functools import partial

import numpy as np
from scipy import special

from bslife.estimation.estimate import Estimate
from bslife.estimation.law import Law
from bslife.estimation.lives import Lives
from bslife.families.derivatives import Array, Values
from bslife.inference.quantities import Quantity

_DIFFERENCE = 1e-5


@np.errstate(all="ignore")
def evaluate(quantity: Quantity, law: Law, log_params: Array) -> Array:
    """Return ``(..., rows)`` predictions on their unbounded scale, for a batch of parameters."""
    return at_predictors(quantity, law, law.linear(log_params))


@np.errstate(all="ignore")
def estimated(quantity: Quantity, law: Law, estimate: Estimate) -> Array:
    """Return :func:`evaluate` at an estimate; NaN where the fit cannot tell."""
    values = evaluate(quantity, law, estimate.log_params)
    first, last = law.known_until(estimate.log_params, estimate.diverging)
    return (
        values
        if first == np.inf
        else np.where(quantity.depends_on(first, last, values), np.nan, values)
    )


def at_predictors(quantity: Quantity, law: Law, linear: list[Array]) -> Array:
    """Return the predictions, on their unbounded scale, from the values of the predictors."""
    return law.eta(linear) if quantity.which == "linear" else _of_lives(quantity, law.lives(linear))


def _of_lives(quantity: Quantity, lives: Lives) -> Array:
    return np.where(lives.undefined, np.nan, quantity.unbounded(lives))


@np.errstate(all="ignore")
def gradient(quantity: Quantity, law: Law, log_params: Array) -> Array:
    """Return the ``(..., rows, size)`` derivatives of :func:`evaluate` in the parameters."""
    return law.spread_out(predictor_slopes(quantity, law, law.linear(log_params)))


def predictor_slopes(quantity: Quantity, law: Law, linear: list[Array]) -> list[Array]:
    """Return the derivatives of :func:`at_predictors` in each predictor."""
    if quantity.which == "linear":
        return [
            law.eta([x + (j == index) for j, x in enumerate(linear)]) - law.eta(linear)
            for index in range(len(linear))
        ]
    return law.slopes(partial(_of_lives, quantity), linear)


def standard_errors(quantity: Quantity, law: Law, estimate: Estimate) -> Array:
    """Return the errors of the predictions on their unbounded scale."""
    return estimate.standard_errors(gradient(quantity, law, estimate.log_params))


@np.errstate(all="ignore")
def natural_errors(quantity: Quantity, unbounded: Array, errors: Array) -> Array:
    """Carry errors from the unbounded scale to the quantity's own."""
    if quantity.which in ("sf", "cdf"):
        slope = np.exp(quantity.kernel.log_density(unbounded)[0])
    else:
        above, below = (quantity.natural(unbounded + step) for step in (_DIFFERENCE, -_DIFFERENCE))
        slope = (above - below) / (2 * _DIFFERENCE)
    certain = (errors == 0) & np.isfinite(quantity.natural(unbounded))
    return np.where(certain, 0.0, slope * errors)


def critical(levels: Values, df: float) -> Array:
    """Return quantiles of Student's t, which is normal if `df` is infinite."""
    return special.ndtri(levels) if df == np.inf else special.stdtrit(df, levels)


def wald_limits(centre: Array, errors: Array, alpha: float, df: float = np.inf) -> Array:
    """Return normal limits, or Student's if `df` is finite, on a new last axis."""
    return centre[..., None] + critical(1 - alpha / 2, df) * errors[..., None] * [-1.0, 1.0]
