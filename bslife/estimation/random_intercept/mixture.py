"""Lives whose location is uncertain."""

from collections.abc import Callable, Iterator

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.lives import FamilyLives, Lives
from bslife.estimation.starts import NORMAL_IQR
from bslife.families.derivatives import Array, Values
from bslife.families.kernels import log1mexp, log_sum_exp

_MOST_ROOT_STEPS = 80


class MixedLives(Lives):
    """The `plain` lives, averaged over `shifts` of the location with `log_weights`.

    Both have the nodes on their first axis, and broadcast against the rows on the others.
    """

    def __init__(self, plain: FamilyLives, shifts: Array, log_weights: Array) -> None:
        self.plain, self.kernel = plain, plain.kernel
        self._shifts, self._log_weights = shifts, log_weights - log_sum_exp(log_weights)
        self._mean = (np.exp(self._log_weights) * shifts).sum(axis=0)
        self.location = plain.location + self._mean

    @property
    def undefined(self) -> Array:
        return self.plain.undefined | np.isnan(self._mean)

    def _nodes(self, *points: Values) -> Iterator[tuple[FamilyLives, Array]]:
        """Yield the lives at a few nodes at a time, on a new first axis, with their log weights."""
        plain = self.plain
        shape = np.broadcast_shapes(*map(np.shape, (self.location, *plain.log_shapes, *points)))
        for part in blocks(len(self._shifts), int(np.prod(shape)), 65_536):
            shifts, log_weights = (
                np.expand_dims(own[part], tuple(range(1, 2 + len(shape) - own.ndim)))
                for own in (self._shifts, self._log_weights)
            )
            yield FamilyLives(plain.family, plain.location + shifts, plain.log_shapes), log_weights

    def _log_average(self, function: Callable[[FamilyLives], Array], *points: Values) -> Array:
        total: Values = -np.inf
        for lives, log_weights in self._nodes(*points):
            terms = np.where(log_weights > -np.inf, function(lives) + log_weights, -np.inf)
            total = np.logaddexp(total, np.logaddexp.reduce(terms, axis=0))
        return total

    def _log_tails(self, log_time: Values) -> tuple[Array, Array]:
        """Return the log cdf and the log survival, each from whichever is the smaller."""
        above = self._log_average(lambda lives: lives.log_survival(log_time), log_time)
        if not (early := above > -1e-3).any():
            return log1mexp(above), above
        below = self._log_average(lambda lives: lives.log_cdf(log_time), log_time)
        return np.where(early, below, log1mexp(above)), np.where(early, log1mexp(below), above)

    def log_survival(self, log_time: Values) -> Array:
        return self._log_tails(log_time)[1]

    def log_density(self, log_time: Values) -> Array:
        return self._log_average(lambda lives: lives.log_density(log_time), log_time)

    def log_hazard(self, log_time: Values) -> Array:
        return self.log_density(log_time) - self.log_survival(log_time)

    def standardize(self, log_time: Values) -> Array:
        below, above = self._log_tails(log_time)
        return np.where(
            below < above, self.kernel.from_log_cdf(below), self.kernel.from_log_survival(above)
        )

    def unstandardize(self, z: Values) -> Array:
        own = self.plain.unstandardize(z)
        low, high = own + self._shifts.min(axis=0), own + self._shifts.max(axis=0)
        found = own + self._mean
        for _ in range(_MOST_ROOT_STEPS):
            reached = self.standardize(found)
            low, high = np.where(reached < z, found, low), np.where(reached < z, high, found)
            log_slope = self.log_density(found) - self.kernel.log_density(reached)[0]
            newton = found + (z - reached) * np.exp(-log_slope)
            inside = (newton >= low) & (newton <= high)
            step = np.where(np.isfinite(own), np.where(inside, newton, (low + high) / 2) - found, 0)
            found = found + step
            if not (np.abs(step) > np.where(inside, 1e-7, 1e-13) * self.plain.spread()).any():
                break
        return found

    def _variance(self) -> Array:
        return (np.exp(self._log_weights) * (self._shifts - self._mean) ** 2).sum(axis=0)

    def median(self) -> Array:
        """Return roughly the median, which serves only to order rows."""
        return self.plain.median() + self._mean

    def spread(self) -> Array:
        return np.sqrt(self.plain.spread() ** 2 + NORMAL_IQR**2 * self._variance())

    def moments(self) -> tuple[Array, Array]:
        mean, sd = self.plain.moments()
        return mean, np.sqrt(sd * sd + self._variance())

    def log_mean(self) -> Array:
        return self.plain.log_mean() + log_sum_exp(self._log_weights + self._shifts)

    def log_expected(self, start: Values, end: Values, origin: Values = None) -> Array:
        def weighted(lives: FamilyLives) -> Array:
            alive = lives.log_survival(start)
            return np.where(
                alive > -np.inf, alive + lives.log_expected(start, end, origin), -np.inf
            )

        return self._log_average(weighted, start, end) - self.log_survival(start)

    def expected_log(self, start: Values, end: Values) -> Array:
        total, alive = 0.0, self.log_survival(start)
        for lives, log_weights in self._nodes(start, end):
            shares = np.exp(log_weights + lives.log_survival(start) - alive)
            total = total + np.where(shares > 0, shares * lives.expected_log(start, end), 0).sum(
                axis=0
            )
        return np.asarray(total)
