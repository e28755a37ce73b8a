"""Bounded versions of a row's score, in its location and log shapes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.robust.centring import centred_term, exact_score, stacked
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values, take
from bslife.families.quadrature import residual_moments

_FURTHEST_QUANTILE = 30.0  # normal tail probabilities underflow a little further out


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
        own = log_shapes[: len(log_shapes) - family.has_plateau]
        plain, e = family.without_cure, lifetimes.lower - location
        term = centred_term(plain, own, self.weight, self._limit, e.ndim)
        lower = plain.to_normal(e, own)
        right = np.broadcast_to(~lifetimes.failed, lower.shape)
        psi = np.zeros((1 + len(log_shapes), *lower.shape))
        psi[: 1 + len(own)] = term.exact(e, lower)

        def of_survivors(mask: Array, low: Array, e: Array) -> Array:
            terms = term.between(mask, take(low, mask), None)
            if not family.has_plateau:
                return terms
            shapes = [take(log_shape, mask) for log_shape in log_shapes]
            logit = family.cure_logit(take(e, mask), shapes)
            # The score of the cured share is bounded as it is.
            share_term = special.expit(logit) - special.expit(shapes[-1])
            return np.vstack([terms * special.expit(-logit), share_term])

        if family.has_plateau:
            psi[-1] = -special.expit(log_shapes[-1])
        if right.any():
            psi[:, right] = of_survivors(right, lower, e)
        if lifetimes.bound is not None:
            # A very narrow interval keeps the term of an exact time: its own would be noise.
            wide = lifetimes.bracketed & (lifetimes.bound - lifetimes.lower > 1e-5)
            mask = np.broadcast_to(wide, lower.shape)
            upper = plain.to_normal(lifetimes.bound - location, own)
            psi[: 1 + len(own), mask] = term.between(mask, lower[mask], take(upper, mask))
        if lifetimes.entry is not None:
            late, e = (
                np.broadcast_to(lifetimes.entry > -np.inf, lower.shape),
                lifetimes.entry - location,
            )
            psi[:, late] -= of_survivors(late, plain.to_normal(e, own), e)
        return psi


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
            excess = exact_score(family, limit, log_shapes) - stacked(tail.first, limit.shape)
            centre = centre + np.exp(tail.value) * excess
        return stacked(score, e.shape) - failed_share * centre

    def reported_weight(self, family: Family, e: Array, log_shapes: LogShapes) -> Array:
        mean, sd = residual_moments(family, log_shapes)
        return np.minimum(1.0, self.c * sd / np.abs(e - mean))
