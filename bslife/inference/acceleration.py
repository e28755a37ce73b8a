"""The ratio of lives under two conditions, with Wald, profile and bootstrap limits."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.fit import Fit
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.inference import bootstrap, prediction, profile
from bslife.inference.quantities import Quantity

_DIFFERENCE = 1e-4


@dataclass(frozen=True, eq=False)
class LogLifeRatio:
    """The log of `life` at the rows of `use` over that at as many rows of `test`."""

    life: Quantity
    use: Law
    test: Law
    nrows: int

    def take(self, rows: slice) -> Self:
        """Return the ratios of a run of the rows."""
        use, test = self.use.take(rows), self.test.take(rows)
        return replace(self, use=use, test=test, nrows=rows.stop - rows.start)

    @np.errstate(invalid="ignore")
    def _difference(self, function: Any, log_params: Array) -> Array:
        at_use, at_test = (function(self.life, side, log_params) for side in (self.use, self.test))
        return at_use - at_test

    def value(self, log_params: Array) -> Array:
        """Return the ``(..., rows)`` log ratios."""
        return self._difference(prediction.evaluate, log_params)

    def gradient(self, log_params: Array) -> Array:
        """Return their ``(..., rows, size)`` derivatives."""
        return self._difference(prediction.gradient, log_params)


def profile_limits(fit: Fit, ratio: LogLifeRatio, alpha: float) -> Array:
    """Return ``(rows, 2)`` profile-likelihood limits of the log ratios."""
    targets = (_target(fit, ratio.take(slice(row, row + 1))) for row in range(ratio.nrows))
    return np.reshape([profile.limits(fit, target, 1, alpha) for target in targets], (-1, 2))


def _target(fit: Fit, ratio: LogLifeRatio) -> profile.Target:
    """Return a single log ratio as a function of the working coordinates."""
    coordinates, law = fit.coordinates, fit.cases.law
    steps = _DIFFERENCE * (coordinates.inverse_root * law.units(fit.theta)).T
    moves = np.vstack([np.zeros(len(steps)), steps])

    def target(theta: Array, members: Array) -> tuple[Array, Array, Array]:
        log_params = coordinates.log_params(theta[:, None] + moves)
        slopes = ratio.gradient(log_params)[:, :, 0] @ coordinates.transform
        bend = np.linalg.solve(steps, slopes[:, 1:] - slopes[:, :1])
        return ratio.value(log_params[:, 0])[:, 0], slopes[:, 0], (bend + bend.mT) / 2

    return target


def bootstrap_limits(
    ratio: LogLifeRatio,
    centre: Array,
    errors: Array,
    replicates: bootstrap.Replicates,
    alpha: float,
) -> Array:
    """Return ``(rows, 2)`` studentised limits of the log ratios."""
    limits, drawn = np.empty((ratio.nrows, 2)), replicates.log_params
    for rows in blocks(ratio.nrows, len(drawn), 65_536):
        part = ratio.take(rows)
        spread = replicates.standard_errors(part.gradient(drawn))
        limits[rows] = bootstrap.studentized_limits(
            centre[rows], errors[rows], part.value(drawn), spread, alpha
        )
    return limits
