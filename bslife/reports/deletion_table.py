"""Tables that set another fit's estimates beside this one's."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bslife.diagnostics import deletion
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array


def _degrees_of_freedom(fit: Fit) -> float:
    """Count the clusters less one, or the units less the parameters, that have any weight."""
    if (clusters := fit.covariance.groups) is not None:
        return len(np.unique(clusters[fit.cases.counts > 0])) - 1
    return fit.cases.by_row.counts.sum() - len(fit.theta)


@np.errstate(all="ignore")
def wald_columns(fit: Fit, use_t: bool = False) -> tuple[Array, Array, Array]:
    """Return estimates, errors and p-values; NaN for a parameter without an estimate."""
    estimate, lost = fit.estimate, deletion.lost_parameters(fit)
    params = np.where(lost, np.nan, estimate.params)
    errors = np.where(lost, np.nan, estimate.log_errors * estimate.slopes)
    tail = -np.abs(params / np.where(errors > 0, errors, np.nan))
    chances = special.stdtr(_degrees_of_freedom(fit), tail) if use_t else special.ndtr(tail)
    return params, errors, 2 * chances


@np.errstate(all="ignore")
def changes_frame(
    fit: Fit, other: Fit | None, names: list[str], alpha: float, use_t: bool = False
) -> pd.DataFrame:
    """Return `other`'s estimates and how they differ from `fit`'s; None estimates nothing."""
    before, errors_before, pvalues_before = wald_columns(fit, use_t)
    after, errors, pvalues = (
        np.full((3, len(names)), np.nan) if other is None else wald_columns(other, use_t)
    )
    # A conclusion is the sign of a significant coefficient, or that it is not significant.
    was, now = (
        np.where(p < alpha, np.sign(values), 0)
        for p, values in ((pvalues_before, before), (pvalues, after))
    )
    free = fit.coordinates.is_free
    columns = {
        "estimate": after,
        "se": errors,
        "pvalue": pvalues,
        "change_pct": np.where(free, 100 * (before - after) / before, 0.0),
        "se_change_pct": np.where(free, 100 * (errors_before - errors) / errors_before, 0.0),
        "flipped": (was != now) & ~fit.coordinates.is_positive,
    }
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


def refit_with(fit: Fit, counts: Array) -> Fit | None:
    """Refit with fewer units of some rows; None if too little is left to fit."""
    units = replace(fit.cases, weights=counts).by_row.counts.sum()
    if not counts @ fit.cases.failures > 0 or units < len(fit.theta):
        return None
    return deletion.with_weights(fit, counts)


def deletion_frame(
    fit: Fit, sets: dict, names: list[str], alpha: float, use_t: bool
) -> pd.DataFrame:
    """Return :func:`changes_frame` for each named set of row positions, one below another."""
    counts, frames = fit.cases.counts, []
    for rows in sets.values():
        left = np.maximum(counts - np.bincount(rows, minlength=len(counts)), 0.0)
        frames.append(changes_frame(fit, refit_with(fit, left), names, alpha, use_t))
    table = pd.concat(frames)
    keys = pd.Index(list(sets), tupleize_cols=False)
    # Codes in the order given keep the index sorted for .loc, whatever the labels' types.
    codes = np.divmod(np.arange(len(table)), len(names))
    table.index = pd.MultiIndex([keys, names], codes, names=["cases", "parameter"])
    return table
