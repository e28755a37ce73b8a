"""One piece of a formula's Python, and what can be told about it without running it."""

import ast
import dis
import inspect
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from bslife.inputs import scope, stateful, syntax, text_numbers, values
from bslife.inputs.columns import as_floats
from bslife.inputs.sizes import TooLargeError
from bslife.inputs.transforms import IN_FORMULA, LAWS, Surv

# What looks at missing values or fills them.
_BLANK_AWARE = re.compile(
    r"(fill|is|not)na|(is|not)null|isnan|isfinite|nan\w+|fmin|fmax|combine_first|[fb]fill|"
    r"interpolate"
)
# What gives a missing value an ordinary answer, as a comparison gives False.
_BLANK_BLIND = re.compile(
    r"eq|ne|[lg][te]|isin|between|astype|digitize|searchsorted|(greater|less|not)_equal|greater|"
    r"less|equal|isclose|logical_\w+|get_dummies|factorize|codes|heaviside"
)
_COMPARING = {dis.opmap["COMPARE_OP"], dis.opmap["CONTAINS_OP"]}
_CHOOSING = ("where", "mask", "select")


@contextmanager
def evaluating(code: str) -> Iterator[None]:
    """Run a formula's code without numpy's warnings, and with its errors as ValueErrors."""
    token = IN_FORMULA.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    except (MemoryError, Warning, TooLargeError):
        raise
    except Exception as error:  # the code is the user's, so it can raise anything
        cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"The formula's {code} cannot be evaluated: {cause}") from error
    finally:
        IN_FORMULA.reset(token)


class Expression:
    """A factor or the response of a formula, bound to the caller's objects.

    Parameters
    ----------
    name : str
        The code, as patsy spells it.
    namespace : mapping
        The caller's objects.
    columns : collection
        The names that have a value for each row.
    factors : collection
        The columns that are factors of the formula. Other unordered categories are evaluated
        as their values where that works, so that they can be mapped to numbers.
    """

    def __init__(
        self,
        name: str,
        namespace: Mapping[str, Any],
        columns: Collection[str],
        factors: Collection[str] = (),
    ) -> None:
        self.name, self.code = name, syntax.spelled_out(name, namespace)
        self.names = names = self.code.names
        self.columns = [column for column in names.variables if column in columns]
        #: The column that is the whole expression, or None.
        self.column = self.columns[0] if self.columns and names.bare else None
        self.objects = {
            key: namespace[key]
            for key in (*names.variables, *names.functions)
            if key in namespace and key not in self.columns
        }
        self.factors, self._namespace = factors, namespace
        self.transforms = {
            key: cls for key in names.functions if (cls := stateful.class_of(self._function(key)))
        }

    def with_columns(self, names: Collection[str]) -> "Expression":
        """Return the expression with some of the caller's objects taken for columns."""
        columns = {*self.columns, *names}
        return Expression(self.name, self._namespace, columns, self.factors) if names else self

    def _function(self, callee: str) -> Any:
        return scope.function_of(callee, self.objects)

    @property
    def is_factor_of_column(self) -> bool:
        """Whether it is a column, or ``C()`` of one."""
        is_declared = syntax.called(self.code.tree) == "C" and "C" not in self.objects
        is_declared = (
            is_declared and [syntax.variable(a) for a in self.code.tree.args[:1]] == self.columns
        )
        return self.column is not None or is_declared

    @property
    def subject(self) -> str:
        """The expression as the subject of a message."""
        if self.columns and self.is_factor_of_column:
            return f"Column {self.columns[0]!r}"
        return f"The term {self.name}"

    @property
    def is_live(self) -> bool:
        """Whether it uses an object of the caller's that could come to mean something else."""
        return not all(map(scope.is_settled, self.objects.values()))

    def evaluate(
        self,
        columns: Mapping[str, Any],
        runner: stateful.Runner | None = None,
        index: pd.Index | None = None,
    ) -> Any:
        """Evaluate on Series with the given labels; transforms learn from them by default."""
        if self.column is not None:
            return columns[self.column]
        given = {name: columns[name] for name in self.columns}
        factors = {*self.factors, *self.names.declared}
        decoded = {
            name: np.asarray(column)
            for name, column in given.items()
            if isinstance(column, pd.Categorical) and not (column.ordered or name in factors)
        }
        runner = runner or stateful.Learner()
        if decoded and not self._needs_categories:
            try:
                return self._run(given | decoded, runner, index)
            except ValueError:
                if self.transforms:
                    raise
        return self._run(given, runner, index)

    @property
    def _needs_categories(self) -> bool:
        return any(getattr(node, "attr", "") == "cat" for node in self.code.nodes)

    def _run(self, columns: dict[str, Any], runner: stateful.Runner, index: Any) -> Any:
        def call(cls: type, /, *arguments: Any, **keywords: Any) -> Any:
            return runner(cls, arguments, keywords)

        # A function of the user's may change its argument.
        copy = not self.is_elementwise
        series = {key: pd.Series(v, index, name=key, copy=copy) for key, v in columns.items()}
        names = scope.BUILT_IN | {"Q": (self.objects | series).__getitem__} | self.objects
        names |= {key: partial(call, cls) for key, cls in self.transforms.items()} | series
        try:
            with evaluating(self.name):
                return values.as_value(eval(self.code.compiled, names))
        except ValueError:
            for key, column in series.items():  # dates, or numbers read as text, may be the cause
                is_time = column.dtype.kind in "mM" and self.is_elementwise
                if is_time or text_numbers.are_mostly_numbers(column.dropna().iloc[:100]):
                    as_floats(column, f"Column {key!r}")
            raise

    def setting(self, node: ast.expr) -> Any:
        """Evaluate an argument that mentions no column."""
        with evaluating(self.name):
            return eval(ast.unparse(node), scope.BUILT_IN | self.objects)

    @cached_property
    def is_elementwise(self) -> bool:
        """Whether its text shows that a row's value comes from that row of its columns alone."""
        return self.column is not None or (
            bool(self.columns) and self._works_by_row(self.code.tree)
        )

    def _works_by_row(self, node: Any) -> bool:
        if (name := syntax.variable(node)) is not None:
            return name in self.columns or scope.is_settled(self.objects.get(name, node))
        if isinstance(node, ast.BinOp):
            inner = [node.left, node.right]
            return not isinstance(node.op, ast.MatMult) and all(map(self._works_by_row, inner))
        if isinstance(node, ast.UnaryOp):
            return self._works_by_row(node.operand)
        if isinstance(node, ast.Compare):
            return all(map(self._works_by_row, [node.left, *node.comparators]))
        if not isinstance(node, ast.Call):
            return isinstance(node, ast.Constant)
        function = self._function(_dotted(node.func))
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        # patsy teaches a transform only if it is called by a plain name.
        is_taught = self.transforms.get(syntax.called(node) or "") in stateful.PATSYS
        if is_taught or function is patsy.builtins.C:
            by_row = arguments if function is patsy.builtins.te else node.args[:1]
            settings = [part for part in arguments if part not in by_row]
            mentioned = set().union(*map(syntax.variables_under, settings))
            return mentioned.isdisjoint(self.columns) and all(map(self._works_by_row, by_row))
        is_ufunc = isinstance(function, np.ufunc) and function.signature is None
        is_known = any(function is f for f in (patsy.builtins.I, Surv, np.where, *LAWS.values()))
        return (is_ufunc or is_known) and all(map(self._works_by_row, arguments))

    def _words(self, node: Any) -> set[str]:
        """Return the name of a method or function, and those in the user's own functions."""
        if not isinstance(node, ast.Call):
            return {getattr(node, "attr", "")}
        words = {_dotted(node.func).rpartition(".")[2]}
        for part in (node.func, *node.args):  # as in f(x) and x.apply(f)
            words |= _words_in(self._function(_dotted(part)))
        return words

    @cached_property
    def blank_aware(self) -> set[str]:
        """The columns whose missing values the code looks at or fills."""
        found: set[str] = set()
        for node in self.code.nodes:
            if isinstance(node, ast.Compare):  # x != x finds NaN
                is_aware = ast.dump(node.left) == ast.dump(node.comparators[0])
            else:
                is_aware = any(map(_BLANK_AWARE.fullmatch, self._words(node)))
            found |= syntax.variables_under(node) if is_aware else set()
        return found.intersection(self.columns)

    @cached_property
    def blank_blind(self) -> set[str]:
        """The columns whose missing values would pass for ordinary ones, as in ``x > 60``."""
        found: set[str] = set()
        for node in self.code.nodes:
            if isinstance(node, ast.Compare) or any(map(_BLANK_BLIND.fullmatch, self._words(node))):
                found |= syntax.variables_under(node)
        for choice in self.choices:
            found |= syntax.variables_under(choice.args[0])
        return found.intersection(self.columns)

    @property
    def choices(self) -> list[Any]:
        """The calls that choose between values by a condition, as ``np.where`` does."""
        calls = [node for node in self.code.nodes if isinstance(node, ast.Call) and node.args]
        return [c for c in calls if _dotted(c.func).rpartition(".")[2] in _CHOOSING]


def _dotted(node: Any) -> str:
    """Return the text of a name such as ``np.log``; other parts of it are left empty."""
    if isinstance(node, ast.Attribute):
        return f"{_dotted(node.value)}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _words_in(function: Any) -> set[str]:
    """Return the names in a user's function, and "eq" if it compares anything."""
    function = getattr(function, "pyfunc", getattr(function, "func", function))
    if not inspect.isfunction(function) or scope.is_library(function.__module__):
        return set()
    words: set[str] = set()
    bodies = [function.__code__]
    for body in bodies:  # with its comprehensions and lambdas
        bodies += filter(inspect.iscode, body.co_consts)
        words.update(body.co_names, () if _COMPARING.isdisjoint(body.co_code[::2]) else ["eq"])
    return words
