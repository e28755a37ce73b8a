"""Means of residuals along a covariate, with the band that chance allows."""

import numpy as np

from bslife.families.derivatives import Array

_BINS = 200
_POINTS = 60


@np.errstate(all="ignore")
def level_means(codes: Array, values: Array, counts: Array, size: int) -> tuple[Array, Array]:
    """Return the mean at each level, and its error if the values scatter alike at all of them."""
    totals = np.bincount(codes, counts, size)
    spread = np.sqrt(np.average(values**2, weights=counts))
    return np.bincount(codes, counts * values, size) / totals, spread / np.sqrt(totals)


@np.errstate(all="ignore")
def smooth(x: Array, values: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Return places along `x`, and a local mean there with its error.

    The kernel is normal in the ranks, so a skewed covariate is smoothed evenly.
    """
    levels, codes = np.unique(x, return_inverse=True)
    sizes = np.bincount(codes, counts)
    ranks = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    bins = (ranks * _BINS).astype(int)[codes]
    totals, sums = (np.bincount(bins, weights, _BINS) for weights in (counts, counts * values))
    at = np.linspace(max(ranks[0], 0.01), min(ranks[-1], 0.99), _POINTS)
    width = np.clip(0.25 * sizes.sum() ** -0.2, 0.03, 0.15)
    kernel = np.exp(-0.5 * ((at[:, None] - (np.arange(_BINS) + 0.5) / _BINS) / width) ** 2)
    kernel /= (kernel @ totals)[:, None]
    spread = np.sqrt(np.average(values**2, weights=counts))
    return np.interp(at, ranks, levels), kernel @ sums, spread * np.sqrt(kernel**2 @ totals)
