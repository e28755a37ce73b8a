"""Independent priors: their densities on the sampling scale, their text, and the defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from bslife.families.derivatives import Array


def arguments(frozen: Any) -> dict[str, Any]:
    """Return the arguments that a frozen scipy distribution was given, by name."""
    shapes = frozen.dist.shapes.replace(",", " ").split() if frozen.dist.shapes else []
    return dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds


def describe(prior: Any) -> str:
    """Return a prior as one would type it."""
    if not hasattr(prior, "dist"):
        return " ".join(str(prior).split())
    given = ", ".join(f"{name}={float(value):.4g}" for name, value in arguments(prior).items())
    return f"{prior.dist.name}({given})"


def log_density_function(prior: Any, of_log: bool) -> Any:
    """Return the log density of a parameter, or of its log, up to a constant.

    The usual priors are written out: a vague gamma has much of its mass where the parameter
    underflows and only its log can be represented.
    """
    kind = type(getattr(prior, "dist", None))
    given = arguments(prior) if hasattr(prior, "dist") else {}
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    if kind is type(stats.norm) and not of_log:
        return lambda x: -0.5 * ((x - loc) / scale) ** 2
    if of_log and loc == 0:
        origin = np.log(scale)
        if kind is type(stats.lognorm):
            return lambda x: -0.5 * ((x - origin) / given["s"]) ** 2
        if kind in (type(stats.gamma), type(stats.invgamma)):
            sign = 1 if kind is type(stats.gamma) else -1
            return lambda x: given["a"] * sign * (x - origin) - np.exp(sign * (x - origin))
    return (lambda x: prior.logpdf(np.exp(x)) + x) if of_log else prior.logpdf


@dataclass(frozen=True, eq=False)
class Priors:
    """A prior for each parameter, and the covariates' values at which it is meant.

    Attributes
    ----------
    distributions : list
        Frozen scipy distributions; a held parameter's is ignored.
    centring : ndarray
        Priors describe ``log_params + centring @ log_params``. An intercept's row holds the
        covariates' means, so that its default prior does not depend on their origins. Rows
        and columns in use never overlap, so subtracting undoes it.
    """

    distributions: list[Any]
    centring: Array

    @classmethod
    def of(cls, *distributions: Any) -> Priors:
        """Return priors on the parameters as they are."""
        return cls(list(distributions), np.zeros((len(distributions), len(distributions))))

    def __add__(self, other: Priors) -> Priors:
        size = len(self.distributions)
        joined = Priors.of(*self.distributions, *other.distributions)
        joined.centring[:size, :size], joined.centring[size:, size:] = self.centring, other.centring
        return joined

    def replaced(self, given: Mapping[int, Any]) -> Priors:
        """Return these priors with the user's, which describe the parameters as reported."""
        distributions = [given.get(j, prior) for j, prior in enumerate(self.distributions)]
        centring = self.centring.copy()
        centring[list(given)] = 0.0
        return Priors(distributions, centring)


def mean_and_sd(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return the mean and standard deviation over the first axis, as for the expanded rows."""
    mean = np.average(values, axis=0, weights=counts)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=counts))


def coefficient_priors(
    design: Array, counts: Array, held: Array, level: float, level_sd: float, effect_sd: float
) -> Priors:
    """Return normal priors under which the predictor is about `level` at the covariates' means.

    One standard deviation of a covariate moves it by about `effect_sd`. `held` has the values
    of fixed coefficients, and NaN for the rest.
    """
    free = np.isnan(held)
    means, sds = mean_and_sd(design, counts)
    sizes = np.hypot(means, sds)
    level = level - means[~free] @ held[~free]
    # The combination of columns that is constant: an intercept, or all of a factor's levels.
    constant, root_counts = np.zeros(len(held)), np.sqrt(counts)
    scaled = design[:, free] / sizes[free] * root_counts[:, None]
    constant[free] = np.linalg.lstsq(scaled, root_counts)[0] / sizes[free]
    if np.abs(design @ constant - 1).max() > 1e-9:
        # Without one, the slopes must also carry the predictor from 0 to its level.
        spreads = np.hypot(level_sd, level) / sizes
        return Priors.of(*map(stats.norm, np.zeros(len(held)), spreads))
    is_level = np.abs(constant) * sizes > 1e-6
    constant = np.where(is_level, constant, 0.0)
    with np.errstate(divide="ignore"):
        spreads = np.where(is_level, level_sd * np.abs(constant), effect_sd / sds)
    return Priors(
        list(map(stats.norm, constant * level + 0.0, spreads)),
        np.outer(constant, np.where(free & ~is_level, means, 0.0)),
    )


def log_life_priors(design: Array, counts: Array, held: Array, log_times: Array) -> Priors:
    """Return the default priors for the coefficients of a log life."""
    level, sd = mean_and_sd(log_times, counts)
    spread = max(float(sd), 1.0)
    return coefficient_priors(design, counts, held, float(level), 5 * spread, 2.5 * spread)


class SoftBounds:
    """A smooth map from the real line into each prior's support.

    It is the identity more than a few `widths` inside the bounds, so it leaves a straight
    ridge straight where a logit would bend it.
    """

    def __init__(self, lower: Array, upper: Array, widths: Array) -> None:
        self._bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self._lower, self._upper = lower[self._bounded], upper[self._bounded]
        self._widths = np.minimum(widths[self._bounded], (self._upper - self._lower) / 4)

    def inside(self, points: Array) -> Array:
        """Return the points, moved to within the bounds."""
        points = points.copy()
        points[:, self._bounded] = np.clip(points[:, self._bounded], self._lower, self._upper)
        return points

    def apply(self, points: Array) -> tuple[Array, Array | float]:
        """Return the images of ``(points, size)``, and the log of the Jacobian up to a constant."""
        if not self._bounded.size:
            return points, 0.0
        free, lower, upper, widths = (
            points[:, self._bounded],
            self._lower,
            self._upper,
            self._widths,
        )
        above, below = (free - lower) / widths, (upper - free) / widths
        # Measure from the nearer bound, so that nothing cancels beside it.
        from_lower = lower + widths * (np.logaddexp(0, above) - np.logaddexp(0, -below))
        from_upper = upper - widths * (np.logaddexp(0, below) - np.logaddexp(0, -above))
        nearer = np.where(above < below, from_lower, from_upper)
        images = points.copy()
        images[:, self._bounded] = np.where(np.minimum(above, below) > 40, free, nearer)
        return images, (special.log_expit(above) + special.log_expit(below)).sum(axis=1)
