"""Tell whether a law's hazards are proportional, and by how much the predictor moves them."""

import numpy as np

from bslife.estimation.law import Law
from bslife.families.derivatives import Array

_LOG_SURVIVALS = np.array([-0.01, -0.3, -1.0, -3.0])[:, None]
_TOLERANCE = 1e-7


@np.errstate(all="ignore")
def _rises(law: Law, log_params: Array, shift: float) -> Array:
    """Return the rise in log hazard per unit of a shift in the predictor, at several ages."""
    eta, *others = law.linear(log_params)
    before, after = (law.lives([np.full(eta.shape, 1 + s), *others]) for s in (0.0, shift))
    ages = before.susceptible.from_log_survival(_LOG_SURVIVALS)
    return (after.log_hazard(ages) - before.log_hazard(ages)) / shift


def log_hazard_slope(law: Law, log_params: Array) -> float:
    """Return the log hazard ratio of one unit of the predictor, for a law of one row."""
    return float(_rises(law, log_params, 1.0)[1, 0])


def is_proportional(law: Law, log_params: Array, is_free: Array) -> bool:
    """Tell whether that slope is the same at all ages and predictors, whatever the estimates."""
    # The free shapes are set aside, so that a fit that only happens to come close is refused.
    own = is_free & (np.arange(len(is_free)) >= law.slices[0].stop)
    probe = np.where(own, 0.37, log_params)
    rises = np.array([_rises(law, probe, shift) for shift in (0.3, 1.0)])
    return bool(np.ptp(rises) <= _TOLERANCE * np.abs(rises).max())
