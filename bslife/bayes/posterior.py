"""A likelihood with its priors, as a density on unbounded coordinates."""

import numpy as np

from bslife.bayes import modes, sampler, warmup
from bslife.bayes.bounds import SoftBounds
from bslife.bayes.modes import LogDensity, Mode
from bslife.bayes.priors import Priors, log_density_function
from bslife.bayes.sampler import Chains
from bslife.bayes.target import Target
from bslife.families.derivatives import Array

MOST_PARAMETERS = 150
#: In rows of an ordinary likelihood, which take about 30 ns each.
MOST_WORK = 3e10
_WORK_PER_RUN = 2e9
_MAXITER = 60
_NEGLIGIBLE_MODE = 15.0  # a drop in log density


def least_work(target: Target, total_draws: int) -> float:
    """Return the work that even an easy posterior takes."""
    size = int(np.isnan(target.held).sum())
    evaluations = 2 * total_draws + 3 * warmup.population_size(size) + 8 * size**2
    return target.cost * evaluations + target.predictive_cost * total_draws


class Posterior:
    """The posterior of the free parameters.

    Its coordinates are those that the priors describe, with the supports' bounds removed.
    """

    @np.errstate(all="ignore")
    def __init__(self, target: Target, priors: Priors) -> None:
        self.target, self.priors, self._centring = target, priors, priors.centring
        self._free = free = np.flatnonzero(np.isnan(target.held))
        chosen, positive = [priors.distributions[j] for j in free], target.is_positive[free]
        self._log_priors = {
            column: log_density_function(chosen[column], positive[column])
            for column in np.flatnonzero(~priors.is_joint[free])
        }
        landmarks = np.array([[*prior.support(), prior.median()] for prior in chosen], float).T
        lower, upper, self._medians = np.where(positive, np.log(landmarks), landmarks)

        self._nobs = float(target.counts.sum())
        units = target.units()
        self._units = units + self._centring[np.ix_(free, free)] @ units
        # A parameter's standard deviation given all the others: the thickness of any ridge.
        widths = 1 / np.sqrt(self._nobs * (np.linalg.inv(self._units) ** 2).sum(axis=0))
        self._bounds = SoftBounds(lower, upper, widths)

    def _uncentred(self, described: Array) -> Array:
        log_params = self.target.completed(described)
        return log_params - log_params @ self._centring.T

    def log_params(self, points: Array) -> Array:
        """Return every parameter, with the positive ones as logs, at ``(points, free)``."""
        return self._uncentred(self._bounds.apply(points)[0])

    def log_density(self, points: Array) -> Array:
        """Return the log density up to a constant."""
        described, log_jacobian = self._bounds.apply(points)
        values = np.zeros(len(points)) + log_jacobian
        log_params = self._uncentred(described)
        for column, log_prior in self._log_priors.items():
            values += log_prior(described[:, column])
        for joint in self.priors.joints:
            values += joint.log_density(log_params)
        if (possible := np.isfinite(values)).any():
            values[possible] += self.target.loglike(log_params[possible])
        return np.where(np.isfinite(values), values, -np.inf)

    def log_prior(self, log_params: Array, chosen: Array) -> Array:
        """Return the log density of the priors of a mask of `chosen` parameters."""
        described = (log_params + log_params @ self._centring.T)[:, self._free]
        values = np.zeros(len(log_params))
        for column, log_prior in self._log_priors.items():
            if chosen[self._free[column]]:
                values += log_prior(described[:, column])
        for joint in self.priors.joints:
            if chosen[joint.members].any():
                values += joint.log_density(log_params)
        return values

    def _modes(self, log_density: LogDensity) -> list[Mode]:
        starts = self.target.starts()
        starts = self._bounds.inside((starts + starts @ self._centring.T)[:, self._free])
        # The priors' medians help where the data's own start is impossible, or far off.
        heights = log_density(np.vstack([starts, self._medians]))
        starts = np.vstack([starts, self._medians]) if heights[-1] > heights[:-1].max() else starts
        starts = starts[np.isfinite(heights[: len(starts)])]
        if not len(starts):
            raise ValueError(
                "No parameters were found that both the priors and the data allow. Widen the "
                "priors, or use the log link."
            )
        found = [modes.climb(log_density, s, self._units, self._nobs, _MAXITER) for s in starts]
        found.sort(key=lambda mode: -mode.value)
        distinct = found[:1]
        for mode in found[1:]:
            gaps = [np.linalg.solve(other.root, mode.point - other.point) for other in distinct]
            if mode.value > found[0].value - _NEGLIGIBLE_MODE and min(g @ g for g in gaps) > 1:
                distinct.append(mode)
        return distinct

    @np.errstate(all="ignore")
    def sample(
        self, draws: int, chains: int, rng: np.random.Generator, without: int | None = None
    ) -> Chains:
        """Return draws of ``log_params``, optionally `without` one unit of a row."""

        def reduced(points: Array) -> Array:
            assert without is not None
            own = self.target.log_predictive(self.log_params(points), slice(without, without + 1))
            values = self.log_density(points)
            # Where the row's term is huge, subtracting it would leave only rounding error.
            usable = np.isfinite(values) & (np.abs(own[:, 0]) < 1e12)
            share = min(self.target.counts[without], 1.0)
            return np.where(usable, values - share * own[:, 0], -np.inf)

        density = self.log_density if without is None else reduced
        affordable = max(_WORK_PER_RUN / self.target.cost, 2 * draws * chains)
        run = sampler.sample(density, self._modes(density), draws, chains, rng, affordable)
        log_params = self.log_params(run.points.reshape(draws * chains, -1))
        return Chains(log_params.reshape(chains, draws, -1), run.thinning)
