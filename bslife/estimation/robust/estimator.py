"""Robust estimating equations for any family, link and kind of censoring."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bslife.estimation.coordinates import Coordinates, location_units, with_location_unit
from bslife.estimation.estimators import Estimator, is_converged
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import MAXITER, Solution
from bslife.estimation.robust import roots, start
from bslife.estimation.robust.distances import covariate_distances
from bslife.estimation.robust.scores import Biweight, BoundedScore, Huber, Sinha
from bslife.families.derivatives import Array, Values

#: Each estimator's score, and its default constant.
SCORES: dict[str, tuple[type[BoundedScore], float]] = {
    "biweight": (Biweight, 4.685),
    "huber": (Huber, 1.4),
    "sinha": (Sinha, 1.4),
}
_DIFFERENCE = 1e-7
_ROUGH_TOLERANCE = 0.05
_CELLS_PER_ROW = 4
_WILD = 10.0
_MASKED_SHARE = 0.04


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
    """

    name: str
    score: BoundedScore
    x_weights: Array
    outlyingness: Array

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
        automatic = isinstance(x_weights, str)
        if automatic and score_class is not Biweight:
            x_weights = score.c / np.maximum(distances, score.c)
        elif automatic or x_weights is None:  # the biweight rejects bad leverage points itself
            x_weights = np.ones(len(exog))
        return cls(name, score, x_weights, distances / limit)

    def take(self, rows: Any) -> Self:
        return replace(self, x_weights=self.x_weights[rows], outlyingness=self.outlyingness[rows])

    def _bulk(self, likelihood: Likelihood, keep: float = start.SET_ASIDE) -> Likelihood:
        """Return the likelihood with little weight on the rows whose covariates are outlying."""
        trust = np.where(self.outlyingness > 1, keep / np.maximum(self.outlyingness, 1) ** 2, 1.0)
        return replace(likelihood, weights=likelihood.counts * trust)

    def suited_coordinates(self, likelihood: Likelihood, coordinates: Coordinates) -> Coordinates:
        """Return coordinates whose step sizes no wild covariate value can dominate."""
        design, own = likelihood.regression.predictors[0].design, likelihood.regression.slices[0]
        if design is None or self.outlyingness.max() < _WILD:
            return coordinates
        weights = self._bulk(likelihood).counts
        root = coordinates.root.copy()
        root[own, own] = np.linalg.qr(design * np.sqrt(weights / weights.sum())[:, None], mode="r")
        return replace(coordinates, root=root, inverse_root=np.linalg.inv(root))

    def _terms(self, likelihood: Likelihood, linear: list[Array], failed_share: Values) -> Array:
        """Return the rows' terms at given predictors, with the predictor on the first axis."""
        link, (eta, *log_shapes) = likelihood.regression.link, linear
        location = link.location(eta)
        terms = self.score.rows(
            likelihood.regression.family, likelihood.lifetimes, location, log_shapes, failed_share
        )
        terms[0] *= self.x_weights * link.slope(eta)
        return terms

    @np.errstate(all="ignore")
    def row_equations(self, likelihood: Likelihood, theta: Array) -> list[Array]:
        share = _failed_share(likelihood)
        parts = [
            self.take(rows)._terms(part, part.regression.linear(theta), share)
            for rows, part in likelihood.in_blocks(_CELLS_PER_ROW * int(np.prod(theta.shape[:-1])))
        ]
        return list(np.concatenate(parts, axis=-1))

    def equations(self, likelihood: Likelihood, theta: Array) -> tuple[Array, Array]:
        """Return the summed equations and minus their Jacobian, at a batch of parameters.

        A row's term depends on ``theta`` only through its few predictors, so differencing
        those differentiates the limits and centring constants too, at little cost.
        """
        share, count = _failed_share(likelihood), len(likelihood.regression.predictors)
        spread, _ = location_units(likelihood.regression, theta)
        values, jacobian = np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[1]))
        for rows, part in likelihood.in_blocks(_CELLS_PER_ROW * len(theta)):
            regression = part.regression
            linear = regression.linear(theta)
            steps = [_DIFFERENCE * spread[:, None] / regression.link.slope(linear[0])]
            steps += [_DIFFERENCE] * (count - 1)
            moves = np.eye(count + 1)[1:, :, None, None]  # the first copy stays where it is
            moved = [
                base + move * step for base, move, step in zip(linear, moves, steps, strict=True)
            ]
            terms = part.weighted(self.take(rows)._terms(part, moved, share))
            values += regression.gradient(list(terms[:, 0]))
            jacobian += regression.jacobian(
                [[(term[j + 1] - term[0]) / steps[j] for j in range(count)] for term in terms]
            )
        return values, -jacobian

    def solve(
        self,
        likelihood: Likelihood,
        coordinates: Coordinates,
        start: Array,
        maxiter: int = MAXITER,
        tolerance: float = roots.TOLERANCE,
    ) -> Solution:
        def basis_at(theta: Array) -> Array:
            spread, eta_unit = location_units(likelihood.regression, theta)
            units = with_location_unit(likelihood.regression, spread * eta_unit)
            return coordinates.inverse_root * units[:, None, :]

        return roots.find_root(
            lambda theta, replicates: self.equations(likelihood.select(replicates), theta),
            basis_at,
            start,
            maxiter,
            tolerance,
        )

    def _search(self, likelihood: Likelihood, coordinates: Coordinates, maxiter: int) -> Solution:
        if not isinstance(self.score, Biweight):
            # These estimators reject no row, so their start only tempers the outlying ones.
            first = start.resistant_start(self._bulk(likelihood, keep=1.0))
            return self.solve(likelihood, coordinates, first[None], maxiter)
        bulk = self._bulk(likelihood)
        solution = self._solve_after_huber(likelihood, bulk, coordinates, maxiter)
        converged = is_converged(likelihood, coordinates, solution)[0]
        # Many outliers can inflate the spread until none of them looks far. Then there is a
        # second root, which fits the majority.
        far = start.far_from_majority(bulk)
        masked = far & (self.residual_weights(likelihood, solution.theta[0]) > 0.1)
        if converged and np.average(masked, weights=likelihood.counts) < _MASKED_SHARE:
            return solution
        majority = replace(bulk, weights=bulk.counts * np.where(far, start.SET_ASIDE, 1.0))
        for trusted in (majority,) if converged else (majority, likelihood):
            rival = self._solve_after_huber(likelihood, trusted, coordinates, maxiter)
            if is_converged(likelihood, coordinates, rival)[0] and (
                not converged
                or _describes_a_majority(likelihood, rival.theta[0], solution.theta[0])
            ):
                return rival
        return solution

    def _solve_after_huber(
        self, likelihood: Likelihood, trusted: Likelihood, coordinates: Coordinates, maxiter: int
    ) -> Solution:
        """Solve on all rows, from Huber's estimate on the trusted ones."""
        huber = replace(self, score=Huber(SCORES["huber"][1]))
        first = start.resistant_start(trusted)[None]
        rough = huber.solve(trusted, coordinates, first, 30, _ROUGH_TOLERANCE)
        return self.solve(likelihood, coordinates, rough.theta, maxiter)

    @np.errstate(all="ignore")
    def residual_weights(self, likelihood: Likelihood, theta: Array) -> Array:
        """Return each row's weight; a censored row's is that of its least outlying time."""
        family, lifetimes = likelihood.regression.family, likelihood.lifetimes
        location, log_shapes = likelihood.regression.locate(theta)
        e = np.clip(
            family.median(log_shapes), lifetimes.lower - location, lifetimes.upper - location
        )
        return self.score.reported_weight(family, e, log_shapes)


def _failed_share(likelihood: Likelihood) -> Array:
    counts = likelihood.counts
    failures = (likelihood.lifetimes.exact * counts).sum(axis=-1, keepdims=True)
    return failures / counts.sum(axis=-1, keepdims=True)


def _describes_a_majority(likelihood: Likelihood, narrow: Array, wide: Array) -> bool:
    """Tell whether 'three quarters from `narrow`, the rest from `wide`' beats `wide` by BIC."""
    narrow_rows, wide_rows = likelihood.rows(np.array([narrow, wide])).value
    mixture = np.logaddexp(np.log(0.75) + narrow_rows, np.log(0.25) + wide_rows)
    gain = np.nansum(likelihood.counts * np.minimum(mixture - wide_rows, 5.0))
    return bool(gain > len(narrow) / 2 * np.log(likelihood.counts.sum()))
