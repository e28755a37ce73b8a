"""Starts for the robust equations that outliers in the covariates or times cannot spoil."""

import numpy as np

from bslife.estimation import starts
from bslife.estimation.cases import FamilyCases
from bslife.estimation.robust.distances import median, robust_scale
from bslife.families.derivatives import Array

#: Rows that are set aside keep this weight, so that a rare level among them stays estimable.
SET_ASIDE = 1e-4
_CONCENTRATION_STEPS = 4
_KEPT_SHARE = 0.6
_FAR = 3.0


def resistant_start(cases: FamilyCases) -> Array:
    """Return least squares under the likelihood's weights, with shapes from the residuals' MAD."""
    if cases.law.has_plateau:
        return cases.start()
    coefficients = starts.default_start(cases)[cases.law.slices[0]]
    residuals = starts.residuals_of(cases, coefficients)
    counted = residuals[cases.counts > SET_ASIDE * cases.counts.max()]
    # The MAD of heavily tied times says little, so it may not fall far below their sd.
    sd = max(robust_scale(counted), counted.std() / 3)
    return starts.with_shapes(cases, coefficients, sd)


def far_from_majority(cases: FamilyCases) -> Array:
    """Tell which rows lie far from a least trimmed squares fit to most of the failures."""
    lifetimes, predictor = cases.lifetimes, cases.law.predictors[0]
    link, counts = cases.law.link, cases.counts
    eligible = lifetimes.failed & (counts > SET_ASIDE * counts.max())
    if eligible.sum() < 5 * cases.law.size:
        return np.zeros(cases.nrows, bool)
    eta = link.eta(lifetimes.typical)
    weights, kept = counts * link.slope(eta) ** 2, eligible
    for _ in range(_CONCENTRATION_STEPS):
        coefficients = predictor.least_squares(eta, np.where(kept, 1, SET_ASIDE) * weights)
        residuals = np.nan_to_num(starts.residuals_of(cases, coefficients), nan=np.inf)
        residuals -= median(residuals[eligible])
        sizes = np.abs(residuals)
        kept = eligible & (sizes <= np.sort(sizes[eligible])[int(_KEPT_SHARE * eligible.sum())])
    limit = _FAR * robust_scale(residuals[eligible])
    # An early censoring time is no sign of an outlier.
    late = (residuals > limit) & (lifetimes.failed | (not cases.law.has_plateau))
    return late | (lifetimes.failed & (residuals < -limit))
