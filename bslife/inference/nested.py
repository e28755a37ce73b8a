"""Nested models: the null model, embedding a restricted fit, and the score test."""

import numpy as np
from scipy import special

from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import working_law
from bslife.estimation.covariance import Covariance
from bslife.estimation.estimators import MaximumLikelihood
from bslife.estimation.fit import Fit
from bslife.estimation.identification import identify
from bslife.estimation.law import Predictor
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array

#: A likelihood ratio that is smaller than this is zero, but for the solver's tolerance.
NO_GAIN = 1e-6


def fit_predictors(like: Cases, predictors: list[Predictor], fixed: Array | None = None) -> Fit:
    """Fit the same kind of law to the same cases by maximum likelihood, with other predictors."""
    reported = like.law.with_predictors(predictors)
    law, coordinates = working_law(
        reported, np.full(reported.size, np.nan) if fixed is None else fixed
    )
    cases = like.with_predictors(law.predictors)
    return Fit.solve(cases, coordinates, MaximumLikelihood(), Covariance())


def null_fit(reported: Cases, fixed: Array) -> Fit:
    """Fit an intercept and constant shapes, keeping the offset and any fixed shape."""
    law, offset = reported.law, reported.law.predictors[0].offset
    design = law.predictors[0].design
    location = Predictor(np.ones((reported.nrows if design is None else len(design), 1)), 1, offset)
    if law.holds_intercept:
        location = Predictor(None, 0, np.zeros(reported.nrows) if offset is None else offset)
    shapes = list(zip(law.predictors[1:], law.slices[1:], strict=True))
    held = [fixed[part.start] if shape.design is None else np.nan for shape, part in shapes]
    predictors = [location, *[Predictor(None, 1)] * len(shapes)]
    return fit_predictors(reported, predictors, np.array([np.nan] * location.size + held))


def same_times(first: Lifetimes, second: Lifetimes) -> bool:
    """Tell whether two samples have the same times, censoring and entry, row by row."""

    def parts(lifetimes: Lifetimes) -> list[Array]:
        entry = np.full(lifetimes.nrows, -np.inf) if lifetimes.entry is None else lifetimes.entry
        return [lifetimes.lower, lifetimes.upper, entry]

    pairs = zip(parts(first), parts(second), strict=True)
    return first.nrows == second.nrows and all(
        np.allclose(a, b, rtol=1e-12, atol=1e-12) for a, b in pairs
    )


def same_lifetimes(first: Cases, second: Cases) -> bool:
    """Tell whether two likelihoods describe the same rows, censoring and counts."""
    return same_times(first.lifetimes, second.lifetimes) and np.allclose(
        first.by_row.counts, second.by_row.counts, rtol=1e-12, atol=1e-12
    )


@np.errstate(all="ignore")
def embed(full: Fit, restricted: Fit, theta: Array) -> Array | None:
    """Return the parameters of `full` that equal `restricted` at its `theta`, if there are any."""
    one, other = full.cases, restricted.cases
    if other.groups is not None and not np.array_equal(one.groups, other.groups):  # type: ignore[arg-type]
        return None
    if other.groups is None and one.groups is not None and not one.holds_independence:
        return None
    return one.law.embed(other.law, theta, one.nrows)


def restricted_point(full: Fit, restricted: Fit) -> Array:
    """Return the restricted estimate as parameters of `full`, or say why there is none."""
    if not same_lifetimes(full.cases, restricted.cases):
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
def score_statistic(full: Fit, point: Array, restricted: Fit) -> float:
    """Return Rao's statistic at the `restricted` fit's `point`.

    It is NaN unless the observed information is positive, apart from that fit's own boundary.
    """
    _, gradient, hessian = full.cases.evaluate(point[None])
    found = identify(full.cases.law, full.coordinates, point, -hessian[0])
    allowed = restricted.identification.flat.any(axis=0).sum() * restricted.is_regular
    usable = found.flat.any(axis=0).sum() <= allowed
    return float(gradient[0] @ found.bread @ gradient[0]) if usable else np.nan


def ratio_pvalue(statistic: float, df: int, full: Fit, point: Array, restricted: Fit) -> float:
    """Refer a likelihood ratio to chi-square, or to Chernoff's mixture on a boundary."""
    pvalue = float(special.chdtrc(df, statistic))
    if full.cases.law.vanished(point).sum() <= restricted.vanished.sum():
        return pvalue
    on_boundary = special.chdtrc(df - 1, statistic) if df > 1 else statistic < NO_GAIN
    return (pvalue + float(on_boundary)) / 2
