"""Validate times, bounds, entry and counts, and put them on the log scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inputs.columns import least
from bslife.inputs.messages import refuse_rows


@np.errstate(divide="ignore")
def read_lifetimes(
    time: Array, name: str, per_row: Mapping[str, Array], labels: Any, log_response: bool
) -> tuple[Lifetimes, Array | None]:
    """Return the log lifetimes of complete rows, and a mask of those that say nothing.

    The mask is None when every row contributes.
    """
    status, upper, entry = (per_row.get(key) for key in ("status", "upper", "entry"))
    if status is not None and upper is not None:
        raise ValueError(
            "Give status or upper, not both. With upper, a failure has upper equal to its time "
            "and a right-censored row has upper NaN or inf."
        )

    def log_of(values: Array, what: str) -> Array:
        if log_response:
            return values
        if least(values) < 0:
            remedy = "Correct or drop such rows; if these are log times, use logbs."
            refuse_rows(values < 0, labels, f"{what} is negative", remedy)
        return np.log(values)

    lower = log_of(time, f"The time {name!r}")
    if lower[lower.argmax()] == np.inf:
        remedy = "Give a survivor the time when it was last seen, and status 0."
        refuse_rows(lower == np.inf, labels, f"The time {name!r} is infinite", remedy)
    exact, bound = np.ones(len(time), bool) if status is None else status == 1, None
    if upper is not None:
        refuse_rows(upper < time, labels, f"upper is below {name!r}", "Swap or correct the bounds.")
        exact = upper == time
        bound = np.where(exact | np.isnan(upper), np.inf, log_of(upper, "upper"))
        exact |= bound == lower  # bounds so close that their logs are equal
        bound = np.where(exact, np.inf, bound) if (bound[~exact] < np.inf).any() else None
    empty = None
    if least(lower) == -np.inf:
        at_zero = lower == -np.inf
        refuse_rows(
            at_zero & exact,
            labels,
            f"{name!r} has a failure at time 0",
            "Its density is not defined. If it failed before some time, give that time as upper=, "
            "which replaces status=; otherwise drop it.",
        )
        empty = at_zero if bound is None else at_zero & (bound == np.inf)
    if entry is not None:
        lifetimes, unobserved = _after_entry(
            Lifetimes(lower, exact, bound), log_of(entry, "entry"), labels
        )
        if "id" in per_row and (instant := unobserved & exact).any():
            refuse_rows(
                instant & pd.Series(per_row["id"]).duplicated(keep=False).to_numpy(),
                labels,
                "A unit's failure starts and stops at the same time",
                "Such a row is left out, which would make the unit a survivor. Mark the unit's row "
                "before it as the failure, and drop this one.",
            )
        empty = unobserved if empty is None else empty | unobserved
    else:
        lifetimes = Lifetimes(lower, exact, bound)
    if (counts := per_row.get("freq_weights")) is not None:
        remedy = "Give the number of units that each row stands for."
        refuse_rows(
            (counts < 0) | np.isinf(counts), labels, "freq_weights is negative or infinite", remedy
        )
        empty = counts == 0 if empty is None else empty | (counts == 0)
    return lifetimes, empty if empty is not None and empty.any() else None


def _after_entry(lifetimes: Lifetimes, entry: Array, labels: Any) -> tuple[Lifetimes, Array]:
    """Add delayed entry, and mark the rows that left as they entered."""
    left_censored = lifetimes.bracketed & np.isneginf(lifetimes.lower)
    exit_time = np.where(left_censored, lifetimes.upper, lifetimes.lower)
    remedy = "entry is the age when observation began, on the same clock as the time."
    refuse_rows(entry > exit_time, labels, "entry is after the time", remedy)
    unobserved = (entry == exit_time) & (left_censored | ~lifetimes.bracketed)
    if np.isneginf(entry).all():
        return lifetimes, unobserved
    return Lifetimes(
        np.maximum(lifetimes.lower, entry), lifetimes.exact, lifetimes.bound, entry
    ), unobserved


def count_units(lifetimes: Lifetimes, counts: Array | None) -> dict[str, float]:
    """Count the units of each kind."""

    def total(mask: Array) -> float:
        units = float(np.count_nonzero(mask) if counts is None else counts @ mask)
        return int(units) if units == int(units) else units

    first = -np.inf if lifetimes.entry is None else lifetimes.entry
    exact, left, interval = total(lifetimes.exact), 0.0, 0.0
    if lifetimes.bound is not None:
        left = total(lifetimes.bracketed & (lifetimes.lower == first))
        interval = total(lifetimes.bracketed) - left
    right = total(~lifetimes.failed)
    return {
        "units": exact + right + (left + interval or 0),
        "exact": exact,
        "right": right,
        "left": left or 0,
        "interval": interval or 0,
        "late": 0 if lifetimes.entry is None else total(lifetimes.entry > -np.inf),
    }
