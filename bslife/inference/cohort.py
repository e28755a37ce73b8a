"""The fitted survival and hazard of a group of unlike rows, with pointwise bands."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.estimation.estimate import Estimate
from bslife.estimation.law import Law
from bslife.families.derivatives import Array, Derivatives
from bslife.inference.bands import Band, along
from bslife.inference.estimands import Estimand
from bslife.inference.limits import NORMAL, Method

#: A larger group is represented by about this many rows, evenly spaced in location.
MOST_ROWS = 2_000
_EARLIEST_ENTRANTS = 200
_MOST_ENTRY_TIMES = 200
_GRID = 200
_MOST_CELLS = 50_000  # rows x entry times x parameters, for a band that is not Wald's


@dataclass(frozen=True, eq=False)
class Cohort:
    """Rows under a fit, whose pooled curves are what their Kaplan-Meier curve estimates.

    The pooled hazard is the mean of the rows' hazards, weighted by each one's chance to have
    entered and be alive. Without delayed entry, pooled survival is the mean of the rows' curves.

    Attributes
    ----------
    law : Law
        The rows; its ``theta`` is the estimate's ``log_params``.
    counts, entry : ndarray
        Each row's number of units, and its log time of entry or -inf.
    origin : float
        The log age from which survival is counted; not before the earliest entry.
    """

    law: Law
    estimate: Estimate
    counts: Array
    entry: Array
    origin: float

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        law: Law,
        estimate: Estimate,
        counts: Array,
        entry: Array | None = None,
        origin: float = -np.inf,
    ) -> Cohort:
        """Return the cohort of some rows, or of representatives if they are many."""
        entry = np.full(len(counts), -np.inf) if entry is None else entry
        if len(counts) > MOST_ROWS:
            rows, counts = _representatives(law.eta(law.linear(estimate.log_params)), counts, entry)
            law, entry = law.take(rows), entry[rows]
        return cls(law, estimate, counts, entry, origin)

    @property
    def known_until(self) -> float:
        """The log time beyond which the fit cannot tell how the curves go on."""
        return self.law.known_until(self.estimate.log_params, self.estimate.diverging)[0]

    @property
    @np.errstate(all="ignore")
    def plateau(self) -> float:
        """The survival at which the curve levels off; 0 if every unit fails in the end."""
        if not self.law.has_plateau:
            return 0.0
        return float(np.exp(self._log_survival(np.array([np.inf]))[0][0]))

    def _shown(self, log_times: Array) -> Array:
        return np.unique(np.maximum(np.minimum(log_times, self.known_until), self.origin))

    def _rows(self, piece: Any, log_params: Array, log_times: Array) -> Derivatives:
        """Return the law's log density or log survival, with slopes in the predictors."""
        rows = piece(log_params, log_times)
        return rows.map(lambda entry: np.where(np.isneginf(log_times), 0.0, entry))

    def _log_total(
        self, piece: Any, log_times: Array, entered_by: Array, log_params: Array
    ) -> tuple[Array, Array]:
        """Sum a piece over the rows that have entered; return the log and its gradient.

        There is one set of parameters, or one for each time.
        """
        entered = self._rows(self.law.log_survival, log_params, self.entry)
        rows = self._rows(piece, log_params, log_times[:, None]) - entered
        terms = np.where(
            self.entry <= entered_by[:, None], rows.value + np.log(self.counts), -np.inf
        )
        total = special.logsumexp(terms, axis=1)
        shares = np.exp(terms - total[:, None])
        slopes = [np.where(shares > 0, shares * slope, 0.0) for slope in rows.first]
        return total, self.law.gradient(slopes)

    def entries(self, last: float) -> Array:
        """Return the origin, and the log times from there to `last` at which rows enter."""
        entries = np.unique(self.entry[(self.entry > self.origin) & (self.entry < last)])
        return np.append(self.origin, entries[:: len(entries) // _MOST_ENTRY_TIMES + 1])

    def log_steps(self, starts: Array, ends: Array, log_params: Array) -> tuple[Array, Array]:
        """Return the log chances to survive from each start to its end, and their gradients."""
        piece = self.law.log_survival
        start, end = (self._log_total(piece, at, starts, log_params) for at in (starts, ends))
        steps = np.where(np.isneginf(end[0]), -np.inf, np.minimum(end[0] - start[0], 0.0))
        return steps, end[1] - start[1]

    def log_hazard(self, log_times: Array, log_params: Array) -> tuple[Array, Array]:
        """Return the log hazard of the log time, and its gradient."""
        failing, alive = (
            self._log_total(piece, log_times, log_times, log_params)
            for piece in (self.law.log_density, self.law.log_survival)
        )
        return failing[0] - alive[0], failing[1] - alive[1]

    def _log_survival(self, log_times: Array) -> tuple[Array, Array]:
        """Multiply the chances to survive from each time or entry to the next."""
        knots = np.union1d(self.entries(log_times.max()), log_times)
        steps, slopes = self.log_steps(knots[:-1], knots[1:], self.estimate.log_params)
        slopes = np.vstack([np.zeros(self.law.size), slopes])
        wanted = np.searchsorted(knots, log_times)
        return np.cumsum(np.append(0.0, steps))[wanted], np.cumsum(slopes, axis=0)[wanted]

    @np.errstate(all="ignore")
    def survival(
        self, log_times: Array, alpha: float | None = None, method: Method = NORMAL
    ) -> Band:
        """Return the survival from the origin, with limits on the scale that predictions use."""
        log_times = self._shown(log_times)
        log_survival, gradient = self._log_survival(log_times)
        survival, kernel = np.exp(log_survival), self.law.kernel
        if alpha is None:
            return Band(log_times, survival, None)
        z = kernel.from_log_survival(log_survival)
        errors = self.estimate.standard_errors(gradient) * np.exp(-kernel.log_hazard(z))
        found = along(
            log_times, z, errors, lambda at: _Survival(self, log_times[at]), alpha, method
        )
        limits = np.exp(kernel.log_survival(found)[0])[:, ::-1]
        return Band(log_times, survival, np.where(np.isinf(z)[:, None], survival[:, None], limits))

    @np.errstate(all="ignore")
    def hazard(
        self,
        log_times: Array,
        log_response: bool,
        alpha: float | None = None,
        method: Method = NORMAL,
    ) -> Band:
        """Return the hazard per unit of time, or of log time, with limits on its log scale."""
        log_times = self._shown(log_times)
        centre, gradient = self.log_hazard(log_times, self.estimate.log_params)
        jacobian = np.zeros(len(log_times)) if log_response else log_times
        if alpha is None:
            return Band(log_times, np.exp(centre - jacobian), None)
        errors = self.estimate.standard_errors(gradient)
        found = along(
            log_times, centre, errors, lambda at: _Hazard(self, log_times[at]), alpha, method
        )
        return Band(log_times, np.exp(centre - jacobian), np.exp(found - jacobian[:, None]))

    @np.errstate(all="ignore")
    def quantiles(self, probabilities: Array) -> Array:
        """Return the log times by which these shares have failed, by interpolation."""
        lives, kernel = self.law.at(self.estimate.log_params), self.law.kernel
        goals = np.log1p(-probabilities)
        ends = np.array([goals.max() / 2, goals.min() * 2])[:, None]
        # A share beyond the plateau gets the time when few are left to fail.
        if self.law.has_plateau:
            lives, ends = lives.susceptible, np.array([ends[0], [np.log(0.005)]])
        own = lives.from_log_survival(ends + lives.log_survival(self.origin))
        span = own[np.isfinite(own)].min(), own[np.isfinite(own)].max()
        # The rows' own quantiles can span far more than the pooled ones, so look twice.
        for _ in range(2):
            grid = np.linspace(*span, _GRID)
            if np.isfinite(self.origin):  # early quantiles crowd against the origin
                near = np.geomspace(max(span[0] - self.origin, 1e-12), span[1] - self.origin, 50)
                grid = np.union1d(grid, self.origin + near)
            z = kernel.from_log_survival(self._log_survival(grid)[0])
            usable = np.isfinite(z)
            found = np.interp(kernel.from_log_survival(goals), z[usable], grid[usable])
            step = (span[1] - span[0]) / (_GRID - 1)
            span = max(found.min() - step, span[0]), found.max() + step
        return found


class _Curve(Estimand):
    """A cohort's curve at some log times."""

    def __init__(self, cohort: Cohort, log_times: Array) -> None:
        self.cohort, self.log_times, self.count = cohort, log_times, len(log_times)
        self.starts = cohort.entries(log_times.max())
        self.cells = len(cohort.counts) * len(self.starts)
        if self.cells * cohort.law.size > _MOST_CELLS:
            raise ValueError(
                f"Only Wald bands can be drawn for a group of {len(cohort.counts):,} rows with "
                f"{len(self.starts)} times of entry: others would take too long. Use "
                "method='wald', or pass exog for the curves of single units."
            )

    @abstractmethod
    def _at(self, log_params: Array, log_times: Array) -> tuple[Array, Array]:
        """Return the value and gradient at each time, under its own parameters."""

    def paired(self, log_params: Array, members: Array) -> tuple[Array, Array]:
        runs = blocks(len(members), self.cells, 65_536)
        parts = [self._at(log_params[run], self.log_times[members[run]]) for run in runs]
        values, gradients = map(np.concatenate, zip(*parts, strict=True))
        return values, gradients


class _Hazard(_Curve):
    def _at(self, log_params: Array, log_times: Array) -> tuple[Array, Array]:
        return self.cohort.log_hazard(log_times, log_params)


class _Survival(_Curve):
    def _at(self, log_params: Array, log_times: Array) -> tuple[Array, Array]:
        count = len(self.starts)
        knots = np.minimum(np.append(self.starts, np.inf), log_times[:, None])
        steps, slopes = self.cohort.log_steps(
            knots[:, :-1].ravel(), knots[:, 1:].ravel(), log_params.repeat(count, axis=0)
        )
        kernel = self.cohort.law.kernel
        z = kernel.from_log_survival(steps.reshape(-1, count).sum(axis=1))
        slopes = slopes.reshape(len(z), count, -1).sum(axis=1)
        return z, -slopes * np.exp(-kernel.log_hazard(z))[:, None]


def _representatives(eta: Array, counts: Array, entry: Array) -> tuple[Array, Array]:
    """Return rows at equal steps of the units' locations, and the units that each stands for."""
    # The first few to enter make up the whole risk set for a while, so all of them stay.
    by_entry = np.argsort(entry, kind="stable")
    first, rest = np.split(by_entry, [_EARLIEST_ENTRANTS])
    rest = rest[np.argsort(eta[rest], kind="stable")]
    reached = np.cumsum(counts[rest])
    share = reached[-1] / MOST_ROWS
    chosen = rest[np.searchsorted(reached, share * (np.arange(MOST_ROWS) + 0.5))]
    return np.append(first, chosen), np.append(counts[first], np.full(MOST_ROWS, share))
