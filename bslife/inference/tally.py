"""Counts of the units behind a survival curve."""

from typing import NamedTuple

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array


class Tally(NamedTuple):
    """Lifetimes, and the number of units that share each."""

    lifetimes: Lifetimes
    counts: Array

    def at_risk(self, log_times: Array) -> Array:
        """Return the units that had entered by each time, and are known to have reached it."""
        entry = -np.inf if self.lifetimes.entry is None else self.lifetimes.entry
        # Rounding in the logs must not drop a unit that leaves at just that time.
        return np.array(
            [
                self.counts @ ((entry <= t + 1e-12) & (self.lifetimes.lower >= t - 1e-12))
                for t in log_times
            ]
        )

    def failed_at(self, log_times: Array) -> Array:
        """Return the units that failed at exactly each of some increasing times."""
        exact = self.lifetimes.exact & np.isin(self.lifetimes.lower, log_times)
        places = np.searchsorted(log_times, self.lifetimes.lower[exact])
        return np.bincount(places, self.counts[exact], len(log_times))
