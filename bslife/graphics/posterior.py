"""Figures of a posterior: its chains, and a baseline survival curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics.style import BLUE, COLOURS, figure_and_axes, new_figure, plain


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


def plot_band(times: Array, table: Array, xlabel: str, band: str, ax: Any = None) -> Any:
    """Draw survival at `times` from the columns estimate, lower limit and upper limit."""
    figure, ax = figure_and_axes(ax)
    ax.fill_between(times, *table[:, 1:].T, color=BLUE, alpha=0.2, linewidth=0, label=band)
    ax.plot(times, table[:, 0], color=BLUE, label="estimate")
    ax.set(xlabel=plain(xlabel), ylabel="Baseline survival", xlim=(0, times[-1]), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return figure
