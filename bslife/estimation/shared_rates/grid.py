"""Integrals over a group's log rate on a grid, for rows that no closed form covers."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bslife.families.derivatives import Array
from bslife.families.gamma_rates import Rates
from bslife.families.kernels import log_sum_exp
from bslife.families.rate_integrals import log_rate_density

NODE_COUNT = 65
_DEPTH = 22.0  # how far below its peak the log integrand is followed
_MOST_ZOOMS = 10
_ROOTS, _WEIGHTS = special.roots_hermitenorm(20)
_LOG_WEIGHTS = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _ROOTS**2 / 2


def frailty_terms(v: Array, rates: Rates) -> tuple[Array, Array]:
    """Return frailties on a new first axis, and their terms in the density of the log rate."""
    mean, sd = rates.mean, np.abs(rates.sd)
    if not sd.any():
        return (mean + 0 * v)[None], log_rate_density(v, mean)[None]

    def newton(z: Array, v: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        k = np.exp(np.maximum(mean + sd * z, -50.0))
        pull = k * (v - special.digamma(k + 1)) + 1
        curvature = 1 + sd * sd * (k * k / (k + 0.5) + np.maximum(1 - pull, 0.0))
        return z + np.clip((sd * pull - z) / curvature, -1 / sd, 1 / sd), curvature**-0.5

    # The centre of a stencil finds the mode, from which its neighbours take one more step.
    z = np.zeros((1, *np.broadcast_shapes(v.shape, mean.shape, sd.shape)[1:]))
    for _ in range(60):
        before, (z, width) = z, newton(z, v[:1], mean[:1], sd[:1])
        if not (np.abs(z - before) > 1e-3 * width).any():
            break
    z, width = newton(z, v, mean, sd)
    nodes = z + width * _ROOTS.reshape(-1, *[1] * z.ndim)
    log_weights = _LOG_WEIGHTS.reshape(-1, *[1] * z.ndim) + np.log(width) - nodes**2 / 2
    return mean + sd * nodes, log_weights + log_rate_density(v, mean + sd * nodes)


def log_rate_terms(
    conditional: Callable[[Array, slice], Array], guess: Array, rates: Rates
) -> tuple[Array, Array]:
    """Return ``(stencil, nodes, ..., groups)`` log rates, and the logs of the integral's terms.

    ``conditional(v, stencil)`` is the log-likelihood given the log rates, which peaks near
    `guess`. The nodes are equally spaced where the integrand matters, and move with the
    frailty's mean. Every argument has the stencil on its first axis.
    """
    rates = rates.map(lambda field: field[:, None])

    def terms(offsets: Array, stencil: slice) -> Array:
        own = rates.map(lambda field: field[stencil])
        v = own.mean + offsets
        values = conditional(v, stencil) + log_sum_exp(frailty_terms(v, own)[1])
        return np.where(np.isnan(values), -np.inf, values)

    centre = rates.map(lambda field: field[0, 0])
    aim, reach = guess[0] - centre.mean, 8 * centre.sd + 8 + np.maximum(-centre.mean, 0.0)
    low = np.minimum(-reach, aim - 2 * _DEPTH / centre.exponent)
    high = np.maximum(reach, aim + 8 / centre.exponent)
    places = np.arange(NODE_COUNT).reshape(-1, *[1] * low.ndim)
    for _ in range(_MOST_ZOOMS):
        step = (high - low) / (NODE_COUNT - 1)
        heights = terms(low + step * places, slice(1))[0]
        high_enough = heights >= heights.max(axis=0) - _DEPTH
        first, spare = (
            np.maximum(side.argmax(axis=0) - 1, 0) for side in (high_enough, high_enough[::-1])
        )
        low, high = low + step * first, high - step * spare
        if (first + spare < 0.8 * NODE_COUNT).all():
            break
    step = (high - low) / (NODE_COUNT - 1)
    offsets = low + step * places
    return rates.mean + offsets, terms(offsets, slice(None)) + np.log(step)
