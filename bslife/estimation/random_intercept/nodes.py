"""Each group's effect given its rows, on equally spaced nodes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bslife.estimation.law import Predictors
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import row_loglike
from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives

_FEWEST_NODES, _MOST_NODES = 25, 1537
_DEPTH, _SLACK = 20.0, 2.0  # how far below its peak the log integrand is followed
_REACH = 6.6  # where a normal density is that low
# The trapezoid rule's error is the integrand's Fourier transform at one turn per node. At this
# many turns the nodes can still measure it, in both phases; it then falls at least geometrically.
_TURNS, _LARGEST_WAVE = 0.4, 4e-4
_LARGEST = np.finfo(float).max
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


@dataclass(frozen=True, eq=False)
class Integrand(ABC):
    """Groups' log-likelihoods as functions of their effects, which have the given `sd`."""

    sd: Array

    @property
    @abstractmethod
    def ngroups(self) -> int:
        """The number of groups."""

    @property
    def may_have_several_peaks(self) -> bool:
        """Whether a group's effect could have a second likely value."""
        return False

    @abstractmethod
    def terms(self, v: Array, order: int) -> Derivatives:
        """Return the terms at standard normal effects, with derivatives in the location first."""

    def total(self, terms: Array) -> Array:
        """Sum over each group's terms."""
        return terms

    @abstractmethod
    def take(self, groups: Array) -> Self:
        """Return the groups under a mask."""

    def first_guess(self) -> Array:
        """Return effects from which to climb to the peaks."""
        return np.zeros((len(self.sd), self.ngroups))

    def _heights(self, v: Array, rows: Derivatives) -> Array:
        return np.fmax(self.total(rows.value) - v * v / 2, -np.inf)

    def span(self, wide: Array | bool = False) -> tuple[Array, Array]:
        """Return the ends of the range that matters; a `wide` one holds the prior's too."""
        v, wide = self.first_guess(), wide | self.may_have_several_peaks
        low, high = np.full_like(v, -np.inf), np.full_like(v, np.inf)
        for _ in range(60):
            rows = self.terms(v, 2)
            slope = self.sd * self.total(rows.first[0]) - v
            bend = np.fmax(1 - self.sd**2 * self.total(rows.second[0]), 1.0)
            if not (np.abs(slope) > 0.3 * np.sqrt(bend)).any():
                break
            low, high = np.where(slope > 0, v, low), np.where(slope > 0, high, v)
            reach = 2 + np.abs(v)
            newton = v + np.clip(np.nan_to_num(slope / bend), -reach, reach)
            v = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        floor, reach = self._heights(v, rows) - _DEPTH, _REACH / np.sqrt(bend) + 0 * _SIDES
        enough = np.full_like(reach, np.inf)
        for attempt in range(30):
            ends = v + _SIDES * reach
            lacking = self._heights(ends, self.terms(ends, 0)) - floor
            is_short = lacking > _SLACK
            if attempt and not is_short.any():
                break
            enough = np.where(is_short, enough, reach)
            # A concave log integrand has fallen far enough by this multiple of the reach. The first
            # attempt takes it for a parabola, which the next one checks.
            factor = _DEPTH / np.maximum(_DEPTH - lacking, _DEPTH / 3)
            factor = np.where(is_short, factor, 1.0) if attempt else np.fmax(np.sqrt(factor), 0.7)
            reach = np.minimum(reach * factor, enough)
        low, high = v + _SIDES * reach
        return np.where(wide, np.minimum(low, -_REACH), low), np.where(
            wide, np.maximum(high, _REACH), high
        )

    def nodes(self, span: tuple[Array, Array], count: int, order: int) -> Nodes:
        """Integrate by the trapezoid rule."""
        v = span[0] + np.linspace(0, 1, count)[:, None, None] * (span[1] - span[0])
        rows = self.terms(v, order)
        heights = self._heights(v, rows)
        peak = np.fmax(heights.max(axis=0), -_LARGEST)
        shares = np.exp(heights - peak)
        total = shares.sum(axis=0)
        shares /= total
        phases = 2 * np.pi * _TURNS * np.arange(count)
        waves = np.array([np.cos(phases), np.sin(phases)]) @ shares.reshape(count, -1)
        unsettled = np.hypot(*waves).reshape(total.shape) > _LARGEST_WAVE
        value = peak + np.log(total * (v[1] - v[0]) / np.sqrt(2 * np.pi))
        return Nodes(v, shares, value, rows, unsettled.any(axis=0))

    def settled(
        self, order: int, wide: Array | bool = False
    ) -> Iterator[tuple[Array, Self, Nodes]]:
        """Yield groups' positions, integrand and nodes; those left unsettled come again, finer."""
        integrand, groups, count = self, np.arange(self.ngroups), _FEWEST_NODES
        span = self.span(wide)
        while True:
            nodes = integrand.nodes(span, count, order)
            again, count = nodes.unsettled & (count < _MOST_NODES), 2 * count - 1
            yield groups, integrand, nodes._replace(unsettled=again)
            if not again.any():
                return
            groups, integrand = groups[again], integrand.take(again)
            span = span[0][:, again], span[1][:, again]


@dataclass(frozen=True, eq=False)
class RowIntegrand(Integrand):
    """Rows in the order of their groups, at ``(replicates, rows or 1)`` predictors."""

    family: Family
    lifetimes: Lifetimes
    sizes: Array
    members: Array
    firsts: Array
    location: Array
    log_shapes: Sequence[Array]

    @property
    def ngroups(self) -> int:
        return len(self.firsts)

    @property
    def may_have_several_peaks(self) -> bool:
        return bool(np.any(self.family.may_have_several_maxima(self.log_shapes)))

    def total(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.firsts, axis=-1)

    def gradients(self, law: Predictors, first: Sequence[Array]) -> Array:
        """Sum derivatives in the first predictors of a `law` to ``(..., groups, size)`` ones."""
        result = np.zeros((*first[0].shape[:-1], law.size, self.ngroups))
        for (design, size, _), part, entry in zip(law.predictors, law.slices, first, strict=False):
            for column in range(size):
                values = entry if design is None else entry * design[:, column]
                result[..., part.start + column, :] = self.total(values)
        return result.mT

    def terms(self, v: Array, order: int) -> Derivatives:
        location = self.location + (self.sd * v).take(self.members, axis=-1)
        rows = row_loglike(self.family, self.lifetimes, location, self.log_shapes, order)
        if (self.sizes == 1).all():
            return rows.map(lambda entry: np.broadcast_to(entry, rows.value.shape))
        return rows.map(lambda entry: np.where(self.sizes > 0, self.sizes * entry, 0 * location))

    def take(self, groups: Array) -> Self:
        rows = groups[self.members]
        members = (np.cumsum(groups) - 1)[self.members[rows]]
        location, *log_shapes = (
            p[..., rows] if p.shape[-1] > 1 else p for p in (self.location, *self.log_shapes)
        )
        firsts = np.flatnonzero(np.diff(members, prepend=-1))
        own = self.lifetimes.take(rows), self.sizes[rows], members, firsts
        return type(self)(self.sd, self.family, *own, location, log_shapes)
