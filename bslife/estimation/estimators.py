"""The interface of an estimator, and maximum likelihood."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from bslife.blocks import spread_subsample
from bslife.estimation.cases import Cases
from bslife.estimation.condensed import condensed
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.newton import MAXITER, Solution
from bslife.families.derivatives import Array

#: Above this many rows, a fit starts from the fit of a subsample.
WARM_START_ROWS = 16_000
_SUBSAMPLE_FRACTION = 16
_ROWS_PER_PARAMETER = 40


class Estimator(ABC):
    """Estimating equations that are a weighted sum over cases."""

    name: str
    #: Whether the equations are the score, so that likelihood theory applies.
    is_likelihood = False
    #: The work of a fit, relative to maximum likelihood.
    cost = 1

    @abstractmethod
    def terms(self, cases: Cases, theta: Array) -> list[Array]:
        """Return each case's unweighted term in the equation of each predictor."""

    @abstractmethod
    def solve(
        self, cases: Cases, coordinates: Coordinates, start: Array, maxiter: int = MAXITER
    ) -> Solution:
        """Solve a batch from ``(replicates, size)`` starts that lie near the answers."""

    @abstractmethod
    def _search(self, cases: Cases, coordinates: Coordinates, maxiter: int) -> Solution:
        """Solve one sample of moderate size without a start; return a batch of one."""

    def take(self, rows: Any) -> Self:
        """Return the estimator for some of the cases."""
        return self

    def scores(self, cases: Cases, theta: Array) -> Array:
        """Return the ``(..., cases, size)`` unweighted terms of the equations in ``theta``."""
        with np.errstate(all="ignore"):
            return cases.case_law.spread_out(self.terms(cases, theta))

    def shift_response(
        self, cases: Cases, theta: Array, predictor: int
    ) -> tuple[Array, list[Array]]:
        """Return each case's term for one predictor, and how every term responds to that one."""
        changes = cases.differenced_in_predictor(partial(self.terms, theta=theta), theta, predictor)
        return self.terms(cases, theta)[predictor], changes

    def time_response(self, cases: Cases, theta: Array) -> list[Array]:
        """Return how each case's terms respond to its log times; entry times stay."""
        return cases.differenced_in_time(lambda moved: self.terms(moved, theta), theta)

    def case_weights(self, cases: Cases, theta: Array) -> Array:
        """Return the ``(cases, 2)`` weights for each case's residual and for its covariates."""
        return np.ones((cases.ncases, 2))

    def suited_coordinates(self, cases: Cases, coordinates: Coordinates) -> Coordinates:
        """Return the coordinates in which this estimator measures its steps."""
        return coordinates

    @np.errstate(all="ignore")
    def search(self, cases: Cases, coordinates: Coordinates, maxiter: int) -> Solution:
        """Solve one sample without a start; return a batch of one."""
        # For a likelihood that has a maximum, a plain subsample is the cheaper start.
        ways = self._from_subsample, self._from_condensed
        for way in ways if self.is_likelihood else reversed(ways):
            if (solution := way(cases, coordinates, maxiter)) is not None:
                return solution
        return self._search(cases, coordinates, maxiter)

    def _from_subsample(
        self, cases: Cases, coordinates: Coordinates, maxiter: int
    ) -> Solution | None:
        """Search on some of many rows, and finish on all of them."""
        size = cases.ncases // _SUBSAMPLE_FRACTION
        if cases.ncases <= WARM_START_ROWS or size <= _ROWS_PER_PARAMETER * len(coordinates.root):
            return None
        rows = spread_subsample(cases.ncases, size)
        subsample = cases.take(rows)
        rough = self.take(rows).search(subsample, coordinates, MAXITER)
        if not is_converged(subsample, coordinates, rough)[0]:
            return None
        solution = self.solve(cases, coordinates, rough.theta, maxiter)
        return solution if solution.stationary[0] else None

    def _from_condensed(
        self, cases: Cases, coordinates: Coordinates, maxiter: int
    ) -> Solution | None:
        """Search on a few rows that stand in for many survivors, and finish on all of them."""
        if (few := condensed(cases)) is None:
            return None
        rough = self.take(few.rows).search(few.cases, coordinates, maxiter)
        solution = self.solve(cases, coordinates, rough.theta, maxiter)
        if not (solution.stationary[0] and rough.stationary[0]):
            return None
        return replace(solution, iterations=rough.iterations + solution.iterations)

    def estimate(
        self, cases: Cases, coordinates: Coordinates, start: Array | None, maxiter: int
    ) -> Solution:
        """Solve one sample from the user's start, falling back on a search."""
        if start is None:
            return self.search(cases, coordinates, maxiter)
        given = self.solve(cases, coordinates, start[None], maxiter)
        if is_converged(cases, coordinates, given)[0] and not self.is_likelihood:
            return given  # among several roots, the user's start chooses
        searched = self.search(cases, coordinates, maxiter)
        better = not given.stationary[0] or not given.value[0] >= searched.value[0] - 1e-8
        usable = searched.stationary[0] or not np.isfinite(given.information).all()
        return searched if better and usable else given


def is_converged(cases: Cases, coordinates: Coordinates, solution: Solution) -> Array:
    """Tell which members of a batch reached a finite, isolated solution."""
    found = cases.identify(coordinates, solution.theta, solution.information)
    return solution.stationary & found.identified


class MaximumLikelihood(Estimator):
    """The global maximum of the likelihood."""

    name = "ml"
    is_likelihood = True

    def terms(self, cases: Cases, theta: Array) -> list[Array]:
        return list(cases.terms(theta, 1).first)

    def shift_response(
        self, cases: Cases, theta: Array, predictor: int
    ) -> tuple[Array, list[Array]]:
        return cases.shift_response(theta, predictor)

    def time_response(self, cases: Cases, theta: Array) -> list[Array]:
        return cases.time_response(theta)

    @np.errstate(all="ignore")
    def solve(
        self, cases: Cases, coordinates: Coordinates, start: Array, maxiter: int = MAXITER
    ) -> Solution:
        return cases.climb(coordinates, cases.law.inward(start) if maxiter else start, maxiter)

    @np.errstate(all="ignore")
    def search(self, cases: Cases, coordinates: Coordinates, maxiter: int) -> Solution:
        if cases.has_ridges:  # a subsample can end on another ridge
            found = self._from_condensed(cases, coordinates, maxiter)
            return cases.search(coordinates, maxiter) if found is None else found
        return super().search(cases, coordinates, maxiter)

    def _search(self, cases: Cases, coordinates: Coordinates, maxiter: int) -> Solution:
        return cases.search(coordinates, maxiter)
