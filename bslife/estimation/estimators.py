"""The interface of an estimator, and maximum likelihood."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from bslife.estimation import newton, starts
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.identification import identify
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import MAXITER, Objective, Solution
from bslife.estimation.ridges import climbing, searching
from bslife.families.derivatives import Array
from bslife.families.flexible import FlexibleFamily

#: Above this many rows, a fit starts from the fit of a subsample.
WARM_START_ROWS = 16_000
_SUBSAMPLE_FRACTION = 16
_ROWS_PER_PARAMETER = 40
_MOST_SCATTERINGS = 4


class Estimator(ABC):
    """Estimating equations that are a weighted sum over rows."""

    name: str
    #: Whether the equations are the score, so that likelihood theory applies.
    is_likelihood = False

    @abstractmethod
    def row_equations(self, likelihood: Likelihood, theta: Array) -> list[Array]:
        """Return each row's unweighted term in the equation of each predictor."""

    @abstractmethod
    def solve(
        self, likelihood: Likelihood, coordinates: Coordinates, start: Array, maxiter: int = MAXITER
    ) -> Solution:
        """Solve a batch from ``(replicates, size)`` starts that lie near the answers."""

    @abstractmethod
    def _search(self, likelihood: Likelihood, coordinates: Coordinates, maxiter: int) -> Solution:
        """Solve one sample of moderate size without a start; return a batch of one."""

    def take(self, rows: Any) -> Self:
        """Return the estimator for some of the rows."""
        return self

    def suited_coordinates(self, likelihood: Likelihood, coordinates: Coordinates) -> Coordinates:
        """Return the coordinates in which this estimator measures its steps."""
        return coordinates

    @np.errstate(all="ignore")
    def search(self, likelihood: Likelihood, coordinates: Coordinates, maxiter: int) -> Solution:
        """Solve one sample without a start; return a batch of one."""
        size = likelihood.nrows // _SUBSAMPLE_FRACTION
        if likelihood.nrows > WARM_START_ROWS and size > _ROWS_PER_PARAMETER * len(
            coordinates.root
        ):
            rows = starts.spread_subsample(likelihood.nrows, size)
            subsample = likelihood.take(rows)
            rough = self.take(rows).search(subsample, coordinates, MAXITER)
            if is_converged(subsample, coordinates, rough)[0]:
                solution = self.solve(likelihood, coordinates, rough.theta, maxiter)
                if solution.stationary[0]:
                    return solution
        return self._search(likelihood, coordinates, maxiter)

    def estimate(
        self, likelihood: Likelihood, coordinates: Coordinates, start: Array | None, maxiter: int
    ) -> Solution:
        """Solve one sample from the user's start, falling back on a search."""
        if start is None:
            return self.search(likelihood, coordinates, maxiter)
        given = self.solve(likelihood, coordinates, start[None], maxiter)
        if is_converged(likelihood, coordinates, given)[0] and not self.is_likelihood:
            return given  # among several roots, the user's start chooses
        searched = self.search(likelihood, coordinates, maxiter)
        better = not given.stationary[0] or not given.value[0] >= searched.value[0] - 1e-8
        usable = searched.stationary[0] or not np.isfinite(given.information).all()
        return searched if better and usable else given


def is_converged(likelihood: Likelihood, coordinates: Coordinates, solution: Solution) -> Array:
    """Tell which members of a batch reached a finite, isolated solution."""
    found = identify(likelihood.regression, coordinates, solution.theta, solution.information)
    return solution.stationary & found.identified


class MaximumLikelihood(Estimator):
    """The global maximum of the likelihood."""

    name = "ml"
    is_likelihood = True

    def row_equations(self, likelihood: Likelihood, theta: Array) -> list[Array]:
        """Return each row's score in each predictor."""
        return list(likelihood.rows(theta, 1).first)

    @np.errstate(all="ignore")
    def solve(
        self, likelihood: Likelihood, coordinates: Coordinates, start: Array, maxiter: int = MAXITER
    ) -> Solution:
        """Climb from each start to the nearest maximum."""
        if isinstance(likelihood.regression.family, FlexibleFamily):
            return climbing.climb(likelihood, coordinates, start, maxiter)
        steps = starts.longest_steps(likelihood, coordinates, start[0])
        # The Hessian's relative error at the stop is about sqrt(tolerance / rows).
        tolerance = min(1e-17 * likelihood.nrows**2, 1e-5)
        return newton.maximize(likelihood.evaluate, start, steps, maxiter, tolerance)

    @np.errstate(all="ignore")
    def search(self, likelihood: Likelihood, coordinates: Coordinates, maxiter: int) -> Solution:
        """Find the highest maximum of one sample; return a batch of one."""
        if isinstance(likelihood.regression.family, FlexibleFamily):
            return searching.search(likelihood, coordinates, maxiter)
        return super().search(likelihood, coordinates, maxiter)

    def _search(self, likelihood: Likelihood, coordinates: Coordinates, maxiter: int) -> Solution:
        regression = likelihood.regression
        start = starts.censoring_start(likelihood)
        solution = self.solve(likelihood, coordinates, start[None], maxiter)
        log_shapes = regression.linear(solution.theta)[1:]
        doubtful = not regression.link.is_log or not solution.stationary[0]
        if not (doubtful or np.any(regression.family.may_have_several_maxima(log_shapes))):
            return solution
        start = starts.default_start(likelihood)
        for _ in range(_MOST_SCATTERINGS):
            scattered = starts.scattered_starts(likelihood, coordinates, start)
            others = self.solve(likelihood, coordinates, scattered, maxiter)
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


def maximize_near(
    likelihood: Likelihood,
    coordinates: Coordinates,
    objective: Objective,
    start: Array,
    estimate: Array,
) -> Solution:
    """Maximize a batch of objectives that are the likelihood under a penalty, ridges or not."""
    if isinstance(likelihood.regression.family, FlexibleFamily):
        return climbing.climb(likelihood, coordinates, start, MAXITER, objective=objective)
    steps = starts.longest_steps(likelihood, coordinates, estimate)
    return newton.maximize(objective, start, steps)
