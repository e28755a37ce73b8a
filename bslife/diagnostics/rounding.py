"""Recognise failure times that were rounded, and give the intervals that they stand for."""

from typing import NamedTuple

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array

_REPEATED = 0.4  # the share of the failures that repeat an earlier time
_COINCIDENCE = 0.01  # the chance that two failures tie


class Rounding(NamedTuple):
    """One account of tied times.

    Attributes
    ----------
    times : ndarray
        The distinct failure times.
    step : float
        The unit to which they were rounded; NaN if they are the ends of uneven inspections.
    below : float
        How many steps below its recorded time a failure may lie: 0.5, or 1 if rounded up.
    """

    times: Array
    step: float
    below: float

    @np.errstate(divide="ignore")
    def intervals(self, seen: Lifetimes) -> Lifetimes:
        """Return the lifetimes with each exact failure as its interval."""
        times, step = self.times, self.step
        lower, upper = np.append(0.0, times[:-1]), times
        if not np.isnan(step):
            # Nothing is recorded as 0, so the first step holds every earlier failure too.
            lower = np.where(times < 1.5 * step, 0.0, times - self.below * step)
            upper = times + (1 - self.below) * step
            if (~seen.failed).any() and seen.lower.max() < np.log(times[-1]) + 1e-9:
                upper[-1] = times[-1]  # the test stopped there
        at = np.searchsorted(np.log(times) + 1e-9, seen.lower).clip(max=len(times) - 1)
        start = np.where(seen.exact, np.log(lower)[at], seen.lower)
        bound = np.where(seen.exact, np.log(upper)[at], np.where(seen.failed, seen.upper, np.inf))
        if seen.entry is not None:
            start = np.maximum(start, seen.entry)
        return Lifetimes(start, np.zeros(seen.nrows, bool), bound, seen.entry)


def roundings(seen: Lifetimes, counts: Array) -> list[Rounding]:
    """Return the plausible accounts of the ties, the commonest first; none if ties are few."""
    logs, at = np.unique(seen.lower[seen.exact].round(10), return_inverse=True)
    ties = np.bincount(at, counts[seen.exact])
    total = ties.sum()
    if not 1 < len(logs) <= (1 - _REPEATED) * total or np.abs(logs).max() > 600:
        return []
    if ties @ (ties - 1) < _COINCIDENCE * total * (total - 1):
        return []
    times = np.exp(logs)
    step = float(f"{np.diff(times).min():.6g}")
    places = times / step
    # Times at the middles of intervals lie on a grid too.
    on_grid = np.abs((places - places[0] + 0.5) % 1 - 0.5).max() < 0.02
    # Under rounding, a time that many share has neighbours.
    beside = np.minimum(np.diff(places, prepend=0.0), np.diff(places, append=np.inf)) < 1.5
    if on_grid and ties @ beside > 0.8 * total:
        return [Rounding(times, step, 0.5), Rounding(times, step, 1.0)]
    return [Rounding(times, np.nan, 1.0)] if total >= 3 * len(times) else []
