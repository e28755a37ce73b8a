"""The mean-shift score statistic, and p-values for single rows that hold their level."""

import numpy as np
from scipy import special

from bslife.diagnostics import deletion
from bslife.diagnostics.perturbations import shift_information
from bslife.diagnostics.residuals import least_outlying
from bslife.diagnostics.rows import affordable_refits, failure_count, largest, map_cases
from bslife.estimation.cases import Cases
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array

_ROUNDING = 1e-8
_SMALL_COOK = 0.05  # below this, one step gives a deletion's gain to two or three digits


def mean_shift(fit: Fit) -> Array:
    """Return the score statistic of a shift in one unit's linear predictor (Xie and Wei 2007)."""

    def statistic(part: Cases) -> Array:
        score, information, used = shift_information(part, fit)
        positive = information - used > _ROUNDING * np.abs(information)
        return np.where(positive, score**2 / (information - used), np.nan)

    return map_cases(fit.cases, statistic)


def tail_deviates(fit: Fit, by_row: bool = False) -> Array:
    """Return each case's or row's quantile residual, as near to zero as its censoring allows."""
    cases = fit.cases.by_row if by_row else fit.cases
    return map_cases(cases, lambda part: least_outlying(part, fit.theta))


def _pvalues(fit: Fit, deviates: Array, twice_gain: Array) -> Array:
    """Return the two-sided tail probability of a row, as predicted from the other rows.

    A row pulls the fit towards itself, and the log-likelihood that the others give up to it
    is added back. With the small-sample factor, this is very nearly the externally
    studentized t test in the normal linear model.
    """
    failures = max(failure_count(fit), 2.0)
    factor = max(failures - len(fit.theta) - 0.5, 0.5) / (failures - 1)
    squares = np.where(deviates == 0, 0.0, deviates**2 + np.maximum(twice_gain, 0.0))
    return special.erfc(np.sqrt(squares * (min(factor, 1.0) / 2)))


@np.errstate(all="ignore")
def outlier_pvalues(fit: Fit) -> Array:
    """Return every row's p-value in a likelihood fit; the leading deletions are refitted."""
    deviates, twice_gain = tail_deviates(fit), deletion.one_step_cooks(fit)
    worth = np.where((twice_gain > _SMALL_COOK) & (deviates != 0), deviates**2 + twice_gain, 0)
    rows = largest(worth, affordable_refits(fit), 0.0)
    if len(rows):
        refits = deletion.delete_each(fit, rows)
        own = fit.cases.take(rows).terms(fit.theta).value
        others = fit.solution.value - own * deletion.case_sizes(fit.cases)[rows]
        # Where the others' spread collapses, their gain is unbounded and means nothing.
        usable = ~refits.failed & np.isfinite(refits.value)
        twice_gain[rows[usable]] = 2 * (refits.value - others)[usable]
    return _pvalues(fit, deviates, twice_gain)


@np.errstate(all="ignore")
def unmasked_pvalues(fit: Fit, suspects: Array) -> Array:
    """Return the p-value of each of `suspects`, with all the others of them left out.

    They are NaN if the rest of the data have no estimate of their own.
    """
    counts = fit.cases.counts.copy()
    counts[suspects] = 0.0
    rest = deletion.with_weights(fit, counts)
    if (deletion.lost_parameters(rest) & ~fit.estimate.diverging).any():
        return np.full(len(suspects), np.nan)
    judged = fit.cases.take(suspects)
    deviates, twice_gain = least_outlying(judged, rest.theta), np.zeros(len(suspects))
    # Putting a row back can only make it look milder, so the mildest need it most.
    for member in largest(-np.abs(deviates), affordable_refits(fit)):
        weights = counts.copy()
        weights[suspects[member]] = 1.0
        back = rest.refit(weights=weights[None])
        if back.stationary[0]:
            deviates[member] = least_outlying(judged.take([member]), back.theta[0])[0]
            twice_gain[member] = deletion.displacement(rest, back.theta)[0]
    return _pvalues(rest, deviates, twice_gain)


def adjust(pvalues: Array, counts: Array | None, method: str, alpha: float) -> Array:
    """Adjust for testing every unit, by a method of statsmodels' ``multipletests``."""
    units = len(pvalues) if counts is None else float(np.maximum(counts, 1.0).sum())
    if method == "bonferroni":
        return np.minimum(pvalues * units, 1.0)
    from statsmodels.stats.multitest import multipletests

    copies = np.ones(len(pvalues), int) if counts is None else np.ceil(counts).astype(int)
    with np.errstate(divide="ignore"):
        adjusted = multipletests(np.repeat(pvalues, copies), alpha, method)[1]
    return adjusted[np.cumsum(copies) - 1]
