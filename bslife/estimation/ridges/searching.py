"""The search for the highest of a flexible family's maxima and ridges."""

from itertools import combinations

import numpy as np

from bslife.estimation import starts
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import Solution
from bslife.estimation.ridges.climbing import climb
from bslife.estimation.ridges.limits import flexible_family
from bslife.families.derivatives import Array, LogShapes

_ROUGH_TOLERANCE = 1e-4


def search(likelihood: Likelihood, coordinates: Coordinates, maxiter: int) -> Solution:
    """Climb from the family's trial shapes and its special cases; return the best end point."""
    start, held = _starts(likelihood)
    rough = climb(likelihood, coordinates, start, maxiter, held, _ROUGH_TOLERANCE)
    is_special = held.any(axis=1)
    best = [
        np.flatnonzero(group)[rough.value[group].argmax()]
        for group in (is_special, ~is_special)
        if group.any()
    ]
    final = climb(likelihood, coordinates, rough.theta[best], maxiter)
    return final.select([final.value.argmax()])


def _starts(likelihood: Likelihood) -> tuple[Array, Array]:
    """Return starting points, and which coordinates each of them holds at a shape of 1."""
    regression = likelihood.regression
    family = flexible_family(regression)
    coefficients = starts.least_squares(
        regression.predictors[0], likelihood.lifetimes.typical, likelihood.weights
    )
    sd = starts.residual_sd(likelihood, coefficients)
    free = [j for j, predictor in enumerate(regression.predictors[1:]) if predictor.size]
    cases = [ones for count in range(len(free) + 1) for ones in combinations(free, count)]
    trials: list[LogShapes] = [
        [0.0 if j in ones else value for j, value in enumerate(family.start(sd))] for ones in cases
    ]
    trials += family.trial_shapes(sd) if free else []
    held = np.zeros((len(trials), regression.size), bool)
    for member, ones in enumerate(cases):
        for j in ones:
            held[member, regression.slices[j + 1]] = True
    return np.array([starts.centred(likelihood, coefficients, trial) for trial in trials]), held
