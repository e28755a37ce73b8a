"""Read the arguments of a life-stress figure, and gather what it shows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.graphics.curves import Captions
from bslife.graphics.life_stress import StressAxis, life_stress_figure
from bslife.graphics.style import read_colours
from bslife.inference import life_stress
from bslife.inference.limits import Method
from bslife.inference.tally import Tally
from bslife.inputs.alerts import warn
from bslife.inputs.columns import as_floats
from bslife.inputs.layout import as_frame
from bslife.inputs.messages import suggestion
from bslife.inputs.variables import Variables, describe
from bslife.reports.limits import warn_of_gaps
from bslife.reports.outcome import Outcome
from bslife.reports.plotted_groups import refuse_too_many, time_axis

_POINTS = 101
_MOST_NAMED = 4


def plot_life_stress(
    outcome: Outcome,
    stress: Any,
    use: Any,
    quantiles: Any,
    alpha: float | None,
    method: Method,
    label: Any,
    color: Any,
    ax: Any,
) -> Any:
    """Draw the figure that ``LifetimeResults.plot_life_stress`` describes."""
    spec, estimate, variables = outcome.spec, outcome.estimate, Variables(outcome.spec)
    spec.refuse("levels")
    probabilities, colours = _read_quantiles(quantiles, color)
    stress = _choose_stress(variables, stress, use)
    use = _read_use(variables, stress, use)
    held = {
        name: use[name] if name in use else variables.typical(name)
        for name in variables.table
        if name != stress
    }
    axis, stresses, points, values = _stress_axis(variables, stress, use.get(stress))
    along = pd.DataFrame(held | ({} if stress is None else {stress: values}), range(len(points)))
    rows = variables.law(along)
    lines = {
        p: life_stress.quantile_line(points, rows, estimate, p, alpha, method)
        for p in probabilities
    }
    warn_of_gaps(method, lines.values())

    cases = spec.reported.by_row
    lifetimes = cases.lifetimes
    if held:
        common = variables.law(variables.table.assign(**held))
        lifetimes = life_stress.moved(lifetimes, cases.law, common, estimate.log_params)
    lost = np.isnan(lifetimes.lower).any() or np.isnan(lines[probabilities[0]].centre).any()
    if lost and not rows.link.is_log:
        warn(
            f"Under the {rows.link.name} link some stresses have no positive life, and are "
            "left out of the figure. The log link extrapolates safely.",
            UserWarning,
        )
    name = "" if label is None else str(label)
    captions = Captions(time_axis(spec), spec.name, "", alpha, name, colours)
    title = _caption(held, rows.has_plateau)
    tally = Tally(lifetimes, cases.counts)
    return life_stress_figure(stresses, tally, lines, axis, captions, title, ax)


def _read_quantiles(quantiles: Any, color: Any) -> tuple[Array, list[Any]]:
    """Return the probabilities in order, and the user's colours for them."""
    given = as_floats(np.atleast_1d(quantiles), "quantiles")
    probabilities, places = np.unique(given, return_index=True)
    if not ((probabilities > 0) & (probabilities < 1)).all():
        raise ValueError("quantiles must lie between 0 and 1 (0.1 for the B10 life).")
    refuse_too_many(len(probabilities), "quantiles", "Pass a few, such as (0.1, 0.5).")
    colours = read_colours(color, np.size(given))
    return probabilities, [colours[place] for place in places] if colours else []


def _choose_stress(variables: Variables, stress: Any, use: Any) -> str | None:
    """Return the covariate along the axis; None for a model without any."""
    names = list(variables.covariates)
    if stress is not None:
        if not isinstance(stress, str) or stress not in names:
            hint = suggestion(stress, names) if names else "This model has none."
            raise ValueError(f"stress={stress!r} is not the name of a covariate. {hint}")
        return stress
    numeric = [name for name in names if not variables.is_factor(name)]
    numeric.sort(key=lambda name: variables.covariates[name].nunique() <= 2)  # indicators last
    candidates = [*variables.stresses, *numeric, *names]
    if isinstance(use, Mapping | pd.Series | pd.DataFrame):
        candidates.sort(key=lambda name: name not in use or variables.is_factor(name))
    return next(iter(candidates), None)


def _read_use(variables: Variables, stress: str | None, use: Any) -> dict[Any, Any]:
    """Return the conditions of use, by covariate."""
    if use is None:
        return {}
    frame = as_frame({stress: use} if np.isscalar(use) else use, "use")
    if len(frame) != 1 or frame.isna().any(axis=None):
        raise ValueError("use must give one value per covariate, such as {'celsius': 130}.")
    for name in frame:
        if name not in variables.table:
            raise ValueError(
                f"use names {name!r}, which is not a covariate. {suggestion(name, variables.table)}"
            )
    given = {name: frame[name].iloc[0] for name in frame}
    # Refuse an impossible stress or an unseen level in the words that prediction uses.
    variables.law(variables.table.iloc[:1].assign(**given))
    return given


def _stress_axis(
    variables: Variables, stress: str | None, use: Any
) -> tuple[StressAxis, Array, Array, Any]:
    """Return the axis, the rows' places on it, and the places and values to predict at."""
    if stress is None:
        return StressAxis("", "linear", ["All"]), np.zeros(len(variables.table)), np.zeros(1), None
    column = variables.table[stress]
    if variables.is_factor(stress):
        codes, levels = pd.factorize(column, sort=True)
        place = None if use is None else list(levels).index(use)
        axis = StressAxis(stress, "linear", [describe(level) for level in levels], place)
        return axis, codes, np.arange(len(levels)), levels
    stresses = column.to_numpy(float)
    axis = StressAxis(stress, variables.scale(stress), None, None if use is None else float(use))
    ends = [stresses.min(), stresses.max(), *([] if use is None else [float(use)])]
    if not np.isfinite(ends).all() or (axis.scale == "log" and min(ends) <= 0):
        raise ValueError(f"The formula cannot be evaluated at {stress} = {use}. Correct use=.")
    left, right = axis.position([min(ends), max(ends)])
    points = axis.stress(np.linspace(left, right, _POINTS))
    points = np.union1d(points[1:-1], ends)
    return axis, stresses, points, points


def _caption(held: dict[str, Any], has_plateau: bool) -> str:
    named = [f"{name} = {describe(value)}" for name, value in held.items()]
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = [f"and {len(named) - _MOST_NAMED} more"]
    lines = [f"Times adjusted to {', '.join(named)}"] * bool(held)
    return "\n".join(lines + ["Quantiles of the units that can fail"] * has_plateau)
