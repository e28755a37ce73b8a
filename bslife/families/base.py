"""The interface that every lifetime family implements."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from bslife.families.derivatives import Array, Derivatives, LogShapes, Values, pairs
from bslife.families.kernels import Kernel, log1mexp

#: A log shape beyond this has a variance that overflows or underflows.
LARGEST_LOG_SHAPE = 300.0
#: Below this logit, about one unit in ten million, a cured share counts as none.
NO_SHARE = -16.0


class Ridges(Protocol):
    """What a family tells the solver if its likelihood often has its supremum at infinity."""

    #: The shape, if there is one, that only multiplies the residual.
    scale_name: str | None
    #: Whether the density has one mode, and so no spike. The first maximum is then kept: a
    #: higher limit at infinity would rest on a few failures.
    is_unimodal: bool

    def trial_shapes(self, sd: float) -> Sequence[LogShapes]:
        """Return log shapes in each region where residuals with this `sd` may have a maximum."""

    def log_shape_limits(self, free: Collection[str]) -> Sequence[tuple[float, float]]:
        """Return how far down and up each log shape is followed, given which are estimated."""


class Family(ABC):
    """The distribution of a row's residual ``e = log(time) - location``.

    A family is an increasing map ``z(e)`` onto a standard :class:`Kernel`. It supplies that
    map, its inverse and starting values; the density, both tails and their derivatives
    follow. Positive parameters enter by their logs. All methods broadcast, and expect the
    caller to have silenced numpy's floating-point warnings: infinities are meaningful here.
    """

    #: The name in summaries and figures.
    name: str
    kernel: Kernel
    #: The parameters that follow the coefficients.
    shape_names: tuple[str, ...] = ()
    #: Those of them that may have either sign, and so enter ``log_shapes`` as they are.
    real_shapes: tuple[str, ...] = ()
    #: The shape, if there is one, whose limit of zero is a regular model.
    boundary_name: str | None = None
    #: The one of them that ``dispersion=`` models.
    dispersion_name: str | None = None
    #: Whether some units never fail; the last shape is then the logit of their share.
    has_plateau = False
    #: How many Gauss-Legendre nodes integrate a score over one side of the median.
    gauss_nodes = 16
    #: Whether the median at the starting shapes lies within a spread or so of the location.
    is_centred = True
    #: The error of one row's log-likelihood, where that comes from a quadrature.
    noise = 0.0
    #: The work of a fit, relative to one of a family with two parameters and closed forms.
    cost = 1

    @property
    def ridges(self) -> Ridges | None:
        """How to follow the likelihood's ridges; None where Newton's method will do."""
        return None

    @property
    def susceptible(self) -> "Family":
        """The distribution of the units that can fail, in the same parameters."""
        return self

    @property
    def without_cure(self) -> "Family":
        """The family that is left when the cured share is taken out of the parameters."""
        return self

    def cure_logit(self, e: Values, log_shapes: LogShapes) -> Values:
        """Return the log odds that a unit which has outlived `e` will never fail."""
        return -np.inf

    @abstractmethod
    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        """Return ``z`` and ``log(dz/de)``, with derivatives up to `order`."""

    @abstractmethod
    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        """Return the residual that maps to `z`."""

    @abstractmethod
    def start(self, sd: Values) -> LogShapes:
        """Return log shapes under which the residuals have about this standard deviation."""

    def may_have_several_maxima(self, log_shapes: LogShapes) -> Values:
        """Tell whether a maximum found at these shapes could be only a local one."""
        return False

    def ridge_advice(self, log_shapes: LogShapes) -> str:
        """Return what to tell the user when a shape has no finite estimate, and has got here."""
        return (
            "The data have too few distinct failure times for this family: hold its shape with "
            "fixed=, or try another family."
        )

    def shapes_matching(self, other: "Family", log_shapes: LogShapes) -> LogShapes | None:
        """Return the log shapes at which this family is `other`, if that is a special case."""
        return log_shapes if other.name == self.name else None

    def tail_index(self, log_shapes: LogShapes) -> Values:
        """Return the order at and above which the lifetime's moments are infinite."""
        return np.inf

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        """Return ``log E[exp(e)]`` if it has a closed form; otherwise quadrature is used."""
        return None

    def log_area(self, start: Array, end: Array, log_shapes: LogShapes) -> Array | None:
        """Return the log of the mean time lived between two residuals, given the first.

        None leaves it to a quadrature over the quantiles.
        """
        return None

    def standardized(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        """Return ``z`` alone."""
        return self.standardize(e, log_shapes, order)[0]

    def log_density(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        """Return the log density of the residual."""
        z, log_slope = self.standardize(e, log_shapes, order)
        return z.chain(*self.kernel.log_density(z.value, order)) + log_slope

    def log_survival(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        """Return the log probability of a residual above `e`."""
        z = self.standardized(e, log_shapes, order)
        return z.chain(*self.kernel.log_survival(z.value, order))

    def log_cdf(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        """Return the log probability of a residual at or below `e`."""
        z = self.standardized(e, log_shapes, order)
        return z.chain(*self.kernel.log_cdf(z.value, order))

    def log_hazard(self, e: Array, log_shapes: LogShapes) -> Array:
        """Return the log hazard of the residual."""
        z, log_slope = self.standardize(e, log_shapes)
        return self.kernel.log_hazard(z.value) + log_slope.value

    def log_density_or_survival(
        self, e: Array, exact: Array, log_shapes: LogShapes, order: int = 0
    ) -> Derivatives:
        """Return the log density where `exact` and the log survival elsewhere, in one pass."""
        z, log_slope = self.standardize(e, log_shapes, order)
        pieces = self.kernel.log_density_or_survival(z.value, exact, order)
        return z.chain(*pieces) + log_slope.scaled(exact)

    def log_interval(
        self, lower: Array, upper: Array, log_shapes: LogShapes, order: int = 0
    ) -> Derivatives:
        """Return the log probability of ``(lower, upper]``; either end may be infinite."""
        low, high = (self.standardized(end, log_shapes, order) for end in (lower, upper))
        low_sf, high_sf = (z.chain(*self.kernel.log_survival(z.value, order)) for z in (low, high))
        low_cdf, high_cdf = (z.chain(*self.kernel.log_cdf(z.value, order)) for z in (low, high))
        # Subtract in whichever tail is smaller, so that nothing cancels.
        from_above = low_sf.value < high_cdf.value
        whole = _choose(from_above, low_sf, high_cdf)
        gap = _choose(from_above, high_sf, low_cdf) - whole
        odds = 1 / np.expm1(-gap.value)
        removed = gap.chain(log1mexp(gap.value), -odds, -odds * (1 + odds))
        result = whole + removed.map(lambda entry: np.where(odds == 0, 0.0, entry))
        unbounded = np.isneginf(lower) & np.isposinf(upper)
        return result.map(lambda entry: np.where(unbounded, 0.0, entry))

    def from_log_survival(self, log_survival: Values, log_shapes: LogShapes) -> Array:
        """Return the residual with this log survival probability."""
        return self.unstandardize(self.kernel.from_log_survival(log_survival), log_shapes)

    def from_log_cdf(self, log_cdf: Values, log_shapes: LogShapes) -> Array:
        """Return the residual with this log cdf."""
        return self.unstandardize(self.kernel.from_log_cdf(log_cdf), log_shapes)

    def to_normal(self, e: Array, log_shapes: LogShapes) -> Array:
        """Return the standard normal quantile with the same probability as `e`."""
        return self.kernel.to_normal(self.standardized(e, log_shapes).value)

    def from_normal(self, quantile: Values, log_shapes: LogShapes) -> Array:
        """Return the residual with the same probability as a standard normal quantile."""
        return self.unstandardize(self.kernel.from_normal(quantile), log_shapes)

    def draw(
        self, shape: tuple[int, ...], log_shapes: LogShapes, rng: np.random.Generator
    ) -> Array:
        """Return random residuals."""
        return self.from_log_survival(-rng.standard_exponential(shape), log_shapes)

    def median(self, log_shapes: LogShapes) -> Array:
        """Return the residual's median."""
        return self.unstandardize(self.kernel.quartiles[1], log_shapes)

    def quantile(self, z: Values, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        """Return the residual that maps to `z`, with derivatives in the log shapes."""
        e = self.unstandardize(z, log_shapes)
        if not order:
            return Derivatives(e)
        # Differentiate z(e, shapes) = constant; the location is minus e.
        mapped = self.standardized(e, log_shapes, 2)
        by_location = mapped.first[0]
        first = [0.0, *(entry / by_location for entry in mapped.first[1:])]
        bend = dict(zip(pairs(len(first)), mapped.second, strict=True))
        second = [
            (entry - bend[0, i] * first[j] + (bend[0, 0] * first[j] - bend[0, j]) * first[i])
            / by_location
            if i
            else 0.0
            for (i, j), entry in bend.items()
        ]
        return Derivatives(e, first, second).up_to(order)

    def spread(self, log_shapes: LogShapes) -> Array:
        """Return the residual's interquartile range, the natural unit of the location."""
        low, _, high = self.kernel.quartiles
        return self.unstandardize(high, log_shapes) - self.unstandardize(low, log_shapes)


def _choose(condition: Array, chosen: Derivatives, other: Derivatives) -> Derivatives:
    entries = [
        np.where(condition, a, b) for a, b in zip(chosen.entries, other.entries, strict=True)
    ]
    split = 1 + len(chosen.first)
    return Derivatives(entries[0], entries[1:split], entries[split:])
