"""What every figure shares: its axes, a colour-blind safe palette, and plain text."""

from typing import Any

import numpy as np

#: Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#707070"
#: Markers for exact, right-censored, left-censored and interval-censored times.
MARKERS = {"exact": "o", "right": "^", "left": "v", "interval": "s"}
KIND_NAMES = {
    "exact": "Failure",
    "right": "Right-censored",
    "left": "Left-censored",
    "interval": "Interval-censored",
}
#: The tag of one artist for each fitted curve or set of points, so that the next can differ.
SERIES = "series"


def new_figure(nrows: int = 1, ncols: int = 1, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """Return a figure and its ``(nrows, ncols)`` axes, without touching matplotlib's settings."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(nrows, ncols, figsize=size, layout="constrained", squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def figure_and_axes(ax: Any = None) -> tuple[Any, Any]:
    """Return the user's axes with their figure, or a new single panel."""
    if ax is None:
        figure, axes = new_figure()
        return figure, axes[0, 0]
    return ax.figure.figure, ax


def plain(text: Any) -> str:
    """Return a user's text so that matplotlib shows it as it is: no mathematics, no hiding."""
    text = str(text).replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text  # legends skip a leading underscore


def level(alpha: float) -> str:
    """Return the level of some limits, as in "95%"."""
    return f"{100 * (1 - alpha):g}%"


def read_colours(color: Any, count: int) -> list[Any]:
    """Return the user's colour for each of `count` curves; none if the choice is left to us."""
    from matplotlib.colors import is_color_like

    if color is None:
        return []
    colours = [color] * count if is_color_like(color) or not np.iterable(color) else list(color)
    if len(colours) != count or not all(map(is_color_like, colours)):
        raise ValueError(
            f"color must be a matplotlib colour, or a list with one for each curve ({count} here), "
            f"not {color!r}."
        )
    return colours


def tagged(ax: Any, tag: str) -> list[Any]:
    """Return what earlier figures drew on these axes under a tag, which is an artist's gid."""
    return [artist for artist in ax.get_children() if artist.get_gid() == tag]
