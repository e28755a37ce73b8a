"""Stress histories as pieces of time, and the exposure that builds up along them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from bslife.families.derivatives import Array, Values

_JUST_BEFORE = 1 - 1e-12  # a time on a step belongs to the piece that ends there


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on (0, 1)."""
    return special.roots_sh_legendre(count)


@cache
def _to_powers(count: int) -> Array:
    return np.linalg.inv(np.vander(2 * gauss_rule(count)[0] - 1, count))


def interpolation(places: Array, count: int) -> Array:
    """Return, on a new last axis, the weights that interpolate from a piece's nodes."""
    return (np.vander(2 * places.ravel() - 1, count) @ _to_powers(count)).reshape(
        *places.shape, count
    )


@dataclass(frozen=True, eq=False)
class Paths:
    """Histories laid end to end. Each piece has `nodes` rows of the design.

    Attributes
    ----------
    starts : ndarray
        When each piece begins; each history's first does so at 0.
    lengths : ndarray of int
        The number of pieces in each history. The last lasts for ever, or until `period`.
    nodes : int
        1 where the stress is constant within pieces; otherwise the number of Gauss nodes.
    period : float
        The time after which every history repeats.
    """

    starts: Array
    lengths: Array
    nodes: int = 1
    period: float = np.inf

    @cached_property
    def firsts(self) -> Array:
        """Each history's first piece."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def owners(self) -> Array:
        """Each piece's history."""
        return np.arange(len(self.lengths)).repeat(self.lengths)

    @cached_property
    def ranks(self) -> Array:
        """Each piece's place within its history."""
        return np.arange(len(self.starts)) - self.firsts[self.owners]

    @cached_property
    def widths(self) -> Array:
        """How long each piece lasts."""
        ends = np.roll(self.starts, -1)
        ends[self.firsts + self.lengths - 1] = self.period
        return ends - self.starts

    def take(self, chosen: Array) -> tuple[Paths, Array]:
        """Return some of the histories, and their rows of the design."""
        lengths = self.lengths[chosen]
        pieces = (self.firsts[chosen] - (np.cumsum(lengths) - lengths)).repeat(lengths)
        pieces += np.arange(len(pieces))
        rows = (pieces[:, None] * self.nodes + np.arange(self.nodes)).ravel()
        return Paths(self.starts[pieces], lengths, self.nodes, self.period), rows

    @cached_property
    def _reaches(self) -> list[tuple[int, Array]]:
        """Distances that double, each with the pieces that have a piece so far back."""
        powers = range(int(self.lengths.max(initial=1) - 1).bit_length())
        return [(1 << power, self.ranks[1 << power :] >= 1 << power) for power in powers]

    def before(self, values: Array, backwards: bool = False) -> Array:
        """Sum, on the last axis, over the earlier pieces of the same history, or the later."""
        # A product is far quicker than a choice, but would spread an overflow.
        is_finite = np.isfinite(values.sum())
        sums = np.zeros(values.shape)
        # Doubling keeps each history's sums free of the rounding in the others'.
        for step, (reach, joined) in enumerate(self._reaches[:1] + self._reaches):
            source = sums if step else values
            early, late = np.s_[..., :-reach], np.s_[..., reach:]
            own, other = (early, late) if backwards else (late, early)
            sums[own] += (
                source[other] * joined if is_finite else np.where(joined, source[other], 0.0)
            )
        return sums

    def search(
        self, route: Array, has_begun: Callable[[Array], Array], shape: tuple[int, ...]
    ) -> Array:
        """Return the last piece of each history on `route` that `has_begun`."""
        piece = np.broadcast_to(self.firsts[route], shape)
        last = piece + self.lengths[route] - 1
        for power in reversed(range(int(self.lengths.max(initial=1) - 1).bit_length())):
            trial = np.minimum(piece + (1 << power), last)
            piece = np.where(has_begun(trial), trial, piece)
        return piece

    def spent(self, log_time: Array) -> tuple[Array, Array]:
        """Return where each history is at a time of its own, and how long it was in each piece."""
        time = np.exp(log_time).take(self.owners, axis=-1)
        has_begun = self.starts < time * _JUST_BEFORE
        count = np.add.reduceat(has_begun, self.firsts, axis=-1, dtype=np.intp)
        spent = np.minimum(time - self.starts, self.widths) * has_begun
        return self.firsts + np.maximum(count - 1, 0), spent

    def locate(self, route: Array, time: Array) -> Place:
        """Return where times lie in the histories on `route`."""
        cycles: Values = 0.0
        if self.period < np.inf:
            cycles = np.where(time < np.inf, np.floor(time * _JUST_BEFORE / self.period), 0.0)
        within = time - cycles * self.period if self.period < np.inf else time
        sought, shape = (
            within - time * (1 - _JUST_BEFORE),
            np.broadcast_shapes(time.shape, route.shape),
        )
        piece = self.search(route, lambda trial: ~(self.starts[trial] >= sought), shape)
        return Place(piece, within - self.starts[piece], cycles)


class Place(NamedTuple):
    """A piece, the time spent in it, and the whole periods before."""

    piece: Array
    elapsed: Array
    cycles: Values


def gather(table: Array, piece: Array) -> Array:
    """Return the entries of a ``(..., pieces)`` table at ``(..., rows)`` positions."""
    if table.size == table.shape[-1]:
        return table.ravel()[piece].reshape(
            np.broadcast_shapes(piece.shape, (*table.shape[:-1], 1))
        )
    ndim = max(table.ndim, piece.ndim)
    return np.take_along_axis(
        np.array(table, copy=None, ndmin=ndim), np.array(piece, copy=None, ndmin=ndim), -1
    )


class AnyClock(Protocol):
    """Turns each row's age into the exposure that it has met, and back."""

    def exposure(self, time: Array) -> Array:
        """Return the exposure."""

    def eta(self, time: Array) -> Array:
        """Return the log life at the stress of that moment."""

    def time_at(self, exposure: Array) -> Array:
        """Invert :meth:`exposure`."""


class Clock:
    """The exposure along the histories on `route`, from ``(..., pieces x nodes)`` log lives."""

    @np.errstate(over="ignore")
    def __init__(self, paths: Paths, route: Array, eta: Array) -> None:
        self.paths, self.route = paths, route
        self._eta = eta.reshape(*eta.shape[:-1], len(paths.starts), paths.nodes)
        widths = np.where(paths.widths < np.inf, paths.widths, 0.0)
        #: Each node's part in the exposure over its whole piece.
        self.doses = np.exp(-self._eta) * (widths[:, None] * gauss_rule(paths.nodes)[1])
        self._reached, self._per_cycle = self.running(self.doses.sum(axis=-1))

    def running(self, by_piece: Array) -> tuple[Array, Values]:
        """Return the sums before each piece, and each row's sum over a period."""
        paths, before = self.paths, self.paths.before(by_piece)
        if paths.period == np.inf:
            return before, 0.0
        return before, (before + by_piece)[..., (paths.firsts + paths.lengths - 1)[self.route]]

    def interpolation(self, place: Place) -> tuple[Array, Array]:
        """Return the weights from a piece's nodes to those of its part so far, and to its end."""
        count = self.paths.nodes
        share = np.nan_to_num(np.clip(place.elapsed / self.paths.widths[place.piece], 0, 1))
        weights = interpolation(share[..., None] * np.append(gauss_rule(count)[0], 1.0), count)
        return weights[..., :-1, :], weights[..., -1, :]

    def current(self, place: Place) -> tuple[Array, Array]:
        """Return the doses of the part of the piece so far, and the log life at its end."""
        count = self.paths.nodes
        eta = np.stack([gather(self._eta[..., node], place.piece) for node in range(count)], -1)
        if count == 1:
            return np.exp(-eta) * place.elapsed[..., None], eta[..., 0]
        inner, end = self.interpolation(place)
        rates = np.exp(-(inner @ eta[..., None])[..., 0])
        return rates * place.elapsed[..., None] * gauss_rule(count)[1], np.vecdot(end, eta)

    def total(self, place: Place, doses: Array) -> Array:
        """Return the exposure at a place, given its current piece's doses."""
        return (
            gather(self._reached, place.piece) + doses.sum(axis=-1) + place.cycles * self._per_cycle
        )

    def exposure(self, time: Array) -> Array:
        place = self.paths.locate(self.route, time)
        return self.total(place, self.current(place)[0])

    def eta(self, time: Array) -> Array:
        return self.current(self.paths.locate(self.route, time))[1]

    def time_at(self, exposure: Array) -> Array:
        paths, earlier, left = self.paths, 0.0, exposure
        if paths.period < np.inf:
            cycles = np.nan_to_num(np.floor(exposure / self._per_cycle), posinf=0.0)
            earlier, left = cycles * paths.period, exposure - cycles * self._per_cycle
        shape = np.broadcast_shapes(np.shape(left), (*self._reached.shape[:-1], len(self.route)))
        piece = paths.search(self.route, lambda trial: gather(self._reached, trial) < left, shape)
        left = left - gather(self._reached, piece)
        elapsed = left * np.exp(gather(self._eta[..., paths.nodes // 2], piece))
        for _ in range(30 * (paths.nodes > 1)):
            # Newton's method, on the logs of both the time and the exposure.
            elapsed = np.where(left < np.inf, np.minimum(elapsed, paths.widths[piece]), np.inf)
            doses, eta = self.current(Place(piece, elapsed, 0.0))
            spent = doses.sum(axis=-1)
            step = np.nan_to_num(
                np.log(left / spent) * spent * np.exp(eta) / elapsed, posinf=0, neginf=0
            )
            elapsed = elapsed * np.exp(step)
            if not (np.abs(step) > 1e-8).any():
                break
        return earlier + paths.starts[piece] + elapsed


class Spliced(NamedTuple):
    """One clock up to each row's `age`, and another from then on."""

    past: AnyClock
    future: AnyClock
    age: Array

    def _gap(self) -> Array:
        return self.past.exposure(self.age) - self.future.exposure(self.age)

    def exposure(self, time: Array) -> Array:
        later = self.future.exposure(time) + self._gap()
        return np.where(time > self.age, later, self.past.exposure(time))

    def eta(self, time: Array) -> Array:
        return np.where(time > self.age, self.future.eta(time), self.past.eta(time))

    def time_at(self, exposure: Array) -> Array:
        early = self.past.time_at(exposure)
        return np.where(early > self.age, self.future.time_at(exposure - self._gap()), early)
