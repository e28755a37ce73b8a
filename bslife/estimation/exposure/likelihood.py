"""The likelihood of units with stress histories."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bslife.estimation import starts
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.exposure.law import Exposure
from bslife.estimation.exposure.paths import Clock, gather
from bslife.estimation.law import Predictor
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import Solution
from bslife.estimation.pooled import Pooled, Sums
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array, Derivatives, pairs
from bslife.families.kernels import log1mexp

_NARROW = 1e-7  # below this log width, density x width is more accurate than a difference


class Moment:
    """The units' exposure at some times, with its derivatives in the coefficients.

    Attributes
    ----------
    e, eta : ndarray
        The log exposure, and the log life at the current stress.
    """

    def __init__(self, clock: Clock, design: Array | None, log_time: Array) -> None:
        paths = clock.paths
        self.clock, self.place = clock, paths.locate(clock.route, np.exp(log_time))
        self._doses, self.eta = clock.current(self.place)
        self._exposure = clock.total(self.place, self._doses)
        self.e = np.log(self._exposure)
        shape = len(paths.starts), paths.nodes
        self._design = (
            np.empty((*shape, 0)) if design is None else design.reshape(*shape, design.shape[1])
        )

    def covariates(self) -> tuple[Array, Array]:
        """Return their mean over the past, weighted by exposure, and their current values."""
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
        """Return the weighted sum of the past means of ``x x'``; :meth:`covariates` comes first."""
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


class _End(NamedTuple):
    """A term in the location and the shapes at one of a unit's times, and how it counts."""

    moment: Moment
    rows: Derivatives
    weight: Array


class Histories(Pooled[Exposure]):
    """Units whose lower end, upper end and entry each have an exposure of their own."""

    @property
    def cost(self) -> int:
        return 4 * self.law.paths.nodes * self.law.family.cost

    def location_slopes(self, theta: Array) -> Array:
        clock = self.law.shared_clock(theta[self.law.slices[0]])
        return Moment(clock, self.law.predictors[0].design, self.lifetimes.typical).covariates()[0]

    def _at_rest(self) -> tuple[Likelihood, Array]:
        """Return the units as if they had no covariates, and the coefficients of a constant."""
        law, effect = self.law, self.law.predictors[0]
        held = law.shared_clock(np.zeros(effect.size))
        offset = self.lifetimes.typical - Moment(held, None, self.lifetimes.typical).e
        level = Predictor(np.ones((self.nrows, 1)), 1, offset)
        plain = Likelihood(
            Regression(law.family, law.link, [level, *law.predictors[1:]]),
            self.lifetimes,
            self.weights,
        )
        observed = effect if law.probe is None else effect.take(law.probe)
        return plain, observed._replace(offset=None).least_squares(1.0)

    def start(self) -> Array:
        # Regressing times on the stress at which they end would give the slope the wrong sign.
        plain, constant = self._at_rest()
        level, *shapes = starts.censoring_start(plain)
        return np.append(level * constant, shapes)

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        found = self.climb(coordinates, self.start()[None], maxiter)
        if found.stationary[0] and not self.may_have_several_maxima(found.theta):
            return found
        moves = coordinates.inverse_root[:, self.law.slices[0]].T[:12]
        trials = np.vstack([found.theta, *(found.theta + size * moves for size in (-3, -1, 1, 3))])
        others = self.climb(coordinates, trials, maxiter)
        return others.select([np.argmax(others.value + 1e-8 * others.stationary)])

    def may_have_several_maxima(self, theta: Array) -> bool:
        return bool(np.any(self.law.family.may_have_several_maxima(self.law.log_shapes(theta))))

    def _ends(self, theta: Array, order: int) -> tuple[Array, list[_End], Array, Array]:
        """Return the values, their ends, each interval's odds, and which rows have a density."""
        law, lifetimes, family = self.law, self.lifetimes, self.law.family
        clock, log_shapes = law.shared_clock(theta[:, law.slices[0]]), law.log_shapes(theta)

        def at(log_time: Array, wanted: Array) -> Moment:
            return Moment(
                clock, law.predictors[0].design, np.where(wanted, log_time, lifetimes.typical)
            )

        widths = lifetimes.upper - lifetimes.lower
        narrow = lifetimes.bracketed & (widths < _NARROW)
        exact, wide = lifetimes.exact | narrow, lifetimes.bracketed & ~narrow
        lower = at(lifetimes.lower, began := lifetimes.lower > -np.inf)
        rows = family.log_density_or_survival(lower.e, exact, log_shapes, order)
        value = rows.value + np.where(exact, lifetimes.lower - lower.eta - lower.e, 0.0)
        value = value + np.where(narrow, np.log(widths), 0.0)
        ends, odds = [_End(lower, rows, np.ones(value.shape))], np.zeros(value.shape)
        if wide.any():
            upper = at(lifetimes.upper, wide)
            high_sf = family.log_survival(upper.e, log_shapes, order)
            low_cdf, high_cdf = (family.log_cdf(end.e, log_shapes, order) for end in (lower, upper))
            # Subtract in whichever tail is smaller, so that nothing cancels.
            below = wide & (~began | (high_cdf.value < rows.value))
            low, high = (
                rows.replaced(below, low_cdf.map(_under(below))),
                high_sf.replaced(below, high_cdf.map(_under(below))),
            )
            low_value = np.where(began, low.value, -np.inf)
            gap = -np.abs(low_value - high.value)
            odds = np.where(wide, 1 / np.expm1(-gap), 0.0)
            value = np.where(wide, np.maximum(low_value, high.value) + log1mexp(gap), value)
            weight = np.where(below, -odds, 1 + odds)
            ends = [_End(lower, low, weight), _End(upper, high, 1 - weight)]
        if lifetimes.entry is not None:
            entry = at(lifetimes.entry, late := lifetimes.entry > -np.inf)
            survived = family.log_survival(entry.e, log_shapes, order)
            value = value - np.where(late, survived.value, 0.0)
            ends.append(_End(entry, survived, late * -np.ones(value.shape)))
        return value, ends, odds, exact

    def sums(self, theta: Array, order: int) -> Sums:
        if self.lifetimes.is_batch:
            theta = np.broadcast_to(theta, (len(self.lifetimes.lower), theta.shape[1]))
        value, ends, odds, exact = self._ends(theta, order)
        if not order:
            return Sums(value)
        law, own, counts = self.law, self.law.slices[0], self.counts
        shifts, gradients = [0.0] * len(law.predictors), []
        scores, hessian = (
            np.zeros((*value.shape, law.size)),
            np.zeros((len(theta), law.size, law.size)),
        )
        for number, (moment, rows, weight) in enumerate(ends):
            unused = weight * counts == 0
            rows = rows.map(lambda entry, unused=unused: np.where(unused, 0.0, entry))  # type: ignore[misc]
            mean, now = moment.covariates()
            designs = [
                mean,
                *(
                    np.ones((1, p.size)) if p.design is None else p.design
                    for p in law.predictors[1:]
                ),
            ]
            gradients.append(
                np.concatenate(
                    [d * f[..., None] for d, f in zip(designs, rows.first, strict=True)], -1
                )
            )
            scores += weight[..., None] * gradients[-1]
            shifts = [
                shift + weight * entry for shift, entry in zip(shifts, rows.first, strict=True)
            ]
            pull = weight * rows.first[0]
            if not number:  # a failure's density has the current rate of exposure as a factor
                scores[..., own] += exact[..., None] * (mean - now)
                pull = pull + exact
            if order == 2:
                for (i, j), entry in zip(pairs(len(designs)), rows.second, strict=True):
                    curvature = (weight * entry + (pull if i == j == 0 else 0.0)) * counts
                    left = designs[i] * curvature[..., None]
                    block = left.mT @ np.broadcast_to(
                        designs[j], (*value.shape, designs[j].shape[-1])
                    )
                    hessian[:, law.slices[i], law.slices[j]] += block
                    if i != j:
                        hessian[:, law.slices[j], law.slices[i]] += block.mT
                hessian[:, own, own] -= moment.second_moments(pull * counts)
        if order == 2 and odds.any():
            gap = (gradients[0] - gradients[1]) * np.sqrt(odds * (1 + odds) * counts)[..., None]
            hessian -= gap.mT @ gap
        return Sums(value, shifts, scores, hessian)  # type: ignore[arg-type]


def _under(mask: Array) -> Callable[[Array], Array]:
    return lambda entry: np.broadcast_to(entry, mask.shape)[mask]
