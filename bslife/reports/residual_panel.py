"""Residuals against the fitted life, the cases' order or any variable."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bslife.diagnostics.rows import largest
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import MOST_NAMED, Panel
from bslife.inputs.columns import as_floats, plain_column
from bslife.inputs.messages import check_choice
from bslife.inputs.specifications.base import Specification
from bslife.inputs.variables import Variables, describe
from bslife.reports.cases import case_panel
from bslife.reports.columns import varying_columns
from bslife.reports.outcome import Outcome
from bslife.reports.plotted_groups import time_axis

_MOST_LEVELS = 60
_GOLDEN = 0.6180339887


def usual_abscissa(spec: Specification) -> str:
    """Return "fitted", or "index" if every row has the same fitted value."""
    return "fitted" if varying_columns(spec) or spec.sample.offset is not None else "index"


def _far_cases(spec: Specification, deviates: Array) -> Array:
    """Return the positions of the normal `deviates` that a clean sample is unlikely to reach."""
    return largest(np.abs(deviates), MOST_NAMED, -special.ndtri(min(0.25 / spec.nobs, 0.025)))


def _lives(spec: Specification, logs: Array, name: str, log_name: str) -> dict[str, Any]:
    if spec.log_response or not (np.abs(logs) < 100).all():
        return {"x": logs, "xlabel": log_name}
    return {"x": np.exp(logs), "xlabel": name, "xscale": "log"}


def _variable(spec: Specification, against: Any) -> dict[str, Any]:
    """Return the panel's options for a named variable, or for one value per row."""
    rows = spec.sample.rows
    if not isinstance(against, str):
        name, values = getattr(against, "name", None), rows.align_vector(against, "against")
    else:
        name, known = against, dict(Variables(spec).covariates.items()) | dict(spec.sample.columns)
        known |= {own: column.values for own, column in varying_columns(spec).items()}
        has_own = name in known or (rows.frame is not None and name in rows.frame)
        if name == "observed" and not has_own:
            time = spec.reported.by_row.lifetimes.typical
            return _lives(spec, time, time_axis(spec).name, "Observed log time")
        if rows.frame is None:
            check_choice("against", name, ("fitted", "index", "observed", *known))
        values = known[name] if name in known else rows.align_vector(name, "against")
    column, xlabel = pd.Series(plain_column(values)), "variable" if name is None else str(name)
    if column.isna().all():
        raise ValueError("against is missing in every fitted row. Choose another variable.")
    if column.dtype.kind in "fiumMc":
        return {"x": as_floats(column, "against"), "xlabel": xlabel}
    codes, levels = pd.factorize(column, sort=True)
    if len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"against has {len(levels):,} levels, and a figure holds {_MOST_LEVELS}. Merge some."
        )
    # A level's rows are spread evenly, and alike on every run.
    x = np.where(codes < 0, np.nan, codes + 0.4 * (np.arange(len(codes)) * _GOLDEN % 1 - 0.5))
    return {"x": x, "xlabel": xlabel, "ticks": [describe(level) for level in levels]}


@np.errstate(all="ignore")
def residual_panel(
    outcome: Outcome,
    values: Array,
    deviates: Array,
    ylabel: str,
    against: Any,
    centre: float,
    bounds: bool,
) -> Panel:
    """Return a panel that names the far rows; `bounds` tells if censored rows are at theirs."""
    spec, options = outcome.spec, dict[str, Any]()
    what = against if isinstance(against, str) else ""
    if what == "fitted":
        location = spec.reported.law.at(outcome.estimate.log_params).location
        location, what = np.broadcast_to(location, values.shape), "fitted values"
        options = _lives(spec, location, f"Fitted {spec.located}", "Fitted location (log time)")
    elif what != "index":
        options = _variable(spec, against)
        known, what = np.isfinite(options["x"]), options["xlabel"]
        values, options["x"] = np.where(known, values, np.nan), np.where(known, options["x"], 0.0)
    options |= {"ylabel": ylabel, "levels": (centre,), "bounds": bounds}
    far = _far_cases(spec, deviates)
    return case_panel(spec, values, far, by_row=True, title=f"Residuals against {what}", **options)
