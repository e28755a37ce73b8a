"""Hazards that are constant within intervals, and proportional between rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import special

from bslife.estimation.law import Law, Predictor
from bslife.estimation.links import Link
from bslife.estimation.lives import Lives, log_age_reached
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.kernels import SmallestExtreme, log1mexp
from bslife.families.location_scale import Exponential

#: A log time this close to a cut is on it.
ROUNDING = 1e-12
_NODES, _WEIGHTS = special.roots_sh_legendre(24)
_VANISHED, _RESTART = 12.0, 5.0  # how far a log parameter lies below the median one


def pick(table: Array, positions: Array) -> Array:
    """Return the entries of ``(..., rows or 1, intervals)`` at each row's own interval."""
    if np.ndim(positions) == 1 and table.ndim > 1 and table.shape[-2] == 1:
        return table[..., 0, positions]
    ndim = max(table.ndim, np.ndim(positions) + 1)
    table, positions = (np.array(a, copy=None, ndmin=ndim) for a in (table, positions[..., None]))
    return np.take_along_axis(table, positions, axis=-1)[..., 0]


class StepLives(Lives):
    """Step hazards, of which the last continues past the last cut.

    Attributes
    ----------
    log_rises, log_totals : ndarray
        The logs of the baseline cumulative hazard's rise over each interval, and of its value
        at each cut, on a last axis.
    """

    kernel = SmallestExtreme()

    def __init__(self, eta: Array, log_rises: Array, cuts: Array) -> None:
        self.eta, self.log_rises, self._cuts = eta, log_rises, cuts
        self._log_starts = np.append(-np.inf, np.log(cuts[1:-1]))
        self._log_rates = log_rises - np.log(np.diff(cuts))
        nothing = np.full((*log_rises.shape[:-1], 1), -np.inf)
        self.log_totals = np.logaddexp.accumulate(np.append(nothing, log_rises, -1), axis=-1)

    @cached_property
    def location(self) -> Array:  # type: ignore[override]
        return self.median()

    @property
    def undefined(self) -> Array:
        return np.isnan(self.eta)

    def _interval(self, log_time: Values) -> Array:
        return np.asarray(np.searchsorted(self._log_starts[1:] + ROUNDING, log_time))

    def standardize(self, log_time: Values) -> Array:
        interval = self._interval(log_time)
        start = self._log_starts[interval]
        within = np.where(log_time > start, log_time + log1mexp(start - log_time), log_time)
        rise = pick(self._log_rates, interval) + within
        return self.eta + np.logaddexp(pick(self.log_totals, interval), rise)

    def unstandardize(self, z: Values) -> Array:
        wanted = z - self.eta
        interval = np.zeros(np.broadcast_shapes(wanted.shape, self.log_rises.shape[:-1]), int)
        for total in np.moveaxis(self.log_totals, -1, 0)[1:-1]:
            interval += wanted > total
        before = pick(self.log_totals, interval)
        left = np.where(wanted > before, wanted + log1mexp(before - wanted), wanted)
        return np.logaddexp(self._log_starts[interval], left - pick(self._log_rates, interval))

    def log_hazard(self, log_time: Values) -> Array:
        return self.eta + pick(self._log_rates, self._interval(log_time)) + log_time

    def log_expected(self, start: Values, end: Values, origin: Values = None) -> Array:
        first, last, area, spent = np.exp(start), np.exp(end), 0.0, 0.0
        ends = np.append(self._cuts[:-1], np.inf)
        for j, log_rate in enumerate(np.moveaxis(self._log_rates, -1, 0)):
            rate = np.exp(self.eta + log_rate)
            span = np.clip(last, ends[j], ends[j + 1]) - np.clip(first, ends[j], ends[j + 1])
            lived = np.where(span == np.inf, 1 / rate, span * special.exprel(-rate * span))
            area, spent = area + np.exp(-spent) * lived, spent + rate * span
        return log_age_reached(start, np.log(area), origin)

    def moments(self) -> tuple[Array, Array]:
        # The quantile function bends at each cut, so every interval takes a rule of its own.
        totals = np.moveaxis(self.log_totals, -1, 0)[:-1]
        survival = [*(np.exp(-np.exp(self.eta + total)) for total in totals), 0.0]
        # Smoothing the nodes twice gathers them at the ends, where the logs are singular.
        shares, weights = _NODES, _WEIGHTS
        for _ in range(2):
            shares, weights = shares**2 * (3 - 2 * shares), weights * 6 * shares * (1 - shares)
        sums = np.zeros((2, *np.shape(self.location)))
        for high, low in pairwise(survival):
            for share, weight in zip(shares, weights, strict=True):
                e = self.from_log_survival(np.log(low + share * (high - low))) - self.location
                sums += np.where(np.isfinite(e), [e, e * e], 0.0) * weight * (high - low)
        return sums[0], np.sqrt(sums[1] - sums[0] ** 2)


class StepHazard(Law):
    """The log hazard ratio, then the log of each interval's baseline parameter.

    Those are the cumulative hazard's rises or, `on_hazard`, the steps of a hazard that never falls.
    """

    kernel = SmallestExtreme()
    holds_intercept = True
    has_boundary = True

    def __init__(self, cuts: Array, on_hazard: bool, predictors: Sequence[Predictor]) -> None:
        super().__init__(Link(), predictors)
        self.cuts, self.on_hazard = cuts, on_hazard

    @classmethod
    def from_design(cls, cuts: Array, on_hazard: bool, exog: Array, offset: Array | None) -> Self:
        """Build the law whose ``theta`` is every coefficient and log baseline parameter."""
        size = exog.shape[1]
        # The offset gives the predictor its rows even where there is no covariate.
        offset = np.zeros(len(exog)) if offset is None and not size else offset
        effect = Predictor(exog if size else None, size, offset)
        return cls(cuts, on_hazard, [effect, *[Predictor(None, 1)] * (len(cuts) - 1)])

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        return type(self)(self.cuts, self.on_hazard, predictors)

    @property
    def loadings(self) -> Array:
        """The ``(intervals, parameters)`` derivatives of the rises in the baseline parameters."""
        widths = np.diff(self.cuts)
        return np.tri(len(widths)) * widths[:, None] if self.on_hazard else np.eye(len(widths))

    @staticmethod
    def log_baseline(linear: Sequence[Array]) -> Array:
        """Return the baseline parameters' logs on a new last axis."""
        return np.stack(np.broadcast_arrays(*linear[1:]), axis=-1)

    def lives(self, linear: Sequence[Array]) -> StepLives:
        log_rises = self.log_baseline(linear)
        if self.on_hazard:
            log_rises = np.logaddexp.accumulate(log_rises, axis=-1) + np.log(np.diff(self.cuts))
        return StepLives(linear[0], log_rises, self.cuts)

    def inward(self, theta: Array) -> Array:
        # A vanished rise has no failure to pull it back, but a step of the hazard may be needed.
        linear, first = self.linear(theta), self.slices[0].stop
        usual = np.median(self.lives(linear).log_rises, axis=-1)
        if self.on_hazard:
            usual = usual - np.log(np.median(np.diff(self.cuts)))
        own = theta[..., first:]
        return np.append(
            theta[..., :first], np.where(own < usual - _VANISHED, usual - _RESTART, own), -1
        )

    def known_until(self, theta: Array, diverging: Array) -> tuple[float, float]:
        endless = (diverging & ~self.vanished(theta))[self.slices[0].stop :]
        if not endless.any() or endless.all():  # all of them follow a coefficient that diverges
            return np.inf, np.inf
        last = len(endless) - 1 - int(endless[::-1].argmax())
        with np.errstate(divide="ignore"):
            return tuple(np.log(self.cuts[last : last + 2]))

    def embed(self, other: Law, theta: Array, nrows: int) -> Array | None:
        if not (isinstance(other, StepHazard) and np.array_equal(self.cuts, other.cuts)):
            return None
        linear, effect = other.linear(theta), self.predictors[0]
        inner, ones = other.lives(linear), np.ones(nrows)
        design = np.column_stack([ones, *([] if effect.design is None else [effect.design])])
        wider = Predictor(design, effect.size + 1, effect.offset)
        shift, *coefficients = wider.least_squares(inner.eta * ones)
        wanted = self.log_baseline(linear)[0] if self.on_hazard else inner.log_rises[0]
        free = [bool(predictor.size) for predictor in self.predictors[1:]]
        embedded = np.append(coefficients, (wanted + shift)[free])
        outer = self.lives(self.linear(embedded))
        pairs = (outer.eta + shift, inner.eta), (outer.log_rises - shift, inner.log_rises)
        return embedded if all(np.allclose(a, b, rtol=1e-8, atol=1e-8) for a, b in pairs) else None

    def paper(self, theta: Array) -> tuple[Family, LogShapes]:
        return Exponential(), ()  # Weibull paper, on which proportional hazards are parallel

    def ridge_advice(self, theta: Array) -> str:
        return (
            "The usual causes are an interval without failures or without survivors, a group "
            "without failures, and on='hazard' where the hazard falls. Use other cuts, or "
            "fit_bayes()."
        )
