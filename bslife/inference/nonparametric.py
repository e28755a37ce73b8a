"""Survival without a model: Kaplan-Meier's or Turnbull's estimate, and summaries of it."""

from dataclasses import dataclass

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inference.turnbull import turnbull

_MOST_BINS = 12
_CLEAR_TREND = 3.3  # in standard errors
_MATERIAL_DRIFT = 0.1  # in spreads of the residual


@dataclass(frozen=True, eq=False)
class ObservedSurvival:
    """A nonparametric survival curve. All times are logs.

    Attributes
    ----------
    method : str
        "Kaplan-Meier" or "Turnbull".
    origin, end : float
        The age from which survival is counted (-inf for birth), and the last time observed.
    lower, upper : ndarray
        The ends of the cells in which the curve falls; they are equal at an exact time.
    survival : ndarray
        Its value after each cell.
    censored : ndarray
        The distinct times of right censoring.
    failures : float
        The number of units that failed after the origin.
    failed_by : ndarray
        How many of them are known to have failed by the end of each cell.
    biased : bool
        Whether long-lived or short-lived kinds of row were censored sooner than the others.
    """

    method: str
    origin: float
    end: float
    lower: Array
    upper: Array
    survival: Array
    censored: Array
    failures: float
    failed_by: Array
    biased: bool = False

    @property
    def before(self) -> Array:
        """The survival just before each cell."""
        return np.append(1.0, self.survival)[:-1]

    def at(self, log_times: Array) -> Array:
        """Return the survival after the cells that have ended by these times."""
        return np.append(1.0, self.survival)[np.searchsorted(self.upper, log_times, "right")]

    def plotting_positions(self) -> tuple[Array, Array]:
        """Return times and failure probabilities strictly between 0 and 1.

        An exact time stands at the middle of its jump. Within an interval the curve is not
        determined, so that stands at its upper end.
        """
        exact = self.lower == self.upper
        survival = np.where(exact, (self.before + self.survival) / 2, self.survival)
        inside = (survival > 0) & (survival < 1)
        return self.upper[inside], 1 - survival[inside]

    def mean_hazards(self, log_response: bool) -> tuple[Array, Array]:
        """Return the edges of bins with about equal numbers of failures, and each one's hazard.

        The hazard is per unit of time, or of log time if `log_response`.
        """
        times, survival = self.upper[self.survival > 0], self.survival[self.survival > 0]
        if not len(times):
            return np.empty(0), np.empty(0)
        count = int(np.clip(self.failures**0.4, 1, _MOST_BINS))
        # Intervals do not tell how many failed in a cell, so the curve's fall stands in.
        failed = 1 - survival if self.method == "Turnbull" else self.failed_by[: len(times)]
        last = np.unique(np.searchsorted(failed, np.linspace(0, failed[-1], count + 1)[1:]))
        edges, logs = np.append(self.origin, times[last]), np.log(np.append(1.0, survival[last]))
        if log_response and np.isneginf(self.origin):  # the first bin has no finite width
            edges, logs = edges[1:], logs[1:]
        return edges, -np.diff(logs) / np.diff(edges if log_response else np.exp(edges))

    def total_time_on_test(self) -> tuple[Array, Array]:
        """Return the scaled TTT transform of exact failure times, from (0, 0) to (1, 1).

        Both coordinates are scaled by their value at the last failure, so that a constant
        hazard gives the diagonal even if the curve stops above zero.
        """
        areas = np.cumsum(self.before * np.diff(np.exp(np.append(self.origin, self.upper))))
        failed = 1 - self.survival
        return np.append(0.0, failed / failed[-1]), np.append(0.0, areas / areas[-1])


@np.errstate(all="ignore")
def observed_survival(
    lifetimes: Lifetimes, counts: Array, given: float = -np.inf
) -> ObservedSurvival:
    """Estimate survival from the earliest entry, or from the log age `given` if that is later.

    With delayed entry everyone at risk can fail before the next unit enters, and the estimate
    would stay at zero. It then covers the stretch between such gaps that has most failures.
    """
    has_intervals = lifetimes.bracketed.any()
    lower, upper, chances = (turnbull if has_intervals else _kaplan_meier)(lifetimes, counts)
    entry = np.full(lifetimes.nrows, -np.inf) if lifetimes.entry is None else lifetimes.entry
    gaps = upper[(chances == 1) & (upper > given)]
    stretch = np.searchsorted(gaps, entry, "right")
    failures = counts * (lifetimes.failed & (lifetimes.upper > given))
    totals = np.bincount(stretch, failures)
    chosen = totals.argmax() if totals.any() else stretch.min()
    rows = stretch == chosen
    origin = max(entry[rows].min(), given)
    end = np.where(lifetimes.failed, lifetimes.upper, lifetimes.lower)[rows].max()
    if chosen < len(gaps):
        end = gaps[chosen]
    cells = (upper > origin) & (upper <= end) & (chances > 1e-12)
    cell = np.searchsorted(upper[cells], lifetimes.upper[rows])
    return ObservedSurvival(
        "Turnbull" if has_intervals else "Kaplan-Meier",
        origin,
        max(end, origin),
        np.maximum(lower[cells], origin),
        upper[cells],
        np.cumprod(1 - chances[cells]),
        np.unique(lifetimes.lower[rows & ~lifetimes.failed & (lifetimes.lower > origin)]),
        totals[chosen],
        np.cumsum(np.bincount(cell, failures[rows], cells.sum() + 1))[:-1],
    )


def censoring_selects(lifetimes: Lifetimes, counts: Array, lives: Array) -> bool:
    """Tell whether censoring clearly and materially depends on the rows' fitted `lives`.

    This is the log-rank test for trend, with censoring as the event. `lives` are log medians
    in units of the residuals' spread.
    """
    censored, lives = ~lifetimes.failed, lives - np.median(lives)
    times, powers = lifetimes.lower[censored], counts * lives ** np.arange(3)[:, None]

    def from_then_on(ages: Array) -> Array:
        order = np.argsort(ages)
        tails = np.cumsum(powers[:, order[::-1]], axis=1)[:, ::-1]
        return np.pad(tails, ((0, 0), (0, 1)))[:, np.searchsorted(ages[order], times)]

    at_risk = from_then_on(lifetimes.lower)
    if lifetimes.entry is not None:
        at_risk -= from_then_on(lifetimes.entry)
    mean, square = at_risk[1:] / at_risk[0]
    trend = abs(counts[censored] @ (lives[censored] - mean))
    variance = counts[censored] @ (square - mean**2)
    return bool(trend**2 > _CLEAR_TREND**2 * variance and trend > _MATERIAL_DRIFT * counts.sum())


def _kaplan_meier(lifetimes: Lifetimes, counts: Array) -> tuple[Array, Array, Array]:
    """Return the failure times twice, as cells, and the chance to fail at each."""
    from statsmodels.duration.survfunc import SurvfuncRight

    estimate = SurvfuncRight(
        lifetimes.lower, 1.0 * lifetimes.exact, entry=lifetimes.entry, freq_weights=counts
    )
    # Fractional counts leave rounding error in the size of a risk set that has emptied.
    emptied = estimate.n_risk - estimate.n_events < counts.min() / 2
    chances = np.where(emptied, 1.0, estimate.n_events / estimate.n_risk)
    return estimate.surv_times, estimate.surv_times, chances
