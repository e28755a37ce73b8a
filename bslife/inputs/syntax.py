"""Read a formula's text: its terms, and the names in them."""

import ast
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import patsy

from bslife.inputs import idioms, sizes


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


class Code(NamedTuple):
    """A piece of Python in a formula, with every node of its tree."""

    text: str
    tree: Any
    nodes: tuple[Any, ...]
    compiled: CodeType
    names: Names


class Syntax(NamedTuple):
    """A parsed formula: the response's code, if any, the terms on the right, and their factors."""

    response: str | None
    terms: list[Any]
    factors: tuple[str, ...]


def called(node: Any) -> str | None:
    """Return the name of the function that a node calls, if it is a plain name."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def variable(node: Any) -> Any:
    """Return the name that a node stands for, plainly or through ``Q``; None for other nodes."""
    if called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
        return node.args[0].value
    return node.id if isinstance(node, ast.Name) else None


def variables_under(node: Any) -> set[str]:
    """Return the names in a part of a tree."""
    return {variable(part) for part in ast.walk(node)} - {None}


@lru_cache(maxsize=4096)
def read_code(text: str) -> Code:
    """Parse and compile a piece of Python, and collect its names."""
    tree = ast.parse(text, mode="eval")
    nodes: tuple[Any, ...] = tuple(ast.walk(tree.body))
    calls = [node for node in nodes if called(node)]
    callees = {call.func for call in calls}
    local = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    variables = [variable(node) for node in nodes if node not in callees]
    declared = {variable(call.args[0]) for call in calls if called(call) == "C" and call.args}
    texts = [
        (
            ast.unparse(node.func),
            ast.unparse(node),
            ast.unparse([*node.args, *(k.value for k in node.keywords)][0]),
        )
        for node in nodes
        if isinstance(node, ast.Call) and (node.args or node.keywords)
    ]
    names = Names(
        tuple(dict.fromkeys(name for name in variables if name is not None and name not in local)),
        tuple(dict.fromkeys(call.func.id for call in calls if call.func.id not in local)),
        frozenset({variable(tree.body)} - {None}),
        frozenset(declared - {None}),
        tuple(dict.fromkeys(texts)),
    )
    return Code(text, tree.body, nodes, compile(tree, "<formula>", "eval"), names)


def joined(parts: Iterable[Names]) -> Names:
    """Return the names of several pieces together."""
    parts = list(parts)
    return Names(
        tuple(dict.fromkeys(name for part in parts for name in part.variables)),
        tuple(dict.fromkeys(name for part in parts for name in part.functions)),
        frozenset().union(*(part.bare for part in parts)),
        frozenset().union(*(part.declared for part in parts)),
        tuple(dict.fromkeys(call for part in parts for call in part.calls)),
    )


def names_in(codes: Iterable[str]) -> Names:
    """Collect the names in some pieces of Python code."""
    return joined(read_code(code).names for code in codes)


def _quotes_a_variable(node: Any) -> bool:
    return called(node) == "Q" and bool(node.args) and variable(node) is None


def spelled_out(text: str, namespace: Mapping[str, Any]) -> Code:
    """Read a piece of code, with ``Q(name)`` replaced by ``Q("the column")``."""
    code = read_code(text)
    if "Q" not in code.names.functions or not any(map(_quotes_a_variable, code.nodes)):
        return code
    tree = ast.parse(text, mode="eval")
    for call in filter(_quotes_a_variable, list(ast.walk(tree))):
        assert isinstance(call, ast.Call)
        argument = ast.unparse(call.args[0])
        try:
            label = eval(argument, {}, namespace)
        except (NameError, LookupError, AttributeError, TypeError) as error:
            raise ValueError(
                f"Q({argument}) needs the name of a column, but {error}. To mean the column "
                f"itself, put it in quotes: Q({argument!r})."
            ) from None
        call.args[0] = ast.Constant(str(label) if isinstance(label, str) else label)
    return read_code(ast.unparse(tree))


@lru_cache(maxsize=256)
def parse(formula: str) -> Syntax:
    """Parse a formula, or the right side of one."""
    try:
        sizes.check_expansion(formula)
        description = patsy.ModelDesc.from_formula(formula)
        left, right = (
            tuple(dict.fromkeys(factor.code for term in terms for factor in term.factors))
            for terms in (description.lhs_termlist, description.rhs_termlist)
        )
        names_in(left + right)
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(
            f"The formula {formula!r} cannot be read: {error}\n{idioms.spelling_hint(formula)}"
        ) from None
    if len(left) > 1:
        raise ValueError(
            f"The formula {formula!r} has several responses. Write one time on the left, and "
            "pass status= or upper= for the censoring."
        )
    return Syntax(left[0] if left else None, description.rhs_termlist, right)
