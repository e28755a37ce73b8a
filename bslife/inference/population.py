"""The distribution of a population of unlike rows, which is what standardisation describes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.estimate import Estimate
from bslife.estimation.law import Law
from bslife.families.derivatives import Array, Values
from bslife.inference.quantities import Quantity
from bslife.inference.roots import solve_increasing
from bslife.inference.totals import Total
from bslife.inference.uncertainty import Target

_AVERAGED = ("sf", "cdf", "pdf", "rmst", "mean", "cure")
#: The quantities that a population has; those of `_AVERAGED` are the mean of its rows' own.
OF_POPULATION = (*_AVERAGED, "median", "quantile", "hazard", "cumhazard")
_FAR_TAIL = -40.0
_FEWEST_FOR_QUANTILES = 400


def of_population(quantity: Quantity, law: Law, counts: Array) -> Target:
    """Return a quantity of the mixture of some rows' distributions."""
    total = Total(quantity, law, counts / counts.sum())
    if quantity.which in _AVERAGED:
        return total
    return _Hazard(total) if "hazard" in quantity.which else _Quantile(total)


def _instead(total: Total, which: str, at: Values) -> Total:
    return replace(total, quantity=replace(total.quantity, which=which, at=at))


@dataclass(frozen=True, eq=False)
class _Hazard:
    """The hazard of the survivors, among whom frail rows grow rare; or its integral."""

    total: Total

    def _mean(self, which: str) -> Total:
        return _instead(self.total, which, self.total.quantity.at)

    @np.errstate(all="ignore")
    def linearized(self, estimate: Estimate) -> tuple[float, Array]:
        alive, by_alive = self._mean("sf").linearized(estimate)
        if self.total.quantity.which == "cumhazard":
            return 0.0 - np.log(alive), -by_alive / alive
        density, by_density = self._mean("pdf").linearized(estimate)
        return density / alive, (by_density - density / alive * by_alive) / alive

    @np.errstate(all="ignore")
    def over(self, draws: Array, most_rows: int) -> Array:
        alive = np.clip(self._mean("sf").over(draws, most_rows), 0.0, 1.0)
        if self.total.quantity.which == "cumhazard":
            return 0.0 - np.log(alive)
        return self._mean("pdf").over(draws, most_rows) / alive


@dataclass(frozen=True, eq=False)
class _Quantile:
    """The time by which a share of the whole population has failed."""

    total: Total

    @property
    def _share(self) -> float:
        return 0.5 if self.total.quantity.at is None else self.total.quantity.at

    @np.errstate(all="ignore")
    def _solve(self, total: Total, draws: Array, shares: Values) -> Array:
        """Return the quantile at each draw; it lies between the least and greatest of the rows'."""
        lives, weights = total.law.at(draws), total.weights
        lives = lives.susceptible if total.quantity.susceptible else lives
        shares = np.broadcast_to(shares, len(draws))
        own = lives.from_log_survival(np.log1p(-shares)[:, None])
        last = lives.susceptible.from_log_survival(_FAR_TAIL)
        low, high = own.min(axis=1), np.where(np.isposinf(own), last, own).max(axis=1)

        def gap(log_time: Array) -> tuple[Array, Array]:
            at = log_time[:, None]
            failed = np.exp(lives.log_cdf(at)) @ weights
            return np.log(failed / shares), np.exp(lives.log_density(at)) @ weights / failed

        reached = np.isfinite(own).all(axis=1) | (gap(high)[0] > 0)
        found = np.where(np.isinf(low), low, solve_increasing(gap, low, high))
        found = np.where(reached | ~np.isfinite(low), found, np.inf)
        return found if total.quantity.log_response else np.exp(found)

    @np.errstate(all="ignore")
    def linearized(self, estimate: Estimate) -> tuple[float, Array]:
        time = self._solve(self.total, estimate.log_params[None], self._share)[0]
        if not np.isfinite(time):
            return time, np.full(len(estimate.log_params), np.nan)
        failed, gradient = _instead(self.total, "cdf", time).linearized(estimate)
        density = _instead(self.total, "pdf", time).estimated(estimate) @ self.total.weights
        return time + 0 * failed, np.where(gradient == 0, 0.0, -gradient / density)

    @np.errstate(all="ignore")
    def over(self, draws: Array, most_rows: int) -> Array:
        few, shares = self.total, np.full(len(draws), self._share)
        if len(few.weights) > (most_rows := max(most_rows // 8, _FEWEST_FOR_QUANTILES)):
            centre = np.median(draws, axis=0)
            failed = _instead(few, "cdf", self._solve(few, centre[None], self._share)[0])
            few = few.represented(failed.rows(centre), most_rows)
            # The representatives aim at a share that makes up for what they miss.
            own = replace(few, quantity=failed.quantity).rows(draws) @ few.weights
            shares = np.clip(shares + own - failed.over(draws, most_rows), 0.0, 1.0)
        runs = blocks(len(draws), len(few.weights), 65_536)
        return np.concatenate([self._solve(few, draws[run], shares[run]) for run in runs])
