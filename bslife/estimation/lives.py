"""The distributions of some rows' log lifetimes, at given parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.families import quadrature
from bslife.families.base import NO_SHARE, Family
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.kernels import Kernel, log1mexp


class Lives(ABC):
    """One distribution for each of ``(..., rows)``, as an increasing map onto a kernel.

    Every time is a log time, and broadcasts against that shape.
    """

    kernel: Kernel
    #: A typical log life, from which response residuals are measured.
    location: Array

    @property
    @abstractmethod
    def undefined(self) -> Array:
        """Whether each row lacks a covariate, or has no positive life."""

    @abstractmethod
    def standardize(self, log_time: Values) -> Array:
        """Return the value of the kernel that has the same probability."""

    @abstractmethod
    def unstandardize(self, z: Values) -> Array:
        """Invert :meth:`standardize`."""

    @abstractmethod
    def log_hazard(self, log_time: Values) -> Array:
        """Return the log hazard of the log time."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Return the mean of :meth:`residual`, and its standard deviation."""

    @abstractmethod
    def log_expected(self, start: Values, end: Values, origin: Values = None) -> Array:
        """Return the log mean of the life cut off at `end`, less any `origin`, given `start`."""

    @property
    def susceptible(self) -> "Lives":
        """The lives of the units that can fail."""
        return self

    def cure_logit(self, log_time: Values) -> Values:
        """Return the log odds that a unit which has lived so long will never fail."""
        return -np.inf

    def expected_log(self, start: Values, end: Values) -> Array:
        """Return the mean of the log life cut off at `end`, given `start`."""
        raise NotImplementedError("Only a family can model log times.")

    def residual(self, log_time: Values) -> Array:
        """Return the response residual."""
        return log_time - self.location

    def log_mean(self) -> Array:
        """Return the log of the mean life."""
        return self.log_expected(-np.inf, np.inf)

    def log_survival(self, log_time: Values) -> Array:
        """Return the log probability of a longer life."""
        return self.kernel.log_survival(self.standardize(log_time))[0]

    def log_cdf(self, log_time: Values) -> Array:
        """Return the log probability of a life that is no longer."""
        return self.kernel.log_cdf(self.standardize(log_time))[0]

    def log_density(self, log_time: Values) -> Array:
        """Return the log density of the log time."""
        return self.log_hazard(log_time) + self.log_survival(log_time)

    def to_normal(self, log_time: Values) -> Array:
        """Return the standard normal quantile with the same probability."""
        return self.kernel.to_normal(self.standardize(log_time))

    def from_log_survival(self, log_survival: Values) -> Array:
        """Invert :meth:`log_survival`."""
        return self.unstandardize(self.kernel.from_log_survival(log_survival))

    def median(self) -> Array:
        """Return the log of the median life."""
        return self.unstandardize(self.kernel.quartiles[1])

    def spread(self) -> Array:
        """Return the interquartile range of the log life."""
        low, _, high = self.kernel.quartiles
        return self.unstandardize(high) - self.unstandardize(low)

    def draw(
        self, shape: tuple[int, ...], rng: np.random.Generator, entry: Array | None = None
    ) -> Array:
        """Return random log lives, given survival to `entry`."""
        survived = 0.0 if entry is None else self.log_survival(entry)
        return self.from_log_survival(survived - rng.standard_exponential(shape))


def log_age_reached(start: Values, log_area: Array, origin: Values) -> Array:
    """Return the log of an age, less any `origin`, plus the mean time lived beyond it."""
    if origin is not None:
        start = np.where(start > origin, start + log1mexp(origin - start), -np.inf)
    return np.logaddexp(start, log_area)


class FamilyLives(Lives):
    """A family at each row's location and log shapes."""

    def __init__(self, family: Family, location: Array, log_shapes: LogShapes) -> None:
        self.family, self.kernel = family, family.kernel
        self.location, self.log_shapes = location, log_shapes

    @property
    def undefined(self) -> Array:
        return np.isnan(sum(self.log_shapes, self.location))

    @property
    def susceptible(self) -> Lives:
        return FamilyLives(self.family.susceptible, self.location, self.log_shapes)

    def cure_logit(self, log_time: Values) -> Values:
        return self.family.cure_logit(log_time - self.location, self.log_shapes)

    def standardize(self, log_time: Values) -> Array:
        return self.family.standardized(log_time - self.location, self.log_shapes).value

    def unstandardize(self, z: Values) -> Array:
        return self.location + self.family.unstandardize(z, self.log_shapes)

    def log_hazard(self, log_time: Values) -> Array:
        return self.family.log_hazard(log_time - self.location, self.log_shapes)

    def log_survival(self, log_time: Values) -> Array:
        return self.family.log_survival(log_time - self.location, self.log_shapes).value

    def log_cdf(self, log_time: Values) -> Array:
        return self.family.log_cdf(log_time - self.location, self.log_shapes).value

    def log_density(self, log_time: Values) -> Array:
        return self.family.log_density(log_time - self.location, self.log_shapes).value

    def from_log_survival(self, log_survival: Values) -> Array:
        return self.location + self.family.from_log_survival(log_survival, self.log_shapes)

    def median(self) -> Array:
        return self.location + self.family.median(self.log_shapes)

    def spread(self) -> Array:
        return self.family.spread(self.log_shapes)

    def draw(
        self, shape: tuple[int, ...], rng: np.random.Generator, entry: Array | None = None
    ) -> Array:
        if entry is not None:
            return super().draw(shape, rng, entry)
        return self.location + self.family.draw(shape, self.log_shapes, rng)

    def moments(self) -> tuple[Array, Array]:
        found = self._in_blocks(lambda _, shapes: quadrature.residual_moments(self.family, shapes))
        endless = self.cure_logit(-np.inf) > NO_SHARE
        return np.where(endless, np.inf, found[0]), np.where(endless, np.inf, found[1])

    def log_mean(self) -> Array:
        found = self._in_blocks(lambda _, shapes: [quadrature.log_mean(self.family, shapes)])
        return self.location + found[0]

    def log_expected(self, start: Values, end: Values, origin: Values = None) -> Array:
        ends = [point - self.location for point in (start, end, origin) if point is not None]
        if (area := self.family.log_area(ends[0], ends[1], self.log_shapes)) is not None:
            return log_age_reached(start, self.location + area, origin)

        def integral(ends: list[Array], log_shapes: LogShapes) -> list[Array]:
            e, log_weights = self._nodes(ends, log_shapes)
            if origin is not None:
                e = e + log1mexp(np.minimum(ends[2][..., None] - e, 0.0))
            return [special.logsumexp(e + log_weights, axis=-1)]

        infinite = (self.family.tail_index(self.log_shapes) <= 1) & np.isposinf(end)
        return self.location + np.where(infinite, np.inf, self._in_blocks(integral, *ends)[0])

    def expected_log(self, start: Values, end: Values) -> Array:
        def integral(ends: list[Array], log_shapes: LogShapes) -> list[Array]:
            e, log_weights = self._nodes(ends, log_shapes)
            return [(np.exp(log_weights) * e).sum(axis=-1)]

        ends = start - self.location, end - self.location
        endless = (self.cure_logit(-np.inf) > NO_SHARE) & np.isposinf(end)
        return self.location + np.where(endless, np.inf, self._in_blocks(integral, *ends)[0])

    def _nodes(self, ends: list[Array], log_shapes: LogShapes) -> tuple[Array, Array]:
        """Return residuals cut off at the second end, given the first, and their log weights."""
        log_sf = [self.family.log_survival(e, log_shapes).value for e in ends[:2]]
        e, log_weights = quadrature.nodes_between(self.family, log_shapes, *log_sf)
        # One more node holds the units that outlive the end.
        beyond = np.broadcast_to(log_sf[1] - log_sf[0], e.shape[:-1])
        last = np.where(np.isneginf(beyond), 0.0, ends[1])
        return (
            np.concatenate([e, last[..., None]], axis=-1),
            np.concatenate([log_weights, beyond[..., None]], axis=-1),
        )

    def _in_blocks(self, function: Callable[..., Values], *ends: Array) -> Array:
        """Apply a function that integrates over nodes to a bounded number of rows at a time."""
        arrays = np.broadcast_arrays(*ends, *self.log_shapes, 0.0)
        flat, count = [array.ravel() for array in arrays[:-1]], len(ends)
        result = np.empty((2, arrays[0].size))
        for rows in blocks(arrays[0].size, quadrature.NODE_COUNT, 65_536):
            part = [array[rows] for array in flat]
            for target, values in zip(result, function(part[:count], part[count:]), strict=False):
                target[rows] = values
        return result.reshape(2, *arrays[0].shape)
