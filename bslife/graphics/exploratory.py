"""Figures of lifetimes before any model: the adjusted boxplot and the TTT plot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bslife.estimation.lifetimes import Lifetimes
from bslife.graphics import axes
from bslife.graphics.axes import Panel
from bslife.graphics.samples import read_samples
from bslife.graphics.style import BLUE, GREY, MARKERS, RED, figure_and_axes, plain
from bslife.inference.adjusted_box import adjusted_box
from bslife.inference.nonparametric import observed_survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BOXES = 60
_MOST_MARKED_FAILURES = 60


def adjusted_boxplot(
    values: ArrayLike,
    by: ArrayLike | None = None,
    *,
    status: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw boxplots whose whiskers allow for skewness.

    An ordinary boxplot flags much of a long tail. Here the fences move with the medcouple,
    a robust measure of skewness, as Hubert and Vandervieren (2008) proposed.

    Parameters
    ----------
    values : array_like, DataFrame or dict
        One sample, or one for each column or key. Missing values are left out.
    by : array_like, optional
        A label for each value, to draw one box per group.
    status : array_like, optional
        1 for a failure and 0 for a right-censored value. Censored values enter the box as
        recorded, which makes it too low; they are marked beside it.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Notes
    -----
    The medcouple of more than 3,001 values is taken on that many evenly spaced order
    statistics, which changes it by about 0.001.
    """
    if isinstance(values, pd.DataFrame | Mapping):
        if by is not None or status is not None:
            raise ValueError("by and status describe a single sample. Pass one column as values.")
        samples = {name: read_samples(column, None, 1)[""] for name, column in values.items()}
        if not samples:
            raise ValueError("values has no columns to draw.")
    else:
        samples = read_samples(values, by, _MOST_BOXES, status=status)
    figure, ax = figure_and_axes(ax)
    handles = {}
    for position, sample in enumerate(samples.values()):
        recorded, failed = sample["values"].to_numpy(), sample["status"].to_numpy() == 1
        box = adjusted_box(recorded)
        ax.bxp(
            [dict(zip(("whislo", "q1", "med", "q3", "whishi"), box, strict=False))],
            [position],
            widths=0.45,
            showfliers=False,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": (BLUE, 0.15), "edgecolor": BLUE},
            medianprops={"color": BLUE, "linewidth": 2},
            whiskerprops={"color": BLUE},
            capprops={"color": BLUE},
        )
        outside = (recorded < box.lower_whisker) | (recorded > box.upper_whisker)
        for label, rows, shift, style in (
            ("Outside the fences", outside, 0.0, {"marker": MARKERS["exact"], "color": RED}),
            ("Right-censored", ~failed, 0.32, {"marker": MARKERS["right"], "color": GREY}),
        ):
            if rows.any():
                shown = recorded[rows][axes.distinct_marks(recorded[rows])]
                x = np.full(len(shown), position + shift)
                (handles[label],) = ax.plot(
                    x, shown, ls="", ms=4.5, mfc="none", label=label, **style
                )
    ax.set_xticks(range(len(samples)), [plain(name) for name in samples])
    ax.set(xlim=(-0.6, len(samples) - 0.4), xlabel=plain(_name(by)), ylabel=plain(_name(values)))
    if handles:
        ax.legend(handles=list(handles.values()), loc="best", frameon=False, fontsize="small")
    return figure


def _name(values: Any) -> Any:
    return values.name if isinstance(values, pd.Series) and values.name is not None else ""


def ttt_plot(
    time: ArrayLike,
    status: ArrayLike | None = None,
    *,
    by: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    freq_weights: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the scaled total time on test, whose curvature shows the shape of the hazard.

    The diagonal is a constant hazard. A concave curve is a rising one and a convex curve a
    falling one; convex then concave is a bathtub, and concave then convex a hump. The plot
    is Barlow and Campo's (1975); with censoring it integrates the Kaplan-Meier curve up to
    the last failure.

    Parameters
    ----------
    time : array_like
        Times of failure or right censoring. Rows with a missing value are left out.
    status : array_like, optional
        1 for a failure and 0 for a censored time; by default all are failures.
    by : array_like, optional
        A label for each row, to draw one curve per group that has failures.
    entry, freq_weights : array_like, optional
        The age at which observation began, and the number of units in each row.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.
    """
    samples = read_samples(
        time, by, axes.MOST_GROUPS, status=status, entry=entry, freq_weights=freq_weights
    )
    estimates = {name: observed_survival(*_lifetimes(rows)) for name, rows in samples.items()}
    if not any(len(observed.upper) for observed in estimates.values()):
        raise ValueError("There are no failures to draw. Check that status is 1 for a failure.")
    panel = Panel(ax)
    ax, handles, censored_key = panel.ax, [], []
    for number, (name, observed) in enumerate(estimates.items()):
        colour = axes.colour(number)
        if not len(observed.upper):
            handles.append(axes.key(plain(f"{name} (no failures)"), linestyle=""))
            continue
        failed, spent = observed.total_time_on_test()
        handles += ax.plot(
            failed,
            spent,
            color=colour,
            linestyle=axes.dashes(number),
            marker=axes.symbol(number) if len(failed) <= _MOST_MARKED_FAILURES else "",
            markersize=3,
            label=plain(name or "Observed"),
        )
        if len(observed.censored):
            knots = np.exp(np.append(observed.origin, observed.upper))
            x, y = (np.interp(np.exp(observed.censored), knots, along) for along in (failed, spent))
            shown = axes.distinct_marks(x, across=80)
            ax.plot(x[shown], y[shown], color=colour, linestyle="", marker="|", markersize=9)
            censored_key = [axes.key("Right-censored", linestyle="", marker="|", markersize=9)]
    handles += ax.plot([0, 1], [0, 1], ":", color=GREY, linewidth=1, label="Constant hazard")
    ax.set(xlabel="Scaled share failed", ylabel="Scaled total time on test", aspect="equal")
    return panel.finish(handles + censored_key, _name(by))


def _lifetimes(rows: pd.DataFrame) -> tuple[Lifetimes, Any]:
    """Return the log lifetimes and the counts of the rows that were observed for some time."""
    time, status, entry, counts = (
        rows[name].to_numpy() for name in ("values", "status", "entry", "freq_weights")
    )
    for bad, problem in (
        ((time < 0) | (entry < 0), "time and entry cannot be negative"),
        ((time == 0) & (status == 1), "A failure cannot be at time 0"),
        (entry > time, "entry cannot be after the time"),
        (counts < 0, "freq_weights cannot be negative"),
    ):
        if bad.any():
            raise ValueError(
                f"{problem}, as in row {rows.index[bad][0]}. Correct or drop such rows."
            )
    kept = (time > entry) & (counts > 0)
    if not kept.any():
        raise ValueError("A group has no unit that was observed for any time. Drop its rows.")
    with np.errstate(divide="ignore"):
        return Lifetimes(np.log(time[kept]), status[kept] == 1, None, np.log(entry[kept])), counts[
            kept
        ]
