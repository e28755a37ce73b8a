"""The fitted survival and hazard of a group of unlike rows, with delta-method bands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bslife.estimation.estimate import Estimate
from bslife.estimation.law import Law
from bslife.families.derivatives import Array, Derivatives
from bslife.inference.prediction import wald_limits

#: A larger group is represented by about this many rows, evenly spaced in location.
MOST_ROWS = 2_000
_EARLIEST_ENTRANTS = 200
_MOST_ENTRY_TIMES = 200
_GRID = 200


class Band(NamedTuple):
    """A curve at some points, with ``(points, 2)`` pointwise limits or None."""

    points: Array
    centre: Array
    limits: Array | None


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

    def _rows(self, piece: Any, log_times: Array) -> Derivatives:
        """Return the law's log density or log survival, with slopes in the predictors."""
        rows = piece(self.estimate.log_params, log_times)
        return rows.map(lambda entry: np.where(np.isneginf(log_times), 0.0, entry))

    def _log_total(self, piece: Any, log_times: Array, entered_by: Array) -> tuple[Array, Array]:
        """Sum a piece over the rows that have entered; return the log and its gradient."""
        entered = self._rows(self.law.log_survival, self.entry)
        rows = self._rows(piece, log_times[:, None]) - entered
        terms = np.where(
            self.entry <= entered_by[:, None], rows.value + np.log(self.counts), -np.inf
        )
        total = special.logsumexp(terms, axis=1)
        shares = np.exp(terms - total[:, None])
        slopes = [np.where(shares > 0, shares * slope, 0.0) for slope in rows.first]
        return total, self.law.gradient(slopes)

    def _log_survival(self, log_times: Array) -> tuple[Array, Array]:
        """Multiply the chances to survive from each time or entry to the next."""
        entries = np.unique(self.entry[(self.entry > self.origin) & (self.entry < log_times.max())])
        entries = entries[:: len(entries) // _MOST_ENTRY_TIMES + 1]
        knots = np.unique(np.concatenate([[self.origin], entries, log_times]))
        piece = self.law.log_survival
        start, end = (self._log_total(piece, at, knots[:-1]) for at in (knots[:-1], knots[1:]))
        steps = np.where(np.isneginf(end[0]), -np.inf, np.minimum(end[0] - start[0], 0.0))
        slopes = np.vstack([np.zeros(self.law.size), end[1] - start[1]])
        wanted = np.searchsorted(knots, log_times)
        return np.cumsum(np.append(0.0, steps))[wanted], np.cumsum(slopes, axis=0)[wanted]

    @np.errstate(all="ignore")
    def survival(self, log_times: Array, alpha: float | None = None) -> Band:
        """Return the survival from the origin, with limits on the scale that predictions use."""
        log_times = self._shown(log_times)
        log_survival, gradient = self._log_survival(log_times)
        survival, kernel = np.exp(log_survival), self.law.kernel
        if alpha is None:
            return Band(log_times, survival, None)
        z = kernel.from_log_survival(log_survival)
        errors = self.estimate.standard_errors(gradient) * np.exp(-kernel.log_hazard(z))
        limits = np.exp(kernel.log_survival(wald_limits(z, errors, alpha))[0])[:, ::-1]
        return Band(log_times, survival, np.where(np.isinf(z)[:, None], survival[:, None], limits))

    @np.errstate(all="ignore")
    def hazard(self, log_times: Array, log_response: bool, alpha: float | None = None) -> Band:
        """Return the hazard per unit of time, or of log time, with limits on its log scale."""
        log_times = self._shown(log_times)
        failing, alive = (
            self._log_total(piece, log_times, log_times)
            for piece in (self.law.log_density, self.law.log_survival)
        )
        centre = failing[0] - alive[0] - (0.0 if log_response else log_times)
        if alpha is None:
            return Band(log_times, np.exp(centre), None)
        errors = self.estimate.standard_errors(failing[1] - alive[1])
        return Band(log_times, np.exp(centre), np.exp(wald_limits(centre, errors, alpha)))

    @np.errstate(all="ignore")
    def quantiles(self, probabilities: Array) -> Array:
        """Return the log times by which these shares have failed, by interpolation."""
        lives, kernel = self.law.at(self.estimate.log_params), self.law.kernel
        goals = np.log1p(-probabilities)
        ends = np.array([goals.max() / 2, goals.min() * 2])[:, None]
        if (
            self.law.has_plateau
        ):  # a share beyond the plateau gets the time when few are left to fail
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
