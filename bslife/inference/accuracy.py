"""How well predictions agree with censored times: concordance, the Brier score, calibration."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inference.nonparametric import observed_survival

_ROUNDING = 1e-11


class Concordance(NamedTuple):
    """The share of comparable pairs in which the unit predicted to live longer did so.

    Attributes
    ----------
    statistic, se : float
        Harrell's C, in which tied predictions count half, and its jackknife error.
    concordant, discordant, tied : float
        The numbers of pairs.
    """

    statistic: float
    se: float
    concordant: float
    discordant: float
    tied: float


def _ranks(values: Array) -> Array:
    """Return dense ranks; equal rows can differ in their last bit, and still share a rank."""
    distinct, positions = np.unique(values, return_inverse=True)
    finite = np.abs(np.nan_to_num(distinct[1:], posinf=0.0))
    apart = np.diff(distinct) > _ROUNDING * (1 + finite)
    return np.append(0, np.cumsum(apart))[positions]


def _pairs_with(keys: Array, ranks: Array, weights: Array, above: Array, own: Array) -> Array:
    """For each query, weigh the points with keys `above` it: lower, equal and higher in rank.

    This is a wavelet matrix: a linear pass for each bit of the ranks.
    """
    order, queries = np.argsort(keys, kind="stable"), np.lexsort((above, own))
    start = np.searchsorted(keys[order], above[queries], "right")
    ranks, weights, own = ranks[order], weights[order], own[queries]
    ends, lower = np.stack([start, np.full(len(start), len(keys))]), np.zeros(len(start))

    def within(values: Array) -> Array:
        running = np.append(0.0, np.cumsum(values))
        return running[ends[1]] - running[ends[0]]

    everything = within(weights)
    for bit in reversed(range(int(max(ranks.max(), own.max())).bit_length())):
        clear, is_set = (ranks >> bit) & 1 == 0, (own >> bit) & 1 == 1
        lower += is_set * within(weights * clear)
        cleared = np.append(0, np.cumsum(clear))
        before = cleared[ends]
        ends = np.where(is_set, cleared[-1] + ends - before, before)
        order = np.concatenate([np.flatnonzero(clear), np.flatnonzero(~clear)])
        ranks, weights = ranks[order], weights[order]
    equal, table = within(weights), np.empty((3, len(start)))
    table[:, queries] = lower, equal, everything - lower - equal
    return table


def concordance(
    lifetimes: Lifetimes, counts: Array, lives: Array, groups: Array | None = None
) -> Concordance:
    """Compare each failure with the units under observation that are known to have outlived it.

    `lives` is any score that rises with predicted life. The error treats `groups` as the cases.
    """
    failed, ranks = lifetimes.failed, _ranks(lives)
    entry = [] if lifetimes.entry is None else [lifetimes.entry]
    times = np.stack([lifetimes.upper, lifetimes.lower, *entry])
    places = 2 * np.unique(times, return_inverse=True)[1].reshape(times.shape)
    # At one time, intervals end first, then exact failures happen, then others leave or enter.
    ended = (places[0] - lifetimes.bracketed)[failed]
    stays = [(1, places[1] + ~lifetimes.exact), *((-1, late + 1) for late in places[2:])]
    pairs = np.zeros((3, len(counts)))  # concordant, tied and discordant, for one unit of a row
    for sign, until in stays:
        pairs[:, failed] += sign * _pairs_with(until, ranks, counts, ended, ranks[failed])[::-1]
        pairs += sign * _pairs_with(-ended, ranks[failed], counts[failed], -until, ranks)
    concordant, tied, discordant = totals = pairs @ counts / 2
    if not totals.sum() > _ROUNDING * counts.sum():
        raise ValueError(
            "No unit is known to have outlived a failure, so there are no pairs to compare. Use "
            "more rows."
        )
    statistic = (concordant + tied / 2) / totals.sum()
    pulls = (pairs[0] + pairs[1] / 2 - statistic * pairs.sum(axis=0)) / totals.sum()
    squares = counts * pulls**2 if groups is None else np.bincount(groups, counts * pulls) ** 2
    found = statistic, np.sqrt(squares.sum()), concordant, discordant, tied
    return Concordance(*map(float, found))


def still_followed(lifetimes: Lifetimes, counts: Array, log_times: Array) -> Array:
    """Return the reverse Kaplan-Meier estimate just before some times; failures leave first."""
    times, places = np.unique(lifetimes.lower, return_inverse=True)
    leaving, censored = (np.bincount(places, counts * own) for own in (1.0, ~lifetimes.exact))
    later = np.append(np.cumsum(leaving[::-1])[::-1][1:], 0.0)
    chances = np.divide(later, later + censored, out=np.ones(len(times)), where=censored > 0)
    return np.append(1.0, np.cumprod(chances))[np.searchsorted(times, log_times, "left")]


def brier_score(
    lifetimes: Lifetimes, counts: Array, survival: Array, log_time: float, followed: Array
) -> float:
    """Return the mean squared error of survival probabilities, weighted for right censoring.

    `followed` is :func:`still_followed` at each row's time, or at `log_time` if that is earlier.
    """
    dead = lifetimes.exact & (lifetimes.lower <= log_time)
    known = dead | (lifetimes.lower >= log_time)
    return float((counts * (survival - ~dead) ** 2)[known] @ (1 / followed[known]) / counts.sum())


def calibration(
    lifetimes: Lifetimes, counts: Array, risks: Array, log_time: float, bins: int, alpha: float
) -> Array:
    """Return each bin's mean predicted risk, and its observed risk with limits.

    Rows are binned by predicted risk. The limits are Wilson's, for Peto's effective number of
    units. A bin that nobody was followed in for so long is left out.
    """
    ranks = _ranks(np.log(np.maximum(risks, np.finfo(float).tiny)))
    sizes = np.bincount(ranks, counts)
    shares = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    codes = ranks if len(sizes) <= bins else (shares * bins).astype(int)[ranks]
    table, z = [], special.ndtri(1 - alpha / 2)
    for code in np.unique(codes):
        part, own = lifetimes.take(codes == code), counts[codes == code]
        alive = _observed_at(part, own, log_time)
        if np.isnan(alive):
            continue
        unsettled = (part.lower < log_time) & (log_time < part.upper)
        outlived = own @ ((part.upper > log_time) & ~unsettled)
        size = min(outlived / alive, own.sum()) if outlived and alive else own @ ~unsettled
        if not size:
            continue
        middle = (1 - alive + z * z / (2 * size)) / (1 + z * z / size)
        half = z * np.sqrt(alive * (1 - alive) / size + (z / (2 * size)) ** 2) / (1 + z * z / size)
        predicted = own @ risks[codes == code] / own.sum()
        table.append([predicted, 1 - alive, middle - half, middle + half])
    return np.clip(np.reshape(table, (-1, 4)), 0.0, 1.0)


def _observed_at(lifetimes: Lifetimes, counts: Array, log_time: float) -> float:
    """Return the nonparametric survival; within an interval it is taken to fall evenly."""
    if not lifetimes.failed.any():
        return 1.0 if lifetimes.lower.max() >= log_time else np.nan
    curve = observed_survival(lifetimes, counts)
    alive = float(curve.at(np.array(log_time)))
    for cell in np.flatnonzero((curve.lower < log_time) & (log_time < curve.upper)):
        start, end = np.exp(curve.lower[cell] - log_time), np.exp(curve.upper[cell] - log_time)
        alive -= (alive - curve.survival[cell]) * (1 - start) / (end - start)
    return alive if log_time <= curve.end or alive == 0 else np.nan
