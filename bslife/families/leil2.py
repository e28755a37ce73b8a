"""The Lehmann type II logistic inverse exponential family."""

from collections.abc import Collection, Sequence

import numpy as np

from bslife.families.base import LARGEST_LOG_SHAPE, Family, Ridges
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values
from bslife.families.kernels import SmallestExtreme
from bslife.families.softplus import (
    log_expm1_exp,
    log_expm1_exp_value,
    log_softplus,
    log_softplus_value,
)

# When gamma and sigma grow together the intercept grows too, and a prediction is a difference
# of large numbers. Up to here its standard error keeps two digits or more.
_LARGEST_GAMMA_WITH_SIGMA = 3000.0
_GAMMA_RANGE = 1e7
_SMALLEST_ALPHA = 1e-6


class LEIL2(Family):
    """``S = (1 + (exp(u) - 1)^-gamma)^-alpha`` with ``u = exp(-e/sigma)``.

    ``z`` is the log cumulative hazard, and the location is the log scale.
    """

    name = "LEIL2"
    kernel = SmallestExtreme()
    shape_names = ("alpha", "gamma", "sigma")
    dispersion_name = "sigma"
    scale_name: str | None = "sigma"
    is_unimodal = False
    gauss_nodes = 64  # a small gamma puts a sharp bend in the quantile function
    is_centred = False
    cost = 20

    @property
    def ridges(self) -> Ridges:
        return self

    def standardize(
        self, e: Array, log_shapes: LogShapes, order: int = 0
    ) -> tuple[Derivatives, Derivatives]:
        log_alpha, log_gamma, log_sigma = (
            Derivatives.predictor(log_shape, index, 4, order)
            for index, log_shape in enumerate(log_shapes, 1)
        )
        log_u = Derivatives.predictor(-e, 0, 4, order) * log_sigma.scaled(-1.0).exp()
        link, link_log_slope = log_expm1_exp(log_u)
        # The log odds of failure when alpha is 1.
        log_odds = link * log_gamma.exp().scaled(-1.0)
        z, log_slope = log_softplus(log_odds)
        return z + log_alpha, log_slope + link_log_slope + (log_gamma - log_sigma)

    def unstandardize(self, z: Values, log_shapes: LogShapes) -> Array:
        log_alpha, log_gamma, log_sigma = log_shapes
        log_odds = log_expm1_exp_value(z - log_alpha)
        return -np.exp(log_sigma) * log_softplus_value(-log_odds * np.exp(-log_gamma))

    def spread(self, log_shapes: LogShapes) -> Array:
        # A small gamma sends the upper quartile far away, yet the density still bends within sigma.
        return np.fmin(super().spread(log_shapes), 4 * np.exp(log_shapes[2]))

    def start(self, sd: Values) -> LogShapes:
        return (0.0, 0.0, np.log(0.8 * sd))

    def trial_shapes(self, sd: float) -> Sequence[LogShapes]:
        alpha_and_gamma = [
            (1.0, 30.0),
            (30.0, 5.0),
            (0.2, 5.0),
            (0.03, 50.0),
            (0.5, 0.3),
            (6.0, 0.4),
        ]
        return [tuple(np.log([alpha, gamma, gamma * sd])) for alpha, gamma in alpha_and_gamma]

    def log_shape_limits(self, free: Collection[str]) -> Sequence[tuple[float, float]]:
        widest = (-LARGEST_LOG_SHAPE, LARGEST_LOG_SHAPE)
        largest = _LARGEST_GAMMA_WITH_SIGMA if "sigma" in free else _GAMMA_RANGE
        return [
            (np.log(_SMALLEST_ALPHA), LARGEST_LOG_SHAPE),
            (-np.log(_GAMMA_RANGE), np.log(largest)),
            widest,
        ]

    def may_have_several_maxima(self, log_shapes: LogShapes) -> Values:
        return True

    def ridge_advice(self, log_shapes: LogShapes) -> str:
        alpha, gamma, _ = np.exp(log_shapes)
        if gamma < 1e-3:
            limit = "a distribution whose survival curve levels off, as if some units never fail"
        elif alpha < 1e-2:
            limit = "a distribution with a threshold, before which nothing fails"
        elif alpha > 50:
            limit = "a Weibull-like limit"
        elif gamma > 1e2:
            limit = "Burr's type XII distribution, which is log-logistic if alpha is 1"
        else:
            return super().ridge_advice(log_shapes)
        return (
            f"LEIL2 tends to {limit}. Simpler models are fixed={{'sigma': 1}}, weibull and "
            "loglogistic."
        )

    def tail_index(self, log_shapes: LogShapes) -> Values:
        log_alpha, log_gamma, log_sigma = log_shapes
        return np.exp(log_alpha + log_gamma - log_sigma)
