"""Labelled predictions with their limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.bayes.prediction import BY_MEDIAN
from bslife.families.derivatives import Array
from bslife.inference import bootstrap, prediction, profile
from bslife.inputs.alerts import warn, warn_if
from bslife.inputs.messages import check_alpha
from bslife.inputs.requests import Request
from bslife.reports.outcome import Outcome

_MOST_WITH_LIMITS = 25_000_000  # about 3 GB at the peak


class PredictionResults:
    """Predictions with their standard errors and limits, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted, se : Series, DataFrame or ndarray
        Shaped as the result of ``predict``.
    """

    def __init__(
        self, request: Request, predicted: Array, se: Array, limits: Callable[[float], Array]
    ) -> None:
        self._request, self._predicted, self._se, self._limits = request, predicted, se, limits
        self.predicted, self.se = request.label(predicted.copy()), request.label(se.copy())

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        ndarray
            Lower and upper limits, in the order of :meth:`summary_frame`'s rows.
        """
        check_alpha(alpha)
        return np.array(self._limits(alpha)).reshape(-1, 2)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. If `at` was a
            sequence, the index has it as its last level.
        """
        index, columns = self._request.index, self._request.columns
        if columns is not None:
            # Codes take a few bytes for each row, where repeated labels could take hundreds.
            outer, inner = (
                part if part.nlevels > 1 else pd.MultiIndex.from_arrays([part])
                for part in (index, columns)
            )
            codes = [
                *(c.repeat(len(columns)) for c in outer.codes),
                np.tile(inner.codes[0], len(index)),
            ]
            index = pd.MultiIndex([*outer.levels, *inner.levels], codes, names=[*index.names, "at"])
        table = np.column_stack([self._predicted.ravel(), self._se.ravel(), self.conf_int(alpha)])
        return pd.DataFrame(table, index, ["predicted", "se", "ci_lower", "ci_upper"], copy=False)


def refuse_too_many_limits(request: Request) -> None:
    """Raise an error if a table of the predictions and their limits might not fit in memory."""
    if (count := len(request.rows) * len(request.quantities)) > _MOST_WITH_LIMITS:
        raise ValueError(
            f"{count:,} predictions with limits exceed the limit of {_MOST_WITH_LIMITS:,}. Use "
            "predict(), which needs far less memory, or fewer rows or values of at=."
        )


def warn_of_lost_limits(limits: Array, method: str, converged: bool, expected: Any = True) -> None:
    """Warn if profile or bootstrap limits are NaN where they were `expected`."""
    if not (np.isnan(limits).any(axis=-1) & expected).any():
        return
    if method == "bootstrap":
        advice = "Some refits give no finite prediction there. Use method='profile' or 'wald'."
    elif converged:
        advice = "Use method='bootstrap'."
    else:
        advice = "The fit lies on a ridge: use method='wald', or the simpler model."
    warn(f"Some {method} limits could not be found and are NaN. {advice}", ConvergenceWarning)


@np.errstate(all="ignore")
def predicted_table(outcome: Outcome, request: Request) -> tuple[Array, Array]:
    """Return ``(rows, at)`` predictions on their unbounded and their own scale; warn if need be."""
    law, estimate = request.law, outcome.estimate
    centre = request.table(lambda quantity: prediction.estimated(quantity, law, estimate))
    # Every quantity of one request has the same scale.
    predicted = request.quantities[0].natural(centre)
    first, last = np.exp(law.known_until(estimate.log_params, estimate.diverging))
    if first < np.inf and np.isnan(centre[~law.at(estimate.log_params).undefined]).any():
        warn(
            f"Every unit at risk between {first:g} and {last:g} failed, so the hazard there is "
            f"infinite and the fit cannot tell when. Predictions that reach past {first:g} are "
            "NaN. Use more cuts, fit_bayes() or a family such as weibull.",
            UserWarning,
        )
    else:
        warn_if(outcome.spec.prediction_caution(request, predicted, estimate.log_params))
    return centre, predicted


@dataclass(frozen=True, eq=False)
class _Limits:
    """The ``(rows, at, 2)`` limits of predictions, as a function of alpha."""

    request: Request
    centre: Array
    errors: Array
    method: str
    source: Any  # the fit for a profile, and the replicates for a bootstrap

    @np.errstate(all="ignore")
    def __call__(self, alpha: float) -> Array:
        request, law, centre, errors = self.request, self.request.law, self.centre, self.errors
        if self.method == "wald":
            return request.natural_limits(prediction.wald_limits(centre, errors, alpha))
        is_profile = self.method == "profile"
        columns = [
            profile.prediction_limits(self.source, quantity, law, len(centre), alpha)
            if is_profile
            else bootstrap.prediction_limits(
                quantity, law, centre[:, j], errors[:, j], self.source, alpha
            )
            for j, quantity in enumerate(request.quantities)
        ]
        found = np.where(np.isnan(centre)[..., None], np.nan, np.stack(columns, axis=1))
        warn_of_lost_limits(
            found, self.method, is_profile and self.source.converged, ~np.isnan(centre)
        )
        return request.natural_limits(found)


def with_limits(
    outcome: Outcome, request: Request, method: str, replicates: bootstrap.Replicates | None
) -> PredictionResults:
    """Return predictions with the delta method's errors, and limits by `method`."""
    refuse_too_many_limits(request)
    centre, predicted = predicted_table(outcome, request)
    errors = request.table(lambda q: prediction.standard_errors(q, request.law, outcome.estimate))
    # Beyond a plateau there is no slope from which to take an error.
    beyond = (
        np.isposinf(centre) & request.law.has_plateau & (request.quantities[0].which in BY_MEDIAN)
    )
    errors[np.isnan(centre) | beyond] = np.nan
    se = prediction.natural_errors(request.quantities[0], centre, errors)
    source = outcome.fit if method == "profile" else replicates
    return PredictionResults(
        request, predicted, se, _Limits(request, centre, errors, method, source)
    )
