"""Read a formula's text: its terms, and which names are columns and which are not."""

import ast
import builtins
import inspect
from collections.abc import Mapping
from copy import copy
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from bslife.inputs.columns import column_of
from bslife.inputs.transforms import LAWS, Surv

_BUILT_IN = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BUILT_IN |= {"np": np, "Surv": Surv, **LAWS}
_CONTAINERS = (np.ndarray, pd.DataFrame, list, dict, set)


class Names(NamedTuple):
    """The names in some of a formula's factors.

    Attributes
    ----------
    variables : tuple of str
        Names that stand for values, and those quoted by ``Q``.
    functions : tuple of str
        Names that are called.
    bare, declared : frozenset of str
        Variables that are factors of the formula by themselves, and those inside ``C()``.
    calls : tuple of (str, str, str)
        Each call's function, whole text, and first argument.
    """

    variables: tuple[str, ...]
    functions: tuple[str, ...]
    bare: frozenset[str]
    declared: frozenset[str]
    calls: tuple[tuple[str, str, str], ...]


class Syntax(NamedTuple):
    """A parsed formula: the response's code, if any, and the terms on the right."""

    response: str | None
    terms: list[Any]
    left: Names
    right: Names


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _variable(node: Any) -> str | None:
    """Return the name that a node stands for, plainly or through ``Q``."""
    if _called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return node.id if isinstance(node, ast.Name) else None


def names_in(codes: list[str]) -> Names:
    """Collect the names in some pieces of Python code."""
    trees = [ast.parse(code, mode="eval").body for code in codes]
    nodes: list[Any] = [node for tree in trees for node in ast.walk(tree)]
    calls = [node for node in nodes if _called(node)]
    callees = {call.func for call in calls}
    local = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    variables = [_variable(node) for node in nodes if node not in callees]
    declared = [_variable(call.args[0]) for call in calls if _called(call) == "C" and call.args]
    texts = [
        (
            ast.unparse(node.func),
            ast.unparse(node),
            ast.unparse([*node.args, *(k.value for k in node.keywords)][0]),
        )
        for node in nodes
        if isinstance(node, ast.Call) and (node.args or node.keywords)
    ]
    return Names(
        tuple(dict.fromkeys(name for name in variables if name and name not in local)),
        tuple(dict.fromkeys(call.func.id for call in calls)),
        frozenset(filter(None, map(_variable, trees))),
        frozenset(filter(None, declared)),
        tuple(dict.fromkeys(texts)),
    )


def laws_called(names: Names, namespace: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return each life-stress law's own name, call and argument, by whatever name it is called."""
    found = []
    for callee, call, argument in names.calls:
        first, *attributes = callee.split(".")
        function = namespace.get(first, _BUILT_IN.get(first))
        for attribute in attributes:
            function = getattr(function, attribute, None) if inspect.ismodule(function) else None
        found += [(name, call, argument) for name, law in LAWS.items() if function is law]
    return found


@lru_cache(maxsize=256)
def parse(formula: str) -> Syntax:
    """Parse a formula, or the right side of one."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
        left, right = (
            [factor.code for term in terms for factor in term.factors]
            for terms in (description.lhs_termlist, description.rhs_termlist)
        )
        names = names_in(left), names_in(right)
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(
            f"The formula {formula!r} cannot be read: {error}\n"
            'Write a column name with spaces or symbols as Q("my column").'
        ) from None
    if len(left) > 1:
        raise ValueError(
            f"The formula {formula!r} has several responses. Write one time on the left, and "
            "pass status= or upper= for the censoring."
        )
    return Syntax(left[0] if left else None, description.rhs_termlist, *names)


def _is_users_function(value: Any) -> bool:
    return inspect.isfunction(value) and not value.__module__.startswith("bslife")


def resolve(
    parts: list[Names], data: pd.DataFrame, caller: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split a formula's names into per-row values and the caller's other objects."""
    columns: dict[str, Any] = {}
    namespace: dict[str, Any] = {}
    for name in (name for part in parts for name in part.functions):
        # A caller's array named C, or our own bs(), must not hide patsy's.
        if name in caller and (name not in _BUILT_IN or _is_users_function(caller[name])):
            namespace[name] = caller[name]
        elif name not in _BUILT_IN and not hasattr(builtins, name):
            raise ValueError(
                f"The formula calls {name}(), which is not defined. Define or import it."
            )
    for name in (name for part in parts for name in part.variables):
        value = caller.get(name)
        is_value = name in caller and not (name in _BUILT_IN and inspect.ismodule(value))
        is_bare = any(name in part.bare for part in parts)
        if name in data.columns:
            columns[name] = column_of(data, name, "The formula")
        elif isinstance(value, pd.Series) or _is_row_array(value, len(data), is_bare):
            columns[name] = value
        elif is_bare and not isinstance(value, np.ndarray | pd.DataFrame):
            column_of(data, name, "The formula")
        elif is_value:  # a later change to the caller's knots must not change predictions
            namespace[name] = copy(value) if isinstance(value, _CONTAINERS) else value
        elif name not in _BUILT_IN and not hasattr(builtins, name):
            column_of(data, name, "The formula")
    return columns, namespace


def _is_row_array(value: Any, nrows: int, is_bare: bool) -> bool:
    is_vector = isinstance(value, np.ndarray | pd.Categorical) and value.ndim == 1
    return (is_vector or (is_bare and isinstance(value, list))) and len(value) == nrows


def environment(namespace: Mapping[str, Any]) -> patsy.EvalEnvironment:
    """Return the environment in which a formula's code runs."""
    return patsy.EvalEnvironment([namespace, _BUILT_IN])
