"""The density, and the mean of ``exp(sigma w)``, in forms that are smooth through Q = 0.

``log f = -log(2 pi)/2 - c(Q) - g``, where c is the error of Stirling's formula at k = Q^-2,
``g = w^2 h(Q w)`` and ``h(x) = (exp(x) - 1 - x)/x^2``.
"""

from functools import partial

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from bslife.families.derivatives import Array
from bslife.families.log_gamma.rows import Entries, by_runs, either, powers

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_STIRLING_BELOW = 0.25


def _with_derivatives(series: Array) -> Array:
    """Stack a power series' coefficients with those of its first two derivatives."""
    return np.array([np.pad(polynomial.polyder(series, order), (0, order)) for order in range(3)])


#: The Taylor coefficients of h, h' and h''.
TAYLOR = _with_derivatives(1 / special.factorial(np.arange(30) + 2))
_TAYLOR_TO_ONE = TAYLOR[:, :17].copy()

_STIRLING_TERMS = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156
_STIRLING = _with_derivatives(np.kron(_STIRLING_TERMS, [0, 0, 1, 0]))  # of Q^2, Q^6, Q^10, ...


def _stirling_series(Q: Array) -> Entries:
    return list(_STIRLING @ powers(Q, _STIRLING.shape[1]))


def _stirling_difference(Q: Array) -> Entries:
    # The functions are taken at k + 1, away from their poles.
    k = 1 / (Q * Q)
    log_k = np.log(k)
    value = special.gammaln(k + 1) - (k + 0.5) * log_k + k - _LOG_ROOT_TWO_PI
    slope = k * (special.digamma(k + 1) - log_k) - 0.5
    curvature = k * (k * special.zeta(2, k + 1) - 1) + 0.5
    return value, -2 * slope / Q, k * (4 * curvature + 6 * slope)


def _stirling_error(Q: Array) -> Entries:
    """Return c and its first two derivatives."""
    return either(np.abs(Q) < _STIRLING_BELOW, _stirling_series, _stirling_difference, Q)


def _exponent_series(derive: bool, w: Array, Q: Array, x: Array) -> Entries:
    h = _TAYLOR_TO_ONE[: 3 if derive else 1] @ powers(x, _TAYLOR_TO_ONE.shape[1])
    square = w * w
    g, g_w = square * h[0], w * (1 + x * h[0])
    if not derive:
        return g, g_w, 1 + Q * g_w
    g_Q, g_QQ = square * w * h[1], square * square * h[2]
    return g, g_w, 1 + Q * g_w, g_Q, g + Q * g_Q, g_QQ, 2 * g_Q + Q * g_QQ


def _exponent_difference(derive: bool, w: Array, Q: Array, x: Array) -> Entries:
    u = np.exp(x)
    g_w = (u - 1) / Q
    g = np.where(np.isinf(w), np.inf, (g_w - w) / Q)
    if not derive:
        return g, g_w, u
    g_Q, g_wQ = (w * g_w - 2 * g) / Q, (w * u - g_w) / Q
    return g, g_w, u, g_Q, g_wQ, (w * g_wQ - 3 * g_Q) / Q, (w * u * w - 2 * g_wQ) / Q


def exponent(w: Array, Q: Array, derive: bool = False) -> Entries:
    """Return g, g_w and g_ww; then, to `derive`, g_Q, g_wQ, g_QQ and g_wQQ."""
    x = Q * w
    series, difference = partial(_exponent_series, derive), partial(_exponent_difference, derive)
    return either(np.abs(x) < 1, series, difference, w, Q, x)


def from_exponent(g: Entries, Q: Array) -> Entries:
    """Return the log density, with derivatives if the result `g` of :func:`exponent` has them."""
    c = by_runs(_stirling_error, Q)
    value = (-_LOG_ROOT_TWO_PI - c[0]) - g[0]
    if len(g) == 3:
        return (value,)
    _, g_w, g_ww, g_Q, g_wQ, g_QQ, _ = g
    return value, -g_w, -c[1] - g_Q, -g_ww, -g_wQ, -c[2] - g_QQ


def log_density(w: Array, Q: Array, derive: bool = False) -> Entries:
    """Return the log density."""
    return from_exponent(exponent(w, Q, derive), Q)


def log_mean(sigma: Array, Q: Array) -> Entries:
    """Return ``log E[exp(sigma w)]``, which is infinite unless ``sigma Q > -1``."""
    d = sigma * Q
    v = np.log1p(d)
    # The ratio of two gamma functions, by Stirling's formula and its error.
    main = (1 + d) * exponent(-sigma / special.exprel(v), Q)[0] - v / 2
    value = main + _stirling_error(Q / np.sqrt(1 + d))[0] - _stirling_error(Q)[0]
    return (np.where(d <= -1, np.inf, value),)
