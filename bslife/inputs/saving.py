"""Save models and results as plain data with a format version.

A saved file is a pickle of one call, ``restore(record)``, whose argument holds only dicts,
lists, text, numbers and bytes. The name ``bslife.models.saving.restore`` is part of the
format. To change a state's meaning, raise `FORMAT_VERSION` and migrate in :func:`restore`.
"""

import inspect
import sys
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle

FORMAT_VERSION = 1
_CLASSES: dict[str, type["Savable"]] = {}


def _saved_name(cls: type) -> str:
    """Name our classes without their modules, so that the files can move."""
    ours = cls.__module__.startswith("bslife.")
    return cls.__name__ if ours else f"{cls.__module__}.{cls.__qualname__}"


class Savable:
    """An object that is saved, pickled and copied through a plain state."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _CLASSES[_saved_name(cls)] = cls

    def __getstate__(self) -> dict[str, Any]:
        """Return what :func:`encode` can store and ``__setstate__`` can rebuild from."""
        raise NotImplementedError

    def __setstate__(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, ({"format_version": FORMAT_VERSION, "object": encode(self)},)


class SavableResults(Savable):
    """Results with statsmodels' ``save`` and ``load``."""

    def remove_data(self) -> None:
        """Forget the fitted rows."""
        raise NotImplementedError

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a file that this and every later release can open.

        Parameters
        ----------
        fname : str, path or file
            Where to write.
        remove_data : bool
            Whether to call :meth:`remove_data` first.
        """
        if remove_data:
            self.remove_data()
        function, arguments = self.__reduce__()  # fail before the file is opened and emptied
        save_pickle(_Call(function, arguments), fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results; see :func:`bslife.load`."""
        return load(fname)


class _Call:
    def __init__(self, *call: Any) -> None:
        self.call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return self.call


def load(fname: Any) -> Any:
    """Open saved results.

    Loading runs code, as any pickle and any formula does: open only files that you trust.

    Parameters
    ----------
    fname : str, path or file
        A file written by ``results.save``.

    Returns
    -------
    results
        Of the class that was saved.
    """
    return load_pickle(fname)


def restore(record: dict[str, Any]) -> Any:
    """Rebuild a saved object."""
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {record['format_version']}, and this bslife reads up "
            f"to {FORMAT_VERSION}. Upgrade bslife."
        )
    return decode(record["object"])


restore.__module__ = "bslife.models.saving"  # the name that every file holds


def _tagged(kind: str, **fields: Any) -> dict[str, Any]:
    return {"kind": kind, **{name: encode(value) for name, value in fields.items()}}


def encode(value: Any) -> Any:
    """Return plain data for a value; whatever is not a list or a scalar is a tagged dict."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple | range):
        return _tagged("tuple", items=list(value))
    if isinstance(value, dict):
        return _tagged("dict", keys=list(value), values=list(value.values()))
    if isinstance(value, Savable):
        return _tagged("bslife", name=_saved_name(type(value)), state=value.__getstate__())
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return _tagged("objects", items=list(value))
        return _tagged("array", dtype=value.dtype.str, shape=value.shape, data=value.tobytes())
    if inspect.ismodule(value):
        return _tagged("import", module=value.__name__, name="")
    return _encode_pandas(value) or _encode_reference(value)


def _encode_pandas(value: Any) -> dict[str, Any] | None:
    if isinstance(value, pd.MultiIndex):
        levels = [value.get_level_values(level) for level in range(value.nlevels)]
        return _tagged("multiindex", levels=levels)
    if isinstance(value, pd.Index):
        return _tagged("index", values=value.array, name=value.name)
    if isinstance(value, pd.Categorical):
        return _tagged(
            "categorical", codes=value.codes, levels=value.categories, ordered=value.ordered
        )
    if isinstance(value, pd.api.extensions.ExtensionArray):
        if value.dtype.kind in "biuf" and not value.isna().any():
            return encode(np.asarray(value.to_numpy(getattr(value.dtype, "numpy_dtype", None))))
        return _tagged("column", items=list(value))
    if isinstance(value, pd.Interval):
        return _tagged("interval", left=value.left, right=value.right, closed=value.closed)
    if isinstance(value, pd.Period):
        return _tagged("period", text=str(value), freq=value.freqstr)
    if isinstance(value, pd.Timedelta):
        return _tagged("timedelta", text=value.isoformat())
    if value is pd.NA or value is pd.NaT:
        return _tagged("missing")
    if hasattr(value, "isoformat") and hasattr(value, "year"):
        zone = getattr(getattr(value, "tzinfo", None), "key", None)
        return _tagged(
            "time" if hasattr(value, "hour") else "date", text=value.isoformat(), zone=zone
        )
    return None


def _encode_reference(value: Any) -> dict[str, Any]:
    """Refer to a function or class by where it is imported from."""
    name = getattr(value, "__name__", None)
    # Our public names outlast the modules that define them.
    for module in ("bslife", getattr(value, "__module__", None), "numpy", "scipy.special"):
        if name and getattr(sys.modules.get(module or ""), name, None) is value:
            return _tagged("import", module=module, name=name)
    raise ValueError(
        f"{value!r} cannot be saved: a file holds plain data and functions that can be imported, "
        "not lambdas, local functions or other objects. Define the function in a module, or "
        "compute its column before fitting."
    )


def _imported(module: str, name: str) -> Any:
    try:
        return getattr(import_module(module), name) if name else import_module(module)
    except (ImportError, AttributeError):
        raise ValueError(
            f"The saved fit uses {module}.{name}, which cannot be found. Define or install it "
            "before loading."
        ) from None


def _rebuilt(name: str, state: dict[str, Any]) -> Savable:
    rebuilt = object.__new__(_CLASSES[name])
    rebuilt.__setstate__(state)
    return rebuilt


def _objects(items: list[Any]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items))


_DECODERS: dict[str, Any] = {
    "tuple": lambda items: tuple(items),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "bslife": _rebuilt,
    "objects": _objects,
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "import": _imported,
    "multiindex": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "column": lambda items: pd.Series(items).array,
    "interval": pd.Interval,
    "period": lambda text, freq: pd.Period(text, freq),
    "timedelta": lambda text: pd.Timedelta(text),
    "missing": lambda: None,
    "time": lambda text, zone: pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text),
    "date": lambda text, zone: pd.Timestamp(text).date(),
}


def decode(value: Any) -> Any:
    """Invert :func:`encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: decode(field) for name, field in value.items() if name != "kind"}
    return _DECODERS[value["kind"]](**fields)
