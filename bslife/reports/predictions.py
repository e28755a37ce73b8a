"""Labelled predictions with their limits."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bslife.bayes.prediction import BY_MEDIAN
from bslife.blocks import blocks
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.hints import Side, Table, Vector
from bslife.inference import prediction
from bslife.inference.estimands import Predictions
from bslife.inference.limits import Method, sided
from bslife.inference.quantities import Quantity
from bslife.inputs.alerts import warn, warn_if
from bslife.inputs.messages import UnknownKeywordError
from bslife.inputs.requests import Request
from bslife.reports.display import Block, Displayed
from bslife.reports.limits import check_level, warn_of_lost_limits
from bslife.reports.outcome import Outcome

_BLOCK_CELLS = 262_144
_METHOD_NAMES = {"wald": "Wald", "rstar": "r*"}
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


def with_at(index: pd.Index, points: pd.Index | None) -> pd.Index:
    """Add the values of `at` as a last level, if it was a sequence."""
    if points is None:
        return index
    # Codes take a few bytes for each row, where repeated labels could take hundreds.
    outer, inner = (
        part if isinstance(part, pd.MultiIndex) else pd.MultiIndex.from_arrays([part])
        for part in (index, points)
    )
    codes = [*(own.repeat(len(points)) for own in outer.codes), np.tile(inner.codes[0], len(index))]
    return pd.MultiIndex([*outer.levels, *inner.levels], codes, names=[*index.names, "at"])


class PredictionResults(Displayed):
    """Predictions with their standard errors and limits, as ``get_prediction`` returns them.

    Attributes
    ----------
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
        self.caution = caution

    @cached_property
    def predicted(self) -> Vector | Table:
        """The predictions, shaped as the result of ``predict``."""
        return self._request.label(self._predicted.copy())

    @cached_property
    def se(self) -> Vector | Table:
        """Their standard errors, shaped alike."""
        return self._request.label(self._se.copy())

    def _caption(self) -> str:
        quantity, several = self._request.quantities[0], self._request.columns is not None
        text = quantity.which
        if quantity.at is not None and not several:
            text += " at each row's own value" if np.ndim(quantity.at) else f" at {quantity.at:g}"
        text += ", given survival so far" * (quantity.given is not None)
        method = self._limits.method.name if isinstance(self._limits, _Limits) else "credible"
        return f"{text}, with 95% {_METHOD_NAMES.get(method, method)} limits"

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
        return sided(self._limits, alpha, side, bounds).reshape(-1, 2)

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
        index = with_at(self._request.index, self._request.columns)
        table = np.column_stack(
            [self._predicted.ravel(), self._se.ravel(), self.conf_int(alpha, side)]
        )
        return pd.DataFrame(table, index, ["predicted", "se", "ci_lower", "ci_upper"], copy=False)


def _pieces(request: Request) -> Iterator[tuple[tuple[slice, int], Quantity, Law]]:
    """Yield each quantity for each run of rows, with its place in a ``(rows, at)`` table.

    Work is done by pieces, so that only the tables themselves grow with the request.
    """
    runs = blocks(len(request.rows), request.law.size, _BLOCK_CELLS)
    for rows in runs:
        law = request.law if len(runs) == 1 else request.law.take(rows)
        for column, quantity in enumerate(request.quantities):
            yield (rows, column), quantity.take(rows), law


@np.errstate(all="ignore")
def predicted_table(outcome: Outcome, request: Request) -> tuple[Array, Array]:
    """Return ``(rows, at)`` predictions on their unbounded and their own scale; warn if need be."""
    law, estimate = request.law, outcome.estimate
    shape = len(request.rows), len(request.quantities)
    centre, predicted = np.empty(shape), np.empty(shape)
    for place, quantity, rows in _pieces(request):
        centre[place] = prediction.estimated(quantity, rows, estimate)
        predicted[place] = quantity.natural(centre[place])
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
        found, lost = np.empty((*centre.shape, 2)), False
        for place, quantity, law in _pieces(request):
            own, is_known = centre[place], ~np.isnan(centre[place])
            limits = self.method.limits(
                Predictions(quantity, law, len(own)), own, errors[place], alpha
            )
            lost |= bool(np.isnan(limits[is_known]).any())
            limits[~is_known] = np.nan
            found[place] = quantity.natural_limits(limits)
        if lost:
            warn_of_lost_limits(self.method.name, self.converged)
        return found


def with_limits(outcome: Outcome, request: Request, method: Method) -> PredictionResults:
    """Return predictions with the delta method's errors, and limits by `method`."""
    centre, predicted = predicted_table(outcome, request)
    errors, se = np.empty(centre.shape), np.empty(centre.shape)
    for place, quantity, law in _pieces(request):
        own = centre[place]
        # Beyond a plateau there is no slope from which to take an error.
        beyond = np.isposinf(own) & law.has_plateau & (quantity.which in BY_MEDIAN)
        found = prediction.standard_errors(quantity, law, outcome.estimate)
        errors[place] = np.where(np.isnan(own) | beyond, np.nan, found)
        se[place] = prediction.natural_errors(quantity, own, errors[place])
    limits = _Limits(request, centre, errors, method, not outcome.trouble)
    caution = outcome.wald_caution() if method.name == "wald" else ""
    return PredictionResults(request, predicted, se, limits, caution)
