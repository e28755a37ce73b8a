"""The effects of groups, and stress histories over the failures that they caused."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bslife.families.derivatives import Array
from bslife.graphics import axes
from bslife.graphics.style import BLUE, GREY, RED, figure_and_axes, new_figure, plain

_MOST_LABELLED, _NAMED_ENDS = 30, 3


def caterpillar(labels: Sequence[Any], means: Array, reach: Array, level: str, ax: Any) -> Any:
    """Draw the groups' effects in order, each with its interval."""
    figure, ax = figure_and_axes(ax)
    order, places = np.argsort(means), np.arange(len(means))
    means, reach, few = means[order], reach[order], len(means) <= _MOST_LABELLED
    colours = np.where(np.abs(means) > reach, RED, BLUE)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(
        places,
        means - reach,
        means + reach,
        colours.tolist(),
        linewidth=1.2 if few else 0.6,
        alpha=0.7,
    )
    ax.scatter(means, places, 16 if few else 5, colours.tolist(), zorder=3)
    names = [plain(labels[j]) for j in order]
    if few:
        ax.set_yticks(places, names)
    else:
        ax.set_yticks([])
        ends = (("Shortest", names[:_NAMED_ENDS]), ("longest", names[: -_NAMED_ENDS - 1 : -1]))
        ax.set_title(
            "; ".join(f"{end} lives: {', '.join(own)}" for end, own in ends),
            loc="left",
            fontsize="small",
        )
    ax.set(
        xlabel=f"Effect on the log life, with {level} limits",
        ylabel="Group" if few else f"{len(means):,} groups, in order",
    )
    return figure


def exposure_figure(
    stress: str,
    profiles: Sequence[tuple[Array, Array]],
    times: Array,
    observed: Array,
    expected: Array,
    time_name: str,
    family: str,
) -> Any:
    """Draw stress profiles above the numbers of failures, observed and expected."""
    figure, panels = new_figure(2, size=(6.4, 5.2))
    above, below = panels[:, 0]
    for number, (ages, values) in enumerate(profiles):
        few = len(profiles) <= 7
        above.plot(
            ages, values, color=axes.colour(number) if few else BLUE, alpha=1 if few else 0.3
        )
    above.sharex(below)
    above.set_ylabel(plain(stress))
    above.tick_params(labelbottom=False)
    below.step(times, observed, where="post", color="black", linewidth=1, label="Observed")
    below.plot(times, expected, color=BLUE, linewidth=1.8, label=plain(f"Expected, {family}"))
    below.set(xlabel=plain(time_name), ylabel="Failures so far", xlim=(0, times[-1]))
    below.legend(frameon=False, fontsize="small")
    return figure
