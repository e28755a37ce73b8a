"""Run patsy's transforms that learn from the rows, such as ``center`` and the splines."""

from collections.abc import Callable, Iterable
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from bslife.families.derivatives import Array
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.sizes import check_size

#: ``run(transform_class, arguments, keywords)`` stands for each call of a transform.
Runner = Callable[[type, tuple[Any, ...], dict[str, Any]], Any]
_MOST_REPEATED_ROWS = 1_000_000


def class_of(function: Any) -> Any:
    """Return the class behind a function that patsy would teach, or None."""
    return getattr(function, "__patsy_stateful_transform__", None)


_BS, _CR, _CC, _TE = (class_of(getattr(patsy.builtins, name)) for name in ("bs", "cr", "cc", "te"))
SPLINES = (_BS, _CR, _CC, _TE)
PATSYS = (*SPLINES, class_of(patsy.builtins.center), class_of(patsy.builtins.standardize))


def unit_rows(counts: Array) -> Array:
    """Repeat each row's position by its count; in proportion, if counts are fractional or huge."""
    if (counts % 1).any() or counts.sum() > _MOST_REPEATED_ROWS:
        counts = np.ceil(counts * (max(_MOST_REPEATED_ROWS // 10, 4 * len(counts)) / counts.sum()))
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def _split(cls: type, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
    """Separate the arguments of one of patsy's transforms that have rows from its settings."""
    if not arguments and "x" in keywords:
        keywords = dict(keywords)
        arguments = (keywords.pop("x"),)
    count = len(arguments) if cls is _TE else 1
    return arguments[:count], arguments[count:], keywords


def _width(cls: type, data: tuple[Any, ...], settings: tuple[Any, ...], keywords: Any) -> int:
    """Return a spline's number of columns, or one fewer, and refuse too many."""
    if cls is _TE:
        width = prod(np.shape(part)[1] if np.ndim(part) == 2 else 1 for part in data)
        width -= keywords.get("constraints") is not None
    else:
        given = dict(zip(("df", "knots", "degree"), settings, strict=False)) | keywords
        ends = given.get("degree", 3) if cls is _BS else int(cls is _CR)
        knots = given.get("knots")
        width = given.get("df") or (0 if knots is None else np.size(knots)) + ends
    check_size(len(data[0]), int(width), "A spline")
    return max(int(width), 1)


def _like(matrix: Array, first: Any) -> Any:
    """Label a spline's basis if its argument is labelled, as patsy does."""
    is_labelled = isinstance(first, pd.Series | pd.DataFrame)
    return pd.DataFrame(matrix, first.index, copy=False) if is_labelled else matrix


def _row_sums(data: tuple[Any, ...]) -> Array:
    """Return one number per row, which is NaN where any argument is."""
    parts = [as_floats(part, "The argument") for part in data]
    first, *others = [part if part.ndim == 1 else part.sum(axis=1) for part in parts]
    return sum(others, first)


def rehearse(cls: type, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Return values with a transform's shape and gaps, without doing its work."""
    if cls not in PATSYS:
        return Learner()(cls, arguments, keywords)
    data, settings, keywords = _split(cls, arguments, keywords)
    if cls not in SPLINES:
        return data[0]
    shape = len(data[0]), _width(cls, data, settings, keywords)
    return _like(np.broadcast_to(_row_sums(data)[:, None], shape), data[0])


def rehearse_splines(cls: type, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Rehearse a spline, and run any other transform."""
    return (rehearse if cls in SPLINES else Learner())(cls, arguments, keywords)


def _apply(transform: Any, arguments: tuple[Any, ...], keywords: Any, used: Any = True) -> Any:
    """Transform values; a spline gives NaN for the missing ones, and for rows not `used`."""
    if type(transform) in SPLINES:
        data, settings, options = _split(type(transform), arguments, keywords)
        if not (known := ~np.isnan(_row_sums(data)) & used).all():
            rows = known if known.any() else slice(0)
            parts = (as_floats(part, "The argument")[rows] for part in data)
            basis = np.asarray(transform.transform(*parts, *settings, **options))
            matrix = np.full((len(known), basis.shape[1]), np.nan)
            matrix[rows] = basis
            return _like(matrix, data[0])
    return transform.transform(*arguments, **keywords)


class Learner:
    """Teach each transform as it is called, and remember it.

    Parameters
    ----------
    rows : Rows, optional
        The rows that the code runs on, if it is to learn from only some of them.
    units : ndarray, optional
        The positions of those, repeated by their counts.
    """

    def __init__(self, rows: Rows | None = None, units: Array | None = None) -> None:
        self.learnt: list[Any] = []
        self._rows, self._units = rows, units

    def __call__(self, cls: type, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        """Return the transformed values."""
        data, settings, keywords = _split(cls, arguments, keywords)
        if cls in SPLINES:
            _width(cls, data, settings, keywords)
        lesson = data
        used: Any = True
        if self._rows is not None and self._units is not None:
            data = tuple(self._rows.align(part, "A transform's argument") for part in data)
            lesson = tuple(part.take(self._units, axis=0) for part in data)
            used = np.isin(np.arange(len(self._rows)), self._units)
        if cls in PATSYS and not (finite := np.isfinite(_row_sums(lesson))).all():
            lesson = tuple(as_floats(part, "The argument")[finite] for part in lesson)
        transform = cls()
        transform.memorize_chunk(*lesson, *settings, **keywords)
        transform.memorize_finish()
        self.learnt.append(transform)
        return _apply(transform, (*data, *settings), keywords, used)


def replay(learnt: Iterable[Any]) -> Runner:
    """Return a runner that applies transforms in the order in which they were learnt."""
    remaining = iter(learnt)
    return lambda _, arguments, keywords: _apply(next(remaining), arguments, keywords)
