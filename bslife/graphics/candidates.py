"""Several fits of the same lifetimes against one nonparametric estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes, counts, curves
from bslife.graphics.axes import Panel, TimeAxis
from bslife.graphics.style import GREY, plain
from bslife.inference.cohort import Band
from bslife.inference.nonparametric import ObservedSurvival

_MOST_JOINED = 500


def survival_figure(
    fitted: Mapping[Any, Band], observed: ObservedSurvival, time: TimeAxis, ax: Any
) -> Any:
    """Draw each candidate's survival over the observed one."""
    panel = Panel(ax)
    ax, handles = panel.ax, []
    start = next(iter(fitted.values())).points[0]
    curves.draw_observed(ax, observed, time, GREY, start)
    for number, (name, band) in enumerate(fitted.items()):
        handles += ax.plot(
            time.values(band.points),
            band.centre,
            color=axes.colour(number),
            linestyle=axes.dashes(number, always=True),
            label=plain(name),
        )
    curves.frame_survival(ax, [observed.origin], time)
    ax.set_xlabel(plain(time.name))
    curves.caution_of_bias(ax, [observed], "where")
    return panel.finish(handles + curves.observed_keys([observed]))


def quantile_figure(
    fitted: Mapping[Any, Array], observed: ObservedSurvival, time: TimeAxis, ax: Any
) -> Any:
    """Draw each candidate's log quantiles at the plotting positions against the observed ones."""
    panel = Panel(ax)
    ax, handles = panel.ax, []
    log_times = observed.plotting_positions()[0]
    for number, (name, quantiles) in enumerate(fitted.items()):
        shown = axes.distinct_marks(log_times, quantiles)
        handles += ax.plot(
            time.values(log_times[shown]),
            time.values(quantiles[shown]),
            linestyle="",
            marker=axes.symbol(number),
            markersize=4,
            markerfacecolor="none",
            markeredgewidth=0.8,
            color=axes.colour(number),
            label=plain(name),
        )
    ends = time.values(np.array([log_times[0] - 0.1, log_times[-1] + 0.1]))
    handles += ax.plot(ends, ends, color=GREY, linewidth=0.9, zorder=1, label="Perfect fit")
    time.logarithmic(ax, "y")
    handles += counts.draw_censored(ax, [(GREY, observed.censored)], time)
    time.logarithmic(ax, "x")
    ax.set_xlabel(plain(f"{observed.method} quantile of {time.name}"))
    ax.set_ylabel(curves.given_entry("Fitted quantile", [observed.origin], time))
    curves.caution_of_bias(ax, [observed], "where")
    return panel.finish(handles)


def ordinates_figure(places: Array, ordinates: Mapping[str, Array], xlabel: str, ax: Any) -> Any:
    """Draw each candidate's log CPO at the rows' places, with the marks of one row joined."""
    panel, table = Panel(ax), np.array(list(ordinates.values()))
    ax, handles, many = panel.ax, [], len(places) > _MOST_JOINED
    if not many:
        ax.vlines(places, table.min(axis=0), table.max(axis=0), color=GREY, linewidth=0.5, zorder=1)
    for number, (name, values) in enumerate(ordinates.items()):
        style = {"marker": axes.symbol(number), "color": axes.colour(number), "rasterized": many}
        handles += ax.plot(places, values, ls="", ms=2 if many else 4, label=plain(name), **style)
    ax.set(xlabel=xlabel, ylabel="log CPO")
    ax.locator_params(axis="x", integer=True)
    return panel.finish(handles)
