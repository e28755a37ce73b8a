"""Gather what the figure of stress histories shows."""

from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.exposure.paths import Paths, gauss_rule
from bslife.families.derivatives import Array
from bslife.graphics.structures import exposure_figure
from bslife.inputs.messages import suggestion
from bslife.inputs.specifications.base import Specification
from bslife.inputs.specifications.histories import HistorySpecification
from bslife.reports.plotted_groups import time_axis

_POINTS, _MOST_PROFILES, _MOST_CYCLES = 120, 40, 200


def plot_exposure(spec: Specification, log_params: Array, stress: str | None) -> Any:
    """Draw the figure that ``LifetimeResults.plot_exposure`` describes."""
    if not isinstance(spec, HistorySpecification):
        raise ValueError(
            "This fit has no stress histories. Use plot_life_stress(), or fit with id= or "
            "schedule=."
        )
    cases, table = spec.reported, _stresses(spec)
    paths, route, *_ = spec.units.traced
    begin = (paths.firsts * paths.nodes)[paths.owners.repeat(paths.nodes)]
    changing = [
        name for name in table if (table[name].to_numpy() != table[name].to_numpy()[begin]).any()
    ]
    stress = next(iter([*changing, *table]), "") if stress is None else stress
    if stress not in table:
        raise ValueError(f"stress={stress!r} is not a covariate. {suggestion(stress, table)}")
    lifetimes, counts = cases.lifetimes, cases.counts
    ended, latest = np.exp(lifetimes.typical), np.zeros(len(paths.lengths))
    np.maximum.at(latest, route, np.exp(lifetimes.latest))
    failures = np.unique(ended[lifetimes.failed])
    times = np.union1d(
        np.linspace(0, latest.max(), _POINTS), failures[:: len(failures) // _POINTS + 1]
    )
    entry = np.full(cases.nrows, -np.inf) if lifetimes.entry is None else lifetimes.entry
    with np.errstate(all="ignore"):
        lives = cases.law.at(log_params)
        entered = lives.log_survival(entry)
        at_risk = (np.clip(np.log(time), entry, lifetimes.typical) for time in times)
        expected = np.array([counts @ (entered - lives.log_survival(until)) for until in at_risk])
    observed = np.array([counts @ (lifetimes.failed & (ended <= time)) for time in times])
    profiles = _profiles(spec, table[stress].to_numpy(), latest)
    return exposure_figure(
        stress, profiles, times, observed, expected, time_axis(spec).name, spec.name
    )


def _stresses(spec: HistorySpecification) -> pd.DataFrame:
    """Return the covariates at the nodes, as the user gave them if that is known."""
    _, _, nodes, stresses = spec.units.traced
    if stresses is not None:
        return stresses
    if (formulas := spec.layout.formulas) is None:
        return pd.DataFrame(nodes.exog, columns=spec.layout.exog_names)
    return pd.DataFrame(formulas.covariates).iloc[spec.units.order]


def _profiles(
    spec: HistorySpecification, values: Array, latest: Array
) -> list[tuple[Array, Array]]:
    """Return the ages and stresses along some distinct histories, the longest first."""
    drawn: list[tuple[Paths, Array, float]] = []
    for path in np.argsort(-latest)[: 20 * _MOST_PROFILES]:
        own, rows = spec.units.traced.paths.take(np.array([path]))
        # A history that is the start of one already drawn would only hide behind it.
        if not any(
            np.array_equal(other.starts[: len(own.starts)], own.starts)
            and np.array_equal(stresses[: len(rows)], values[rows])
            for other, stresses, _ in drawn
        ):
            drawn.append((own, values[rows], latest[path]))
        if len(drawn) == _MOST_PROFILES:
            break
    return [_corners(*history) for history in drawn]


def _corners(history: Paths, stresses: Array, last: float) -> tuple[Array, Array]:
    """Return the points of the line that shows one history up to the age `last`."""
    if is_stepped := history.nodes == 1:
        ages = np.column_stack([history.starts, history.starts + history.widths]).ravel()
        stresses = stresses.repeat(2)
    else:
        widths = np.nan_to_num(history.widths, posinf=0)
        ages = (history.starts[:, None] + widths[:, None] * gauss_rule(history.nodes)[0]).ravel()
    if history.period < np.inf:
        # More cycles than this merge into a band, which some of them draw as well as all.
        count = int(np.ceil(last / history.period))
        cycles = np.linspace(0, count - 1, min(count, _MOST_CYCLES)).round()
        ages = (cycles[:, None] * history.period + ages).ravel()
        stresses = np.tile(stresses, len(cycles))
    # The step that is under way at the last age is drawn as far as that.
    kept = np.count_nonzero(ages < last) + is_stepped
    return np.minimum(ages[:kept], last), stresses[:kept]
