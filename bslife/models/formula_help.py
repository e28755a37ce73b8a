"""Give each model's ``from_formula``, and so each ``bsf.`` name, its own help and signature."""

import inspect
import re
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

_KEYWORDS = {
    "status": "str or array_like, optional\n"
    "1 for a failure, 0 for right censoring; by default all failures.",
    "upper": "str or array_like, optional\n"
    "In place of `status`: the failure lies in (response, upper].",
    "entry": "str or array_like, optional\nThe age at which observation began.",
    "freq_weights": "str or array_like, optional\nCounts of identical units.",
    "offset": "str or array_like, optional\nAdded to the linear predictor.",
    "groups": "str or array_like, optional\n"
    "Rows that share a normal random intercept on the log life.",
    "id": "str or array_like, optional\n"
    "With ``Surv(start, stop, event)``, the rows of one unit's stress history.",
    "schedule": "Schedule, optional\nIn place of `id`, the stress over time.",
    "dispersion": 'str, optional\nA log-linear model for the shape, such as ``"~ x"``.',
    "cure": 'str, optional\nA logit model for the share that never fails, such as ``"~ 1"``.',
    "fixed": "dict, optional\nParameters to hold at given values, by name.",
}
_SECTION = re.compile(r"^(\w+)\n-+\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S[^:\n]*?)(?: :.*)?\n(?: .*\n?)+", re.MULTILINE)
_EXAMPLE = """\
>>> import bslife, bslife.formula.api as bsf
>>> data = bslife.datasets.load("veteran")
>>> model = bsf.{name}("{response} ~ karno", data, status="event"{options})
>>> model.fit().converged
True"""


def _sections(doc: str) -> dict[str, str]:
    """Split a docstring by its headings; what precedes them has none."""
    parts = ["", *_SECTION.split(inspect.cleandoc(doc))]
    return {title: body.strip() for title, body in zip(parts[::2], parts[1::2], strict=True)}


def _entries(section: str) -> dict[str, str]:
    return {match[1]: match[0].rstrip() for match in _ENTRY.finditer(section)}


def _help(cls: type, shared_doc: str, keywords: Mapping[str, Any], example: str) -> str:
    """Join what the class says of its law and options to what all formulas share."""
    own, shared = _sections(cls.__doc__ or ""), _entries(_sections(shared_doc)["Parameters"])
    (_, arrays), *options = _entries(own["Parameters"]).items()
    remark = arrays.partition("As in :class:`LifetimeModel`.")[2].replace("\n    ", "\n").strip()
    known = {
        name: f"{name} : " + text.replace("\n", "\n    ") for name, text in _KEYWORDS.items()
    } | dict(options)
    del shared["**keywords"]
    entries = [shared.pop("formula"), shared.pop("data"), *map(known.__getitem__, keywords)]
    sections = {
        "Parameters": "\n".join([*entries, *shared.values()]),
        "Returns": f"{cls.__name__}\n    Call its ``fit`` or ``fit_bayes``.",
        "Notes": own.get("Notes"),
        "Examples": example,
    }
    titled = (f"{title}\n{'-' * len(title)}\n{body}" for title, body in sections.items() if body)
    return "\n\n".join(filter(None, [own[""], remark, *titled])) + "\n"


def own_help(
    name: str, without: tuple[str, ...] = (), options: str = "", response: str = "time"
) -> Callable[[Any], Any]:
    """Return the decorator of the class behind ``bsf.name``.

    The class refuses the keywords `without`, and its example has `options` and `response`.
    """

    def decorate(cls: Any) -> Any:
        # A copy, where a wrapper would put its frame between a formula and the caller's names.
        shared = cls.from_formula.__func__
        copy: Any = FunctionType(shared.__code__, shared.__globals__, None, shared.__defaults__)
        copy.__kwdefaults__, copy.__annotations__ = shared.__kwdefaults__, shared.__annotations__
        keywords = {k: v for k, v in cls.formula_keywords().items() if k not in without}
        signature, kind = inspect.signature(shared), inspect.Parameter.KEYWORD_ONLY
        named = [inspect.Parameter(k, kind, default=default) for k, default in keywords.items()]
        fixed = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        copy.__signature__ = signature.replace(parameters=[*fixed, *named])
        if shared.__doc__:  # python -OO drops docstrings
            example = _EXAMPLE.format(name=name, response=response, options=options)
            copy.__doc__ = _help(cls, shared.__doc__, keywords, example)
        cls.from_formula = classmethod(copy)
        return cls

    return decorate
