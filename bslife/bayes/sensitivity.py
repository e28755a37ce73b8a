"""How far the default priors have moved a posterior, found by reweighting its draws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bslife.bayes.posterior import Posterior
from bslife.bayes.warmup import effective_share
from bslife.families.derivatives import Array

#: In posterior standard deviations. A quarter is visible, and the estimate errs low.
VISIBLE = 0.2
_EVEN_SHARE = 0.2
_FAR = 0.5
_CONFLICT = 0.01  # a prior's probability beyond the posterior median


class Sensitivity(NamedTuple):
    """Each parameter's mean less that without some priors, in posterior standard deviations.

    Attributes
    ----------
    shift : ndarray
        Without all default priors.
    avoidable : ndarray
        Without those that the model could do without, that the data contradict, or that
        move a slope far.
    """

    shift: Array
    avoidable: Array


@np.errstate(all="ignore")
def sensitivity(posterior: Posterior, log_params: Array) -> Sensitivity:
    """Compare the posterior with that under flat priors; positive parameters count as logs."""
    priors, is_free = posterior.priors, np.isnan(posterior.target.held)
    medians = np.median(log_params + log_params @ priors.centring.T, axis=0)
    medians = np.where(posterior.target.is_positive, np.exp(medians), medians)
    defaults = priors.is_default & is_free
    avoidable = defaults & ~priors.is_needed
    for position in np.flatnonzero(defaults & priors.is_needed):
        below = priors.distributions[position].cdf(medians[position])
        avoidable[position] = min(below, 1 - below) < _CONFLICT
    standard = (log_params - log_params.mean(axis=0)) / log_params.std(axis=0)

    def shift(chosen: Array) -> Array:
        log_prior = posterior.log_prior(log_params, chosen)
        found = (log_prior - log_prior.mean()) @ standard / len(standard)
        # That slope misses a long tail, which weights see unless they rest on a few draws.
        if effective_share(-log_prior) > _EVEN_SHARE:
            weighted = -special.softmax(-log_prior) @ standard
            found = np.where(np.abs(weighted) > np.abs(found), weighted, found)
        return np.where(is_free, found, 0.0)

    of_all, law = shift(defaults), posterior.target.cases.law
    # Nobody expects the prior of a shape or a baseline to decide the effect of a covariate.
    is_slope, design = np.zeros(len(of_all), bool), law.predictors[0].design
    if design is not None:
        is_slope[law.slices[0]] = np.ptp(design, axis=0) > 0
    far = is_slope & (np.abs(of_all) > _FAR)
    return Sensitivity(of_all, np.where(far, of_all, shift(avoidable)))
