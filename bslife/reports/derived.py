"""Labelled functions of the parameters, with their errors and limits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bslife.bayes.prediction import BY_MEDIAN
from bslife.estimation.coordinates import from_logs
from bslife.families.derivatives import Array
from bslife.hints import Side
from bslife.inference.quantities import Quantity
from bslife.inference.uncertainty import SCALES, Answers, Basis, Drawn, Estimated
from bslife.inputs.alerts import warn_if
from bslife.inputs.columns import as_floats
from bslife.inputs.messages import check_choice
from bslife.inputs.requests import Request
from bslife.reports.display import Block, Displayed
from bslife.reports.limits import checked_limits
from bslife.reports.outcome import Outcome
from bslife.reports.posterior import PosteriorOutcome

AnyOutcome = Outcome | PosteriorOutcome
CONTRASTS = ("difference", "ratio")
AGES = ("median", "quantile", "mean", "rmst")
_OWN_SCALES = {"sf": "sf", "cdf": "cdf", "cure": "logit"}


def basis_of(*outcomes: AnyOutcome) -> Basis:
    """Return what a fit knows of its parameters; those of independent fits go end to end."""
    parts: list[Basis] = [
        Estimated(own.estimate, own.df) if isinstance(own, Outcome) else Drawn(own.pooled)
        for own in outcomes
    ]
    return parts[0] if len(parts) == 1 else parts[0].joined(parts)


def warn_of_reach(outcome: AnyOutcome, request: Request, predicted: Array) -> None:
    """Pass on what the model has to say of ``(rows, at)`` predictions, such as extrapolation."""
    centre, first = basis_of(outcome).centre, np.inf
    if isinstance(outcome, Outcome) and np.isnan(predicted).any():
        first = np.exp(request.law.known_until(centre, outcome.estimate.diverging)[0])
    warn_if(
        f"The fit cannot tell when the lives beyond {first:g} end, so what reaches past that time "
        "is NaN. Use more cuts, or a family such as weibull."
        if first < np.inf
        else outcome.spec.prediction_caution(request, predicted, centre)
    )


def of_quantities(basis: Basis, forms: Array, quantity: Quantity, at: Any, given: Any) -> Answers:
    """Summarize predictions of one kind, each at its own `at` and `given`, on a fitting scale."""
    which, is_age = quantity.which, quantity.which in AGES
    scale = "identity" if is_age and quantity.log_response else _OWN_SCALES.get(which, "log")
    high = at if which == "rmst" else np.inf
    low = np.minimum(given, high) if is_age and given is not None else -np.inf
    return replace(basis.answers(forms, scale, which in BY_MEDIAN), within=(low, high))


def contrasted(basis: Basis, forms: Array, base: Array, contrast: str, which: str) -> Answers:
    """Summarize the differences or ratios of some forms from others that they broadcast with."""
    with np.errstate(invalid="ignore"):
        found = forms - base if contrast == "difference" else basis.ratio(forms, base)
    scale = "identity" if contrast == "difference" else "log"
    by_median = contrast == "ratio" or which in BY_MEDIAN
    return basis.answers(found.reshape(-1, found.shape[-1]), scale, by_median)


class DerivedResults(Displayed):
    """Functions of a fit's parameters, as ``delta_method`` returns them.

    A likelihood or robust fit has the delta method's errors and Wald limits. A posterior has
    standard deviations and equal-tailed credible limits.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The values and their errors.
    """

    def __init__(self, answers: Answers, index: pd.Index) -> None:
        self._answers, self._index = answers, index
        self.predicted: Any = pd.Series(answers.values, index, name="predicted", copy=True)
        self.se: Any = pd.Series(answers.errors, index, name="se", copy=True)

    def _caption(self) -> str:
        return "estimates with 95% limits"

    def _details(self) -> list[Block]:
        return [self.summary_frame()]

    def conf_int(self, alpha: float = 0.05, side: Side = "both") -> Array:
        """Return the limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            With a one-sided bound, the other end is that of the quantity's range.

        Returns
        -------
        ndarray
            Lower and upper limits, in the order of :meth:`summary_frame`'s rows.
        """
        return checked_limits(self._answers.limits, alpha, side, self._answers.bounds)

    def summary_frame(self, alpha: float = 0.05, side: Side = "both") -> pd.DataFrame:
        """Tabulate the values.

        Parameters
        ----------
        alpha, side
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
            Columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        answers = self._answers
        table = np.column_stack([answers.values, answers.errors, self.conf_int(alpha, side)])
        return pd.DataFrame(table, self._index, ["predicted", "se", "ci_lower", "ci_upper"])


def delta_method(outcome: AnyOutcome, function: Callable[..., Any], scale: str) -> DerivedResults:
    """Return a user's function of the reported parameters, with its uncertainty."""
    check_choice("scale", scale, ("identity", "log", "logit"))
    if not callable(function):
        raise ValueError(
            "delta_method needs a function of the parameters, such as lambda p: p['a'] / p['b']."
        )
    parameters, basis = outcome.spec.parameters, basis_of(outcome)
    names = pd.Index(parameters.names)

    def called(log_params: Array) -> Any:
        params = from_logs(log_params, parameters.is_positive)
        found = function(pd.Series(np.where(parameters.is_free, params, parameters.held), names))
        return pd.Series(found) if isinstance(found, Mapping) else found

    first = called(basis.centre)
    if first is None or np.ndim(first) > 1 or not np.size(first):
        raise ValueError("The function must return a number, or a flat sequence, Series or dict.")
    forms = basis.forms_of(lambda p: as_floats(np.atleast_1d(called(p)), "The function's value"))
    reached = forms if isinstance(basis, Drawn) else forms[:, 0]
    low, high = SCALES[scale].bounds
    if ((reached < low) | (reached > high)).any():
        raise ValueError(
            f"scale={scale!r} is for values between {low:g} and {high:g}, but the function gives "
            "others. Use scale='identity'."
        )
    index = first.index if isinstance(first, pd.Series) else pd.RangeIndex(len(forms))
    return DerivedResults(basis.answers(forms, scale), index)
