"""Lifetimes against stress, under the fitted quantiles."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes, counts
from bslife.graphics.axes import Panel, TimeAxis
from bslife.graphics.curves import Captions
from bslife.graphics.style import GREY, KIND_NAMES, MARKERS, SERIES, plain
from bslife.inference.cohort import Band
from bslife.inference.tally import Tally

_ABSOLUTE_ZERO = {"celsius": -273.15, "kelvin": 0.0, "fahrenheit": -459.67}
_MOST_TICKS = 10
_MOST_DESCRIBED = 6
_MANY_MARKS = 1_000
_INK = "0.2"


class StressAxis(NamedTuple):
    """The horizontal axis.

    Attributes
    ----------
    scale : str
        "linear", "log", or a unit such as "celsius" for an axis that is linear in 1/kelvin.
    levels : list of str or None
        The names of a factor's levels, which stand at 0, 1, and so on.
    use : float or None
        The stress in use.
    """

    name: str
    scale: str
    levels: list[str] | None = None
    use: float | None = None

    def position(self, stress: Any) -> Array:
        """Return where a stress lies along the axis."""
        if self.scale in _ABSOLUTE_ZERO:
            return -1 / np.maximum(np.asarray(stress) - _ABSOLUTE_ZERO[self.scale], 1e-6)
        return np.log(stress) if self.scale == "log" else np.asarray(stress, float)

    def stress(self, position: Any) -> Array:
        """Invert :meth:`position`."""
        if self.scale in _ABSOLUTE_ZERO:
            return -1 / np.minimum(position, -1e-9) + _ABSOLUTE_ZERO[self.scale]
        return np.exp(position) if self.scale == "log" else position


def life_stress_figure(
    stresses: Array,
    rows: Tally,
    lines: Mapping[float, Band],
    stress: StressAxis,
    captions: Captions,
    held: str,
    ax: Any,
) -> Any:
    """Draw the rows and the quantiles of log life; `held` tells the other covariates' values."""
    panel, time = Panel(ax), captions.time
    ax, handles = panel.ax, list[Any]()
    colours = captions.colours or [
        axes.colour(panel.earlier if captions.label or panel.earlier else number)
        for number in range(len(lines))
    ]
    for number, ((probability, band), colour) in enumerate(
        zip(lines.items(), colours, strict=True)
    ):
        name = "Median" if probability == 0.5 else f"B{100 * probability:g} life"
        style = {"color": colour, "label": plain(": ".join(filter(None, (captions.label, name))))}
        if str(colour) not in map(str, colours[:number]):  # the next fit takes the next colour
            style["gid"] = SERIES
        if stress.levels is None:
            entries = _draw_line(ax, band, time, number, style)
        else:
            shift = 0.1 + 0.3 * (number + 1) / len(lines) + 0.03 * panel.earlier
            shifted = band._replace(points=band.points + shift)
            entries = _draw_level_quantiles(ax, shifted, time, number, style)
        if stress.use is not None and len(lines) <= _MOST_DESCRIBED:
            life = time.values(np.interp(stress.use, band.points, band.centre))
            entries += [axes.note(f"{counts.rounded(life)} in use", colour)] * bool(
                np.isfinite(life)
            )
        handles[:0] = entries  # the highest line comes first, as in the panel
    if captions.alpha is not None and stress.levels is None:
        handles.append(axes.band_key(captions.alpha))
    # Each fit adjusts the times in its own way, so in an overlay they take its colour.
    is_own = held and (captions.label or panel.earlier)
    keys, marks = _draw_rows(ax, stresses, rows, stress, time, colours[0] if is_own else None)
    if stress.use is not None:
        keys.append(ax.axvline(stress.use, color=GREY, linestyle=":", linewidth=1, label="Use"))
    _rule_stress(ax, stress, np.unique(stresses))
    time.logarithmic(ax, "y")
    axes.light_grid(ax, "y")
    if not panel.earlier:
        ties = [(x, y, count, _INK) for x, y, count in marks[marks[:, 2] > 1]]
        counts.number_ties(ax, ties, marks[:, :2])
    ax.set(xlabel=plain(stress.name), ylabel=plain(time.name))
    if held:
        ax.set_title(plain(held), loc="left", fontsize="small", wrap=True)
    return panel.finish(handles + keys)


def _draw_line(
    ax: Any, band: Band, time: TimeAxis, number: int, style: dict[str, Any]
) -> list[Any]:
    if band.limits is not None:
        limits = time.values(band.limits).T
        ax.fill_between(band.points, *limits, color=style["color"], alpha=0.13, linewidth=0)
    dashes = axes.dashes(number + 3, always=True)
    return ax.plot(band.points, time.values(band.centre), linestyle=dashes, zorder=3, **style)


def _draw_level_quantiles(
    ax: Any, band: Band, time: TimeAxis, number: int, style: dict[str, Any]
) -> list[Any]:
    if band.limits is not None:
        ax.vlines(band.points, *time.values(band.limits).T, color=style["color"], linewidth=1.2)
    marks = {"linestyle": "", "marker": axes.symbol(number), "markersize": 5}
    return ax.plot(band.points, time.values(band.centre), **marks, **style)


def _draw_rows(
    ax: Any, stresses: Array, tally: Tally, stress: StressAxis, time: TimeAxis, colour: Any
) -> tuple[list[Any], Array]:
    """Mark each kind of row; return the legend entries, and each mark's place and units."""
    lifetimes, left = tally.lifetimes, tally.lifetimes.left_censored
    kinds = lifetimes.exact, ~lifetimes.failed, left, lifetimes.bracketed & ~left
    low = np.where(left, lifetimes.upper, lifetimes.lower)
    high = np.where(lifetimes.bracketed, lifetimes.upper, low)
    rows = np.column_stack([stresses, low, high])
    drawable = np.isfinite(rows).all(axis=1)
    crowded = drawable.sum() > _MANY_MARKS
    if colour is None:
        colour = "0.55" if crowded else _INK
    look = {"color": colour, "rasterized": crowded, "zorder": 0.9}
    keys, drawn = [], [np.empty((0, 3))]
    for (kind, label), mask in zip(KIND_NAMES.items(), kinds, strict=True):
        if not (mask := mask & drawable).any():
            continue
        marks, which = np.unique(rows[mask], axis=0, return_inverse=True)
        x, middle = marks[:, 0], marks[:, 1:].mean(axis=1)
        units = np.bincount(which.ravel(), tally.counts[mask])
        drawn.append(np.column_stack([x, time.values(middle), units]))
        shown = axes.distinct_marks(stress.position(x), middle)
        if kind == "interval" and not crowded:
            ax.vlines(x[shown], *time.values(marks[shown, 1:]).T, linewidth=0.6, **look)
        style: dict[str, Any] = {"linestyle": "", "marker": MARKERS[kind], "markersize": 3.5}
        if kind != "exact":
            style |= {"markersize": 5.5, "markerfacecolor": "white"}
        keys.append(axes.key(label, markeredgewidth=0.8, **style))
        style["markersize"] /= 1 + crowded
        ax.plot(*drawn[-1][shown, :2].T, label=label, mew=0.8 / (1 + crowded), **style, **look)
    return keys, np.vstack(drawn)


def _rule_stress(ax: Any, stress: StressAxis, tested: Array) -> None:
    if stress.levels is not None:
        ax.set_xticks(range(len(stress.levels)), [plain(level) for level in stress.levels])
        ax.set_xlim(-0.3, len(stress.levels) - 0.3)
        return
    if stress.scale in _ABSOLUTE_ZERO:
        ax.set_xscale("function", functions=(stress.position, stress.stress))
    elif stress.scale == "log":
        axes.log_scale(ax, "x")
    ticks = tested if stress.use is None else np.union1d(tested, stress.use)
    gaps = np.diff(stress.position(ticks))
    if len(ticks) <= _MOST_TICKS and (gaps > gaps.sum() / 14).all():
        ax.set_xticks(ticks, [f"{tick:.5g}" for tick in ticks])
        ax.set_xticks([], minor=True)
