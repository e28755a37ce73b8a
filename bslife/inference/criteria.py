"""Information criteria and the weights that follow from them."""

import numpy as np

from bslife.families.derivatives import Array


@np.errstate(all="ignore")
def information_criteria(llf: Array, k: Array, nobs: float) -> dict[str, Array]:
    """Return AIC, Hurvich and Tsai's AICc, and BIC; AICc is inf without two units to spare."""
    aic, spare = 2 * k - 2 * llf, nobs - k - 1
    correction = np.where(spare > 0, 2 * k * (k + 1) / spare, np.inf)
    return {"aic": aic, "aicc": aic + correction, "bic": k * np.log(nobs) - 2 * llf}


def shortfalls_and_weights(scores: Array) -> tuple[Array, Array]:
    """Return each log score's distance below the best, and its share of their exponentials.

    A NaN score stays NaN and takes no share.
    """
    if not np.isfinite(scores).any():
        return np.full_like(scores, np.nan), np.full_like(scores, np.nan)
    shortfalls = np.nanmax(scores) - scores
    support = np.exp(-shortfalls)
    return shortfalls, support / np.nansum(support)
