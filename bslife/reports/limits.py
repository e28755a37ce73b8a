"""Limits on the scale that users read, with a warning of those that were not found."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.coordinates import from_logs
from bslife.families.derivatives import Array
from bslife.inference.bands import Band
from bslife.inference.estimands import Estimand, LogParameters
from bslife.inference.limits import SIDES, Method, sided
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_alpha, check_choice, listed
from bslife.reports.outcome import Outcome


def check_level(alpha: Any, side: Any) -> None:
    """Raise an error unless these describe a two-sided interval or a one-sided bound."""
    check_alpha(alpha)
    check_choice("side", side, SIDES)


def checked_limits(limits: Callable[[float], Array], alpha: float, side: str, bounds: Any) -> Array:
    """Return two-sided limits, or a bound with all of `alpha` beyond it and the range's end."""
    check_level(alpha, side)
    return sided(limits, alpha, side, np.asarray(bounds))


def warn_of_lost_limits(method: str, converged: bool) -> None:
    """Warn that some limits are NaN, if they took a search or refits."""
    if method == "wald":
        return
    if method == "bootstrap":
        advice = "Some refits give no finite prediction there. Use method='profile' or 'wald'."
    elif converged:
        advice = (
            "Use method='profile' or 'bootstrap'."
            if method == "rstar"
            else "Use method='bootstrap'."
        )
    else:
        advice = "The fit lies on a ridge: use method='wald', or the simpler model."
    warn(f"Some {method} limits could not be found and are NaN. {advice}", ConvergenceWarning)


def warn_of_gaps(method: Method, bands: Iterable[Band]) -> None:
    """Warn if a figure's bands lack a part, because a limit there is infinite or was not found."""
    gaps = (
        ~np.isfinite(limits[np.isfinite(centre)])
        for _, centre, limits in bands
        if limits is not None
    )
    if method.name != "wald" and any(gap.any() for gap in gaps):
        warn(
            f"Some {method.name} limits are infinite or could not be found, so a band has a gap "
            "there. get_prediction() gives them as numbers.",
            ConvergenceWarning,
        )


def limits_of(
    outcome: Outcome,
    method: Method,
    estimand: Estimand,
    centre: Array,
    errors: Array,
    alpha: float,
    side: str = "both",
) -> Array:
    """Return an estimand's limits on its unbounded scale; NaN where `centre` is."""
    found = sided(lambda level: method.limits(estimand, centre, errors, level), alpha, side)
    if np.isnan(found[~np.isnan(centre)]).any():
        warn_of_lost_limits(method.name, not outcome.trouble)
    return np.where(np.isnan(centre)[:, None], np.nan, found)


def parameter_limits(outcome: Outcome, method: Method, alpha: float, side: str) -> Any:
    """Return the labelled limits of the parameters."""
    spec, estimate = outcome.spec, outcome.estimate
    arguments = LogParameters(len(estimate.log_params)), estimate.log_params, estimate.log_errors
    found = sided(lambda level: method.limits(*arguments, level), alpha, side)
    lost = np.isnan(found).any(axis=1)
    if method.name != "bootstrap" and lost.any():
        warn_of_lost_limits(method.name, not outcome.trouble)
    elif (unsettled := lost & ~estimate.diverging).any():
        warn(
            f"Too many refits leave {listed(spec.parameters.named(unsettled))} at zero or "
            "infinity, so those limits are NaN. Use method='profile' for them.",
            ConvergenceWarning,
        )
    found = np.where(spec.parameters.is_free[:, None], found, estimate.log_params[:, None])
    return spec.by_parameter(from_logs(found.T, estimate.is_positive).T)
