"""The law of a row from a new group."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from scipy import special

from bslife.estimation.law import Law, Predictor
from bslife.estimation.links import Link
from bslife.estimation.lives import Lives
from bslife.estimation.random_intercept.mixture import MixedLives
from bslife.estimation.regression import Regression
from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values

_REACH = 9.0  # standard deviations
_WIDEST_STEP, _STEPS_PER_SPREAD, _MOST_NODES = 0.6, 5.0, 2001
_VANISHED, _RESTART, _NO_SD = -5.0, -1.5, -40.0  # logs of the sd over the family's spread


class RandomIntercept(Law):
    """A regression, with the log of the intercept's sd as one more predictor.

    Attributes
    ----------
    plain : Regression
        The law of a row whose group has no effect.
    is_marginal : bool
        Whether the lives average over the effect, or take it as zero.
    """

    has_boundary = True
    noise = 1e-9

    def __init__(
        self, family: Family, link: Link, predictors: Sequence[Predictor], is_marginal: bool = True
    ) -> None:
        super().__init__(link, predictors)
        self.plain = Regression(family, link, predictors[:-1])
        self.family, self.kernel, self.dispersion = family, family.kernel, self.plain.dispersion
        self.is_marginal = is_marginal

    @classmethod
    def around(cls, plain: Regression, is_marginal: bool = True) -> Self:
        """Add a random intercept to a regression."""
        return cls(plain.family, plain.link, [*plain.predictors, Predictor(None, 1)], is_marginal)

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        return type(self)(self.family, self.link, predictors, self.is_marginal)

    @property
    def is_positive(self) -> Array:
        return np.append(self.plain.is_positive, np.ones(self.predictors[-1].size, bool))

    def lives(self, linear: Sequence[Array]) -> Lives:
        plain, sd = self.plain.lives(linear[:-1]), np.exp(linear[-1])
        if not self.is_marginal:
            return plain
        v = self._nodes(plain, sd)
        return MixedLives(plain, sd * v, -v * v / 2)

    @staticmethod
    def _nodes(plain: Lives, sd: Array) -> Array:
        # The trapezoid rule is exact once its steps resolve both the normal and the family.
        ratio = np.max(np.nan_to_num(sd / plain.spread()), initial=0.0)
        reach = _REACH + min(np.nanmax(sd, initial=0.0), _REACH)  # a mean life lies further out
        count = min(2 * reach * max(1 / _WIDEST_STEP, _STEPS_PER_SPREAD * ratio), _MOST_NODES)
        return np.linspace(-reach, reach, int(count) + 1).reshape(-1, *[1] * np.ndim(sd))

    def log_survival(self, theta: Array, log_time: Array) -> Derivatives:
        return self._averaged(self.plain.log_survival, theta, log_time)

    def log_density(self, theta: Array, log_time: Array) -> Derivatives:
        return self._averaged(self.plain.log_density, theta, log_time)

    def _averaged(self, piece: Callable[..., Derivatives], theta: Array, at: Array) -> Derivatives:
        own, (eta, *_, log_sd) = self._of_plain(theta), self.linear(theta)
        sd = np.exp(log_sd.item()) * self.is_marginal
        v = self._nodes(self.plain.at(own), sd) if sd else np.zeros(1)
        total: Values = -np.inf
        means: list[Values] = [0.0] * len(self.predictors)
        for node, log_weight in zip(v, special.log_softmax(-v * v / 2), strict=True):
            rows = piece(own, at - sd * node)
            first = [*rows.first, rows.first[0] * sd * node / self.link.slope(eta)]
            total = np.logaddexp(total, rows.value + log_weight)
            share = np.exp(rows.value + log_weight - total)
            means = [
                np.where(share > 0, m + share * (f - m), m)
                for m, f in zip(means, first, strict=True)
            ]
        return Derivatives(total, means)

    def _of_plain(self, theta: Array) -> Array:
        return theta[..., : self.plain.size]

    def location_units(self, theta: Array) -> tuple[Array, Array]:
        return self.plain.location_units(self._of_plain(theta))

    def steps(self, linear: Sequence[Array], size: float) -> list[Values]:
        return [*self.plain.steps(linear[:-1], size), size]

    def inward(self, theta: Array) -> Array:
        moved, own = np.array(theta), theta[..., self.slices[-1]]
        unit = np.log(self.location_units(theta)[0])[..., None]
        moved[..., self.slices[-1]] = np.where(own < unit + _VANISHED, unit + _RESTART, own)
        return moved

    def embed(self, other: Law, theta: Array, nrows: int) -> Array | None:
        log_sd = _NO_SD
        if isinstance(other, RandomIntercept):
            log_sd = other.linear(theta)[-1].item()
            theta, other = theta[: other.plain.size], other.plain
        if (own := self.plain.embed(other, theta, nrows)) is None:
            return None
        embedded = np.append(own, [log_sd] * self.predictors[-1].size)
        return embedded if np.allclose(self.linear(embedded)[-1], log_sd) else None

    def paper(self, theta: Array) -> tuple[Family, LogShapes]:
        return self.plain.paper(self._of_plain(theta))

    def ridge_advice(self, theta: Array) -> str:
        return (
            "Too few groups, or too few failures within them, can leave the shape and group_sd "
            "indistinguishable. Hold one with fixed=, or drop groups= and use cov_type='cluster'."
        )
