"""Fitted survival, incidence and hazard curves beside their nonparametric estimates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes, counts
from bslife.graphics.axes import Panel, TimeAxis
from bslife.graphics.style import GREY, RED, SERIES, plain, tagged
from bslife.inference.cohort import Band
from bslife.inference.nonparametric import ObservedSurvival
from bslife.inference.tally import Tally

CENSORED_TICK: dict[str, Any] = {"linestyle": "", "marker": "|", "markersize": 6, "mew": 0.7}
_INSPECTION: dict[str, Any] = {"linestyle": "", "marker": "s", "markersize": 3.5, "mfc": "white"}
_GAPPED = (0, (2.5, 3.5))  # a line behind shows through
_MOST_TICKS = 40
_WIDE_RATIO = 20
_SHOWN_SHARE = 1e-6


class Curve(NamedTuple):
    """A group's fitted curve over log times, and its data unless it stands for new rows.

    `plateau` is the height at which the curve levels off, or 0 if it does not. `estimates` are
    for the legend of probability paper. A curve that `is_total` combines the others, so it may run
    along one of them.
    """

    label: str
    fitted: Band
    observed: ObservedSurvival | None
    plateau: float = 0.0
    tally: Tally | None = None
    estimates: str = ""
    is_total: bool = False


class Captions(NamedTuple):
    """What the curves share: the time axis, the family, the groups' name and the bands' alpha.

    `label` and `colours` are the user's choices, if any. `notes` on all of the curves are for the
    legend of probability paper. `mixed` tells that not all curves are of the family, and
    `splitter` is the argument that would split the rows.
    """

    time: TimeAxis
    family: str
    groups: str
    alpha: float | None
    label: str = ""
    colours: Sequence[Any] = ()
    notes: Sequence[str] = ()
    mixed: bool = False
    splitter: str = "by"


class Look(NamedTuple):
    """How one curve is named and drawn."""

    name: str
    colour: Any
    dashes: Any
    symbol: str


def looks_of(panel: Panel, curves: Sequence[Curve], captions: Captions) -> list[Look]:
    """Tell the curves apart, from each other and from those on the axes already."""
    chosen = captions.colours
    alike = len(curves) > 1 and len(set(map(str, chosen))) == 1
    looks = [
        Look(
            ": ".join(filter(None, (captions.label, curve.label))),
            chosen[own] if chosen else axes.colour(own + panel.earlier),
            axes.dashes(own, alike) if chosen else axes.dashes(own + panel.earlier),
            axes.symbol(own + panel.earlier),
        )
        for own, curve in enumerate(curves)
    ]
    if curves[-1].is_total:
        is_free = not (chosen or panel.earlier)
        looks[-1] = looks[-1]._replace(
            colour="0.15" if is_free else looks[-1].colour, dashes=_GAPPED
        )
    return looks


def _draw_curve(ax: Any, curve: Curve, look: Look, captions: Captions) -> Any:
    """Draw a line with its band and plateau, and return the line."""
    band, times = curve.fitted, captions.time.values(curve.fitted.points)
    style = {"color": look.colour, "linestyle": look.dashes, "linewidth": 1.8, "gid": SERIES}
    (line,) = ax.plot(
        times, band.centre, label=plain(look.name or f"{captions.family} fit"), **style
    )
    if _SHOWN_SHARE < curve.plateau < 1 - _SHOWN_SHARE:
        ax.axhline(curve.plateau, color=look.colour, linestyle=":", linewidth=1.2)
    if band.limits is not None:
        ax.fill_between(times, *band.limits.T, color=look.colour, alpha=0.13, linewidth=0)
    return line


def draw_fitted(
    ax: Any, curves: Sequence[Curve], looks: Sequence[Look], captions: Captions
) -> list[Any]:
    """Draw the lines and bands, and return their legend entries."""
    handles = [_draw_curve(ax, *own, captions) for own in zip(curves, looks, strict=True)]
    if any(look.name for look in looks):
        handles.append(
            axes.key(
                "Fit" if captions.label or captions.mixed else f"{captions.family} fit",
                linewidth=1.8,
            )
        )
    if any(_SHOWN_SHARE < curve.plateau < 1 - _SHOWN_SHARE for curve in curves):
        handles.append(axes.key("Plateau", linestyle=":", linewidth=1.2))
    if captions.alpha is not None:
        handles.append(axes.band_key(captions.alpha))
    ax.set_xlabel(plain(captions.time.name))
    caution_of_bias(ax, [observed for _, observed in with_data(curves)], captions.splitter)
    return handles


def caution_of_bias(ax: Any, estimates: Sequence[ObservedSurvival], keyword: str) -> None:
    """Say above the axes if a true model need not follow the observed curve."""
    if any(estimate.biased for estimate in estimates):
        caution = (
            f"Censoring depends on the covariates, so the pooled\n{method_name(estimates)} curve "
            f"is biased. Split the rows with {keyword}=."
        )
        ax.set_title(caution, loc="left", fontsize="small", color=RED)


def with_data(curves: Sequence[Curve]) -> list[tuple[int, ObservedSurvival]]:
    """Return the positions and observed curves of the groups that have any."""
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


def _greyed_if_drawn(ax: Any, steps: Array) -> bool:
    """Turn an observed curve grey, with its marks, if it is there already: it is shared."""
    drawn = tagged(ax, "observed")
    colours = [str(own.get_color()) for own in drawn if np.array_equal(own.get_xydata(), steps)]
    for line in drawn:
        if str(line.get_color()) in colours:
            line.set_color(GREY)
    return bool(colours)


def draw_observed(
    ax: Any, observed: ObservedSurvival, time: TimeAxis, colour: str, start: float
) -> None:
    """Draw a nonparametric curve with its marks; on a log response it begins at `start`."""
    knots = np.column_stack([observed.lower, observed.upper]).ravel()
    knots = np.concatenate([[observed.origin], knots, [observed.end]])
    if time.log_response:
        knots = np.where(np.isneginf(knots), start, knots)
    heights = np.append(1.0, observed.survival).repeat(2)
    steps = np.column_stack([time.values(knots), heights])
    if _greyed_if_drawn(ax, steps):
        return
    look = {"color": colour, "gid": "observed"}
    ax.plot(*steps.T, linewidth=0.9, label=f"_{observed.method}", **look)
    inspections = observed.upper[observed.lower < observed.upper]
    for log_times, style in ((observed.censored, CENSORED_TICK), (inspections, _INSPECTION)):
        shown = log_times[axes.distinct_marks(time.values(log_times), across=_MOST_TICKS)]
        if len(shown):
            ax.plot(time.values(shown), observed.at(shown), **look, **style)


def observed_keys(estimates: Sequence[ObservedSurvival]) -> list[Any]:
    """Return the legend entries for :func:`draw_observed`."""
    handles = [axes.key(method_name(estimates), linewidth=0.9)] if estimates else []
    if any(len(estimate.censored) for estimate in estimates):
        handles.append(axes.key("Right-censored", **CENSORED_TICK))
    if any((estimate.lower < estimate.upper).any() for estimate in estimates):
        handles.append(axes.key("End of an interval", **_INSPECTION))
    return handles


def frame_survival(ax: Any, origins: Sequence[float], time: TimeAxis) -> None:
    """Label and bound the axes of survival curves; if few units fail, only the top is shown."""
    drawn = [line.get_ydata() for line in ax.lines if line.get_transform() is ax.transData]
    fall = 1 - np.nanmin(np.concatenate(drawn))
    fall = min(max(1 - ax.dataLim.y0, fall), 2 * fall)  # with the bands, unless they are vast
    fall = fall if 1e-9 < fall < 0.5 else 1.0
    ax.set(ylim=(1 - 1.02 * fall, 1 + 0.02 * fall), ylabel=given_entry("Survival", origins, time))
    if fall < 0.01 and ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter("{x:.10g}")  # without an offset
    if not time.log_response and np.isneginf(origins).any():
        ax.set_xlim(left=0)


def survival_figure(
    curves: Sequence[Curve],
    origins: Sequence[float],
    captions: Captions,
    ax: Any,
    at_risk: bool = False,
) -> Any:
    """Draw fitted survival over the nonparametric curves, and if asked the numbers at risk."""
    panel, time = Panel(ax), captions.time
    ax, looks, data = panel.ax, looks_of(panel, curves, captions), with_data(curves)
    handles = draw_fitted(ax, curves, looks, captions)
    for number, observed in data:
        draw_observed(ax, observed, time, looks[number].colour, curves[number].fitted.points[0])
    if panel.earlier:
        ax.autoscale(axis="x")
    frame_survival(ax, origins, time)
    if at_risk:
        tallies = zip(looks, curves, strict=True)
        counts.draw_at_risk(ax, [(k.name, k.colour, c.tally) for k, c in tallies if c.tally], time)
    return panel.finish(handles + observed_keys([item[1] for item in data]), captions.groups)


def incidence_figure(
    curves: Sequence[Curve],
    shares: Sequence[Array],
    observed: ObservedSurvival,
    tally: Tally | None,
    captions: Captions,
    ax: Any,
) -> Any:
    """Draw the modes' fitted incidences, each over its `shares` after the `observed` failures."""
    panel, time = Panel(ax), captions.time
    ax, handles = panel.ax, []
    corners = time.values(np.array([observed.origin, *observed.upper, observed.end]))
    for curve, look, own in zip(curves, looks_of(panel, curves, captions), shares, strict=True):
        handles.append(_draw_curve(ax, curve, look, captions))
        steps = np.column_stack([corners, [0.0, *own, own[-1]]])
        if not _greyed_if_drawn(ax, steps):
            ax.step(*steps.T, where="post", color=look.colour, linewidth=0.9, gid="observed")
    handles.append(axes.key(observed.method, linewidth=0.9))
    if captions.alpha is not None:
        handles.append(axes.band_key(captions.alpha))
    ax.set_xlabel(plain(time.name))
    ax.set_ylabel(given_entry("Share failed from the mode", [observed.origin], time))
    caution_of_bias(ax, [observed], captions.splitter)
    if tally:
        counts.draw_at_risk(ax, [(captions.label, GREY, tally)], time)
    return panel.finish(handles, captions.groups)


def hazard_figure(curves: Sequence[Curve], captions: Captions, ax: Any) -> Any:
    """Draw fitted hazards, and the observed mean hazards over bins of time."""
    panel, time = Panel(ax), captions.time
    ax, looks, data = panel.ax, looks_of(panel, curves, captions), with_data(curves)
    handles = draw_fitted(ax, curves, looks, captions)
    binned = [(looks[number].colour, *o.mean_hazards(time.log_response)) for number, o in data]
    binned = [item for item in binned if len(item[2])]
    for colour, edges, rates in binned:
        ax.stairs(rates, time.values(edges), baseline=None, color=colour, linewidth=0.9)
    if binned:
        handles.append(axes.key("Observed mean", linewidth=0.9))

    # A hazard may be infinite at time 0 and its band vast, so neither sets the limits alone.
    peaks = np.array([_bulk_maximum(c.fitted.centre, c.fitted.points, time) for c in curves])
    tops = [*peaks, *(rates.max() for *_, rates in binned)]
    tops += [
        min(_bulk_maximum(band.limits[:, 1], band.points, time), 2 * peak)
        for (_, band, *_), peak in zip(curves, peaks, strict=True)
        if band.limits is not None
    ]
    top = 1.08 * max(tops) or 1.0
    is_log = ax.get_yscale() == "log"
    if is_log or (peaks.max() > _WIDE_RATIO * peaks.min() > 0 and not panel.earlier):
        ax.set_ylim(panel.widened("y", max(peaks.min() / _WIDE_RATIO, top * 1e-8), top * 1.5))
        axes.log_scale(ax, "y")
    else:
        ax.set_yscale("linear")  # frees the ticks that an earlier figure fixed
        ax.set_ylim(0, panel.widened("y", 0, top)[1])
    handles += counts.draw_censored(ax, [(looks[n].colour, o.censored) for n, o in data], time)
    ax.set_ylabel("Hazard of the log time" if time.log_response else "Hazard")
    return panel.finish(handles, captions.groups)


def _bulk_maximum(values: Array, log_times: Array, time: TimeAxis) -> float:
    """Return the largest finite value; a curve that starts highest skips 2% of the axis."""
    times = time.values(log_times)
    skipped = np.ptp(times) / 50 if values.argmax() == 0 else 0.0
    return values.max(where=np.isfinite(values) & (times >= times[0] + skipped), initial=0)
