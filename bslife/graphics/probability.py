"""Fitted distributions and their failures on probability paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes, counts
from bslife.graphics.axes import Panel, ProbabilityPaper, TimeAxis
from bslife.graphics.curves import (
    Captions,
    Curve,
    draw_fitted,
    given_entry,
    looks_of,
    method_name,
    with_data,
)
from bslife.inference.nonparametric import ObservedSurvival
from bslife.inference.tally import Tally

_MOST_DESCRIBED = 7


def probability_figure(
    curves: Sequence[Curve],
    origins: Sequence[float],
    paper: ProbabilityPaper,
    span: tuple[float, float],
    log_time_span: tuple[float, float],
    captions: Captions,
    ax: Any,
) -> Any:
    """Draw fitted failure probabilities, within both spans, through the plotting positions."""
    panel, time = Panel(ax), captions.time
    ax, looks, data = panel.ax, looks_of(panel, curves, captions), with_data(curves)
    handles, ties, marks = draw_fitted(ax, curves, looks, captions), [], [np.empty((0, 2))]
    for number, observed in data:
        look, (log_times, shares) = looks[number], observed.plotting_positions()
        if not len(shares):
            continue
        shown = axes.distinct_marks(log_times, paper.height(shares))
        style = {"color": look.colour, "marker": look.symbol, "markersize": 4}
        if len(data) > 1 or panel.earlier:  # open marks show through each other
            style |= {"mfc": "none", "markersize": 5}
        marks.append(np.column_stack([time.values(log_times), shares])[shown])
        ax.plot(*marks[-1].T, linestyle="", **style)
        handles[number] = axes.key(handles[number].get_label(), linestyle=look.dashes, **style)
        if tally := curves[number].tally:
            ties += _draw_ties(ax, observed, tally, shown, time, look.colour)
    listed = []
    for curve, look, handle in zip(curves, looks, handles, strict=False):
        is_brief = curve.estimates and len(curves) <= _MOST_DESCRIBED
        listed += [handle, *([axes.note(curve.estimates, look.colour)] if is_brief else [])]
    handles[: len(curves)] = listed + [axes.note(own, looks[0].colour) for own in captions.notes]
    if data:
        method = method_name([observed for _, observed in data])
        handles.append(axes.key(method, linestyle="", marker="o", markersize=4))
    if ties:
        handles.append(axes.key("Tied failures", linestyle="", marker="|", markersize=9, mew=0.8))
    paper.rule(ax, *panel.widened("y", *span))
    ax.set_xlim(panel.widened("x", *time.values(padded(log_time_span))))
    time.logarithmic(ax, "x")
    handles += counts.draw_censored(ax, [(looks[n].colour, o.censored) for n, o in data], time)
    counts.number_ties(ax, ties, np.vstack(marks))
    axes.light_grid(ax, "x", minor=True)
    axes.light_grid(ax, "y")
    ax.set_ylabel(given_entry(f"Failed ({captions.family} scale)", origins, time))
    return panel.finish(handles, captions.groups)


def _draw_ties(
    ax: Any, observed: ObservedSurvival, tally: Tally, shown: Array, time: TimeAxis, colour: Any
) -> list[tuple[float, float, float, Any]]:
    """Draw a stroke over the heights that tied units would have if apart, and return the ties."""
    log_times, shares = observed.plotting_positions()
    failed = tally.failed_at(log_times)
    tied = shown[failed[shown] > 1]
    x, y, failed = time.values(log_times[tied]), shares[tied], failed[tied]
    # A mark stands at the middle of its jump, of which each unit takes an equal part.
    reach = (1 - observed.at(log_times[tied]) - y) * (1 - 1 / failed)
    if len(tied):
        ax.vlines(x, y - reach, y + reach, color=colour, linewidth=0.8)
    return [(*own, colour) for own in zip(x, y, failed, strict=True)]


def padded(log_time_span: tuple[float, float]) -> Array:
    """Return the edges of probability paper that holds these log times."""
    return log_time_span + np.ptp(log_time_span) * np.array([-0.04, 0.04])
