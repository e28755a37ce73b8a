"""Both log tails, with their derivatives.

One tail is computed, by a series or as the density times an integral, and the other is its
complement. scipy's incomplete gamma function underflows, and has no derivative in its shape.
"""

from functools import partial

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.families.derivatives import Array, Values
from bslife.families.kernels import LOG_HALF, Normal, log1mexp
from bslife.families.log_gamma.density import TAYLOR, exponent, from_exponent, log_density
from bslife.families.log_gamma.rows import Entries, by_runs, either, powers

_SKEWED = 0.5  # from this |Q| on, the gamma variate's lower tail is too long to integrate
_LARGEST_VARIATE = 2.0  # up to here, the series' alternating terms cost one digit at most
_ORDERS = np.arange(1.0, 25.0)
_TERMS = (-1) ** _ORDERS / special.factorial(_ORDERS)
_LOG_FACTORIAL = np.r_[0.0, -np.euler_gamma, [(-1) ** n * special.zeta(n) / n for n in range(2, 9)]]

_DEPTH = 36.0  # the integral ends where the log density has fallen by this much
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# The power series in y of node^2 h(y node), and of its two derivatives. They lose digits only
# at the last nodes, where the integrand has vanished.
_AT_NODES = np.vstack(
    [
        TAYLOR[order] * _NODES[:, None] ** (np.arange(TAYLOR.shape[1]) + 2 + order)
        for order in range(3)
    ]
)


def _log_factorial(k: Array) -> Entries:
    """Return ``log Gamma(k + 1)``, with relative accuracy at small k, and two derivatives."""
    small = _LOG_FACTORIAL @ powers(k, len(_LOG_FACTORIAL))
    value = np.where(k < 0.01, small, special.gammaln(k + 1))
    return value, special.digamma(k + 1), special.zeta(2, k + 1)


def _by_series(derive: bool, w: Array, Q: Array) -> Entries:
    """Sum the gamma variate's lower tail, ``x^k (1 + k sum (-x)^n/(n! (k + n)))/Gamma(k + 1)``.

    Every part of its log vanishes with k, so the complement keeps its digits at any |Q|.
    """
    k = 1 / (Q * Q)
    y = Q * w + np.log(k)
    x = np.exp(y)
    log_factorial, digamma, trigamma = by_runs(_log_factorial, k)
    inverses = 1 / (_ORDERS[:, None] + (k[:1] if (k == k[0]).all() else k))
    terms = powers(x, len(_ORDERS) + 1)[1:]
    terms *= inverses
    excess = k * (_TERMS @ terms)
    log_sum = np.log1p(excess)
    found = -np.sign(Q), np.log(np.abs(Q)) + x + log_sum, k * y - log_factorial + log_sum
    if not derive:
        return found
    # The derivatives in y and k, first of the sum relative to itself and then of the log tail.
    total, weights = 1 + excess, _ORDERS * _TERMS
    sum_y = k * (weights @ terms) / total
    terms *= inverses
    sum_k = (weights @ terms) / total
    terms *= inverses
    sum_kk = -2 * (weights @ terms) / total
    by_y, by_k = k * np.exp(-x) / total, y - digamma + sum_k
    by_yy, by_yk, by_kk = -by_y * (sum_y + x), by_y * (1 / k - sum_k), sum_kk - sum_k**2 - trigamma
    y_Q, k_Q = w - 2 / Q, -2 * k / Q
    by_yQ, by_kQ = by_yy * y_Q + by_yk * k_Q, by_yk * y_Q + by_kk * k_Q
    by_QQ = by_yQ * y_Q + by_kQ * k_Q + k * (2 * by_y + 6 * k * by_k)
    return *found, Q * by_y, by_y * y_Q + by_k * k_Q, by_yy / k, by_y + Q * by_yQ, by_QQ


def _reach(slope: Array, curvature: Array, Q: Array) -> Array:
    """Return roughly how far on the log density has fallen by ``_DEPTH``."""
    length = 2 * _DEPTH / (slope + np.hypot(slope, np.sqrt(2 * _DEPTH) * np.sqrt(curvature)))
    Q = np.where(np.abs(Q) < 1e-4, 1e-4, Q)  # no matter to the length, and it can be divided by
    bend = curvature / Q
    length = np.where(Q > 0, np.minimum(length, np.log(4 + 2 * _DEPTH * Q / bend) / Q), length)
    for _ in range(3):
        rise = np.expm1(Q * length)
        fall = slope * length + bend * (rise / Q - length)
        length = length - (fall - _DEPTH) / (slope + bend * rise)
    return length


def _over_nodes(y: Array, fall: Array, bend: Array, *fall_in_Q: Array) -> Array:
    """Integrate ``exp(-fall t - bend H)`` over (0, 1), where ``H = t^2 h(y t)``.

    Given the factors of t, H and H' in the exponent's derivative in Q, also return the means of
    t, H, H', H'' and that derivative's square, with the integrand as the weight.
    """
    count = len(_NODES)
    h = _AT_NODES[: 3 * count if fall_in_Q else count] @ powers(y, _AT_NODES.shape[1])
    h = h.reshape(len(h) // count, count, len(y))
    heights = h[0] * -bend
    heights -= _NODES[:, None] * fall
    np.exp(heights, out=heights)
    mass = _WEIGHTS @ heights
    if not fall_in_Q:
        return mass[None]
    by_Q = _NODES[:, None] * fall_in_Q[0]
    by_Q += h[0] * fall_in_Q[1]
    by_Q += h[1] * fall_in_Q[2]
    by_Q *= by_Q
    by_Q *= heights
    h *= heights
    sums = np.vstack([mass, (_WEIGHTS * _NODES) @ heights, _WEIGHTS @ h, _WEIGHTS @ by_Q])
    sums[1:] /= mass
    return sums


def _by_quadrature(derive: bool, w: Array, Q: Array) -> Entries:
    """Integrate the density relative to its value at w, ``exp(-g_w t - g_ww t^2 h(Q t))``."""
    side = np.copysign(1.0, np.where(np.abs(Q) < _SKEWED, w, Q))
    w, Q = side * w, side * Q  # the mirror image, in which it is the upper tail
    g = exponent(w, Q, derive)
    _, g_w, g_ww = g[:3]
    density, length = from_exponent(g, Q), _reach(g_w, g_ww, Q)
    y, bend = Q * length, g_ww * length * length
    columns = [y, g_w * length, bend]
    if derive:
        columns += [g[4] * length, bend * w, bend * length]
    runs = blocks(len(w), len(_NODES)) or [slice(0)]
    mass, *means = np.hstack([_over_nodes(*(column[rows] for column in columns)) for rows in runs])
    ratio = length * mass
    log_ratio = np.log(ratio)
    if not (usual := ratio > 0).all():  # the slope has overflowed, and the ratio is its inverse
        limit = np.where(Q == 0, -np.log(w), np.log(np.abs(Q)) - np.maximum(Q * w, 0.0))
        log_ratio = np.where(usual, log_ratio, limit)
    found = side, log_ratio, density[0] + log_ratio
    if not derive:
        return found
    # The derivatives of the ratio's log are moments of those of the exponent.
    node, h0, h1, h2, square_Q = means
    *_, g_wQ, _, g_wQQ = g
    mean_w = g_ww * length * (node + y * h0)
    mean_Q = g_wQ * length * node + bend * (w * h0 + length * h1)
    mean_QQ = g_wQQ * length * node + bend * (w * (w * h0 + 2 * length * h1) + length**2 * h2)
    first = -side / ratio, side * (density[2] - mean_Q)
    by_QQ = density[5] + (square_Q - mean_Q**2) - mean_QQ
    return *found, *first, -mean_w / ratio, -mean_Q / ratio, by_QQ


def _one_tail(w: Array, Q: Array, derive: bool) -> Entries:
    """Return a side (1 for the upper), the log of that tail over the density, and its entries."""
    summed = (np.abs(Q) >= _SKEWED) & (np.exp(Q * w) <= _LARGEST_VARIATE * Q * Q)
    return either(summed, partial(_by_series, derive), partial(_by_quadrature, derive), w, Q)


def _complement(mask: Array, tail: Entries) -> Entries:
    """Replace a log tail by the other one under `mask`."""
    if not mask.any():
        return tail
    rows = np.flatnonzero(mask)
    value, *derivatives = (entry[rows] for entry in tail)
    other = [log1mexp(value)]
    if derivatives:
        odds = -1 / np.expm1(-value)
        w, Q, ww, wQ, QQ = (odds * entry for entry in derivatives)
        gap_w, gap_Q = derivatives[0] - w, derivatives[1] - Q
        other += [w, Q, ww + w * gap_w, wQ + w * gap_Q, QQ + Q * gap_Q]
        if (certain := odds == 0).any():  # the vanished tail's derivatives may be infinite
            other[1:] = [np.where(certain, 0.0, entry) for entry in other[1:]]
    result = [entry.copy() for entry in tail]
    for entry, replacement in zip(result, other, strict=True):
        entry[rows] = replacement
    return result


def log_tail(w: Array, Q: Array, side: Values, derive: bool = False) -> Entries:
    """Return the log survival where `side` is 1, and the log cdf where it is -1."""
    found, _, *tail = _one_tail(w, Q, derive)
    return _complement(found != side, tail)


def log_survival_and_hazard(w: Array, Q: Array) -> Entries:
    """Return the log survival and the log hazard."""
    side, log_ratio, tail = _one_tail(w, Q, False)
    (log_survival,) = _complement(side < 0, [tail])
    log_f = np.where(np.isneginf(tail), tail, tail - log_ratio)
    return log_survival, np.where(side > 0, -log_ratio, log_f - log_survival)


def normal_score(w: Array, Q: Array, derive: bool = False) -> Entries:
    """Return the entries of ``z = Phi^-1(F)``, then those of ``log(dz/dw)``."""
    side, log_ratio, *tail = _one_tail(w, Q, derive)
    larger = tail[0] > LOG_HALF
    side, small = np.where(larger, -side, side), _complement(larger, tail)
    size, normal = -special.ndtri_exp(small[0]), Normal()
    # The slope is a ratio of hazards; that of the densities would cancel far out.
    log_ratio = np.where(larger, log_ratio + small[0] - tail[0], log_ratio)
    log_slope = -log_ratio - normal.log_hazard(size)
    z = side * size
    if not derive:
        return z, log_slope
    _, slope, curvature = normal.log_survival(size, 2)
    slope = side * slope
    z_w, z_Q = small[1] / slope, small[2] / slope
    products = z_w * z_w, z_w * z_Q, z_Q * z_Q
    second = [(entry - curvature * p) / slope for entry, p in zip(small[3:], products, strict=True)]
    _, f_w, f_Q, *f_second = log_density(w, Q, True)
    bends = [f + p + z * entry for f, p, entry in zip(f_second, products, second, strict=True)]
    return z, z_w, z_Q, *second, log_slope, f_w + z * z_w, f_Q + z * z_Q, *bends
