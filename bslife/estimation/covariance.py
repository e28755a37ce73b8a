"""Covariances of estimating equations: observed information, sandwich and cluster."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bslife.estimation.cases import Cases
from bslife.estimation.estimators import Estimator
from bslife.families.derivatives import Array

KINDS = ("nonrobust", "HC0", "HC1", "HC3", "cluster")


@dataclass(frozen=True, eq=False)
class Covariance:
    """A choice of covariance.

    Attributes
    ----------
    kind : str
        One of :data:`KINDS`.
    groups : ndarray of int, optional
        Each case's cluster, numbered from 0.
    correct : bool
        Whether a cluster covariance is scaled by ``G/(G - 1) (n - 1)/(n - k)``.
    group_sizes : ndarray, optional
        Each cluster's original count, when weights stand for resampled clusters: one that
        was drawn twice is then two clusters, and not one of twice the size.
    """

    kind: str = "nonrobust"
    groups: Array | None = None
    correct: bool = True
    group_sizes: Array | None = None

    def take(self, rows: Any) -> Self:
        """Return the choice for some of the cases."""
        return self if self.groups is None else replace(self, groups=self.groups[rows])

    @np.errstate(all="ignore")
    def compute(self, cases: Cases, estimator: Estimator, theta: Array, bread: Array) -> Array:
        """Return the covariance of ``theta``, with its batch shape."""
        if self.kind == "nonrobust":
            return (bread + bread.mT) / 2
        scores = estimator.scores(cases, theta)
        counts = np.broadcast_to(cases.counts, scores.shape[:-1])
        scores[counts == 0] = 0.0
        units, size = counts.sum(axis=-1)[..., None, None], scores.shape[-1]
        if self.groups is not None:
            scores *= counts[..., None]
            totals = _sum_by_group(scores, self.groups)
            sizes = _sum_by_group(counts[..., None], self.groups)
            copies = 1.0 * (sizes > 0)
            if self.group_sizes is not None:
                copies = sizes / self.group_sizes[:, None]
            meat = totals.mT @ (totals / np.maximum(copies, 1))
            if self.correct:
                clusters = copies.sum(axis=-2)[..., None]
                meat *= clusters / (clusters - 1) * (units - 1) / (units - size)
            return bread @ meat @ bread.mT
        inflation = np.sqrt(counts)
        if self.kind == "HC3":
            inflation /= 1 - _hat_values(cases)
        scores *= inflation[..., None]
        meat = scores.mT @ scores
        if self.kind == "HC1":
            meat *= units / (units - size)
        return bread @ meat @ bread.mT


def _sum_by_group(values: Array, groups: Array) -> Array:
    totals = np.zeros((groups.max() + 1, *values.shape[:-2], values.shape[-1]))
    np.add.at(totals, groups, np.moveaxis(values, -2, 0))
    return np.moveaxis(totals, 0, -2)


def _hat_values(cases: Cases) -> Array:
    """Return the share of its own fitted predictors that one unit of each row determines.

    Each free predictor adds the hat value of its design, so the shares sum to the number of
    parameters. They are capped at 0.9, because a row with its own parameter reaches 1.
    """
    counts = cases.counts
    shares = np.zeros(counts.shape)
    for predictor in cases.case_law.predictors:
        if predictor.size:
            design = np.ones((cases.ncases, 1)) if predictor.design is None else predictor.design
            inverse = np.linalg.pinv((design.T * counts[..., None, :]) @ design, hermitian=True)
            shares += ((design @ inverse) * design).sum(axis=-1)
    return np.minimum(shares, 0.9)
