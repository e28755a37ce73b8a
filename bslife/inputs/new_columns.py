"""Give the columns of new rows the types that the formula was fitted with."""

from typing import Any

import numpy as np
import pandas as pd

from bslife.inputs.columns import as_floats, plain_column
from bslife.inputs.values import refuse_unseen


def like_fitted(fitted: Any, given: pd.Series, name: str) -> Any:
    """Return new values of a column in the type that it was fitted with."""
    subject, kind = f"Column {name!r}", fitted.dtype.kind
    if isinstance(fitted, pd.Categorical):
        objects = given.to_numpy(dtype=object)
        codes = fitted.categories.get_indexer(objects)
        if (unseen := codes < 0).any() and (unseen := unseen & ~pd.isna(objects)).any():
            if not fitted.ordered:
                return plain_column(objects)
            refuse_unseen(unseen, objects, given.index, subject, fitted.categories)
        return pd.Categorical.from_codes(codes, dtype=fitted.dtype)
    if kind in "mM":
        return _like_times(fitted, given, subject)
    if kind == "O":
        return plain_column(given, True) if fitted.dtype != object else given.to_numpy(object)
    if kind == "i" and isinstance(given.dtype, np.dtype) and given.dtype.kind == "i":
        return plain_column(given)
    numbers = as_floats(given, subject)
    known = ~np.isnan(numbers)
    if kind == "b":
        unseen = known & (numbers != 0) & (numbers != 1)
        refuse_unseen(unseen, numbers, given.index, subject, [False, True])
    with np.errstate(invalid="ignore"):
        if kind == "f" or (numbers[known].astype(np.int64) != numbers[known]).any():
            return numbers
    if kind == "i" and isinstance(fitted, np.ndarray) and not known.all():
        return numbers  # the fit had no gaps, and may fill them with a fraction
    return plain_column(pd.array(numbers, dtype="boolean" if kind == "b" else "Int64"))


def _like_times(fitted: Any, given: pd.Series, subject: str) -> Any:
    is_date = fitted.dtype.kind == "M"
    if given.dtype.kind in "fiub" and given.notna().any():
        raise ValueError(
            f"{subject} was fitted as {'dates' if is_date else 'timedeltas'}, but holds numbers. "
            f"Convert it with pd.to_{'datetime' if is_date else 'timedelta'}."
        )
    if not is_date:
        return pd.to_timedelta(given).array
    dates = pd.to_datetime(pd.Series(plain_column(given)), format="ISO8601").array
    if fitted.tz is None:
        return dates.tz_localize(None)
    return dates.tz_localize(fitted.tz) if dates.tz is None else dates.tz_convert(fitted.tz)
