"""Laws in which a row depends on the coefficients through more than one linear predictor."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bslife.estimation.law import Law, Predictor, Predictors
from bslife.families.derivatives import Array, Values


class ByCoefficient(Law):
    """The coefficients of the `opened` predictors each count as a predictor of their own."""

    def opened(self, index: int) -> bool:
        """Tell whether the lives need a predictor's coefficients, and not only its values."""
        return index == 0

    @cached_property
    def _flat(self) -> Predictors:
        return Predictors(
            [
                own
                for index, predictor in enumerate(self.predictors)
                for own in (
                    [Predictor(None, 1)] * predictor.size if self.opened(index) else [predictor]
                )
            ]
        )

    def linear(self, theta: Array) -> list[Array]:
        return self._flat.linear(theta)

    def spread_out(self, first: Sequence[Values]) -> Array:
        return self._flat.spread_out(first)

    def gradient(self, first: Sequence[Array]) -> Array:
        return self._flat.gradient(first)

    def jacobian(self, entries: Sequence[Sequence[Array]]) -> Array:
        return self._flat.jacobian(entries)

    def steps(self, linear: Sequence[Array], size: float) -> list[Values]:
        steps: list[Values] = []
        for index, (design, count, _) in enumerate(self.predictors):
            if not self.opened(index):
                steps.append(size)
            elif design is None:
                steps += [size] * count
            else:
                steps += list(size / self._column_sizes(index, design))
        return steps

    def _column_sizes(self, index: int, design: Array) -> Array:
        rows = design if index or self.probe is None or not self.probe.any() else design[self.probe]
        sizes = np.abs(np.nan_to_num(rows)).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)


def stacked(coefficients: Sequence[Array]) -> Array:
    """Return coefficients that may differ by row on a new last axis."""
    return (
        np.stack(np.broadcast_arrays(*coefficients), axis=-1) if coefficients else np.zeros((1, 0))
    )
