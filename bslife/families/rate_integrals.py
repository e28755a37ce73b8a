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

from bslife.blocks import blocks
from bslife.families.derivatives import Array
from bslife.families.kernels import log_sum_exp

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
_LARGE_SHAPE = 30.0  # of the gamma distribution; differences of gammaln lose digits beyond it
_NEGLIGIBLE_SD = 1e-100
_STENCIL_NDIM = 3  # (stencil, nodes, cells)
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
    moving = np.ones(v.shape, bool)
    for _ in range(8):  # the equation is almost linear in logs
        own, data = np.exp(v), shape * np.exp(log_exposure + shape * v)
        step = (np.log(own + data) - log_total) * (own + data) / (own + shape * data)
        v = np.where(moving, v - step, v)
        # Neighbours on a stencil take as many steps, or their differences would show it.
        far = step * step * (own + shape * data) > 1e-3
        moving &= far[:1] if far.ndim == _STENCIL_NDIM else far
        if not moving.any():
            break
    return v, np.exp(v), np.exp(log_exposure + shape * v)


def _log_gamma_kernel(power: Array, log_exposure: Array, shape: Array, a: Array) -> Array:
    """Return the log of the mean of ``u^power exp(-exposure u^shape)`` given the frailty."""
    # By parts, the integrand gains the factor (u + shape exposure u^shape)/total. That cuts
    # off the left tail, which is endless when total is small.
    total, lift = np.exp(a) + power, np.minimum(shape, 1.0)
    v, own, data = _peak(total + lift, log_exposure, shape)
    # A steep term matters a little beyond the peak, even where it is slight at the peak.
    width = 1 / np.sqrt(own + shape**2 * data)
    wall = np.maximum(-(log_exposure + shape * v), 0.0) / shape, np.maximum(-v, 0.0)
    width = np.minimum(width, np.minimum(1 / shape + wall[0] / 5, 1 + wall[1] / 5))
    sums = np.zeros(v.shape)
    for node, weight in zip(_RATE_NODES, _RATE_WEIGHTS, strict=True):
        x = node * width
        first, second = own * np.expm1(x), data * np.expm1(np.minimum(shape * x, 700.0))
        factor = np.abs(own + first + shape * (data + second))
        sums += weight * factor * np.exp(total * x - first - second)
    return log_rate_density(v, a) + power * v - data + np.log(sums * width / total)


def log_rate_density(v: Array, a: Array) -> Array:
    """Return the log density of ``v = log u`` given the frailty."""
    k = np.exp(a)
    # By Stirling's series where the terms would cancel.
    remainder = (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / (k * k)) / k
    stirling = k * (v - a - np.expm1(v - a)) + a / 2 + _LOG_MODE - remainder
    return np.where(k < _LARGE_SHAPE, k * v - np.exp(v) - special.gammaln(k + 1) + a, stirling)


def _log_rising(k: Array, count: Array) -> Array:
    """Return ``log(Gamma(k + count) / Gamma(k))``, smoothly enough to be differenced."""
    total = k + count
    remainder = (1 / total - 1 / k) / 12 - (total**-3 - k**-3) / 360 + (total**-5 - k**-5) / 1260
    stirling = (k - 0.5) * np.log1p(count / k) + count * (np.log(total) - 1) + remainder
    return np.where(k < _LARGE_SHAPE, special.gammaln(total) - special.gammaln(k), stirling)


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
        fields: Any = (field if field is None else field[..., cells] for field in self)
        return RateIntegrals(*fields)

    def given_frailty(self, a: Array) -> Array:
        """Return the log integral over the rate alone, for ``(..., cells)`` frailties."""
        a = np.maximum(a, -600.0)  # exp(a) would underflow; the limit is long since reached
        k, power = np.exp(a), self.power
        if self.shape is not None:
            bounded = np.minimum(a, _CERTAIN_FRAILTY)
            value = _log_gamma_kernel(power, self.log_exposure, self.shape, bounded)
            return np.where(
                a > bounded, power * a - np.exp(self.log_exposure + self.shape * a), value
            )
        if ((power == 0) | (power == 1)).all():
            rising = power * a
        else:
            rising = np.where(power > 0, _log_rising(k, power), 0.0)
        return rising - (k + power) * np.logaddexp(0.0, self.log_exposure)

    def frailty_peak(self, start: Array) -> tuple[Array, Array]:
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

    def frailty_range(self) -> tuple[Array, Array, Array]:
        """Return ends that hold the frailty's mass, and a step that resolves it.

        There can be two modes: one near the prior's mean, and one where the failures put it.
        """
        shape = 1.0 if self.shape is None else self.shape
        fitted = np.logaddexp(0.0, (np.log(self.power / shape) - self.log_exposure) / shape)
        starts = self.mean, np.where(self.power > 0, np.minimum(fitted, self.mean + 40), self.mean)
        modes, spreads = map(np.array, zip(*map(self.frailty_peak, starts), strict=True))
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
        tiers[shared] = len(_SD_LIMITS)
        tiers[~(self.sd > _NEGLIGIBLE_SD)] = 0
        for tier in np.flatnonzero(np.bincount(tiers)[1:]) + 1:
            cells = np.flatnonzero(tiers == tier)
            part = self.take(cells)
            if tier < len(_SD_LIMITS):
                yield cells, *part.frailty_peak(part.mean), *_hermite(_HERMITE_COUNTS[tier])
                continue
            lower, upper, step = part.frailty_range()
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

    def nodes(self, copies: int = 1) -> Iterator[tuple[Array, Array, Array]]:
        """Yield cells with their ``(nodes, cells)`` standardised frailties and log weights."""
        if (certain := np.flatnonzero(~(self.sd > _NEGLIGIBLE_SD))).size:
            for block in blocks(len(certain), copies):
                yield certain[block], np.zeros((1, 1)), np.zeros((1, 1))
        for cells, origin, scale, nodes, log_weights in self._rules():
            sd = self.sd[cells]
            origin, scale = (origin - self.mean[cells]) / sd, scale / sd
            for block in blocks(len(cells), len(nodes) * copies):
                z = origin[block] + scale[block] * nodes
                yield cells[block], z, log_weights + np.log(scale[block]) - z * z / 2

    def log_terms(self, z: Array, log_weights: Array) -> Array:
        """Return the logs of the quadrature's terms."""
        terms = log_weights + self.given_frailty(self.mean + self.sd * z)
        return np.where(np.isnan(terms), -np.inf, terms)

    @classmethod
    def log_values(cls, *fields: Any) -> Array:
        """Integrate over the rate and the frailty, for fields with a stencil on their first axis.

        Its first entry chooses the nodes for all, so that the values can be differenced.
        """
        size = np.broadcast_shapes(*map(np.shape, fields))
        if 0 in size:
            return np.empty(size)
        flat: Any = [f if f is None else f.reshape(size[0], 1, -1) for f in cls.broadcast(*fields)]
        whole, values = cls(*flat), np.empty((size[0], int(np.prod(size[1:]))))
        centre: Any = [field if field is None else field[0, 0] for field in whole]
        for cells, z, log_weights in cls(*centre).nodes(size[0]):
            terms = whole.take(cells).log_terms(z, log_weights)
            values[:, cells] = log_sum_exp(terms.swapaxes(0, 1))
        return values.reshape(size)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a frailty, from among its nodes, and a log rate from each normalised integrand."""
        a = np.empty(len(self.mean))
        for cells, z, log_weights in self.nodes():
            part = self.take(cells)
            nodes, terms = part.mean + part.sd * z, part.log_terms(z, log_weights)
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
