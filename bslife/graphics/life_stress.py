"""Lifetimes against stress, under the fitted quantiles."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.graphics import axes
from bslife.graphics.axes import Panel, TimeAxis
from bslife.graphics.style import GREY, MARKERS, plain
from bslife.inference.cohort import Band

_ABSOLUTE_ZERO = {"celsius": -273.15, "kelvin": 0.0, "fahrenheit": -459.67}
_MOST_TICKS = 10
_MOST_COUNT_LABELS = 25
_MANY_MARKS = 1_000
_KINDS = {
    "exact": "Failure",
    "right": "Right-censored",
    "left": "Left-censored",
    "interval": "Interval-censored",
}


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
    lifetimes: Lifetimes,
    counts: Array,
    lines: Mapping[float, Band],
    stress: StressAxis,
    time: TimeAxis,
    alpha: float | None,
    held: str,
    ax: Any,
) -> Any:
    """Draw the rows and the quantiles of log life; `held` tells the other covariates' values."""
    panel = Panel(ax)
    ax, handles = panel.ax, []
    for number, (probability, band) in enumerate(lines.items()):
        label = "Median" if probability == 0.5 else f"B{100 * probability:g} life"
        if stress.levels is None:
            handles += _draw_line(ax, band, time, number, label)
        else:
            shifted = band._replace(points=band.points + 0.1 + 0.3 * (number + 1) / len(lines))
            handles += _draw_level_quantiles(ax, shifted, time, number, label)
    handles.reverse()  # the highest line comes first, as in the panel
    if alpha is not None and stress.levels is None:
        handles.append(axes.band_key(alpha))
    handles += _draw_rows(ax, stresses, lifetimes, counts, stress, time)
    if stress.use is not None:
        handles.append(ax.axvline(stress.use, color=GREY, linestyle=":", linewidth=1, label="Use"))
    _rule_stress(ax, stress, np.unique(stresses))
    time.logarithmic(ax, "y")
    ax.set(xlabel=plain(stress.name), ylabel=plain(time.name))
    if held:
        ax.set_title(plain(held), loc="left", fontsize="small", wrap=True)
    return panel.finish(handles)


def _draw_line(ax: Any, band: Band, time: TimeAxis, number: int, label: str) -> list[Any]:
    colour = axes.colour(number)
    if band.limits is not None:
        ax.fill_between(
            band.points, *time.values(band.limits).T, color=colour, alpha=0.13, linewidth=0
        )
    style = {"color": colour, "linestyle": axes.dashes(number + 3, always=True), "zorder": 3}
    return ax.plot(band.points, time.values(band.centre), label=label, **style)


def _draw_level_quantiles(
    ax: Any, band: Band, time: TimeAxis, number: int, label: str
) -> list[Any]:
    colour = axes.colour(number)
    if band.limits is not None:
        ax.vlines(band.points, *time.values(band.limits).T, color=colour, linewidth=1.2)
    style = {"color": colour, "linestyle": "", "marker": axes.symbol(number), "markersize": 5}
    return ax.plot(band.points, time.values(band.centre), label=label, **style)


def _draw_rows(
    ax: Any,
    stresses: Array,
    lifetimes: Lifetimes,
    counts: Array,
    stress: StressAxis,
    time: TimeAxis,
) -> list[Any]:
    """Mark each kind of row, and number the units where several share a mark."""
    left = lifetimes.bracketed & np.isneginf(lifetimes.lower)
    kinds = lifetimes.exact, ~lifetimes.failed, left, lifetimes.bracketed & ~left
    low = np.where(left, lifetimes.upper, lifetimes.lower)
    high = np.where(lifetimes.bracketed, lifetimes.upper, low)
    rows = np.column_stack([stresses, low, high])
    drawable = np.isfinite(rows).all(axis=1)
    crowded = drawable.sum() > _MANY_MARKS
    handles, shared = [], []
    for (kind, label), mask in zip(_KINDS.items(), kinds, strict=True):
        if not (mask := mask & drawable).any():
            continue
        marks, which = np.unique(rows[mask], axis=0, return_inverse=True)
        x, middle = marks[:, 0], marks[:, 1:].mean(axis=1)
        units = np.bincount(which.ravel(), counts[mask])
        shared += list(np.column_stack([x, time.values(middle), units])[units > 1][:100])
        shown = axes.distinct_marks(stress.position(x), middle)
        look = {"color": "0.55" if crowded else "0.2", "rasterized": crowded, "zorder": 0.9}
        if kind == "interval" and not crowded:
            ax.vlines(x[shown], *time.values(marks[shown, 1:]).T, linewidth=0.6, **look)
        handles += ax.plot(
            x[shown],
            time.values(middle[shown]),
            linestyle="",
            marker=MARKERS[kind],
            markersize=(3.5 if kind == "exact" else 5.5) / (1 + crowded),
            markeredgewidth=0.8 / (1 + crowded),
            markerfacecolor=look["color"] if kind == "exact" else "white",
            label=label,
            **look,
        )
    if len(shared) <= _MOST_COUNT_LABELS:
        _number_marks(ax, shared, stress, np.ptp(rows[drawable, 1:]) if drawable.any() else 0, time)
    return handles


def _number_marks(
    ax: Any, shared: list[Array], stress: StressAxis, height: float, time: TimeAxis
) -> None:
    """Write the counts beside their marks, largest first, leaving out any that would collide."""
    placed: list[tuple[float, float]] = []
    width = np.ptp(stress.position([mark[0] for mark in shared])) if shared else 0.0
    for x, y, units in sorted(shared, key=lambda mark: -mark[2]):
        u, v = float(stress.position(x)), y if time.log_response else np.log(y)
        if all(abs(u - a) > width / 25 or abs(v - b) > height / 15 for a, b in placed):
            placed.append((u, v))
            ax.annotate(
                f"{units:g}",
                (x, y),
                (5, 0),
                textcoords="offset points",
                va="center",
                size="x-small",
            )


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
