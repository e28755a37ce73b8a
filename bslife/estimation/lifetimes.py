"""Censored lifetimes on the log scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bslife.families.derivatives import Array


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """What is known about each row's log lifetime.

    Arrays have shape ``(rows,)``, or ``(replicates, rows)`` for a batch of samples.

    Attributes
    ----------
    lower : ndarray
        The failure time where `exact`; otherwise a time that the row outlived. It is
        never below `entry`, and -inf for a left-censored row observed from the start.
    exact : ndarray of bool
        Whether the failure time was seen.
    bound : ndarray or None
        The upper end for left- and interval-censored rows and inf for the rest; None
        when there are no such rows.
    entry : ndarray or None
        The time of delayed entry, always of shape ``(rows,)``; -inf for none.
    """

    lower: Array
    exact: Array
    bound: Array | None = None
    entry: Array | None = None

    @property
    def nrows(self) -> int:
        """The number of rows."""
        return self.lower.shape[-1]

    @property
    def is_batch(self) -> bool:
        """Whether there is a leading axis of replicates."""
        return self.lower.ndim > 1

    @cached_property
    def bracketed(self) -> Array:
        """Whether each row is left- or interval-censored."""
        return np.zeros_like(self.exact) if self.bound is None else self.bound < np.inf

    @property
    def failed(self) -> Array:
        """Whether each row is known to have failed, at a known time or not."""
        return self.exact if self.bound is None else self.exact | self.bracketed

    @property
    def left_censored(self) -> Array:
        """Whether each row failed between the start of its observation and a first inspection."""
        return self.bracketed & (self.lower <= (-np.inf if self.entry is None else self.entry))

    @property
    def upper(self) -> Array:
        """The upper end for every row: `lower` if exact, inf if right-censored."""
        return np.where(self.exact, self.lower, np.inf if self.bound is None else self.bound)

    @property
    def latest(self) -> Array:
        """The last time that is known of each row: its own, or the end of its interval."""
        return (
            self.lower if self.bound is None else np.where(self.bracketed, self.bound, self.lower)
        )

    @property
    def typical(self) -> Array:
        """One finite log time per row, for starting values and figures."""
        if self.bound is None:
            return self.lower
        return np.where(
            self.bracketed, np.logaddexp(self.lower, self.bound) - np.log(2), self.lower
        )

    def later(self, step: float) -> Lifetimes:
        """Return the log times moved by `step`; entry times stay."""
        lower = self.lower + step * ~self.left_censored
        return replace(self, lower=lower, bound=None if self.bound is None else self.bound + step)

    def take(self, rows: Any) -> Lifetimes:
        """Return some of the rows, by slice, positions or mask."""
        return Lifetimes(
            self.lower[..., rows],
            self.exact[..., rows],
            None if self.bound is None else self.bound[..., rows],
            None if self.entry is None else self.entry[rows],
        )

    def select(self, replicates: Any) -> Lifetimes:
        """Return some of a batch's replicates; a single sample stands for all of them."""
        if not self.is_batch:
            return self
        bound = None if self.bound is None else self.bound[replicates]
        return Lifetimes(self.lower[replicates], self.exact[replicates], bound, self.entry)
