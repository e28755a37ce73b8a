"""Remove the bounds of the priors' supports, so that the sampler meets no wall."""

import numpy as np
from scipy import special

from bslife.families.derivatives import Array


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
