"""Tests of a constant shape against a log-linear model for it."""

from dataclasses import replace

import numpy as np

from bslife.diagnostics.perturbations import dispersion_predictor
from bslife.estimation.coordinates import working_regression
from bslife.estimation.covariance import Covariance
from bslife.estimation.fit import Fit
from bslife.estimation.regression import Predictor, Regression
from bslife.families.derivatives import Array
from bslife.inference import nested


def has_constant_shape(fit: Fit) -> bool:
    """Tell whether the fit estimates one dispersion parameter for all rows."""
    regression = fit.likelihood.regression
    if regression.family.dispersion_name is None:
        return False
    predictor = regression.predictors[dispersion_predictor(fit.likelihood)]
    return predictor.design is None and predictor.size == 1


@np.errstate(all="ignore")
def shape_statistic(fit: Fit, design: Array, method: str) -> float:
    """Return the "score" or "lr" statistic against a `design` whose first column is ones.

    It is NaN if the information is not positive definite, or the wider fit does not converge.
    """
    regression, index = fit.likelihood.regression, dispersion_predictor(fit.likelihood)
    predictors = list(regression.predictors)
    predictors[index] = Predictor(design, design.shape[1])
    wider = Regression(regression.family, regression.link, predictors)
    working, coordinates = working_regression(wider, np.full(wider.size, np.nan))
    logs = np.insert(fit.theta, regression.slices[index].stop, np.zeros(design.shape[1] - 1))
    point = np.linalg.solve(coordinates.transform, logs)
    likelihood = replace(fit.likelihood, regression=working)
    steps = 0 if method == "score" else 100
    solution = fit.estimator.solve(likelihood, coordinates, point[None], steps).select(0)
    full = Fit(likelihood, coordinates, fit.estimator, Covariance(), solution)
    if method == "score":
        return nested.score_statistic(full, point)
    return max(2 * float(solution.value - fit.solution.value), 0.0) if full.converged else np.nan
