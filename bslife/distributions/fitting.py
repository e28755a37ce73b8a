"""Fit a distribution as a regression on a constant."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.coordinates import working_law
from bslife.estimation.covariance import Covariance
from bslife.estimation.cure import likelihood_of
from bslife.estimation.estimators import MaximumLikelihood
from bslife.estimation.fit import Fit
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.links import Link
from bslife.estimation.regression import Regression
from bslife.families.base import Family
from bslife.families.derivatives import Array

# A ridge can carry the log scale beyond the range of floats; it is held this far from the data,
# where a fourth moment still fits.
_FURTHEST_LOG_SCALE = 150.0


class Fitted(NamedTuple):
    """Parameters by name, and what is wrong with them, if anything."""

    params: dict[str, float]
    trouble: str

    def warn_of_trouble(self) -> None:
        """Warn the caller of a distribution's ``fit``."""
        if self.trouble:
            warnings.warn(self.trouble, ConvergenceWarning, stacklevel=3)


def read_held(
    shapes: Sequence[str],
    guesses: Sequence[float],
    keywords: Mapping[str, Any],
    real: Sequence[str],
) -> dict[str, float] | None:
    """Return what scipy's keywords hold, or None for a request that is scipy's to answer."""
    names = {"floc": "loc", "fscale": "scale"}
    for index, shape in enumerate(shapes):
        names |= dict.fromkeys([f"f{index}", f"f{shape}", f"fix_{shape}"], shape)
    given = [key for key in keywords if key in names and keywords[key] is not None]
    held = {names[key]: float(keywords[key]) for key in given}
    for name, value in held.items():
        kind = "finite" if name in ("loc", *real) else "positive"
        if not np.isfinite(value) or (kind == "positive" and value <= 0):
            raise ValueError(f"{name} can only be held at a {kind} number, not at {value:g}.")
    is_plain = (
        keywords.keys() <= {*names, "loc", "scale", "method"}
        and keywords.get("method", "mle").lower() == "mle"
        and len(guesses) <= len(shapes)
        and len(given) == len(held) < len(shapes) + 2
    )
    return held if is_plain else None


def bounds(data: Any) -> tuple[Array, Array]:
    """Return the ends of the interval that holds each value; they are equal for an exact one."""
    if not isinstance(data, stats.CensoredData):
        values = np.asarray(data, float).ravel()
        if not (values.size and np.isfinite(values).all()):
            raise ValueError(
                "The data must be one or more finite numbers. Give censored values as "
                "scipy.stats.CensoredData."
            )
        return values, values
    # CensoredData has no public way to read it.
    exact, left, right, interval = data._uncensored, data._left, data._right, data._interval  # noqa: SLF001
    return (
        np.r_[exact, np.full(len(left), -np.inf), right, interval[:, 0]],
        np.r_[exact, left, np.full(len(right), np.inf), interval[:, 1]],
    )


@np.errstate(all="ignore")
def fit_lifetime(family: Family, ends: tuple[Array, Array], held: dict[str, float]) -> Fitted:
    """Fit the lifetimes that start at ``held["loc"]``."""
    lower, upper = (np.log(np.maximum(end - held["loc"], 0.0)) for end in ends)
    if np.isneginf(upper).any():
        raise ValueError(
            f"Every failure must come after loc = {held['loc']:g}, but one is at or before "
            f"{ends[1].min():g}. Give a failure before some time as left-censored, or drop it."
        )
    log_scale = np.log(held.get("scale", np.nan))
    location, fitted = fit_residuals(family, lower, upper, log_scale, held)
    ends_seen = np.r_[lower, upper]
    centre = np.median(ends_seen[np.isfinite(ends_seen)])
    if "scale" not in held and abs(location - centre) > _FURTHEST_LOG_SCALE:
        log_scale = centre + np.sign(location - centre) * _FURTHEST_LOG_SCALE
        location, nearer = fit_residuals(family, lower, upper, log_scale, held)
        fitted = Fitted(nearer.params, fitted.trouble)
    return Fitted({"scale": np.exp(location)} | fitted.params, fitted.trouble)


@np.errstate(all="ignore")
def fit_residuals(
    family: Family, lower: Array, upper: Array, location: float, held: dict[str, float]
) -> tuple[float, Fitted]:
    """Return the location of log times, which is estimated if given as NaN, and the shapes."""
    if np.isposinf(upper).all():
        raise ValueError("There are no failures, so the likelihood has no maximum.")
    informative = np.isfinite(lower) | np.isfinite(upper)
    lower, upper = lower[informative], upper[informative]
    exact = lower == upper
    bound = np.where(exact, np.inf, upper)
    lifetimes = Lifetimes(lower, exact, bound if np.isfinite(bound).any() else None)
    fixed = np.array([location, *(held.get(name, np.nan) for name in family.shape_names)])
    reported = Regression.from_designs(family, Link(), np.ones((len(lower), 1)))
    regression, coordinates = working_law(reported, fixed)
    fit = Fit.solve(
        likelihood_of(regression, lifetimes), coordinates, MaximumLikelihood(), Covariance()
    )
    location, *shapes = fit.estimate.params
    params = dict(zip(family.shape_names, shapes, strict=True)) | held
    return location, Fitted(params, "" if fit.converged else _trouble(family, fit))


def _trouble(family: Family, fit: Fit) -> str:
    estimate = fit.estimate
    diverging = np.array(["scale", *family.shape_names])[estimate.diverging]
    if not len(diverging):
        return "The fit did not converge. Hold a shape, or use a simpler distribution."
    return (
        f"The likelihood has no finite maximum: there is no finite estimate of "
        f"{', '.join(diverging)}. Hold a shape, as in f{family.shape_names[-1]}=1, or use a "
        "simpler distribution. The regression model of this family explains more."
    )
