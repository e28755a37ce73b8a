"""What a curve does not show: tied failures, censored times and the numbers at risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes
from bslife.graphics.axes import TimeAxis
from bslife.graphics.style import GREY, plain, tagged

_CENSORED: dict[str, Any] = {"linestyle": "", "marker": ">", "markersize": 4, "mfc": "none"}
_STRIP_ROW = 0.032  # of the panel's height
_MOST_STRIP = 0.3
_MOST_NUMBERED = 30
_TABLE_TOP, _TABLE_ROW = 40, 12  # points below the axes


def units(count: float) -> str:
    """Return a number of units as text."""
    return f"{count:,.0f}" if count >= 100 or count == round(count) else f"{count:.3g}"


def number_ties(ax: Any, ties: Sequence[tuple[float, float, float, Any]]) -> None:
    """Write beside each ``(x, y, count, colour)`` its count, unless they would be a crowd."""
    taken: list[Array] = []
    for x, y, count, colour in ties if len(ties) <= _MOST_NUMBERED else ():
        place = (ax.transScale + ax.transLimits).transform((x, y))
        side = -1 if any((np.abs(place - other) < 0.03).all() for other in taken) else 1
        taken.append(place)
        ax.annotate(
            f"\u00d7{units(count)}",
            (x, y),
            (5 * side, -4 * side),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            size="x-small",
            color=colour,
        )


def draw_censored(ax: Any, groups: Sequence[tuple[Any, Array]], time: TimeAxis) -> list[Any]:
    """Mark each colour's censored log times in a strip below the y scale, and return the key.

    The y limits must be set already. They are widened, so that the strip hides nothing.
    """
    from matplotlib import patches, ticker

    earlier = tagged(ax, "censored")
    rows = list(earlier)
    for colour, log_times in groups:
        if len(log_times):
            shown = time.values(log_times[axes.distinct_marks(log_times, across=60)])
            if same := [row for row in earlier if np.array_equal(row.get_xdata(), shown)]:
                same[0].set_color(GREY)  # several fits share these data
                continue
            style = {"color": colour, "transform": ax.get_xaxis_transform(), **_CENSORED}
            rows += ax.plot(shown, np.zeros(len(shown)), gid="censored", zorder=4, **style)
    if not rows:
        return []
    room = min(_STRIP_ROW * (len(rows) + 0.4), _MOST_STRIP)
    for number, row in enumerate(rows):
        row.set_ydata(
            np.full(len(row.get_xdata()), room * (1 - (number + 0.7) / (len(rows) + 0.4)))
        )
    for artist in tagged(ax, "strip"):
        artist.remove()
    look = {"transform": ax.transAxes, "gid": "strip"}
    ax.add_artist(patches.Rectangle((0, 0), 1, room, fc="0.94", zorder=2.4, **look))
    ax.text(-0.01, 0, "Censored", ha="right", va="bottom", size="x-small", color=GREY, **look)

    (bottom, top), scale = ax.get_ylim(), ax.yaxis.get_transform()
    ax.yaxis.set_major_locator(
        ticker.FixedLocator([y for y in ax.get_yticks() if bottom <= y <= top])
    )
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    low, high = scale.transform(np.array([bottom, top]))
    below = low - (high - low) * (room + 0.01) / (0.99 - room)
    ax.set_ylim(scale.inverted().transform(np.array([below]))[0], top)
    return [axes.key("Right-censored", **_CENSORED)]


def draw_at_risk(ax: Any, times: Array, rows: Sequence[tuple[str, Any, Array]]) -> None:
    """Write below the axes a line for each ``(name, colour, counts at the times)``."""

    def write(text: str, x: float, line: int, across: Any, shift: float, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -_TABLE_TOP - _TABLE_ROW * line),
            xycoords=(across, "axes fraction"),
            textcoords="offset points",
            va="center",
            size="small",
            **style,
        )

    first = len(tagged(ax, "at risk")) + 1
    if first == 1:
        write("At risk", 0, 0, "axes fraction", -22, ha="right", color=GREY)
    for line, (name, colour, counts) in enumerate(rows, first):
        write(plain(name), 0, line, "axes fraction", -22, ha="right", color=colour, gid="at risk")
        for x, count in zip(times, counts, strict=True):
            write(units(count), x, line, "data", 0, ha="center", color=colour)
