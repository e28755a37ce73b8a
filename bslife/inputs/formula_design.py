"""The design matrix of a formula's right side, for the fitted rows and for new ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import coding, scope, stateful, syntax, values
from bslife.inputs.columns import as_floats, blanks
from bslife.inputs.expressions import Expression, evaluating
from bslife.inputs.sizes import TooLargeError, check_size, check_terms
from bslife.inputs.table import Source
from bslife.inputs.transforms import eyring_offset, temperature_unit

_WITNESSES = 12


class FormulaDesign:
    """A right side whose levels and transforms are learnt from some complete rows.

    Parameters
    ----------
    formula : str
        A formula; its left side is ignored.
    namespace : mapping
        The caller's objects that it mentions.
    source : Source
        The rows.

    Attributes
    ----------
    info : DesignInfo
        patsy's description of the columns; set by :meth:`learn`.
    counts : ndarray or None
        The rows' counts, if a transform has learnt from them.
    witness : (ndarray, ndarray)
        The positions of a few rows, and their design; set by :meth:`remember`.
    """

    info: Any
    witness: tuple[Array, Array]

    def __init__(self, formula: str, namespace: Mapping[str, Any], source: Source) -> None:
        self.formula, self._namespace = formula, namespace
        parsed = syntax.parse(formula)
        self.names = syntax.joined(syntax.spelled_out(c, namespace).names for c in parsed.factors)
        self.columns = {n: source.columns[n] for n in self.names.variables if n in source.columns}
        self.laws = scope.laws_called(self.names, namespace)
        own = (*parsed.factors, *(call for _, call, _ in self.laws))
        computed = {code: source.computed[code] for code in own if code in source.computed}
        self.source = Source(self.columns, computed, source.nrows)
        self.expressions = [self._expression(code) for code in parsed.factors]
        self.counts: Array | None = None
        self._learnt: dict[str, list[Any]] = {}

    def _expression(self, code: str) -> Expression:
        factors = self.names.bare | self.names.declared
        return Expression(code, self._namespace, self.columns, factors)

    @property
    def is_live(self) -> bool:
        """Whether it calls on objects of the caller's, which could change their meaning."""
        return any(e.is_live for e in self.expressions if e.name not in self.source.computed)

    def learn(self, counts: Array | None, evaluated: Mapping[str, Any]) -> dict[str, Any]:
        """Learn levels and transforms, and return each factor's numbers or levels.

        Splines come last, so that a design that is too large is refused before they are built.
        """
        terms, nrows = syntax.parse(self.formula).terms, self.source.nrows

        def teach(expression: Expression) -> Any:
            self._learnt[expression.name] = []
            value = evaluated.get(expression.name)
            value = self._teach(expression, counts) if value is None else value
            code = values.as_levels if values.is_factor(value) else values.as_numbers
            return code(value, expression.subject)

        widths = self._spline_widths()
        coded = {e.name: teach(e) for e in self.expressions if e.name not in widths}
        if widths:
            check_terms(terms, *coding.sizes(coded, widths), nrows)
            coded |= {e.name: teach(e) for e in self.expressions if e.name in widths}
        check_terms(terms, *coding.sizes(coded, {}), nrows)
        factors = [coding.Factor(e, self._learnt.get(e.name, [])) for e in self.expressions]
        with evaluating(f"coding of {self.formula!r}"):
            self.info = coding.describe(terms, factors, coded)
        check_size(nrows, len(self.info.column_names))
        return coded

    def _spline_widths(self) -> dict[str, int]:
        widths = {}
        for expression in self.expressions:
            if any(cls in stateful.SPLINES for cls in expression.transforms.values()):
                try:
                    (shaped,) = values.parts(self.source.value(expression, stateful.rehearse))
                except TooLargeError:
                    raise
                except ValueError:
                    continue  # it needs real values, or is refused when it gets them
                widths[expression.name] = shaped.shape[1] if shaped.ndim == 2 else 1
        return widths

    def _teach(self, expression: Expression, counts: Array | None) -> Any:
        learner = stateful.Learner()
        runner: stateful.Runner = learner
        if (
            counts is not None
            and expression.transforms
            and expression.name not in self.source.computed
        ):
            self.counts, units = counts, stateful.unit_rows(counts)
            expression.evaluate({n: self.columns[n][units] for n in expression.columns}, learner)
            runner = stateful.replay(learner.learnt)
        self._learnt[expression.name] = learner.learnt
        return self.source.value(expression, runner)

    def _value(self, expression: Expression, source: Source) -> Any:
        return source.value(expression, stateful.replay(self._learnt[expression.name]))

    def matrix(self, source: Source, labels: Any = None) -> Array:
        """Return the design of some rows; NaN where a term gives no value."""
        coded: dict[str, Any] = {}
        for factor, info in self.info.factor_infos.items():
            value, subject = self._value(factor.expression, source), factor.expression.subject
            if info.type == "categorical":
                coded[factor.code] = values.as_levels(value, subject, info.categories, labels)
            else:
                coded[factor.code] = values.as_numbers(value, subject)
        return coding.build(self.info, coded, source.nrows)

    def law_values(self, call: str, source: Source | None = None) -> Array:
        """Evaluate a call to a life-stress law, by default on the fitted rows."""
        return as_floats((source or self.source).value(self._expression(call)), call)

    def unit(self, call: str) -> str | None:
        """Return the unit of temperature that a law's call states, such as "kelvin"."""
        tree = syntax.read_code(call).tree
        stated = [*tree.args[1:], *(k.value for k in tree.keywords if k.arg == "unit")]
        return temperature_unit(self._expression(call).setting(stated[0])) if stated else None

    def offset(self, source: Source | None = None) -> Array | None:
        """Return the offset that the Eyring law brings with it, if it is used."""
        parts = [self.law_values(call, source) for law, call, _ in self.laws if law == "eyring"]
        return np.sum(eyring_offset(np.array(parts)), axis=0) if parts else None

    def remember(self, matrix: Array) -> None:
        """Keep a few rows of the fitted design, by which a change of meaning can be noticed."""
        nrows = len(matrix)
        rows = list(range(0, nrows, -(-nrows // _WITNESSES)))
        if self.is_live:
            for column in self.columns.values():
                rows += _extremes(column) if column.dtype != object else []
                rows += _first_of_each(column)
        positions = np.array(sorted(set(rows)))
        self.witness = positions, matrix[positions]

    def gives(self, positions: Array, expected: Array) -> bool:
        """Tell whether the formula now gives the fitted rows at `positions` a certain design."""
        # Only a term that reads whole columns needs all the rows.
        for source, rows in ((self.source.take(positions), slice(None)), (self.source, positions)):
            try:
                if values.agree(expected, self.matrix(source)[rows]):
                    return True
            except ValueError:
                continue
        return False

    def is_rowwise(self) -> bool:
        """Tell whether a row's design is the same whichever rows come with it."""
        return not self.source.computed and all(
            expression.is_elementwise or self._is_rowwise(expression)
            for expression in self.expressions
        )

    def _is_rowwise(self, expression: Expression) -> bool:
        """Evaluate some rows alone: the ends, the middle, and each column's extremes."""
        nrows = self.source.nrows
        probes = {0, nrows // 2, nrows - 1}
        probes.update(*(_extremes(self.columns[name]) for name in expression.columns))
        together = self._value(expression, self.source)
        try:
            return all(
                values.agree(
                    self._value(expression, self.source.take(rows)), values.take(together, rows)
                )
                for rows in np.array(list(probes))[:, None]
            )
        except ValueError:  # such as quantile bins of a single value
            return False

    def prototype_rows(self) -> Array:
        """Return few rows from which the same design would be learnt; all if there are none."""
        if any(self._learnt.values()) or not self.is_rowwise():
            return np.arange(self.source.nrows)
        rows = [0, *self.witness[0]] if self.is_live else [0]
        for factor, info in self.info.factor_infos.items():
            if info.type == "categorical":
                value = self._value(factor.expression, self.source)
                codes = values.as_levels(value, factor.code, info.categories).codes
                rows += list(np.unique(codes, return_index=True)[1])
        return np.unique(rows)


def _first_of_each(column: Any) -> list[int]:
    """Return the positions at which a column's first few distinct values appear."""
    highest = np.maximum.accumulate(pd.factorize(column[:1000])[0])
    return np.searchsorted(highest, np.arange(min(highest[-1] + 1, _WITNESSES))).tolist()


def _extremes(column: Any) -> list[int]:
    """Return the positions of a column's least and greatest value, and of its first gap."""
    if not (isinstance(column, np.ndarray) and column.dtype.kind in "fib"):
        is_coded = isinstance(column, pd.Categorical)
        codes = column.codes if is_coded else pd.factorize(column, sort=column.dtype != object)[0]
        column = np.where(codes < 0, np.nan, codes)
    if (absent := blanks(column)) is None:
        return [int(column.argmin()), int(column.argmax())]
    known = [] if absent.all() else [np.nanargmin(column), np.nanargmax(column)]
    return [int(row) for row in (absent.argmax(), *known)]
