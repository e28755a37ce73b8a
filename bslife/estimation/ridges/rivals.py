"""Other maxima of a likelihood, and other ridges, that are nearly as high as the fit's."""

from dataclasses import replace

import numpy as np

from bslife.estimation import starts
from bslife.estimation.condensed import condensed
from bslife.estimation.fit import Fit
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import MAXITER, Solution
from bslife.estimation.ridges.likelihood import RidgeLikelihood
from bslife.estimation.ridges.limits import ridges_of

_SAME_VALUE = 1e-3
_MOST_RIVALS = 3


@np.errstate(all="ignore")
def rivals(fit: Fit, depth: float, at_infinity: bool = True) -> list[Solution]:
    """Return other summits that are no more than `depth` below the fit, the highest first.

    A family whose first maximum is kept has its limits at infinity searched only on request.
    """
    cases, coordinates = fit.cases, fit.coordinates
    may_have = cases.has_ridges or cases.may_have_several_maxima(fit.theta)
    if may_have and (few := condensed(cases)):
        # The search is the costly part, and it seldom finds anything to finish on all rows.
        height = few.cases.value(fit.theta[None])[0]
        rough = replace(fit, cases=few.cases, solution=replace(fit.solution, value=height))
        return [
            cases.climb(coordinates, end.theta[None], MAXITER).select(0)
            for end in rivals(rough, depth, at_infinity)
        ]
    if isinstance(cases, RidgeLikelihood):
        if not ridges_of(cases.law).is_unimodal:
            ends = cases.summits(coordinates)
        elif at_infinity:
            ends = cases.far_ends(coordinates, fit.theta)
        else:
            return []
    elif isinstance(cases, Likelihood) and cases.may_have_several_maxima(fit.theta):
        scattered = starts.scattered_starts(cases, coordinates, fit.theta)
        ends = cases.climb(coordinates, scattered, MAXITER)
    else:
        return []
    found, heights = [], [fit.solution.value]
    for end in map(ends.select, np.argsort(-ends.value)):
        is_new = np.abs(end.value - heights).min() > _SAME_VALUE
        is_high = end.value > heights[0] - depth
        if end.stationary and is_new and is_high and not cases.has_spike(end.theta):
            found.append(end)
            heights.append(end.value)
    return found[:_MOST_RIVALS]
