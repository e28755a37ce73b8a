"""A mixture of any family with a share of units that never fail (Boag 1949; Farewell 1982)."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from bslife.families.base import NO_SHARE, Family, Ridges
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values, widened
from bslife.families.kernels import log1mexp

CURE = "cure"
_VANISHED_LOGIT = -60.0


def _padded(rows: Derivatives) -> Derivatives:
    return widened(rows, 0.0, [0.0] * len(rows.first), 0.0)


class Susceptible(Family):
    """A family with one more parameter, the logit of a cured share, which it ignores."""

    def __init__(self, plain: Family) -> None:
        self.plain, self.name, self.kernel = plain, plain.name, plain.kernel
        self.shape_names, self.real_shapes = (*plain.shape_names, CURE), (*plain.real_shapes, CURE)
        self.dispersion_name, self.gauss_nodes = plain.dispersion_name, plain.gauss_nodes
        self.is_centred = plain.is_centred

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        z, log_slope = self.plain.standardize(e, log_shapes[:-1], order)
        return _padded(z), _padded(log_slope)

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        return self.plain.unstandardize(z, log_shapes[:-1])

    def start(self, sd: Values) -> LogShapes:
        return (*self.plain.start(sd), 0.0)

    def log_density(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        return _padded(self.plain.log_density(e, log_shapes[:-1], order))

    def tail_index(self, log_shapes: LogShapes) -> Values:
        return self.plain.tail_index(log_shapes[:-1])

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        return self.plain.log_mean(log_shapes[:-1])

    def median(self, log_shapes: LogShapes) -> Array:
        return self.plain.median(log_shapes[:-1])

    def spread(self, log_shapes: LogShapes) -> Array:
        return self.plain.spread(log_shapes[:-1])


class _CuredRidges:
    """A family's ridges, with the logit as one more shape."""

    def __init__(self, plain: Ridges) -> None:
        self.plain, self.scale_name, self.is_unimodal = (
            plain,
            plain.scale_name,
            plain.is_unimodal,
        )

    def trial_shapes(self, sd: float) -> Sequence[LogShapes]:
        return [(*shapes, 0.0) for shapes in self.plain.trial_shapes(sd)]

    def log_shape_limits(self, free: Collection[str]) -> Sequence[tuple[float, float]]:
        return [*self.plain.log_shape_limits(free), (-np.inf, np.inf)]


class Cured(Susceptible):
    """``S = p + (1 - p) S0``, where the last shape is the logit of p.

    The median and spread, which serve as starts and units, stay those of the susceptible.
    """

    has_plateau = True
    boundary_name = CURE

    def __init__(self, plain: Family) -> None:
        super().__init__(plain)
        self.name, self.cost, self._susceptible = (
            f"{plain.name} Cure",
            3 * plain.cost,
            Susceptible(plain),
        )

    @property
    def susceptible(self) -> Family:
        return self._susceptible

    @property
    def without_cure(self) -> Family:
        return self.plain

    @property
    def ridges(self) -> Ridges | None:
        return None if self.plain.ridges is None else _CuredRidges(self.plain.ridges)

    def cure_logit(self, e: Values, log_shapes: LogShapes) -> Values:
        return log_shapes[-1] - self.plain.log_survival(e, log_shapes[:-1]).value

    @staticmethod
    def _mixed(rows: Derivatives, failed: Values, logit: Values) -> Derivatives:
        """Turn the susceptibles' log probabilities into everyone's: the cured all survive."""
        log_rest = -np.maximum(logit, 0.0) - np.log1p(np.exp(-np.abs(logit)))
        gap = np.where(failed, -np.inf, logit - rows.value)
        small = np.exp(-np.abs(gap))
        value = log_rest + np.where(gap > 0, logit, rows.value) + np.log1p(small)
        if not rows.first:
            return Derivatives(value)
        # The chances that the row is cured and that it is not, each without cancelling.
        larger = 1 / (1 + small)
        cured, liable = (
            np.where(gap > 0, 1.0, small) * larger,
            np.where(gap > 0, small, 1.0) * larger,
        )
        if not liable.all():
            rows = rows.map(lambda entry: np.where(liable == 0, 0.0, entry))
        doubt, share = cured * liable, np.exp(logit + log_rest)
        return widened(
            rows.chain(value, liable, doubt),
            cured - share,
            [-doubt * entry for entry in rows.first] if rows.second else (),
            doubt - share * (1 - share),
        )

    def log_density_or_survival(
        self, e: Array, exact: Array, log_shapes: LogShapes, order: int = 0
    ) -> Derivatives:
        rows = self.plain.log_density_or_survival(e, exact, log_shapes[:-1], order)
        return self._mixed(rows, exact, log_shapes[-1])

    def log_density(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        return self._mixed(self.plain.log_density(e, log_shapes[:-1], order), True, log_shapes[-1])

    def log_cdf(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        return self._mixed(self.plain.log_cdf(e, log_shapes[:-1], order), True, log_shapes[-1])

    def log_survival(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        own = self.plain.log_survival(e, log_shapes[:-1], order)
        rows = self._mixed(own, False, log_shapes[-1])
        # Early on that sum cancels, and the share that has failed does not.
        failed = -np.expm1(own.value) * special.expit(-log_shapes[-1])
        rows.value = np.where(failed < 0.5, np.log1p(-failed), rows.value)
        return rows

    def log_interval(
        self, lower: Array, upper: Array, log_shapes: LogShapes, order: int = 0
    ) -> Derivatives:
        rows = self.plain.log_interval(lower, upper, log_shapes[:-1], order)
        return self._mixed(rows, upper < np.inf, log_shapes[-1])

    def log_hazard(self, e: Array, log_shapes: LogShapes) -> Array:
        liable = special.log_expit(-self.cure_logit(e, log_shapes))
        return self.plain.log_hazard(e, log_shapes[:-1]) + liable

    def standardized(self, e: Array, log_shapes: LogShapes, order: int = 0) -> Derivatives:
        below, above = self.log_cdf(e, log_shapes).value, self.log_survival(e, log_shapes, order)
        kernel = self.kernel
        z = np.where(
            below < above.value, kernel.from_log_cdf(below), kernel.from_log_survival(above.value)
        )
        if not order:
            return Derivatives(z)
        _, slope, curvature = kernel.log_survival(z, 2)
        return above.chain(z, 1 / slope, -curvature / slope**3)

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        z = self.standardized(e, log_shapes, order)
        own = z.chain(*self.kernel.log_density(z.value, order))
        return z, self.log_density(e, log_shapes, order) - own

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        return self.from_log_survival(self.kernel.log_survival(z)[0], log_shapes)

    def from_log_survival(self, log_survival: Values, log_shapes: LogShapes) -> Array:
        log_share, log_rest = (special.log_expit(side * log_shapes[-1]) for side in (1, -1))
        early = log1mexp(log_survival) - log_rest
        late = log_survival + log1mexp(log_share - log_survival) - log_rest
        own = self.plain.from_log_survival(
            np.where(early < -1, log1mexp(early), late), log_shapes[:-1]
        )
        return np.where(log_survival <= log_share, np.inf, own)

    def draw(
        self, shape: tuple[int, ...], log_shapes: LogShapes, rng: np.random.Generator
    ) -> Array:
        drawn = self.plain.draw(shape, log_shapes[:-1], rng)
        return np.where(rng.logistic(size=shape) < log_shapes[-1], np.inf, drawn)

    def tail_index(self, log_shapes: LogShapes) -> Values:
        return np.where(log_shapes[-1] > NO_SHARE, 0.0, super().tail_index(log_shapes))

    def log_mean(self, log_shapes: LogShapes) -> Values | None:
        own = super().log_mean(log_shapes)
        return None if own is None else np.where(log_shapes[-1] > NO_SHARE, np.inf, own)

    def may_have_several_maxima(self, log_shapes: LogShapes) -> Values:
        return self.plain.may_have_several_maxima(log_shapes[:-1])

    def ridge_advice(self, log_shapes: LogShapes) -> str:
        return self.plain.ridge_advice(log_shapes[:-1])

    def shapes_matching(self, other: Family, log_shapes: LogShapes) -> LogShapes | None:
        logit = _VANISHED_LOGIT
        if isinstance(other, Cured):
            other, (*log_shapes, logit) = other.plain, log_shapes
        own = self.plain.shapes_matching(other, log_shapes)
        return None if own is None else (*own, logit)
