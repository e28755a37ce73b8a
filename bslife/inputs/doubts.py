"""Question data that can be fitted but probably do not mean what the fit would take them for."""

import ast
import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import idioms, text_numbers
from bslife.inputs.alerts import warn
from bslife.inputs.columns import as_floats, blanks
from bslife.inputs.expressions import Expression
from bslife.inputs.messages import as_term, listed
from bslife.inputs.sizes import MOST_COLUMNS

_MOST_CODES = 10  # more whole numbers than this, stored as text or objects, are no factor
_NUMERIC_SHARE = 0.7  # of a text column's rows, from which it is taken for numbers
_INVISIBLE = re.compile(r"[\x00\xad\u200b\u200e\u200f\u2060\ufeff]|\x1b\[[\d;]*m")
_MARKED_UP = re.compile(r"(<\w+>|\*\*)(.+)(</\w+>|\*\*)")
_UNLIKELY = 1e-3  # the chance below which gaps did not fall on the survivors by accident


def refuse_caret(expression: Expression, columns: Mapping[str, Any]) -> None:
    """Refuse a ^ unless it stands between truth values."""
    for node in expression.code.nodes:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            for side in (node.left, node.right):
                operand = Expression(ast.unparse(side), expression.objects, columns)
                try:
                    numbers = as_floats(np.ravel(operand.evaluate(columns)), "")
                except ValueError:
                    continue  # reported when the term itself is evaluated
                if not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
                    is_call = isinstance(expression.code.tree, ast.Call)
                    raise ValueError(idioms.caret_message(expression.name, is_call))


def question_columns(
    expressions: Iterable[Expression], columns: Mapping[str, Any], given: Mapping[str, Any]
) -> None:
    """Question the covariates that were `given` as text or as objects."""
    as_numbers: dict[str, bool] = {}  # whether numbers could be meant, for each such column
    bare = set()
    for expression in expressions:
        bare.add(expression.column)
        for name in expression.columns:
            if getattr(given[name], "dtype", np.dtype(object)).kind in "OSUT" and not _is_tidied(
                expression
            ):
                is_free = name not in expression.names.declared | expression.blank_blind
                as_numbers[name] = as_numbers.get(name) or (is_free and expression.is_elementwise)
    for name, may_be_numbers in as_numbers.items():
        column, dtype = columns[name], getattr(given[name], "dtype", None)
        if column.dtype.kind == "i" and name in bare and dtype == np.dtype(object):
            _question_codes(name, pd.unique(column))
        elif column.dtype.kind == "O":
            counts = _level_counts(column)
            is_categorical = isinstance(dtype, pd.CategoricalDtype)
            if is_categorical or not may_be_numbers or not _question_numbers(name, counts):
                _question_levels(name, counts, is_categorical)


def _is_tidied(expression: Expression) -> bool:
    """Tell whether an expression lists its levels, or may clean up its text itself."""
    keywords = {node.arg for node in expression.code.nodes if isinstance(node, ast.keyword)}
    methods = {node.attr for node in expression.code.nodes if isinstance(node, ast.Attribute)}
    return "levels" in keywords or not (expression.is_elementwise or methods == {"isin"})


def _level_counts(column: Any) -> dict[Any, int]:
    is_coded = isinstance(column, pd.Categorical)
    codes, levels = (column.codes, column.categories) if is_coded else pd.factorize(column)
    counts = np.bincount(codes.astype(np.intp) + 1, minlength=len(levels) + 1)[1:]
    return {level: n for level, n in zip(levels.tolist(), counts.tolist(), strict=True) if n}


def _question_codes(name: str, codes: Array) -> None:
    if 2 < len(codes) <= _MOST_CODES:
        warn(
            f"Column {name!r} holds whole numbers as objects, and is fitted with one slope; patsy "
            f"would make it a factor. For a factor write C({as_term(name)}); for a slope, convert "
            f"it: data[{name!r}] = pd.to_numeric(data[{name!r}]).",
            UserWarning,
        )


def _question_numbers(name: str, counts: dict[Any, int]) -> bool:
    """Refuse numbers read as text, and warn of those with units; tell whether it was either."""
    texts = {str(level): count for level, count in counts.items()}
    enough = _NUMERIC_SHARE * sum(counts.values())
    plain = [text for text in texts if text_numbers.PLAIN.fullmatch(text)]
    is_whole = len(plain) == len(texts) and all(float(t.replace(",", ".")) % 1 == 0 for t in plain)
    is_code = is_whole and len(texts) <= _MOST_CODES
    is_plain = not is_code and sum(map(texts.__getitem__, plain)) >= enough
    # Two levels give the same fit as their numbers would, and 1, 2, 3 may well be codes.
    is_harmless = len(texts) <= 2 or (is_code and not any("," in text for text in texts))
    if not is_plain and (is_harmless or not text_numbers.are_formatted_numbers(texts)):
        return False
    explanation = text_numbers.explain(f"Column {name!r}", name, counts)
    message = f"{explanation} For a factor, write C({as_term(name)})."
    if is_plain or len(texts) > MOST_COLUMNS:
        raise ValueError(message)
    warn(f"{message} As it is, it is fitted as a factor of {len(texts):,} levels.", UserWarning)
    return True


def _question_levels(name: str, counts: dict[Any, int], is_categorical: bool) -> None:
    """Warn of levels that look the same, or look like no value at all."""
    if len(counts) > MOST_COLUMNS:
        return
    spellings = defaultdict(list)
    for level in sorted(counts, key=counts.__getitem__, reverse=True):
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", html.unescape(str(level)))).strip()
        text = marked[2] if (marked := _MARKED_UP.fullmatch(text)) else text
        spellings[" ".join(text.split()).casefold()].append(level)
    source = f"data[{name!r}]" + ".astype(object)" * is_categorical
    if empty := spellings.pop("", []) + spellings.pop("?", []):
        warn(
            f"Column {name!r} has a level that looks like a missing value: {listed(empty)}. To "
            f"leave such rows out, set data[{name!r}] = {source}.mask(data[{name!r}].isin("
            f"{empty!a})). To keep them, give the level a name.",
            UserWarning,
        )
    merged = {other: levels[0] for levels in spellings.values() for other in levels[1:]}
    # When short codes such as the genotypes AA, Aa and aa are all there is, their case is meant.
    is_meant = len(spellings) == 1 and all(str(k).isalpha() and len(str(k)) <= 2 for k in counts)
    if merged and not is_meant:
        # Escapes tell apart what would be printed alike.
        show = repr if unicodedata.is_normalized("NFKC", repr(merged)) else ascii
        pairs = ", ".join(f"{show(a)} and {show(b)}" for a, b in list(merged.items())[:3])
        warn(
            f"Column {name!r} has levels that differ only by case, spaces or Unicode form, and "
            f"are kept apart: {pairs}. To merge them, set data[{name!r}] = "
            f"{source}.replace({show(merged)}). If they do differ, list them in "
            f"C({as_term(name)}, levels=[...]).",
            UserWarning,
        )


def about_gaps(
    lost: Mapping[str, Array], time: Array, per_row: Mapping[str, Array], log_response: bool
) -> str | None:
    """Say so if the rows about to be dropped look censored, and not incomplete.

    `lost` has the mask of each column, under its name in messages.
    """
    status, upper = per_row.get("status"), per_row.get("upper")
    if status is None and upper is None:
        return None

    def subject(mask: Array) -> str:
        return max(lost, key=lambda name: np.count_nonzero(lost[name] & mask))

    if upper is not None and (left := np.isnan(time) & np.isfinite(upper)).any():
        zero = "0, or -inf on the log scale" if log_response else "0"
        return (
            f"{subject(left)} is missing in {left.sum():,} of the rows that have an upper end. If "
            f"these units failed before it, they are left-censored: give them the lower end "
            f"{zero}, as with .fillna(0). Leaving them out makes life look longer."
        )
    censored = ~np.isfinite(per_row["upper"]) if status is None else status == 0
    unknown = None if status is None else blanks(status)
    if unknown is not None and (blank := unknown & ~np.isnan(time)).any():
        share = f"{subject(blank)} is missing in {blank.sum():,} of {len(time):,} rows"
        if not censored.any():
            return (
                f"{share}, and all the others are failures. If a blank marks a survivor, fill it "
                "in with .fillna(0). Leaving survivors out makes life look shorter."
            )
        if not np.any(status == 1):
            return f"{share}, and no other is a failure. If a blank marks one, use .fillna(1)."
    for name, mask in lost.items():
        if not (censored[mask.argmax()] and censored[mask].all()):
            continue
        count, total = int(mask.sum()), int(censored.sum())
        drawn = np.arange(min(count, 1000))
        is_unlikely = np.prod((total - drawn) / (len(time) - drawn)) < _UNLIKELY
        # With upper=, a row that is blank throughout is not known to be censored.
        if (count == total or is_unlikely) and not (status is None and np.isnan(time[mask]).all()):
            return (
                f"{name} is missing only in censored rows ({count:,} of the {total:,}), and "
                "leaving survivors out makes life look shorter. Give a survivor the time when it "
                "was last seen, and leave out covariates that are known only after a failure."
            )
    return None
