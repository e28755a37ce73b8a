"""Per-case work in cache-sized blocks, and the choice of the few cases worth a closer look."""

from collections.abc import Callable

import numpy as np

from bslife.estimation.cases import Cases
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array


@np.errstate(all="ignore")
def map_cases(cases: Cases, work: Callable[[Cases], Array], cells_per_row: int = 1) -> Array:
    """Apply `work` to each block of cases, and join the results on their first axis."""
    result = None
    for rows, part in cases.in_blocks(cells_per_row):
        values = work(part)
        if result is None:
            result = np.empty((cases.ncases, *values.shape[1:]))
        result[rows] = values
    assert result is not None
    return result


@np.errstate(all="ignore")
def map_equations(fit: Fit, work: Callable[[Cases], Array]) -> Array:
    """Apply work that uses the fit's estimator; a robust one makes its own blocks."""
    return map_cases(fit.cases, work) if fit.estimator.is_likelihood else work(fit.cases)


def scores_times(fit: Fit, matrix: Array, then: Callable[[Array], Array] = np.asarray) -> Array:
    """Return the cases' terms in the estimating equations, multiplied by `matrix`.

    `then` can reduce each block of cases while it is still in the cache.
    """
    return map_equations(fit, lambda part: then(fit.estimator.scores(part, fit.theta) @ matrix))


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
    return int(np.clip(2e5 // (fit.cases.nrows * fit.cost), 3, 50))


def failure_count(fit: Fit) -> float:
    """Return the number of units that are known to have failed."""
    return float(fit.cases.counts @ fit.cases.failures)


def unit_sd(values: Array, counts: Array) -> float:
    """Return the standard deviation over units, with divisor n - 1."""
    total = counts.sum()
    deviations = values - counts @ values / total
    return float(np.sqrt(counts @ deviations**2 / (total - 1 if total > 1 else total)))
