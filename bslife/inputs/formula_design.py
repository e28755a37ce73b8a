"""The design matrix of a formula's right side, for the fitted rows and for new ones."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bslife.families.derivatives import Array
from bslife.inputs import syntax
from bslife.inputs.columns import as_floats
from bslife.inputs.messages import listed, refuse_rows
from bslife.inputs.transforms import eyring_offset

MOST_COLUMNS = 2_000
_MOST_CELLS = 1_000_000_000
_MOST_REPEATED_ROWS = 1_000_000
_DECLARED = type(patsy.builtins.C([]))
_FLOAT = np.dtype(float)


@contextmanager
def evaluating(formula: str) -> Iterator[None]:
    """Run a formula's code without numpy's warnings, and with its errors as ValueErrors."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (patsy.PatsyError, TypeError, AttributeError, NameError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, ValueError) else error
        raise ValueError(f"The formula {formula!r} cannot be evaluated: {cause}") from error


def check_size(nrows: int, ncols: int, cause: str = "The design") -> None:
    """Refuse a design that could not be fitted in reasonable time or memory."""
    if ncols > MOST_COLUMNS or nrows * ncols > _MOST_CELLS:
        raise ValueError(
            f"{cause} needs {ncols:,} columns for {nrows:,} rows; the limit is {MOST_COLUMNS:,} "
            f"columns and {_MOST_CELLS:,} cells. Merge rare levels, collapse identical rows with "
            "freq_weights=, or leave an identifier out of the formula and use cov_type='cluster'."
        )


class _MissingLevels(patsy.NAAction):
    """Let NaN numbers through, and record which rows patsy drops for lacking a level."""

    def is_numerical_NA(self, values: Array) -> Array:
        return np.zeros(len(values), bool)

    def is_categorical_NA(self, level: Any) -> bool:
        return level is None or level is pd.NA or level != level

    def handle_NA(self, values: Any, is_NAs: Any, origins: Any) -> Any:
        self.dropped = np.any(is_NAs, axis=0)
        return super().handle_NA(values, is_NAs, origins)


def _unit_rows(counts: Array) -> Array:
    """Repeat each row's position by its count; in proportion, if counts are fractional or huge."""
    if (counts % 1).any() or counts.sum() > _MOST_REPEATED_ROWS:
        counts = np.ceil(counts * (max(_MOST_REPEATED_ROWS // 10, 4 * len(counts)) / counts.sum()))
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def _levels(factor: Any) -> pd.Series:
    """Return each row's level of an evaluated factor."""
    return pd.Series(factor.data if isinstance(factor, _DECLARED) else factor)


def _agree(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind == second.dtype.kind == "f":
        return np.allclose(first, second, 1e-9, 1e-300)
    return np.array_equal(first, second)


class FormulaDesign:
    """A right side whose levels and transforms were learnt from some complete rows.

    Parameters
    ----------
    formula : str
        A formula; its left side is ignored.
    namespace : mapping
        The caller's objects that it mentions.
    columns : mapping
        Per-row values, as :func:`~bslife.inputs.columns.plain_column` returns them.
    nrows : int
        Their length.
    counts : ndarray, optional
        Each row's number of units, for transforms such as ``center`` to learn from.
    """

    def __init__(
        self,
        formula: str,
        namespace: Mapping[str, Any],
        columns: Mapping[str, Any],
        nrows: int,
        counts: Array | None = None,
    ) -> None:
        self.formula = formula
        parsed = syntax.parse(formula)
        self.names = parsed.right
        self.columns = {name: columns[name] for name in self.names.variables if name in columns}
        self._whole_factors = self.names.bare | self.names.declared
        for name in self._whole_factors & self.columns.keys():
            if getattr(self.columns[name], "ordered", False):
                self.columns[name] = self.columns[name].remove_unused_categories()
        self.nrows, self.counts = nrows, None
        self._environment = syntax.environment(namespace)
        self.laws = syntax.laws_called(self.names, namespace)
        with evaluating(formula):
            data = self._as_series(self.columns)
            factors = dict.fromkeys(factor for term in parsed.terms for factor in term.factors)
            if nrows > MOST_COLUMNS:
                self._refuse_huge_factors(factors, data)
            if counts is not None and any(
                factor.memorize_passes_needed({}, self._environment) for factor in factors
            ):
                self.counts, units = counts, _unit_rows(counts)
                data = self._as_series({name: v[units] for name, v in self.columns.items()})
            (self.info,) = patsy.design_matrix_builders(
                [parsed.terms], lambda: iter([data]), self._environment
            )
        check_size(nrows, len(self.info.column_names))

    def _refuse_huge_factors(self, factors: Any, data: dict[str, pd.Series]) -> None:
        """Count levels before patsy does, since it builds a square matrix of their contrasts."""
        for factor in factors:
            state: dict[str, Any] = {}
            if factor.memorize_passes_needed(state, self._environment):
                continue  # a transform that learns from the rows, which gives numbers
            values = factor.eval(state, data)
            if isinstance(values, _DECLARED) or getattr(values, "dtype", _FLOAT).kind in "OSU":
                levels = _levels(values).nunique()
                check_size(self.nrows, levels, f"The factor {factor.code!r}")

    def _as_series(self, columns: Mapping[str, Any]) -> dict[str, pd.Series]:
        """Wrap the columns as a frame would; a factor's levels stay comparable as text."""
        return {
            name: pd.Series(
                np.asarray(values)
                if isinstance(values, pd.Categorical)
                and name not in self._whole_factors
                and not values.ordered
                else values,
                copy=False,
            )
            for name, values in columns.items()
        }

    def evaluate(self, code: str, columns: Mapping[str, Any]) -> Any:
        """Evaluate a piece of the formula."""
        with evaluating(self.formula):
            return self._environment.eval(code, inner_namespace=self._as_series(columns))

    def matrix(self, columns: Mapping[str, Any], nrows: int) -> Array:
        """Return the design of some complete rows; NaN where a transform gives no value."""
        if not self.info.factor_infos:
            return np.ones((nrows, len(self.info.column_names)))
        missing = _MissingLevels()
        with evaluating(self.formula):
            (matrix,) = patsy.build_design_matrices(
                [self.info], self._as_series(columns), NA_action=missing
            )
        if missing.dropped.any():
            kept, matrix = matrix, np.full((len(missing.dropped), matrix.shape[1]), np.nan)
            matrix[~missing.dropped] = kept
        if len(matrix) != nrows:
            raise ValueError(
                f"The formula {self.formula!r} gives {len(matrix):,} rows where {nrows:,} are in "
                "use. Put all of its covariates in the data frame."
            )
        return np.asarray(matrix)

    def offset(self, columns: Mapping[str, Any]) -> Array | None:
        """Return the offset that the Eyring law brings with it, if it is used."""
        parts = [self.evaluate(call, columns) for law, call, _ in self.laws if law == "eyring"]
        return np.sum(eyring_offset(np.array(parts)), axis=0) if parts else None

    def like_fitted(self, name: str, values: pd.Series) -> Any:
        """Return new, complete values of a column in the type that it was fitted with."""
        fitted = self.columns[name]
        if isinstance(fitted, pd.Categorical):
            codes = fitted.categories.get_indexer(values.to_numpy(dtype=object))
            if name in self._whole_factors or fitted.ordered:
                self._refuse_unseen(codes < 0, values, name, fitted.categories)
            elif (codes < 0).any():
                return values.to_numpy(dtype=object)
            return pd.Categorical.from_codes(codes, dtype=fitted.dtype)
        numbers = as_floats(values, f"Column {name!r}")
        if fitted.dtype == bool or name in self.names.declared:
            seen = np.array([False, True]) if fitted.dtype == bool else np.unique(fitted)
            self._refuse_unseen(~np.isin(numbers, seen), values, name, seen)
            return numbers.astype(fitted.dtype)
        return numbers

    @staticmethod
    def _refuse_unseen(unseen: Array, values: pd.Series, name: str, levels: Any) -> None:
        refuse_rows(
            unseen,
            values.index,
            f"Column {name!r} has levels that the fit has not seen "
            f"({listed(values[unseen].unique())})",
            f"Use one of: {listed(levels)}.",
        )

    def is_rowwise(self) -> bool:
        """Tell whether a row's design is the same whichever rows come with it."""
        return all(
            self._is_rowwise_factor(factor, info.state)
            for factor, info in self.info.factor_infos.items()
            if factor.code not in self.columns
        )

    def _is_rowwise_factor(self, factor: Any, state: Any) -> bool:
        """Evaluate some rows alone: the ends, the middle, and each column's extremes."""
        used = syntax.names_in([factor.code]).variables
        columns = {name: values for name, values in self.columns.items() if name in used}
        probes = {0, self.nrows // 2, self.nrows - 1}
        for values in columns.values():
            order = getattr(values, "codes", values)
            probes |= {order.argmin(), order.argmax()}

        def at(rows: slice) -> Array:
            with evaluating(self.formula):
                data = self._as_series({name: values[rows] for name, values in columns.items()})
                values = factor.eval(state, data)
            return np.asarray(values.data if isinstance(values, _DECLARED) else values)

        together = at(slice(None))
        try:
            return all(_agree(at(slice(row, row + 1)), together[[row]]) for row in probes)
        except (ValueError, LookupError):  # such as quantile bins of a single value
            return False

    def prototype_rows(self) -> Array:
        """Return few rows from which the same design would be learnt; all if there are none."""
        infos, rows = self.info.factor_infos, [0]
        if any(info.state["transforms"] for info in infos.values()) or not self.is_rowwise():
            return np.arange(self.nrows)
        for factor, info in infos.items():
            if info.type == "categorical":
                levels = _levels(self.evaluate(factor.code, self.columns))
                rows += list(np.flatnonzero(~levels.duplicated()))
        return np.unique(rows)
