"""Fitted distributions and their failures on probability paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes, counts
from bslife.graphics.axes import Panel, ProbabilityPaper
from bslife.graphics.curves import (
    Captions,
    Curve,
    draw_fitted,
    given_entry,
    looks_of,
    method_name,
    with_data,
)
from bslife.graphics.style import plain

_MOST_DESCRIBED = 7


def _note(text: str, colour: Any) -> Any:
    """Return a legend entry without a mark; its colour keeps it with its curve in an overlay."""
    return axes.key(f"  {plain(text)}", linestyle="", color=colour)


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
    handles, ties = draw_fitted(ax, curves, looks, captions), []
    for number, observed in data:
        look, tally = looks[number], curves[number].tally
        log_times, shares = observed.plotting_positions()
        shown = axes.distinct_marks(log_times, paper.height(shares))
        style = {"color": look.colour, "marker": look.symbol, "markersize": 4}
        if len(data) > 1 or panel.earlier:  # open marks show through each other
            style |= {"mfc": "none", "markersize": 5}
        ax.plot(time.values(log_times[shown]), shares[shown], linestyle="", **style)
        handles[number] = axes.key(handles[number].get_label(), linestyle=look.dashes, **style)
        if tally:
            marks = np.column_stack([time.values(log_times), shares, tally.failed_at(log_times)])
            ties += [(x, y, count, look.colour) for x, y, count in marks[marks[:, 2] > 1]]
    listed = []
    for curve, look, handle in zip(curves, looks, handles, strict=False):
        is_brief = curve.estimates and len(curves) <= _MOST_DESCRIBED
        listed += [handle, *([_note(curve.estimates, look.colour)] if is_brief else [])]
    if captions.shapes:
        shapes = f"{captions.shapes} (all)" if len(curves) > 1 else captions.shapes
        listed.append(_note(shapes, looks[0].colour))
    handles[: len(curves)] = listed
    if data:
        method = method_name([observed for _, observed in data])
        handles.append(axes.key(method, linestyle="", marker="o", markersize=4))
    paper.rule(ax, *panel.widened("y", *span))
    ax.set_xlim(panel.widened("x", *time.values(padded(log_time_span))))
    time.logarithmic(ax, "x")
    handles += counts.draw_censored(ax, [(looks[n].colour, o.censored) for n, o in data], time)
    counts.number_ties(ax, ties)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.set_ylabel(given_entry(f"Failed ({captions.family} scale)", origins, time))
    return panel.finish(handles, captions.groups)


def padded(log_time_span: tuple[float, float]) -> Array:
    """Return the edges of probability paper that holds these log times."""
    return log_time_span + np.ptp(log_time_span) * np.array([-0.04, 0.04])
