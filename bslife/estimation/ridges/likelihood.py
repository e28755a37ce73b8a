"""The likelihood of a family with ridges, which has a solver of its own."""

from bslife.estimation import starts
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.estimators import is_converged
from bslife.estimation.identification import Identification, identify
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import Objective, Solution
from bslife.estimation.ridges import climbing, edges, limits, searching
from bslife.families.derivatives import Array

_NEWTON_STEPS = 20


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

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        if not limits.ridges_of(self.law).is_unimodal:
            return searching.search(self, coordinates, maxiter)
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
