"""Frames and columns of other libraries, such as Polars and Arrow, as pandas objects."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

_FAMILIAR = (np.ndarray, pd.Series, pd.DataFrame, str, list, tuple, type(None), float, int)


def from_foreign(values: Any) -> Any:
    """Return another library's frame or column as a pandas one; None for anything else."""
    if isinstance(values, _FAMILIAR) or type(values).__module__.startswith(("pandas", "numpy")):
        return None
    import narwhals as nw

    wrapped = nw.from_native(values, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if not isinstance(wrapped, nw.DataFrame | nw.Series):
        # narwhals does not wrap Arrow's plain arrays and record batches.
        converted = values.to_pandas() if hasattr(type(values), "to_pandas") else None
        return _with_dates(converted) if isinstance(converted, pd.Series | pd.DataFrame) else None
    if find_spec("pyarrow"):
        return _with_dates(wrapped.to_pandas())
    if isinstance(wrapped, nw.Series):
        return _without_arrow(wrapped)
    return pd.DataFrame({name: _without_arrow(wrapped[name]) for name in wrapped.columns})


def _with_dates(converted: Any) -> Any:
    """Give Arrow's dates, which arrive as objects, the type that has ``.dt``."""
    if isinstance(converted, pd.DataFrame):
        for position in np.flatnonzero(converted.dtypes == np.dtype(object)):
            column = converted.iloc[:, position]
            if (dates := _with_dates(column)) is not column:
                converted.isetitem(position, dates)
    elif converted.dtype == object and pd.api.types.infer_dtype(converted) == "date":
        return converted.astype("datetime64[s]")
    return converted


def _without_arrow(column: Any) -> pd.Series:
    """Convert a column through numpy, since Polars' own conversion needs pyarrow."""
    import narwhals as nw

    series = pd.Series(column.to_numpy(), name=column.name)
    if isinstance(column.dtype, nw.Enum):
        return series.astype(pd.CategoricalDtype(list(column.dtype.categories), ordered=True))
    if zone := getattr(column.dtype, "time_zone", None):
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)
    return series


def unlabelled(column: pd.Series) -> Any:
    """Return a Series' values as a numpy array, or as pandas' array for a type of its own."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """Return a frame of any library, a mapping of columns or one row of values as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        columns = {
            name: values if (column := from_foreign(values)) is None else unlabelled(column)
            for name, values in data.items()
        }
        is_one_row = not any(np.ndim(value) for value in columns.values())
        return pd.DataFrame(columns, index=[0] if is_one_row else None)
    if (frame := from_foreign(data)) is not None:
        return pd.DataFrame(frame)
    raise ValueError(f"{what} must be a DataFrame or a dict of columns, not {type(data).__name__}.")
