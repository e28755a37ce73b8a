"""The search for the highest of a flexible family's maxima and ridges."""

from itertools import combinations

import numpy as np

from bslife.blocks import spread_subsample
from bslife.estimation import starts
from bslife.estimation.cases import FamilyCases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.newton import Solution
from bslife.estimation.ridges.climbing import climb
from bslife.estimation.ridges.edges import has_spike
from bslife.estimation.ridges.limits import ridges_of
from bslife.families.derivatives import Array, LogShapes

_ROUGH_TOLERANCE = 1e-4
_ROUGH_MAXITER = 40
_MOST_ROUGH_ROWS = 5_000
_FINALISTS = 2  # from the special cases, and as many from the other starts
_SAME_VALUE = 1e-3


def search(cases: FamilyCases, coordinates: Coordinates, maxiter: int) -> tuple[Solution, int]:
    """Climb from the family's trial shapes and special cases; return the ends, and the best.

    The best special case is set free and climbs on, so the result is no worse than any of them.
    A spike on a few failures is returned only if nothing else meets that promise.
    """
    sample = cases
    if cases.nrows > 2 * _MOST_ROUGH_ROWS:
        sample = cases.take(spread_subsample(cases.nrows, _MOST_ROUGH_ROWS))
    start, held = _starts(sample)
    rough = climb(sample, coordinates, start, min(maxiter, _ROUGH_MAXITER), held, _ROUGH_TOLERANCE)
    values = np.where(_spiked(cases, rough), -np.inf, cases.value(rough.theta))
    is_special = np.asarray(held.any(axis=1))
    finalists = [*_leaders(values, is_special), *_leaders(values, ~is_special)]
    final = climb(cases, coordinates, rough.theta[finalists or [0]], maxiter)
    sound = ~_spiked(cases, final) & (final.value > values[is_special].max(initial=-np.inf) - 1e-6)
    return final, int(np.where(sound | ~sound.any(), final.merit, -np.inf).argmax())


def _spiked(cases: FamilyCases, solution: Solution) -> Array:
    return np.array([has_spike(cases, theta) for theta in solution.theta])


def _leaders(values: Array, group: Array) -> Array:
    """Return the members of a group with the highest few distinct values."""
    members = np.flatnonzero(group & np.isfinite(values))
    members = members[np.argsort(-values[members])]
    return members[np.diff(values[members], prepend=np.inf) < -_SAME_VALUE][:_FINALISTS]


def _starts(cases: FamilyCases) -> tuple[Array, Array]:
    """Return starting points, and which coordinates each of them holds at a shape of 1."""
    regression = cases.law
    family = regression.family
    coefficients = regression.predictors[0].least_squares(cases.lifetimes.typical, cases.weights)
    sd = starts.residual_sd(cases, coefficients)
    free = [j for j, predictor in enumerate(regression.predictors[1:]) if predictor.size]
    special = [ones for count in range(len(free) + 1) for ones in combinations(free, count)]
    trials: list[LogShapes] = [
        [0.0 if j in ones else value for j, value in enumerate(family.start(sd))]
        for ones in special
    ]
    trials += ridges_of(regression).trial_shapes(sd) if free else []
    held = np.zeros((len(trials), regression.size), bool)
    for member, ones in enumerate(special):
        for j in ones:
            held[member, regression.slices[j + 1]] = True
    return np.array([starts.centred(cases, coefficients, trial) for trial in trials]), held
