"""Find the rows that count alike, so that work at thousands of draws is done once for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bslife.families.derivatives import Array


class Alike(NamedTuple):
    """The first row of each kind, and each row's kind."""

    firsts: Array
    kinds: Array

    @classmethod
    def of(cls, columns: Sequence[Array], nrows: int) -> "Alike":
        """Sort the rows by their values. Columns of another length are passed over."""
        keys = np.array([column for column in columns if np.shape(column) == (nrows,)], float)
        order = np.lexsort(keys)
        is_new = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
        kinds = np.empty(nrows, int)
        kinds[order] = np.cumsum(is_new) - 1
        return cls(order[is_new], kinds)

    def totals(self, counts: Array) -> Array:
        """Return the number of units of each kind."""
        return np.bincount(self.kinds, counts)
