"""The fitted cases as the user knows them: by label, and as points in a figure."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import MOST_NAMED, Panel
from bslife.inputs.messages import listed, suggestion
from bslife.inputs.parameters import Parameters
from bslife.inputs.specifications.base import Specification


def read_case_sets(cases: Any, labels: pd.Index) -> dict[Any, Array]:
    """Return the row positions of each case or set of cases, under a name for it."""

    def is_set(item: Any) -> bool:
        is_label = isinstance(item, str) or (isinstance(item, tuple) and labels.nlevels > 1)
        return isinstance(item, Iterable) and not is_label

    if isinstance(cases, pd.DataFrame):  # a report's cases
        cases = cases.index
    sets = {}
    for item in cases if is_set(cases) else [cases]:
        members = list(item) if is_set(item) else [item]
        if not members:
            raise ValueError("cases holds an empty list. Give each set at least one row label.")
        is_plain = len(members) == 1 and not isinstance(members[0], tuple)
        name = members[0] if is_plain else ", ".join(map(str, members))
        sets[name] = np.concatenate([_positions(member, labels) for member in members])
    if not sets:
        raise ValueError("cases is empty. Give row labels, or lists of them.")
    return sets


def _positions(label: Any, labels: pd.Index) -> Array:
    if isinstance(label, bool | np.bool_) and labels.dtype != bool:
        raise ValueError("cases takes row labels, not a mask. Pass data.index[mask].")
    try:
        found = labels.get_loc(label)
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        raise ValueError(
            f"No fitted row has the label {listed([label])}. Cases are the labels of the data's "
            "index (for arrays, positions from 0), without the rows that were dropped."
        ) from None
    return np.atleast_1d(np.arange(len(labels))[found])


def read_parameters(parameters: Parameters, names: Any, diverging: Array) -> Array:
    """Return a mask of the estimated parameters among `names`, which may also be positions."""
    known = parameters.names
    chosen = np.zeros(len(known), bool)
    for name in [names] if isinstance(names, str | int | np.integer) else names:
        if type(name) is int or isinstance(name, np.integer):
            name = known[name] if -len(known) <= name < len(known) else name
        if name not in known:
            raise ValueError(f"{name!r} is not a parameter. {suggestion(name, known)}")
        chosen[known.index(str(name))] = True
    if (chosen & diverging).any():
        raise ValueError(
            f"There is no finite estimate of {listed(np.array(known)[chosen & diverging])}, so "
            "influence on it has no meaning. Choose other parameters."
        )
    chosen &= parameters.is_free
    if not chosen.any():
        raise ValueError("Name at least one parameter that is estimated and not fixed.")
    return chosen


def case_panel(
    spec: Specification,
    y: Array,
    named: Array,
    x: Array | None = None,
    rows: Any = slice(None),
    *,
    by_row: bool = False,
    **options: Any,
) -> Panel:
    """Return a panel of some `rows` of the cases, or `by_row`; without `x` it is an index plot."""
    lifetimes = spec.sample.lifetimes
    labels = (spec.row_labels if by_row else spec.case_labels)[rows]
    kinds = np.select([lifetimes.exact, ~lifetimes.failed, lifetimes.left_censored], [0, 1, 2], 3)
    if not by_row and spec.reported.groups is not None:
        kinds = np.where(spec.reported.failures > 0, 0, 1)
    if x is None:
        numbered = labels.dtype.kind in "iu" and labels.is_monotonic_increasing and labels.is_unique
        x = labels.to_numpy(dtype=float) if numbered else np.arange(len(y), dtype=float)
        options["xlabel"] = "Case" if numbered else "Position"
    named = named[:MOST_NAMED]
    return Panel(x, y, kinds[rows], named, list(labels[named]), **options)
