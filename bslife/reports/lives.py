"""What a summary says of lives, in the units of the data."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bslife.inputs.specifications.base import Specification
from bslife.reports.predictions import PredictionResults

_LIVES = {"B10 life (10% failed)": 0.1, "Median life": 0.5}
_CHARACTERISTIC = {"Characteristic life (63.2% failed)": -np.expm1(-1.0)}


def _has_one_law(spec: Specification) -> bool:
    """Tell whether all units share a law of their times, so that ``{}`` describes any of them."""
    layout = spec.layout
    designs = layout.exog_names, *layout.side_names.values()
    return (
        layout.formulas is not None
        and all(names == ["Intercept"] for names in designs)
        and not (layout.formulas.covariates or layout.offset or spec.has_histories)
        and not spec.log_response
        and spec.cuts_of_times is None
    )


def _age(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e9 else f"{value:.4g}"


def life_notes(
    spec: Specification, predict: Callable[[Any, Any, Any], PredictionResults], alpha: float
) -> list[str]:
    """State the lives of a model without covariates; `predict` takes exog, which and at."""
    if not _has_one_law(spec):
        return []
    has_scale = spec.located == "scale" and "cure" not in spec.layout.side_names
    lives = _LIVES | (_CHARACTERISTIC if has_scale else {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a limit that is not found shows as nan
        try:
            found = predict({}, "quantile", list(lives.values())).summary_frame(alpha)
        except ValueError as error:  # such as too much work, which must not cost the summary
            return [f"The lives are not shown. {error}"]
    return [
        f"{name}: {_age(life)} ({100 * (1 - alpha):g}% limits {_age(lower)} to {_age(upper)})."
        for name, (life, _, lower, upper) in zip(lives, found.to_numpy(), strict=True)
        if np.isfinite(life)
    ]


def scale_notes(spec: Specification) -> list[str]:
    """Say how to get the scale of a model in which it varies by row."""
    plain = "time_ratios" not in spec.refusals and spec.cuts_of_times is None
    if spec.located != "scale" or not plain or _has_one_law(spec):
        return []
    return [
        "The coefficients act on the log of the scale. For lives in the data's units use "
        "get_prediction(rows, 'scale'), or (rows, 'quantile', at=0.1) for the B10 life."
    ]
