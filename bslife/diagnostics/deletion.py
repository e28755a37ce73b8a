"""What becomes of the estimate without a case: to one step, or by refitting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bslife.blocks import blocks
from bslife.diagnostics.distance import whitener
from bslife.diagnostics.rows import (
    affordable_refits,
    largest,
    scores_times,
    squared_lengths,
)
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates, working_law
from bslife.estimation.design import Design
from bslife.estimation.fit import Fit, Refits
from bslife.estimation.newton import Solution
from bslife.estimation.parallel import progress_bar
from bslife.families.derivatives import Array

_MOST_EXACT_WORK = 2e9  # deletions x rows x parameters: a few minutes
_WEIGHT_CELLS = 1 << 18
_DISPLACEMENT_CELLS = 4_000_000
_QUADRATIC_MOVE = 0.01  # on long data, a Cook's distance this small is the displacement
_PROBE_ROWS = 1024
_FAR_MOVE = 0.5  # the Cook's distance from which another maximum may have become the best
_FEWEST_SEARCHES, _MOST_SEARCHES = 2, 10


class Deletions(NamedTuple):
    """Exact refits, each without one unit of a row.

    Attributes
    ----------
    theta, value : ndarray
        The estimates, and the log-likelihoods of the remaining rows.
    lost : ndarray of bool
        ``(deletions, parameters)``: which reported parameters have no finite estimate.
    failed : ndarray of bool
        Whether a parameter is lost that the full fit does estimate.
    """

    theta: Array
    value: Array
    lost: Array
    failed: Array


def case_sizes(cases: Cases) -> Array:
    """Return how much of each row a case is: one unit, or all of a smaller count."""
    return np.minimum(cases.counts, 1.0)


def one_step(fit: Fit, matrix: Array) -> Array:
    """Return ``(theta - theta_(i)) @ matrix`` for every row, to one Newton step."""
    changes = scores_times(fit, fit.bread.T @ matrix)
    if fit.cases.weights is not None:
        changes *= case_sizes(fit.cases)[:, None]
    return changes


def one_step_cooks(fit: Fit, chosen: Array | None = None) -> Array:
    """Return every row's Cook's distance to one step, for all parameters or the `chosen`."""
    cooks = scores_times(fit, fit.bread.T @ whitener(fit, chosen), squared_lengths)
    return cooks if fit.cases.weights is None else cooks * case_sizes(fit.cases) ** 2


def with_weights(fit: Fit, weights: Array) -> Fit:
    """Fit again with other weights, searching as thoroughly as a separate fit would."""
    cases = replace(fit.cases, weights=weights)
    start = fit.theta if fit.estimator.is_likelihood else None
    # Starting values look at every row, whatever its weight, so those left out must really go.
    rest = replace(fit, cases=cases).take(np.flatnonzero(weights))
    rest = Fit.solve(rest.cases, _own_steps(rest), rest.estimator, rest.covariance, start)
    return replace(fit, cases=cases, coordinates=rest.coordinates, solution=rest.solution)


def _own_steps(fit: Fit) -> Coordinates:
    """Measure steps on the rows that are left, so that a search takes a separate fit's path."""
    law = fit.cases.law
    designs = [None if p.design is None else Design(p.design) for p in law.predictors]
    if any(design and design.dependent_column() is not None for design in designs):
        return fit.coordinates
    _, own = working_law(law, np.full(law.size, np.nan), designs)
    inverse_root = own.transform @ own.inverse_root
    return replace(fit.coordinates, root=np.linalg.inv(inverse_root), inverse_root=inverse_root)


def lost_parameters(fit: Fit) -> Array:
    """Tell which reported parameters a fit leaves without an estimate."""
    diverging = fit.estimate.diverging
    if not (fit.solution.stationary or diverging.any()):
        return fit.coordinates.is_free
    return diverging & ~fit.vanished


def weights_without(cases: Cases, rows: Array) -> Array:
    """Return one set of weights for each of `rows`, with a case of that row left out."""
    weights = np.tile(cases.counts, (len(rows), 1))
    weights[np.arange(len(rows)), rows] -= np.minimum(cases.counts[rows], 1.0)
    return weights


def refuse_too_many_deletions(fit: Fit) -> None:
    """Raise an error if deleting every row in turn would not finish."""
    count, cost = fit.cases.ncases, fit.cost * max(len(fit.theta), 1)
    most = int(np.sqrt(_MOST_EXACT_WORK / cost))
    if count > most:
        raise ValueError(
            f"Exact deletion refits the model once per case, and for this model is limited to "
            f"{most:,} cases; there are {count:,}. Use get_influence(exact=False), which is "
            "accurate on large data, then deletion_table() for the leading cases."
        )


@np.errstate(all="ignore")
def delete_each(fit: Fit, rows: Array) -> Deletions:
    """Refit without one unit of each of `rows` in turn."""
    cases, count = fit.cases, len(rows)
    theta, value = np.empty((count, len(fit.theta))), np.empty(count)
    lost = np.zeros((count, len(fit.coordinates.base)), bool)
    pieces, searches = blocks(count, cases.nrows, _WEIGHT_CELLS), _MOST_SEARCHES
    for piece in _with_progress(pieces, count) if len(pieces) > 1 else pieces:
        weights = weights_without(cases, rows[piece])
        refits = fit.refit(weights=weights)
        theta[piece], value[piece] = refits.theta, refits.value
        for member in np.flatnonzero(~refits.converged).tolist():
            single = _carried_on(fit, weights[member], refits, member)
            if (lost_parameters(single) & ~fit.estimate.diverging).any() and searches:
                # A wild case can drag the fit so far that it is no start for the others.
                single, searches = with_weights(fit, weights[member]), searches - 1
            at = piece.start + member
            theta[at], value[at] = single.theta, single.solution.value
            lost[at] = lost_parameters(single)
    if (
        count
        and fit.converged
        and fit.estimator.is_likelihood
        and cases.may_have_several_maxima(fit.theta)
    ):
        moves = squared_lengths((theta - fit.theta) @ whitener(fit))
        searched = int(np.clip(np.sum(moves > _FAR_MOVE), _FEWEST_SEARCHES, _MOST_SEARCHES))
        for at in largest(moves, min(affordable_refits(fit), searched)):
            single = with_weights(fit, weights_without(cases, rows[[at]])[0])
            theta[at], value[at] = single.theta, single.solution.value
            lost[at] = lost_parameters(single)
    return Deletions(theta, value, lost, np.any(lost & ~fit.estimate.diverging, axis=1))


def _with_progress(pieces: list[slice], total: int) -> Iterator[slice]:
    with progress_bar(total, "Deletions") as bar:
        for piece in pieces:
            yield piece
            bar.update(piece.stop - piece.start)


def _carried_on(fit: Fit, weights: Array, refits: Refits, member: int) -> Fit:
    """Continue one refit that did not converge, to learn which parameters are to blame."""
    cases = replace(fit.cases, weights=weights)
    if refits.stationary[member] and cases.law.has_boundary:
        reached = refits.theta, refits.value, refits.information, refits.stationary
        solution = Solution(*reached, np.zeros(len(refits.theta))).select(member)
    else:
        solution = fit.estimator.solve(cases, fit.coordinates, refits.theta[[member]], 20).select(0)
    return replace(fit, cases=cases, solution=solution)


@np.errstate(all="ignore")
def exact_changes(fit: Fit, deletions: Deletions, matrix: Array) -> Array:
    """Return ``(theta - theta_(i)) @ matrix``, with shapes changing on their natural scale."""
    changes = fit.theta - deletions.theta
    natural = np.where(fit.cases.law.is_positive, -np.expm1(-changes), changes)
    # A lost parameter may have overflowed, and must not spoil the others.
    return np.nan_to_num(natural, posinf=0.0, neginf=0.0) @ matrix


def exact_cooks(fit: Fit, deletions: Deletions, chosen: Array | None = None) -> Array:
    """Return Cook's distances of refits; NaN where a parameter that counts has been lost."""
    if chosen is None and fit.estimate.diverging.any():
        chosen = fit.coordinates.is_free & ~fit.estimate.diverging
    distances = squared_lengths(exact_changes(fit, deletions, whitener(fit, chosen)))
    lost = deletions.failed if chosen is None else deletions.lost[:, chosen].any(axis=1)
    return np.where(lost, np.nan, distances)


def displacement(fit: Fit, theta: Array) -> Array:
    """Return twice the full log-likelihood's fall at each of a batch of parameters."""
    cases = fit.cases
    values = [cases.value(theta[piece]) for piece in blocks(len(theta), cases.nrows)]
    return 2 * np.maximum(fit.solution.value - np.concatenate([[], *values]), 0.0)


@np.errstate(all="ignore")
def one_step_displacement(fit: Fit, cooks: Array) -> Array:
    """Return the displacements at the one-step estimates.

    Each costs a pass over the data. On long data only the leading rows get one; the others
    take Cook's distance, which is the displacement's quadratic approximation.
    """
    rows = largest(cooks, max(1, _DISPLACEMENT_CELLS // fit.cases.nrows))
    if len(rows) < len(cooks):
        rows = rows[cooks[rows] > _QUADRATIC_MOVE]
    result = cooks.copy()
    if len(rows):
        steps = fit.take(rows).scores() @ fit.bread.T * case_sizes(fit.cases)[rows, None]
        # A shape steps on its natural scale, unless that would take it below zero.
        natural = fit.cases.law.is_positive & (steps < 1)
        result[rows] = displacement(fit, fit.theta + np.where(natural, np.log1p(-steps), -steps))
    return result


def sole_supports(fit: Fit) -> Array:
    """Return the rows that are the only failure to bear on some coefficient.

    Only these can leave a coefficient without an estimate; there are at most as many as
    coefficients.
    """
    cases = fit.cases
    failures = cases.counts * cases.failures
    found = [np.empty(0, int)]
    for predictor, own in zip(cases.case_law.predictors, cases.case_law.slices, strict=True):
        if (design := predictor.design) is None or not predictor.size:
            continue
        basis = fit.coordinates.inverse_root[own, own]
        if cases.law.holds_intercept:
            design, basis = np.column_stack([design, np.ones(len(design))]), block_diag(basis, 1.0)
        if len(design) > 4 * _PROBE_ROWS and _is_spanned_twice(design, failures):
            continue
        pieces = blocks(len(design))
        gram = sum((design[rows].T * failures[rows]) @ design[rows] for rows in pieces)
        strengths, axes = np.linalg.eigh(basis.T @ gram @ basis)
        kept = strengths > 1e-10 * strengths[-1]
        root = basis @ (axes[:, kept] / np.sqrt(strengths[kept]))
        hat = np.concatenate([squared_lengths(design[rows] @ root) for rows in pieces])
        found.append(np.flatnonzero(hat * case_sizes(cases) * cases.failures > 1 - 1e-7))
    return np.unique(np.concatenate(found))


def _is_spanned_twice(design: Array, failures: Array) -> bool:
    """Tell whether each of two separate, small sets of failures determines every coefficient."""
    stride = len(design) // _PROBE_ROWS
    probes = (design[first::stride][failures[first::stride] > 0] for first in (0, 1))
    return all(len(probe) and Design(probe).dependent_column() is None for probe in probes)
