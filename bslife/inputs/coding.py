"""Have patsy choose the columns for evaluated factors, and fill them in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from bslife.families.derivatives import Array
from bslife.inputs import stateful, values
from bslife.inputs.anchoring import aligned_column
from bslife.inputs.columns import Rows, plain_column
from bslife.inputs.expressions import Expression
from bslife.inputs.values import Levels

_CELLS_PER_BLOCK = 65_536
_FEWEST_PACKED_ROWS = 50_000
_NO_NAMES = patsy.EvalEnvironment([])


class _Samples(dict[str, Any]):
    """Empty values of each factor, with its levels or its width."""


class Factor(patsy.EvalFactor):
    """A factor in patsy's protocol whose transforms have been learnt already."""

    def __init__(self, expression: Expression, learnt: list[Any]) -> None:
        self.code, self.origin = expression.name, None
        self.expression, self._learnt = expression, learnt

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        """Tell patsy that there is nothing left to learn."""
        return 0

    def eval(self, memorize_state: Any, data: Any) -> Any:
        """Evaluate new data, for users who pass the model's DesignInfo to patsy."""
        if isinstance(data, _Samples):
            return data[self.code]
        names = self.expression.columns
        columns = {name: plain_column(values.as_array(data[name]), True) for name in names}
        value = self.expression.evaluate(columns, stateful.replay(self._learnt))
        # As plain arrays, the values are matched with the fitted levels by what they are.
        return values.mapped(value, np.asarray)


def sizes(
    coded: Mapping[str, Any], widths: Mapping[str, int]
) -> tuple[dict[str, int], dict[str, int]]:
    """Return the numeric factors' widths, with some more, and the others' numbers of levels."""
    levels = {code: value.span for code, value in coded.items() if isinstance(value, Levels)}
    numeric = {code: value.shape[1] for code, value in coded.items() if code not in levels}
    return numeric | dict(widths), levels


def describe(terms: Sequence[Any], factors: Sequence[Factor], coded: Mapping[str, Any]) -> Any:
    """Return patsy's DesignInfo: the columns' names, and the contrasts that make them."""
    ours = {factor.code: factor for factor in factors}
    samples = _Samples()
    for code, value in coded.items():
        is_factor = isinstance(value, Levels)
        samples[code] = (
            patsy.builtins.C([], value.contrast, value.levels) if is_factor else value[:0]
        )
    bound = [patsy.Term([ours[factor.code] for factor in term.factors]) for term in terms]
    return patsy.design_matrix_builders([bound], lambda: iter([samples]), _NO_NAMES)[0]


@np.errstate(all="ignore")
def build(info: Any, coded: Mapping[str, Any], nrows: int) -> Array:
    """Return the design matrix, with NaN in the rows that lack a number or a level.

    It equals patsy's, which looks up each row's level in a Python loop.
    """
    parts, start = [], 0
    for subterm in (subterm for subterms in info.term_codings.values() for subterm in subterms):
        contrasts = {f.code: c.matrix for f, c in subterm.contrast_matrices.items()}
        factors = [(coded[f.code], contrasts.get(f.code)) for f in subterm.factors]
        parts.append((slice(start, start := start + subterm.num_columns), factors))
    if not coded:  # nothing but an intercept
        return np.ones((nrows, start))
    if (ready := _already_packed([factors for _, factors in parts], nrows)) is not None:
        return ready
    matrix = np.empty((nrows, start))
    step = max(_CELLS_PER_BLOCK // max(start, 1), 1024)
    for rows in (slice(first, first + step) for first in range(0, nrows, step)):
        for columns, factors in parts:
            matrix[rows, columns] = _product(factors, rows)
    for value in coded.values():
        if isinstance(value, Levels) and value.codes.min(initial=0) < 0:
            matrix[value.codes < 0] = np.nan
    return matrix


def packed(given: Mapping[str, Any], rows: Rows) -> dict[str, Array]:
    """Copy long float columns side by side after a column of ones, where they may be the design."""
    names = [name for name, column in given.items() if getattr(column, "dtype", None) == np.float64]
    if len(rows) < _FEWEST_PACKED_ROWS or len(names) < len(given):
        return {}
    block = np.empty((len(rows), 1 + len(names)), order="F")
    block[:, 0] = 1.0
    for place, name in enumerate(names, 1):
        block[:, place] = aligned_column(given[name], name, rows)
    return dict(zip(names, block.T[1:], strict=True))


def _already_packed(terms: list[list[tuple[Any, Array | None]]], nrows: int) -> Array | None:
    """Return the block of :func:`packed`, if the terms are an intercept and its very columns."""
    if terms[0] or any(len(factors) != 1 or factors[0][1] is not None for factors in terms[1:]):
        return None
    columns = [factors[0][0] for factors in terms[1:]]
    block = getattr(columns[0], "base", None) if columns else None
    if not isinstance(block, np.ndarray) or block.shape != (nrows, len(terms)):
        return None
    places = [(own.ctypes.data, own.strides[0], own.shape) for own in columns]
    if places != [(own.ctypes.data, 8, (nrows, 1)) for own in block.T[1:]]:
        return None
    return block if nrows >= _FEWEST_PACKED_ROWS and (block[:, 0] == 1).all() else None


def _product(factors: list[tuple[Any, Array | None]], rows: slice) -> Any:
    """Multiply factors' columns in every combination, the first factor's varying fastest."""
    product: Any = 1.0
    for position, (value, contrast) in enumerate(factors):
        own = value[rows] if contrast is None else contrast.take(value.codes[rows], axis=0)
        product = (own[:, :, None] * product[:, None]).reshape(len(own), -1) if position else own
    return product
