"""The information that a life test will give, and the best division of its units."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from bslife.estimation.law import Law
from bslife.families.derivatives import Array

_NODES, _WEIGHTS = special.roots_sh_legendre(64)
_LAST_SCORE = 8.0
_SINGULAR = 1e-11


@np.errstate(all="ignore")
def information_roots(law: Law, log_params: Array, log_stops: Array, is_free: Array) -> Array:
    """Return ``(rows, k, k)`` matrices R, where R'R is the expected information of one unit.

    Roots keep the digits that the information loses to a stress far from its origin.
    """
    lives = law.at(log_params)
    last = np.clip(lives.to_normal(log_stops), -37.0, _LAST_SCORE)
    # Split at the median, where a Birnbaum-Saunders density with a large shape has a dip.
    middle = np.minimum(last, 0.0)
    starts, ends = np.stack([-np.sqrt(middle**2 + 64), middle]), np.stack([middle, last])
    widths = (ends - starts)[:, None]
    scores = np.concatenate(starts[:, None] + widths * _NODES[:, None])
    weights = np.concatenate(widths * _WEIGHTS[:, None]) * np.exp(-(scores**2) / 2)
    times = lives.from_log_survival(special.log_ndtr(-scores))
    failed = law.spread_out(law.log_density(log_params, times).first)
    survived = law.log_survival(log_params, log_stops)
    slopes = np.concatenate([failed, law.spread_out(survived.first)[None]])[..., is_free]
    chances = np.vstack([weights / np.sqrt(2 * np.pi), np.exp(survived.value)])[..., None]
    stacked = np.where(chances > 1e-250, np.sqrt(chances) * slopes, 0.0)
    return np.asarray(np.linalg.qr(stacked.swapaxes(0, 1), mode="r"))


def variances(roots: Array, counts: Array, gradients: Array) -> Array:
    """Return the variances of functions with these gradients; inf if the plan cannot tell."""
    stacked = np.concatenate(roots * np.sqrt(counts)[:, None, None])
    sizes = np.linalg.norm(stacked, axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    _, singular, directions = np.linalg.svd(stacked / sizes, full_matrices=False)
    parts = (gradients / sizes) @ directions.T
    known = singular > _SINGULAR * singular[0]
    lost = np.abs(parts[..., ~known]).sum(axis=-1) > 1e-7 * np.abs(parts).sum(axis=-1)
    return np.where(lost, np.inf, ((parts[..., known] / singular[known]) ** 2).sum(axis=-1))


def best_shares(roots: Array, gradient: Array, middle: float) -> tuple[float, Array]:
    """Return the least variance for one unit, and the shares of a low, middle and high level."""

    def shares(low: float) -> Array:
        return np.array([low, middle, 1 - middle - low])

    low, variance = least(lambda low: variances(roots, shares(low), gradient), 0, 1 - middle, 0)
    return variance, shares(low)


@np.errstate(invalid="ignore")
def least(
    function: Callable[[float], Array | float], low: float, high: float, grid: int
) -> tuple[float, float]:
    """Return where a function is least and its value there, after a look along a `grid`."""
    tolerance, found = 1e-8 * (high - low), []
    if grid:
        points = np.linspace(low, high, grid + 1)
        values = [float(function(point)) for point in points[:-1]]
        best = int(np.argmin(values))
        low, high = points[max(best - 1, 0)], points[best + 1]
        found.append((values[best], points[best]))
    result = optimize.minimize_scalar(
        function, bounds=(low, high), method="bounded", options={"xatol": tolerance}
    )
    value, point = min([*found, (float(result.fun), result.x)])
    return point, value
