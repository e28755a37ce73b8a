"""Choose the levels of one stress, and divide the units among them."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import interpolate

from bslife.families.derivatives import Array
from bslife.inference import design
from bslife.inputs.frames import as_frame
from bslife.inputs.lookup import column_of
from bslife.planning.plans import Goal

#: The share of the units at a middle level, in each kind of plan.
MIDDLE_SHARES = {"optimum": 0.0, "compromise": 0.2}
_GRID = 24
_FINE_GRID = np.linspace(0, 1, 257)
_NO_SHARE = 1e-5


def one_row(given: Any, keyword: str) -> pd.DataFrame:
    """Return one set of stresses as a frame."""
    row = as_frame({} if given is None else given, keyword)
    if len(row) != 1:
        raise ValueError(f"{keyword} must be one value of each stress, such as {{'celsius': 50}}.")
    return row


@dataclass(frozen=True, eq=False)
class StressRange:
    """The one stress that is raised: from its value in `use`, at position 0, to `top` at 1."""

    use: pd.DataFrame
    name: Any
    top: float

    @classmethod
    def read(cls, use: pd.DataFrame, highest: Any) -> Self:
        """Find the stress in which `highest` differs from `use`."""
        if isinstance(highest, Real) and use.shape[1] == 1:
            highest = {use.columns[0]: highest}
        top = one_row(highest, "highest").iloc[0]
        raised = [name for name in top.index if column_of(use, name, "use").iloc[0] != top[name]]
        if len(raised) != 1 or not isinstance(top[raised[0]], Real):
            raise ValueError(
                "highest must differ from use in exactly one numeric stress. To raise several, "
                "write a plan and use evaluate()."
            )
        return cls(use, raised[0], float(top[raised[0]]))

    def rows(self, positions: Any = _FINE_GRID) -> pd.DataFrame:
        """Return the stresses at some positions."""
        table, way = self.use.iloc[[0] * len(positions)].reset_index(drop=True), np.array(positions)
        table[self.name] = table[self.name].to_numpy(float) * (1 - way) + self.top * way
        return table

    def _midway(self, goal: Goal) -> Callable[[float], float]:
        """Return the way to the position whose predictor is midway between one's and the top's."""
        law = goal.law(self.rows())
        eta = law.linear(goal.log_params)[0]
        if not (np.diff(law.link.location(eta)) < 0).all():
            raise ValueError(
                f"Under these values, life does not shorten steadily as {self.name!r} goes from "
                "use to highest. Check the signs of params, or write a plan and use evaluate()."
            )
        pair = _FINE_GRID, (eta - eta[0]) / (eta[-1] - eta[0])
        forward, back = interpolate.CubicSpline(*pair), interpolate.CubicSpline(*pair[::-1])
        return lambda low: float(back((forward(low) + 1) / 2))

    def best(self, goal: Goal, stop: float, kind: str) -> tuple[pd.DataFrame, Array]:
        """Return the levels and the shares that give the goal its least variance."""
        gradient, midway = goal.life()[1], self._midway(goal)

        def divide(low: float) -> tuple[float, Array]:
            roots = goal.roots(self.rows([low, midway(low), 1.0]), np.full(3, stop))
            return design.best_shares(roots, gradient, MIDDLE_SHARES[kind])

        low = design.least(lambda low: divide(low)[0], 0.0, 1.0, _GRID)[0]
        variance, shares = divide(low)
        if variance == np.inf:
            raise ValueError(
                f"No {kind} plan can estimate the life at use conditions: the model needs more "
                "levels or other stresses, or almost nothing fails by stop. Write a plan, and use "
                "evaluate()."
            )
        used = shares > _NO_SHARE
        return self.rows(np.array([low, midway(low), 1.0])[used]), shares[used] / shares[used].sum()


def whole_counts(n: int, shares: Array) -> Array:
    """Divide units in about these shares, with at least one for each."""
    counts = np.maximum(np.floor(n * shares), 1).astype(int)
    while (spare := n - counts.sum()) != 0:
        owed = np.where((spare > 0) | (counts > 1), np.sign(spare) * (n * shares - counts), -np.inf)
        counts[owed.argmax()] += np.sign(spare)
    return counts
