"""A distribution that imitates a sample: warped margins around a mixture of t distributions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bslife.bayes.mixture import Mixture
from bslife.families.derivatives import Array

_SCORES = np.array([-2.4, -1.8, -1.2, -0.6, 0.0, 0.6, 1.2, 1.8, 2.4])
_MOST_DOUBLINGS = 4
_WORTHWHILE_GAIN = 0.02  # in mean log density, on points that were not fitted
_TAIL_SHARE, _TAIL_DF = 0.06, 2.0


def _whitener(deviations: Array) -> Array:
    """Return the matrix that removes all correlation while turning the axes least."""
    _, spreads, axes = np.linalg.svd(deviations / np.sqrt(len(deviations)), full_matrices=False)
    return (axes.T / np.maximum(spreads, 1e-13)) @ axes


def _broken_line(values: Array, knots: Array, images: Array) -> tuple[Array, Array]:
    """Map each column through its knots, straight on past the ends; return log slopes too."""
    slopes = np.diff(images) / np.diff(knots)
    pieces = np.zeros(values.shape, np.int8)
    for knot in knots.T[1:-1]:
        pieces += values > knot
    flat = pieces + slopes.shape[1] * np.arange(len(knots))
    intercepts = images[:, :-1] - slopes * knots[:, :-1]
    return intercepts.take(flat) + slopes.take(flat) * values, np.log(slopes).take(flat).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Warp:
    """A linear map, a monotone map of each margin to normal scores, and another linear map."""

    centre: Array
    before: Array
    knots: Array
    after: Array

    @classmethod
    def fit(cls, points: Array, decorrelate: bool) -> Warp:
        """Fit the warp. Skewed margins are best left on their axes, but a thin ridge is not."""
        centre, scale = points.mean(axis=0), np.maximum(points.std(axis=0), 1e-150)
        before = np.diag(1 / scale)
        if decorrelate:
            before = before @ _whitener((points - centre) / scale)
        turned = (points - centre) @ before
        knots = np.quantile(turned, special.ndtr(_SCORES), axis=0).T + 1e-4 * _SCORES
        scores, _ = _broken_line(turned, knots, np.broadcast_to(_SCORES, knots.shape))
        return cls(centre, before, knots, _whitener(scores))

    def forward(self, points: Array) -> tuple[Array, Array]:
        """Return the standardised points, and the log of the Jacobian at each."""
        images = np.broadcast_to(_SCORES, self.knots.shape)
        scores, log_slopes = _broken_line((points - self.centre) @ self.before, self.knots, images)
        linear = np.linalg.slogdet(self.before)[1] + np.linalg.slogdet(self.after)[1]
        return scores @ self.after, log_slopes + linear

    def backward(self, standard: Array) -> Array:
        """Invert :meth:`forward`."""
        images = np.broadcast_to(_SCORES, self.knots.shape)
        turned, _ = _broken_line(standard @ np.linalg.inv(self.after), images, self.knots)
        return self.centre + turned @ np.linalg.inv(self.before)


@dataclass(frozen=True, eq=False)
class Proposal:
    """The distribution whose warped points follow a mixture."""

    warp: Warp
    mixture: Mixture

    @classmethod
    def fit(cls, points: Array, rng: np.random.Generator) -> Proposal:
        """Fit the points, with as many components as predict a third of them from the rest."""
        cut = 2 * len(points) // 3
        fitted = [cls._grown(points, cut, decorrelate, rng) for decorrelate in (False, True)]
        return max(fitted, key=lambda pair: pair[0])[1]

    @classmethod
    def _grown(
        cls, points: Array, cut: int, decorrelate: bool, rng: np.random.Generator
    ) -> tuple[float, Proposal]:
        warp = Warp.fit(points, decorrelate)
        standard, log_jacobian = warp.forward(points)
        train, test = standard[:cut], standard[cut:]
        # In many dimensions few degrees of freedom would miss the shell where the mass lies.
        mixture = Mixture.around(train, np.ones((1, cut)), 6.0 + 3 * points.shape[1])
        score = mixture.log_density(test).mean()
        for _ in range(_MOST_DOUBLINGS):
            larger = mixture.split(rng).refitted(train)
            larger_score = larger.log_density(test).mean()
            if not larger_score > score + _WORTHWHILE_GAIN:
                break
            mixture, score = larger, larger_score
        mixture = mixture.refitted(standard, 2).with_tails(_TAIL_SHARE, _TAIL_DF)
        return score + log_jacobian[cut:].mean(), cls(warp, mixture)

    def log_density(self, points: Array) -> Array:
        """Return the log density of ``(points, size)``."""
        standard, log_jacobian = self.warp.forward(points)
        return self.mixture.log_density(standard) + log_jacobian

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return independent draws."""
        return self.warp.backward(self.mixture.draw(count, rng))


@dataclass(frozen=True, eq=False)
class Blend:
    """A proposal that takes a share of its draws from a broader one."""

    main: Proposal
    broad: Proposal
    share: float

    def log_density(self, points: Array) -> Array:
        """Return the log density of ``(points, size)``."""
        return np.logaddexp(
            np.log1p(-self.share) + self.main.log_density(points),
            np.log(self.share) + self.broad.log_density(points),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return independent draws."""
        broad = rng.binomial(count, self.share)
        parts = [self.main.draw(count - broad, rng), self.broad.draw(broad, rng)]
        return rng.permutation(np.vstack(parts))
