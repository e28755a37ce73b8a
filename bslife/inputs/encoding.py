"""Turn values into dicts, lists, text, numbers and bytes.

Whatever is not a list or a scalar becomes a dict whose "kind" names its decoder in
:mod:`bslife.inputs.decoding`.
"""

import datetime
import inspect
import sys
from collections import Counter, defaultdict
from enum import Enum
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from bslife.inputs.decoding import CLASSES, FROM_TEXT
from bslife.inputs.transforms import CensoredResponse
from bslife.inputs.values import Declared

Tagged = dict[str, Any]


def _saved_name(cls: type) -> str:
    """Name our classes without their modules, so that the files can move."""
    return cls.__name__ if _is_ours(cls) else f"{cls.__module__}.{cls.__qualname__}"


def register(cls: type) -> None:
    """Have a class stored through its ``__getstate__`` and ``__setstate__``."""
    CLASSES[_saved_name(cls)] = cls


class Encoder:
    """The encoding of one object.

    Parameters
    ----------
    in_memory : bool
        Whether the result is only for a copy, which can share what a file could not hold.
    """

    def __init__(self, in_memory: bool = False) -> None:
        self._in_memory = in_memory
        self._open: set[int] = set()

    def encode(self, value: Any) -> Any:
        """Return plain data for a value."""
        if value is None or type(value) in (bool, int, float, str, bytes):
            return value
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return float(value) if value.dtype.kind == "f" else value.item()
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if _saved_name(type(value)) in CLASSES:
            return self._tagged("bslife", name=_saved_name(type(value)), state=value.__getstate__())
        for attempt in (self._container, self._array, self._pandas, self._scalar, self._reference):
            if tagged := attempt(value):
                return tagged
        if self._in_memory:
            return {"kind": "shared", "value": (value,)}
        if tagged := self._instance(value):
            return tagged
        raise ValueError(
            f"{value!r} cannot be saved: a file holds plain data, and functions and simple classes "
            "that can be imported, not lambdas, local functions or other objects. Define it in a "
            "module, or compute its column before fitting."
        )

    def _tagged(self, kind: str, /, **fields: Any) -> Tagged:
        return {"kind": kind, **{name: self.encode(value) for name, value in fields.items()}}

    def _container(self, value: Any) -> Tagged | None:
        cls = type(value)
        if cls in (defaultdict, Counter):
            return self._tagged(
                "defaultdict", factory=getattr(value, "default_factory", int), items=dict(value)
            )
        if cls is dict or (isinstance(value, dict) and not self._in_memory):
            return self._tagged("dict", keys=list(value), values=list(value.values()))
        if cls in (set, frozenset):
            return self._tagged(cls.__name__, items=list(value))
        if cls is CensoredResponse:
            return self._tagged("response", parts=list(value))
        if cls is Declared:
            return self._tagged("factor", **vars(value))
        if cls is SimpleNamespace:
            return self._tagged("namespace", fields=vars(value))
        if cls is partial:
            return self._tagged(
                "partial", function=value.func, arguments=value.args, keywords=value.keywords
            )
        if isinstance(value, tuple) and hasattr(cls, "_fields"):
            if self._in_memory and not self._reference(cls):
                return None
            # A class that cannot be imported is made anew from its fields.
            fields = list(inspect.signature(cls).parameters)
            maker = cls if self._reference(cls) and not _is_ours(cls) else cls.__name__
            return self._tagged("namedtuple", maker=maker, fields=fields, items=list(value))
        if isinstance(value, tuple | range):
            return self._tagged("tuple", items=list(value))
        return None

    def _array(self, value: Any) -> Tagged | None:
        if not isinstance(value, np.ndarray | np.generic):
            return None
        if isinstance(value, np.generic):
            return self._tagged("item", array=np.asarray(value))
        if isinstance(value, np.ma.MaskedArray):
            return self._tagged("masked", data=value.data, mask=np.ma.getmaskarray(value))
        if value.dtype.names:
            fields = {name: value[name] for name in value.dtype.names}
            return self._tagged("records", fields=fields)
        if value.dtype.kind not in "OT":
            return self._tagged(
                "array", dtype=value.dtype.str, shape=value.shape, data=value.tobytes()
            )
        if value.ndim != 1:
            return self._tagged("reshaped", items=value.ravel(), shape=value.shape)
        return self._tagged("objects", items=list(value))

    def _pandas(self, value: Any) -> Tagged | None:
        if isinstance(value, pd.DataFrame):
            columns = [column.array for _, column in value.items()]
            return self._tagged("frame", values=columns, index=value.index, labels=value.columns)
        if isinstance(value, pd.Series):
            return self._tagged("series", values=value.array, index=value.index, name=value.name)
        if isinstance(value, pd.MultiIndex):
            levels = [value.get_level_values(level) for level in range(value.nlevels)]
            return self._tagged("multiindex", levels=levels)
        if isinstance(value, pd.RangeIndex):
            ends = [value.start, value.stop, value.step]
            return self._tagged("rangeindex", ends=ends, name=value.name)
        if isinstance(value, pd.Index):
            return self._tagged("index", values=value.array, name=value.name)
        if isinstance(value, pd.Categorical):
            return self._tagged(
                "categorical", codes=value.codes, levels=value.categories, ordered=value.ordered
            )
        return self._column(value) if isinstance(value, pd.api.extensions.ExtensionArray) else None

    def _column(self, value: Any) -> Tagged:
        if isinstance(value, pd.arrays.DatetimeArray) and value.tz is not None:
            return self._tagged("zoned", utc=np.asarray(value.tz_convert(None)), zone=_zone(value))
        if type(value) in (
            pd.arrays.NumpyExtensionArray,
            pd.arrays.DatetimeArray,
            pd.arrays.TimedeltaArray,
        ):
            return self.encode(np.asarray(value))
        if value.dtype.kind in "biuf":
            absent, dtype = np.asarray(value.isna()), getattr(value.dtype, "numpy_dtype", float)
            data = value.to_numpy(dtype, na_value=False if value.dtype.kind == "b" else 0)
            return (
                self._tagged("nullable", data=data, mask=absent)
                if absent.any()
                else self.encode(data)
            )
        return self._tagged("column", items=list(value))

    def _scalar(self, value: Any) -> Tagged | None:
        if value is pd.NA or value is pd.NaT:
            return self._tagged("missing")
        if FROM_TEXT.get(type(value).__name__) is type(value):
            return self._tagged("text", cls=type(value).__name__, text=str(value))
        if isinstance(value, pd.Interval):
            return self._tagged("interval", left=value.left, right=value.right, closed=value.closed)
        if isinstance(value, pd.Period):
            return self._tagged("period", text=str(value), freq=value.freqstr)
        if isinstance(value, datetime.timedelta):
            return self._tagged("timedelta", text=pd.Timedelta(value).isoformat())
        if isinstance(value, datetime.datetime):
            return self._tagged("time", text=value.isoformat(), zone=_zone(pd.Timestamp(value)))
        if isinstance(value, datetime.date):
            return self._tagged("date", text=value.isoformat(), zone=None)
        if isinstance(value, datetime.time):
            return self._tagged("clock", text=value.isoformat())
        if isinstance(value, slice):
            return self._tagged("slice", ends=[value.start, value.stop, value.step])
        if isinstance(value, Enum) and self._reference(type(value)):
            return self._tagged("member", cls=type(value), value=value.value)
        return None

    def _reference(self, value: Any) -> Tagged | None:
        """Refer to a module, function or class by where it is imported from."""
        if self._in_memory and (inspect.ismodule(value) or callable(value)):
            return {"kind": "shared", "value": (value,)}
        if inspect.ismodule(value) and sys.modules.get(value.__name__) is value:
            return self._tagged("import", module=value.__name__, name="")
        name = getattr(value, "__name__", None)
        # Public names outlast the modules that define them.
        own = getattr(value, "__module__", None)
        for module in ("bslife", "patsy.builtins", own, "numpy", "scipy.special"):
            if (
                isinstance(name, str)
                and getattr(sys.modules.get(module or ""), name, None) is value
            ):
                return self._tagged("import", module=module, name=name)
        return None

    def _instance(self, value: Any) -> Tagged | None:
        """Store an object that is nothing but its attributes, such as a dataclass or a contrast."""
        cls = type(value)
        is_simple = (
            hasattr(value, "__dict__")
            and cls.__new__ is object.__new__
            and cls.__reduce__ is object.__reduce__
            and not hasattr(cls, "__setstate__")
            and not any(getattr(base, "__slots__", ()) for base in cls.__mro__)
        )
        if not is_simple or _is_ours(cls) or id(value) in self._open or not self._reference(cls):
            return None
        self._open.add(id(value))
        tagged = self._tagged("instance", cls=cls, fields=vars(value))
        self._open.remove(id(value))
        return tagged


def _is_ours(cls: type) -> bool:
    """Tell whether a class is ours, whose module and attributes a file must not depend on."""
    return cls.__module__.startswith("bslife.")


def _zone(times: Any) -> str | int | None:
    """Return the name of a time zone, or its fixed offset in seconds."""
    if (zone := times.tz) is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return int(offset.total_seconds())
    path = getattr(zone, "_filename", None)  # dateutil's zones tell their name in no other way
    if path is None:
        raise ValueError(f"The time zone {zone!r} cannot be saved. Use a named one, such as 'UTC'.")
    return path.rpartition("zoneinfo/")[2]
