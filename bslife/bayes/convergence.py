"""Rank-normalised R-hat and effective sample sizes (Vehtari and others, 2021)."""

from typing import NamedTuple

import numpy as np

from bslife.families.derivatives import Array

MOST_RHAT = 1.01
LEAST_ESS = 400


class Convergence(NamedTuple):
    """R-hat, and the effective sample sizes of the bulk and the tails, for each parameter."""

    rhat: Array
    bulk: Array
    tail: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, points: Array) -> "Convergence":
        """Diagnose ``(chains, draws, size)`` points. A single chain is compared in halves."""
        from arviz_stats.base import array_stats

        series = np.moveaxis(points, -1, 0)
        if len(points) == 1:
            series = series[..., : points.shape[1] // 2 * 2].reshape(len(series), 2, -1)
        # arviz-stats takes a series with a tiny range for a constant.
        ranges = np.ptp(series, axis=(1, 2), keepdims=True)
        series = series / np.where(ranges > 0, ranges, 1.0)
        return cls(
            array_stats.rhat(series),
            array_stats.ess(series, method="bulk"),
            array_stats.ess(series, method="tail", prob=(0.05, 0.95)),
        )

    @property
    def poor(self) -> Array:
        """Whether each parameter's draws cannot be trusted."""
        return ~((self.rhat < MOST_RHAT) & (np.minimum(self.bulk, self.tail) >= LEAST_ESS))
