"""Time and probability axes, legends, and the thinning of marks that would overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes
from bslife.graphics.style import (
    COLOURS,
    GREY,
    SERIES,
    figure_and_axes,
    level,
    new_figure,
    plain,
    tagged,
)

_DASHES = ("-", "--", "-.", ":")
_SYMBOLS = "osD^vPX"
#: The most groups that colours, dashes and symbols can tell apart.
MOST_GROUPS = 2 * len(COLOURS)
_MARKS_ACROSS = 250


def colour(number: int) -> str:
    """Return the colour of a group."""
    return COLOURS[number % len(COLOURS)]


def dashes(number: int, always: bool = False) -> str:
    """Return a group's line style: solid until the colours run out, unless it `always` varies."""
    return _DASHES[(number if always else number // len(COLOURS)) % len(_DASHES)]


def symbol(number: int) -> str:
    """Return the marker of a group."""
    return _SYMBOLS[(number + number // len(COLOURS)) % len(_SYMBOLS)]


def distinct_marks(*coordinates: Array, across: int = _MARKS_ACROSS) -> Array:
    """Return the positions of the marks to draw: all of a few, or one per cell of a fine grid."""
    if len(coordinates[0]) <= across:
        return np.arange(len(coordinates[0]))
    cells = np.zeros(len(coordinates[0]))
    for values in coordinates:
        cells = cells * (across + 1) + np.round(
            (values - values.min()) / (np.ptp(values) or 1.0) * across
        )
    return np.unique(cells, return_index=True)[1]


def key(label: str, **style: Any) -> Any:
    """Return a legend entry that explains a kind of line or mark; grey unless it has a colour."""
    from matplotlib.lines import Line2D

    style.setdefault("color", GREY)
    return Line2D([], [], label=label, **style)


def note(text: str, colour: Any) -> Any:
    """Return a legend entry without a mark; its colour keeps it with its curve in an overlay."""
    return key(f"  {plain(text)}", linestyle="", color=colour)


def band_key(alpha: float) -> Any:
    """Return the legend entry of pointwise confidence bands."""
    from matplotlib.patches import Patch

    return Patch(color=GREY, alpha=0.2, linewidth=0, label=f"{level(alpha)} limits")


def with_earlier_keys(ax: Any, handles: Sequence[Any]) -> list[Any]:
    """Join the axes' legend entries to new ones: each once, and the grey explanations last."""
    legend, joined = ax.get_legend(), {}
    for handle in [*(legend.legend_handles if legend else ()), *handles]:
        tint = handle.get_color() if hasattr(handle, "get_color") else GREY
        joined[handle.get_label(), str(tint)] = handle
    return [joined[entry] for entry in sorted(joined, key=lambda entry: entry[1] == GREY)]


class Panel:
    """The user's axes, or new ones that leave room for a legend beside them.

    Attributes
    ----------
    earlier : int
        The number of fitted curves that the axes hold already.
    """

    def __init__(self, ax: Any = None) -> None:
        self._is_own = ax is None
        if ax is None:
            ax = new_figure(size=(7.4, 4.2))[1][0, 0]
        self.figure, self.ax = figure_and_axes(ax)
        self.earlier = len(tagged(ax, SERIES))
        self._limits = {"x": ax.get_xlim(), "y": ax.get_ylim()}
        self._is_own |= ax.get_legend() is not None and ax.get_legend().get_gid() == "beside"

    def widened(self, which: str, low: float, high: float) -> tuple[float, float]:
        """Return limits of the "x" or "y" axis that keep the earlier curves in view."""
        before = self._limits[which] if self.earlier else (low, high)
        return min(low, before[0]), max(high, before[1])

    def finish(self, handles: Sequence[Any], title: str = "") -> Any:
        """Add the legend, and return the figure."""
        beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0)}
        if handles:
            self.ax.legend(
                handles=with_earlier_keys(self.ax, handles) if self.earlier else handles,
                title=plain(title) or None,
                frameon=not self._is_own,  # inside the axes, lines may run behind it
                edgecolor="none",
                fontsize="small",
                title_fontsize="small",
                alignment="left",
                **(beside if self._is_own else {"loc": "best"}),
            ).set_gid("beside" if self._is_own else None)
        return self.figure


def log_scale(ax: Any, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers; call it after drawing."""
    from matplotlib import ticker

    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = np.log10(axis.get_view_interval())
    if high - low < (2 if which == "x" else 3):
        narrow = high - low < 0.8
        axis.set_major_locator(
            ticker.MaxNLocator(6) if narrow else ticker.LogLocator(subs=(1, 2, 5))
        )
    if low > -5 and high < (5.9 if which == "x" else 7):
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def light_grid(ax: Any, which: Literal["x", "y"], *, minor: bool = False) -> None:
    """Rule faint lines across the "x" or "y" axis, behind everything, to read values by."""
    ax.grid(axis=which, color="0.88", linewidth=0.6)
    if minor:
        ax.grid(axis=which, which="minor", color="0.95", linewidth=0.5)
    ax.set_axisbelow(True)


class TimeAxis(NamedTuple):
    """The response's name, and whether its values are log times already."""

    name: str
    log_response: bool

    @np.errstate(over="ignore")
    def values(self, log_times: Any) -> Any:
        """Return log times in the response's units."""
        return log_times if self.log_response else np.exp(log_times)

    def logarithmic(self, ax: Any, which: str) -> None:
        """Space the "x" or "y" axis evenly in log time."""
        if not self.log_response:
            log_scale(ax, which)


@dataclass(frozen=True, eq=False)
class ProbabilityPaper:
    """The scale on which a family's cdf, at given shapes, is a straight line in log time."""

    family: Family
    log_shapes: LogShapes

    @np.errstate(all="ignore")
    def height(self, probability: Any) -> Array:
        """Return the position of a probability; 0 and 1 lie far off the paper."""
        inside = np.clip(np.asarray(probability, float), 1e-15, 1 - 1e-15)
        return self.family.from_log_cdf(np.log(inside), self.log_shapes)

    @np.errstate(all="ignore")
    def probability(self, height: Any) -> Array:
        """Invert :meth:`height`."""
        return np.exp(self.family.log_cdf(np.asarray(height, float), self.log_shapes).value)

    def rule(self, ax: Any, low: float, high: float) -> None:
        """Put the y axis on this scale, with round percentages that do not crowd."""
        from matplotlib import ticker

        ax.set_yscale("function", functions=(self.height, self.probability))
        ax.set_ylim(low, high)
        decades = 10.0 ** -np.arange(1, 10)
        roundest_first = [0.5, *decades, *1 - decades, 0.2, *decades / 2, 0.7, *decades / 5, 0.3]
        room = (self.height(high) - self.height(low)) / 18
        ticks: list[float] = []
        for tick in (*roundest_first, 0.95, 0.8):
            if (
                low <= tick <= high
                and (np.abs(self.height(ticks) - self.height(tick)) > room).all()
            ):
                ticks.append(tick)
        ax.yaxis.set_major_locator(ticker.FixedLocator(sorted(ticks)))
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(_percent))
        ax.yaxis.set_minor_locator(ticker.NullLocator())


def _percent(probability: float, position: Any) -> str:
    return f"{np.format_float_positional(100 * probability, 8, trim='-')}%"
