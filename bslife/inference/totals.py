"""A prediction summed over rows: an expected number of failures, or an average curve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.estimate import Estimate
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.inference import prediction
from bslife.inference.quantities import Quantity

_DIFFERENCE = 1e-5
_BLOCK_CELLS = 65_536


@dataclass(frozen=True, eq=False)
class Total:
    """The weighted sum of a quantity over the rows of a law, whose ``theta`` is ``log_params``."""

    quantity: Quantity
    law: Law
    weights: Array

    def take(self, rows: Any) -> Self:
        """Return the total of some of the rows."""
        return type(self)(self.quantity.take(rows), self.law.take(rows), self.weights[rows])

    def _parts(self, cells_each: int) -> list[Self]:
        runs = blocks(len(self.weights), cells_each, _BLOCK_CELLS)
        return [self] if len(runs) <= 1 else [self.take(rows) for rows in runs]

    @np.errstate(all="ignore")
    def rows(self, log_params: Array) -> Array:
        """Return the ``(..., rows)`` predictions at a batch of parameters."""
        batch, found = log_params.shape[:-1], []
        for part in self._parts(log_params[..., 0].size):
            values = part.quantity.natural(prediction.evaluate(part.quantity, part.law, log_params))
            found.append(np.broadcast_to(values, (*batch, len(part.weights))))
        return np.concatenate(found, axis=-1)

    @np.errstate(all="ignore")
    def estimated(self, estimate: Estimate) -> Array:
        """Return each row's prediction; NaN where the fit cannot tell."""
        found = [
            part.quantity.natural(prediction.estimated(part.quantity, part.law, estimate))
            * np.ones(len(part.weights))
            for part in self._parts(1)
        ]
        return np.concatenate(found)

    @np.errstate(all="ignore")
    def row_gradients(self, log_params: Array) -> Array:
        """Return the ``(rows, parameters)`` derivatives of the predictions."""
        quantity, law = self.quantity, self.law
        centre = prediction.evaluate(quantity, law, log_params) * np.ones(len(self.weights))
        above, below = (quantity.natural(centre + s) for s in (_DIFFERENCE, -_DIFFERENCE))
        slopes = ((above - below) / (2 * _DIFFERENCE))[:, None]
        return np.where(slopes == 0, 0.0, slopes * prediction.gradient(quantity, law, log_params))

    def gradient(self, log_params: Array) -> Array:
        """Return the total's derivatives in the parameters."""
        return np.sum([p.weights @ p.row_gradients(log_params) for p in self._parts(1)], axis=0)

    def linearized(self, estimate: Estimate) -> tuple[float, Array]:
        """Return the total at an estimate, and its gradient."""
        return float(self.estimated(estimate) @ self.weights), self.gradient(estimate.log_params)

    @np.errstate(all="ignore")
    def represented(self, values: Array, most: int, importance: Any = 1.0) -> Self:
        """Return at most `most` rows that stand for all, at even steps of their `values`.

        A row is chosen in proportion to its weight times its `importance`.
        """
        if len(values) <= most:
            return self
        order = np.argsort(values, kind="stable")
        sizes = self.weights * importance
        reached = np.cumsum(sizes[order])
        step = reached[-1] / most
        chosen = order[np.searchsorted(reached, step * (np.arange(most) + 0.5))]
        rows, repeats = np.unique(chosen, return_counts=True)
        return replace(self.take(rows), weights=self.weights[rows] * repeats * step / sizes[rows])

    @np.errstate(all="ignore")
    def over(self, draws: Array, most_rows: int) -> Array:
        """Return the total at each draw.

        With more than `most_rows` rows, its value and gradient at the draws' centre are exact,
        and only the curvature comes from that many representatives.
        """
        if len(self.weights) <= most_rows:
            return self.rows(draws) @ self.weights
        centre = np.median(draws, axis=0)
        values = self.rows(centre)
        few = self.represented(values, most_rows)
        missed = values @ self.weights - few.rows(centre) @ few.weights
        if np.isfinite(missed):
            missed += (draws - centre) @ (self.gradient(centre) - few.gradient(centre))
        else:
            missed = values.sum()
        return few.rows(draws) @ few.weights + missed
