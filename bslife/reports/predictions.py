"""Labelled predictions with their limits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bslife.bayes.prediction import BY_MEDIAN
from bslife.families.derivatives import Array
from bslife.hints import Side, Table, Vector
from bslife.inference import prediction
from bslife.inference.estimands import Predictions
from bslife.inference.limits import Method, Wald, sided
from bslife.inputs.alerts import warn, warn_if
from bslife.inputs.messages import UnknownKeywordError
from bslife.inputs.requests import Request
from bslife.reports.display import Block, Displayed
from bslife.reports.limits import check_level, warn_of_lost_limits
from bslife.reports.outcome import Outcome

_MOST_WITH_LIMITS = 25_000_000  # about 3 GB at the peak
_MISPLACED = {
    ("alpha", "side", "level", "ci"): "The limits are chosen afterwards: "
    "get_prediction(...).summary_frame(alpha=0.1, side='lower').",
    ("q", "p", "quantile", "quantiles", "percentile"): "Use which='quantile' with the share that "
    "has failed as at=: at=0.1 gives the B10 life.",
    ("t", "time", "times"): "Give the times as at=, such as which='sf', at=[100, 200].",
    ("conditional_after",): "Give the age already survived as given=; at= stays a total age.",
}


def refuse_misplaced(keywords: Iterable[str]) -> None:
    """Point from a keyword that other packages' predictions take to the call that does its job."""
    for names, advice in _MISPLACED.items():
        for name in filter(names.__contains__, keywords):
            raise UnknownKeywordError(f"A prediction has no keyword {name!r}. {advice}")


class PredictionResults(Displayed):
    """Predictions with their standard errors and limits, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted, se : Series, DataFrame or ndarray
        Shaped as the result of ``predict``.
    caution : str
        Why these limits are not to be trusted, and what to use instead; usually empty. Printing
        the object shows it below the table.
    """

    def __init__(
        self,
        request: Request,
        predicted: Array,
        se: Array,
        limits: Callable[[float], Array],
        caution: str = "",
    ) -> None:
        self._request, self._predicted, self._se, self._limits = request, predicted, se, limits
        self.predicted, self.se = request.label(predicted.copy()), request.label(se.copy())
        self.caution = caution

    def _caption(self) -> str:
        quantity, several = self._request.quantities[0], self._request.columns is not None
        text = quantity.which
        if quantity.at is not None and not several:
            text += " at each row's own value" if np.ndim(quantity.at) else f" at {quantity.at:g}"
        text += ", given survival so far" * (quantity.given is not None)
        return f"{text}, with 95% limits"

    def _details(self) -> list[Block]:
        try:
            return [self.summary_frame(), *filter(None, [self.caution])]
        except ValueError as error:  # too few replicates for the default level
            return [pd.DataFrame(self.predicted), str(error)]

    def conf_int(self, alpha: float = 0.05, side: Side = "both") -> Array:
        """Return the limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            A one-sided bound has all of `alpha` beyond it, and the other end is the least or the
            most that the quantity can be.

        Returns
        -------
        ndarray
            Lower and upper limits, in the order of :meth:`summary_frame`'s rows.
        """
        check_level(alpha, side)
        bounds = None
        if side != "both":
            endless = np.broadcast_to([-np.inf, np.inf], (*self._predicted.shape, 2))
            bounds = self._request.natural_limits(endless)
        return np.array(sided(self._limits, alpha, side, bounds)).reshape(-1, 2)

    def median_unbiased(self) -> Vector | Table:
        """Return predictions that are too high as often as too low: those at which r* is zero.

        Returns
        -------
        Series, DataFrame or ndarray
            Shaped as `predicted`.
        """
        if not (isinstance(self._limits, _Limits) and self._limits.method.name == "rstar"):
            raise ValueError("Median-unbiased predictions need get_prediction(method='rstar').")
        return self._request.label(self._limits(1.0)[..., 0])

    def summary_frame(self, alpha: float = 0.05, side: Side = "both") -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha, side
            As in :meth:`conf_int`.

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
        table = np.column_stack(
            [self._predicted.ravel(), self._se.ravel(), self.conf_int(alpha, side)]
        )
        return pd.DataFrame(table, index, ["predicted", "se", "ci_lower", "ci_upper"], copy=False)


def refuse_too_many_limits(request: Request) -> None:
    """Raise an error if a table of the predictions and their limits might not fit in memory."""
    if (count := len(request.rows) * len(request.quantities)) > _MOST_WITH_LIMITS:
        raise ValueError(
            f"{count:,} predictions with limits exceed the limit of {_MOST_WITH_LIMITS:,}. Use "
            "predict(), which needs far less memory, or fewer rows or values of at=."
        )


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
    method: Method
    converged: bool

    @np.errstate(all="ignore")
    def __call__(self, alpha: float) -> Array:
        request, centre, errors = self.request, self.centre, self.errors
        if isinstance(self.method, Wald):
            return request.natural_limits(
                prediction.wald_limits(centre, errors, alpha, self.method.df)
            )
        found = np.empty((*centre.shape, 2))
        for j, quantity in enumerate(request.quantities):
            estimand = Predictions(quantity, request.law, len(centre))
            found[:, j] = self.method.limits(estimand, centre[:, j], errors[:, j], alpha)
        found[np.isnan(centre)] = np.nan
        warn_of_lost_limits(found, self.method.name, self.converged, ~np.isnan(centre))
        return request.natural_limits(found)


def with_limits(outcome: Outcome, request: Request, method: Method) -> PredictionResults:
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
    limits = _Limits(request, centre, errors, method, not outcome.trouble)
    caution = outcome.wald_caution() if method.name == "wald" else ""
    return PredictionResults(request, predicted, se, limits, caution)
