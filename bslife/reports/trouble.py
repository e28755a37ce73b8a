"""Say in words why a fit cannot be trusted."""

from typing import Any

import numpy as np

from bslife.estimation.fit import Fit
from bslife.estimation.ridges.edges import has_edge, has_spike
from bslife.families.flexible import FlexibleFamily

_SPIKE = (
    "The likelihood has no finite maximum: it grows without bound as the density forms a spike on "
    "a few failures, or on tied ones, so no estimate or error can be trusted. Give rounded times "
    "as intervals with upper=, hold shapes with fixed=, or use a simpler family."
)


def describe_trouble(fit: Fit, names: Any, maxiter: int) -> tuple[str, bool]:
    """Return why a fit did not converge (empty if it did), and whether it diverges."""
    if fit.converged:
        return (_SPIKE, True) if fit.estimator.is_likelihood and _is_on_spike(fit) else ("", False)
    solution, is_ml = fit.solution, fit.estimator.is_likelihood
    diverging = np.array(names)[fit.estimate.diverging]
    cut_short = not solution.stationary and solution.iterations >= maxiter and maxiter < 50
    if not np.isfinite(solution.information).all() or solution.value == -np.inf:
        return (
            "No valid starting values were found: some row has no positive life or no finite "
            "likelihood. Pass start_params, or use the log link.",
            False,
        )
    if not cut_short and _is_on_spike(fit):
        return _SPIKE, True
    if len(diverging) and not cut_short:
        what = (
            "The likelihood has no finite maximum"
            if is_ml
            else "No finite root of the robust equations was found"
        )
        has = "has" if len(diverging) == 1 else "have"
        return (
            f"{what}: {', '.join(diverging)} {has} no finite estimate and no standard error. "
            f"{_advice(fit)}",
            True,
        )
    goal = "a maximum of the likelihood" if is_ml else "a root of the robust equations"
    remedy = "Raise maxiter" if solution.iterations >= maxiter else "Try other start_params"
    return (
        f"The fit did not converge: it stopped after {solution.iterations} iterations without "
        f"reaching {goal}, and shows the last iterate. {remedy}, or use a simpler model.",
        False,
    )


def _is_on_spike(fit: Fit) -> bool:
    is_flexible = isinstance(fit.likelihood.regression.family, FlexibleFamily)
    return is_flexible and has_spike(fit.likelihood, fit.theta)


@np.errstate(all="ignore")
def _advice(fit: Fit) -> str:
    """Return the likely cause of diverging parameters, and what to do about it."""
    regression, diverging = fit.likelihood.regression, fit.estimate.diverging
    family, count = regression.family, regression.slices[0].stop
    log_shapes = [np.mean(log_shape) for log_shape in regression.linear(fit.theta)[1:]]
    empty_group = (
        "A group without failures is the usual cause: merge it with another, or hold the "
        "coefficient with fixed=."
    )
    if not fit.estimator.is_likelihood and diverging[fit.coordinates.is_free].all():
        return (
            "Too few failures keep any weight. Raise c or x_weights if you set them, or use a "
            "simpler model."
        )
    if not isinstance(family, FlexibleFamily):
        by_shape = (diverging & fit.estimate.is_positive).any()
        return family.ridge_advice(log_shapes) if by_shape else empty_group
    flat = fit.identification.flat
    if not flat[:, count:].any():
        return empty_group
    sentences = [family.ridge_advice(log_shapes)]
    if flat[:, :count].any():
        sentences.append("Some coefficient diverges at any shape. " + empty_group)
    elif fit.estimator.is_likelihood and has_edge(fit.likelihood, fit.theta):
        sentences.append(
            "The fit rests on a few failures, so the errors that are shown are rough and may be "
            "too small."
        )
    elif fit.solution.stationary:
        sentences.append("Slopes and predictions that show a standard error can be used.")
    return " ".join(sentences)
