"""Figures of a posterior: its chains, its predictive ordinates and a baseline survival curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics.style import BLUE, COLOURS, MARKERS, RED, figure_and_axes, new_figure, plain

_LABELLED = 3


def plot_trace(chains: Array, names: Sequence[str]) -> Any:
    """Draw each parameter of ``(chains, draws, parameters)`` in order, beside its histograms."""
    figure, axes = new_figure(len(names), 2, (9.0, 0.6 + 1.4 * len(names)))
    axes[0, 0].get_gridspec().set_width_ratios([4, 1])
    for (trace, side), series, name in zip(axes, np.moveaxis(chains, -1, 0), names, strict=True):
        side.sharey(trace)
        edges = np.histogram_bin_edges(series[np.isfinite(series)], 40)
        for number, chain in enumerate(series):
            colour = COLOURS[number % len(COLOURS)]
            trace.plot(chain, color=colour, linewidth=0.4, alpha=0.7, label=f"chain {number}")
            side.stairs(
                np.histogram(chain, edges)[0], edges, orientation="horizontal", color=colour
            )
        trace.set_title(plain(name), loc="left", fontsize="medium")
        trace.margins(x=0)
        side.tick_params(labelleft=False)
    axes[-1, 0].set_xlabel("Draw")
    axes[-1, 1].set_xlabel("Draws in each chain")
    return figure


def plot_cpo(log_cpo: Array, kinds: Array, unstable: Array, labels: Any, ax: Any = None) -> Any:
    """Draw log ordinates by row, with a marker for each kind of censoring; name the lowest."""
    figure, ax = figure_and_axes(ax)
    positions = np.arange(len(log_cpo))
    for (kind, marker), colour in zip(MARKERS.items(), (BLUE, *COLOURS[2:]), strict=False):
        if (own := kinds == kind).any():
            label = "failure" if kind == "exact" else f"{kind}-censored"
            ax.scatter(positions[own], log_cpo[own], 18, colour, marker=marker, label=label)
    if unstable.any():
        style = {"facecolors": "none", "edgecolors": RED, "label": "unstable estimate"}
        ax.scatter(positions[unstable], log_cpo[unstable], 110, **style)
    for row in np.argsort(log_cpo)[:_LABELLED]:
        place = {"xytext": (5, -3), "textcoords": "offset points", "fontsize": "small"}
        ax.annotate(plain(labels[row]), (row, log_cpo[row]), **place)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Position of the row", ylabel="log CPO")
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small")
    return figure


def plot_band(times: Array, table: Array, xlabel: str, band: str, ax: Any = None) -> Any:
    """Draw survival at `times` from the columns estimate, lower limit and upper limit."""
    figure, ax = figure_and_axes(ax)
    ax.fill_between(times, *table[:, 1:].T, color=BLUE, alpha=0.2, linewidth=0, label=band)
    ax.plot(times, table[:, 0], color=BLUE, label="estimate")
    ax.set(xlabel=plain(xlabel), ylabel="Baseline survival", xlim=(0, times[-1]), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return figure
