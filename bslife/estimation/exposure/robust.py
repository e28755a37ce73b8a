"""The biweight under a stress history, whose weights use only each unit's past."""

from typing import Any, cast

import numpy as np
from scipy import special

from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.design import Design
from bslife.estimation.exposure.law import Exposure
from bslife.estimation.exposure.moments import Moment, OnClock
from bslife.estimation.exposure.paths import Clock, gauss_rule
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.newton import Solution
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.families.derivatives import Array, LogShapes

_DIFFERENCE = 1e-6
_FURTHEST_QUANTILE = 8.0


class _Martingale:
    """The integral of a bounded kernel against failures less their expectation.

    The kernel is ``x(t) (psi - Psi) + (psi - Psi + W) (xbar - x(t))``, where psi is a failure's
    term, Psi its mean beyond that residual, and W its weight. Being known at each moment, it
    leaves the equations unbiased.
    """

    def __init__(self, estimator: RobustEstimator, law: Exposure, theta: Array) -> None:
        self.score, self.law, self.family = estimator.score, law, law.family
        self.coefficients, self.log_shapes = theta[:, law.slices[0]], law.log_shapes(theta)

    def _clock(self, units: Any) -> Clock:
        law = self.law
        return Clock(law.paths, law.route[units], law.predictors[0].values(self.coefficients))

    def moment(self, log_time: Array, units: Any = slice(None)) -> Moment:
        return OnClock(self._clock(units), self.law.predictors[0].design, log_time)

    def _term(self, e: Array, failed: bool, log_shapes: LogShapes) -> Array:
        """Return psi, or Psi, for each predictor."""
        lifetimes = Lifetimes(np.zeros(e.shape[-1]), np.full(e.shape[-1], failed))
        terms = self.score.rows(self.family, lifetimes, -e, log_shapes, 1.0)
        return np.where(e > -np.inf, terms, 0.0)

    def _kernel(
        self, moment: Moment, log_shapes: LogShapes, steady: Array | float
    ) -> tuple[Array, Array]:
        """Return ``psi - Psi``, and the kernel less its part at the `steady` covariates."""
        jump = self._term(moment.e, True, log_shapes) - self._term(moment.e, False, log_shapes)
        weight = self.score.reported_weight(self.family, moment.e, log_shapes)
        mean, now = moment.covariates()
        return jump, jump[0, ..., None] * (mean - steady) + weight[..., None] * (mean - now)

    def failure(self, log_time: Array) -> tuple[Array, Array]:
        """Return the jumps at a failure, for the predictors and for the coefficients."""
        return self._kernel(self.moment(log_time), self.log_shapes, 0.0)

    def survival(self, log_time: Array) -> tuple[Array, Array]:
        """Return what a unit has gathered by surviving so long, in the same form."""
        paths, route, time = self.law.paths, self.law.route, np.exp(log_time)
        # One row for each piece that a unit has met, in whichever cycle.
        last = paths.locate(route, np.atleast_2d(time).max(axis=0))
        met = (last.piece - paths.firsts[route] + 1 + last.cycles * paths.lengths[route]).astype(
            int
        )
        units, firsts = np.arange(len(route)).repeat(met), np.cumsum(met) - met
        cycle, rank = np.divmod(np.arange(len(units)) - firsts[units], paths.lengths[route[units]])
        piece = paths.firsts[route[units]] + rank
        start = paths.starts[piece] + (cycle * paths.period if paths.period < np.inf else 0.0)
        shapes = [own[..., units] if own.shape[-1] > 1 else own for own in self.log_shapes]
        low, high = (
            self.moment(np.log(np.minimum(end, time[..., units])), units)
            for end in (start, start + paths.widths[piece])
        )
        gathered = self._term(high.e, False, shapes) - self._term(low.e, False, shapes)
        steady = high.covariates()[1]
        terms = gathered[0, ..., None] * steady
        if (moved := self.law.has_moved[piece] | (cycle > 0)).any():
            own = [shape[..., moved] if shape.shape[-1] > 1 else shape for shape in shapes]
            ends = low.e[..., moved], high.e[..., moved]
            terms[..., moved, :] -= self._expected(units[moved], ends, own, steady[..., moved, :])
        return np.add.reduceat(gathered, firsts, axis=-1), np.add.reduceat(terms, firsts, axis=-2)

    def _expected(
        self, units: Array, ends: tuple[Array, Array], shapes: LogShapes, steady: Array
    ) -> Array:
        """Integrate the rest of the kernel against the hazard, between two residuals."""
        limit = min(self.score.c, _FURTHEST_QUANTILE)
        first, last = (
            np.clip(np.where(e > -np.inf, self.family.to_normal(e, shapes), e), -limit, limit)[
                ..., None
            ]
            for e in ends
        )
        nodes, weights = gauss_rule(20 if self.law.paths.nodes == 1 else 4)
        owners = np.arange(len(units)).repeat(len(nodes))
        q, widths = (
            own.reshape(len(first), -1)
            for own in (first + nodes * (last - first), weights * (last - first))
        )
        shapes = [own[..., owners] if own.shape[-1] > 1 else own for own in shapes]
        clock = self._clock(units[owners])
        at = np.log(clock.time_at(np.exp(self.family.from_normal(q, shapes))))
        moment = OnClock(clock, self.law.predictors[0].design, at)
        _, kernel = self._kernel(moment, shapes, steady[..., owners, :])
        hazards = widths * np.exp(-q * q / 2 - special.log_ndtr(-q)) / np.sqrt(2 * np.pi)
        expected = np.where(hazards[..., None] > 0, hazards[..., None] * kernel, 0.0)
        return expected.reshape(len(q), len(units), len(nodes), kernel.shape[-1]).sum(axis=2)


class HistoryEstimator(RobustEstimator):
    """The usual biweight where covariates are constant, and the score as `c` grows."""

    cost = 30

    @np.errstate(all="ignore")
    def terms(self, cases: Cases, theta: Array) -> list[Array]:
        law, lifetimes, batch = cast("Exposure", cases.law), cases.lifetimes, np.atleast_2d(theta)
        martingale = _Martingale(self, law, batch)
        reached = martingale.survival(lifetimes.lower)
        parts = [(1.0, reached), (lifetimes.exact, martingale.failure(lifetimes.typical))]
        if lifetimes.bound is not None:
            # What a unit gathers after the lower end has mean zero, whether it fails or not.
            upper = np.where(lifetimes.bracketed, lifetimes.bound, lifetimes.typical)
            lives = law.at(batch)
            odds = 1 / np.expm1(lives.log_survival(lifetimes.lower) - lives.log_survival(upper))
            odds = np.where(lifetimes.bracketed, odds, 0.0)
            parts += [(odds, reached), (-odds, martingale.survival(upper))]
        if lifetimes.entry is not None:
            parts.append((-1.0, martingale.survival(lifetimes.entry)))
        shifts: Array = np.asarray(sum(weight * own for weight, (own, _) in parts))
        slopes = (
            sum(weight * np.moveaxis(own, -1, 0) for weight, (_, own) in parts) * self.x_weights
        )
        shapes: Any = (
            np.moveaxis(law.shapes.spread_out(list(shifts[1:])), -1, 0) if law.shapes.size else []
        )
        terms = [shifts[0] * self.x_weights, *shifts[1:], *slopes, *shapes]
        return terms if theta.ndim > 1 else [entry[0] for entry in terms]

    def equations(self, cases: Cases, theta: Array) -> tuple[Array, Array]:
        law = cast("Exposure", cases.law)
        steps, (design, size, _) = np.eye(law.size), law.predictors[0]
        if design is not None:
            _, transform, _, inverse_root = Design(law.observed(design)).working()
            steps[:size, :size] = transform @ inverse_root
        steps *= _DIFFERENCE * law.units(theta[0])
        return self._differenced(cases, theta, steps, 8 * int(law.paths.lengths.max()))

    @np.errstate(all="ignore")
    def residual_weights(self, cases: Cases, theta: Array) -> Array:
        law, lifetimes = cast("Exposure", cases.law), cases.lifetimes
        lives, log_shapes = law.at(theta), law.log_shapes(theta)
        e = np.clip(
            law.family.median(log_shapes), *map(lives.residual, (lifetimes.lower, lifetimes.upper))
        )
        return self.score.reported_weight(law.family, e, log_shapes)

    def _search(self, cases: Cases, coordinates: Coordinates, maxiter: int) -> Solution:
        start = cases.search(coordinates, maxiter).theta
        return self.solve(cases, coordinates, start, maxiter)
