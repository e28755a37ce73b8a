"""Fitted survival, hazard and probability curves beside their nonparametric estimates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes
from bslife.graphics.axes import Panel, ProbabilityPaper, TimeAxis
from bslife.graphics.style import RED, plain
from bslife.inference.cohort import Band
from bslife.inference.nonparametric import ObservedSurvival

CENSORED_TICK: dict[str, Any] = {"linestyle": "", "marker": "|", "markersize": 7}
CENSORED_ARROW: dict[str, Any] = {"linestyle": "", "marker": ">", "markersize": 5, "mfc": "none"}
_INSPECTION: dict[str, Any] = {"linestyle": "", "marker": "s", "markersize": 3.5, "mfc": "white"}
_RUG_STEP = 0.025  # of the panel's height
_WIDE_RATIO = 20
_SHOWN_SHARE = 1e-6


class Curve(NamedTuple):
    """A group's fitted curve over log times, and its data unless it stands for new rows.

    `plateau` is the height at which the curve levels off, or 0 if it does not.
    """

    label: str
    fitted: Band
    observed: ObservedSurvival | None
    plateau: float = 0.0


class Captions(NamedTuple):
    """What the curves share: the time axis, the family, the groups' name and the bands' alpha."""

    time: TimeAxis
    family: str
    groups: str
    alpha: float | None


def _draw_fitted(ax: Any, curves: Sequence[Curve], captions: Captions) -> list[Any]:
    """Draw the lines and bands, and return their legend entries."""
    handles = []
    for number, (label, band, _, plateau) in enumerate(curves):
        times, colour = captions.time.values(band.points), axes.colour(number)
        handles += ax.plot(
            times,
            band.centre,
            color=colour,
            linestyle=axes.dashes(number),
            linewidth=1.8,
            label=plain(label or f"{captions.family} fit"),
        )
        if _SHOWN_SHARE < plateau < 1 - _SHOWN_SHARE:
            ax.axhline(plateau, color=colour, linestyle=":", linewidth=1.2)
        if band.limits is not None:
            ax.fill_between(times, *band.limits.T, color=colour, alpha=0.13, linewidth=0)
    if any(curve.label for curve in curves):
        handles.append(axes.key(f"{captions.family} fit", linewidth=1.8))
    if any(_SHOWN_SHARE < curve.plateau < 1 - _SHOWN_SHARE for curve in curves):
        handles.append(axes.key("Plateau", linestyle=":", linewidth=1.2))
    if captions.alpha is not None:
        handles.append(axes.band_key(captions.alpha))
    ax.set_xlabel(plain(captions.time.name))
    caution_of_bias(ax, [observed for _, observed in _with_data(curves)], "by")
    return handles


def caution_of_bias(ax: Any, estimates: Sequence[ObservedSurvival], keyword: str) -> None:
    """Say above the axes if a true model need not follow the observed curve."""
    if any(estimate.biased for estimate in estimates):
        caution = (
            f"Censoring depends on the covariates, so the pooled\n{method_name(estimates)} curve "
            f"is biased. Split the rows with {keyword}=."
        )
        ax.set_title(caution, loc="left", fontsize="small", color=RED)


def _with_data(curves: Sequence[Curve]) -> list[tuple[int, ObservedSurvival]]:
    return [(number, c.observed) for number, c in enumerate(curves) if c.observed is not None]


def method_name(estimates: Sequence[ObservedSurvival]) -> str:
    """Name the nonparametric method; Kaplan-Meier's is a special case of Turnbull's."""
    return max(estimate.method for estimate in estimates)


def given_entry(quantity: str, origins: Sequence[float], time: TimeAxis) -> str:
    """Return an axis label that tells from which age the curves are counted."""
    if np.isneginf(origins).all():
        return quantity
    if len(set(origins)) > 1:
        return f"{quantity},\ngiven alive where the curve starts"
    return f"{quantity}, given alive at {time.values(origins[0]):.4g}"


def draw_observed(
    ax: Any, observed: ObservedSurvival, time: TimeAxis, colour: str, start: float
) -> None:
    """Draw a nonparametric curve with its marks; on a log response it begins at `start`."""
    knots = np.column_stack([observed.lower, observed.upper]).ravel()
    knots = np.concatenate([[observed.origin], knots, [observed.end]])
    if time.log_response:
        knots = np.where(np.isneginf(knots), start, knots)
    heights = np.append(1.0, observed.survival).repeat(2)
    ax.plot(time.values(knots), heights, color=colour, linewidth=0.9, label=f"_{observed.method}")
    inspections = observed.upper[observed.lower < observed.upper]
    for log_times, style in ((observed.censored, CENSORED_TICK), (inspections, _INSPECTION)):
        shown = log_times[axes.distinct_marks(time.values(log_times), across=80)]
        if len(shown):
            ax.plot(time.values(shown), observed.at(shown), color=colour, **style)


def observed_keys(estimates: Sequence[ObservedSurvival]) -> list[Any]:
    """Return the legend entries for :func:`draw_observed`."""
    handles = [axes.key(method_name(estimates), linewidth=0.9)] if estimates else []
    if any(len(estimate.censored) for estimate in estimates):
        handles.append(axes.key("Right-censored", **CENSORED_TICK))
    if any((estimate.lower < estimate.upper).any() for estimate in estimates):
        handles.append(axes.key("End of an interval", **_INSPECTION))
    return handles


def frame_survival(ax: Any, origins: Sequence[float], time: TimeAxis) -> None:
    """Label and bound the axes of survival curves."""
    ax.set(ylim=(-0.02, 1.02), ylabel=given_entry("Survival", origins, time))
    if not time.log_response and np.isneginf(origins).any():
        ax.set_xlim(left=0)


def survival_figure(
    curves: Sequence[Curve], origins: Sequence[float], captions: Captions, ax: Any
) -> Any:
    """Draw fitted survival over the nonparametric curves."""
    panel = Panel(ax)
    handles, data = _draw_fitted(panel.ax, curves, captions), _with_data(curves)
    for number, observed in data:
        start = curves[number].fitted.points[0]
        draw_observed(panel.ax, observed, captions.time, axes.colour(number), start)
    frame_survival(panel.ax, origins, captions.time)
    return panel.finish(handles + observed_keys([item[1] for item in data]), captions.groups)


def draw_rugs(
    ax: Any, groups: Sequence[tuple[str, ObservedSurvival]], time: TimeAxis
) -> tuple[list[Any], float]:
    """Mark each group's censored times along the bottom; return the key and the room taken."""
    censored = [
        (colour, observed.censored) for colour, observed in groups if len(observed.censored)
    ]
    for row, (colour, log_times) in enumerate(censored):
        shown = time.values(log_times[axes.distinct_marks(log_times, across=80)])
        ax.plot(
            shown,
            np.full(len(shown), _RUG_STEP * (row + 0.8)),
            color=colour,
            transform=ax.get_xaxis_transform(),
            **CENSORED_ARROW,
        )
    if not censored:
        return [], 0.0
    return [axes.key("Right-censored", **CENSORED_ARROW)], _RUG_STEP * (len(censored) + 0.8)


def hazard_figure(curves: Sequence[Curve], captions: Captions, ax: Any) -> Any:
    """Draw fitted hazards, and the observed mean hazards over bins of time."""
    panel, time = Panel(ax), captions.time
    ax, handles = panel.ax, _draw_fitted(panel.ax, curves, captions)
    binned = [(number, *o.mean_hazards(time.log_response)) for number, o in _with_data(curves)]
    binned = [item for item in binned if len(item[2])]
    for number, edges, rates in binned:
        ax.stairs(
            rates, time.values(edges), baseline=None, color=axes.colour(number), linewidth=0.9
        )
    if binned:
        handles.append(axes.key("Observed mean", linewidth=0.9))
    rug_key, room = draw_rugs(ax, [(axes.colour(n), o) for n, o in _with_data(curves)], time)

    # A hazard may be infinite at time 0 and its band vast, so neither sets the limits alone.
    peaks = np.array([_bulk_maximum(c.fitted.centre, c.fitted.points, time) for c in curves])
    tops = [*peaks, *(rates.max() for *_, rates in binned)]
    tops += [
        min(_bulk_maximum(band.limits[:, 1], band.points, time), 2 * peak)
        for (_, band, *_), peak in zip(curves, peaks, strict=True)
        if band.limits is not None
    ]
    top = 1.08 * max(tops) or 1.0
    if peaks.max() > _WIDE_RATIO * peaks.min() > 0:
        bottom = max(peaks.min() / _WIDE_RATIO, top * 1e-8)
        ax.set_ylim(bottom, top * 1.5)
        axes.log_scale(ax, "y")
    else:
        ax.set_ylim(-top * room / (1 - room), top)
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    ax.set_ylabel("Hazard of the log time" if time.log_response else "Hazard")
    return panel.finish(handles + rug_key, captions.groups)


def _bulk_maximum(values: Array, log_times: Array, time: TimeAxis) -> float:
    """Return the largest finite value; a curve that starts highest skips 2% of the axis."""
    times = time.values(log_times)
    skipped = np.ptp(times) / 50 if values.argmax() == 0 else 0.0
    return values.max(where=np.isfinite(values) & (times >= times[0] + skipped), initial=0)


def probability_figure(
    curves: Sequence[Curve],
    origins: Sequence[float],
    paper: ProbabilityPaper,
    span: tuple[float, float],
    log_time_span: tuple[float, float],
    captions: Captions,
    ax: Any,
) -> Any:
    """Draw fitted failure probabilities, within both spans, through the plotting positions."""
    panel, time = Panel(ax), captions.time
    ax, handles = panel.ax, _draw_fitted(panel.ax, curves, captions)
    data = _with_data(curves)
    for number, observed in data:
        log_times, shares = observed.plotting_positions()
        shown = axes.distinct_marks(log_times, paper.height(shares))
        style = {"color": axes.colour(number), "marker": axes.symbol(number), "markersize": 4}
        ax.plot(time.values(log_times[shown]), shares[shown], linestyle="", **style)
        if curves[number].label:
            handles[number] = axes.key(
                plain(curves[number].label), linestyle=axes.dashes(number), **style
            )
    if data:
        method = method_name([observed for _, observed in data])
        handles.append(axes.key(method, linestyle="", marker="o", markersize=4))
    rug_key, room = draw_rugs(ax, [(axes.colour(n), o) for n, o in _with_data(curves)], time)
    low, high = paper.height(span)
    paper.rule(ax, max(float(paper.probability(low - (high - low) * room)), 1e-12), span[1])
    ax.set_xlim(time.values(log_time_span + np.ptp(log_time_span) * np.array([-0.04, 0.04])))
    time.logarithmic(ax, "x")
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.set_ylabel(given_entry(f"Failed ({captions.family} scale)", origins, time))
    return panel.finish(handles + rug_key, captions.groups)
