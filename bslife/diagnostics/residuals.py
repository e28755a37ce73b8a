"""Residuals of censored rows, for one sample or a batch. All are given survival to entry."""

from dataclasses import replace

import numpy as np
from scipy import special

from bslife.diagnostics.rows import map_cases
from bslife.estimation.cases import Cases
from bslife.families.derivatives import Array, Values
from bslife.families.kernels import log1mexp
from bslife.families.quadrature import NODE_COUNT

KINDS = ("response", "standardized", "quantile", "cox_snell", "martingale", "deviance")
#: These allow for censoring themselves, so there is nothing in them to randomise.
COUNTING_KINDS = ("martingale", "deviance")
_TINY_HAZARD = 1e-290


class _Fitted:
    """The rows' fitted distributions, and where each row's log lifetime lies in its own."""

    def __init__(self, cases: Cases, theta: Array) -> None:
        self.lives, self.lifetimes = cases.law.at(theta), cases.recorded
        self.lower, entry = self.lifetimes.lower, self.lifetimes.entry
        self.entry_hazard: Values = 0.0
        if entry is not None:
            self.entry_hazard = np.where(entry > -np.inf, self.cumhazard(entry), 0)

    @property
    def upper(self) -> Array:
        return self.lifetimes.upper

    def cumhazard(self, at: Array) -> Array:
        hazard = -self.lives.log_survival(at) - self.entry_hazard
        return np.where(np.isinf(at), np.maximum(at, 0.0), np.maximum(hazard, 0.0))

    def quantile(self, at: Array) -> Array:
        plain = np.where(np.isinf(at), at, self.lives.to_normal(at))
        if self.lifetimes.entry is None:
            return plain
        return np.where(self.entry_hazard > 0, -special.ndtri_exp(-self.cumhazard(at)), plain)

    def cumhazard_between(self, share: Values) -> Array:
        """Return the cumulative hazard with this share of the row's own probability below it."""
        start = self.cumhazard(self.lower)
        return start - np.log1p(share * np.expm1(start - self.cumhazard(self.upper)))

    def between(self, share: Values) -> Array:
        """Return the log time at :meth:`cumhazard_between`."""
        lower, upper, location = self.lower, self.upper, self.lives.location
        found = self.lives.from_log_survival(-self.cumhazard_between(share) - self.entry_hazard)
        # Far out in a tail the probabilities can round to nothing; the nearer end is then exact.
        nearer = np.where(np.abs(upper - location) < np.abs(lower - location), upper, lower)
        return np.where(np.isfinite(found), np.clip(found, lower, upper), nearer)

    def point(self, rng: np.random.Generator | None) -> Array:
        """Return one log time for each row: a random one, or a bound, or an interval's median."""
        lifetimes = self.lifetimes
        if rng is not None:
            return np.where(lifetimes.exact, self.lower, self.between(rng.random(self.lower.shape)))
        if lifetimes.bound is None:
            return self.lower
        inside = np.where(lifetimes.bracketed, self.between(0.5), self.lower)
        return np.where(lifetimes.left_censored, self.upper, inside)

    def martingale(self) -> Array:
        start = self.cumhazard(self.lower)
        if self.lifetimes.bound is None:
            return self.lifetimes.exact - start
        width = np.where(self.lifetimes.exact, 0.0, self.cumhazard(self.upper) - start)
        return 1 / special.exprel(width) - start

    def deviance(self) -> Array:
        """Compare each row with its best fit under a proportional change of hazard."""
        lifetimes, start = self.lifetimes, self.cumhazard(self.lower)
        log_cdf = self.lives.log_cdf(self.lower)
        log_start = np.where(start > _TINY_HAZARD, np.log(start), log_cdf)
        gain = np.where(lifetimes.exact, start - 1 - log_start, start)
        if lifetimes.bound is not None:
            width = self.cumhazard(self.upper) - start
            log_ratio = np.log1p(width / start)  # the best multiplier is log_ratio / width
            best = np.where(start > 0, log1mexp(-log_ratio) - log_ratio * start / width, 0.0)
            gain = np.where(lifetimes.bracketed, best + start - log1mexp(-width), gain)
        return np.sign(self.martingale()) * np.sqrt(2 * np.maximum(gain, 0.0))


@np.errstate(all="ignore")
def batch_residuals(
    cases: Cases, theta: Array, kind: str, rng: np.random.Generator | None = None
) -> Array:
    """Return ``(..., rows)`` residuals of a kind in :data:`KINDS`; `rng` randomises them."""
    fitted = _Fitted(cases.by_row, theta)
    if kind in COUNTING_KINDS:
        return fitted.martingale() if kind == "martingale" else fitted.deviance()
    if rng is not None and cases.law.has_boundary and kind in ("quantile", "cox_snell"):
        # A plateau or a step hazard leaves some probabilities without a time of their own.
        drawn = fitted.cumhazard_between(rng.random(fitted.lower.shape))
        own = np.where(fitted.lifetimes.exact, fitted.cumhazard(fitted.lower), drawn)
        return own if kind == "cox_snell" else -special.ndtri_exp(-own)
    point = fitted.point(rng)
    if kind == "standardized":
        mean, sd = fitted.lives.moments()
        return (fitted.lives.residual(point) - mean) / sd
    if kind == "response":
        return fitted.lives.residual(point)
    return fitted.quantile(point) if kind == "quantile" else fitted.cumhazard(point)


def residuals(
    cases: Cases, theta: Array, kind: str, rng: np.random.Generator | None = None
) -> Array:
    """Return one sample's residuals, in blocks of rows."""
    if rng is not None:
        # Data simulated with the same seed would share their uniforms with these draws.
        rng = np.random.default_rng(rng.integers(2**63))
    varying = any(shape.design is not None for shape in cases.law.predictors[1:])
    cells = NODE_COUNT if kind == "standardized" and varying else 1
    return map_cases(cases.by_row, lambda part: batch_residuals(part, theta, kind, rng), cells)


@np.errstate(all="ignore")
def least_outlying(cases: Cases, theta: Array) -> Array:
    """Return the quantile residual nearest to zero that each case's censoring allows."""
    fitted = _Fitted(cases.by_row, theta)
    lower = fitted.quantile(fitted.lower)
    nearest = np.where(fitted.lifetimes.exact, lower, np.maximum(lower, 0.0))
    if fitted.lifetimes.bound is not None:
        nearest = np.minimum(nearest, fitted.quantile(fitted.upper))
    if cases.groups is None:
        return nearest
    return _pooled(nearest, cases.groups, replace(cases, weights=None).by_row.counts)


def _pooled(deviates: Array, groups: Array, sizes: Array) -> Array:
    """Return each group's deviate by Simes' rule, which allows for its rows' dependence."""
    order = np.lexsort((-np.abs(deviates), groups))
    deviates, groups, sizes = deviates[order], groups[order], sizes[order]
    firsts, totals = np.flatnonzero(np.diff(groups, prepend=-1)), np.bincount(groups, sizes)
    ranks = np.cumsum(sizes) - (np.cumsum(totals) - totals)[groups]
    log_tails = special.log_ndtr(-np.abs(deviates)) + np.log(totals[groups] / ranks)
    return -np.sign(deviates[firsts]) * special.ndtri_exp(np.minimum.reduceat(log_tails, firsts))
