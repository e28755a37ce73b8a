"""Look up a formula's names: in the data, then among the caller's, then among ours."""

import builtins
import inspect
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from bslife.inputs import idioms, syntax
from bslife.inputs.frames import from_foreign, unlabelled
from bslife.inputs.lookup import column_of, label_of
from bslife.inputs.transforms import LAWS, Surv

BUILT_IN = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
BUILT_IN |= {"np": np, "Surv": Surv, **LAWS}
_SCALARS = (int, float, str, bytes, np.generic, type(None), pd.Timestamp, pd.Timedelta)
_CONTAINERS = (np.ndarray, pd.DataFrame, pd.Series, list, tuple, dict, set, SimpleNamespace)
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "bslife", "math")
_ABSENT = object()


def is_library(module: str | None) -> bool:
    """Tell whether a module is one of those that formulas are built on."""
    return (module or "").partition(".")[0] in _LIBRARIES


def is_settled(value: Any) -> bool:
    """Tell whether an object will always mean the same, and has no rows of its own."""
    if isinstance(value, (*_SCALARS, np.ufunc)) or any(value is law for law in LAWS.values()):
        return True
    return inspect.ismodule(value) and is_library(value.__name__)


def snapshot(value: Any) -> Any:
    """Copy data and settings, so that a later change to the caller's cannot change a fit."""
    is_contrast = type(value).__module__ == "patsy.contrasts"
    if is_contrast:
        copied = object.__new__(type(value))  # patsy's objects refuse to be copied
        vars(copied).update(deepcopy(vars(value)))
        return copied
    if isinstance(value, _CONTAINERS) or is_dataclass(value):
        try:
            return deepcopy(value)
        except (TypeError, ValueError, NotImplementedError):
            pass  # it holds a module or the like; a change is noticed instead
    return value


def _replaces_ours(name: str, value: Any) -> bool:
    """Tell whether a call means the caller's object.

    An array named C, a class imported as bs, or our own bs(), must not hide patsy's.
    """
    ours = BUILT_IN.get(name, getattr(builtins, name, None))
    if ours is None:
        return True
    if value is ours or not callable(value) or (inspect.isclass(value) > inspect.isclass(ours)):
        return False
    module = getattr(getattr(value, "func", value), "__module__", None) or ""
    return is_settled(value) or module.partition(".")[0] != "bslife"


def function_of(callee: str, namespace: Mapping[str, Any]) -> Any:
    """Return the function that a name, or a name in a module, refers to; or None."""
    first, *attributes = callee.split(".")
    function = namespace.get(first, BUILT_IN.get(first))
    for attribute in attributes:
        function = getattr(function, attribute, None) if inspect.ismodule(function) else None
    return function


def laws_called(names: syntax.Names, namespace: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return each life-stress law's own name, call and argument, by whatever name it is called."""
    return [
        (name, call, argument)
        for callee, call, argument in names.calls
        for name, law in LAWS.items()
        if function_of(callee, namespace) is law
    ]


def resolve(
    texts: Iterable[str], data: pd.DataFrame, caller: Mapping[str, Any]
) -> tuple[dict[str, pd.Series], dict[str, Any]]:
    """Return the data's columns that some code mentions, and the caller's objects."""
    columns: dict[str, pd.Series] = {}
    objects: dict[str, Any] = {}
    for text in texts:
        code = syntax.spelled_out(text, caller)
        if code.text != text:  # keep what names the quoted column
            quoting = set(syntax.read_code(text).names.variables) - set(code.names.variables)
            objects |= {name: caller[name] for name in quoting if name in caller}
        for name in code.names.functions:
            if name in caller and _replaces_ours(name, caller[name]):
                objects[name] = caller[name]
            elif name not in BUILT_IN and not hasattr(builtins, name):
                call = next(node for node in code.nodes if syntax.called(node) == name)
                raise ValueError(
                    f"The formula calls {name}(), which is not defined. "
                    + idioms.function_hint(call, data.columns)
                )
        if syntax.called(code.tree) == "Surv" and "Surv" not in objects:
            idioms.check_surv(code.tree)
        for name in code.names.variables:
            if name in columns:
                continue
            if label_of(data, name) is not None:
                columns[name] = column_of(data, name, "The formula")
            elif name in caller and (value := _callers(name, caller, code, data)) is not _ABSENT:
                objects[name] = value
            elif name in code.names.bare or not (name in BUILT_IN or name in vars(builtins)):
                if hint := idioms.name_hint(name, text, data.columns):
                    raise ValueError(f"The formula uses {name}, which is not defined. {hint}")
                column_of(data, name, "The formula")
    return columns, objects


def _callers(name: str, caller: Mapping[str, Any], code: syntax.Code, data: pd.DataFrame) -> Any:
    """Return the caller's object of some name, unless it cannot be what the code means."""
    value = caller[name]
    if inspect.ismodule(value) and name in BUILT_IN:
        return _ABSENT
    if not is_settled(value) and (foreign := from_foreign(value)) is not None:
        if isinstance(foreign, pd.Series):
            return unlabelled(foreign)
        return foreign.set_axis(data.index) if len(foreign) == len(data) else foreign
    has_rows = hasattr(value, "__len__") and not isinstance(value, str | type)
    return _ABSENT if name in code.names.bare and not has_rows else value
