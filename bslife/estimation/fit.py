"""A fitted likelihood, and batched refits of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.covariance import Covariance
from bslife.estimation.estimate import Estimate
from bslife.estimation.estimators import Estimator
from bslife.estimation.identification import Identification
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.newton import MAXITER, Solution
from bslife.families.derivatives import Array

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
    information, flat : ndarray
        As in ``Solution`` and ``Identification``.
    """

    theta: Array
    value: Array
    stationary: Array
    converged: Array
    cov: Array
    information: Array
    flat: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """One sample's solution, with all that diagnostics and inference need to work from it."""

    cases: Cases
    coordinates: Coordinates
    estimator: Estimator
    covariance: Covariance
    #: The solver's state, without a batch axis.
    solution: Solution

    @classmethod
    def solve(
        cls,
        cases: Cases,
        coordinates: Coordinates,
        estimator: Estimator,
        covariance: Covariance,
        start: Array | None = None,
        maxiter: int = MAXITER,
    ) -> Fit:
        """Fit one sample, from `start` if one is given."""
        coordinates = estimator.suited_coordinates(cases, coordinates)
        solution = estimator.estimate(cases, coordinates, start, maxiter)
        return cls(cases, coordinates, estimator, covariance, solution.select(0))

    @property
    def theta(self) -> Array:
        """The estimate in working coordinates."""
        return self.solution.theta

    @cached_property
    def identification(self) -> Identification:
        """The identified and the flat directions."""
        return self.cases.identify(self.coordinates, self.theta, self.solution.information)

    @property
    def bread(self) -> Array:
        """The inverse of minus the equations' derivative."""
        return self.identification.bread

    @property
    def converged(self) -> bool:
        """Whether the solution is finite and isolated."""
        return bool(self.solution.stationary and self.identification.identified)

    @property
    def is_regular(self) -> bool:
        """Whether the solution is finite and isolated, or on a boundary that is a model too."""
        return self.converged or bool(self.solution.stationary and self.cases.law.has_boundary)

    @property
    def vanished(self) -> Array:
        """Whether each reported parameter has run to a zero at which the model is regular."""
        vanished = np.zeros(len(self.coordinates.base), bool)
        vanished[self.coordinates.is_free] = self.cases.law.vanished(self.theta)
        return vanished

    @property
    def cost(self) -> int:
        """The work of a refit, relative to one of a family with two parameters."""
        return self.estimator.cost * self.cases.cost

    @cached_property
    def cov(self) -> Array:
        """The covariance of `theta`, of the kind that was chosen."""
        return self.covariance.compute(self.cases, self.estimator, self.theta, self.bread)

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
        """Return the ``(cases, size)`` terms of the equations, for one copy of each case."""
        return self.estimator.scores(self.cases, self.theta)

    def take(self, rows: Any) -> Fit:
        """Return the same solution with some of the cases as its data, to start refits from."""
        return replace(
            self,
            cases=self.cases.take(rows),
            estimator=self.estimator.take(rows),
            covariance=self.covariance.take(rows),
        )

    def expanded(self) -> Fit:
        """Return the same fit with one row per unit in place of counts."""
        cases, origins = self.cases.expanded()
        return self if cases is self.cases else replace(self.take(origins), cases=cases)

    def refit(
        self, lifetimes: Lifetimes | None = None, weights: Array | None = None, cov: bool = False
    ) -> Refits:
        """Refit a batch of other lifetimes, or of other weights, starting from this fit.

        Parameters
        ----------
        lifetimes : Lifetimes, optional
            ``(replicates, rows)`` responses in place of the observed ones.
        weights : ndarray, optional
            ``(replicates, cases)`` weights in place of the counts.
        cov : bool
            Whether to compute each refit's covariance.
        """
        batch = replace(
            self.cases,
            lifetimes=lifetimes or self.cases.lifetimes,
            weights=self.cases.weights if weights is None else weights,
        )
        count = len(batch.lifetimes.lower if weights is None else weights)
        parts = [
            self._refit_block(batch.select(members), members.stop - members.start, cov)
            for members in blocks(count, batch.nrows, _REFIT_CELLS)
        ]
        return Refits(*map(np.concatenate, zip(*parts, strict=True)))

    def _refit_block(self, batch: Cases, count: int, cov: bool) -> Refits:
        start = np.tile(self.theta, (count, 1))
        solution = self.estimator.solve(batch, self.coordinates, start, _REFIT_MAXITER)
        found = batch.identify(self.coordinates, solution.theta, solution.information)
        covs = (
            self.covariance.compute(batch, self.estimator, solution.theta, found.bread)
            if cov
            else np.empty(0)
        )
        converged = solution.stationary & found.identified
        return Refits(
            solution.theta,
            solution.value,
            solution.stationary,
            converged,
            covs,
            solution.information,
            found.flat,
        )
