"""Turn start and stop rows, or a schedule, into the designs of stress histories."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.estimation.exposure.paths import Paths
from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inputs.columns import numbered
from bslife.inputs.dataset import Sample
from bslife.inputs.frames import as_frame
from bslife.inputs.layout import Covariates, Layout
from bslife.inputs.lookup import column_of
from bslife.inputs.messages import listed
from bslife.inputs.schedule import Schedule
from bslife.inputs.sizes import check_size

_ROUNDING = 1e-9
_REACHES = (1024.0, 32.0, 2.0)  # how far an open ramp is followed, in longest times


class Traced(NamedTuple):
    """Distinct histories, each unit's among them, and the designs at their nodes."""

    paths: Paths
    route: Array
    nodes: Covariates
    #: The stresses at the nodes, where a schedule gave them.
    stresses: pd.DataFrame | None = None


class Units(NamedTuple):
    """Rows gathered into units: their labels, first and last rows, lifetimes and histories."""

    labels: pd.Index
    firsts: Array
    lasts: Array
    lifetimes: Lifetimes
    traced: Traced
    #: The row behind each piece, where rows gave them.
    order: Array | None = None


def gather_units(sample: Sample, dropped: int) -> Units:
    """Join the rows of each id into one history, which must have no gap or overlap."""
    if dropped:
        raise ValueError(
            f"{dropped:,} row(s) have a missing value, and dropping them would cut their units' "
            "histories short. Fill them in, or drop all the rows of those units."
        )
    (codes, labels), rows = numbered(sample.per_row["id"], "id"), sample.lifetimes
    start = np.full(len(codes), -np.inf) if rows.entry is None else rows.entry
    steps = np.diff(codes)
    is_ordered = ((steps > 0) | ((steps == 0) & (start[1:] >= start[:-1]))).all()
    order = np.arange(len(codes)) if is_ordered else np.lexsort((start, codes))
    lengths = np.bincount(codes)
    lasts = np.cumsum(lengths) - 1
    firsts, inner = lasts - lengths + 1, np.delete(np.arange(len(order)), lasts)
    earlier, later = order[inner], order[inner + 1]

    def refuse(bad: Array, problem: str, remedy: str) -> None:
        if bad.any():
            units = labels[np.unique(codes[earlier[bad]])]
            raise ValueError(f"The history of id {listed(units)} has {problem}. {remedy}")

    gap = start[later] - rows.lower[earlier]
    joined = "Each row must start where the one before it stops"
    refuse(gap > _ROUNDING, "a gap", f"{joined}; add a row for the time between.")
    refuse(gap < -_ROUNDING, "an overlap", f"{joined}, written as Surv(start, stop, event).")
    refuse(
        rows.failed[earlier],
        "a failure before its last row",
        "Mark only the last row as the failure.",
    )
    if (counts := sample.per_row.get("freq_weights")) is not None:
        refuse(
            counts[earlier] != counts[later], "counts that change", "Give all its rows one count."
        )
    if (dispersion := sample.exog_dispersion) is not None:
        changes = (dispersion[earlier] != dispersion[later]).any(axis=1)
        refuse(
            changes,
            "a dispersion that changes",
            "Model the shape only by what is constant in a unit.",
        )
    entry, starts = start[order[firsts]], np.exp(start[order])
    starts[firsts] = 0.0
    ended = rows.take(order[lasts])
    lifetimes = Lifetimes(
        ended.lower, ended.exact, ended.bound, entry if (entry > -np.inf).any() else None
    )
    offset = None if sample.offset is None else sample.offset[order]
    nodes = Covariates(
        sample.design.matrix.take(order, axis=0),
        offset,
        None if dispersion is None else dispersion[order],
        sample.rows.keep(order),
    )
    traced = Traced(Paths(starts, lengths), np.arange(len(lengths)), nodes)
    return Units(labels, order[firsts], order[lasts], lifetimes, traced, order)


def with_stand_ins(data: Any, schedule: Schedule) -> pd.DataFrame:
    """Give the units the schedule's stresses in turn, so that a formula can learn from them."""
    frame = as_frame(data, "data")
    if clashing := [name for name in schedule.stresses if name in frame]:
        raise ValueError(
            f"Both the data and the schedule have {listed(clashing)}. Drop it from one of them."
        )
    tables = [table for _, table in schedule.pieces(0.0)]
    stresses = pd.concat(
        [
            table.iloc[len(table) // 4 :: len(table) // 8 + 1] if schedule.ramp else table
            for table in tables
        ]
    )
    stresses = stresses.drop_duplicates()
    # An even turn could repeat a covariate that alternates.
    turns = np.arange(len(frame))
    turns = np.where(
        turns < len(stresses), turns, (turns * 0.6180339887 % 1 * len(stresses)).astype(int)
    )
    return frame.assign(**{name: stresses[name].array.take(turns) for name in stresses})


def trace(layout: Layout, schedule: Schedule, frame: pd.DataFrame, offset: Array | None) -> Traced:
    """Return the histories of the units in `frame`, which holds their constant covariates."""
    if layout.formulas is None:
        raise ValueError("A schedule names covariates, so it needs a model built from a formula.")
    used = layout.formulas.covariates
    if unused := [name for name in schedule.stresses if name not in used]:
        raise ValueError(
            f"The schedule changes {listed(unused)}, which the formula does not use. Drop it from "
            "steps."
        )
    labels = None if schedule.by is None else column_of(frame, schedule.by, "The schedule")
    profiles = schedule.profile_of(labels, len(frame))
    constant = {
        name: column_of(frame, name, "Prediction") for name in used if name not in schedule.stresses
    }
    route = profiles
    for column in [*constant.values(), *([] if offset is None else [offset])]:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        route = pd.factorize(route * len(levels) + codes)[0]
    _, leaders, route = np.unique(route, return_index=True, return_inverse=True)

    def up_to(horizon: float) -> Traced:
        starts, tables = zip(*schedule.pieces(horizon), strict=True)
        period, lengths = schedule.period or np.inf, np.array(list(map(len, starts)))
        check_size(
            int(lengths[profiles[leaders]].sum()) * schedule.nodes,
            len(layout.exog_names),
            "The schedule",
        )
        paths, rows = Paths(np.concatenate(starts), lengths, schedule.nodes, period).take(
            profiles[leaders]
        )
        owners = leaders[paths.owners.repeat(paths.nodes)]
        stresses = pd.concat(tables).iloc[rows].reset_index(drop=True)
        table = stresses.assign(
            **{name: column.array.take(owners) for name, column in constant.items()}
        )
        nodes = layout.read(table, np.zeros(len(table)) if offset is None else offset[owners])
        return Traced(paths, route, nodes, stresses)

    longest = float(np.exp(layout.log_longest))
    for reach in _REACHES if schedule.ramp and not schedule.period else ():
        try:
            with np.errstate(all="ignore"):
                found = up_to(reach * longest)
        except ValueError:
            continue  # a falling ramp leaves the range of its law
        if np.isfinite(found.nodes.exog).all():
            return found
    return up_to(longest)
