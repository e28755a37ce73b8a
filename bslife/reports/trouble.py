"""Say in words why a fit cannot be trusted."""

from typing import Any

import numpy as np

from bslife.estimation.fit import Fit
from bslife.estimation.ridges.rivals import rivals

_SPIKE = (
    "The likelihood has no finite maximum: it grows without bound as the density forms a spike on "
    "a few failures, or on tied ones, so no estimate or error can be trusted. Give rounded times "
    "as intervals with upper=, hold shapes with fixed=, or use a simpler family."
)
_NO_SHARE = -7.0  # a logit
_HEAVY = 0.75  # the most failures, as a share, that count as heavy censoring
_ACCEPTED = 1.92  # the loss of log-likelihood at 95% limits
_BEYOND_WALD = 2.5
_USABLE = "Slopes and predictions that show a standard error can be used."


def describe_trouble(fit: Fit, names: Any, maxiter: int) -> tuple[str, bool]:
    """Return why a fit did not converge (empty if it did), and whether it diverges."""
    if fit.converged:
        return (
            (_SPIKE, True)
            if fit.estimator.is_likelihood and fit.cases.has_spike(fit.theta)
            else ("", False)
        )
    solution, is_ml = fit.solution, fit.estimator.is_likelihood
    diverging = np.array(names)[fit.estimate.diverging]
    cut_short = not solution.stationary and solution.iterations >= maxiter and maxiter < 50
    if not np.isfinite(solution.information).all() or solution.value == -np.inf:
        return (
            "No valid starting values were found: some row has no positive life or no finite "
            "likelihood. Pass start_params, or use the log link.",
            False,
        )
    if not cut_short and fit.cases.has_spike(fit.theta):
        return _SPIKE, True
    is_share = fit.cases.law.has_plateau and fit.vanished[fit.estimate.diverging].all()
    if (
        fit.cases.holds_independence
        and solution.stationary
        and fit.vanished[fit.estimate.diverging].all()
    ):
        return "", False  # groups that do not differ are a result
    if len(diverging) and is_share and solution.stationary:
        return _no_share(fit, diverging), True
    if len(diverging) and not cut_short:
        what = (
            "The likelihood has no finite maximum"
            if is_ml
            else "No finite root of the robust equations was found"
        )
        return f"{what}: {_diverging(fit, names)}. {_advice(fit)}", True
    goal = "a maximum of the likelihood" if is_ml else "a root of the robust equations"
    remedy = "Raise maxiter" if solution.iterations >= maxiter else "Try other start_params"
    return (
        f"The fit did not converge: it stopped after {solution.iterations} iterations without "
        f"reaching {goal}, and shows the last iterate. {remedy}, or use a simpler model.",
        False,
    )


@np.errstate(all="ignore")
def describe_rival(fit: Fit, names: Any) -> str:
    """Return a warning of another maximum that the data accept, but Wald limits leave out."""
    estimate = fit.estimate
    for rival in rivals(fit, _ACCEPTED, at_infinity=False) if fit.estimator.is_likelihood else []:
        moves = fit.coordinates.log_params(rival.theta) - estimate.log_params
        gaps = np.where(estimate.log_errors > 0, np.abs(moves) / estimate.log_errors, 0.0)
        if gaps[j := gaps.argmax()] > _BEYOND_WALD:
            return (
                "The likelihood has a rival maximum, or a ridge, whose log-likelihood differs by "
                f"only {abs(fit.solution.value - rival.value):.2f}: there {names[j]} is "
                f"{fit.coordinates.params(rival.theta)[j]:.3g} and not {estimate.params[j]:.3g}. "
                "Standard errors and Wald limits ignore it; method='profile' spans both."
            )
    return ""


def _no_share(fit: Fit, diverging: Any) -> str:
    """Say that the cured share is zero, and where."""
    logits, counts = fit.cases.law.linear(fit.theta)[-1], fit.cases.counts
    zero = counts[logits < _NO_SHARE].sum()
    where, advice = "", "This is the fit without cure=: the data show no plateau."
    if zero < counts.sum():
        where = f" for {zero:,.0f} of the {counts.sum():,.0f} units"
        advice = "Those show no plateau; the other shares can be read with predict(which='cure')."
    return (
        f"The estimated cured share is zero{where}, so there is no finite estimate or standard "
        f"error of {', '.join(diverging)}. {advice} {_USABLE}"
    )


def _heavy_censoring(fit: Fit) -> str:
    """Blame heavy censoring for a shape that diverges, if the failures themselves are varied."""
    cases, lifetimes = fit.cases, fit.cases.lifetimes
    share = np.average(lifetimes.failed, weights=cases.by_row.counts)
    varied = len(np.unique(lifetimes.typical[lifetimes.failed])) > len(fit.theta)
    if cases.law.has_boundary or share > _HEAVY or not varied or cases.is_unbounded(fit.theta):
        return ""
    return (
        f"The cause is heavy censoring: only {100 * share:.3g}% of the units failed, and this "
        "family can fit them only as a curve that levels off. If some units may never fail, add "
        "cure='~ 1'. Otherwise try weibull or lognormal, or hold the shape with fixed=."
    )


def _diverging(fit: Fit, names: Any) -> str:
    """Name the parameters that have vanished, and those that have no estimate."""
    diverging, names = fit.estimate.diverging, np.array(names)
    vanished = fit.vanished & fit.estimate.is_positive
    kinds = (
        (diverging & vanished, "runs", "run", "to zero, without a standard error"),
        (diverging & ~vanished, "has", "have", "no finite estimate and no standard error"),
    )
    return "; ".join(
        f"{', '.join(names[which])} {one if which.sum() == 1 else several} {fate}"
        for which, one, several, fate in kinds
        if which.any()
    )


@np.errstate(all="ignore")
def _advice(fit: Fit) -> str:
    """Return the likely cause of diverging parameters, and what to do about it."""
    law, diverging = fit.cases.law, fit.estimate.diverging
    count, own_advice = law.slices[0].stop, law.ridge_advice(fit.theta)
    empty_group = (
        "A group without failures is the usual cause: merge it with another, or hold the "
        "coefficient with fixed=."
    )
    if not fit.estimator.is_likelihood and diverging[fit.coordinates.is_free].all():
        return (
            "Too few failures keep any weight. Raise c or x_weights if you set them, or use a "
            "simpler model."
        )
    if not fit.cases.has_ridges:
        if (
            not (diverging & fit.estimate.is_positive).any()
            and not (diverging & fit.vanished).any()
        ):
            return own_advice if law.has_histories else empty_group
        return f"{own_advice} {_USABLE}" if fit.is_regular else _heavy_censoring(fit) or own_advice
    flat = fit.identification.flat
    if not flat[:, count:].any():
        return empty_group
    sentences = [own_advice]
    if flat[:, :count].any():
        sentences.append("Some coefficient diverges at any shape. " + empty_group)
    elif fit.estimator.is_likelihood and fit.cases.rests_on_few(fit.theta):
        sentences.append(
            "The fit rests on a few failures, so the errors that are shown are rough and may be "
            "too small."
        )
    elif fit.solution.stationary:
        sentences.append(_USABLE)
    return " ".join(sentences)
