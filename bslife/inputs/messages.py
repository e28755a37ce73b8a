"""Errors that name the cause and the remedy."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from bslife.families.derivatives import Array

_MOST_LISTED = 8
# What other packages call our keywords.
_SYNONYMS = {
    "event": "status",
    "events": "status",
    "event_col": "status",
    "event_observed": "status",
    "observed": "status",
    "censored": "status",
    "weights": "freq_weights",
    "weights_col": "freq_weights",
    "counts": "freq_weights",
    "entry_col": "entry",
    "ancillary": "dispersion",
    "exog_dispersion": "dispersion",
    "dispersion": "exog_dispersion",
    "exog_cure": "cure",
    "cure": "exog_cure",
    "seed": "rng",
    "random_state": "rng",
}


def listed(items: Iterable[Any]) -> str:
    """Return the first few items, separated by commas."""
    items = list(items)
    shown = ", ".join(
        repr(i.item() if isinstance(i, np.generic) else i) for i in items[:_MOST_LISTED]
    )
    return shown + (f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else "")


def as_term(name: Any) -> str:
    """Return a column's name as a formula spells it."""
    return name if str(name).isidentifier() else f"Q({name!r})"


def suggestion(name: Any, choices: Iterable[Any]) -> str:
    """Return a sentence with the closest of `choices`, or a list of them."""
    choices = list(choices)
    texts = {str(choice).lower(): choice for choice in choices}
    close = get_close_matches(str(name).lower(), texts, 1)
    return f"Did you mean {texts[close[0]]!r}?" if close else f"Choose from: {listed(choices)}."


def refuse_rows(bad: Array, labels: Any, problem: str, remedy: str) -> None:
    """Raise an error that names the rows under `bad`, if there are any."""
    if bad.any():
        positions = np.flatnonzero(bad)
        rows = listed(positions if labels is None else labels[positions])
        raise ValueError(f"{problem} in row{'s' * (len(positions) > 1)} {rows}. {remedy}")


class UnknownKeywordError(TypeError, ValueError):
    """A keyword that the call does not take: bad input, and a TypeError as in plain Python."""


def refuse_unknown(given: Iterable[str], known: Collection[str], where: str) -> None:
    """Raise an error for the first keyword that is not known."""
    for name in given:
        if name == "robust":
            raise UnknownKeywordError(
                "robust= means different things in different packages. For sandwich standard "
                "errors use fit(cov_type='HC0'); for estimates that resist outliers use "
                "fit(estimator='robust')."
            )
        if name not in known:
            meant = _SYNONYMS.get(name)
            hint = suggestion(meant if meant in known else name, known) if known else ""
            if name == "censored" and meant in known:
                hint += " It is the reverse: 1 for a failure, and 0 for a censored row."
            raise UnknownKeywordError(f"{where} has no keyword {name!r}. {hint}".strip())


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise an error unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name}={value!r} is not available. Choose from: {', '.join(map(repr, choices))}."
        )


def check_probability(name: str, value: Any, example: str) -> None:
    """Raise an error unless `value` lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1 ({example}), not {value!r}.")


def check_alpha(alpha: Any) -> None:
    """Raise an error unless `alpha` is a significance level."""
    check_probability("alpha", alpha, "0.05 gives 95% limits")


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Raise an error unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite positive number."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a finite positive number, not {value!r}.")
    return float(value)
