"""Predictions and ratios of lives, summarized over posterior draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bslife.bayes import prediction
from bslife.bayes.posterior import MOST_WORK
from bslife.blocks import blocks
from bslife.families.derivatives import Array
from bslife.inference.prediction import evaluate
from bslife.inference.quantities import Quantity
from bslife.inputs.alerts import warn_if
from bslife.inputs.requests import Request
from bslife.inputs.specifications.base import Specification
from bslife.reports.limits import checked_limits
from bslife.reports.predictions import PredictionResults

_BLOCK_CELLS = 200_000


@np.errstate(all="ignore")
def credible_limits(draws: Array, alpha: float, side: str, least: Array | float) -> Array:
    """Return each column's equal-tailed limits, or one bound beside `least` or infinity."""
    # A column that never varies, such as a fixed parameter's, has no range to leave open.
    is_constant = (draws == draws[0]).all(axis=0)
    ends = np.column_stack([np.where(is_constant, draws[0], end) for end in (least, np.inf)])
    return checked_limits(
        lambda level: np.quantile(draws, [level / 2, 1 - level / 2], axis=0).T, alpha, side, ends
    )


@np.errstate(all="ignore")
def life_ratios(requests: Sequence[Request], log_params: Array, alpha: float, side: str) -> Array:
    """Return the median, sd and limits of the lives of one request over those of another."""
    count, asked = max(len(request.rows) for request in requests), requests[0].quantities[0]
    life = Quantity(asked.which, asked.kernel, at=asked.at, susceptible=True)
    table = np.empty((count, 4))
    for rows in blocks(count, len(log_params), _BLOCK_CELLS):
        over, under = (
            evaluate(life, request.law.take(np.arange(count)[rows] % len(request.rows)), log_params)
            for request in requests
        )
        ratios = np.exp(over - under)
        limits = credible_limits(ratios, alpha, side, 0.0)
        table[rows] = np.column_stack([np.median(ratios, axis=0), ratios.std(axis=0), limits])
    return table


def with_credible_limits(
    spec: Specification, log_params: Array, request: Request
) -> PredictionResults:
    """Summarize predictions over the draws."""
    count = len(request.rows) * len(request.quantities)
    most = MOST_WORK / (len(log_params) * spec.prediction_cost(request.quantities[0]))
    if count > most:
        raise ValueError(
            f"{count:,} predictions of this kind at each of {len(log_params):,} draws exceed "
            f"the limit of {most:,.0f}. Predict for fewer rows or values of at=."
        )
    summaries = _Summaries(request, log_params)
    predicted, sd = summaries.table(0.05)[..., 0], summaries.table(0.05)[..., 1]
    warn_if(spec.prediction_caution(request, predicted, log_params))
    return PredictionResults(request, predicted, sd, summaries)


@dataclass(frozen=True, eq=False)
class _Summaries:
    """The ``(rows, at, 2)`` credible limits of predictions, as a function of alpha."""

    request: Request
    log_params: Array
    tables: dict[float, Array] = field(default_factory=dict)

    def table(self, alpha: float) -> Array:
        request, nrows = self.request, len(self.request.rows)
        if alpha not in self.tables:
            self.tables[alpha] = request.table(
                lambda q: prediction.summarize(q, request.law, nrows, self.log_params, alpha)
            )
        return self.tables[alpha]

    def __call__(self, alpha: float) -> Array:
        return self.table(float(alpha))[..., 2:].copy()
