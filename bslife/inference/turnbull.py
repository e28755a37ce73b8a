"""Turnbull's estimate for censored and truncated lifetimes, in linear time and memory.

The log-likelihood is concave in the cumulative hazard. It is climbed by alternating an EM
step, which suits exact times, with a convex minorant step, which suits wide intervals.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array

_MOST_STEPS = 2_000
_TOLERANCE = 1e-12  # the gain in log-likelihood, per unit, at which to stop
_HALVINGS = 12


def turnbull(lifetimes: Lifetimes, counts: Array) -> tuple[Array, Array, Array]:
    """Return the ends of the cells that can hold failures, and the chance to fail in each."""
    entry = np.full(lifetimes.nrows, -np.inf) if lifetimes.entry is None else lifetimes.entry
    times, ranks = np.unique([lifetimes.lower, lifetimes.upper, entry], return_inverse=True)
    # Position 2 r is time r itself, and 2 r + 1 lies just after it.
    left, right, entered = 2 * ranks.reshape(3, -1)
    left, failed = left + ~lifetimes.exact, lifetimes.failed
    starts, ends = _cells(left, right, entered, failed)

    first, beyond = np.searchsorted(starts, left), np.searchsorted(ends, right, "right")
    joined, size = np.searchsorted(starts, entered + 1), len(starts)
    # Nobody is known to outlive these cells, so failure in them is certain.
    certain = _coverage(joined, first, np.ones(len(first)), size) == 0
    passed = np.append(0, np.cumsum(certain))
    open_ = failed & (passed[beyond] == passed[first])
    spans, which = np.unique(first[open_] * (size + 1) + beyond[open_], return_inverse=True)
    hazards = np.zeros(size)
    if len(spans):
        survivors = np.where(certain, 0.0, _coverage(joined, first, counts, size))
        low, high = np.divmod(spans, size + 1)
        hazards = _HazardLikelihood(low, high, np.bincount(which, counts[open_]), survivors).solve()
    return times[starts // 2], times[ends // 2], np.where(certain, 1.0, -np.expm1(-hazards))


def _cells(left: Array, right: Array, entered: Array, failed: Array) -> tuple[Array, Array]:
    """Return the innermost intervals that some failure covers; an entry can end one too."""
    lefts, ends = np.unique(left), np.unique(np.append(right[failed], entered))
    ends = ends[ends >= lefts[0]]
    starts, nearest = np.unique(lefts[np.searchsorted(lefts, ends, "right") - 1], return_index=True)
    ends = ends[nearest]
    spans = np.searchsorted(starts, left[failed]), np.searchsorted(ends, right[failed], "right")
    covered = _coverage(*spans, np.ones(failed.sum()), len(starts)) > 0
    return starts[covered], ends[covered]


def _coverage(first: Array, beyond: Array, weights: Array, size: int) -> Array:
    """Sum, for each cell, the weights of the runs of cells ``first:beyond`` that hold it."""
    changes = np.bincount(first, weights, size + 1) - np.bincount(beyond, weights, size + 1)
    return np.cumsum(changes)[:size]


@dataclass(frozen=True, eq=False)
class _HazardLikelihood:
    """`counts` failures in the cells ``first:beyond``, and the known `survivors` of each cell."""

    first: Array
    beyond: Array
    counts: Array
    survivors: Array

    def _exposure(self, hazards: Array) -> Array:
        cumulative = np.append(0.0, np.cumsum(hazards))
        return cumulative[self.beyond] - cumulative[self.first]

    def _cover(self, weights: Array) -> Array:
        return np.maximum(_coverage(self.first, self.beyond, weights, len(self.survivors)), 0.0)

    def _value(self, hazards: Array) -> float:
        return self.counts @ np.log(-np.expm1(-self._exposure(hazards))) - self.survivors @ hazards

    def _minorant_step(self, hazards: Array) -> Array:
        """Take a diagonal Newton step in the cumulative hazard, which must keep rising."""
        odds, size = 1 / np.expm1(self._exposure(hazards)), len(hazards)
        slopes = self._cover(self.counts * odds) - self.survivors
        bends = self.counts * odds * (1 + odds)
        weights = sum(np.bincount(end, bends, size + 1)[1:] for end in (self.first, self.beyond))
        weights = np.maximum(weights, 1e-6 * self.counts.min())
        aim = np.cumsum(hazards) - np.diff(slopes, append=0.0) / weights
        rising = np.maximum(optimize.isotonic_regression(aim, weights=weights).x, 0.0)
        step, value = np.diff(rising, prepend=0.0) - hazards, self._value(hazards)
        for halving in range(_HALVINGS):
            if self._value(trial := hazards + step / 2**halving) > value:
                return trial
        return hazards

    @np.errstate(all="ignore")
    def solve(self) -> Array:
        """Return the rise of the cumulative hazard in each cell."""
        at_risk = self.survivors + self._cover(self.counts)
        at_risk = np.where(self.survivors > 0, at_risk, np.inf)
        hazards, value = self._cover(self.counts / (self.beyond - self.first)) / at_risk, -np.inf
        for _ in range(_MOST_STEPS):
            hazards = self._minorant_step(hazards)
            hazards *= self._cover(self.counts / -np.expm1(-self._exposure(hazards))) / at_risk
            before, value = value, self._value(hazards)
            if value - before < _TOLERANCE * self.counts.sum():
                break
        return hazards
