"""Observed against expected failures, and a smooth test of the hazard built on them.

Nothing is imputed for a survivor, so the test keeps its power under any censoring, and it is the
same for counts, expanded rows and episodes (Hjort 1990; Pena 1998).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.diagnostics.rows import failure_count
from bslife.estimation.cases import Cases
from bslife.estimation.fit import Fit
from bslife.estimation.law import Law
from bslife.families.derivatives import Array

DEGREE = 3
_ENDS = 0.025 / 3.0 ** np.arange(5, 0, -1)
#: The bins' edges, as shares of all expected failures: finer where a hazard's slopes are steep.
SHARES = np.concatenate([[0], _ENDS, np.linspace(0.025, 0.975, 39), 1 - _ENDS[::-1], [1]])
_MIDDLES = (SHARES[1:] + SHARES[:-1]) / 2
_POLYNOMIALS = np.polynomial.legendre.legvander(2 * _MIDDLES - 1, DEGREE)[:, 1:]
_CELLS = 1 << 16
_CERTAIN = 50.0  # a cumulative hazard that nothing outlives
_LEAST_KEPT = 0.2  # of the information in exact times: estimates of less are mostly noise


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


class HazardTest(NamedTuple):
    """The test, and the failures in the bins of :data:`SHARES`.

    Attributes
    ----------
    statistic, pvalue : float
        Corrected for the number of parameters and failures, and referred to chi-square.
    edges : ndarray
        The bins' ends, as fitted cumulative hazards.
    observed, expected : ndarray
        The failures in each.
    smoothed : ndarray
        The ratio of the true hazard to the fitted one that the test's polynomial estimates.
    """

    statistic: float
    pvalue: float
    edges: Array
    observed: Array
    expected: Array
    smoothed: Array


@np.errstate(all="ignore")
def _directions(law: Law, theta: Array, nrows: int, at: Array) -> Array:
    """Return the polynomials and the log hazard's slopes, as ``(rows, bins, directions)``."""
    times = law.at(theta).from_log_survival(-at[:, None] * np.ones(nrows))
    slopes = law.slopes(lambda lives: lives.log_hazard(times), law.linear(theta))
    found = np.stack(np.broadcast_arrays(*_POLYNOMIALS.T[:, :, None], *slopes), axis=-1)
    # Beyond a plateau a row has no time, and no exposure either.
    return np.nan_to_num(found, posinf=0.0, neginf=0.0).swapaxes(0, 1)


def _shared_directions(law: Law, theta: Array, at: Array) -> Array | None:
    """Return the directions of one row if all rows have the same, as with constant shapes."""
    if law.probe is not None:  # each unit may have a history of its own
        return None
    rows = np.unique([end(v) for v in law.linear(theta) for end in (np.argmin, np.argmax)])
    probes = _directions(law.take(rows), theta, len(rows), at)
    return probes[:1] if np.allclose(probes, probes[0], rtol=1e-4, atol=1e-6) else None


def _products(weights: Array, directions: Array) -> Array:
    """Sum the directions' products over ``(bins, rows)`` weights, to one matrix for each row."""
    if len(directions) > 1:
        return (directions.mT * weights.T[:, None, :]) @ directions
    one, count = directions[0], directions.shape[-1]
    products = (one[:, :, None] * one[:, None, :]).reshape(len(one), -1)
    return (weights.T @ products).reshape(-1, count, count)


def _information(law: Law, rows: Array) -> Array:
    """Sum the rows' matrices to the information of the polynomials, then of ``theta``."""
    own = rows.transpose(1, 2, 0)
    mixed = law.gradient(list(own[DEGREE:, :DEGREE]))
    rest = law.jacobian([list(entries[:, None]) for entries in own[DEGREE:, DEGREE:]])[0]
    return np.block([[own[:DEGREE, :DEGREE].sum(axis=-1), mixed], [mixed.T, rest]])


@np.errstate(all="ignore")
def _as_inspected(spells: Spells, edges: Array, directions: Array) -> Array:
    """Return each row's observed information, where a failure may be known only to an interval."""
    width = spells.failed_by - spells.survived
    odds = np.where(width > 0, 1 / np.expm1(width), 0.0)
    survived = np.diff(np.clip(edges, spells.entered, spells.survived), axis=0)
    fatal = np.diff(np.clip(edges, spells.survived, spells.failed_by), axis=0)
    totals = (fatal.T[:, None, :] @ directions) * np.sqrt(odds * (1 + odds))[:, None, None]
    return _products(survived - odds * fatal, directions) + totals.mT @ totals


def _efficient(information: Array) -> tuple[Array, Array]:
    """Return the polynomials' variance once ``theta`` is estimated, and how that follows them."""
    rest, mixed = information[DEGREE:, DEGREE:], information[DEGREE:, :DEGREE]
    scale = np.sqrt(np.maximum(np.abs(rest.diagonal()), 1e-300))[:, None]
    following = np.linalg.lstsq(rest / scale / scale.T, mixed / scale, rcond=1e-11)[0] / scale
    return information[:DEGREE, :DEGREE] - mixed.T @ following, following


@np.errstate(all="ignore")
def hazard_test(fit: Fit) -> HazardTest | None:
    """Test a likelihood fit of independent rows; None if nothing is left to test."""
    cases, theta = fit.cases, fit.theta
    spells = Spells.of(cases, theta)
    edges = spells.edges(SHARES)
    if not np.isfinite(edges).all():
        return None
    at, column = (edges[1:] + edges[:-1]) / 2, edges[:, None]
    shared, inspected = _shared_directions(cases.law, theta, at), cases.recorded.bound is not None
    totals, informations = np.zeros((2, len(at))), np.zeros((2, *[DEGREE + len(theta)] * 2))
    for rows in blocks(cases.nrows, len(at), _CELLS):
        law, part = cases.law.take(rows), spells.take(rows)
        directions = _directions(law, theta, len(part.counts), at) if shared is None else shared
        observed, expected = part.tally(column)
        totals += observed @ part.counts, expected @ part.counts
        counts = part.counts[:, None, None]
        informations[0] += _information(law, _products(expected, directions) * counts)
        if inspected:
            informations[1] += _information(law, _as_inspected(part, column, directions) * counts)
    if not np.isfinite(informations).all():
        return None
    observed, expected = totals
    variances, axes = np.linalg.eigh(_efficient(informations[0])[0])
    kept = variances > 1e-4 * informations[0, 0, 0]
    root = axes[:, kept] / np.sqrt(variances[kept])
    if not kept.any():
        return None
    if inspected:
        shares, axes = np.linalg.eigh(root.T @ _efficient(informations[1])[0] @ root)
        root = root @ axes / np.sqrt(np.clip(shares, _LEAST_KEPT, 1.0))
    statistic = np.sum(((observed - expected) @ _POLYNOMIALS @ root) ** 2) / _inflation(fit)
    basis = np.column_stack([np.ones(len(at)), _POLYNOMIALS])
    weights = np.linalg.lstsq((basis.T * expected) @ basis, observed @ basis)[0]
    pvalue = float(special.chdtrc(kept.sum(), statistic))
    return HazardTest(float(statistic), pvalue, edges, observed, expected, basis @ weights)


def _inflation(fit: Fit) -> float:
    """Return how far the statistic's upper quantiles exceed chi-square's in a finite sample.

    Fitting shortens the residuals' tails, which biases the score. The constants are empirical.
    """
    size, failures = len(fit.theta), max(failure_count(fit), 1.0)
    return 1 + (3.5 * size + 0.05 * size**2) / failures


@np.errstate(all="ignore")
def failures_by_time(cases: Cases, theta: Array, log_times: Array) -> Array:
    """Return the observed and the expected failures between increasing times, in two rows."""
    spells, totals = Spells.of(cases, theta), np.zeros((2, len(log_times) - 1))
    for rows in blocks(cases.nrows, len(log_times), _CELLS):
        part = spells.take(rows)
        times = log_times[:, None] * np.ones(len(part.counts))
        edges = np.where(times > -np.inf, -cases.law.take(rows).at(theta).log_survival(times), 0.0)
        totals += np.array(part.tally(edges)) @ part.counts
    return totals


def failures_by_risk(cases: Cases, theta: Array, count: int) -> tuple[Array, Array, Array]:
    """Return cumulative hazards that part the expected failures evenly, and both counts."""
    spells, totals = Spells.of(cases, theta), np.zeros((2, count))
    edges = spells.edges(np.linspace(0, 1, count + 1))
    for rows in blocks(cases.nrows, count, _CELLS):
        totals += np.array(spells.take(rows).tally(edges[:, None])) @ spells.counts[rows]
    return edges, totals[0], totals[1]
