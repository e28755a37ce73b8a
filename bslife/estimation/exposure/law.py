"""The law of a unit under a stress history: its log exposure is a family's residual."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.by_coefficient import ByCoefficient, stacked
from bslife.estimation.exposure.paths import AnyClock, Clock, Paths, Spliced
from bslife.estimation.law import Law, Predictor, Predictors
from bslife.estimation.links import Link
from bslife.estimation.lives import FamilyLives, Lives
from bslife.estimation.regression import Regression
from bslife.families import quadrature
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values

_FINE_RULE = quadrature.tanh_sinh(1 / 256)  # each step of the stress puts a kink in the quantiles


class ExposedLives(Lives):
    """``S(t) = S0(log w(t))``, where a clock gives the exposure w."""

    def __init__(self, family: Family, log_shapes: LogShapes, clock: AnyClock) -> None:
        self.kernel, self.clock = family.kernel, clock
        self._own = FamilyLives(family, np.zeros(1), log_shapes)

    @cached_property
    def location(self) -> Array:  # type: ignore[override]
        return self._log_time(np.zeros(1))

    @property
    def undefined(self) -> Array:
        return self._own.undefined | np.isnan(self.clock.eta(np.zeros(1)))

    def residual(self, log_time: Values) -> Array:
        return np.log(self.clock.exposure(np.exp(np.asarray(log_time))))

    def _log_time(self, e: Array) -> Array:
        return np.log(self.clock.time_at(np.exp(e)))

    def standardize(self, log_time: Values) -> Array:
        return self._own.standardize(self.residual(log_time))

    def unstandardize(self, z: Values) -> Array:
        return self._log_time(self._own.unstandardize(z))

    def log_survival(self, log_time: Values) -> Array:
        return self._own.log_survival(self.residual(log_time))

    def log_hazard(self, log_time: Values) -> Array:
        e = self.residual(log_time)
        return self._own.log_hazard(e) + log_time - e - self.clock.eta(np.exp(np.asarray(log_time)))

    def spread(self) -> Array:
        return self._own.spread()

    def moments(self) -> tuple[Array, Array]:
        return self._own.moments()

    def log_expected(self, start: Values, end: Values, origin: Values = None) -> Array:
        family, log_shapes = self._own.family, self._own.log_shapes
        first, last = np.broadcast_arrays(self.log_survival(start), self.log_survival(end))
        least = 0.0 if origin is None else np.exp(origin)
        total = np.where(last > -np.inf, np.exp(last - first) * (np.exp(end) - least), 0.0)
        for part in blocks(_FINE_RULE.shape[1], first.size, 65_536):
            nodes = quadrature.nodes_between(family, log_shapes, first, last, _FINE_RULE[:, part])
            e, log_weights = (np.moveaxis(entry, -1, 0) for entry in nodes)
            lived = np.exp(log_weights) * (self.clock.time_at(np.exp(e)) - least)
            total = total + np.where(np.isfinite(lived), lived, 0.0).sum(axis=0)
        endless = (family.tail_index(log_shapes) <= 1) & np.isposinf(end)
        return np.where(endless, np.inf, np.log(total))


class Exposure(ByCoefficient):
    """The first predictor has a row for each node of the `paths`; the others one for each unit.

    `route` gives each unit's history, and `probe` the nodes at which units were observed.
    """

    has_histories = True

    def __init__(
        self,
        family: Family,
        predictors: Sequence[Predictor],
        paths: Paths,
        route: Array,
        probe: Array | None = None,
    ) -> None:
        super().__init__(Link(), predictors)
        self.family, self.kernel, self.paths, self.route, self.probe = (
            family,
            family.kernel,
            paths,
            route,
            probe,
        )
        self._regression = Regression(family, self.link, predictors)
        self.dispersion, self.shapes = self._regression.dispersion, Predictors(predictors[1:])

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        return type(self)(self.family, predictors, self.paths, self.route, self.probe)

    @property
    def is_positive(self) -> Array:
        return self._regression.is_positive

    def _on(self, chosen: Array, route: Array, shapes: Sequence[Predictor]) -> Self:
        paths, nodes = self.paths.take(chosen)
        probe = None if self.probe is None else self.probe[nodes]
        return type(self)(
            self.family, [self.predictors[0].take(nodes), *shapes], paths, route, probe
        )

    def take(self, rows: Any) -> Self:
        used, route = np.unique(self.route[rows], return_inverse=True)
        return self._on(used, route, [predictor.take(rows) for predictor in self.predictors[1:]])

    @cached_property
    def has_own_steps(self) -> bool:
        """Whether each unit in turn has a history to itself, of constant pieces and no repeats."""
        paths = self.paths
        is_plain = paths.nodes == 1 and paths.period == np.inf
        return is_plain and np.array_equal(self.route, np.arange(len(paths.lengths)))

    @cached_property
    def has_moved(self) -> Array:
        """Whether the covariates have changed by the end of each piece."""
        paths, design = self.paths, self.predictors[0].design
        if design is None:
            return np.zeros(len(paths.starts), bool)
        first = design[(paths.firsts * paths.nodes)[paths.owners.repeat(paths.nodes)]]
        differs = (design != first).reshape(len(paths.starts), -1).any(axis=1)
        return differs | (paths.before(1.0 * differs) > 0)

    def log_shapes(self, theta: Array) -> LogShapes:
        """Return the units' log shapes."""
        return self.shapes.linear(theta[..., self.slices[0].stop :])

    def clock(self, coefficients: Array) -> AnyClock:
        """Return the clock at ``(..., units or 1, size)`` coefficients."""
        if coefficients.shape[-2] == 1:
            return self.shared_clock(coefficients[..., 0, :])
        own = self._on(self.route, np.arange(len(self.route)), self.predictors[1:])
        design, _, offset = own.predictors[0]
        assert design is not None
        eta = np.einsum(
            "...nk,nk->...n", coefficients[..., own.paths.owners.repeat(own.paths.nodes), :], design
        )
        return Clock(own.paths, own.route, eta if offset is None else eta + offset)

    def shared_clock(self, coefficients: Array) -> Clock:
        """Return the clock at ``(..., size)`` coefficients."""
        return Clock(self.paths, self.route, self.predictors[0].values(coefficients))

    def eta(self, linear: Sequence[Array]) -> Array:
        """Return the log life at the stress with which each unit starts."""
        return self.clock(stacked(linear[: self.slices[0].stop])).eta(np.zeros(1))

    def lives(self, linear: Sequence[Array]) -> ExposedLives:
        count = self.slices[0].stop
        return ExposedLives(self.family, linear[count:], self.clock(stacked(linear[:count])))

    def location_units(self, theta: Array) -> tuple[Array, Array]:
        ones = np.ones(theta.shape[:-1])
        return self.family.spread(
            [own.mean(axis=-1) for own in self.log_shapes(theta)]
        ) * ones, ones

    def embed(self, other: Law, theta: Array, nrows: int) -> Array | None:
        if not (
            isinstance(other, Exposure)
            and np.array_equal(self.route, other.route)
            and np.array_equal(self.paths.starts, other.paths.starts)
        ):
            return None
        if (matching := self.family.shapes_matching(other.family, other.log_shapes(theta))) is None:
            return None
        targets = [
            other.predictors[0].values(theta[other.slices[0]]),
            *(s * np.ones(nrows) for s in matching),
        ]
        embedded = np.concatenate(list(map(Predictor.least_squares, self.predictors, targets)))
        pairs = zip(self._regression.linear(embedded), targets, strict=True)
        return embedded if all(np.allclose(a, b, rtol=1e-8, atol=1e-8) for a, b in pairs) else None

    def paper(self, theta: Array) -> tuple[Family, LogShapes]:
        return self._regression.paper(theta)

    def ridge_advice(self, theta: Array) -> str:
        return (
            "The plan of stresses may not identify the slope: one ramp rate cannot separate it "
            "from the shape, and a step tells little unless units fail on both sides of it. Add "
            "units with another profile, or hold a parameter with fixed=."
        )


class Continued(Exposure):
    """Units that leave their own histories at some age, for those of a `future` law."""

    def __init__(self, past: Exposure, future: Exposure, age: Array) -> None:
        super().__init__(past.family, past.predictors, past.paths, past.route, past.probe)
        self.past, self.future, self.age = past, future, age

    def take(self, rows: Any) -> Self:
        return type(self)(self.past.take(rows), self.future.take(rows), self.age[rows])

    def clock(self, coefficients: Array) -> Spliced:
        return Spliced(self.past.clock(coefficients), self.future.clock(coefficients), self.age)
