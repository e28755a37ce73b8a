"""Nested models: the null model, embedding a restricted fit, and the score test."""

import numpy as np

from bslife.estimation.coordinates import working_regression
from bslife.estimation.covariance import Covariance
from bslife.estimation.estimators import MaximumLikelihood
from bslife.estimation.fit import Fit
from bslife.estimation.identification import identify
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.regression import Predictor, Regression
from bslife.estimation.starts import least_squares
from bslife.families.derivatives import Array


def fit_predictors(
    like: Likelihood, predictors: list[Predictor], fixed: Array | None = None
) -> Fit:
    """Fit the same family to the same lifetimes by maximum likelihood, with other predictors."""
    reported = Regression(like.regression.family, like.regression.link, predictors)
    regression, coordinates = working_regression(
        reported, np.full(reported.size, np.nan) if fixed is None else fixed
    )
    likelihood = Likelihood(regression, like.lifetimes, like.weights)
    return Fit.solve(likelihood, coordinates, MaximumLikelihood(), Covariance())


def null_fit(reported: Likelihood, fixed: Array) -> Fit:
    """Fit an intercept and constant shapes, keeping the offset and any fixed shape."""
    regression = reported.regression
    location = Predictor(np.ones((reported.nrows, 1)), 1, regression.predictors[0].offset)
    shapes = list(zip(regression.predictors[1:], regression.slices[1:], strict=True))
    held = [fixed[part.start] if shape.design is None else np.nan for shape, part in shapes]
    return fit_predictors(
        reported, [location, *[Predictor(None, 1)] * len(shapes)], np.array([np.nan, *held])
    )


def same_times(first: Lifetimes, second: Lifetimes) -> bool:
    """Tell whether two samples have the same times, censoring and entry, row by row."""

    def parts(lifetimes: Lifetimes) -> list[Array]:
        entry = np.full(lifetimes.nrows, -np.inf) if lifetimes.entry is None else lifetimes.entry
        return [lifetimes.lower, lifetimes.upper, entry]

    pairs = zip(parts(first), parts(second), strict=True)
    return first.nrows == second.nrows and all(
        np.allclose(a, b, rtol=1e-12, atol=1e-12) for a, b in pairs
    )


def same_lifetimes(first: Likelihood, second: Likelihood) -> bool:
    """Tell whether two likelihoods describe the same rows, censoring and counts."""
    return same_times(first.lifetimes, second.lifetimes) and np.allclose(
        first.counts, second.counts, rtol=1e-12, atol=1e-12
    )


@np.errstate(all="ignore")
def embed(full: Fit, restricted: Fit, theta: Array) -> Array | None:
    """Return the parameters of `full` that equal `restricted` at its `theta`, if there are any."""
    outer, inner = full.likelihood.regression, restricted.likelihood.regression
    location, log_shapes = inner.locate(theta)
    matching = outer.family.shapes_matching(inner.family, log_shapes)
    if matching is None:
        return None
    ones = np.ones(full.likelihood.nrows)
    targets = [outer.link.eta(location * ones), *(log_shape * ones for log_shape in matching)]
    embedded = np.concatenate(list(map(least_squares, outer.predictors, targets)))
    own_location, own_shapes = outer.locate(embedded)
    pairs = zip([own_location, *own_shapes], [location, *matching], strict=True)
    return embedded if all(np.allclose(a, b, rtol=1e-8, atol=1e-8) for a, b in pairs) else None


def restricted_point(full: Fit, restricted: Fit) -> Array:
    """Return the restricted estimate as parameters of `full`, or say why there is none."""
    if not same_lifetimes(full.likelihood, restricted.likelihood):
        raise ValueError(
            "The two fits use different rows or responses. A missing value in one model's "
            "covariates is a common cause: fit both to the same complete rows."
        )
    if len(restricted.theta) >= len(full.theta):
        raise ValueError(
            "The restricted fit must have fewer free parameters than this one. Call the test on "
            "the larger model: full.compare_lr_test(restricted)."
        )
    # The whole restricted model must lie inside, not only its estimate.
    nearby = restricted.theta * (1 + 1e-3 * np.cos(np.arange(len(restricted.theta))))
    nearby += 1e-3 * restricted.coordinates.inverse_root.sum(axis=1)
    point = embed(full, restricted, restricted.theta)
    if point is None or embed(full, restricted, nearby) is None:
        raise ValueError(
            "The restricted model is not a special case of this one, so the test does not apply. "
            "Use bslife.compare to rank models that are not nested."
        )
    return point


@np.errstate(all="ignore")
def score_statistic(full: Fit, point: Array) -> float:
    """Return Rao's statistic at `point`; NaN unless the observed information is positive."""
    _, gradient, hessian = full.likelihood.evaluate(point[None])
    found = identify(full.likelihood.regression, full.coordinates, point, -hessian[0])
    return float(gradient[0] @ found.bread @ gradient[0]) if found.identified else np.nan
