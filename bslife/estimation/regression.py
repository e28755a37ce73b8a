"""The linear predictors that give each row its location and log shapes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from bslife.estimation.links import Link
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values, pairs


class Predictor(NamedTuple):
    """``design @ coefficients + offset``.

    Without a design it is the same for all rows: one coefficient, or none if it is fixed.
    """

    design: Array | None
    size: int
    offset: Values = None

    def take(self, rows: Any) -> Predictor:
        """Return the predictor of some of the rows."""
        design = None if self.design is None else self.design[rows]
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


class Regression:
    """A family and its predictors: the link's first, then one for each log shape.

    ``theta`` holds the predictors' coefficients in that order, on its last axis.
    """

    def __init__(self, family: Family, link: Link, predictors: Sequence[Predictor]) -> None:
        self.family = family
        self.link = link
        self.predictors = predictors
        ends = list(accumulate((predictor.size for predictor in predictors), initial=0))
        self.slices = list(map(slice, ends, ends[1:]))
        self.size = ends[-1]
        self._free = [index for index, predictor in enumerate(predictors) if predictor.size]

    @classmethod
    def from_designs(
        cls,
        family: Family,
        link: Link,
        exog: Array,
        offset: Array | None = None,
        exog_dispersion: Array | None = None,
    ) -> Regression:
        """Build the regression whose ``theta`` is every coefficient and log shape."""
        shapes = [
            Predictor(exog_dispersion, exog_dispersion.shape[1])
            if exog_dispersion is not None and name == family.dispersion_name
            else Predictor(None, 1)
            for name in family.shape_names
        ]
        return cls(family, link, [Predictor(exog, exog.shape[1], offset), *shapes])

    @cached_property
    def is_log_shape(self) -> Array:
        """Whether each entry of ``theta`` is the log of a positive parameter."""
        logged = np.array([p.design is None for p in self.predictors for _ in range(p.size)], bool)
        for name in self.family.real_shapes:
            logged[self.slices[1 + self.family.shape_names.index(name)]] = False
        return logged

    def take(self, rows: Any) -> Regression:
        """Return the regression of some of the rows."""
        return Regression(self.family, self.link, [p.take(rows) for p in self.predictors])

    def linear(self, theta: Array) -> list[Array]:
        """Return every predictor's values: ``eta``, then the log shapes."""
        return [
            predictor.values(theta[..., part])
            for predictor, part in zip(self.predictors, self.slices, strict=True)
        ]

    def locate(self, theta: Array) -> tuple[Array, LogShapes]:
        """Return each row's location and log shapes."""
        eta, *log_shapes = self.linear(theta)
        return self.link.location(eta), log_shapes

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
