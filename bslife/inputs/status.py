"""Read a status, and show how other codes are recoded without guessing what they mean."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import text_numbers
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.messages import as_term, listed

_FAILURE = re.compile(
    r"fail(s|ed|ures?)?|dead|deaths?|died|deceased|broken?|fractured?|ruptured?|relapsed?|events?"
)
_SURVIVAL = re.compile(
    r"(right[ _-]?)?cens(or(ed)?)?|susp(ended|ension)?|surviv(ed|or|ing)|alive|living|intact|"
    r"(still )?(running|working)|run[ -]?out|in service|ok|"
    rf"(not?[ _-]|non[ _-]?|un)({_FAILURE.pattern})"
)
_YES, _NO = {"yes", "y", "true", "t"}, {"no", "n", "false", "f"}
_MOST_CODES = 6


def says_survival(label: Any) -> bool:
    """Tell whether a label is a word for a unit that has not failed."""
    return bool(_SURVIVAL.fullmatch(str(label).strip().casefold()))


def as_status(values: Any, rows: Rows, in_formula: bool = False) -> Array:
    """Return status as floats or booleans, or explain what is wrong with it."""
    if values.dtype == bool:
        return np.asarray(values)
    try:
        status = as_floats(values, "status")
        if not np.count_nonzero((status != 0) & (status != 1) & (status == status)):
            return status
    except ValueError:
        pass  # text gets the same advice as other codes
    column = pd.Series(np.asarray(values), rows.pandas_index, name=getattr(values, "name", None))
    codes = sorted(column.dropna().unique().tolist(), key=str)
    subject = "status" if column.name is None else f"status (column {column.name!r})"
    raise ValueError(
        f"{subject} must be 1 or True for a failure and 0 or False for right censoring, but holds "
        f"{listed(codes)}. {_stray(column, codes, rows) or _recoding(column, codes, in_formula)}"
    )


def _stray(column: pd.Series, codes: list[Any], rows: Rows) -> str | None:
    """Explain a status that is 0 and 1 but for a total, a slip, or its being text."""
    if column.dtype.kind in "mM":
        return "For a date of failure that is blank for survivors, use its notna()."
    numbers = pd.to_numeric(column, errors="coerce")
    is_odd = column.notna() & ~numbers.isin([0, 1])
    odd, rest = numbers[is_odd], numbers[~is_odd]
    if len(odd) == 1 and len(rest) > 2 and odd.iloc[0] in (rest.sum(), len(rest)):
        return (
            f"Row {listed(odd.index)} holds the total of the others, and is not a unit. Drop it: "
            f"{rows.code_to_drop(int(is_odd.argmax()))}."
        )
    if rest.nunique() == 2 and 0 < len(odd) <= max(1, len(rest) // 10) and odd.notna().all():
        return (
            f"The other codes are in the rows {listed(odd.index)}. Correct them, or drop them if "
            "they are totals; recode them as 0 or 1 if they are other kinds of event."
        )
    is_text = any(isinstance(code, str) for code in codes)
    if is_text and rest.notna().any() and odd.isna().all() and len(odd) < len(rest):
        return text_numbers.explain("It", column.name, codes)
    if len(codes) > _MOST_CODES and not is_text:
        return "If these are the upper ends of intervals, pass them as upper= instead."
    return None


def _meaning(word: str, words: set[str], title: str) -> bool | None:
    """Return whether a word says failure or survival; None if it says neither."""
    if words == {"true", "false"} and not _SURVIVAL.search(title):  # as if they were booleans
        return word == "true"
    if words <= _YES | _NO and words != {"f"}:  # the answer to the column's title
        asked = (
            _meaning(re.sub(r"^(is|has|was)[ _]|\?$", "", title), {title}, "") if title else None
        )
        return None if asked is None else asked == (word in _YES)
    if len(words) == 2 and words - {"f"} <= {"s", "c"} and "f" in words:  # as Weibull software
        return word == "f"
    return True if _FAILURE.fullmatch(word) else False if _SURVIVAL.fullmatch(word) else None


def _failures(codes: list[Any], title: Any) -> list[Any] | None:
    """Return the codes that mark failures, if the codes themselves tell."""
    if not any(isinstance(code, str) for code in codes):
        return [2] if codes == [1, 2] else [1] if len(codes) == 2 and 1 in codes else None
    words = {code: str(code).strip().casefold() for code in codes}
    distinct = set(words.values())
    meanings = {word: _meaning(word, distinct, str(title or "").casefold()) for word in distinct}
    says_failure = [code for code in codes if meanings[words[code]]]
    # Beside the one word for a failure, a single other word can only be the survivors'.
    is_settled = None not in meanings.values() or len(distinct) == 2
    return says_failure if says_failure and is_settled else None


def _recoding(column: pd.Series, codes: list[Any], in_formula: bool) -> str:
    """Return the expression that recodes a status."""
    name = column.name
    source = "values" if name is None else f"data[{name!r}]"
    if in_formula and name is not None:
        source = as_term(name)
    unknown = [code for code in codes if text_numbers.PLACEHOLDERS.fullmatch(str(code))]
    known = [code for code in codes if code not in unknown]
    failures = _failures(known, name)
    if failures is None:
        condition, code = "list the codes that mark a failure, and", f"{source}.isin([...])"
    else:
        condition = f"if {listed(failures)} mark{'s' * (len(failures) == 1)} a failure,"
        code = f"({source} == {failures[0]!r})"
        if failures == known:
            condition = f"{condition} and any other row is a survivor,"
            code = f"{source}.isin({failures!r})"
        elif unknown or column.hasnans:  # a comparison would make survivors of these rows
            code = f"{source}.map({ {code: int(code in failures) for code in known} })"
        elif len(failures) > 1:
            code = f"{source}.isin({failures!r})"
    use = f"write {code} in Surv()" if in_formula else f"pass status={code}"
    return f"Recode it: {condition} {use}."
