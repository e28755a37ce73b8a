"""Challenge a biweight fit with one that sets aside the rows whose covariates lie far out.

A leverage point that is censored looks plausible once the slope has flattened towards it, so
the biweight can keep it. Always setting such rows aside would waste the best rows of a skewed
covariate, so that is done only where they decide the fit, and a censored one that the fit keeps
is an outlier to the other rows.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bslife.estimation.covariance import Covariance
from bslife.estimation.fit import Fit
from bslife.estimation.newton import MAXITER
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.families.derivatives import Array

# The weights fall from 1 to 0 between these: for one covariate, 3 and 4 robust distances.
_FALLING = np.array([3.0, 4.0]) / 2.2414
_NEGLIGIBLE_GAP, _DECISIVE_GAP = 0.5, 2.0  # in the challenger's errors
_KEPT, _REJECTED = 0.1, 0.25  # residual weights


@np.errstate(all="ignore")
def challenged(fit: Fit, start: Array | None = None, maxiter: int = MAXITER) -> Fit:
    """Return the fit, or its challenger if that wins; a user's `start` must be nearer to it."""
    estimator, cases = fit.estimator, fit.cases
    if not (isinstance(estimator, RobustEstimator) and estimator.may_set_aside and fit.is_regular):
        return fit
    weights = np.interp(estimator.outlyingness, _FALLING, [1.0, 0.0])
    far = np.flatnonzero((weights < 1) & (cases.counts > 0))
    if cases.lifetimes.exact[far].all():
        return fit
    censored = cases.take(far[~cases.lifetimes.exact[far]])
    kept = estimator.residual_weights(censored, fit.theta)
    if kept.max() < _KEPT or _first_step(fit, estimator, far, weights[far]) < _NEGLIGIBLE_GAP:
        return fit
    wary = replace(estimator, x_weights=weights)
    rival = Fit.solve(cases, fit.coordinates, wary, Covariance("HC0"), start, maxiter)
    if not rival.is_regular or (rival.estimate.diverging & ~fit.estimate.diverging).any():
        return fit
    gap, own = _gap(rival, fit.theta - rival.theta), cases.law.slices[0]
    if start is not None and _gap(rival, fit.theta - start) < _gap(rival, rival.theta - start):
        return fit
    directions = max(min(cases.counts[far].sum(), own.stop - 1), 1)
    decisive = np.sqrt(special.chdtri(directions, 2 * special.ndtr(-_DECISIVE_GAP)))
    rejected = estimator.residual_weights(censored, rival.theta) < np.minimum(kept, _REJECTED)
    if gap > decisive and (rejected & (kept >= _KEPT)).any():
        return replace(rival, covariance=fit.covariance)
    return fit


def _gap(fit: Fit, change: Array) -> float:
    """Return the largest change in any combination of the coefficients, in its errors."""
    own = fit.cases.law.slices[0]
    return float(np.sqrt(change[own] @ np.linalg.pinv(fit.cov[own, own]) @ change[own]))


def _first_step(fit: Fit, estimator: RobustEstimator, far: Array, weights: Array) -> float:
    """Return about how many errors the challenger's first step would be, from the far rows."""
    own, lost = fit.cases.law.slices[0], replace(estimator.take(far), x_weights=1 - weights)
    pull, information = (part[0] for part in lost.equations(fit.cases.take(far), fit.theta[None]))
    rest = (fit.solution.information - information)[own, own]
    return float(np.sqrt(np.abs(pull[own] @ np.linalg.pinv(rest) @ pull[own])))
