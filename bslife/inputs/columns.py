"""Single columns: their types, and their alignment with the user's rows."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs.messages import listed, suggestion

_MOST_TEXT_CODES = 10  # more whole numbers than this, stored as text, are no factor


def as_floats(values: Any, name: str) -> Array:
    """Return a float array with NaN for every kind of missing value; copy only to convert."""
    dtype = getattr(values, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "fiub"):
        if np.ndim(values) != 1:
            columns = np.asarray(values, dtype=object)
            return as_floats(columns.ravel(), name).reshape(columns.shape)
        series = pd.Series(values)
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = series.astype(object)
        series = series.infer_objects()
        _refuse_non_numbers(series, name)
        return series.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values, dtype=float)


def _refuse_times(series: pd.Series, name: str) -> None:
    if series.dtype.kind in "mM":
        start = "" if series.dtype.kind == "m" else "subtract the start date, then "
        raise ValueError(
            f"{name} holds {'timedeltas' if series.dtype.kind == 'm' else 'dates'}, which have no "
            f"unit. To choose one, {start}divide by it: values / pd.Timedelta(days=1)."
        )


def _refuse_non_numbers(series: pd.Series, name: str) -> None:
    _refuse_times(series, name)
    if series.dtype.kind in "fiub":
        return
    others = [value for value in series.dropna().unique() if not isinstance(value, Real | np.bool_)]
    if others:
        raise ValueError(_text_message(name, pd.Series(others, dtype=object)))


def _text_message(name: str, values: pd.Series) -> str:
    unreadable = values[pd.to_numeric(values, errors="coerce").isna()]
    return (
        f"{name} holds text where numbers are needed, such as "
        f"{listed((unreadable if len(unreadable) else values)[:3])}. If these are numbers read as "
        "text, read the file with decimal=',' or na_values='?', or convert with pd.to_numeric."
    )


def plain_column(series: pd.Series, name: str, declared_factor: bool) -> Any:
    """Return complete values in a type that patsy reads quickly and rightly.

    Text becomes a Categorical of the levels that occur, unless it looks like numbers.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        # An unused level of an ordered column can still be compared with.
        return series.array if series.dtype.ordered else series.array.remove_unused_categories()
    series = series.infer_objects()
    _refuse_times(series, name)
    if series.dtype.kind in "fiub":  # wide types, so that I(x**2) cannot overflow
        return series.to_numpy(dtype={"f": float, "b": bool}.get(series.dtype.kind, np.int64))
    factor = pd.Categorical(series.to_numpy(dtype=object))
    if not declared_factor:
        levels = pd.Series(factor.categories, dtype=object)
        numbers = pd.to_numeric(levels.astype(str).str.replace(",", "."), errors="coerce")
        is_code = len(levels) <= _MOST_TEXT_CODES and (numbers % 1 == 0).all()
        if numbers.notna().to_numpy()[factor.codes].mean() >= 0.7 and not is_code:
            raise ValueError(f"{_text_message(name, levels)} For a factor, write C() around it.")
    return factor


def column_of(frame: pd.DataFrame, name: Any, wanted_by: str) -> pd.Series:
    """Return one column of a frame, or say which was probably meant."""
    if name not in frame.columns:
        raise ValueError(
            f"{wanted_by} needs the column {name!r}, which is not in the data. "
            + suggestion(name, frame.columns)
        )
    column = frame[name]
    if column.ndim > 1:
        raise ValueError(
            f"The data have several columns named {name!r}. Rename or drop all but one."
        )
    return column


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows in use, as a selection from those that the user supplied.

    Attributes
    ----------
    total : int
        The number of rows supplied.
    index : Index or None
        Their labels; None for plain arrays.
    frame : DataFrame or None
        The user's frame, in which column names are looked up. It is never saved.
    positions : ndarray or None
        The positions of the rows in use; None for all.
    """

    total: int
    index: pd.Index | None = None
    frame: pd.DataFrame | None = None
    positions: Array | None = None

    def __len__(self) -> int:
        return self.total if self.positions is None else len(self.positions)

    @property
    def labels(self) -> Any:
        """The labels of the rows in use; their positions, or None for all, if unlabelled."""
        if self.index is None or self.positions is None:
            return self.positions if self.index is None else self.index
        return self.index[self.positions]

    @property
    def pandas_index(self) -> pd.Index:
        """The labels of the rows in use; their positions in the input if that had none."""
        if self.index is not None:
            return self.labels
        return pd.RangeIndex(self.total) if self.positions is None else pd.Index(self.positions)

    def keep(self, selection: Array) -> Self:
        """Narrow the rows in use, by mask or by position."""
        positions = np.arange(self.total) if self.positions is None else self.positions
        return replace(self, positions=positions[selection])

    def placed(self, total: int, positions: Array) -> Self:
        """Return these rows as the ones at `positions` among `total`, the rest being unknown."""
        source = np.zeros(total, int)  # the labels of the rest are never read
        source[positions] = np.arange(len(positions))
        index = None if self.index is None else self.index[source]
        return replace(self, total=total, index=index, positions=positions)

    def align(self, values: Any, keyword: str) -> Any:
        """Return the values for the rows in use, from a column name, a Series or an array."""
        if isinstance(values, str):
            if self.frame is None:
                raise ValueError(
                    f"{keyword}={values!r} names a column, but this model was built from arrays. "
                    "Pass the values themselves."
                )
            values = column_of(self.frame, values, keyword)
        if isinstance(values, pd.Series | pd.DataFrame):
            if self.index is not None and not values.index.equals(self.index):
                return self._by_label(values, keyword)
        elif not hasattr(values, "dtype"):
            values = np.asarray(values)
        if np.ndim(values) == 0 or len(values) not in (self.total, len(self)):
            raise ValueError(
                f"{keyword} needs one value for each of the {self.total:,} rows, but has "
                f"{len(values) if np.ndim(values) else 1:,}. Pass a column name, a Series or an "
                "array."
            )
        if self.positions is None or len(values) != self.total:
            return values
        return values.take(self.positions, axis=0)

    def align_vector(self, values: Any, keyword: str) -> Any:
        """Return :meth:`align`'s values, which must form a single column."""
        values = self.align(values, keyword)
        if np.ndim(values) == 2 and values.shape[1] == 1:
            return np.asarray(values)[:, 0]
        if np.ndim(values) != 1:
            raise ValueError(f"{keyword} must be a single column, but has shape {values.shape}.")
        return values

    def _by_label(self, values: Any, keyword: str) -> Any:
        labels = self.labels
        if values.index.equals(labels):
            return values
        if not (values.index.is_unique and labels.is_unique):
            raise ValueError(
                f"{keyword} cannot be aligned with the data: their indexes differ and have "
                "duplicate labels. Pass a column name, or an array in the data's order."
            )
        positions = values.index.get_indexer(labels)
        if (positions < 0).any():
            raise ValueError(
                f"{keyword} is aligned by index, and lacks the labels "
                f"{listed(labels[positions < 0])}. Give it the data's index, or pass an array in "
                "the data's order."
            )
        return values.take(positions)

    def codes(self, values: Any, keyword: str) -> Array:
        """Return group numbers for the rows in use; -1 where the label is missing."""
        return pd.factorize(pd.Series(self.align_vector(values, keyword)), sort=False)[0]

    def subset(self, subset: Any) -> Self:
        """Apply statsmodels' `subset`: a boolean mask, or row labels."""
        if isinstance(subset, str) or np.ndim(subset) != 1:
            raise ValueError("subset must be a boolean mask or a list of row labels.")
        if pd.api.types.infer_dtype(subset, skipna=True) == "boolean":
            return self.keep(as_floats(self.align(subset, "subset"), "subset") == 1)
        labels, wanted = self.labels, pd.Index(subset)
        if len(wanted) == self.total > 2 and wanted.isin([0, 1]).all():
            raise ValueError(
                "subset holds only 0 and 1, which would be read as row labels. For a mask, pass "
                "booleans, such as data['keep'] == 1."
            )
        if not wanted.isin(labels).all():
            raise ValueError(
                f"subset has labels that the data lack: {listed(wanted.difference(labels))}."
            )
        return self.keep(labels.get_indexer(wanted) if labels.is_unique else labels.isin(wanted))
