"""Cases that pool several rows of the design, and so are differentiated in the parameters."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bslife.blocks import ONE_BLOCK_CELLS
from bslife.estimation.cases import Cases, OwnLaw
from bslife.estimation.law import Predictor, Predictors
from bslife.families.derivatives import Array, Derivatives, Values


class Sums(NamedTuple):
    """What a batch of parameters gives, up to the order asked for.

    Attributes
    ----------
    value : ndarray
        ``(replicates, cases)`` log-likelihoods.
    shifts : list of ndarray
        Their derivatives in a shift of each predictor that is common to the case's rows.
    scores : ndarray
        ``(replicates, cases, size)`` derivatives in ``theta``.
    hessian : ndarray
        The weighted total's ``(replicates, size, size)`` second derivatives.
    """

    value: Array
    shifts: list[Array] = []  # noqa: RUF012  (never changed)
    scores: Any = None
    hessian: Any = None


class Pooled(Cases[OwnLaw]):
    """A subclass gives :meth:`sums`. Its terms are the shifts, and then the scores."""

    #: How many numbers the work takes for each row.
    cells_per_row = 1

    @abstractmethod
    def sums(self, theta: Array, order: int) -> Sums:
        """Evaluate at ``(replicates, size)`` parameters."""

    @cached_property
    def case_law(self) -> Predictors:
        shifts = [Predictor(None, 0)] * len(self.law.predictors)
        return Predictors(shifts + [Predictor(None, 1)] * self.law.size)

    @cached_property
    def _blocks(self) -> list[tuple[slice, Self]]:
        return list(super().in_blocks(self.cells_per_row))

    def in_blocks(self, cells_per_row: int = 1) -> Iterator[tuple[slice, Self]]:
        # Taking cases copies their rows, so the blocks that a solver asks for are kept.
        if cells_per_row == self.cells_per_row and self.nrows * cells_per_row > ONE_BLOCK_CELLS:
            return iter(self._blocks)
        return super().in_blocks(cells_per_row)

    @np.errstate(all="ignore")
    def terms(self, theta: Array, order: int = 0) -> Derivatives:
        """Return the cases' terms to the first order; the second would be parameters squared."""
        found = self.sums(theta.reshape(-1, theta.shape[-1]), min(order, 1))
        first = [*found.shifts, *np.moveaxis(found.scores, -1, 0)] if order else []
        rows = Derivatives(found.value, first)
        if self.lifetimes.is_batch:
            return rows
        return rows.map(lambda entry: entry.reshape(*theta.shape[:-1], self.ncases))

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, replicates: Any = None) -> tuple[Array, Array, Array]:
        totals = [
            np.zeros(len(theta)),
            np.zeros(theta.shape),
            np.zeros((*theta.shape, theta.shape[1])),
        ]
        for _, part in self.select(replicates).in_blocks(len(theta) * self.cells_per_row):
            found = part.sums(theta, 2)
            totals[0] += part.weighted(found.value).sum(axis=-1)
            totals[1] += part.weighted(np.moveaxis(found.scores, -1, 0)).sum(axis=-1).T
            totals[2] += found.hessian
        return totals[0], totals[1], totals[2]

    def predictor_step(self, theta: Array, predictor: int, size: float) -> tuple[Values, Values]:
        spread, eta_unit = self.law.location_units(theta)
        step = size if predictor else size * float(spread * eta_unit)
        return step, step

    def shift_response(self, theta: Array, predictor: int) -> tuple[Array, list[Array]]:
        changes = self.differenced_in_predictor(
            lambda moved: moved.terms(theta, 1).first, theta, predictor
        )
        return self.terms(theta, 1).first[predictor], changes
