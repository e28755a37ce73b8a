"""Exact posteriors of two parameters, by summing over a grid."""

import numpy as np
from scipy import special


def grid_around(draws, lower=(-np.inf, -np.inf), upper=(np.inf, np.inf), size=50):
    """Return the midpoints of cells that reach well beyond two columns of draws."""
    axes = []
    for column, low, high in zip(np.asarray(draws).T, lower, upper, strict=True):
        reach = 0.5 * np.ptp(column)
        ends = max(column.min() - reach, low), min(column.max() + reach, high)
        axes.append(np.linspace(*ends, 2 * size + 1)[1::2])
    return [axis.ravel() for axis in np.meshgrid(*axes)]


def assert_moments(draws, ess, values, log_weights):
    """Compare the mean and sd of draws with those of weighted values."""
    weights = special.softmax(log_weights)
    mean = weights @ values
    variance = weights @ (values - mean) ** 2
    assert abs(draws.mean() - mean) < 4 * np.sqrt(variance / ess)
    spread_of_squares = np.sqrt(weights @ (values - mean) ** 4 - variance**2)
    assert abs(draws.var() - variance) < 5 * spread_of_squares / np.sqrt(ess)


def log_cpo(log_weights, rows):
    """Return each row's log density under the posterior without it, from (points, rows)."""
    return special.logsumexp(log_weights) - special.logsumexp(log_weights[:, None] - rows, axis=0)
