"""When each row's failure would have been seen, had it come at another time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array


@dataclass(frozen=True, eq=False)
class Visits:
    """The kinds of inspection that simulation infers, with expectations in place of its draws.

    Attributes
    ----------
    timed : ndarray
        The chance that each row's failure is timed exactly.
    first_timed : ndarray
        The log limit of detection of a timed failure, or -inf.
    known, spacing : ndarray
        One visit to each row, and the time between its visits; inf if there are no others.
    schedule : ndarray, optional
        The log times of the visits, if all rows share them.
    """

    timed: Array
    first_timed: Array
    known: Array
    spacing: Array
    schedule: Array | None = None

    @classmethod
    def of(cls, seen: Lifetimes, counts: Array) -> Visits:
        """Infer the visits from those that the rows show."""
        ones, between = np.ones(seen.nrows), seen.bracketed & ~seen.left_censored
        known = np.exp(np.where(seen.bracketed, seen.upper, seen.lower))
        exact = cls(ones, -np.inf * ones, known, np.inf * ones)
        if not seen.bracketed.any():
            return exact
        if not between.any():
            if not seen.exact.any():
                return replace(exact, timed=0 * ones)
            limits = np.append(-np.inf, np.sort(seen.upper[seen.bracketed]))
            below = limits[np.searchsorted(limits, np.log(known) + 1e-12, side="right") - 1]
            return replace(exact, first_timed=below)
        timed = np.where(seen.failed, seen.exact, (counts @ seen.exact) / (counts @ seen.failed))
        ends = np.array([seen.lower[between], seen.upper[between]])
        schedule = np.unique(ends)
        if (np.diff(np.searchsorted(schedule, ends), axis=0) == 1).all():
            return replace(exact, timed=timed, schedule=np.r_[-np.inf, schedule, np.inf])
        widths = known - np.exp(seen.lower)
        usual = np.average(widths[between], weights=counts[between])
        return replace(exact, timed=timed, spacing=np.where(seen.bracketed, widths, usual))

    def take(self, rows: Array) -> Visits:
        """Return the visits to some of the rows."""
        own = self.timed, self.first_timed, self.known, self.spacing
        return Visits(*(values[rows] for values in own), self.schedule)  # type: ignore[call-arg]

    def around(self, log_times: Array) -> tuple[Array, Array]:
        """Return the log times of visits next to ``(..., rows)`` log times, on each side."""
        if self.schedule is not None:
            step = np.searchsorted(self.schedule, log_times).clip(1, len(self.schedule) - 1)
            return self.schedule[step - 1], self.schedule[step]
        if np.isinf(self.spacing).all():
            return np.log(self.known), np.log(self.known)
        after = self.known + self.spacing * np.ceil((np.exp(log_times) - self.known) / self.spacing)
        before = after - self.spacing
        return np.where(before > 1e-9 * self.spacing, np.log(before), -np.inf), np.log(after)
