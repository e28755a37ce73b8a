"""Quantiles and random draws."""

import numpy as np
from scipy import special

from bslife.families.derivatives import Array, Values
from bslife.families.kernels import LOG_HALF, log1mexp
from bslife.families.log_gamma.rows import Entries
from bslife.families.log_gamma.tails import log_survival_and_hazard

_MOST_STEPS = 50
_SETTLED = 1e-8  # the error that is left is about the square of the last step's
_NEARLY_NORMAL = 1e-6


def _start(log_tail: Array, Q: Array) -> Array:
    """Return about the point whose log survival is `log_tail`, which is that of a half or less."""
    z, k = -special.ndtri_exp(log_tail), 1 / (Q * Q)
    # Wilson and Hilferty's cube root of the gamma variate is nearly normal.
    cube_root = np.log1p(Q * (z - Q / 3) / 3)
    central = (z - Q / 3) / special.exprel(cube_root)
    # Chernoff's bound lies beyond the answer, and is close to it far out.
    far = np.sqrt(-2 * log_tail) - np.abs(Q) * log_tail
    far = np.where(Q * far > 1, np.log1p(Q * far) / Q, far)
    start = np.where(np.abs(Q) < 2, np.fmin(central, far), far)
    # A small variate has a lower tail that is nearly a power of it.
    log_lower = np.where(Q > 0, log1mexp(log_tail), log_tail)
    log_variate = (log_lower + special.gammaln(k + 1)) / k
    share = np.exp(log_variate) / (k + 1)
    power = (log_variate - np.log1p(-share) - np.log(k)) / Q
    start = np.where(share < 0.2, power, start)
    return np.where(np.isneginf(log_tail), np.inf, start)


def from_log_survival(log_survival: Array, Q: Array) -> Entries:
    """Return the point with this log survival probability."""
    # Solve in the smaller tail, mirrored to be the upper one. Its log is concave, so after the
    # first step Newton's method closes in from one side.
    side = np.where(log_survival < LOG_HALF, 1.0, -1.0)
    goal, Q = np.where(side > 0, log_survival, log1mexp(log_survival)), side * Q
    w = _start(goal, Q)
    active = np.flatnonzero(np.isfinite(w))
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        found, log_hazard = log_survival_and_hazard(w[active], Q[active])
        gap = found - goal[active]
        step = gap * np.exp(-log_hazard)
        w[active] += np.where(np.isfinite(step), step, 0.0)
        active = active[np.isfinite(step) & (np.abs(gap) > _SETTLED * np.abs(found))]
    return (side * w,)


def draw(shape: tuple[int, ...], Q: Values, rng: np.random.Generator) -> Array:
    """Return random values of the given shape, against which `Q` broadcasts."""
    is_normal = np.abs(Q) < _NEARLY_NORMAL
    square = np.where(is_normal, 1.0, Q * Q)
    # A gamma variate of shape k is one of shape k + 1 times U^(1/k), whose log cannot underflow.
    variate = rng.standard_gamma(1 / square + 1, shape)
    w = (np.log(variate * square) - square * rng.standard_exponential(shape)) / Q
    z = rng.standard_normal(shape)
    return np.where(is_normal, z - Q * (z * z + 2) / 6, w)
