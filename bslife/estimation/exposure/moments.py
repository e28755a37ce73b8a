"""The units' exposure at some times, with its derivatives in the coefficients."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from bslife.estimation.exposure.law import Exposure
from bslife.estimation.exposure.paths import Clock, Paths, gather
from bslife.families.derivatives import Array


class Moment(Protocol):
    """One time for each unit.

    Attributes
    ----------
    e, eta : ndarray
        The log exposure, and the log life at the current stress.
    """

    e: Array
    eta: Array

    def covariates(self) -> tuple[Array, Array]:
        """Return their mean over the past, weighted by exposure, and their current values.

        Both have the shape ``(..., units, columns)``.
        """

    def second_moments(self, weights: Array) -> Array:
        """Return the weighted sum of the past means of ``x x'``; :meth:`covariates` comes first."""


def moments(law: Exposure, coefficients: Array) -> Callable[[Array], Moment]:
    """Return the function that turns the units' log times into their moment."""
    paths, effect = law.paths, law.predictors[0]
    if law.has_own_steps:
        return partial(_InOwnSteps, paths, effect.values(coefficients), effect.design)
    return partial(OnClock, law.shared_clock(coefficients), effect.design)


class _InOwnSteps:
    """Each unit has its own constant pieces, so one sum over them gives its exposure."""

    def __init__(self, paths: Paths, eta: Array, design: Array | None, log_time: Array) -> None:
        design = np.empty((len(paths.starts), 0)) if design is None else design
        self._paths, self._columns = paths, np.ascontiguousarray(design.T)
        self._piece, spent = paths.spent(log_time)
        self._doses = np.exp(-eta) * spent
        if not np.isfinite(self._doses.sum()):
            self._doses = np.where(spent > 0, self._doses, 0.0)
        self._exposure = self._total(self._doses)
        self.e, self.eta = np.log(self._exposure), gather(eta, self._piece)

    def _total(self, by_piece: Array) -> Array:
        return np.add.reduceat(by_piece, self._paths.firsts, axis=-1)

    def covariates(self) -> tuple[Array, Array]:
        self._weighted = self._doses[..., None, :] * self._columns
        now = np.moveaxis(self._columns.take(self._piece, axis=1), 0, -1)
        return (self._total(self._weighted) / self._exposure[..., None, :]).mT, now

    def second_moments(self, weights: Array) -> Array:
        shares = np.where(weights == 0, 0.0, weights / self._exposure)
        return (
            self._weighted * shares.take(self._paths.owners, axis=-1)[:, None]
        ) @ self._columns.T


class OnClock:
    """Any histories, from the running totals along them."""

    def __init__(self, clock: Clock, design: Array | None, log_time: Array) -> None:
        paths = clock.paths
        self.clock, self.place = clock, paths.locate(clock.route, np.exp(log_time))
        self._doses, self.eta = clock.current(self.place)
        self._exposure = clock.total(self.place, self._doses)
        self.e = np.log(self._exposure)
        design = np.empty((len(paths.starts) * paths.nodes, 0)) if design is None else design
        self._design = design.reshape(len(paths.starts), paths.nodes, design.shape[1])

    def covariates(self) -> tuple[Array, Array]:
        clock, place = self.clock, self.place
        self._inner = self._design[place.piece]
        now = self._inner[..., 0, :]
        if clock.paths.nodes > 1:
            inner, end = clock.interpolation(place)
            self._inner, now = inner @ self._inner, (end[..., None, :] @ self._inner)[..., 0, :]
        before, per_cycle = clock.running(np.einsum("...pn,pnk->k...p", clock.doses, self._design))
        totals = np.einsum("...n,...nk->...k", self._doses, self._inner)
        for column, own in enumerate(before):
            totals[..., column] += gather(own, place.piece)
            if clock.paths.period < np.inf:
                totals[..., column] += place.cycles * per_cycle[column]
        return totals / self._exposure[..., None], now

    def second_moments(self, weights: Array) -> Array:
        paths, place = self.clock.paths, self.place
        shares, count = np.where(weights == 0, 0.0, weights / self._exposure), len(paths.starts)

        def by_piece(piece: Array, values: Array) -> Array:
            places = piece + count * np.arange(len(values))[:, None]
            return np.bincount(places.ravel(), values.ravel(), count * len(values)).reshape(
                -1, count
            )

        # A whole piece counts for every unit that has gone beyond it.
        beyond = paths.before(by_piece(place.piece, shares), backwards=True)
        if paths.period < np.inf:
            repeats = by_piece(paths.firsts[self.clock.route], shares * place.cycles)
            beyond += repeats[:, paths.firsts[paths.owners]]
        total = 0.0
        for design, doses in (
            (
                self._design,
                np.where(beyond[..., None] == 0, 0.0, self.clock.doses * beyond[..., None]),
            ),
            (self._inner, self._doses * shares[..., None]),
        ):
            flat = design.reshape(
                *design.shape[:-3], design.shape[-3] * design.shape[-2], design.shape[-1]
            )
            total = total + (flat.mT * doses.reshape(len(doses), 1, -1)) @ flat
        return np.asarray(total)
