"""The size of a design, found and limited before it is built."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import comb, prod
from typing import Any

from patsy.parse_formula import parse_formula

MOST_COLUMNS = 2_000
_MOST_CELLS = 1_000_000_000
_REMEDY = (
    "Merge rare levels, use fewer interactions or knots, collapse identical rows with "
    "freq_weights=, or leave an identifier out of the formula and use cov_type='cluster'."
)


class TooLargeError(ValueError):
    """A design beyond the limits."""


def check_size(nrows: int, ncols: int, cause: str = "The design") -> None:
    """Refuse a design that could not be fitted in reasonable time or memory."""
    if ncols > MOST_COLUMNS or nrows * ncols > _MOST_CELLS:
        raise TooLargeError(
            f"{cause} needs {ncols:,} columns for {nrows:,} rows; the limit is {MOST_COLUMNS:,} "
            f"columns and {_MOST_CELLS:,} cells. {_REMEDY}"
        )


def check_terms(
    terms: Sequence[Any], widths: Mapping[str, int], levels: Mapping[str, int], nrows: int
) -> None:
    """Count the columns that patsy would make of numbers' widths and factors' levels."""
    check_size(nrows, len(terms))
    parts: set[frozenset[str]] = set()
    for term in terms:
        codes = [factor.code for factor in term.factors]
        spanned = prod(levels.get(code) or widths[code] for code in codes)
        check_size(nrows, spanned, f"The term {term.name()!r}")
        # A term spans every subset of its factors, and patsy codes each subset once.
        numbers = frozenset(code for code in codes if code not in levels)
        factors = [code for code in codes if levels.get(code, 1) > 1]
        for size in range(len(factors) + 1):
            parts.update(numbers.union(subset) for subset in combinations(factors, size))
    columns = {code: count - 1 for code, count in levels.items()} | dict(widths)
    check_size(nrows, sum(prod(columns[code] for code in part) for part in parts))


def check_expansion(formula: str) -> None:
    """Refuse a formula whose products and powers would take patsy long to multiply out."""
    if formula.count("*") + formula.count(":") > 1:
        count = _expanded(parse_formula(formula))[0]
        if count > 5 * MOST_COLUMNS:  # the count is a bound, so leave near cases to check_terms
            raise TooLargeError(
                f"The formula {formula!r} multiplies out to about {count:,} terms; the limit is "
                f"{MOST_COLUMNS:,} columns. Use fewer interactions."
            )


def _expanded(node: Any) -> tuple[int, set[str]]:
    """Return a bound on the number of terms under a node of patsy's tree, and their factors."""
    if not node.args:
        return 1, {str(node.token.extra)}
    counts, found = zip(*map(_expanded, node.args), strict=True)
    factors, count = set().union(*found), sum(counts)
    if node.type in ("*", ":"):
        count = prod(counts) + (count if node.type == "*" else 0)
    elif node.type == "**" and (power := min(found[1])).isdigit():
        count = sum(comb(counts[0], size + 1) for size in range(min(int(power), counts[0], 64)))
    return min(count, 2 ** len(factors)), factors
