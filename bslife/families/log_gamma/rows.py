"""Ways to evaluate a function over many rows cheaply."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from bslife.blocks import blocks
from bslife.families.derivatives import Array, Values

Entries: TypeAlias = Sequence[Array]

_BLOCK_ROWS = 4096


def in_blocks(function: Callable[..., Entries], w: Values, Q: Values, *options: Any) -> Array:
    """Apply a function of flat rows to arrays that broadcast; its entries are the first axis."""
    w, Q = np.broadcast_arrays(np.asarray(w, float), np.asarray(Q, float))
    shape, w, Q = w.shape, w.ravel(), Q.ravel()
    runs = blocks(len(w), cells=_BLOCK_ROWS) or [slice(0)]
    parts = [np.array(function(w[rows], Q[rows], *options)) for rows in runs]
    entries = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    return entries.reshape(len(entries), *shape)


def by_runs(function: Callable[[Array], Entries], values: Array) -> Array:
    """Apply a costly function once to each run of equal values: a fit's rows share their Q."""
    is_first = np.ones(len(values), bool)
    is_first[1:] = values[1:] != values[:-1]
    distinct = np.array(function(values[is_first]))
    return distinct if distinct.shape[1] == 1 else distinct[:, is_first.cumsum() - 1]


def either(
    mask: Array, chosen: Callable[..., Entries], other: Callable[..., Entries], *columns: Array
) -> Entries:
    """Apply one function to the rows under `mask`, and another to the rest."""
    count = np.count_nonzero(mask)
    if count in (0, len(mask)):
        return (chosen if count else other)(*columns)
    inside, outside = np.flatnonzero(mask), np.flatnonzero(~mask)
    firsts = chosen(*(column[inside] for column in columns))
    seconds = other(*(column[outside] for column in columns))
    entries = [np.empty(len(mask)) for _ in firsts]
    for entry, first, second in zip(entries, firsts, seconds, strict=True):
        entry[inside], entry[outside] = first, second
    return entries


def powers(x: Array, count: int) -> Array:
    """Return ``x^0`` to ``x^(count - 1)`` on a first axis, which makes a series one product."""
    result = np.empty((count, len(x)))
    result[0], result[1] = 1.0, x
    last = 1
    while last < count - 1:
        more = min(last, count - 1 - last)
        np.multiply(result[1 : 1 + more], result[last], out=result[last + 1 : last + 1 + more])
        last += more
    return result
