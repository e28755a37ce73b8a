"""Summarize a prediction over the posterior draws, a block of rows at a time."""

import numpy as np

from bslife.bayes.target import in_batches
from bslife.blocks import blocks
from bslife.estimation.law import Law
from bslife.estimation.parallel import progress_bar
from bslife.families.derivatives import Array
from bslife.inference.prediction import evaluate
from bslife.inference.quantities import Quantity

#: Times without an upper bound, whose posterior mean can be infinite or rest on a few draws.
BY_MEDIAN = ("median", "quantile", "mean", "mrl", "scale")
_BLOCK_CELLS = 1_000_000


@np.errstate(all="ignore")
def summarize(
    quantity: Quantity,
    law: Law,
    nrows: int,
    log_params: Array,
    alpha: float,
) -> Array:
    """Return each row's point prediction, standard deviation and equal-tailed limits."""
    table = np.empty((nrows, 4))
    with progress_bar(nrows, "Predicting") as bar:
        for rows in blocks(nrows, len(log_params), _BLOCK_CELLS):
            count = rows.stop - rows.start

            def predict(batch: Array, rows: slice = rows, count: int = count) -> Array:
                unbounded = evaluate(quantity.take(rows), law.take(rows), batch)
                return np.broadcast_to(quantity.natural(unbounded), (len(batch), count))

            values = np.ascontiguousarray(in_batches(predict, log_params, count).T)
            # Order statistics, since interpolating beside an infinite draw gives NaN.
            lower, median, upper = np.quantile(
                values, [alpha / 2, 0.5, 1 - alpha / 2], axis=1, method="inverted_cdf"
            )
            mean = values.mean(axis=1)
            sd = np.where(np.isinf(mean), np.inf, values.std(axis=1))
            point = median if quantity.which in BY_MEDIAN else mean
            table[rows] = np.column_stack([point, sd, lower, upper])
            bar.update(count)
    return table
