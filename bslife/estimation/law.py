"""A law: the distribution of each row's time, as a function of the parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.linalg import lapack

from bslife.estimation.links import Link
from bslife.estimation.lives import Lives
from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values, pairs
from bslife.families.kernels import Kernel

_DIFFERENCE = 1e-5


class Predictor(NamedTuple):
    """``design @ coefficients + offset``.

    Without a design it is the same for all rows: one coefficient, or none if it is fixed.
    """

    design: Array | None
    size: int
    offset: Values = None

    def take(self, rows: Any) -> Predictor:
        """Return the predictor of some of the rows."""
        design = self.design
        if design is not None:
            # On a narrow matrix, take is several times as fast as indexing.
            by_position = (
                isinstance(rows, np.ndarray)
                and rows.dtype.kind == "i"
                and design.flags.c_contiguous
            )
            design = design.take(rows, axis=0) if by_position else design[rows]
        return Predictor(
            design, self.size, self.offset[rows] if np.ndim(self.offset) else self.offset
        )

    def values(self, coefficients: Array) -> Array:
        """Evaluate ``(..., size)`` coefficients to ``(..., rows)``, or ``(..., 1)`` if constant."""
        if self.design is not None:
            linear = coefficients @ self.design.T
        else:
            linear = coefficients if self.size else np.zeros((*coefficients.shape[:-1], 1))
        return linear if self.offset is None else linear + self.offset

    def least_squares(self, target: Values, weights: Array | None = None) -> Array:
        """Return the coefficients whose values are closest to `target`."""
        if self.offset is not None:
            target = target - self.offset
        design = self.design
        if design is None or not self.size:
            return np.full(self.size, target if np.ndim(target) == 0 else np.mean(target))
        weighted = design.T if weights is None else design.T * weights
        gram = weighted @ design
        moments = weighted @ target if np.ndim(target) else weighted.sum(axis=1) * target
        _, coefficients, singular = lapack.dposv(gram, moments)
        # A subsample can miss a rare level.
        return np.linalg.lstsq(gram, moments)[0] if singular else coefficients

    def total(self, rows: Array) -> Array:
        """Sum ``(..., rows)`` values against each column, to ``(..., size)``."""
        return rows.sum(axis=-1, keepdims=True) if self.design is None else rows @ self.design

    def cross_total(self, rows: Array, other: Predictor) -> Array:
        """Sum ``(replicates, rows)`` values against each pair of this and `other`'s columns."""
        if other.design is None:
            return self.total(rows)[:, :, None]
        if self.design is None:
            return other.total(rows)[:, None, :]
        if len(rows) > other.size:  # the products of columns are shared by the replicates
            products = self.design[:, :, None] * other.design[:, None, :]
            return (rows @ products.reshape(len(products), -1)).reshape(-1, self.size, other.size)
        return (self.design.T * rows[:, None, :]) @ other.design


class Predictors:
    """Predictors whose coefficients follow each other in ``theta``, and sums over their rows."""

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        self.predictors = predictors
        ends = list(accumulate((predictor.size for predictor in predictors), initial=0))
        self.slices = list(map(slice, ends, ends[1:]))
        self.size = ends[-1]
        self._free = [index for index, predictor in enumerate(predictors) if predictor.size]

    def linear(self, theta: Array) -> list[Array]:
        """Return every predictor's values."""
        return [
            predictor.values(theta[..., part])
            for predictor, part in zip(self.predictors, self.slices, strict=True)
        ]

    @property
    def columns(self) -> list[Values]:
        """Every offset and every column of a design."""
        return [
            column
            for design, _, offset in self.predictors
            for column in (offset, *(() if design is None else design.T))
        ]

    def spread_out(self, first: Sequence[Values]) -> Array:
        """Turn derivatives in the predictors into ``(..., rows, size)`` ones in ``theta``."""
        result = np.empty((*np.broadcast_shapes(*map(np.shape, first)), self.size))
        for index in self._free:
            design, column = self.predictors[index].design, np.asarray(first[index])[..., None]
            if design is None:
                result[..., self.slices[index]] = column
            else:
                np.multiply(column, design, out=result[..., self.slices[index]])
        return result

    def gradient(self, first: Sequence[Array]) -> Array:
        """Sum ``(replicates, rows)`` derivatives in the predictors to a gradient in ``theta``."""
        result = np.empty((len(first[0]), self.size))
        for index in self._free:
            result[:, self.slices[index]] = self.predictors[index].total(first[index])
        return result

    def hessian(self, second: Sequence[Array]) -> Array:
        """Sum the rows' second derivatives, in the order of ``pairs``, to a Hessian."""
        result = np.empty((len(second[0]), self.size, self.size))
        for (i, j), rows in zip(pairs(len(self.predictors)), second, strict=True):
            if self.predictors[i].size and self.predictors[j].size:
                block = self.predictors[i].cross_total(rows, self.predictors[j])
                result[:, self.slices[i], self.slices[j]] = block
                if i != j:
                    result[:, self.slices[j], self.slices[i]] = block.transpose(0, 2, 1)
        return result

    def jacobian(self, entries: Sequence[Sequence[Array]]) -> Array:
        """Sum the rows' derivatives of equation i in predictor j to a Jacobian."""
        result = np.empty((len(entries[0][0]), self.size, self.size))
        for i in self._free:
            for j in self._free:
                block = self.predictors[i].cross_total(entries[i][j], self.predictors[j])
                result[:, self.slices[i], self.slices[j]] = block
        return result


class Law(Predictors, ABC):
    """Linear predictors, and the lives that their values describe.

    The first predictor holds the covariates' effect. ``theta`` has every predictor's
    coefficients in order, on its last axis.
    """

    #: The distribution on whose scale the limits of probabilities are built.
    kernel: Kernel
    #: The position of the predictor that ``dispersion=`` models, if there is one.
    dispersion: int | None = None
    #: Whether the other predictors already hold a constant shift of the first.
    holds_intercept = False
    #: Whether fits often end where a parameter is zero or infinite, and are regular there.
    has_boundary = False
    #: Whether some units never fail.
    has_plateau = False
    #: Whether the first predictor has a row for each step of the units' histories, not each unit.
    has_histories = False
    #: The rows of the first design that show its scale, if not all do.
    probe: Array | None = None
    #: The error of one case's log-likelihood, where that comes from a quadrature.
    noise = 0.0

    def __init__(self, link: Link, predictors: Sequence[Predictor]) -> None:
        super().__init__(predictors)
        self.link = link

    @abstractmethod
    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        """Return the same kind of law with other predictors."""

    @abstractmethod
    def lives(self, linear: Sequence[Array]) -> Lives:
        """Return the rows' distributions at given values of the predictors."""

    @abstractmethod
    def embed(self, other: Law, theta: Array, nrows: int) -> Array | None:
        """Return the parameters at which this law is `other` at its `theta`, if there are any."""

    @abstractmethod
    def paper(self, theta: Array) -> tuple[Family, LogShapes]:
        """Return the family and typical shapes for which to rule probability paper."""

    @abstractmethod
    def ridge_advice(self, theta: Array) -> str:
        """Return what to tell the user when a parameter of its own has no finite estimate."""

    @property
    def is_constant(self) -> Array:
        """Whether each entry of ``theta`` is the same for all rows, and no coefficient."""
        return np.array([p.design is None for p in self.predictors for _ in range(p.size)], bool)

    @property
    def is_positive(self) -> Array:
        """Whether each entry of ``theta`` is the log of a positive parameter."""
        return self.is_constant

    def take(self, rows: Any) -> Self:
        """Return the law of some of the rows."""
        return self.with_predictors([predictor.take(rows) for predictor in self.predictors])

    def observed(self, values: Array) -> Array:
        """Return the rows of the first design, or of its offset, that some unit has met."""
        return values if self.probe is None else values.compress(self.probe, axis=0)

    def at(self, theta: Array) -> Lives:
        """Return the rows' distributions at ``(..., size)`` parameters."""
        return self.lives(self.linear(theta))

    def eta(self, linear: Sequence[Array]) -> Array:
        """Return each row's linear predictor."""
        return linear[0]

    def location_units(self, theta: Array) -> tuple[Array, Array]:
        """Return the natural unit of the location, and the change in ``eta`` per location.

        Both have the batch shape of `theta`.
        """
        ones = np.ones(theta.shape[:-1])
        return ones, ones

    def with_location_unit(self, unit: Array) -> Array:
        """Return ``(..., size)`` units for ``theta``: `unit` for the coefficients, else 1."""
        units = np.ones((*np.shape(unit), self.size))
        units[..., self.slices[0]] = np.asarray(unit)[..., None]
        return units

    def units(self, theta: Array) -> Array:
        """Return the natural size of a change in each predictor, for each of its coefficients."""
        spread, eta_unit = self.location_units(theta)
        return self.with_location_unit(spread * eta_unit)

    def steps(self, linear: Sequence[Array], size: float) -> list[Values]:
        """Return a step in each predictor that is `size` of its natural unit, row by row."""
        return [size] * len(linear)

    def inward(self, theta: Array) -> Array:
        """Move the parameters that have vanished to where a solver can feel their pull."""
        return theta

    def vanished(self, theta: Array) -> Array:
        """Tell which entries of ``theta`` are as good as the zero at which the law is regular."""
        return self.inward(theta) > theta

    def known_until(self, theta: Array, diverging: Array) -> tuple[float, float]:
        """Return the log times between which a fit cannot tell when the lives end."""
        return np.inf, np.inf

    def slopes(self, function: Callable[[Lives], Array], linear: Sequence[Array]) -> list[Array]:
        """Return the derivatives of a function of the lives in each predictor."""
        slopes = []
        for index, step in enumerate(self.steps(linear, _DIFFERENCE)):
            above, below = (
                function(self.lives([*linear[:index], moved, *linear[index + 1 :]]))
                for moved in (linear[index] + step, linear[index] - step)
            )
            # A value at the edge of its range, such as S(0) = 1, has no error.
            slopes.append(np.where(above == below, 0.0, (above - below) / (2 * step)))
        return slopes

    def log_survival(self, theta: Array, log_time: Array) -> Derivatives:
        """Return the log survival, with its first derivatives in the predictors."""
        return self._with_slopes(lambda lives: lives.log_survival(log_time), theta)

    def log_density(self, theta: Array, log_time: Array) -> Derivatives:
        """Return the log density of the log time, with its first derivatives."""
        return self._with_slopes(lambda lives: lives.log_density(log_time), theta)

    def _with_slopes(self, function: Callable[[Lives], Array], theta: Array) -> Derivatives:
        return Derivatives(function(self.at(theta)), self.slopes(function, self.linear(theta)))


AnyLaw = TypeVar("AnyLaw", bound=Law)
