"""A score test of whether groups of cases share a shift in their lives."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bslife.diagnostics.rows import failure_count
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array

_MANY_GROUPS = 40  # beyond the parameters: enough to estimate the score's variance from them


class ClusterTest(NamedTuple):
    """The test of a variance between groups.

    Attributes
    ----------
    pvalue : float
        One-sided.
    gain : float
        The likelihood ratio of a normal random intercept, by Laplace's approximation.
    inflation : float
        The factor by which that intercept multiplies the variance of a mean.
    deviates : ndarray
        Each group's score in its own errors.
    """

    pvalue: float
    gain: float
    inflation: float
    deviates: Array


@np.errstate(all="ignore")
def cluster_test(fit: Fit, groups: Array) -> ClusterTest | None:
    """Test a likelihood fit; None if its covariates already tell all the groups apart."""
    cases, count = fit.cases, groups.max() + 1
    summing = sparse.csr_array((cases.counts, (groups, np.arange(len(groups)))))
    score, responses = cases.shift_response(fit.theta, 0)
    scores, own = summing @ score, summing @ -responses[0]
    mixed = summing @ cases.case_law.spread_out(responses)
    used = np.einsum("gk,gk->g", mixed @ fit.bread, mixed)
    excess, own = scores**2 - own, np.maximum(own, used)
    mean = np.sum(own - used)
    if not mean > 1e-3 * own.sum():
        return None
    # The sum of squared scores is a quadratic form, with a term for the counts' Poisson tails.
    overlap = fit.bread @ (mixed.T @ mixed)
    variance = 2 * (own @ (own - 2 * used) + np.sum(overlap * overlap.T))
    variance += np.sum((own - used) ** 2 / np.maximum(own, 1e-300)) * own.sum() / failure_count(fit)
    pvalue = special.chdtrc(2 * mean**2 / variance, 2 * mean * (scores @ scores) / variance)
    if count >= _MANY_GROUPS + 2 * len(fit.theta):
        # In small groups the shape absorbs much of that variance.
        others = np.nan_to_num(summing @ fit.scores())
        left = excess - others @ np.linalg.lstsq(others, excess)[0]
        pvalue = min(pvalue, special.ndtr(-excess.sum() / np.sqrt(left @ left)))
    typical = own @ own / own.sum()
    ratios = np.geomspace(1e-3, 1e4, 57)
    gains = [
        np.sum(scores**2 / (own + typical / ratio) - np.log1p(ratio * own / typical))
        for ratio in ratios
    ]
    deviates = np.where(own - used > 1e-6 * own, scores / np.sqrt(own - used), 0.0)
    return ClusterTest(float(pvalue), max(*gains, 0.0), 1 + ratios[np.argmax(gains)], deviates)
