"""What R's formulas say, and how to say it here."""

import ast
import re
from collections.abc import Collection
from typing import Any

import numpy as np

_FUNCTIONS = {
    "strata": "For a shape in each stratum, leave it out and pass dispersion={strata!r}.",
    "cluster": "Leave it out, and use fit(cov_type='cluster', cov_kwds={{'groups': {values}}}).",
    "offset": "Leave it out, and pass offset={values}.",
    "factor": "Write C({first}).",
    "ordered": "Write C({first}, Poly).",
    "relevel": "Write C({first}, Treatment(level)), with the reference level.",
    "poly": "Write the powers, as in {first} + I({first}**2), or a spline: bs({first}, df=3).",
    "ns": "For a natural spline, write cr({first}, df=3, constraints='center').",
    "pspline": "Splines are not penalised here; write cr({first}, df=4, constraints='center').",
    "ifelse": "Write np.where({arguments}).",
    "pmin": "Write np.minimum({arguments}).",
    "pmax": "Write np.maximum({arguments}).",
    "c": "Write the list [{arguments}].",
    "cbind": "Write one time on the left, and pass status= or upper= for the censoring.",
}
_SPELLINGS = {
    r"\bas\.factor\(": "For as.factor(x), write C(x).",
    r"\bas\.(numeric|integer)\(": "For as.numeric(x), write x.astype(float).",
    r"\bis\.na\(": "For is.na(x), write x.isna().",
    r"%in%": "For x %in% c(a, b), write x.isin([a, b]); for nested terms, write a/b.",
    r"\)\s*\^": "Write ** for ^.",
    r"\w\$\w": "Write a column by its name alone, without the frame and $.",
    r"(~|\+)\s*\.\s*($|[-+])": "There is no dot for all other columns; name them.",
    r"!(?!=)": "For !x, write I(x == 0).",
}


def spelling_hint(formula: str) -> str:
    """Return the likely remedy for a formula that cannot be parsed."""
    for pattern, hint in _SPELLINGS.items():
        if re.search(pattern, formula):
            return hint
    return 'Write a column name with spaces or symbols as Q("my column").'


def function_hint(call: Any, columns: Collection[Any]) -> str:
    """Return the remedy for a call to a function that is not defined."""
    name, arguments = call.func.id, [ast.unparse(argument) for argument in call.args]
    if name in _FUNCTIONS and arguments:
        first = arguments[0]
        # Columns become data['x'], so that the expression can stand outside a formula.
        outside = re.sub(
            r"(?<![.\w'])[^\W\d]\w*(?![(\w])",
            lambda word: f"data[{word[0]!r}]" if word[0] in columns else word[0],
            first,
        )
        return _FUNCTIONS[name].format(
            first=first,
            arguments=", ".join(arguments),
            strata="~ " + " * ".join(f"C({argument})" for argument in arguments),
            values=repr(first) if first in columns else _with_numpy(outside),
        )
    if isinstance(getattr(np, name, None), np.ufunc):
        return f"Write np.{ast.unparse(call)}."
    return "Define or import it."


def _with_numpy(code: str) -> str:
    return re.sub(r"(?<![.\w])(log|log2|log10|exp|sqrt)\(", r"np.\1(", code)


def name_hint(name: Any, code: str, columns: Collection[Any]) -> str | None:
    """Return the remedy for an unknown name that is R's constant, or begins a dotted column."""
    if name in ("TRUE", "FALSE"):
        return f"Write {name.title()} for {name}."
    for label in map(str, columns):
        if label.startswith(f"{name}.") and label in code:
            return f"A column with a dot in its name must be quoted: write Q({label!r})."
    return None


def check_surv(call: ast.Call) -> None:
    """Refuse the forms of Surv() that only R has."""
    if len(call.args) in (2, 3) and not call.keywords:
        return
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    kind = keywords.pop("type", "").strip("'")
    given = [ast.unparse(argument) for argument in call.args]
    given += [keywords[name] for name in ("time", "time2", "event") if name in keywords]
    if kind == "interval2" and len(given) == 2:
        remedy = (
            f"Write {given[0]}.fillna(0) on the left, since a left-censored row has the lower "
            f"end 0, and pass upper={given[1]!r}."
        )
    elif kind == "left" and len(given) == 2:
        remedy = f"Write I({given[0]} * {given[1]}) on the left, and pass upper={given[0]!r}."
    elif kind not in ("", "right", "counting") or not given:
        remedy = (
            "Write the lower end on the left (0 if left-censored), and pass the upper end as "
            "upper= (NaN if right-censored)."
        )
    else:
        remedy = f"Write Surv({', '.join(given)})." if given[1:] else f"Write {given[0]} alone."
    raise ValueError(
        f"{ast.unparse(call)} is not available: Surv() takes (time, event) or (entry, time, "
        f"event), without keywords. {remedy}"
    )


def caret_message(code: str, is_call: bool) -> str:
    """Explain a ^ that stands between numbers."""
    power = re.sub(r"\s*\^\s*", "**", code)
    return (
        f"In {code}, ^ is Python's exclusive or. For a power, write "
        f"{power if is_call else f'I({power})'}; for the exclusive or of integers, np.bitwise_xor."
    )
