"""The law of a new row in a group that was fitted."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from bslife.estimation.by_coefficient import ByCoefficient, stacked
from bslife.estimation.law import Law, Predictor
from bslife.estimation.lives import Lives
from bslife.estimation.random_intercept.law import RandomIntercept
from bslife.estimation.random_intercept.likelihood import RandomGroups
from bslife.estimation.random_intercept.mixture import MixedLives
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes


class KnownGroup(ByCoefficient):
    """The rows of `new`, each averaged over the effect of its group among the `fitted` ones."""

    def __init__(self, new: RandomIntercept, fitted: RandomGroups, groups: Array) -> None:
        super().__init__(new.link, new.predictors)
        self.new, self.fitted, self.groups, self.kernel = new, fitted, groups, new.kernel

    def opened(self, index: int) -> bool:
        return True

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        return type(self)(self.new.with_predictors(predictors), self.fitted, self.groups)

    def take(self, rows: Any) -> Self:
        return type(self)(self.new.take(rows), self.fitted, self.groups[rows])

    def _column_sizes(self, index: int, design: Array) -> Array:
        fitted = self.fitted.law.predictors[index].design
        return super()._column_sizes(index, design if fitted is None else fitted)

    def _predictors_at(self, theta: Array) -> list[Array]:
        """Return the new rows' predictors at ``(..., rows or 1, size)`` parameters."""
        return [
            theta[..., part.start]
            if design is None
            else np.vecdot(theta[..., part], design) + (0.0 if offset is None else offset)
            for (design, _, offset), part in zip(self.predictors, self.slices, strict=True)
        ]

    def eta(self, linear: Sequence[Array]) -> Array:
        return self._predictors_at(stacked(linear))[0]

    def _effects(self, theta: Array, groups: Array) -> Array:
        """Return the nodes and probabilities of some groups at ``(..., size)`` parameters."""
        present, places = np.unique(groups, return_inverse=True)
        found = np.array(self.fitted.take(present).effects(theta.reshape(-1, self.size)))
        return found[..., places].reshape(*found.shape[:2], *theta.shape[:-1], len(groups))

    def lives(self, linear: Sequence[Array]) -> Lives:
        theta = stacked(linear)
        if theta.shape[-2] == 1:
            shifts, shares = self._effects(theta[..., 0, :], self.groups)
        else:
            own = [
                self._effects(theta[..., j, :], self.groups[[j]]) for j in range(len(self.groups))
            ]
            shifts, shares = np.concatenate(own, axis=-1)
        plain = self.new.plain.lives(self._predictors_at(theta)[:-1])
        return MixedLives(plain, shifts, np.log(shares))

    def embed(self, other: Law, theta: Array, nrows: int) -> None:
        return None

    def paper(self, theta: Array) -> tuple[Family, LogShapes]:
        return self.new.paper(theta)

    def ridge_advice(self, theta: Array) -> str:
        return self.new.ridge_advice(theta)
