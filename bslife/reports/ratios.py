"""Hazard ratios, and the forest plot of a fit's effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.graphics import effects
from bslife.inference.hazard_ratios import is_proportional, log_hazard_slope
from bslife.inference.uncertainty import Drawn
from bslife.inputs.columns import Rows
from bslife.inputs.layout import Covariates
from bslife.inputs.messages import check_choice
from bslife.inputs.specifications.base import Specification
from bslife.reports.derived import AnyOutcome, DerivedResults, basis_of

_MOST_FOREST_ROWS = 60
_LABELS = {"time_ratio": "Time ratio", "hazard_ratio": "Hazard ratio", "coefficient": "Coefficient"}


def _one_row(spec: Specification) -> Law:
    """Return the law of some row, which needs none of the fitted ones."""
    layout = spec.layout
    sides = {side: np.ones((1, len(names))) for side, names in layout.side_names.items()}
    exog = np.zeros((1, len(layout.exog_names)))
    return spec.law(Covariates(exog, None, sides.get("dispersion"), Rows(1), sides.get("cure")))


def _has_hazard_ratios(outcome: AnyOutcome) -> bool:
    spec = outcome.spec
    has_one_shape = spec.layout.dispersion_names in (None, ["Intercept"])
    if "hazard_ratios" in spec.refusals or not has_one_shape:
        return False
    return is_proportional(_one_row(spec), basis_of(outcome).centre, spec.parameters.is_free)


def _effects(outcome: AnyOutcome, which: str) -> DerivedResults:
    """Return the effect of one unit of each column of the design but the intercept."""
    spec, basis = outcome.spec, basis_of(outcome)
    names, law = spec.parameters.coefficients, _one_row(spec) if which == "hazard_ratio" else None
    slopes = [j for j in range(len(names)) if j != spec.intercept]

    def logs(log_params: Array) -> Array:
        return log_params[slopes] * (1.0 if law is None else log_hazard_slope(law, log_params))

    forms, index = basis.forms_of(logs), pd.Index([names[j] for j in slopes])
    if which == "coefficient":
        return DerivedResults(basis.answers(forms, "identity"), index)
    with np.errstate(all="ignore"):
        if isinstance(basis, Drawn):
            forms = np.exp(forms)
        else:
            forms = np.exp(forms[:, :1]) * np.insert(forms[:, 1:], 0, 1.0, axis=1)
    return DerivedResults(basis.answers(forms, "log", by_median=True), index)


def hazard_ratios(outcome: AnyOutcome) -> DerivedResults:
    """Return the hazard ratios, if the model's hazards are proportional."""
    outcome.spec.refuse("hazard_ratios")
    if not _has_hazard_ratios(outcome):
        raise ValueError(
            f"This {outcome.spec.name} model has no proportional hazards: the ratio of two rows' "
            "hazards changes with age or with the other covariates. Use time_ratios(), or "
            "get_standardized(values, 'hazard', at, contrast='ratio') for the ratio at given "
            "times; weibull without dispersion= or cure= has a single ratio."
        )
    return _effects(outcome, "hazard_ratio")


def plot_forest(outcome: AnyOutcome, which: str | None, params: Any, alpha: float, ax: Any) -> Any:
    """Draw each effect with its limits."""
    spec = outcome.spec
    if which is None and "time_ratios" in spec.refusals:
        which = "hazard_ratio" if _has_hazard_ratios(outcome) else "coefficient"
    which = "time_ratio" if which is None else which
    check_choice("which", which, _LABELS)
    if which == "time_ratio":
        spec.refuse("time_ratios")
    found = hazard_ratios(outcome) if which == "hazard_ratio" else _effects(outcome, which)
    table = found.summary_frame(alpha)
    if params is not None:
        wanted = list(params) if is_list_like(params) else [params]
        for name in wanted:
            check_choice("params", name, list(table.index))
        table = table.loc[wanted]
    if not 0 < len(table) <= _MOST_FOREST_ROWS:
        raise ValueError(
            f"A forest plot shows 1 to {_MOST_FOREST_ROWS} coefficients beside the intercept, not "
            f"{len(table)}. Fit a model with covariates, and choose among many with params=."
        )
    rows = table.drop(columns="se").to_numpy()
    null = 0.0 if which == "coefficient" else 1.0
    return effects.forest(list(table.index), rows, _LABELS[which], null, alpha, ax)
