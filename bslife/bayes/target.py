"""What the sampler, cross-validation and prediction need to know of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic, Self, TypeVar

import numpy as np

from bslife.bayes.priors import Priors
from bslife.blocks import blocks
from bslife.estimation.alike import Alike
from bslife.estimation.cases import Cases
from bslife.estimation.condensed import Condensed, condensed
from bslife.estimation.design import Design
from bslife.families.derivatives import Array

_BLOCK_CELLS = 16_384
_FEWEST_MERGED = 500
_CONDENSED_ERROR = 1e-4  # in the log-likelihood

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
        #: The cases that :meth:`loglike` adds up, and which rows they stand for if some are merged.
        self.summed: Cases = cases
        self.alike: Alike | None = None

    @np.errstate(all="ignore")
    def merge_alike(self, start: Callable[[], Array]) -> None:
        """Merge rows that are the same, as most survivors in field data are."""
        cases, seen = self.cases, self.cases.recorded
        if not cases.has_plain_rows or cases.nrows < _FEWEST_MERGED:
            return
        columns: list[Any] = [seen.lower, seen.upper, seen.entry, np.minimum(self.counts, 1.0)]
        columns += cases.law.columns
        # The terms tell rows apart by whatever else their law may hold.
        log_params = start()
        nudged = log_params + 1e-3 * (log_params == 0)
        alike = Alike.of([*columns, cases.terms(nudged).value], cases.nrows)
        if len(alike.firsts) < 0.9 * cases.nrows:
            self.alike = alike
            self.summed = replace(cases.take(alike.firsts), weights=alike.totals(self.counts))

    @cached_property
    @np.errstate(all="ignore")
    def few(self) -> Condensed | None:
        """A few rows that stand in for crowds of survivors, if they agree at the `maxima`."""
        if (few := condensed(self.summed)) is None or not len(self.maxima):
            return None
        errors = few.cases.value(self.maxima) - self.summed.value(self.maxima)
        return few if np.abs(errors).max() < _CONDENSED_ERROR else None

    @cached_property
    def maxima(self) -> Array:
        """The likelihood's distinct finite maxima, the highest first, where those are sought."""
        return np.empty((0, len(self.held)))

    def without(self, case: int) -> Self:
        """Return the likelihood without one unit of a case."""
        counts, reduced = self.summed.counts.copy(), copy(self)
        counts[case if self.alike is None else self.alike.kinds[case]] -= min(
            self.cases.counts[case], 1.0
        )
        reduced.summed = replace(self.summed, weights=counts)
        reduced.few = self.few and condensed(reduced.summed)
        return reduced

    def latent_draws(
        self, log_params: Array, rng: np.random.Generator
    ) -> Iterator[dict[str, Array]]:
        """Yield the ``(points, cases)`` draws of any latent variables, run by run of cases."""
        return iter(())

    @property
    def predictive_cost(self) -> float:
        """The work of :meth:`log_predictive` for every row at one point."""
        return self.cost

    def loglike(self, log_params: Array) -> Array:
        """Return the log-likelihood of each point, up to a constant."""
        cases = self.few.cases if self.few else self.summed
        return in_batches(cases.value, log_params, cases.nrows)

    def log_predictive(self, log_params: Array, rows: Any) -> Array:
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
