"""Robust estimating equations and their solver."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.estimators import Estimator
from bslife.estimation.newton import MAXITER, Solution
from bslife.estimation.robust import roots, start
from bslife.estimation.robust.distances import covariate_distances
from bslife.estimation.robust.scores import Biweight, BoundedScore, Huber, Sinha
from bslife.families.derivatives import Array

#: Each estimator's score, and its default constant.
SCORES: dict[str, tuple[type[BoundedScore], float]] = {
    "biweight": (Biweight, 4.685),
    "huber": (Huber, 1.4),
    "sinha": (Sinha, 1.4),
}
ROUGH_TOLERANCE = 0.05
_WILD = 10.0
_LEVEL = 1e-8


@dataclass(frozen=True, eq=False)
class RobustEstimator(Estimator):
    """A bounded score, summed over rows.

    Attributes
    ----------
    name : str
        A key of :data:`SCORES`.
    score : BoundedScore
        One row's term.
    x_weights : ndarray
        Each row's multiplier in the coefficients' equations.
    outlyingness : ndarray
        Each row's covariate distance; above 1 the row is set aside while finding a start.
    may_set_aside : bool
        Whether nobody has chosen the weights, so that a challenger with others may take over.
    """

    name: str
    score: BoundedScore
    x_weights: Array
    outlyingness: Array
    may_set_aside: bool = False

    cost = 10

    @classmethod
    def build(
        cls,
        name: str,
        exog: Array,
        counts: Array | None,
        c: float | None = None,
        x_weights: Any = "auto",
    ) -> Self:
        """Set an estimator up for a design; `x_weights` is "auto", None or an array."""
        score_class, default_c = SCORES[name]
        score = score_class(default_c if c is None else c)
        distances, limit = covariate_distances(exog, counts)
        if x_weights is None:
            x_weights = np.ones(len(exog))
        elif isinstance(x_weights, str) and score_class is not Biweight:
            x_weights = score.c / np.maximum(distances, score.c)
        elif isinstance(x_weights, str):
            x_weights = cls._biweight_x_weights(distances / limit)
            return cls(name, score, x_weights, distances / limit, bool((x_weights == 1).all()))
        return cls(name, score, x_weights, distances / limit)

    @staticmethod
    def _biweight_x_weights(outlyingness: Array) -> Array:
        """Return the biweight's default weights for the covariates."""
        return np.ones(len(outlyingness))  # it rejects bad leverage points itself

    @abstractmethod
    def equations(self, cases: Cases, theta: Array) -> tuple[Array, Array]:
        """Return the summed equations and minus their Jacobian, at a batch of parameters."""

    def _differenced(
        self, cases: Cases, theta: Array, steps: Array, cells_per_row: int
    ) -> tuple[Array, Array]:
        """Return :meth:`equations` by differences along the columns of `steps`."""
        totals = np.zeros((1 + len(steps), *theta.shape))
        for rows, part in cases.in_blocks(len(theta) * cells_per_row):
            own = self.take(rows)
            for total, move in zip(totals, [0.0, *steps.T], strict=True):
                terms = own.terms(part, theta + move)
                total += part.case_law.gradient(list(map(part.weighted, terms)))
        return totals[0], np.moveaxis(totals[0] - totals[1:], 0, -1) @ np.linalg.inv(steps)

    @abstractmethod
    def residual_weights(self, cases: Cases, theta: Array) -> Array:
        """Return each row's weight; a censored row's is that of its least outlying time."""

    def case_weights(self, cases: Cases, theta: Array) -> Array:
        return np.column_stack([self.residual_weights(cases, theta), self.x_weights])

    def _huber(self) -> Self:
        """Return Huber's estimator with the same weights, whose root is a start for the others."""
        return replace(self, score=Huber(SCORES["huber"][1]))

    def take(self, rows: Any) -> Self:
        return replace(self, x_weights=self.x_weights[rows], outlyingness=self.outlyingness[rows])

    def _bulk(self, cases: Cases, keep: float = start.SET_ASIDE) -> Cases:
        """Return the likelihood with little weight on the rows whose covariates are outlying."""
        trust = np.where(self.outlyingness > 1, keep / np.maximum(self.outlyingness, 1) ** 2, 1.0)
        return replace(cases, weights=cases.counts * trust)

    def suited_coordinates(self, cases: Cases, coordinates: Coordinates) -> Coordinates:
        """Return coordinates whose step sizes no wild covariate value can dominate."""
        design, own = cases.law.predictors[0].design, cases.law.slices[0]
        if design is None or self.outlyingness.max() < _WILD:
            return coordinates
        weights = self._bulk(cases).counts
        root = coordinates.root.copy()
        root[own, own] = np.linalg.qr(design * np.sqrt(weights / weights.sum())[:, None], mode="r")
        return replace(coordinates, root=root, inverse_root=np.linalg.inv(root))

    def solve(
        self,
        cases: Cases,
        coordinates: Coordinates,
        start: Array,
        maxiter: int = MAXITER,
        tolerance: float = roots.TOLERANCE,
    ) -> Solution:
        def basis_at(theta: Array) -> Array:
            return coordinates.inverse_root * cases.law.units(theta)[:, None, :]

        return roots.find_root(
            lambda theta, replicates: self.equations(cases.select(replicates), theta),
            basis_at,
            cases.law.inward(start) if maxiter else start,
            maxiter,
            tolerance,
            max(_LEVEL, 10 * cases.law.noise) * cases.law.has_boundary,
        )
