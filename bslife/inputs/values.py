"""What a piece of a formula evaluates to: a column, a matrix, ``C()`` or ``Surv()`` of them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.util import SortAnythingKey

from bslife.families.derivatives import Array
from bslife.inputs.columns import as_floats, blanks
from bslife.inputs.frames import from_foreign, unlabelled
from bslife.inputs.messages import listed, refuse_rows
from bslife.inputs.sizes import check_size
from bslife.inputs.transforms import CensoredResponse

Declared = type(patsy.builtins.C([]))


def parts(value: Any) -> list[Any]:
    """Return the arrays in a value."""
    if isinstance(value, CensoredResponse):
        return [part for part in value if part is not None]
    return [value.data if isinstance(value, Declared) else value]


def mapped(value: Any, function: Callable[[Any], Any]) -> Any:
    """Return a value with a function applied to each of its arrays."""
    if isinstance(value, CensoredResponse):
        return CensoredResponse(*(None if part is None else function(part) for part in value))
    if isinstance(value, Declared):
        return patsy.builtins.C(function(value.data), value.contrast, value.levels)
    return function(value)


def as_array(part: Any) -> Any:
    """Return whatever a function gave as a numpy or pandas object."""
    if isinstance(part, pd.Series | pd.DataFrame) or type(part) is np.ndarray:
        return part
    if (converted := from_foreign(part)) is not None:
        return converted.to_numpy() if converted.ndim == 2 else unlabelled(converted)
    if isinstance(part, np.ma.MaskedArray):
        return as_floats(part, "A masked array")
    if np.ndim(part) == 1 and not isinstance(part, np.ndarray):
        return unlabelled(pd.Series(part))
    return np.asarray(part)


def as_value(result: Any) -> Any:
    """Return what some code gave, with numpy or pandas objects for its arrays."""
    if isinstance(result, Declared) and isinstance(result.data, list):
        return mapped(result, lambda items: np.fromiter(items, object))  # levels keep their names
    return mapped(result, as_array)


def take(value: Any, rows: Any) -> Any:
    """Return some rows of a value, by position."""
    return mapped(value, lambda part: getattr(part, "iloc", part)[rows])


def has_rows(value: Any, nrows: int) -> bool:
    """Tell whether each array of a value has so many rows."""
    return all(part.shape[:1] == (nrows,) for part in parts(value))


def gaps(value: Any) -> Array | None:
    """Return a mask of the rows in which a value is missing, or None."""
    masks = [mask for mask in map(blanks, parts(value)) if mask is not None]
    return np.any(masks, axis=0) if masks else None


def agree(first: Any, second: Any) -> bool:
    """Tell whether two values are the same, row by row, up to rounding."""
    return all(map(_agree, parts(first), parts(second)))


def _agree(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "fiub" and second.dtype.kind in "fiub":
        if ((first == second) | ((first != first) & (second != second))).all():
            return True
        scale = np.abs(first, dtype=float).max(axis=0, where=np.isfinite(first), initial=0)
        return bool(np.isclose(first, second, 1e-9, 1e-12 * scale, equal_nan=True).all())
    try:
        if (first == second).all():
            return True
    except TypeError:
        pass  # pd.NA is neither equal nor unequal
    known = ~pd.isna(first)
    return np.array_equal(known, ~pd.isna(second)) and np.array_equal(first[known], second[known])


class Levels(NamedTuple):
    """A factor: each row's position among the levels, or -1 where it has none."""

    codes: Array
    levels: tuple[Any, ...]
    contrast: Any

    @property
    def span(self) -> int:
        """The number of columns that the factor has together with an intercept."""
        given = _given_columns(self.contrast)
        return max(len(self.levels), 1) if given is None else given + 1


def _given_columns(contrast: Any) -> int | None:
    """Return the number of columns of a contrast that is given as a matrix."""
    shape = np.shape(getattr(contrast, "matrix", contrast))
    return shape[1] if len(shape) == 2 else None


def is_factor(value: Any) -> bool:
    """Tell whether patsy would code a value by its levels."""
    return isinstance(value, Declared) or getattr(value, "dtype", np.dtype(float)).kind in "bOSUT"


def as_numbers(value: Any, subject: str) -> Array:
    """Return a numeric factor as a matrix."""
    if isinstance(value, CensoredResponse):
        raise ValueError(f"{subject} is a response, and belongs on the left of the ~.")
    numbers = as_floats(value.to_numpy() if isinstance(value, pd.DataFrame) else value, subject)
    if numbers.ndim > 2:
        raise ValueError(f"{subject} has {numbers.ndim} dimensions; a term has rows and columns.")
    return numbers if numbers.ndim == 2 else numbers[:, None]


def as_levels(
    value: Any, subject: str, levels: Sequence[Any] | None = None, labels: Any = None
) -> Levels:
    """Code a factor by the given levels, or else by those that occur, in patsy's order."""
    (data,), contrast = parts(value), None
    if isinstance(value, Declared):
        contrast, levels = value.contrast, value.levels if levels is None else levels
    if data.ndim != 1:
        raise ValueError(f"{subject} is not numeric, so it must be a single column of levels.")
    is_categorical = isinstance(data.dtype, pd.CategoricalDtype)
    if is_categorical:
        categorical = getattr(data, "array", data)
        codes, found = categorical.codes, categorical.categories
        occurs = np.bincount(codes.astype(np.intp) + 1, minlength=len(found) + 1)[1:] > 0
    else:
        codes, found = pd.factorize(data)
        occurs = np.ones(len(found), bool)
    if levels is None:
        check_size(len(codes), int(occurs.sum()), subject)
        # A matrix of contrasts has a row for every category.
        levels = list(found[occurs] if _given_columns(contrast) is None else found)
        levels = levels if is_categorical else _sorted(levels)
    positions = {level: position for position, level in enumerate(levels)}
    lookup = np.array([*(positions.get(level, -2) for level in found), -1])
    if (occurs & (lookup[:-1] == -2)).any():
        refuse_unseen(lookup[codes] == -2, np.asarray(data), labels, subject, levels)
    return Levels(lookup[codes], tuple(levels), contrast)


def refuse_unseen(unseen: Array, given: Array, labels: Any, subject: str, levels: Any) -> None:
    """Raise an error for the rows under `unseen`, whose values are none of the `levels`."""
    if unseen.any():
        found = listed(pd.unique(given[unseen]))
        problem = f"{subject} has levels that the fit has not seen ({found})"
        refuse_rows(unseen, labels, problem, f"Use one of: {listed(levels)}.")


def _sorted(levels: list[Any]) -> list[Any]:
    if any(isinstance(level, bool | np.bool_) for level in levels):
        levels = list({False, True}.union(levels))
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=SortAnythingKey)
