"""Per-row work in cache-sized blocks, and the choice of the few rows worth a closer look."""

from collections.abc import Callable

import numpy as np

from bslife.estimation.fit import Fit
from bslife.estimation.likelihood import Likelihood
from bslife.families.derivatives import Array
from bslife.families.flexible import FlexibleFamily


@np.errstate(all="ignore")
def map_rows(
    likelihood: Likelihood, work: Callable[[Likelihood], Array], cells_per_row: int = 1
) -> Array:
    """Apply `work` to each block of rows, and join the results on their first axis."""
    result = None
    for rows, part in likelihood.in_blocks(cells_per_row):
        values = work(part)
        if result is None:
            result = np.empty((likelihood.nrows, *values.shape[1:]))
        result[rows] = values
    assert result is not None
    return result


def scores_times(fit: Fit, matrix: Array, then: Callable[[Array], Array] = np.asarray) -> Array:
    """Return the rows' terms in the estimating equations, multiplied by `matrix`.

    `then` can reduce each block of rows while it is still in the cache.
    """
    if not fit.estimator.is_likelihood:  # a robust estimator makes its own blocks
        return then(fit.scores() @ matrix)
    return map_rows(
        fit.likelihood,
        lambda part: then(part.regression.spread_out(part.rows(fit.theta, 1).first) @ matrix),
    )


def squared_lengths(rows: Array) -> Array:
    """Return the sum of squares over the last axis."""
    return np.einsum("...k,...k->...", rows, rows)


def largest(values: Array, count: int, above: float = -np.inf) -> Array:
    """Return the positions of up to `count` values that exceed `above`, largest first."""
    positions = np.flatnonzero(values > above)
    if len(positions) > count:
        positions = positions[np.argpartition(-values[positions], count)[:count]]
    return positions[np.argsort(-values[positions], kind="stable")]


def affordable_refits(fit: Fit) -> int:
    """Return how many deletions a diagnostic may refit unasked."""
    return int(np.clip(2e5 // (fit.likelihood.nrows * refit_cost(fit)), 3, 50))


def refit_cost(fit: Fit) -> int:
    """Return the rough cost of a refit, relative to a two-parameter family's likelihood."""
    return (1 if fit.estimator.is_likelihood else 10) * (20 if has_ridges(fit) else 1)


def has_ridges(fit: Fit) -> bool:
    """Tell whether the family's shapes can slide far while the fit hardly changes."""
    return isinstance(fit.likelihood.regression.family, FlexibleFamily)


def failure_count(fit: Fit) -> float:
    """Return the number of units that are known to have failed."""
    return float(fit.likelihood.counts @ fit.likelihood.lifetimes.failed)


def unit_sd(values: Array, counts: Array) -> float:
    """Return the standard deviation over units, with divisor n - 1."""
    total = counts.sum()
    deviations = values - counts @ values / total
    return float(np.sqrt(counts @ deviations**2 / (total - 1 if total > 1 else total)))
