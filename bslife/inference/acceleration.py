"""The ratio of lives under two conditions."""

# ruff: noqa: D102  (overrides inherit the interface's docstrings)

from dataclasses import dataclass

import numpy as np

from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array
from bslife.inference.estimands import Estimand, Predictions, Target


@np.errstate(invalid="ignore")
def _less(first: tuple, second: tuple) -> tuple:
    return tuple(map(np.subtract, first, second))


@dataclass(frozen=True, eq=False)
class LogLifeRatio(Estimand):
    """The log of the life at each row of `use` over that at the same row of `test`."""

    use: Predictions
    test: Predictions
    count: int

    def paired(self, log_params: Array, members: Array) -> tuple[Array, Array]:
        return _less(self.use.paired(log_params, members), self.test.paired(log_params, members))

    def crossed(self, log_params: Array, members: slice) -> tuple[Array, Array]:
        return _less(self.use.crossed(log_params, members), self.test.crossed(log_params, members))

    def target(self, fit: Fit) -> Target:
        use, test = self.use.target(fit), self.test.target(fit)
        return lambda theta, members: _less(use(theta, members), test(theta, members))
