"""Rebuild values from the plain data of :mod:`bslife.inputs.encoding`.

The kinds are part of the file format: add to them, but never change one.
"""

import datetime
from collections import defaultdict, namedtuple
from decimal import Decimal
from fractions import Fraction
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import patsy.builtins

from bslife.inputs.transforms import CensoredResponse

#: The classes that are stored through their states, by their saved names.
CLASSES: dict[str, type] = {}
#: Types that can be rebuilt from their text.
FROM_TEXT: dict[str, type] = {cls.__name__: cls for cls in (UUID, Decimal, Fraction, complex)}


def _in_zone(times: Any, zone: str | int | None) -> Any:
    if isinstance(zone, int):
        return times.tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    return times.tz_convert(zone) if zone else times


def _imported(module: str, name: str) -> Any:
    try:
        return getattr(import_module(module), name) if name else import_module(module)
    except (ImportError, AttributeError):
        raise ValueError(
            f"The saved fit uses {module}.{name}, which cannot be found. Define or install it "
            "before loading."
        ) from None


def _rebuilt(name: str, state: dict[str, Any]) -> Any:
    rebuilt: Any = object.__new__(CLASSES[name])
    rebuilt.__setstate__(state)
    return rebuilt


def _instance(cls: type, fields: dict[str, Any]) -> Any:
    rebuilt: Any = object.__new__(cls)
    vars(rebuilt).update(fields)
    return rebuilt


def _namedtuple(maker: Any, fields: list[str], items: list[Any]) -> Any:
    return (namedtuple(maker, fields) if isinstance(maker, str) else maker)(*items)


def _column(items: list[Any]) -> Any:
    series = pd.Series(items)
    # Version 1 could lose a time zone's name, and keep only each time's offset.
    if series.dtype == object and all(getattr(item, "tzinfo", None) for item in items):
        series = pd.to_datetime(series, utc=True)
    return series.array


def _nullable(data: Any, mask: Any) -> Any:
    column = pd.array(data, dtype=pd.array(data[:0]).dtype)
    column[mask] = pd.NA
    return column


def _frame(values: list[Any], index: pd.Index, labels: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(values)), index).set_axis(labels, axis=1)


_DECODERS: dict[str, Any] = {
    "tuple": lambda items: tuple(items),
    "set": lambda items: set(items),
    "frozenset": lambda items: frozenset(items),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "defaultdict": lambda factory, items: defaultdict(factory, items),
    "namedtuple": _namedtuple,
    "namespace": lambda fields: SimpleNamespace(**fields),
    "partial": lambda function, arguments, keywords: partial(function, *arguments, **keywords),
    "response": lambda parts: CensoredResponse(*parts),
    "factor": patsy.builtins.C,
    "bslife": _rebuilt,
    "instance": _instance,
    "import": _imported,
    "member": lambda cls, value: cls(value),
    "shared": lambda value: value[0],
    "objects": lambda items: np.fromiter(items, dtype=object, count=len(items)),
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "item": lambda array: array[()],
    "masked": lambda data, mask: np.ma.MaskedArray(data, mask),
    "records": lambda fields: pd.DataFrame(fields).to_records(index=False),
    "reshaped": lambda items, shape: items.reshape(shape),
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "multiindex": lambda levels: pd.MultiIndex.from_arrays(levels),
    "rangeindex": lambda ends, name: pd.RangeIndex(*ends, name=name),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "column": _column,
    "nullable": _nullable,
    "zoned": lambda utc, zone: _in_zone(pd.array(utc).tz_localize("UTC"), zone),
    "interval": pd.Interval,
    "period": lambda text, freq: pd.Period(text, freq),
    "timedelta": lambda text: pd.Timedelta(text),
    "missing": lambda: None,
    "time": lambda text, zone: _in_zone(pd.Timestamp(text), zone),
    "date": lambda text, zone: datetime.date.fromisoformat(text),
    "clock": lambda text: datetime.time.fromisoformat(text),
    "slice": lambda ends: slice(*ends),
    "text": lambda cls, text: FROM_TEXT[cls](text),
}


def decode(value: Any) -> Any:
    """Invert ``Encoder.encode``."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: decode(field) for name, field in value.items() if name != "kind"}
    return _DECODERS[value["kind"]](**fields)
