"""Read the plain columns that the exploratory figures take."""

from typing import Any

import numpy as np
import pandas as pd

_DEFAULTS = {"status": 1.0, "entry": 0.0, "freq_weights": 1.0}


def read_samples(values: Any, by: Any, most_groups: int, **per_row: Any) -> dict[str, pd.DataFrame]:
    """Return each group's complete rows, with the columns "values" and those of `_DEFAULTS`.

    Without `by` there is one group, whose name is empty. Series are aligned by index.
    """
    if np.ndim(values) != 1:
        raise ValueError("Pass a single column of numbers, such as data['time'].")
    index = values.index if isinstance(values, pd.Series) else None
    frame = pd.DataFrame(_DEFAULTS, pd.RangeIndex(len(values)) if index is None else index)
    for name, given in {"values": values, **per_row}.items():
        if given is not None:
            frame[name] = _numbers(_aligned(given, name, index, len(frame)), name)
    frame["by"] = "" if by is None else _aligned(by, "by", index, len(frame)).array
    frame = frame.dropna()
    if frame.empty:
        raise ValueError("There are no complete rows to draw. Check for a column that is all NaN.")
    if not frame["status"].isin((0, 1)).all():
        raise ValueError(
            "status must be 1 for a failure and 0 for right censoring, but has the values "
            f"{np.unique(frame['status'])[:8].tolist()}. Recode it, as in status == 2."
        )
    if (count := frame["by"].nunique()) > most_groups:
        raise ValueError(
            f"by has {count:,} groups, and at most {most_groups} can be told apart. Merge some, "
            "as with pd.qcut."
        )
    return {str(name): rows for name, rows in frame.groupby("by", observed=True)}


def _aligned(given: Any, name: str, index: pd.Index | None, nrows: int) -> pd.Series:
    if isinstance(given, pd.Series) and index is not None and not given.index.equals(index):
        if not (given.index.is_unique and index.isin(given.index).all()):
            raise ValueError(f"{name} has another index than the values. Pass it as an array.")
        return given.loc[index]
    if np.ndim(given) != 1 or len(given) != nrows:
        raise ValueError(f"{name} needs one value for each of the {nrows:,} rows: pass the column.")
    return pd.Series(given)


def _numbers(column: pd.Series, name: str) -> Any:
    try:
        if column.dtype.kind in "mM":
            raise TypeError("dates and durations have no unit")
        numbers = pd.to_numeric(column.astype(object) if column.dtype == "category" else column)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers ({error}). Convert the column first.") from None
    numbers = numbers.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(numbers).any():
        raise ValueError(f"{name} has infinite values. Correct or drop such rows.")
    return numbers
