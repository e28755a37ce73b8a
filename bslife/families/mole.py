"""The Marshall-Olkin logistic-exponential family."""

from collections.abc import Collection, Sequence

import numpy as np

from bslife.families.base import LARGEST_LOG_SHAPE, Family, Ridges
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values
from bslife.families.kernels import Logistic
from bslife.families.location_scale import Exponential
from bslife.families.softplus import log_expm1_exp, log_expm1_exp_value, log_softplus_value

_LOGISTIC_SD = np.pi / np.sqrt(3)
_COLLAPSED_SPREAD = 1e-8


class MOLE(Family):
    """``S = tilt/(tilt + (exp(exp(e)) - 1)^shape)``.

    ``z`` is the log odds of failure, and the location is the log scale.
    """

    name = "MOLE"
    kernel = Logistic()
    shape_names = ("shape", "tilt")
    dispersion_name = "shape"
    scale_name: str | None = None
    is_unimodal = False
    is_centred = False
    cost = 20

    @property
    def ridges(self) -> Ridges:
        return self

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        log_shape, log_tilt = (
            Derivatives.predictor(value, index, 3, order)
            for index, value in enumerate(log_shapes, 1)
        )
        link, link_log_slope = log_expm1_exp(Derivatives.predictor(-e, 0, 3, order).scaled(-1.0))
        return link * log_shape.exp() - log_tilt, link_log_slope + log_shape

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        log_shape, log_tilt = log_shapes
        return log_softplus_value((z + log_tilt) * np.exp(-log_shape))

    def spread(self, log_shapes: LogShapes) -> Array:
        # A small shape sends the lower quartile far away, yet the density still bends within 1.
        return np.fmin(super().spread(log_shapes), 4.0)

    def start(self, sd: Values) -> LogShapes:
        return (np.log(0.7 * _LOGISTIC_SD / sd), 0.0)

    def trial_shapes(self, sd: float) -> Sequence[LogShapes]:
        # The median runs from far below the scale (log-logistic) to above it (logistic).
        trials = []
        for median in (-1.0 - 3 * sd, -0.5 - sd, 1.0):
            shape = _LOGISTIC_SD / sd / (1 + np.exp(median))
            trials.append((np.log(shape), shape * log_expm1_exp_value(median)))
        return trials

    def log_shape_limits(self, free: Collection[str]) -> Sequence[tuple[float, float]]:
        return [(-LARGEST_LOG_SHAPE, LARGEST_LOG_SHAPE)] * 2

    def may_have_several_maxima(self, log_shapes: LogShapes) -> Values:
        return True

    def ridge_advice(self, log_shapes: LogShapes) -> str:
        if self.spread(log_shapes) < _COLLAPSED_SPREAD:
            return super().ridge_advice(log_shapes)
        if self.median(log_shapes) < -3:
            return "MOLE tends to the log-logistic distribution: use loglogistic, which is simpler."
        return (
            "MOLE's shape and scale cannot be told apart here. Simpler models are "
            "fixed={'shape': 1}, fixed={'tilt': 1} and loglogistic."
        )

    def shapes_matching(self, other: Family, log_shapes: LogShapes) -> LogShapes | None:
        if isinstance(other, Exponential):
            return (0.0, 0.0)
        return super().shapes_matching(other, log_shapes)
