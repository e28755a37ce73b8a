"""Cache-sized pieces and subsamples of long data and large batches."""

import numpy as np
from numpy.typing import NDArray

#: Values per temporary array: a dozen such arrays fit in a core's second-level cache.
BLOCK_CELLS = 8192
#: Up to here a second, short block costs more than it saves.
ONE_BLOCK_CELLS = 3 * BLOCK_CELLS // 2


def blocks(count: int, cells_each: int = 1, cells: int = BLOCK_CELLS) -> list[slice]:
    """Split `count` items of `cells_each` values into slices of about `cells` values."""
    size = max(1, cells // max(1, cells_each))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def spread_subsample(nrows: int, size: int) -> NDArray[np.intp]:
    """Return the same well-spread rows every time, in step with no period in the data."""
    edges = np.arange(size) + np.arange(size) * 0.6180339887498949 % 1
    return (edges * (nrows / size)).astype(int)
