"""Observed and expected failures, which are the same for counts, expanded rows and episodes."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.estimation.cases import Cases
from bslife.families.derivatives import Array

TALLY_CELLS = 1 << 16
_CERTAIN = 50.0  # a cumulative hazard that nothing outlives


class Spells(NamedTuple):
    """Each row's fitted cumulative hazard at entry, when last seen alive, and by its failure.

    The last two are equal unless the failure is known only to an interval.
    """

    entered: Array
    survived: Array
    failed_by: Array
    failed: Array
    counts: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, cases: Cases, theta: Array) -> "Spells":
        """Measure the rows under the law at `theta`."""
        lives, seen = cases.law.at(theta), cases.recorded

        def cumhazard(at: Array) -> Array:
            hazard = np.where(at > -np.inf, -lives.log_survival(at), 0.0)
            return np.where(cases.by_row.counts > 0, np.clip(hazard, 0.0, 1e100), 0.0)

        survived = failed_by = cumhazard(seen.lower)
        if seen.bound is not None:
            upper = cumhazard(np.where(seen.bracketed, seen.bound, seen.lower))
            failed_by = np.clip(upper, survived, survived + _CERTAIN)
        entered = np.zeros(len(survived)) if seen.entry is None else cumhazard(seen.entry)
        return cls(entered, survived, failed_by, seen.failed, cases.by_row.counts)

    def take(self, rows: slice | Array) -> "Spells":
        """Return some of the rows."""
        return Spells(*(field[rows] for field in self))

    @property
    @np.errstate(all="ignore")
    def left(self) -> Array:
        """The cumulative hazard at which each row left; its expectation, for an interval."""
        width = self.failed_by - self.survived
        return self.survived + np.where(width > 0, 1 - 1 / special.exprel(width), 0.0)

    def edges(self, shares: Array) -> Array:
        """Return the cumulative hazards below which these shares of the expected failures lie."""
        ends = np.concatenate([self.entered, self.left])
        order = np.argsort(ends)
        at_risk = np.cumsum(np.concatenate([self.counts, -self.counts])[order])[:-1]
        expected = np.append(0.0, np.cumsum(np.maximum(at_risk, 0.0) * np.diff(ends[order])))
        inner = np.interp(shares[1:-1] * expected[-1], expected, ends[order])
        return np.concatenate([[self.entered.min()], inner, [self.failed_by.max()]])

    @np.errstate(all="ignore")
    def tally(self, edges: Array) -> tuple[Array, Array]:
        """Return one unit's observed and expected failures, as ``(bins, rows)``.

        `edges` has a column for each row, or one for all. A failure in an interval is shared
        among the bins as the fit would have it.
        """
        expected = np.diff(np.clip(edges, self.entered, self.survived), axis=0)
        passed = edges >= self.survived * (1 - 1e-12)
        passed[0], passed[-1] = False, True
        observed = ((passed[1:] & ~passed[:-1]) & self.failed).astype(float)
        if (wide := np.flatnonzero(self.failed_by > self.survived)).size:
            start, width = self.survived[wide], (self.failed_by - self.survived)[wide]
            within = np.clip(np.broadcast_to(edges, passed.shape)[:, wide] - start, 0.0, width)
            observed[:, wide] = np.diff(np.expm1(-within), axis=0) / np.expm1(-width)
            expected[:, wide] += observed[:, wide] - np.diff(within, axis=0) / np.expm1(width)
        return observed, expected


@np.errstate(all="ignore")
def failures_by_time(cases: Cases, theta: Array, log_times: Array) -> Array:
    """Return the observed and the expected failures between increasing times, in two rows."""
    spells, totals = Spells.of(cases, theta), np.zeros((2, len(log_times) - 1))
    for rows in blocks(cases.nrows, len(log_times), TALLY_CELLS):
        part = spells.take(rows)
        times = log_times[:, None] * np.ones(len(part.counts))
        edges = np.where(times > -np.inf, -cases.law.take(rows).at(theta).log_survival(times), 0.0)
        totals += np.array(part.tally(edges)) @ part.counts
    return totals


def failures_by_risk(cases: Cases, theta: Array, count: int) -> tuple[Array, Array, Array]:
    """Return cumulative hazards that part the expected failures evenly, and both counts."""
    spells, totals = Spells.of(cases, theta), np.zeros((2, count))
    edges = spells.edges(np.linspace(0, 1, count + 1))
    for rows in blocks(cases.nrows, count, TALLY_CELLS):
        totals += np.array(spells.take(rows).tally(edges[:, None])) @ spells.counts[rows]
    return edges, totals[0], totals[1]
