"""Cache-sized pieces of long data and of large batches."""

#: Values per temporary array: a dozen such arrays fit in a core's second-level cache.
BLOCK_CELLS = 8192


def blocks(count: int, cells_each: int = 1, cells: int = BLOCK_CELLS) -> list[slice]:
    """Split `count` items of `cells_each` values into slices of about `cells` values."""
    size = max(1, cells // max(1, cells_each))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
