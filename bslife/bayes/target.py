"""What the sampler, cross-validation and prediction need to know of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from bslife.bayes.priors import Priors
from bslife.blocks import blocks
from bslife.estimation.cases import Cases
from bslife.estimation.design import Design
from bslife.families.derivatives import Array

_BLOCK_CELLS = 16_384

OwnCases = TypeVar("OwnCases", bound=Cases, covariant=True)


def in_batches(function: Callable[[Array], Array], points: Array, cells_each: int) -> Array:
    """Apply a function to a cache-sized batch of points at a time."""
    batches = blocks(len(points), cells_each, _BLOCK_CELLS)
    return np.concatenate([function(points[batch]) for batch in batches])


def design_units(design: Array) -> Array:
    """Return moves in the coefficients, as columns, that are orthonormal in the predictor."""
    if not design.shape[1]:
        return np.empty((0, 0))
    _, transform, _, inverse_root = Design(design).working()
    return transform @ inverse_root


class Target(ABC, Generic[OwnCases]):
    """A likelihood in ``log_params``: every parameter, with the positive ones as logs.

    Methods take a ``(points, parameters)`` batch, and expect the caller to have silenced
    numpy's floating-point warnings.
    """

    #: The work of one evaluation, in rows of an ordinary likelihood.
    cost: float

    def __init__(self, cases: OwnCases, held: Array, log_response: bool = False) -> None:
        """Take the cases in their reported parameters, and the held ``log_params`` or NaN."""
        self.cases, self.held, self._log_response = cases, held, log_response
        self.counts, self.is_positive = cases.by_row.counts, cases.law.is_positive

    @property
    def predictive_cost(self) -> float:
        """The work of :meth:`log_predictive` for every row at one point."""
        return self.cost

    def loglike(self, log_params: Array) -> Array:
        """Return the log-likelihood of each point, up to a constant."""
        return in_batches(self.cases.value, log_params, self.cases.nrows)

    def log_predictive(self, log_params: Array, rows: slice) -> Array:
        """Return the log density of one unit of each of some rows, given all other units."""
        seen = self.cases.recorded.take(rows)
        values = in_batches(partial(self.cases.log_predictive, rows=rows), log_params, seen.nrows)
        return values if self._log_response else values - np.where(seen.exact, seen.lower, 0.0)

    @abstractmethod
    def starts(self) -> Array:
        """Return points from which to climb to the posterior's modes."""

    @abstractmethod
    def units(self) -> Array:
        """Return moves in the free parameters, as columns, that shift the predictors by about 1."""

    @abstractmethod
    def default_priors(self) -> Priors:
        """Return proper, weakly informative priors that follow the data's units."""

    def completed(self, free: Array) -> Array:
        """Return ``log_params`` from a batch of the free ones."""
        log_params = np.tile(self.held, (len(free), 1))
        log_params[:, np.isnan(self.held)] = free
        return log_params
