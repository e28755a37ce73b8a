"""Residuals of censored rows, for one sample or a batch. All are given survival to entry."""

import numpy as np
from scipy import special

from bslife.diagnostics.rows import map_rows
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.families.derivatives import Array, Values
from bslife.families.kernels import log1mexp
from bslife.families.quadrature import NODE_COUNT, residual_moments

KINDS = ("response", "standardized", "quantile", "cox_snell", "martingale", "deviance")
#: These allow for censoring themselves, so there is nothing in them to randomise.
COUNTING_KINDS = ("martingale", "deviance")
_TINY_HAZARD = 1e-290


class _Fitted:
    """The rows' fitted distributions, and where each row's lifetime lies in its own."""

    def __init__(self, likelihood: Likelihood, theta: Array) -> None:
        self.family, self.lifetimes = likelihood.regression.family, likelihood.lifetimes
        self.location, self.log_shapes = likelihood.regression.locate(theta)
        self.lower = self.lifetimes.lower - self.location
        entry = self.lifetimes.entry
        self.entry_hazard: Values = 0.0
        if entry is not None:
            self.entry_hazard = np.where(entry > -np.inf, self.cumhazard(entry - self.location), 0)

    @property
    def upper(self) -> Array:
        return self.lifetimes.upper - self.location

    def cumhazard(self, e: Array) -> Array:
        hazard = -self.family.log_survival(e, self.log_shapes).value - self.entry_hazard
        return np.where(np.isinf(e), np.maximum(e, 0.0), np.maximum(hazard, 0.0))

    def quantile(self, e: Array) -> Array:
        plain = np.where(np.isinf(e), e, self.family.to_normal(e, self.log_shapes))
        if self.lifetimes.entry is None:
            return plain
        return np.where(self.entry_hazard > 0, -special.ndtri_exp(-self.cumhazard(e)), plain)

    def between(self, share: Values) -> Array:
        """Return the residual with this share of the row's own probability below it."""
        lower, upper = self.lower, self.upper
        start = self.cumhazard(lower)
        log_survival = np.log1p(share * np.expm1(start - self.cumhazard(upper))) - start
        e = self.family.from_log_survival(log_survival - self.entry_hazard, self.log_shapes)
        # Far out in a tail the probabilities can round to nothing; the nearer end is then exact.
        nearer = np.where(np.abs(upper) < np.abs(lower), upper, lower)
        return np.where(np.isfinite(e), np.clip(e, lower, upper), nearer)

    def point(self, rng: np.random.Generator | None) -> Array:
        """Return one residual for each row: a random one, or a bound, or an interval's median."""
        lifetimes = self.lifetimes
        if rng is not None:
            return np.where(lifetimes.exact, self.lower, self.between(rng.random(self.lower.shape)))
        if lifetimes.bound is None:
            return self.lower
        inside = np.where(lifetimes.bracketed, self.between(0.5), self.lower)
        return np.where(left_censored(lifetimes), self.upper, inside)

    def martingale(self) -> Array:
        start = self.cumhazard(self.lower)
        if self.lifetimes.bound is None:
            return self.lifetimes.exact - start
        width = np.where(self.lifetimes.exact, 0.0, self.cumhazard(self.upper) - start)
        return 1 / special.exprel(width) - start

    def deviance(self) -> Array:
        """Compare each row with its best fit under a proportional change of hazard."""
        lifetimes, start = self.lifetimes, self.cumhazard(self.lower)
        log_cdf = self.family.log_cdf(self.lower, self.log_shapes).value
        log_start = np.where(start > _TINY_HAZARD, np.log(start), log_cdf)
        gain = np.where(lifetimes.exact, start - 1 - log_start, start)
        if lifetimes.bound is not None:
            width = self.cumhazard(self.upper) - start
            log_ratio = np.log1p(width / start)  # the best multiplier is log_ratio / width
            best = np.where(start > 0, log1mexp(-log_ratio) - log_ratio * start / width, 0.0)
            gain = np.where(lifetimes.bracketed, best + start - log1mexp(-width), gain)
        return np.sign(self.martingale()) * np.sqrt(2 * np.maximum(gain, 0.0))


def left_censored(lifetimes: Lifetimes) -> Array:
    """Tell which rows failed between the start of their observation and a first inspection."""
    first = -np.inf if lifetimes.entry is None else lifetimes.entry
    return lifetimes.bracketed & (lifetimes.lower <= first)


@np.errstate(all="ignore")
def batch_residuals(
    likelihood: Likelihood, theta: Array, kind: str, rng: np.random.Generator | None = None
) -> Array:
    """Return ``(..., rows)`` residuals of a kind in :data:`KINDS`; `rng` randomises them."""
    fitted = _Fitted(likelihood, theta)
    if kind in COUNTING_KINDS:
        return fitted.martingale() if kind == "martingale" else fitted.deviance()
    e = fitted.point(rng)
    if kind == "standardized":
        mean, sd = residual_moments(fitted.family, fitted.log_shapes)
        return (e - mean) / sd
    if kind == "response":
        return e
    return fitted.quantile(e) if kind == "quantile" else fitted.cumhazard(e)


def residuals(
    likelihood: Likelihood, theta: Array, kind: str, rng: np.random.Generator | None = None
) -> Array:
    """Return one sample's residuals, in blocks of rows."""
    if rng is not None:
        # Data simulated with the same seed would share their uniforms with these draws.
        rng = np.random.default_rng(rng.integers(2**63))
    varying = any(shape.design is not None for shape in likelihood.regression.predictors[1:])
    cells = NODE_COUNT if kind == "standardized" and varying else 1
    return map_rows(likelihood, lambda part: batch_residuals(part, theta, kind, rng), cells)


@np.errstate(all="ignore")
def least_outlying(likelihood: Likelihood, theta: Array) -> Array:
    """Return the quantile residual nearest to zero that each row's censoring allows."""
    fitted, lifetimes = _Fitted(likelihood, theta), likelihood.lifetimes
    lower = fitted.quantile(fitted.lower)
    nearest = np.where(lifetimes.exact, lower, np.maximum(lower, 0.0))
    if lifetimes.bound is None:
        return nearest
    return np.minimum(nearest, fitted.quantile(fitted.upper))
