"""A smooth test of the hazard, from observed against expected failures.

Nothing is imputed for a survivor, so the test keeps its power under any censoring, and it is the
same for counts, expanded rows and episodes (Hjort 1990; Pena 1998).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.diagnostics.rows import failure_count
from bslife.diagnostics.spells import TALLY_CELLS, Spells
from bslife.estimation.fit import Fit
from bslife.estimation.law import Law
from bslife.families.derivatives import Array

DEGREE = 3
_ENDS = 0.025 / 3.0 ** np.arange(5, 0, -1)
#: The bins' edges, as shares of all expected failures: finer where a hazard's slopes are steep.
SHARES = np.concatenate([[0], _ENDS, np.linspace(0.025, 0.975, 39), 1 - _ENDS[::-1], [1]])
_MIDDLES = (SHARES[1:] + SHARES[:-1]) / 2
_POLYNOMIALS = np.polynomial.legendre.legvander(2 * _MIDDLES - 1, DEGREE)[:, 1:]
_LEAST_KEPT = 0.2  # of the information in exact times: estimates of less are mostly noise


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
    if law.has_histories:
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
    for rows in blocks(cases.nrows, len(at), TALLY_CELLS):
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
