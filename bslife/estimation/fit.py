"""A fitted likelihood, and batched refits of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bslife.estimation.blocks import blocks
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.covariance import Covariance, row_scores
from bslife.estimation.estimate import Estimate
from bslife.estimation.estimators import Estimator
from bslife.estimation.identification import Identification, identify
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.newton import MAXITER, Solution
from bslife.families.derivatives import Array

_MOST_EXPANDED_ROWS = 5_000_000
_REFIT_CELLS = 16_384
_REFIT_MAXITER = 60


class Refits(NamedTuple):
    """A batch of refits, in the working coordinates of the fit that they started from.

    Attributes
    ----------
    theta : ndarray
        ``(replicates, size)`` estimates.
    value : ndarray
        The log-likelihoods of the log times; NaN for a robust estimator.
    stationary, converged : ndarray of bool
        Whether the equations were solved, and whether at a finite, isolated point.
    cov : ndarray
        Covariances of the fit's own kind, if they were asked for; otherwise empty.
    """

    theta: Array
    value: Array
    stationary: Array
    converged: Array
    cov: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """One sample's solution, with all that diagnostics and inference need to work from it."""

    likelihood: Likelihood
    coordinates: Coordinates
    estimator: Estimator
    covariance: Covariance
    #: The solver's state, without a batch axis.
    solution: Solution

    @classmethod
    def solve(
        cls,
        likelihood: Likelihood,
        coordinates: Coordinates,
        estimator: Estimator,
        covariance: Covariance,
        start: Array | None = None,
        maxiter: int = MAXITER,
    ) -> Fit:
        """Fit one sample, from `start` if one is given."""
        coordinates = estimator.suited_coordinates(likelihood, coordinates)
        solution = estimator.estimate(likelihood, coordinates, start, maxiter)
        return cls(likelihood, coordinates, estimator, covariance, solution.select(0))

    @property
    def theta(self) -> Array:
        """The estimate in working coordinates."""
        return self.solution.theta

    @cached_property
    def identification(self) -> Identification:
        """The identified and the flat directions."""
        return identify(
            self.likelihood.regression, self.coordinates, self.theta, self.solution.information
        )

    @property
    def bread(self) -> Array:
        """The inverse of minus the equations' derivative."""
        return self.identification.bread

    @property
    def converged(self) -> bool:
        """Whether the solution is finite and isolated."""
        return bool(self.solution.stationary and self.identification.identified)

    @cached_property
    def cov(self) -> Array:
        """The covariance of `theta`, of the kind that was chosen."""
        return self.covariance.compute(self.likelihood, self.estimator, self.theta, self.bread)

    @cached_property
    def estimate(self) -> Estimate:
        """The reported parameters and their uncertainty."""
        coordinates = self.coordinates
        return Estimate(
            coordinates.log_params(self.theta),
            coordinates.is_positive,
            coordinates.transform,
            self.cov,
            self.identification.flat,
        )

    def scores(self) -> Array:
        """Return the ``(rows, size)`` terms of the equations, for one unit of each row."""
        return row_scores(self.likelihood, self.estimator, self.theta)

    def take(self, rows: Any) -> Fit:
        """Return the same solution with other rows as its data, to start refits from."""
        return replace(
            self,
            likelihood=self.likelihood.take(rows),
            estimator=self.estimator.take(rows),
            covariance=self.covariance.take(rows),
        )

    def unit_rows(self) -> Array:
        """Return each row's position as often as its count says."""
        counts = self.likelihood.counts
        if (counts != np.round(counts)).any():
            raise ValueError(
                "Simulation needs whole numbers of units, but freq_weights has fractions."
            )
        if counts.sum() > _MOST_EXPANDED_ROWS:
            raise ValueError(
                f"Simulation draws every unit, and is limited to {_MOST_EXPANDED_ROWS:,} of "
                f"them; these data have {counts.sum():,.0f}. Use Wald or profile inference."
            )
        return np.repeat(np.arange(len(counts)), counts.astype(int))

    def expanded(self) -> Fit:
        """Return the same fit with one row per unit in place of counts."""
        if self.likelihood.weights is None:
            return self
        units = self.take(self.unit_rows())
        return replace(units, likelihood=replace(units.likelihood, weights=None))

    def refit(
        self, lifetimes: Lifetimes | None = None, weights: Array | None = None, cov: bool = False
    ) -> Refits:
        """Refit a batch of other lifetimes, or of other weights, starting from this fit.

        Parameters
        ----------
        lifetimes : Lifetimes, optional
            ``(replicates, rows)`` responses in place of the observed ones.
        weights : ndarray, optional
            ``(replicates, rows)`` weights in place of the counts.
        cov : bool
            Whether to compute each refit's covariance.
        """
        batch = Likelihood(
            self.likelihood.regression,
            lifetimes or self.likelihood.lifetimes,
            self.likelihood.weights if weights is None else weights,
        )
        count = len(batch.lifetimes.lower if weights is None else weights)
        parts = [
            self._refit_block(batch.select(members), members.stop - members.start, cov)
            for members in blocks(count, batch.nrows, _REFIT_CELLS)
        ]
        return Refits(*map(np.concatenate, zip(*parts, strict=True)))

    def _refit_block(self, batch: Likelihood, count: int, cov: bool) -> Refits:
        start = np.tile(self.theta, (count, 1))
        solution = self.estimator.solve(batch, self.coordinates, start, _REFIT_MAXITER)
        found = identify(batch.regression, self.coordinates, solution.theta, solution.information)
        covs = (
            self.covariance.compute(batch, self.estimator, solution.theta, found.bread)
            if cov
            else np.empty(0)
        )
        converged = solution.stationary & found.identified
        return Refits(solution.theta, solution.value, solution.stationary, converged, covs)
