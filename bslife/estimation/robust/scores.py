"""Bounded versions of a row's score, in its location and log shapes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values, take
from bslife.families.quadrature import residual_moments

_FURTHEST_QUANTILE = 30.0  # normal tail probabilities underflow a little further out


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1), then the node 1 with no weight."""
    roots, weights = np.polynomial.legendre.leggauss(count)
    return np.append((roots + 1) / 2, 1.0), np.append(weights / 2, 0.0)


def _stacked(entries: LogShapes, shape: tuple[int, ...]) -> Array:
    """Stack one entry per predictor on a new first axis."""
    result = np.empty((len(entries), *shape))
    for index, entry in enumerate(entries):
        result[index] = entry
    return result


def _exact_score(family: Family, e: Array, log_shapes: LogShapes) -> Array:
    density = family.log_density(e, log_shapes, 1)
    return _stacked(density.first, np.shape(density.value))


def _with_node_axis(log_shapes: LogShapes) -> LogShapes:
    return [np.asarray(log_shape)[..., None] for log_shape in log_shapes]


@dataclass(frozen=True)
class BoundedScore(ABC):
    """A replacement for the score, with tuning constant `c`."""

    c: float

    @abstractmethod
    def rows(
        self,
        family: Family,
        lifetimes: Lifetimes,
        location: Array,
        log_shapes: LogShapes,
        failed_share: Values,
    ) -> Array:
        """Return each row's term, with one entry per predictor on the first axis."""

    @abstractmethod
    def reported_weight(self, family: Family, e: Array, log_shapes: LogShapes) -> Array:
        """Return how much of its ordinary pull a failure with this residual keeps."""


class QuantileScore(BoundedScore):
    """``psi = w(q) (s(q) - a)`` in the quantile residual q, which is clipped to ``+-c``.

    The constant ``a`` centres psi. A censored row contributes psi's expectation given what
    is known of it, which keeps the equations unbiased under any independent censoring.
    """

    @abstractmethod
    def weight(self, quantile: Array) -> Values:
        """Return ``w`` at quantile residuals within ``+-c``."""

    @property
    def _limit(self) -> float:
        return min(self.c, _FURTHEST_QUANTILE)

    def rows(
        self,
        family: Family,
        lifetimes: Lifetimes,
        location: Array,
        log_shapes: LogShapes,
        failed_share: Values,
    ) -> Array:
        # The population's residual never exceeds its plateau's, so the susceptibles' is weighed.
        whole, family = family, family.susceptible
        centre = self._centre(family, log_shapes, location.ndim)
        lower = family.to_normal(lifetimes.lower - location, log_shapes)
        clipped = np.clip(lower, -self._limit, self._limit)
        score = _exact_score(family, family.from_normal(clipped, log_shapes), log_shapes)
        psi = self.weight(clipped) * (score - centre)

        def of_survivors(mask: Array, low: Array, log_times: Array) -> Array:
            terms = expected(mask, low, None)
            if whole.has_plateau:
                shapes = [take(log_shape, mask) for log_shape in log_shapes]
                logit = whole.cure_logit(take(log_times - location, mask), shapes)
                terms *= special.expit(-logit)
                terms[-1] = special.expit(logit) - special.expit(shapes[-1])
            return terms

        def expected(mask: Array, low: Array, high: Array | None) -> Array:
            shapes = [take(log_shape, mask) for log_shape in log_shapes]
            centres = np.array([take(entry, mask) for entry in centre])
            ends = take(low, mask), None if high is None else take(high, mask)
            return self._expected_between(family, shapes, centres, *ends)

        right = np.broadcast_to(~lifetimes.failed, lower.shape)
        if right.any():
            psi[:, right] = of_survivors(right, lower, lifetimes.lower)
        if lifetimes.bound is not None:
            # A very narrow interval keeps the term of an exact time: its own would be noise.
            wide = lifetimes.bracketed & (lifetimes.bound - lifetimes.lower > 1e-5)
            bracketed = np.broadcast_to(wide, lower.shape)
            upper = family.to_normal(lifetimes.bound - location, log_shapes)
            psi[:, bracketed] = expected(bracketed, lower, upper)
        if whole.has_plateau:  # the score of the cured share is bounded as it is
            psi[-1] = np.where(right, psi[-1], -special.expit(log_shapes[-1]))
        if lifetimes.entry is not None:
            late = np.broadcast_to(lifetimes.entry > -np.inf, lower.shape)
            entry = family.to_normal(lifetimes.entry - location, log_shapes)
            psi[:, late] -= of_survivors(late, entry, lifetimes.entry)
        return psi

    def _tail_sums(
        self, family: Family, log_shapes: LogShapes, start: Array, side: Values
    ) -> tuple[Array, Array]:
        """Return ``E[w s]`` and ``E[w]`` given that ``side * q > start``, for ``start >= 0``.

        Integrating outwards keeps the nodes on one side of the median, where a bimodal
        family's score changes fastest.
        """
        limit, (fractions, shares) = self._limit, _rule(family.gauss_nodes)
        start = np.minimum(start, limit)[..., None]
        width = np.minimum(limit, np.sqrt(start * start + 60)) - start
        nodes = start + width * fractions
        # The last node stands for everything beyond it.
        masses = width * shares * np.exp(-nodes * nodes / 2) / np.sqrt(2 * np.pi)
        masses[..., -1] = special.ndtr(-nodes[..., -1])
        masses *= self.weight(nodes) / special.ndtr(-start)
        shapes = _with_node_axis(log_shapes)
        e = family.from_normal(np.asarray(side)[..., None] * nodes, shapes)
        return np.vecdot(_exact_score(family, e, shapes), masses), masses.sum(axis=-1)

    def _centre(self, family: Family, log_shapes: LogShapes, ndim: int) -> Array:
        both_sides = np.array([-1.0, 1.0]).reshape(2, *[1] * ndim)
        scores, weight = self._tail_sums(family, log_shapes, np.zeros(()), both_sides)
        return scores.mean(axis=1) / weight

    def _expected_between(
        self, family: Family, log_shapes: LogShapes, centre: Array, low: Array, high: Array | None
    ) -> Array:
        """Return psi's expectation given that q lies in ``(low, high]``."""

        def mass_above(quantile: Array) -> Array:
            # psi has mean zero, so its mass above a point is minus its mass below.
            side, size = np.where(quantile < 0, -1.0, 1.0), np.abs(quantile)
            scores, weight = self._tail_sums(family, log_shapes, size, side)
            return side * special.ndtr(-size) * (scores - weight * centre)

        # Beyond the limits psi is constant, so a row there may be moved in to them.
        low = np.minimum(low, self._limit)
        if high is None:
            return mass_above(low) / special.ndtr(-low)
        high = np.where(low == self._limit, np.inf, np.maximum(high, -self._limit))
        low = np.where(high == -self._limit, -np.inf, low)
        probability = np.where(
            low > 0,
            special.ndtr(-low) - special.ndtr(-high),
            special.ndtr(high) - special.ndtr(low),
        )
        return (mass_above(low) - mass_above(high)) / probability


class Huber(QuantileScore):
    """The score of a lifetime pulled in to the quantiles ``Phi(-c)`` and ``Phi(c)``."""

    def weight(self, quantile: Array) -> Values:
        return 1.0

    def reported_weight(self, family: Family, e: Array, log_shapes: LogShapes) -> Array:
        return np.minimum(1.0, self.c / np.abs(family.to_normal(e, log_shapes)))


class Biweight(QuantileScore):
    """The score under Tukey's weight, which falls to zero at quantile residuals of ``+-c``."""

    def weight(self, quantile: Array) -> Values:
        return (1 - (quantile / self.c) ** 2) ** 2

    def reported_weight(self, family: Family, e: Array, log_shapes: LogShapes) -> Array:
        return self.weight(np.clip(family.to_normal(e, log_shapes), -self.c, self.c))


class Sinha(BoundedScore):
    """The estimator of Barbosa (2019, equation 3.3), after Sinha (2018).

    It centres the censored score as if each row were exact with the overall probability
    of failing, so it is biased under censoring. It needs right-censored data.
    """

    def rows(
        self,
        family: Family,
        lifetimes: Lifetimes,
        location: Array,
        log_shapes: LogShapes,
        failed_share: Values,
    ) -> Array:
        mean, sd = residual_moments(family, log_shapes)
        # Limits that no residual can reach are moved in, to keep their scores finite.
        low = np.maximum(mean - self.c * sd, family.from_normal(-_FURTHEST_QUANTILE, log_shapes))
        high = np.minimum(mean + self.c * sd, family.from_normal(_FURTHEST_QUANTILE, log_shapes))
        e = np.clip(lifetimes.lower - location, low, high)
        score = family.log_density_or_survival(e, lifetimes.exact, log_shapes, 1).first
        # The score's integral between the limits is minus the derivative of both tails.
        centre = 0.0
        for limit, log_tail in ((low, family.log_cdf), (high, family.log_survival)):
            limit = limit * np.ones([1] * e.ndim)
            tail = log_tail(limit, log_shapes, 1)
            excess = _exact_score(family, limit, log_shapes) - _stacked(tail.first, limit.shape)
            centre = centre + np.exp(tail.value) * excess
        return _stacked(score, e.shape) - failed_share * centre

    def reported_weight(self, family: Family, e: Array, log_shapes: LogShapes) -> Array:
        mean, sd = residual_moments(family, log_shapes)
        return np.minimum(1.0, self.c * sd / np.abs(e - mean))
