"""Integrals over a latent rate ``u ~ Gamma(exp(a), 1)`` and its frailty ``a ~ N(mean, sd^2)``.

Units that share a rate have the likelihood ``u^power exp(-exposure u^shape)``, up to a factor.
Every argument is a flat array with one entry per integral; `shape` is None for the
exponential baseline, whose rate integrates in closed form.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bslife.bayes.mixture import log_sum_exp
from bslife.estimation.blocks import blocks
from bslife.families.derivatives import Array

# Gauss-Hermite nodes for frailties with standard deviations up to each limit.
_SD_LIMITS = (0.0, 0.15, 0.35, 0.6, 0.9, 1.3)
_HERMITE_COUNTS = (1, 4, 6, 9, 13, 21)
# Wider frailties, and those shared by several failures, take the trapezoid rule.
_TRAPEZOID_COUNTS = (20, 28, 40, 56, 80, 128, 256, 512)
# The trapezoid rule for the log rate, stretched to reach down its exponential left tail.
_STEP = 0.55
_GRID = np.arange(-12, 13) * _STEP
_RATE_NODES = 0.8 * _GRID - 0.4 * np.expm1(-0.8 * _GRID)
_RATE_WEIGHTS = _STEP * (0.8 + 0.32 * np.exp(-0.8 * _GRID))
_LOG_MODE = -0.5 * np.log(2 * np.pi)
_LARGE_SHAPE = 1e6  # of the gamma distribution; differences of gammaln lose digits beyond it
_CERTAIN_FRAILTY = 27.0  # beyond it the rate is its mean, to six digits


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Return nodes and log weights that integrate a nearly normal function itself."""
    nodes, weights = special.roots_hermitenorm(count)
    return nodes[:, None], (np.log(weights) + _LOG_MODE + nodes**2 / 2)[:, None]


def _peak(total: Array, log_exposure: Array, shape: Any) -> tuple[Array, Array, Array]:
    """Maximize ``total v - exp(v) - exposure exp(shape v)``; return v and the last two terms."""
    log_total = np.log(total)
    v = np.minimum(log_total, (log_total - np.log(shape) - log_exposure) / shape)
    for _ in range(8):  # the equation is almost linear in logs
        own, data = np.exp(v), shape * np.exp(log_exposure + shape * v)
        step = (np.log(own + data) - log_total) * (own + data) / (own + shape * data)
        v = v - step
        if not (step * step * (own + shape * data) > 1e-3).any():
            break
    return v, np.exp(v), np.exp(log_exposure + shape * v)


def _log_gamma_kernel(total: Array, log_exposure: Array, shape: Array, a: Array) -> Array:
    """Return the log of ``int u^(total - 1) exp(-u - exposure u^shape) du / Gamma(exp(a))``."""
    # By parts, the integrand gains the factor (u + shape exposure u^shape)/total. That cuts
    # off the left tail, which is endless when total is small.
    lift = np.minimum(shape, 1.0)
    v, own, data = _peak(total + lift, log_exposure, shape)
    # A steep term matters a little beyond the peak, even where it is slight at the peak.
    width = 1 / np.sqrt(own + shape**2 * data)
    wall = np.maximum(-(log_exposure + shape * v), 0.0) / shape, np.maximum(-v, 0.0)
    width = np.minimum(width, np.minimum(1 / shape + wall[0] / 5, 1 + wall[1] / 5))
    sums = np.zeros(v.shape)
    for node, weight in zip(_RATE_NODES, _RATE_WEIGHTS, strict=True):
        x = node * width
        first, second = own * np.exp(x), data * np.exp(np.minimum(shape * x, 700.0))
        sums += (
            weight * (first + shape * second) * np.exp(total * x + (own + data - first - second))
        )
    k = np.exp(a)
    # k v - exp(v) - gammaln(k), by Stirling's series where its terms would cancel.
    stirling = k * (v - a - np.expm1(v - a)) + a / 2 + _LOG_MODE
    height = np.where(k < _LARGE_SHAPE, k * v - own - special.gammaln(k + 1) + a, stirling)
    return height + (total - k) * v - data + np.log(sums * width / total)


class RateIntegrals(NamedTuple):
    """A flat batch of integrals."""

    power: Array
    log_exposure: Array
    shape: Array | None
    mean: Array
    sd: Array

    @classmethod
    def broadcast(cls, *fields: Any) -> RateIntegrals:
        """Flatten fields that broadcast together."""
        size = np.broadcast_shapes(*map(np.shape, fields))
        flat: Any = (f if f is None else np.broadcast_to(f, size).ravel() for f in fields)
        return cls(*flat)

    def take(self, cells: Any) -> RateIntegrals:
        """Return some of the integrals."""
        fields: Any = (field if field is None else field[cells] for field in self)
        return RateIntegrals(*fields)

    def given_frailty(self, a: Array) -> Array:
        """Return the log integral over the rate alone, for ``(..., cells)`` frailties."""
        a = np.maximum(a, -600.0)  # exp(a) would underflow; the limit is long since reached
        k, power = np.exp(a), self.power
        if self.shape is not None:
            bounded = np.minimum(a, _CERTAIN_FRAILTY)
            value = _log_gamma_kernel(
                np.exp(bounded) + power, self.log_exposure, self.shape, bounded
            )
            return np.where(
                a > bounded, power * a - np.exp(self.log_exposure + self.shape * a), value
            )
        if ((power == 0) | (power == 1)).all():
            rising = power * a
        else:
            rising = np.where(power > 0, special.gammaln(power) - special.betaln(k, power), 0.0)
        return rising - (k + power) * np.logaddexp(0.0, self.log_exposure)

    def _frailty_peak(self, start: Array) -> tuple[Array, Array]:
        """Return the frailty's mode and spread, with Laplace's approximation for the rate."""
        mode, spread, active = start.copy(), self.sd.copy(), np.arange(len(self.mean))
        part, reach, last = self, np.full(len(start), 1.5), np.zeros(len(start))
        for _ in range(60):
            a, p = mode[active], 1.0 if part.shape is None else part.shape
            k = np.exp(a)
            if part.shape is None:
                v = np.log(k + part.power) - np.logaddexp(0.0, part.log_exposure)
                second = third = k + part.power
            else:
                v, own, data = _peak(k + part.power, part.log_exposure, p)
                second, third = own + p**2 * data, own + p**3 * data
            pull, precision = k * (v - a), part.sd**-2
            slope = pull + (1 - k * third / second**2) / 2 - (a - part.mean) * precision
            curvature = precision + np.maximum(k - k * k / second - pull, 0.0)
            reach = np.where(slope * last < 0, np.abs(last) / 2, reach)  # bisect, not cycle
            step = np.clip(slope / curvature, -reach, reach)
            mode[active], spread[active] = a + step, curvature**-0.5
            moving = np.abs(step) > 0.02 * curvature**-0.5
            if not moving.any():
                break
            active, part, reach, last = (
                active[moving],
                part.take(moving),
                reach[moving],
                step[moving],
            )
        return mode, spread

    def _frailty_range(self) -> tuple[Array, Array, Array]:
        """Return ends that hold the frailty's mass, and a step that resolves it.

        There can be two modes: one near the prior's mean, and one where the failures put it.
        """
        shape = 1.0 if self.shape is None else self.shape
        fitted = np.logaddexp(0.0, (np.log(self.power / shape) - self.log_exposure) / shape)
        starts = self.mean, np.where(self.power > 0, np.minimum(fitted, self.mean + 40), self.mean)
        modes, spreads = map(np.array, zip(*map(self._frailty_peak, starts), strict=True))
        # After a failure the likelihood itself falls like exp(a) to the left.
        left = np.where(self.power > 0, np.minimum(6 * self.sd, 18.0), 6 * self.sd)
        step = np.minimum(0.7 * spreads.min(axis=0), 0.5 / np.sqrt(np.maximum(shape, 1.0)))
        return modes.min(axis=0) - left, (modes + 7 * spreads).max(axis=0), step

    def _rules(self) -> Iterator[tuple[Array, Array, Array, Array, Any]]:
        """Yield cells, the origin and scale of their nodes, and the nodes and log weights."""
        shape = 1.0 if self.shape is None else self.shape
        # A steep baseline skews the integrand, as a wider frailty would.
        tiers = np.searchsorted(_SD_LIMITS, self.sd * np.sqrt(np.clip(shape, 1.0, 6.0)))
        shared = self.power > 1.5 * shape
        tiers[shared & (self.sd > 0)] = len(_SD_LIMITS)
        for tier in np.flatnonzero(np.bincount(tiers)[1:]) + 1:
            cells = np.flatnonzero(tiers == tier)
            part = self.take(cells)
            if tier < len(_SD_LIMITS):
                yield cells, *part._frailty_peak(part.mean), *_hermite(_HERMITE_COUNTS[tier])
                continue
            lower, upper, step = part._frailty_range()
            sizes = np.searchsorted(_TRAPEZOID_COUNTS[:-1], (upper - lower) / step)
            for size in np.unique(sizes):
                count, own = _TRAPEZOID_COUNTS[size], sizes == size
                nodes, weight = np.linspace(0, 1, count)[:, None], 1 / (count - 1)
                yield (
                    cells[own],
                    lower[own],
                    (upper - lower)[own],
                    nodes,
                    np.log(weight) + _LOG_MODE,
                )

    def frailty_nodes(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield cells with their ``(nodes, cells)`` frailties and logs of the integral's terms."""
        if (certain := np.flatnonzero(self.sd == 0)).size:
            part = self.take(certain)
            yield certain, part.mean[None], part.given_frailty(part.mean)[None]
        for cells, origin, scale, nodes, log_weights in self._rules():
            for block in blocks(len(cells), len(nodes)):
                part, a = self.take(cells[block]), origin[block] + scale[block] * nodes
                log_prior = np.log(scale[block] / part.sd) - ((a - part.mean) / part.sd) ** 2 / 2
                terms = log_weights + log_prior + part.given_frailty(a)
                yield cells[block], a, np.where(np.isnan(terms), -np.inf, terms)

    def log_values(self) -> Array:
        """Return the log of each integral over both the rate and the frailty."""
        values = np.empty(len(self.mean))
        for cells, _, terms in self.frailty_nodes():
            values[cells] = log_sum_exp(terms)
        return values

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a frailty, from among its nodes, and a log rate from each normalised integrand."""
        a = np.empty(len(self.mean))
        for cells, nodes, terms in self.frailty_nodes():
            chosen = (terms + rng.gumbel(size=terms.shape)).argmax(axis=0)
            a[cells] = nodes[chosen, np.arange(len(cells))]
        a = np.maximum(a, -600.0)
        total = np.exp(a) + self.power
        if self.shape is None:
            log_gamma = np.log(rng.gamma(total + 1)) - rng.exponential(size=len(a)) / total
            return a, log_gamma - np.logaddexp(0.0, self.log_exposure)
        certain = a > _CERTAIN_FRAILTY
        log_area = np.where(certain, np.nan, self.given_frailty(a) + special.gammaln(np.exp(a)))
        drawn = _draw_log_rate(total, self.log_exposure, self.shape, log_area, rng)
        return a, np.where(certain, a, drawn)


def _draw_log_rate(
    total: Array, log_exposure: Array, shape: Array, log_area: Array, rng: np.random.Generator
) -> Array:
    """Reject from under ``min(1, exp(1 - |x|))``, which covers any scaled log-concave density."""
    mode, own, data = _peak(total, log_exposure, shape)
    top = total * mode - own - data
    unit = np.exp(log_area - top)
    drawn, waiting = np.full(len(total), np.nan), np.flatnonzero(np.isfinite(np.log(unit)))
    while count := len(waiting):
        in_tail = rng.random(count) < 0.5
        distance = np.where(in_tail, 1 + rng.exponential(size=count), rng.random(count))
        v = mode[waiting] + rng.choice([-1, 1], count) * distance * unit[waiting]
        height = total[waiting] * v - np.exp(v) - np.exp(log_exposure[waiting] + shape[waiting] * v)
        accepted = height - top[waiting] > np.minimum(0, 1 - distance) - rng.exponential(size=count)
        drawn[waiting[accepted]] = v[accepted]
        waiting = waiting[~accepted]
    return drawn
