"""What a curve does not show: tied failures, censored times and the numbers at risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes
from bslife.graphics.axes import TimeAxis
from bslife.graphics.style import GREY, plain, tagged
from bslife.inference.tally import Tally

_CENSORED: dict[str, Any] = {"linestyle": "", "marker": ">", "markersize": 4, "mfc": "none"}
_STRIP_ROW = 0.032  # of the panel's height
_MOST_STRIP = 0.3
_MOST_NUMBERED = 30
# In points. The panel's size is a low guess, since its layout is not settled yet.
_PANEL, _LETTER = (300, 240), 5.0
_SIDES = np.array([(1, 0), (1, -1), (-1, 0), (-1, 1), (1, 1), (-1, -1)])
_TABLE_TOP, _TABLE_ROW = 40, 12  # points below the axes


def units(count: float) -> str:
    """Return a number of units as text."""
    return f"{count:,.0f}" if count >= 100 or count == round(count) else f"{count:.3g}"


def rounded(value: float) -> str:
    """Return an estimate as text, to four significant digits."""
    return f"{float(f'{value:.4g}'):,.9g}"


def number_ties(ax: Any, ties: Sequence[tuple[float, float, float, Any]], marks: Array) -> None:
    """Write beside each ``(x, y, count, colour)`` its count, unless they would be a crowd.

    The largest come first, and one is left out if it would cover another or any of the ``(x, y)``
    `marks`. The scales and limits must be set already.
    """
    if not 0 < len(ties) <= _MOST_NUMBERED:
        return
    ax.autoscale_view()
    to_axes, taken = ax.transScale + ax.transLimits, list[tuple[Array, Array]]()
    places = to_axes.transform(marks) * _PANEL
    for x, y, count, colour in sorted(ties, key=lambda tie: -tie[2]):
        text, place = f"\u00d7{units(count)}", to_axes.transform((x, y)) * _PANEL
        half = np.array([_LETTER * len(text) / 2, _LETTER * 0.8])
        for direction in _SIDES:
            offset = direction * (half + np.array([4.0, 0.0]))
            covers = (np.abs(places - place - offset) < half + 2).all(axis=1).any()
            if not covers and all(
                (np.abs(at - place - offset) > half + own).any() for at, own in taken
            ):
                taken.append((place + offset, half))
                style = {"ha": "center", "va": "center", "size": "x-small", "color": colour}
                style["bbox"] = {"fc": "white", "ec": "none", "alpha": 0.6, "pad": 0.3}
                ax.annotate(text, (x, y), tuple(offset), textcoords="offset points", **style)
                break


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


def draw_at_risk(ax: Any, groups: Sequence[tuple[str, Any, Tally]], time: TimeAxis) -> None:
    """Write below the time axis's ticks a line of counts for each ``(name, colour, tally)``."""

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

    def start_line(name: str, colour: Any) -> int:
        line = len(tagged(ax, "at risk"))
        write(plain(name), 0, line, "axes fraction", -22, ha="right", color=colour, gid="at risk")
        return line

    first, last = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if first <= tick <= last])
    with np.errstate(divide="ignore"):
        log_times = ticks if time.log_response else np.log(np.maximum(ticks, 0))
    if groups[0][0] and not tagged(ax, "at risk"):
        start_line("At risk", GREY)
    for name, colour, tally in groups:
        line = start_line(name or "At risk", colour)
        for x, count in zip(ticks, tally.at_risk(log_times), strict=True):
            write(units(count), x, line, "data", 0, ha="center", color=colour)
