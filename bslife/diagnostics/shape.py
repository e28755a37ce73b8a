"""Tests of a constant shape against a log-linear model for it."""

import numpy as np

from bslife.estimation.coordinates import working_law
from bslife.estimation.fit import Fit
from bslife.estimation.law import Predictor
from bslife.families.derivatives import Array
from bslife.inference import nested


def has_constant_shape(fit: Fit) -> bool:
    """Tell whether the fit estimates one dispersion parameter for all rows."""
    law = fit.cases.law
    if law.dispersion is None:
        return False
    predictor = law.predictors[law.dispersion]
    return predictor.design is None and predictor.size == 1


@np.errstate(all="ignore")
def shape_statistic(fit: Fit, design: Array, method: str) -> float:
    """Return the "score", "lr" or "wald" statistic against a `design` whose first column is ones.

    It is NaN if the information is not positive definite, or the wider fit does not converge.
    """
    law, index = fit.cases.law, fit.cases.law.dispersion
    assert index is not None
    predictors = list(law.predictors)
    predictors[index] = Predictor(design, design.shape[1])
    wider = law.with_predictors(predictors)
    working, coordinates = working_law(wider, np.full(wider.size, np.nan))
    added = law.slices[index].stop + np.arange(design.shape[1] - 1)
    point = coordinates.theta_of_logs(np.insert(fit.theta, added[0], np.zeros(len(added))))
    cases = fit.cases.with_predictors(working.predictors)
    coordinates = fit.estimator.suited_coordinates(cases, coordinates)
    steps = 0 if method == "score" else 100
    solution = fit.estimator.solve(cases, coordinates, point[None], steps).select(0)
    full = Fit(cases, coordinates, fit.estimator, fit.covariance, solution)
    if method == "score":
        return nested.score_statistic(full, point, fit)
    if not full.is_regular or full.estimate.diverging[added].any():
        return np.nan
    if method == "lr":
        return max(2 * float(solution.value - fit.solution.value), 0.0)
    slopes, cov = full.estimate.log_params[added], full.estimate.cov_params()[np.ix_(added, added)]
    sd = np.sqrt(cov.diagonal())
    solved, _, rank, _ = np.linalg.lstsq(cov / np.outer(sd, sd), slopes / sd, rcond=1e-13)
    return float(slopes / sd @ solved) if rank == len(added) else np.nan
