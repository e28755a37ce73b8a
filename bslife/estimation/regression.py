"""The law of a family, whose location and log shapes are linear predictors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from bslife.estimation.law import Law, Predictor
from bslife.estimation.links import Link
from bslife.estimation.lives import FamilyLives
from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values

_PROBE_ROWS = 256
_VANISHED, _RESTART = -7.0, -3.0
_STUCK = -12.0


class Regression(Law):
    """A family and its predictors: the link's first, then one for each log shape."""

    def __init__(self, family: Family, link: Link, predictors: Sequence[Predictor]) -> None:
        super().__init__(link, predictors)
        self.family, self.kernel, self.noise = family, family.kernel, family.noise
        self.dispersion = self._position(family.dispersion_name)
        self.has_boundary, self.has_plateau = family.boundary_name is not None, family.has_plateau

    @classmethod
    def from_designs(
        cls,
        family: Family,
        link: Link,
        exog: Array,
        offset: Array | None = None,
        exog_dispersion: Array | None = None,
        exog_cure: Array | None = None,
    ) -> Regression:
        """Build the regression whose ``theta`` is every coefficient and log shape."""
        shapes = [
            Predictor(exog_dispersion, exog_dispersion.shape[1])
            if exog_dispersion is not None and name == family.dispersion_name
            else Predictor(None, 1)
            for name in family.shape_names
        ]
        if exog_cure is not None:
            shapes[-1] = Predictor(exog_cure, exog_cure.shape[1])
        return cls(family, link, [Predictor(exog, exog.shape[1], offset), *shapes])

    def _position(self, shape: str | None) -> int | None:
        names = self.family.shape_names
        return 1 + names.index(shape) if shape in names else None

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        return type(self)(self.family, self.link, predictors)

    @property
    def is_positive(self) -> Array:
        positive = super().is_positive
        for position in filter(None, map(self._position, self.family.real_shapes)):
            positive[self.slices[position]] = False
        return positive

    def locate(self, theta: Array) -> tuple[Array, LogShapes]:
        """Return each row's location and log shapes."""
        eta, *log_shapes = self.linear(theta)
        return self.link.location(eta), log_shapes

    def lives(self, linear: Sequence[Array]) -> FamilyLives:
        return FamilyLives(self.family, self.link.location(linear[0]), linear[1:])

    def location_units(self, theta: Array) -> tuple[Array, Array]:
        nrows = len(design) if (design := self.predictors[0].design) is not None else 0
        probe = self if nrows <= _PROBE_ROWS else self.take(np.s_[:: nrows // _PROBE_ROWS + 1])
        eta, *log_shapes = probe.linear(theta)
        typical = [
            shape[..., 0] if shape.shape[-1] == 1 else shape.mean(axis=-1) for shape in log_shapes
        ]
        ones = np.ones(theta.shape[:-1])
        eta_unit = ones if self.link.is_log else (1 / np.abs(self.link.slope(eta))).mean(axis=-1)
        return self.family.spread(typical) * ones, eta_unit

    def steps(self, linear: Sequence[Array], size: float) -> list[Values]:
        location_step = size * self.family.spread(linear[1:]) / self.link.slope(linear[0])
        return [location_step, *[size] * (len(linear) - 1)]

    def inward(self, theta: Array) -> Array:
        if (position := self._position(self.family.boundary_name)) is None:
            return theta
        predictor, part = self.predictors[position], self.slices[position]
        moved = np.array(theta)
        if predictor.design is None:
            moved[..., part] = np.where(theta[..., part] < _VANISHED, _RESTART, theta[..., part])
            return moved
        # Members of a batch mostly share their start.
        distinct, places = np.unique(np.atleast_2d(theta)[:, part], axis=0, return_inverse=True)
        for own in distinct:
            if (values := predictor.values(own)).min() < _STUCK:
                own[:] = predictor.least_squares(np.maximum(values, _RESTART))
        moved[..., part] = distinct[places.ravel()].reshape(moved[..., part].shape)
        return moved

    def vanished(self, theta: Array) -> Array:
        found = np.zeros(len(theta), bool)
        if (position := self._position(self.family.boundary_name)) is not None:
            part = self.slices[position]
            found[part] = self.predictors[position].values(theta[part]).min() < _VANISHED
        return found

    def log_survival(self, theta: Array, log_time: Array) -> Derivatives:
        return self._analytic(self.family.log_survival, theta, log_time)

    def log_density(self, theta: Array, log_time: Array) -> Derivatives:
        return self._analytic(self.family.log_density, theta, log_time)

    def _analytic(self, piece: Callable[..., Derivatives], theta: Array, at: Array) -> Derivatives:
        eta, *log_shapes = self.linear(theta)
        return self.link.chain(piece(at - self.link.location(eta), log_shapes, 1), eta)

    def embed(self, other: Law, theta: Array, nrows: int) -> Array | None:
        if not isinstance(other, Regression):
            return None
        location, log_shapes = other.locate(theta)
        if (matching := self.family.shapes_matching(other.family, log_shapes)) is None:
            return None
        ones = np.ones(nrows)
        targets = [self.link.eta(location * ones), *(log_shape * ones for log_shape in matching)]
        embedded = np.concatenate(list(map(Predictor.least_squares, self.predictors, targets)))
        own_location, own_shapes = self.locate(embedded)
        pairs = zip([own_location, *own_shapes], [location, *matching], strict=True)
        return embedded if all(np.allclose(a, b, rtol=1e-8, atol=1e-8) for a, b in pairs) else None

    def paper(self, theta: Array) -> tuple[Family, LogShapes]:
        return self.family.susceptible, [
            np.median(log_shape) for log_shape in self.linear(theta)[1:]
        ]

    def ridge_advice(self, theta: Array) -> str:
        return self.family.ridge_advice([np.mean(shape) for shape in self.linear(theta)[1:]])
