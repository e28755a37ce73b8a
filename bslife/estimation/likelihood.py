"""The censored log-likelihood, written once for every family."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bslife.estimation import starts
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.newton import Solution
from bslife.estimation.regression import Regression
from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, take

_MOST_SCATTERINGS = 4
#: Below this log width, density x width is more accurate than a difference.
NARROW = 1e-7


def row_loglike(
    family: Family, lifetimes: Lifetimes, location: Array, log_shapes: LogShapes, order: int = 0
) -> Derivatives:
    """Return each row's log-likelihood, with derivatives in its location and log shapes."""
    e = lifetimes.lower - location
    rows = family.log_density_or_survival(e, lifetimes.exact, log_shapes, order)
    if lifetimes.bound is not None:
        mask = np.broadcast_to(lifetimes.bracketed, rows.value.shape)
        lower, upper = take(e, mask), take(lifetimes.bound - location, mask)
        shapes = [take(log_shape, mask) for log_shape in log_shapes]
        intervals = family.log_interval(lower, upper, shapes, order)
        width = take(lifetimes.bound - lifetimes.lower, mask)
        if (narrow := width < NARROW).any():
            shapes = [log_shape[narrow] for log_shape in shapes]
            midpoints = family.log_density((lower + upper)[narrow] / 2, shapes, order)
            midpoints.value = midpoints.value + np.log(width[narrow])
            intervals = intervals.replaced(narrow, midpoints)
        rows = rows.replaced(mask, intervals)
    if lifetimes.entry is not None:
        late = lifetimes.entry > -np.inf
        survived = family.log_survival(lifetimes.entry - location, log_shapes, order)
        rows = rows - survived.map(lambda entry: np.where(late, entry, 0.0))
    return rows


class Likelihood(Cases[Regression]):
    """Independent rows from a family."""

    @property
    def cost(self) -> int:
        return self.law.family.cost

    @np.errstate(all="ignore")
    def terms(self, theta: Array, order: int = 0) -> Derivatives:
        regression = self.law
        eta, *log_shapes = regression.linear(theta)
        log_shapes = [shape[0] if shape.shape == (1,) else shape for shape in log_shapes]
        location = regression.link.location(eta)
        rows = row_loglike(regression.family, self.lifetimes, location, log_shapes, order)
        return regression.link.chain(rows, eta)

    def time_response(self, theta: Array) -> list[Array]:
        regression, lifetimes, family = self.law, self.lifetimes, self.law.family
        eta, *log_shapes = regression.linear(theta)
        location = regression.link.location(eta)
        # Moving a row's times is moving its location the other way.
        rows = row_loglike(family, replace(lifetimes, entry=None), location, log_shapes, 2)
        mixed = [-entry for entry in rows.second_with(0)]
        if lifetimes.entry is not None and lifetimes.bound is not None:
            # A left-censored row's lower end is its entry, so only its upper end moves.
            density = family.log_density(lifetimes.bound - location, log_shapes, 1) - rows.up_to(1)
            left, ratio = lifetimes.left_censored, np.exp(density.value)
            mixed = [
                np.where(left, ratio * a, b) for a, b in zip(density.first, mixed, strict=True)
            ]
        mixed[0] = mixed[0] * regression.link.slope(eta)
        return mixed

    def start(self) -> Array:
        return starts.default_start(self)

    def may_have_several_maxima(self, theta: Array) -> bool:
        return bool(np.any(self.law.family.may_have_several_maxima(self.law.linear(theta)[1:])))

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        solution = self.climb(coordinates, starts.censoring_start(self)[None], maxiter)
        doubtful = not self.law.link.is_log or not solution.stationary[0]
        if not (doubtful or self.may_have_several_maxima(solution.theta)):
            return solution
        start = self.start()
        for _ in range(_MOST_SCATTERINGS):
            scattered = starts.scattered_starts(self, coordinates, start)
            others = self.climb(coordinates, scattered, maxiter)
            best = others.select([others.value.argmax()])
            margin = -1e-8 if best.stationary[0] > solution.stationary[0] else 1e-8
            improved = best.value[0] > solution.value[0] + margin
            solution = best if improved else solution
            # Where there are several maxima, a higher one is most likely near the best so far.
            rivals = others.stationary & (others.value < solution.value[0] - 1e-6)
            if not (improved or rivals.any()) or np.array_equal(start, solution.theta[0]):
                break
            start = solution.theta[0]
        return solution
