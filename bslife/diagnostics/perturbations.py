"""How each case's score responds to a perturbation of that case: the columns of Cook's Delta."""

from collections.abc import Mapping

import numpy as np

from bslife.diagnostics.rows import map_equations
from bslife.estimation.cases import Cases
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array


def response_delta(part: Cases, fit: Fit) -> Array:
    """Return the scores' ``(cases, size)`` derivatives in the log times; entry times stay."""
    return part.case_law.spread_out(fit.estimator.time_response(part, fit.theta))


def covariate_delta(part: Cases, fit: Fit, coefficients: Mapping[int, int]) -> Array:
    """Return the scores' derivatives in a covariate.

    `coefficients` maps each predictor that holds the covariate to the position of its
    coefficient among the reported parameters.
    """
    delta = np.zeros((part.ncases, len(fit.theta)))
    for predictor, position in coefficients.items():
        own, responses = fit.estimator.shift_response(part, fit.theta, predictor)
        delta += fit.estimate.log_params[position] * part.case_law.spread_out(responses)
        delta += own[:, None] * fit.coordinates.transform[position]
    return delta


def dispersion_delta(part: Cases, fit: Fit) -> Array:
    """Return the scores' derivatives in a divisor of each case's dispersion parameter."""
    assert part.law.dispersion is not None
    _, responses = fit.estimator.shift_response(part, fit.theta, part.law.dispersion)
    return -part.case_law.spread_out(responses)


def shift_information(part: Cases, fit: Fit) -> tuple[Array, Array, Array]:
    """Return each case's score for its own shift, its information, and what the fit takes of it."""
    score, responses = fit.estimator.shift_response(part, fit.theta, 0)
    mixed = part.case_law.spread_out(responses)
    return score, -responses[0], np.einsum("nk,nk->n", mixed @ fit.bread, mixed)


def leverage(fit: Fit) -> Array:
    """Return the derivative of each case's fitted location in its own log times.

    Grouped times have no such derivative. Theirs is the hat value: the share of the case's
    information about a shift of its own that the fit uses up.
    """

    def through_estimate(part: Cases) -> Array:
        moves = response_delta(part, fit) @ fit.bread[part.law.slices[0]].T
        return np.einsum("nk,nk->n", part.location_slopes(fit.theta), moves)

    def hat_value(part: Cases) -> Array:
        _, information, used = shift_information(part, fit)
        return np.where(information > 0, used / information, 0.0)

    return map_equations(fit, through_estimate if fit.cases.has_time_response else hat_value)
