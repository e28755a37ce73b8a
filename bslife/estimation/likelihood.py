"""The censored log-likelihood, written once for every family."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from bslife.estimation.blocks import BLOCK_CELLS, blocks
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.regression import Regression
from bslife.families.base import Family
from bslife.families.derivatives import Array, Derivatives, LogShapes, take

_AS_BATCH = itemgetter(None)
_FEWEST_BLOCK_ROWS = 512
_NARROW = 1e-7  # below this log width, density x width is more accurate than a difference


def row_loglike(
    family: Family, lifetimes: Lifetimes, location: Array, log_shapes: LogShapes, order: int = 0
) -> Derivatives:
    """Return each row's log-likelihood, with derivatives in its location and log shapes."""
    e = lifetimes.lower - location
    rows = family.log_density_or_survival(e, lifetimes.exact, log_shapes, order)
    if lifetimes.bound is not None:
        mask = np.broadcast_to(lifetimes.bracketed, rows.value.shape)
        lower, upper = take(e, mask), take(lifetimes.bound - location, mask)
        shapes = [take(log_shape, mask) for log_shape in log_shapes]
        intervals = family.log_interval(lower, upper, shapes, order)
        width = take(lifetimes.bound - lifetimes.lower, mask)
        if (narrow := width < _NARROW).any():
            shapes = [log_shape[narrow] for log_shape in shapes]
            midpoints = family.log_density((lower + upper)[narrow] / 2, shapes, order)
            midpoints.value = midpoints.value + np.log(width[narrow])
            intervals = intervals.replaced(narrow, midpoints)
        rows = rows.replaced(mask, intervals)
    if lifetimes.entry is not None:
        late = lifetimes.entry > -np.inf
        survived = family.log_survival(lifetimes.entry - location, log_shapes, order)
        rows = rows - survived.map(lambda entry: np.where(late, entry, 0.0))
    return rows


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log-likelihood of log lifetimes under a regression.

    `lifetimes` and `weights` may have a leading axis of replicates, which then matches
    the leading axis of ``theta``. Densities are those of the *log* times.
    """

    regression: Regression
    lifetimes: Lifetimes
    weights: Array | None = None

    @property
    def nrows(self) -> int:
        """The number of rows."""
        return self.lifetimes.nrows

    @property
    def counts(self) -> Array:
        """The weights, which are ones by default."""
        return np.ones(self.nrows) if self.weights is None else self.weights

    def take(self, rows: Any) -> Likelihood:
        """Return the likelihood of some of the rows, by slice, positions or mask."""
        weights = None if self.weights is None else self.weights[..., rows]
        return Likelihood(self.regression.take(rows), self.lifetimes.take(rows), weights)

    def select(self, replicates: Any) -> Likelihood:
        """Return the likelihood of some of the replicates; None selects all."""
        batched_weights = self.weights is not None and self.weights.ndim > 1
        if replicates is None or not (batched_weights or self.lifetimes.is_batch):
            return self
        weights = self.counts[replicates] if batched_weights else self.weights
        return replace(self, lifetimes=self.lifetimes.select(replicates), weights=weights)

    def in_blocks(self, cells_per_row: int = 1) -> Iterator[tuple[slice, Likelihood]]:
        """Yield cache-sized runs of rows, each with its own likelihood."""
        cells_per_row = min(cells_per_row, BLOCK_CELLS // _FEWEST_BLOCK_ROWS)
        if self.nrows * cells_per_row <= BLOCK_CELLS:
            yield slice(None), self
        else:
            for rows in blocks(self.nrows, cells_per_row):
                yield rows, self.take(rows)

    @np.errstate(all="ignore")
    def rows(self, theta: Array, order: int = 0) -> Derivatives:
        """Return each row's unweighted log-likelihood, with derivatives in its predictors."""
        regression = self.regression
        eta, *log_shapes = regression.linear(theta)
        log_shapes = [shape[0] if shape.shape == (1,) else shape for shape in log_shapes]
        location = regression.link.location(eta)
        rows = row_loglike(regression.family, self.lifetimes, location, log_shapes, order)
        return regression.link.chain(rows, eta)

    def weighted(self, rows: Array) -> Array:
        """Apply the weights; a row of weight zero counts for nothing, even if it is infinite."""
        if self.weights is None:
            return rows
        product = rows * self.weights
        if np.isnan(product.sum()):
            return np.where(self.weights == 0, 0.0, product)
        return product

    @np.errstate(all="ignore")
    def value(self, theta: Array) -> Array:
        """Return the log-likelihood at ``(..., size)`` parameters; -inf where impossible."""
        total = sum(
            part.weighted(part.rows(theta).value).sum(axis=-1)
            for _, part in self.in_blocks(theta[..., 0].size if theta.size else 1)
        )
        return np.where(np.isnan(total), -np.inf, total)

    def evaluate(self, theta: Array, replicates: Any = None) -> tuple[Array, Array, Array]:
        """Return the value, gradient and Hessian at ``(replicates, size)`` parameters."""
        totals: Any = None
        for _, part in self.select(replicates).in_blocks(len(theta)):
            if len(theta) == 1 and not part.lifetimes.is_batch:
                # On few rows, numpy takes twice as long to broadcast as to use vectors and scalars.
                rows = part.rows(theta[0], 2).map(_AS_BATCH)
            else:
                rows = part.rows(theta, 2)
            if part.weights is not None:
                rows = rows.map(part.weighted)
            sums = (
                rows.value.sum(axis=-1),
                part.regression.gradient(rows.first),
                part.regression.hessian(rows.second),
            )
            totals = sums if totals is None else tuple(map(np.add, totals, sums))
        return totals
