"""How many of the units in service will fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.graphics import effects
from bslife.hints import Side
from bslife.inference import forecast
from bslife.inference.forecast import Forecast
from bslife.inference.totals import Total
from bslife.inference.uncertainty import Basis, Drawn, Estimated
from bslife.inputs.requests import Request, read_at
from bslife.reports import derived
from bslife.reports.derived import AnyOutcome
from bslife.reports.display import Block, Displayed, count_failures
from bslife.reports.fleet import Fleet
from bslife.reports.limits import checked_limits
from bslife.reports.plotted_groups import time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_HORIZONS = 1_000


class _ByRow(NamedTuple):
    """The way to each row's expected failures, which are worked out only if they are wanted."""

    basis: Basis
    totals: list[Total]
    labels: pd.Index
    is_single: bool
    ndraws: int
    cost: float

    def table(self) -> Array:
        chances = [
            own.estimated(self.basis.estimate)
            if isinstance(self.basis, Estimated)
            else forecast.posterior_means(own, self.basis, self.ndraws, self.cost)
            for own in self.totals
        ]
        return np.column_stack(chances) * self.totals[0].weights[:, None]


class ForecastResults(Displayed):
    """The failures to expect among units in service, as ``forecast`` returns them.

    Attributes
    ----------
    predicted : Series
        The expected number within each horizon.
    units : float
        The number at risk.
    method : str
        How the parameters' uncertainty entered: "bootstrap", "wald" or "posterior".
    """

    def __init__(
        self, found: list[Forecast], rows: _ByRow, horizons: pd.Index, method: str, time: str
    ) -> None:
        self._found, self._rows, self._horizons, self._time = found, rows, horizons, time
        self.method, self.units = method, float(rows.totals[0].weights.sum())
        self.predicted = pd.Series([own.expected for own in found], horizons, name="predicted")

    def _caption(self) -> str:
        return f"{self.units:,.10g} units at risk, 95% limits ({self.method})"

    def _details(self) -> list[Block]:
        return [self.summary_frame()]

    @cached_property
    def by_row(self) -> pd.Series | pd.DataFrame:
        """Each row's expected failures: its chance of failing, times its count.

        It is a table of rows by horizon, if a sequence of horizons was given.
        """
        table, index = self._rows.table(), self._rows.labels
        if self._rows.is_single:
            return pd.Series(table[:, 0], index, name="predicted")
        return pd.DataFrame(table, index, self._horizons)

    def summary_frame(self, alpha: float = 0.05, side: Side = "both") -> pd.DataFrame:
        """Tabulate the forecast.

        Parameters
        ----------
        alpha : float
            One minus the level of the limits.
        side : {"both", "lower", "upper"}
            With a one-sided bound, the other end is 0 or the number at risk.

        Returns
        -------
        DataFrame
            A row for each horizon. ``predicted`` is the expected number of failures, with limits
            ``ci_lower`` and ``ci_upper``. The count that will be seen lies from ``pi_lower`` to
            ``pi_upper``, both included.
        """

        def limits(alpha: float) -> Array:
            levels = alpha / 2, 1 - alpha / 2
            bounds = [(own.expected_quantile, own.count.quantile) for own in self._found]
            return np.array([[list(map(bound, levels)) for bound in pair] for pair in bounds])

        found = checked_limits(limits, alpha, side, [0.0, self.units]).reshape(-1, 4)
        table = np.column_stack([[own.expected for own in self._found], found])
        names = ["predicted", "ci_lower", "ci_upper", "pi_lower", "pi_upper"]
        return pd.DataFrame(table, self._horizons, names)

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the expected failures and both intervals against the horizon.

        Parameters
        ----------
        alpha : float
            One minus the level of both intervals, at each horizon.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        table = self.summary_frame(alpha).to_numpy()
        return effects.forecast(self._horizons.to_numpy(float), table, self._time, alpha, ax)


def make_forecast(
    outcomes: Sequence[AnyOutcome],
    fleet: Fleet,
    request: Request,
    horizon: Any,
    replicate: Callable[[], Array] | None,
    nrep: int,
    counted: Sequence[int] = (0,),
    cost: float = 1.0,
) -> ForecastResults:
    """Forecast the quantity of `request`, which counts the failures of the `counted` outcomes.

    `replicate` runs the bootstrap, if there is one.
    """
    spec = outcomes[0].spec
    steps = read_at(horizon, "cdf", spec.log_response, "horizon")
    if len(steps) > _MOST_HORIZONS:
        raise ValueError(
            f"horizon has {len(steps):,} values, and the limit is {_MOST_HORIZONS:,}. All rows "
            "share each horizon; to stop each row at its own age, use until=."
        )
    horizons = pd.Index(np.atleast_1d(horizon), name="horizon")
    quantities = [
        replace(request.quantities[0], at=fleet.reached(step), given=fleet.ages) for step in steps
    ]
    totals = [Total(quantity, request.law, fleet.counts) for quantity in quantities]
    basis, most_rows = derived.basis_of(*outcomes), int(forecast.MOST_ROWS / np.sqrt(cost))
    if isinstance(basis, Drawn):
        method = "posterior"
        each = [forecast.from_posterior(own, basis, nrep, most_rows) for own in totals]
    else:
        method, replicates = ("wald", None) if replicate is None else ("bootstrap", replicate())
        failures = sum(count_failures(outcomes[j].spec) for j in counted)
        known = basis, failures, replicates, most_rows
        each = [forecast.from_estimate(own, *known) for own in totals]
    rows = _ByRow(basis, totals, request.index, not np.ndim(horizon), nrep, cost)
    found = ForecastResults(each, rows, horizons, method, time_axis(spec).name)
    predicted = np.broadcast_to(found.predicted.to_numpy(), (len(fleet.ages), len(steps)))
    for outcome, own in zip(outcomes, fleet.requests, strict=True):
        derived.warn_of_reach(outcome, replace(own, quantities=quantities), predicted)
    return found
