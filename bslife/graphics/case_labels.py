"""Name a few points of a panel, so that no two names overlap."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics.style import GREY, plain

_FONT_SIZE = 8
_LONGEST_LABEL = 18
_GAPS = (4, 12, 22, 34, 48, 64)  # points between a marker and its name
_DIRECTIONS = ((1, 0), (-1, 0), (1, 1), (-1, 1), (0, 1), (1, -1), (-1, -1), (0, -1))
_MOST_AVOIDED = 5000
_MARGINS = (2.5, 1.0)  # points beside and above a name


class Names(NamedTuple):
    """A panel's points, and the positions and texts of those to name, most important first."""

    ax: Any
    x: Array
    y: Array
    chosen: Array
    texts: Sequence[Any]


def place_names(figure: Any, panels: Sequence[Names]) -> None:
    """Write the names, once the figure's layout is settled."""
    if any(len(panel.chosen) for panel in panels):
        figure.draw_without_rendering()
        for panel in panels:
            _place(panel, 72 / figure.dpi)


def _place(names: Names, points_per_pixel: float) -> None:
    """Give each name the nearest free spot that hides the fewest markers."""
    ax = names.ax
    markers = ax.transData.transform(np.column_stack([names.x, names.y])) * points_per_pixel
    avoided = np.vstack([markers[:: len(markers) // _MOST_AVOIDED + 1], markers[names.chosen]])
    frame = ax.get_window_extent().get_points() * points_per_pixel
    taken = []
    if (legend := ax.get_legend()) is not None:
        taken.append(legend.get_window_extent().get_points() * points_per_pixel)
    for position, label in zip(names.chosen, names.texts, strict=True):
        text = str(label)
        text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "\u2026"
        style = {"fontsize": _FONT_SIZE, "ha": "center", "va": "center"}
        probe = ax.text(0, 0, plain(text), transform=ax.transAxes, **style)
        half = probe.get_window_extent().size * points_per_pixel / 2 + _MARGINS
        probe.remove()
        spots = []
        for gap in _GAPS:
            for direction in np.array(_DIRECTIONS):
                offset = direction * (half + gap / np.linalg.norm(direction))
                low, high = markers[position] + offset - half, markers[position] + offset + half
                inside = (low >= frame[0]).all() and (high <= frame[1]).all()
                if inside and not any(((low < b) & (high > a)).all() for a, b in taken):
                    hidden = ((avoided > low - 2) & (avoided < high + 2)).all(axis=1).sum()
                    spots.append((gap + 15 * min(hidden, 3), gap, offset, np.array([low, high])))
        if spots:
            _, gap, offset, box = min(spots, key=lambda spot: spot[0])
            taken.append(box)
            leader = {"arrowstyle": "-", "color": GREY, "lw": 0.5, "shrinkA": 0, "shrinkB": 3}
            ax.annotate(
                plain(text),
                (names.x[position], names.y[position]),
                tuple(offset),
                textcoords="offset points",
                arrowprops=leader if gap > _GAPS[0] else None,
                **style,
            ).set_in_layout(False)
