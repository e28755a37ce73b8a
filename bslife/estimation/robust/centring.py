"""A weighted score, centred to have mean zero, and its expectation over a range of residuals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values, take

Weight: TypeAlias = Callable[[Array], Values]

_WIDEST_TABLE = 6.0  # further out the normal density falls too fast for the panels
_PANEL_NODES, _CELLS = 10, 128


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1), then the node 1 with no weight."""
    nodes, weights = special.roots_sh_legendre(count)
    return np.append(nodes, 1.0), np.append(weights, 0.0)


def stacked(entries: LogShapes, shape: tuple[int, ...]) -> Array:
    """Stack one entry per predictor on a new first axis."""
    result = np.empty((len(entries), *shape))
    for index, entry in enumerate(entries):
        result[index] = entry
    return result


def exact_score(family: Family, e: Array, log_shapes: LogShapes) -> Array:
    """Return a failure's score, with the predictor on the first axis."""
    density = family.log_density(e, log_shapes, 1)
    return stacked(density.first, np.shape(density.value))


def _with_node_axis(log_shapes: LogShapes) -> LogShapes:
    return [np.asarray(log_shape)[..., None] for log_shape in log_shapes]


def _normal_density(q: Array) -> Array:
    return np.exp(-q * q / 2) / np.sqrt(2 * np.pi)


class CentredTerm(ABC):
    """``psi = w(q) (s(q) - a)`` in the quantile residual q, which is clipped to ``+-limit``.

    Attributes
    ----------
    centre : ndarray
        The constant ``a``, with the predictor on the first axis.
    ends : ndarray
        The residuals at the two limits, on the first axis.
    """

    centre: Array
    ends: Array

    def __init__(
        self, family: Family, log_shapes: LogShapes, weight: Weight, limit: float, ndim: int
    ) -> None:
        self.family, self.log_shapes, self.weight, self.limit = family, log_shapes, weight, limit
        self._prepare(ndim)

    @abstractmethod
    def _prepare(self, ndim: int) -> None:
        """Find the centre and the ends, for rows on the last of `ndim` axes."""

    @abstractmethod
    def _tail_mean(self, mask: Array, size: Array, is_lower: Array) -> Array:
        """Return psi's mean beyond quantile residuals of this size, for the rows under `mask`."""

    def exact(self, e: Array, quantile: Array) -> Array:
        """Return psi at residuals with these quantile residuals."""
        score = exact_score(self.family, np.clip(e, *self.ends), self.log_shapes)
        return self.weight(np.clip(quantile, -self.limit, self.limit)) * (score - self.centre)

    def between(self, mask: Array, low: Array, high: Array | None) -> Array:
        """Return psi's expectation given that q lies in ``(low, high]``, for rows under `mask`."""

        def mass_above(quantile: Array) -> Array:
            # psi has mean zero, so its mass above a point is minus its mass below.
            size, is_lower = np.abs(quantile), quantile < 0
            mean = self._tail_mean(mask, np.minimum(size, self.limit), is_lower)
            return np.where(is_lower, -1.0, 1.0) * special.ndtr(-size) * mean

        # Beyond the limits psi is constant, so a row there may be moved in to them.
        low = np.minimum(low, self.limit)
        if high is None:
            return mass_above(low) / special.ndtr(-low)
        high = np.where(low == self.limit, np.inf, np.maximum(high, -self.limit))
        low = np.where(high == -self.limit, -np.inf, low)
        probability = np.where(
            low > 0,
            special.ndtr(-low) - special.ndtr(-high),
            special.ndtr(high) - special.ndtr(low),
        )
        return (mass_above(low) - mass_above(high)) / probability


class _RowByRow(CentredTerm):
    """A quadrature for each row, whose shapes may be its own."""

    def _prepare(self, ndim: int) -> None:
        sides = np.array([-1.0, 1.0]).reshape(2, *[1] * ndim)
        scores, weight = self._tail_sums(self.log_shapes, np.zeros(()), sides)
        self.centre = scores.mean(axis=1) / weight
        self.ends = self.family.from_normal(sides * self.limit, self.log_shapes)

    def _tail_sums(self, log_shapes: LogShapes, start: Array, side: Values) -> tuple[Array, Array]:
        """Return ``E[w s]`` and ``E[w]`` given that ``side * q > start``, for ``start >= 0``.

        Integrating outwards keeps the nodes on one side of the median, where a bimodal
        family's score changes fastest.
        """
        (fractions, shares), start = _rule(self.family.gauss_nodes), start[..., None]
        width = np.minimum(self.limit, np.sqrt(start * start + 60)) - start
        nodes = start + width * fractions
        # The last node stands for everything beyond it.
        masses = width * shares * _normal_density(nodes)
        masses[..., -1] = special.ndtr(-nodes[..., -1])
        masses *= self.weight(nodes) / special.ndtr(-start)
        shapes = _with_node_axis(log_shapes)
        e = self.family.from_normal(np.asarray(side)[..., None] * nodes, shapes)
        return np.vecdot(exact_score(self.family, e, shapes), masses), masses.sum(axis=-1)

    def _tail_mean(self, mask: Array, size: Array, is_lower: Array) -> Array:
        shapes = [take(log_shape, mask) for log_shape in self.log_shapes]
        scores, weight = self._tail_sums(shapes, size, np.where(is_lower, -1.0, 1.0))
        return scores - weight * np.array([take(entry, mask) for entry in self.centre])


@lru_cache(maxsize=16)
def _table_rule(limit: float, panels: int) -> tuple[Array, Array]:
    """Return nodes from 0 to `limit`, and the map from a function there to its tail means.

    The result has four coefficients of a cubic for each cell. The last node is the limit,
    beyond which the function is constant.
    """
    roots, _ = legendre.leggauss(_PANEL_NODES)
    # The panels are narrowest at the median, where a bimodal family's score changes fastest.
    edges, knots = limit * np.linspace(0, 1, panels + 1) ** 1.3, np.linspace(0, limit, _CELLS + 1)
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (roots + 1)
    basis = np.linalg.inv(legendre.legvander(roots, _PANEL_NODES - 1))
    places = (knots - edges[:-1, None]) / half - 1
    inside = (places >= -1) & (places < 1 + 1e-12 * (np.arange(panels) == panels - 1)[:, None])
    places = np.clip(places, -1, 1)
    areas = -legendre.legval(places, legendre.legint(basis, lbnd=1)) * half
    density, tails = _normal_density(nodes)[..., None], special.ndtr(-knots)
    masses = (areas.swapaxes(0, 1) * density).reshape(-1, len(knots))
    means = np.vstack([masses, np.full(len(knots), tails[-1])]) / tails
    heights = (legendre.legval(places, basis) * inside).swapaxes(0, 1) * density
    heights = np.vstack([heights.reshape(-1, len(knots)), np.zeros(len(knots))])
    slopes = (means * _normal_density(knots) - heights) / tails * knots[1]
    rise, first, last = np.diff(means), slopes[:, :-1], slopes[:, 1:]
    cubic = [means[:, :-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]
    return np.append(nodes, limit), np.stack(cubic, axis=1).reshape(len(means), -1)


class _Tabulated(CentredTerm):
    """One table for all the rows that share their shapes."""

    def _prepare(self, ndim: int) -> None:
        nodes, to_table = _table_rule(self.limit, self.family.gauss_nodes // 2)
        sides, shapes = (
            np.array([-1.0, 1.0]).reshape(2, *[1] * ndim, 1),
            _with_node_axis(self.log_shapes),
        )
        e = self.family.from_normal(sides * nodes, shapes)
        scores, weights = exact_score(self.family, e, shapes), self.weight(nodes) + 0 * nodes
        masses = weights * to_table[:, 0]
        self.centre, self.ends = (scores @ masses).mean(axis=1) / masses.sum(), e[..., -1]
        psi = weights * (scores - self.centre[:, None, ..., None])
        self._sets = np.arange(e[0, ..., 0].size).reshape(e.shape[1:-1])
        table = (psi.reshape(-1, len(nodes)) @ to_table).reshape(len(psi), -1, 4, _CELLS)
        self._table = np.moveaxis(table, 2, 0).reshape(4, len(psi), -1)

    def _tail_mean(self, mask: Array, size: Array, is_lower: Array) -> Array:
        place = size * (_CELLS / self.limit)
        cell = np.fmin(place, _CELLS - 1).astype(int)
        position = (take(self._sets, mask) + self._sets.size * ~is_lower) * _CELLS + cell
        (a, b, c, d), x = self._table.take(position, axis=-1), place - cell
        return a + x * (b + x * (c + x * d))


def centred_term(
    family: Family, log_shapes: LogShapes, weight: Weight, limit: float, ndim: int
) -> CentredTerm:
    """Return the term for rows on the last of `ndim` axes."""
    shared = all(np.shape(log_shape)[-1:] <= (1,) for log_shape in log_shapes)
    kind = _Tabulated if shared and limit <= _WIDEST_TABLE else _RowByRow
    return kind(family, log_shapes, weight, limit, ndim)
