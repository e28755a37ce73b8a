"""The likelihood of a family with a cured share, whose search looks at both ends of that share."""

from dataclasses import replace

import numpy as np
from scipy import special

from bslife.estimation import starts
from bslife.estimation.cases import FamilyCases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import MAXITER, Solution
from bslife.estimation.regression import Regression
from bslife.estimation.ridges.likelihood import RidgeLikelihood
from bslife.families.derivatives import Array

_SURVIVORS_WEIGHT = 1e-4  # keeps a level without failures estimable
_NO_SHARE = 1e-15


def likelihood_of(
    regression: Regression, lifetimes: Lifetimes, weights: Array | None = None
) -> Likelihood:
    """Return a family's likelihood, with the solver that it needs."""
    kinds = {
        (False, False): Likelihood,
        (False, True): RidgeLikelihood,
        (True, False): CureLikelihood,
        (True, True): CureRidgeLikelihood,
    }
    kind = kinds[regression.has_plateau, regression.family.ridges is not None]
    return kind(regression, lifetimes, weights)


class CureLikelihood(Likelihood):
    """Survivors may be cured or merely late, and each account can be a maximum."""

    def _with_share(self, plain: Array, share: float) -> Array:
        """Complete the other parameters with a cured share that is the same for all rows."""
        return np.append(plain, self.law.predictors[-1].least_squares(special.logit(share)))

    @property
    def _surviving(self) -> float:
        counts = self.counts
        return (counts @ ~self.lifetimes.failed + 0.5) / (counts.sum() + 1)

    def _plain(self) -> FamilyCases:
        law = Regression(self.law.family.without_cure, self.law.link, self.law.predictors[:-1])
        return likelihood_of(law, self.lifetimes, self.weights)

    def start(self) -> Array:
        """Return a fit of the failures alone, with most survivors cured."""
        failures = self.counts * np.where(self.lifetimes.failed, 1.0, _SURVIVORS_WEIGHT)
        rough = starts.default_start(replace(self._plain(), weights=failures))
        return self._with_share(rough, 0.8 * self._surviving)

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        plain, size = self._plain(), self.law.slices[-1].start
        uncured = plain.search(coordinates.leading(size), MAXITER).theta[0]
        trials = np.array([self.start(), self._with_share(uncured, 0.1 * self._surviving)])
        found = self.climb(coordinates, trials, maxiter)
        best = found.select([found.merit.argmax()])
        boundary = self._with_share(uncured, _NO_SHARE)[None]
        if not self.law.predictors[-1].size or not self.value(boundary)[0] > best.value[0] + 1e-7:
            return best
        return self.climb(coordinates, boundary, maxiter)


class CureRidgeLikelihood(CureLikelihood, RidgeLikelihood):
    """A cured share beside a family with ridges."""
