"""The figures of a Monte Carlo study."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bslife.graphics.axes import colour, dashes, key, symbol
from bslife.graphics.style import BLUE, GREY, new_figure, plain

_TARGET = {"color": GREY, "linestyle": "--", "linewidth": 1, "zorder": 0}
_LABELS = {
    "bias": "Bias",
    "mse": "Mean squared error",
    "coverage": "Coverage, %",
    "length": "Length",
}
_WIDE_RANGE = 50  # the ratio of values that a linear axis would flatten


def plot_study(estimates: pd.Series, summary: pd.DataFrame, truth: pd.Series, level: float) -> Any:
    """Draw box plots of the estimates above each estimator's coverage, for each parameter."""
    parameters = truth.index.unique("parameter")
    figure, axes = new_figure(2, len(parameters), size=(1.2 + 3 * len(parameters), 5.4))
    for parameter, (top, bottom) in zip(parameters, axes.T, strict=True):
        rows = summary.xs(parameter, level="parameter")
        by_estimator = estimates.xs(parameter, level="parameter").unstack("estimator")
        positions = np.arange(len(rows))
        top.boxplot(
            [by_estimator[name].dropna() for name in rows.index],
            positions=positions,
            widths=0.5,
            medianprops={"color": BLUE, "linewidth": 2},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": GREY},
        )
        bottom.errorbar(
            positions, 100 * rows["coverage"], 200 * rows["coverage_se"], fmt="o", color=BLUE
        )
        labels = [
            plain(name) + f"\n({failed} failed)" * (failed > 0)
            for name, failed in rows["n_failed"].items()
        ]
        values = truth.xs(parameter, level="parameter")[rows.index]
        if values.nunique() == 1:
            top.axhline(values.iloc[0], **_TARGET)
        else:
            top.hlines(values, positions - 0.5, positions + 0.5, **_TARGET)
        bottom.axhline(100 * level, **_TARGET)
        for ax in (top, bottom):
            ax.set_xticks(positions, labels, rotation=30 * (len(rows) > 3))
            ax.set_xlim(-0.5, len(rows) - 0.5)
        top.set_title(plain(parameter))
    axes[0, 0].set_ylabel("Estimate (dashed: truth)")
    axes[1, 0].set_ylabel("Coverage, % (± 2 errors)")
    return figure


def plot_scenarios(
    rows: Sequence[Sequence[tuple[str, str, pd.DataFrame]]], against: str, level: float
) -> Any:
    """Draw rows of panels, each with its measure, title and table by scenario and estimator."""
    width = max(map(len, rows))
    figure, axes = new_figure(len(rows), width, (max(1 + 3 * width, 5.5), 0.9 + 2.4 * len(rows)))
    everything = pd.concat([table for row in rows for *_, table in row]).index
    places, estimators = list(everything.unique(against)), list(everything.unique("estimator"))
    others = [name for name in everything.names if name not in (against, "estimator")]
    styles = list(dict.fromkeys(_styles(everything, others)))
    numeric = all(isinstance(place, Real) and not isinstance(place, bool) for place in places)
    ticks = np.array(places if numeric else range(len(places)), float)
    gap = np.diff(np.sort(ticks)).min() if len(ticks) > 1 else 1.0
    for row, row_axes in zip(rows, axes, strict=True):
        for (measure, title, table), ax in zip(row, row_axes, strict=False):
            scale, lines = 100 if measure == "coverage" else 1, dict[Any, list[int]]()
            names = table.index.get_level_values("estimator")
            for position, line in enumerate(zip(names, _styles(table.index, others), strict=True)):
                lines.setdefault(line, []).append(position)
            for (name, style), members in lines.items():
                own, number = table.iloc[members], estimators.index(name)
                x = ticks[list(map(places.index, own.index.get_level_values(against)))]
                # Estimators that agree would hide each other.
                x += (against != "estimator") * 0.06 * gap * (number - (len(estimators) - 1) / 2)
                values = scale * own[[measure, f"{measure}_se"]].to_numpy()[np.argsort(x)]
                y, errors = np.where(np.isfinite(values), values, np.nan).T
                look = _look(styles.index(style), numeric) | {"color": colour(number)}
                ax.errorbar(np.sort(x), y, 2 * errors, linewidth=1.1, elinewidth=0.6, **look)
            _frame(ax, measure, table[measure], level)
            slanted = {} if numeric else {"rotation": 20, "ha": "right", "rotation_mode": "anchor"}
            ax.set_xticks(ticks, list(map(plain, places)), **slanted)
            ax.set(title=plain(title), xlabel=plain(against))
        for ax in row_axes[len(row) :]:
            ax.remove()
    handles = [key(plain(name), color=colour(number)) for number, name in enumerate(estimators)]
    handles += [key(plain(own), **_look(n, numeric)) for n, own in enumerate(styles) if own]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _styles(index: pd.Index, keywords: Sequence[Any]) -> list[str]:
    """Name each row's values of the keywords that are not along the axis."""
    levels = [index.get_level_values(name) for name in keywords]
    return [", ".join(f"{own.name} = {own[row]}" for own in levels) for row in range(len(index))]


def _look(style: int, joined: bool) -> dict[str, Any]:
    line = dashes(style, always=True) if joined else ""
    return {"marker": symbol(style), "markersize": 4, "linestyle": line}


def _frame(ax: Any, measure: str, values: pd.Series, level: float) -> None:
    ax.set_ylabel(_LABELS.get(measure, plain(f"Mean {measure}")))
    if measure in ("bias", "coverage"):
        ax.axhline(100 * level * (measure == "coverage"), **_TARGET)
    elif 0 < _WIDE_RANGE * values.min() < values.max() < np.inf:
        ax.set_yscale("log")
