"""Robust distances of the rows' covariates from their bulk."""

import numpy as np
from scipy import special

from bslife.blocks import spread_subsample
from bslife.families.derivatives import Array

_MAD_TO_SD = 1.4826
_MOST_ROWS = 20_000  # the centre and scatter of long data come from a subsample
_MOST_CORRELATED_COLUMNS = 30  # beyond this, the columns are taken one by one


def median(values: Array) -> Array:
    """Return the median over the first axis, without numpy's overhead on short data."""
    ordered, count = np.sort(values, axis=0), len(values)
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2


def robust_scale(values: Array) -> Array:
    """Return 1.4826 MAD over the first axis, or a substitute where ties make it zero.

    The substitute is the median distance of the values that are not tied with the median.
    """
    deviations = np.abs(values - median(values))
    scale, tiny = _MAD_TO_SD * median(deviations), 1e-9 * deviations.max(axis=0)
    if np.all(scale > tiny):
        return scale
    untied = np.ma.median(np.ma.masked_array(deviations, deviations <= tiny), axis=0)
    return np.where(scale > tiny, scale, np.ma.filled(untied, 1.0))


def _is_continuous(column: Array) -> bool:
    """Tell a measured covariate from a constant, a dummy or a sum contrast."""
    inside = column[(column > column.min()) & (column < column.max())]
    return bool(inside.size) and not np.isin(column, (-1.0, 0.0, 1.0)).all()


def _principal_axes(standardized: Array) -> Array:
    """Return the eigenvectors of the Gnanadesikan-Kettenring correlations."""
    first, second = np.triu_indices(standardized.shape[1], 1)
    a, b = standardized[:, first], standardized[:, second]
    correlation = np.eye(standardized.shape[1])
    correlation[second, first] = (robust_scale(a + b) ** 2 - robust_scale(a - b) ** 2) / 4
    return np.linalg.eigh(correlation)[1]


def covariate_distances(exog: Array, counts: Array | None = None) -> tuple[Array, float]:
    """Return each row's robust Mahalanobis distance, and the 97.5% point of clean ones.

    Only continuous columns count. Their scatter is the orthogonalised Gnanadesikan-Kettenring
    estimate (Maronna and Zamar, 2002), on a scale that ties cannot make zero.
    """
    if counts is None:
        sample = spread_subsample(len(exog), min(len(exog), _MOST_ROWS))
    else:
        units = round(counts.sum())
        chosen = spread_subsample(units, min(units, _MOST_ROWS))
        sample = np.searchsorted(np.cumsum(counts), chosen + 0.5).clip(max=len(exog) - 1)
    scores = exog[:, [_is_continuous(column) for column in exog[sample].T]]
    ncols = scores.shape[1]
    if not ncols:
        return np.zeros(len(exog)), np.inf
    for _ in range(2 if 1 < ncols <= _MOST_CORRELATED_COLUMNS else 0):
        scores = (scores - median(scores[sample])) / robust_scale(scores[sample])
        scores = scores @ _principal_axes(scores[sample])
    scores = (scores - median(scores[sample])) / robust_scale(scores[sample])
    return np.sqrt((scores * scores).sum(axis=1)), float(np.sqrt(special.chdtri(ncols, 0.025)))
