"""Stand a few weighted rows in for a crowd of survivors, as in field data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bslife.estimation.alike import Alike
from bslife.estimation.cases import Cases
from bslife.families.derivatives import Array

_FEWEST_ROWS, _FEWEST_FAILURES, _PROBE_ROWS = 4000, 5, 1000
_LARGEST_SHARE = 0.25
_BINS_PER_SD, _WIDEST_BIN = 40, 0.02  # in log time


class Condensed(NamedTuple):
    """Cases with almost the same sums as the original ones.

    Attributes
    ----------
    cases : Cases
        The rows that stay, and then the `nodes`: each bin's lower one, then each bin's upper one.
    rows : ndarray
        The original row whose predictors each of those has.
    crowd, bins, places : ndarray
        The survivors that were replaced, their bins, and how far from the lower node to the
        upper one each lies.
    """

    cases: Cases
    rows: Array
    nodes: slice
    crowd: Array
    bins: Array
    places: Array

    def interpolated(self, at_nodes: Array) -> Array:
        """Return a smooth function of age for the `crowd`, from its values at the nodes."""
        low, high = at_nodes.reshape(2, -1)[:, self.bins]
        return low + self.places * (high - low)


@np.errstate(all="ignore")
def condensed(cases: Cases) -> Condensed | None:
    """Return far fewer cases with nearly the same likelihood, or None if there are none.

    Survivors with the same predictors and nearly the same age become the two nodes of Gauss's
    rule for their log ages, which sums any cubic exactly. Every other row stays as it is.
    """
    seen = cases.lifetimes
    if not (cases.has_time_response and cases.has_plain_rows):
        return None
    if cases.nrows < _FEWEST_ROWS or seen.is_batch or cases.counts.ndim > 1:
        return None
    if not _FEWEST_FAILURES <= np.count_nonzero(seen.failed) < _LARGEST_SHARE * cases.nrows:
        return None
    columns: list[Any] = [seen.entry, *cases.law.columns]
    keys = [column for column in columns if np.shape(column) == (cases.nrows,)]
    probe = [np.zeros(_PROBE_ROWS), *(key[:_PROBE_ROWS] for key in keys)]
    if len(Alike.of(probe, _PROBE_ROWS).firsts) > _LARGEST_SHARE * _PROBE_ROWS:
        return None
    width = min(float(seen.typical[seen.failed].std()) / _BINS_PER_SD, _WIDEST_BIN)
    merged = ~seen.failed & (cases.counts > 0) & np.isfinite(seen.lower)
    crowd, others = np.flatnonzero(merged), np.flatnonzero(~merged)
    if not (width > 0 and len(crowd)):
        return None
    ages = seen.lower[crowd]
    varying = [key[crowd] for key in keys if (key != key[0]).any()]
    bins = Alike.of([np.floor(ages / width), *varying], len(crowd))
    rows = np.concatenate([others, np.tile(crowd[bins.firsts], 2)])
    if len(rows) > _LARGEST_SHARE * cases.nrows:
        return None
    nodes, weights = _gauss_rules(ages, cases.counts[crowd], bins)
    few = cases.take(rows)
    lifetimes = replace(few.lifetimes, lower=np.append(seen.lower[others], nodes))
    weights = np.append(cases.counts[others], weights)
    low, high = nodes[:, bins.kinds]
    places = np.where(high > low, (ages - low) / (high - low), 0.0)
    few = replace(few, lifetimes=lifetimes, weights=weights)
    return Condensed(few, rows, slice(len(others), len(rows)), crowd, bins.kinds, places)


def _gauss_rules(values: Array, counts: Array, bins: Alike) -> tuple[Array, Array]:
    """Return two nodes and weights for each bin, which match its first three moments."""
    totals, firsts = bins.totals(counts), values[bins.firsts]
    values = values - firsts[bins.kinds]  # so that tied values have no spread at all
    means = bins.totals(counts * values) / totals
    gaps = values - means[bins.kinds]
    sds = np.sqrt(bins.totals(counts * gaps * gaps) / totals)
    lean = np.nan_to_num(bins.totals(counts * gaps * gaps * gaps) / totals / sds**3 / 2)
    reach = np.hypot(1.0, lean) * [[-1.0], [1.0]]
    return firsts + means + sds * (lean + reach), totals * (1 - lean / reach) / 2
