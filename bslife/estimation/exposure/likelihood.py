"""The likelihood of units with stress histories."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bslife.estimation import starts
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.exposure.law import Exposure
from bslife.estimation.exposure.moments import Moment, moments
from bslife.estimation.law import Predictor
from bslife.estimation.likelihood import NARROW, Likelihood
from bslife.estimation.newton import Solution
from bslife.estimation.pooled import Pooled, Sums
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array, Derivatives, pairs
from bslife.families.kernels import log1mexp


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
        return moments(self.law, theta[self.law.slices[0]])(self.lifetimes.typical).covariates()[0]

    def _at_rest(self) -> tuple[Likelihood, Array]:
        """Return the units as if they had no covariates, and the coefficients of a constant."""
        law, effect = self.law, self.law.predictors[0]
        typical = self.lifetimes.typical
        offset = typical - moments(law, np.zeros(effect.size))(typical).e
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
        return others.select([others.merit.argmax()])

    def may_have_several_maxima(self, theta: Array) -> bool:
        return bool(np.any(self.law.family.may_have_several_maxima(self.law.log_shapes(theta))))

    def _ends(self, theta: Array, order: int) -> tuple[Array, list[_End], Array, Array]:
        """Return the values, their ends, each interval's odds, and which rows have a density."""
        law, lifetimes, family = self.law, self.lifetimes, self.law.family
        moment, log_shapes = moments(law, theta[:, law.slices[0]]), law.log_shapes(theta)

        def at(log_time: Array, wanted: Array) -> Moment:
            return moment(np.where(wanted, log_time, lifetimes.typical))

        widths = lifetimes.upper - lifetimes.lower
        narrow = lifetimes.bracketed & (widths < NARROW)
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
        # The units lie along the last axis, where numpy's loops are long.
        ones, shape = np.ones((1, self.nrows)), (len(theta), law.size, self.nrows)
        shape_designs = [
            ones[: p.size] if p.design is None else p.design.T for p in law.predictors[1:]
        ]
        shifts, gradients = [np.zeros(value.shape) for _ in law.predictors], []
        scores, hessian = np.zeros(shape), np.zeros((len(theta), law.size, law.size))
        for number, (moment, rows, weight) in enumerate(ends):
            if (unused := weight * counts == 0).any():
                rows = rows.map(partial(np.where, unused, 0.0))
            mean, now = (each.mT for each in moment.covariates())
            designs = [mean, *shape_designs]
            gradients.append(np.empty(shape))
            for index, (design, entry) in enumerate(zip(designs, rows.first, strict=True)):
                np.multiply(design, entry[:, None], out=gradients[-1][:, law.slices[index]])
                shifts[index] += weight * entry
            scores += weight[:, None] * gradients[-1]
            pull = weight * rows.first[0]
            if not number:  # a failure's density has the current rate of exposure as a factor
                scores[:, own] += exact[..., None, :] * (mean - now)
                pull = pull + exact
            if order == 2:
                for (i, j), entry in zip(pairs(len(designs)), rows.second, strict=True):
                    curvature = (weight * entry + (pull if i == j == 0 else 0.0)) * counts
                    block = (designs[i] * curvature[:, None]) @ designs[j].mT
                    hessian[:, law.slices[i], law.slices[j]] += block
                    if i != j:
                        hessian[:, law.slices[j], law.slices[i]] += block.mT
                hessian[:, own, own] -= moment.second_moments(pull * counts)
        if order == 2 and odds.any():
            gap = (gradients[0] - gradients[1]) * np.sqrt(odds * (1 + odds) * counts)[:, None]
            hessian -= gap @ gap.mT
        return Sums(value, shifts, scores.mT, hessian)


def _under(mask: Array) -> Callable[[Array], Array]:
    return lambda entry: np.broadcast_to(entry, mask.shape)[mask]
