"""The likelihood of a family with ridges, which has a solver of its own."""

from functools import cached_property

import numpy as np

from bslife.estimation import starts
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.estimators import is_converged
from bslife.estimation.identification import Identification, identify
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import MAXITER, Objective, Solution
from bslife.estimation.ridges import climbing, edges, limits, searching
from bslife.families.derivatives import Array

_NEWTON_STEPS = 20
_FAR = 4.0


class RidgeLikelihood(Likelihood):
    """A likelihood that often has several maxima, or its highest at infinity."""

    has_ridges = True

    def climb(
        self,
        coordinates: Coordinates,
        start: Array,
        maxiter: int,
        objective: Objective | None = None,
    ) -> Solution:
        return climbing.climb(self, coordinates, start, maxiter, objective=objective)

    @cached_property
    def _ends(self) -> dict[Coordinates, Solution]:
        """What a full search has found, which is too slow to repeat for the sake of rivals."""
        return {}

    def summits(self, coordinates: Coordinates) -> Solution:
        """Return the highest few ends of the search."""
        if coordinates not in self._ends:
            self._ends[coordinates] = searching.search(self, coordinates, MAXITER)[0]
        return self._ends[coordinates]

    def far_ends(self, coordinates: Coordinates, theta: Array) -> Solution:
        """Return the ends of climbs from far out on each side of the shapes that have limits."""
        if coordinates not in self._ends:
            self._ends[coordinates] = self._climb_from_afar(coordinates, theta)
        return self._ends[coordinates]

    def _climb_from_afar(self, coordinates: Coordinates, theta: Array) -> Solution:
        moves = np.eye(len(theta))[np.isfinite(limits.theta_limits(self.law)[1])]
        far = np.vstack([theta * (1 - moves) + side * _FAR * moves for side in (-1, 1)])
        if not len(far):
            return self.climb(coordinates, theta[None], 0)
        held = np.vstack([moves, moves]) > 0
        settled = climbing.climb(self, coordinates, far, _NEWTON_STEPS, held, 1e-2)
        return self.climb(coordinates, settled.theta, MAXITER)

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        if not limits.ridges_of(self.law).is_unimodal:
            ends, best = searching.search(self, coordinates, maxiter)
            if maxiter >= MAXITER:
                self._ends[coordinates] = ends
            return ends.select([best])
        start = starts.censoring_start(self)[None]
        found = Likelihood.climb(self, coordinates, start, min(maxiter, _NEWTON_STEPS))
        if is_converged(self, coordinates, found)[0]:
            return found
        return self.climb(coordinates, start, maxiter)

    def identify(
        self, coordinates: Coordinates, theta: Array, information: Array
    ) -> Identification:
        return identify(
            self.law, coordinates, theta, information, limits.at_limits(self.law, theta)
        )

    def is_held_back(self, objective: Objective, solution: Solution) -> Array:
        return limits.is_held_back(self.law, objective, solution)

    def has_spike(self, theta: Array) -> bool:
        return not limits.ridges_of(self.law).is_unimodal and edges.has_spike(self, theta)

    def rests_on_few(self, theta: Array) -> bool:
        return bool(edges.has_edge(self, theta))
