"""How each row's score responds to a perturbation of that row: the columns of Cook's Delta."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bslife.diagnostics.residuals import left_censored
from bslife.diagnostics.rows import map_rows
from bslife.estimation.fit import Fit
from bslife.estimation.likelihood import Likelihood, row_loglike
from bslife.families.derivatives import Array, Derivatives, Values, pairs

_DIFFERENCE = 1e-6


def second_with(rows: Derivatives, predictor: int) -> list[Array]:
    """Return the second derivatives in one predictor and each predictor in turn."""
    entries = dict(zip(pairs(len(rows.first)), rows.second, strict=True))
    return [
        np.broadcast_to(entries[min(predictor, other), max(predictor, other)], rows.value.shape)
        for other in range(len(rows.first))
    ]


def response_delta(part: Likelihood, theta: Array) -> Array:
    """Return the scores' ``(rows, size)`` derivatives in the log times; entry times stay."""
    regression, lifetimes = part.regression, part.lifetimes
    family = regression.family
    eta, *log_shapes = regression.linear(theta)
    location = regression.link.location(eta)
    # Moving a row's times is moving its location the other way.
    rows = row_loglike(family, replace(lifetimes, entry=None), location, log_shapes, 2)
    mixed: list[Values] = [-entry for entry in second_with(rows, 0)]
    if lifetimes.entry is not None and lifetimes.bound is not None:
        # A left-censored row's lower end is its entry, so only its upper end moves.
        density = family.log_density(lifetimes.bound - location, log_shapes, 1) - rows.up_to(1)
        left, ratio = left_censored(lifetimes), np.exp(density.value)
        mixed = [np.where(left, ratio * a, b) for a, b in zip(density.first, mixed, strict=True)]
    mixed[0] = mixed[0] * regression.link.slope(eta)
    return regression.spread_out(mixed)


def covariate_delta(part: Likelihood, fit: Fit, coefficients: Mapping[int, int]) -> Array:
    """Return the scores' derivatives in a covariate.

    `coefficients` maps each predictor that holds the covariate to the position of its
    coefficient among the reported parameters.
    """
    rows, values = part.rows(fit.theta, 2), fit.estimate.log_params
    delta = np.zeros((part.nrows, len(fit.theta)))
    for predictor, position in coefficients.items():
        delta += values[position] * part.regression.spread_out(second_with(rows, predictor))
        delta += rows.first[predictor][:, None] * fit.coordinates.transform[position]
    return delta


def dispersion_predictor(likelihood: Likelihood) -> int:
    """Return the position, among the predictors, of the family's dispersion parameter."""
    family = likelihood.regression.family
    return 1 + family.shape_names.index(str(family.dispersion_name))


def dispersion_delta(part: Likelihood, theta: Array) -> Array:
    """Return the scores' derivatives in a divisor of each row's dispersion parameter."""
    return -part.regression.spread_out(second_with(part.rows(theta, 2), dispersion_predictor(part)))


def _robust_response_delta(fit: Fit) -> Array:
    """Difference the robust equations in the log times, as their Jacobian is differenced."""
    likelihood, lifetimes = fit.likelihood, fit.likelihood.lifetimes
    family, (_, log_shapes) = likelihood.regression.family, likelihood.regression.locate(fit.theta)
    step = _DIFFERENCE * float(np.mean(family.spread(log_shapes)))
    later = replace(
        lifetimes,
        lower=lifetimes.lower + step * ~left_censored(lifetimes),
        bound=None if lifetimes.bound is None else lifetimes.bound + step,
    )
    moved = replace(fit, likelihood=replace(likelihood, lifetimes=later))
    return (moved.scores() - fit.scores()) / step


@np.errstate(all="ignore")
def leverage(fit: Fit) -> Array:
    """Return the derivative of each row's fitted location in one unit's own log time."""

    def through_estimate(part: Likelihood, delta: Array) -> Array:
        regression = part.regression
        design, own = regression.predictors[0].design, regression.slices[0]
        if design is None:
            return np.zeros(part.nrows)
        slope = regression.link.slope(regression.predictors[0].values(fit.theta[own]))
        return slope * np.einsum("nk,nk->n", design, delta @ fit.bread[own].T)

    if not fit.estimator.is_likelihood:
        return through_estimate(fit.likelihood, _robust_response_delta(fit))
    return map_rows(
        fit.likelihood, lambda part: through_estimate(part, response_delta(part, fit.theta))
    )
