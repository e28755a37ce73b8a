"""Forest plots, curves with bands, calibration and forecasts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes
from bslife.graphics.axes import Panel
from bslife.graphics.style import BLUE, GREY, figure_and_axes, level, new_figure, plain

_REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": "--"}


def _written(row: Array) -> str:
    """Return a value and its limits, with the decimals that the interval's width deserves."""
    if not (np.isfinite(row).all() and row[2] > row[1] and 1e-4 < np.abs(row).max() < 1e6):
        return "{:.3g} ({:.3g} to {:.3g})".format(*row)
    width = row[2] - row[1]
    decimals = max(0, 1 - int(np.floor(np.log10(min(width, np.abs(row[0]) or width)))))
    return "{:.{n}f} ({:.{n}f} to {:.{n}f})".format(*row, n=min(decimals, 6))


def forest(
    labels: Sequence[Any], table: Array, title: str, null: float | None, alpha: float, ax: Any
) -> Any:
    """Draw rows of values and limits; a `null` of 1 makes the axis logarithmic."""
    if ax is None:
        ax = new_figure(size=(7.4, 1.2 + 0.32 * len(labels)))[1][0, 0]
    figure, ax = figure_and_axes(ax)
    heights = np.arange(len(labels))
    drawn = np.where(np.isfinite(table) & ((table > 0) | (null != 1)), table, np.nan)
    ax.hlines(heights, drawn[:, 1], drawn[:, 2], color=BLUE, linewidth=1.6)
    ax.plot(drawn[:, 0], heights, "s", color=BLUE, markersize=5)
    if null is not None:
        ax.axvline(null, **_REFERENCE)
    if null == 1:
        ends = np.log(np.append(drawn[np.isfinite(drawn)], 1.0))
        margin = 0.05 * np.ptp(ends) or 0.1
        ax.set_xlim(np.exp([ends.min() - margin, ends.max() + margin]))
        axes.log_scale(ax, "x")
    ax.set_yticks(heights, [plain(label) for label in labels])
    ax.set(ylim=(len(labels) - 0.4, -0.6), xlabel=f"{plain(title)}, with {level(alpha)} limits")
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(heights, [_written(row) for row in table], fontsize="small")
    numbers.spines["right"].set_visible(False)
    for side in (ax, numbers):
        side.tick_params(axis="y", length=0)
    return figure


def bands(
    points: Array,
    curves: Mapping[str, Array],
    captions: tuple[str, str, str],
    null: float | None,
    alpha: float | None,
    ax: Any,
) -> Any:
    """Draw labelled curves of values and limits; `captions` name x, y and the legend."""
    panel, handles, order = Panel(ax), [], np.argsort(points)
    for number, (label, table) in enumerate(curves.items()):
        style = {"color": axes.colour(number), "linestyle": axes.dashes(number), "linewidth": 1.8}
        handles += panel.ax.plot(points[order], table[order, 0], label=plain(label), **style)
        if alpha is not None:
            limits = table[order, 1:].T
            panel.ax.fill_between(points[order], *limits, color=style["color"], alpha=0.13, lw=0)
    if null is not None:
        panel.ax.axhline(null, **_REFERENCE)
    if null == 1:
        axes.log_scale(panel.ax, "y")
    panel.ax.set(xlabel=plain(captions[0]), ylabel=plain(captions[1]))
    return panel.finish(handles + ([] if alpha is None else [axes.band_key(alpha)]), captions[2])


def calibration(table: Array, when: str, method: str, alpha: float, ax: Any) -> Any:
    """Draw each bin's observed risk and its limits against its mean predicted risk."""
    panel, top = Panel(ax), min(1.0, 1.08 * table.max(initial=0.0)) or 1.0
    predicted, observed, lower, upper = table.T
    panel.ax.plot([0, top], [0, top], **_REFERENCE)
    panel.ax.vlines(predicted, lower, upper, color=BLUE, linewidth=1.2)
    marks: dict[str, Any] = {"color": BLUE, "marker": "o", "markersize": 5}
    panel.ax.plot(predicted, observed, linestyle="", clip_on=False, **marks)
    panel.ax.set(xlim=(0, top), ylim=(0, top))
    panel.ax.set(xlabel=f"Predicted share failed by {when}", ylabel="Observed share failed")
    keys = axes.key(f"{method}, {level(alpha)} limits", linewidth=1.2, **marks)
    return panel.finish([keys, axes.key("Perfect calibration", **_REFERENCE)])


def forecast(horizons: Array, table: Array, time: str, alpha: float, ax: Any) -> Any:
    """Draw expected failures, their limits, and the count's prediction interval, by horizon."""
    from matplotlib.patches import Patch

    panel, order = Panel(ax), np.argsort(horizons)
    ax, horizons, table = panel.ax, horizons[order], table[order]
    names = f"Its {level(alpha)} limits", f"{level(alpha)} prediction interval"
    if len(horizons) == 1:
        ax.vlines(horizons, *table[:, 1:3].T, color=BLUE, alpha=0.3, linewidth=14)
        ax.set_xticks(horizons)
    else:
        ax.fill_between(horizons, *table[:, 1:3].T, color=BLUE, alpha=0.3, linewidth=0)
    marker = "o" if len(horizons) <= 25 else ""
    style = {"color": BLUE, "marker": marker, "markersize": 4, "label": "Expected number"}
    (line,) = ax.plot(horizons, table[:, 0], **style)
    ends: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.2}
    ax.plot(horizons, table[:, 3:], marker="_" if marker else "", markersize=9, **ends)
    ax.set(xlabel=f"Horizon ({plain(time)})", ylabel="Further failures", ylim=(0, None))
    band = Patch(color=BLUE, alpha=0.3, linewidth=0, label=names[0])
    return panel.finish([line, band, axes.key(names[1], **ends)])
