"""Index plots, residual plots and Q-Q plots, with censored rows marked and leading cases named."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes
from bslife.graphics.case_labels import Names, place_names
from bslife.graphics.style import (
    BLUE,
    COLOURS,
    GREY,
    KIND_NAMES,
    MARKERS,
    RED,
    SERIES,
    figure_and_axes,
    new_figure,
    plain,
    read_colours,
    tagged,
)

#: The most cases that one panel names.
MOST_NAMED = 8
_MOST_STEMS = 500
_FAINT = "0.65"
_MOST_VECTOR_POINTS = 5000


@dataclass(frozen=True, eq=False)
class Panel:
    """One point for each case.

    Attributes
    ----------
    x, y : ndarray
        The coordinates.
    kinds : ndarray of int
        Each point's kind of censoring, as a position in ``style.MARKERS``.
    named : ndarray of int
        The positions of the points to highlight and name, most important first.
    names : sequence
        Their labels.
    levels : sequence of float
        Heights of dashed reference lines.
    stems : bool
        Whether to join the points to zero, as an index plot does.
    band : ndarray, optional
        An envelope's lower limit, median and upper limit at `x`.
    unstable : ndarray of bool, optional
        Which points to ring as unstable estimates.
    bounds : bool
        Whether the heights of right- and left-censored points are only bounds.
    ticks : sequence of str
        The names of a factor's levels, which stand at 0, 1, and so on.
    sizes : ndarray, optional
        Positive values, to which the areas of discs behind the points are proportional.
    """

    x: Array
    y: Array
    kinds: Array
    named: Array
    names: Sequence[Any]
    xlabel: str
    ylabel: str
    title: str = ""
    levels: Sequence[float] = ()
    stems: bool = False
    band: Array | None = None
    xscale: str = "linear"
    unstable: Array | None = None
    bounds: bool = False
    ticks: Sequence[str] = ()
    sizes: Array | None = None


class Trace(NamedTuple):
    """A "line", "points" or "bars", with a `band` of lower and upper limits if it has one."""

    x: Array
    y: Array
    label: str = ""
    style: str = "line"
    band: Array | None = None


class Evidence(NamedTuple):
    """Traces that show a misfit. `ticks` name the places 0, 1, ... on the x axis."""

    traces: Sequence[Trace]
    title: str
    xlabel: str
    ylabel: str
    level: float | None = None
    ticks: Sequence[str] = ()


def plot_panel(panel: Panel, ax: Any = None, label: str | None = None, color: Any = None) -> Any:
    """Draw one panel, on `ax` or in a new figure, and return the figure."""
    chosen = read_colours(color, 1)
    figure, own_ax = figure_and_axes(ax)
    earlier = len(tagged(own_ax, SERIES))
    if not chosen and (earlier or label is not None):
        chosen = [axes.colour(earlier)]
    names = _draw(panel, own_ax, *chosen * 2)
    handles = _legend_handles(panel.kinds, GREY if chosen else BLUE)
    if label is not None:
        handles.insert(0, axes.key(plain(label), **_marker_style("exact", chosen[0], 4)))
    if earlier:
        handles = axes.with_earlier_keys(own_ax, handles)
    if panel.unstable is not None and panel.unstable.any():
        ring = _marker_style("exact", RED, 10) | {"markerfacecolor": "none"}
        points = panel.x[panel.unstable], panel.y[panel.unstable]
        handles += own_ax.plot(*points, label="Unstable estimate", **ring)
    if handles:
        if ax is None and not chosen:
            _legend_below(figure, handles)
        else:
            own_ax.legend(handles=handles, fontsize=8, loc=_emptiest_place(panel))
    place_names(figure, [names])
    return figure


def plot_panels(panels: Sequence[Panel], evidence: Sequence[Evidence] = (), title: str = "") -> Any:
    """Draw a row of evidence, then the cases' panels two abreast, and return the figure."""
    nrows = (len(evidence) + len(panels)) // 2
    figure, grid = new_figure(nrows, 2, (9.6, 0.8 + 3.0 * nrows))
    # The cases' panels are the figure's first axes, wherever they lie.
    places = np.roll([ax.get_subplotspec() for ax in grid.flat], -len(evidence))
    for ax, place in zip(grid.flat, places, strict=True):
        ax.set_subplotspec(place)
    names = [_draw(panel, ax) for panel, ax in zip(panels, grid.flat, strict=False)]
    for each, ax in zip(evidence, grid[-1], strict=False):
        _draw_evidence(each, ax)
    figure.suptitle(plain(title), fontsize=11)
    if handles := _legend_handles(np.concatenate([panel.kinds for panel in panels])):
        _legend_below(figure, handles)
    place_names(figure, names)
    return figure


def _marker_style(kind: str, colour: str, size: float) -> dict[str, Any]:
    return {
        "linestyle": "none",
        "marker": MARKERS[kind],
        "markersize": size if kind == "exact" else 1.25 * size,
        "color": colour,
        "markerfacecolor": colour if kind == "exact" else "white",
        "markeredgewidth": min(0.8, size / 4),
    }


def _draw(panel: Panel, ax: Any, usual: Any = BLUE, marked: Any = RED) -> Names:
    x, y, count = panel.x, panel.y, len(panel.x)
    many = count > _MOST_VECTOR_POINTS
    if panel.band is not None:
        lower, median, upper = panel.band
        ax.fill_between(x, lower, upper, color=GREY, alpha=0.22, linewidth=0)
        ax.plot(x, median, color=GREY, linewidth=0.9)
    for level in panel.levels:
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle=(0, (4, 3)), zorder=3 if many else 1)
    finite = np.isfinite(y)
    if panel.stems and count <= _MOST_STEMS:
        ax.vlines(x[finite], 0, y[finite], color=GREY, linewidth=0.5, alpha=0.6, zorder=1)
    shown = finite[panel.named]
    highlighted = np.zeros(count, bool)
    highlighted[panel.named] = True
    size = 1.5 if many else 3.5 if count <= _MOST_STEMS else 2.5
    if panel.sizes is not None:
        areas = 700 * panel.sizes / (np.fmax.reduce(panel.sizes) or 1.0)
        seen = np.flatnonzero(finite & (areas > size**2))
        seen = seen[np.argsort(-areas[seen])[:_MOST_STEMS]]
        ax.scatter(x[seen], y[seen], areas[seen], color=usual, alpha=0.15, linewidths=0)
    lines = []
    for code, kind in enumerate(MARKERS):
        is_bound = panel.bounds and kind in ("right", "left")
        plainly = ~highlighted, _FAINT if is_bound else usual, size
        for members, tint, own_size in (plainly, (highlighted, marked, 4.5)):
            if (rows := members & finite & (panel.kinds == code)).any():
                style = _marker_style(kind, tint, own_size) | {"zorder": 2 - 0.1 * is_bound}
                lines += ax.plot(x[rows], y[rows], rasterized=many, **style)
    for line in lines[:1]:
        line.set_gid(SERIES)
    title, ylabel = panel.title, panel.ylabel
    if panel.bounds and np.isin(panel.kinds, (1, 2)).any():
        ylabel += "\n(triangles are only bounds)"
    if not finite.all():
        title += f" ({np.sum(~finite):,} not finite, left out)"
    ax.set(xlabel=plain(panel.xlabel), ylabel=plain(ylabel))
    ax.set_title(plain(title.strip()), fontsize=10, loc="left")
    if panel.ticks:
        _name_ticks(ax, panel.ticks)
    elif panel.xscale == "log":
        axes.log_scale(ax, "x")
    else:
        ax.locator_params(axis="x", nbins=6)  # leverages and case numbers can be long
    names = [name for name, keep in zip(panel.names, shown, strict=True) if keep]
    return Names(ax, x, y, panel.named[shown], names)


def _draw_evidence(evidence: Evidence, ax: Any) -> None:
    colours = cycle(COLOURS)
    for x, y, label, style, band in evidence.traces:
        name = plain(label) or None
        if style == "bars":
            ax.bar(x, y, color=GREY, alpha=0.35, label=name)
            continue
        colour = next(colours)
        if style == "points" or evidence.ticks:
            errors = None if band is None else np.abs(band - y)
            join = "none" if style == "points" else "-"
            ax.errorbar(x, y, errors, color=colour, label=name, marker="o", ms=3.5, ls=join, lw=1)
        else:
            ax.plot(x, y, color=colour, label=name, linewidth=1.4)
            if band is not None:
                ax.fill_between(x, *band, color=colour, alpha=0.15, linewidth=0)
    if evidence.level is not None:
        ax.axhline(evidence.level, color=GREY, linewidth=0.8, linestyle=(0, (4, 3)))
    if evidence.ticks:
        _name_ticks(ax, evidence.ticks)
    else:
        ax.locator_params(axis="x", integer=evidence.traces[0].x.dtype.kind == "i")
    ax.set(xlabel=plain(evidence.xlabel), ylabel=plain(evidence.ylabel))
    ax.set_title(plain(evidence.title), fontsize=10, loc="left")
    if any(trace.label for trace in evidence.traces):
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.15 * (high - low))
        ax.legend(fontsize=8, frameon=False, ncols=3, loc="upper center", columnspacing=1.0)


def _name_ticks(ax: Any, names: Sequence[str]) -> None:
    slant = {"rotation": 30, "ha": "right"} if len("".join(names)) > 45 else {}
    ax.set_xticks(range(len(names)), map(plain, names), fontsize=8, **slant)


def _legend_handles(kinds: Array, tint: str = BLUE) -> list[Any]:
    """Return one legend entry for each kind of row; none if every failure time is exact."""
    return [
        axes.key(KIND_NAMES[kind], **_marker_style(kind, tint, 4))
        for code, kind in enumerate(MARKERS)
        if kinds.any() and (kinds == code).any()
    ]


def _legend_below(figure: Any, handles: list[Any]) -> None:
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)


def _emptiest_place(panel: Panel) -> str:
    """Choose a legend's place without matplotlib's search, which is slow on many points."""
    if len(panel.x) <= _MOST_VECTOR_POINTS:
        return "best"
    weights = np.ones(len(panel.x))
    weights[panel.named] = len(weights)  # hide anything sooner than a named case
    x, finite = np.log(panel.x) if panel.xscale == "log" else panel.x, np.isfinite(panel.y)
    hidden = np.histogram2d(panel.y[finite], x[finite], 3, weights=weights[finite])[0]
    places = [
        f"{row} {column}".replace("center center", "center")
        for row in ("upper", "center", "lower")
        for column in ("left", "center", "right")
    ]
    return places[hidden[::-1].argmin()]
