"""Integrals of functions that are given by their logs, and may have heavy tails or narrow peaks."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bslife.families.derivatives import Array, Values

#: Returns the log of a function's size, and its sign.
Integrand: TypeAlias = Callable[[Array], tuple[Array, Values]]

#: Panels that end at the quantiles with these tail probabilities cannot miss a narrow peak.
TAILS = np.array([0.5, 0.3, 0.1, 1e-2, 1e-4, 1e-7, 1e-11, 1e-16, 1e-30, 1e-80, 1e-250])

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TOLERANCE = 1e-13
_MOST_HALVINGS, _MOST_PANELS = 40, 4000
_SLOWEST_DECAY = 1e-9  # a tail that falls more slowly than this is level, to rounding
_GRID = np.r_[np.arange(-690.0, -40, 10), np.arange(-40.0, 40), np.arange(40.0, 691, 10)]
_RESOLUTION = 1e-12  # how close to a non-zero end of its range a variable is followed


class Integral(NamedTuple):
    """The number ``factor * exp(log_scale)``, which may lie beyond the range of floats."""

    log_scale: float
    factor: float

    @np.errstate(all="ignore")
    def log(self) -> float:
        """Return the log of a positive integral."""
        return float(self.log_scale + np.log(self.factor))

    @np.errstate(all="ignore")
    def value(self) -> float:
        """Return the integral."""
        return float(np.sign(self.factor) * np.exp(self.log_scale + np.log(abs(self.factor))))


@np.errstate(all="ignore")
def over_line(integrand: Integrand, edges: Array) -> Integral:
    """Integrate over the real line: by panels between `edges`, and as an exponential beyond.

    The result is infinite if a tail does not fall.
    """
    edges = np.unique(edges[np.isfinite(edges)])
    heights = integrand(edges)[0]
    finite = np.flatnonzero(np.isfinite(heights))
    if len(finite) < 2:
        return Integral(0.0, 0.0 if np.isneginf(heights).all() else np.nan)
    top = finite[heights[finite].argmax()]
    ends, peak = edges[finite[[0, -1]]], edges[top]
    edges = edges[finite[0] : finite[-1] + 1]
    # The highest point may lie between two edges, and far above both.
    log_scale = np.fmax.reduce(integrand(np.linspace(edges[:-1], edges[1:], 9).ravel())[0])

    def scaled(x: Array) -> Array:
        log_size, sign = integrand(x)
        return np.where(np.isnan(log_size), 0.0, sign * np.exp(log_size - log_scale))

    inner = ends + (peak - ends) / 20
    decay = (integrand(inner)[0] - integrand(ends)[0]) / np.abs(inner - ends)
    last = scaled(ends)
    tails = np.where(last == 0, 0.0, last / np.where(decay > _SLOWEST_DECAY, decay, 0.0))
    return Integral(log_scale, _by_panels(scaled, edges[:-1], edges[1:]) + tails.sum())


def _by_panels(function: Callable[[Array], Array], left: Array, right: Array) -> float:
    """Halve every Gauss-Legendre panel until that no longer changes it."""

    def rule(left: Array, right: Array) -> Array:
        half = (right - left) / 2
        nodes = (left + half)[:, None] + half[:, None] * _NODES
        return half * (function(nodes.ravel()).reshape(nodes.shape) @ _WEIGHTS)

    whole, total, size = rule(left, right), 0.0, 0.0
    for _ in range(_MOST_HALVINGS):
        middle = (left + right) / 2
        left, right = np.stack([left, middle]), np.stack([middle, right])
        halves = rule(left.ravel(), right.ravel()).reshape(2, -1)
        rough = np.abs(halves.sum(axis=0) - whole) > _TOLERANCE * (size + np.abs(halves).sum())
        total += halves[:, ~rough].sum()
        size += np.abs(halves[:, ~rough]).sum()
        left, right, whole = (values[:, rough].ravel() for values in (left, right, halves))
        if not 0 < whole.size < _MOST_PANELS:  # so many are rough only from rounding
            break
    return total + whole.sum()


@np.errstate(all="ignore")
def over_support(integrand: Integrand, dist: Any, start: float = -np.inf) -> Integral:
    """Integrate over a frozen distribution's support, or the part of it above `start`.

    The range is stretched onto the real line, so that a power law at either end of it becomes
    an exponential tail.
    """
    low, high = dist.support()
    low = max(low, start)
    knots = np.r_[dist.ppf(TAILS[:7]), dist.isf(TAILS[:7])]
    if np.isfinite(low) and np.isfinite(high):
        edges = special.logit((knots - low) / (high - low))
    elif np.isfinite(low) or np.isfinite(high):
        edges = np.log(np.fmin(knots - low, high - knots))
    else:
        centre, unit = knots[0], knots[8] - knots[1]
        edges = np.arcsinh((knots - centre) / unit)

    def stretch(v: Array) -> tuple[Array, Array]:
        """Return the points, and the log of their slope in `v`."""
        if np.isfinite(low) and np.isfinite(high):
            near = (high - low) * special.expit(-np.abs(v))
            slope = np.log(high - low) + special.log_expit(v) + special.log_expit(-v)
            return np.where(v < 0, low + near, high - near), slope
        if np.isfinite(low) or np.isfinite(high):
            return low + np.exp(v) if np.isfinite(low) else high - np.exp(v), v
        return centre + unit * np.sinh(v), np.log(unit * np.cosh(v))

    def stretched(v: Array) -> tuple[Array, Values]:
        x, log_slope = stretch(v)
        log_size, sign = integrand(x)
        return log_size + log_slope, sign

    edges = np.r_[edges, _GRID]
    x = stretch(edges)[0]
    return over_line(stretched, edges[np.minimum(x - low, high - x) > _RESOLUTION * np.abs(x)])


def shape_statistics(moment: Callable[[int, float], float], count: int) -> tuple[float, ...]:
    """Return the first `count` of mean, variance, skewness and excess kurtosis, then NaN.

    ``moment(order, centre)`` is taken about the mean, so that nothing cancels. A statistic whose
    moment does not exist is inf.
    """
    values = [moment(1, 0.0)]
    for order in range(2, count + 1):
        values.append(moment(order, values[0]) if np.isfinite(values[-1]) else np.inf)
    mean, variance, third, fourth = np.r_[values, [np.nan] * (4 - count)]
    with np.errstate(all="ignore"):
        skewness = third if np.isinf(third) else third / variance**1.5
        kurtosis = fourth if np.isinf(fourth) else fourth / variance**2 - 3
    return mean, variance, skewness, kurtosis
