"""Quantiles of life along a stress, and lifetimes moved to common values of other covariates."""

import numpy as np

from bslife.bayes.curves import PosteriorEstimate
from bslife.estimation.estimate import Estimate
from bslife.estimation.law import Law
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inference import prediction
from bslife.inference.bands import Band, along
from bslife.inference.estimands import Predictions
from bslife.inference.limits import NORMAL, Method
from bslife.inference.quantities import Quantity


def quantile_line(
    stresses: Array,
    rows: Law,
    estimate: Estimate,
    probability: float,
    alpha: float | None,
    method: Method = NORMAL,
) -> Band:
    """Return a quantile of log life, with its limits, for one row at each stress."""
    quantity = Quantity("quantile", rows.kernel, at=probability, susceptible=True)
    if isinstance(estimate, PosteriorEstimate):
        return estimate.line(stresses, quantity, rows, alpha)
    centre = prediction.estimated(quantity, rows, estimate)
    if alpha is None:
        return Band(stresses, centre, None)
    errors = prediction.standard_errors(quantity, rows, estimate)
    limits = along(
        stresses,
        centre,
        errors,
        lambda at: Predictions(quantity, rows.take(at), len(at)),
        alpha,
        method,
    )
    return Band(stresses, centre, limits)


@np.errstate(all="ignore")
def moved(lifetimes: Lifetimes, own: Law, other: Law, log_params: Array) -> Lifetimes:
    """Return the times that have the same probability under `other` as under the rows' `own`."""
    before, after = own.at(log_params).susceptible, other.at(log_params).susceptible

    def move(log_times: Array) -> Array:
        matched = after.unstandardize(before.standardize(log_times))
        return np.where(np.isinf(log_times), log_times, matched)

    bound, entry = (
        None if end is None else move(end) for end in (lifetimes.bound, lifetimes.entry)
    )
    return Lifetimes(move(lifetimes.lower), lifetimes.exact, bound, entry)
