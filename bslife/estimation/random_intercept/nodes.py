"""Each group's effect given its rows, on equally spaced nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import row_loglike
from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives
from bslife.families.kernels import log_sum_exp

FEWEST_NODES, MOST_NODES = 25, 1537
_DEPTH = 20.0  # how far below its peak the log integrand is followed
_REACH = 6.6  # where a normal density is that low
_COARSE_ERROR = 1e-4  # of every second node; all together then err by about its square
_SIDES = np.array([-1.0, 1.0])[:, None, None]


class Nodes(NamedTuple):
    """Standard normal effects, and what they give, on the axes (nodes, replicates, groups).

    Attributes
    ----------
    v, shares : ndarray
        The effects, and their posterior probabilities.
    value : ndarray
        The groups' log-likelihoods.
    rows : Derivatives
        The rows' own terms at each node, times their sizes.
    unsettled : ndarray of bool
        Whether a group needs more nodes.
    """

    v: Array
    shares: Array
    value: Array
    rows: Derivatives
    unsettled: Array


class Integrand(NamedTuple):
    """Rows in the order of their groups, at ``(replicates, rows or 1)`` predictors."""

    family: Family
    lifetimes: Lifetimes
    sizes: Array
    members: Array
    firsts: Array
    location: Array
    log_shapes: Sequence[Array]
    sd: Array

    def total(self, rows: Array) -> Array:
        """Sum over each group's rows."""
        return np.add.reduceat(rows, self.firsts, axis=-1)

    def _rows(self, v: Array, order: int) -> Derivatives:
        location = self.location + self.sd * v[..., self.members]
        rows = row_loglike(self.family, self.lifetimes, location, self.log_shapes, order)
        if (self.sizes == 1).all():
            return rows.map(lambda entry: np.broadcast_to(entry, rows.value.shape))
        return rows.map(lambda entry: np.where(self.sizes > 0, self.sizes * entry, 0 * location))

    def _heights(self, v: Array, rows: Derivatives) -> Array:
        heights = self.total(rows.value) - v * v / 2
        return np.where(np.isnan(heights), -np.inf, heights)

    def span(self, wide: Array | bool) -> tuple[Array, Array]:
        """Return the ends of the range that matters; a `wide` one holds the prior's too."""
        v = np.zeros((len(self.sd), len(self.firsts)))
        low, high = np.full_like(v, -np.inf), np.full_like(v, np.inf)
        for _ in range(60):
            rows = self._rows(v, 2)
            slope = self.sd * self.total(rows.first[0]) - v
            bend = np.fmax(1 - self.sd**2 * self.total(rows.second[0]), 1.0)
            if not (np.abs(slope) > 0.3 * np.sqrt(bend)).any():
                break
            low, high = np.where(slope > 0, v, low), np.where(slope > 0, high, v)
            reach = 2 + np.abs(v)
            newton = v + np.clip(np.nan_to_num(slope / bend), -reach, reach)
            v = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        floor, reach = self._heights(v, rows) - _DEPTH, _REACH / np.sqrt(bend) + 0 * _SIDES
        for _ in range(30):
            ends = v + _SIDES * reach
            lacking = self._heights(ends, self._rows(ends, 0)) - floor
            # A concave log integrand has fallen far enough by this multiple of the reach.
            factor = _DEPTH / np.maximum(_DEPTH - lacking, _DEPTH / 3)
            reach = reach * np.where(lacking > 0, factor, np.fmax(np.sqrt(factor), 0.7))
            if not (lacking > _DEPTH / 2).any():
                break
        low, high = v + _SIDES * reach
        return np.where(wide, np.minimum(low, -_REACH), low), np.where(
            wide, np.maximum(high, _REACH), high
        )

    def nodes(self, span: tuple[Array, Array], count: int, order: int) -> Nodes:
        """Integrate by the trapezoid rule."""
        v = np.linspace(*span, count)
        rows = self._rows(v, order)
        heights = self._heights(v, rows)
        total = log_sum_exp(heights)
        shares = np.exp(heights - total)
        unsettled = np.abs(2 * shares[::2].sum(axis=0) - 1) > _COARSE_ERROR
        value = total + np.log((v[1] - v[0]) / np.sqrt(2 * np.pi))
        return Nodes(v, shares, value, rows, unsettled.any(axis=0))

    def take(self, groups: Array) -> "Integrand":
        """Return the groups under a mask."""
        rows = groups[self.members]
        members = (np.cumsum(groups) - 1)[self.members[rows]]
        location, *log_shapes = (
            p[..., rows] if p.shape[-1] > 1 else p for p in (self.location, *self.log_shapes)
        )
        firsts = np.flatnonzero(np.diff(members, prepend=-1))
        own = self.lifetimes.take(rows), self.sizes[rows], members, firsts
        return Integrand(self.family, *own, location, log_shapes, self.sd)
