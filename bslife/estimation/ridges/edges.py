"""Ridges on which the density grows a sharp edge, or a spike, that rests on a few failures."""

import numpy as np

from bslife.estimation.cases import FamilyCases
from bslife.families.derivatives import Array

_EXCESS_CURVATURE = 5.0
# Ratios of the failures' densities. In a regular fit the highest is below 3 times the median.
_PEAK_DEPTH, _TALL_PEAK, _COLLAPSED_PEAK = np.log([3.0, 4.0, 1e5])
_FEW_PER_COEFFICIENT = 4


@np.errstate(all="ignore")
def has_edge(cases: FamilyCases, theta: Array) -> Array:
    """Tell which of a batch's curvatures in the location far exceed the scores' variance.

    In a regular model the two agree. At an edge the curvature grows without bound.
    """
    rows = cases.terms(theta, 2)
    curvature, variance = (
        cases.weighted(terms).sum(axis=-1) for terms in (-rows.second[0], rows.first[0] ** 2)
    )
    return curvature > _EXCESS_CURVATURE * variance


def softened(cases: FamilyCases, theta: Array, information: Array) -> Array:
    """Return the information with the scores' variance in place of the coefficients' curvature.

    That curvature would give errors near zero, while an edge is known to about 1/n. How the
    coefficients follow the shapes, and what is then known of the shapes, stay as they were.
    """
    location, own = cases.law.predictors[0], cases.law.slices[0]
    squares = cases.weighted(cases.terms(theta, 1).first[0] ** 2)
    following = np.linalg.pinv(information[:, own, own], hermitian=True) @ information[:, own]
    change = location.cross_total(squares, location) - information[:, own, own]
    return information + following.mT @ change @ following


@np.errstate(all="ignore")
def has_spike(cases: FamilyCases, theta: Array) -> bool:
    """Tell whether the density has a narrow peak on a few failures, or on tied ones.

    A regression passes exactly through as many failures as it has coefficients, so a family
    that can put a peak there has an unbounded likelihood, and local maxima on a few more that
    happen to line up. Such fits describe nothing, and their errors are far too small.
    """
    regression, counts = cases.law, cases.counts
    seen = cases.lifetimes.exact & (counts > 0)
    if not seen.any() or regression.size == regression.predictors[0].size:  # no shape can grow
        return False
    location, log_shapes = regression.locate(theta)
    density = regression.family.log_density(cases.lifetimes.lower - location, log_shapes)
    heights = (density.value + np.log(regression.family.spread(log_shapes)))[seen]
    low, median = np.quantile(heights, [0.25, 0.5], weights=counts[seen], method="inverted_cdf")
    top = heights.max()
    on_peak = counts[seen][heights > top - _PEAK_DEPTH].sum()
    few = on_peak <= _FEW_PER_COEFFICIENT * max(regression.predictors[0].size, 1)
    return bool((few and top - median > _TALL_PEAK) or top - low > _COLLAPSED_PEAK)
