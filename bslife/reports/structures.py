"""Gather what the figure of stress histories shows."""

from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.exposure.paths import gauss_rule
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
    paths, seen = spec.units.traced.paths, set()
    drawn: list[tuple[Array, Array]] = []
    for path in np.argsort(-latest)[: 20 * _MOST_PROFILES]:
        own, rows = paths.take(np.array([path]))
        widths = np.minimum(
            own.widths,
            np.maximum(latest[path] - own.starts, 0.0) if own.nodes == 1 else latest.max(),
        )
        shares = np.array([0.0, 1.0]) if own.nodes == 1 else gauss_rule(own.nodes)[0]
        ages = (
            own.starts[:, None]
            + (widths if own.nodes == 1 else np.nan_to_num(own.widths, posinf=0))[:, None] * shares
        ).ravel()
        stresses = values[rows].repeat(2 if own.nodes == 1 else 1)
        # A history that is the start of one already drawn would only hide behind it.
        if (key := (tuple(own.starts), tuple(values[rows]))) in seen or len(
            drawn
        ) == _MOST_PROFILES:
            continue
        seen |= {
            (key[0][:count], key[1][: count * own.nodes]) for count in range(1, len(own.starts) + 1)
        }
        if own.period < np.inf:
            cycles = np.arange(min(np.ceil(latest[path] / own.period), _MOST_CYCLES))
            ages, stresses = (
                (cycles[:, None] * own.period + ages).ravel(),
                np.tile(stresses, len(cycles)),
            )
        drawn.append((ages[ages <= latest[path]], stresses[ages <= latest[path]]))
    return drawn
