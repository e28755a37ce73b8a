"""How far another model moves a fit's lives, and whether that is far enough to matter."""

from typing import NamedTuple

import numpy as np

from bslife.diagnostics.hazard import SHARES, HazardTest
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array

_JUDGED_FAILURES = 2000
_LEVELS = (0.1, 0.5, 0.9)
_MOST_UNITS = 0.98  # a few extreme rows always change
_NOTICEABLE, _NOTICEABLE_SPREADS = np.log(1.05), 0.1


class Change(NamedTuple):
    """How far another model moves the fitted lives.

    Attributes
    ----------
    size : float
        The relative change, as a ratio of the longer life to the shorter, less 1.
    matters : bool
        Whether that exceeds 5%, or a tenth of the interquartile range of a narrow distribution,
        by more than its own standard error.
    """

    size: float
    matters: bool


def _some_failures(fit: Fit) -> Array:
    """Return the rows of evenly spaced failed units, which counts and episodes do not change."""
    cases = fit.cases
    passed = np.cumsum(cases.by_row.counts * cases.recorded.failed)
    count = int(np.clip(np.ceil(passed[-1]), 1, _JUDGED_FAILURES))
    return np.searchsorted(passed, (np.arange(count) + 0.5) * passed[-1] / count)


def _change(moves: Array, spread: Array, statistic: float) -> Change:
    """Summarise ``(quantiles, rows)`` changes in log life; one that is infinite always matters."""
    moves = np.abs(moves)
    endless = np.mean(np.isinf(moves).any(axis=0)) > 1 - _MOST_UNITS
    size = np.quantile(np.where(np.isfinite(moves), moves, 0.0).max(axis=0), _MOST_UNITS)
    limit = np.fmin(_NOTICEABLE, _NOTICEABLE_SPREADS * np.median(spread))
    # A misfit is noticed when chance has enlarged it. It is sqrt(statistic) of its own errors.
    least = size * (1 - 1 / np.sqrt(max(statistic, 1.0)))
    return Change(float(np.expm1(size)), bool(endless or least > limit))


@np.errstate(all="ignore")
def change_of_lives(fit: Fit, other: Fit, statistic: float = np.inf) -> Change:
    """Compare the failed units' quantiles, within the range of probabilities that was observed.

    `statistic` is the likelihood ratio, if the other fit is a rival that a test has picked out.
    """
    rows = _some_failures(fit)
    own, rival = (each.cases.law.take(rows).at(each.theta) for each in (fit, other))
    reached = own.log_survival(fit.cases.recorded.take(rows).typical)
    levels = np.quantile(reached, _LEVELS)[:, None] * np.ones(len(rows))
    before = own.from_log_survival(levels)
    moves = np.where(np.isfinite(before), rival.from_log_survival(levels) - before, 0.0)
    return _change(moves, own.spread(), statistic)


@np.errstate(all="ignore")
def change_of_hazard(fit: Fit, test: HazardTest) -> Change:
    """Return the same for the smoothed hazard that a test has estimated."""
    rows, edges = _some_failures(fit), test.edges
    lives = fit.cases.law.take(rows).at(fit.theta)
    rises = np.maximum(test.smoothed, 0.01) * np.diff(edges)
    fitted = np.interp(_LEVELS, SHARES, edges)
    true = np.interp(fitted, edges[0] + np.append(0.0, np.cumsum(rises)), edges)
    before, after = (
        lives.from_log_survival(-e[:, None] * np.ones(len(rows))) for e in (fitted, true)
    )
    return _change(
        np.where(np.isfinite(before), after - before, 0.0), lives.spread(), test.statistic
    )
