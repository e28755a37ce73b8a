"""Robust estimating equations for any family, link and kind of censoring."""

from dataclasses import replace

import numpy as np

from bslife.estimation.cases import FamilyCases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.estimators import is_converged
from bslife.estimation.newton import Solution
from bslife.estimation.robust import start
from bslife.estimation.robust.estimator import ROUGH_TOLERANCE, RobustEstimator
from bslife.estimation.robust.scores import Biweight
from bslife.families.derivatives import Array, Values

_DIFFERENCE = 1e-7
_CELLS_PER_ROW = 4
_MASKED_SHARE = 0.04


class FamilyEstimator(RobustEstimator):
    """A bounded version of the score in each row's location and log shapes."""

    def _terms_at(
        self, rows: slice, cases: FamilyCases, linear: list[Array], failed_share: Values
    ) -> Array:
        """Return the rows' terms at given predictors, with the predictor on the first axis."""
        link, (eta, *log_shapes) = cases.law.link, linear
        location = link.location(eta)
        terms = self.score.rows(
            cases.law.family, cases.lifetimes, location, log_shapes, failed_share
        )
        terms[0] *= self.x_weights[rows] * link.slope(eta)
        return terms

    @np.errstate(all="ignore")
    def terms(self, cases: FamilyCases, theta: Array) -> list[Array]:
        share = _failed_share(cases)
        parts = [
            self._terms_at(rows, part, part.law.linear(theta), share)
            for rows, part in cases.in_blocks(_CELLS_PER_ROW * int(np.prod(theta.shape[:-1])))
        ]
        return list(np.concatenate(parts, axis=-1))

    def equations(self, cases: FamilyCases, theta: Array) -> tuple[Array, Array]:
        """Return the summed equations and minus their Jacobian, at a batch of parameters.

        A row's term depends on ``theta`` only through its few predictors, so differencing
        those differentiates the limits and centring constants too, at little cost.
        """
        share, count = _failed_share(cases), len(cases.law.predictors)
        spread, _ = cases.law.location_units(theta)
        size = max(_DIFFERENCE, 100 * cases.law.noise)
        values, jacobian = np.zeros(theta.shape), np.zeros((*theta.shape, theta.shape[1]))
        for rows, part in cases.in_blocks(_CELLS_PER_ROW * len(theta)):
            regression = part.law
            linear = regression.linear(theta)
            steps = [size * spread[:, None] / regression.link.slope(linear[0])]
            steps += [size] * (count - 1)
            moves = np.eye(count + 1)[1:, :, None, None]  # the first copy stays where it is
            moved = [
                base + move * step for base, move, step in zip(linear, moves, steps, strict=True)
            ]
            terms = part.weighted(self._terms_at(rows, part, moved, share))
            values += regression.gradient(list(terms[:, 0]))
            jacobian += regression.jacobian(
                [[(term[j + 1] - term[0]) / steps[j] for j in range(count)] for term in terms]
            )
        return values, -jacobian

    def _search(self, cases: FamilyCases, coordinates: Coordinates, maxiter: int) -> Solution:
        if not isinstance(self.score, Biweight):
            # These estimators reject no row, so their start only tempers the outlying ones.
            first = start.resistant_start(self._bulk(cases, keep=1.0))
            return self.solve(cases, coordinates, first[None], maxiter)
        bulk = self._bulk(cases)
        solution = self._solve_after_huber(cases, bulk, coordinates, maxiter)
        converged = is_converged(cases, coordinates, solution)[0]
        # Many outliers can inflate the spread until none of them looks far. Then there is a
        # second root, which fits the majority.
        far = start.far_from_majority(bulk)
        masked = far & (self.residual_weights(cases, solution.theta[0]) > 0.1)
        if converged and np.average(masked, weights=cases.counts) < _MASKED_SHARE:
            return solution
        majority = replace(bulk, weights=bulk.counts * np.where(far, start.SET_ASIDE, 1.0))
        for trusted in (majority,) if converged else (majority, cases):
            rival = self._solve_after_huber(cases, trusted, coordinates, maxiter)
            if is_converged(cases, coordinates, rival)[0] and (
                not converged or _describes_a_majority(cases, rival.theta[0], solution.theta[0])
            ):
                return rival
        return solution

    def _solve_after_huber(
        self, cases: FamilyCases, trusted: FamilyCases, coordinates: Coordinates, maxiter: int
    ) -> Solution:
        """Solve on all rows, from Huber's estimate on the trusted ones."""
        first = start.resistant_start(trusted)[None]
        rough = self._huber().solve(trusted, coordinates, first, 30, ROUGH_TOLERANCE)
        return self.solve(cases, coordinates, rough.theta, maxiter)

    @np.errstate(all="ignore")
    def residual_weights(self, cases: FamilyCases, theta: Array) -> Array:
        """Return each row's weight; a censored row's is that of its least outlying time."""
        family, lifetimes = cases.law.family, cases.lifetimes
        location, log_shapes = cases.law.locate(theta)
        e = np.clip(
            family.median(log_shapes), lifetimes.lower - location, lifetimes.upper - location
        )
        weights = self.score.reported_weight(family.susceptible, e, log_shapes)
        # A long survivor is simply cured, and no outlier.
        return np.where(lifetimes.failed, weights, 1.0) if family.has_plateau else weights


def _failed_share(cases: FamilyCases) -> Array:
    counts = cases.counts
    failures = (cases.lifetimes.exact * counts).sum(axis=-1, keepdims=True)
    return failures / counts.sum(axis=-1, keepdims=True)


def _describes_a_majority(cases: FamilyCases, narrow: Array, wide: Array) -> bool:
    """Tell whether 'three quarters from `narrow`, the rest from `wide`' beats `wide` by BIC."""
    narrow_rows, wide_rows = cases.terms(np.array([narrow, wide])).value
    mixture = np.logaddexp(np.log(0.75) + narrow_rows, np.log(0.25) + wide_rows)
    gain = np.nansum(cases.counts * np.minimum(mixture - wide_rows, 5.0))
    return bool(gain > len(narrow) / 2 * np.log(cases.counts.sum()))
