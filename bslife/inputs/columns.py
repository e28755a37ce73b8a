"""Single columns: their types, and their alignment with the user's rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from math import isnan
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import text_numbers
from bslife.inputs.frames import from_foreign
from bslife.inputs.lookup import column_of
from bslife.inputs.messages import listed

_WIDE = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}
_NULLABLE = {"i": "Int64", "u": "Int64", "b": "boolean"}
_KIND_OF_OBJECTS = {"integer": "i", "boolean": "b", "floating": "f", "mixed-integer-float": "f"}


def as_floats(values: Any, name: str) -> Array:
    """Return a float array with NaN for every kind of missing value; copy only to convert."""
    dtype = getattr(values, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "fiub"):
        if (converted := from_foreign(values)) is not None:
            return as_floats(converted, name)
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


def _refuse_non_numbers(series: pd.Series, name: str) -> None:
    if series.dtype.kind in "mM":
        start = "" if series.dtype.kind == "m" else "subtract the start date, then "
        raise ValueError(
            f"{name} holds {'timedeltas' if series.dtype.kind == 'm' else 'dates'}, which have no "
            f"unit. To choose one, {start}divide by it: values / pd.Timedelta(days=1)."
        )
    if series.dtype.kind == "c":
        raise ValueError(f"{name} holds complex numbers. Take their real part or their size.")
    if series.dtype.kind not in "fiub":
        distinct = series.dropna().unique().tolist()
        if not all(isinstance(value, Real | np.bool_ | Decimal) for value in distinct):
            raise ValueError(text_numbers.explain(name, series.name, distinct))


def as_vector(values: Any, name: str) -> Any:
    """Return an array or a frame that must be a single column, in one dimension."""
    if values.ndim == 2 and values.shape[1] == 1:
        return np.asarray(values)[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name} must be a single column, but has shape {values.shape}.")
    return values


def plain_column(values: Any, is_factor: bool = False) -> Any:
    """Return a column as an array of the kind that it was given in, with a common type.

    Numbers are made wide, so that ``I(x**2)`` cannot overflow, and are nullable only while
    some are missing. Text is held as objects. The result may share memory with `values`.
    """
    if type(values) is np.ndarray and values.dtype.kind in _WIDE:
        return values.astype(_WIDE[values.dtype.kind], copy=False)
    if isinstance(values, np.ma.MaskedArray):
        values = pd.Series(values)
    if isinstance(values, pd.Series | pd.Index):
        values = values.array
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind in "mM":
        return values.__arrow_array__().to_pandas(date_as_object=False).array
    kind = values.dtype.kind
    if kind in "mM" or isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return pd.array(values, copy=False)
    if type(values) is pd.arrays.NumpyExtensionArray:
        values = np.asarray(values)
    if kind not in _WIDE:
        values = np.asarray(values, dtype=object)
        held = pd.api.types.infer_dtype(values, skipna=True)
        if held in ("datetime", "timedelta"):
            series = pd.Series(values).infer_objects()
            return values if series.dtype == object else series.array
        kind = "f" if held == "decimal" and not is_factor else _KIND_OF_OBJECTS.get(held)
        if kind is None:
            return values
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.astype(_WIDE[kind], copy=False)
    if kind == "f":
        return pd.Series(values).to_numpy(dtype=float, na_value=np.nan)
    try:
        whole = pd.array(values, dtype=_NULLABLE[kind])
    except (OverflowError, TypeError):  # serial numbers beyond 64 bits
        return np.asarray(values, dtype=object)
    return whole if whole.isna().any() else whole.to_numpy(dtype=_WIDE[kind])


def take_columns(columns: Mapping[str, Any], rows: Array) -> dict[str, Any]:
    """Return some rows of plain columns, in the types that those rows alone would have."""
    return {name: plain_column(column[rows], True) for name, column in columns.items()}


def least(values: Array) -> float:
    """Return the minimum, which is NaN if any value is; argmin is far quicker on few values."""
    return values.flat[values.argmin()] if 0 < values.size < 10_000 else values.min(initial=np.inf)


def blanks(values: Any) -> Array | None:
    """Return a mask of the rows with a missing value, or None if there are none."""
    kind = values.dtype.kind if isinstance(values, np.ndarray) else "O"
    if kind in "iub" or (kind == "f" and not isnan(least(values))):
        return None
    absent: Any = np.isnan(values) if kind == "f" else np.asarray(pd.isna(values))
    if absent.ndim == 2:  # few cells are missing, and any() is slow along a short axis
        cells, width = np.flatnonzero(absent), absent.shape[1]
        absent = np.zeros(len(absent), bool)
        absent[cells // width] = True
    return absent if absent.any() else None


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

    def refuse_none(self) -> None:
        """Raise an error if no row is left to fit."""
        if not len(self):
            raise ValueError(
                f"There are no rows to fit: of the {self.total:,} given, none is in the subset, "
                "complete and observed for some time."
            )

    def code_to_drop(self, position: int) -> str:
        """Return the statement that drops one of the rows in use from the user's frame."""
        given = position if self.positions is None else int(self.positions[position])
        if self.index is not None and self.index.is_unique:
            return f"data = data.drop(index={self.index[[given]].tolist()!r})"
        if given == self.total - 1:
            return "data = data[:-1]"
        return f"data = data[np.arange(len(data)) != {given}]"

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
        elif not isinstance(values, np.ndarray):
            if (converted := from_foreign(values)) is not None:
                values = converted  # it has no labels, so it is matched by position
            elif not hasattr(values, "take"):
                values = np.asarray(values)
        if values.ndim == 0 or (len(values) != self.total and len(values) != len(self)):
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
        return as_vector(self.align(values, keyword), keyword)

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
        if (converted := from_foreign(subset)) is not None:
            subset = converted.to_numpy()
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


def numbered(labels: Array, name: str) -> tuple[Array, pd.Index]:
    """Return each row's label as a number, and the distinct labels in order."""
    codes, levels = pd.factorize(labels, sort=True)
    # From a list, pandas infers the type that the objects share.
    levels = list(levels) if levels.dtype == object else levels
    return codes, pd.Index(levels, name=name, tupleize_cols=False)
