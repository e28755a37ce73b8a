"""The cases that stand out, by limits that clean data rarely pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from bslife.blocks import spread_subsample
from bslife.diagnostics import deletion, outliers, perturbations, shape
from bslife.diagnostics.residuals import least_outlying
from bslife.diagnostics.rows import affordable_refits, failure_count, largest
from bslife.estimation.covariance import Covariance
from bslife.estimation.estimators import Estimator, MaximumLikelihood
from bslife.estimation.fit import Fit
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.families.derivatives import Array

# Each check's share of the false alarms. They overlap, and together stay below one in ten.
OUTLIER_LEVEL = 0.025
INFLUENCE_LEVEL = 0.01
_WIDE_GAP = 2.5
_SHAPE_FAILURES = 8  # for each parameter; with fewer, the likelihood ratio is far from chi-square
_SUSPECT_LEVEL = 0.1
_WIDE_MODEL = 2500  # parameters squared, from which a refit's cost is in its Hessian
_PILOT_CASES = 20_000
_AS_ODD = 0.8
_DECISIVE_LEVEL = 0.001  # one deletion takes the estimate out of this confidence region
_NOTICEABLE_COOK = 0.25  # below this, no estimate moves by half a standard error


@dataclass(frozen=True, eq=False)
class Screening:
    """Every row's measures, and the rows that stand out.

    Attributes
    ----------
    deviates : ndarray
        The least outlying quantile residuals.
    pvalues : ndarray
        The outlier test's, adjusted for the number of units.
    cooks, leverage : ndarray
        Cook's distances are exact for the leading rows, and to one step for the rest.
    outlier, masked, influential, indispensable : ndarray of bool
        Whether a row is an outlier; is one only once the other suspects are left out; moves
        the estimate unusually far; or leaves a parameter without an estimate.
    """

    deviates: Array
    pvalues: Array
    cooks: Array
    leverage: Array
    outlier: Array
    masked: Array
    influential: Array
    indispensable: Array

    @property
    def flagged(self) -> Array:
        """The positions of the rows that stand out, the most influential first."""
        rows = np.flatnonzero(self.outlier | self.influential | self.indispensable)
        sizes = np.where(self.indispensable[rows], np.inf, self.cooks[rows])
        return rows[np.lexsort((self.pvalues[rows], -sizes))]


def counterpart(fit: Fit, estimator: Estimator) -> Fit:
    """Return the fit of the same cases by another estimator."""
    covariance = Covariance("nonrobust" if estimator.is_likelihood else "HC0")
    if fit.covariance.groups is not None:
        covariance = fit.covariance
    return Fit.solve(fit.cases, fit.coordinates, estimator, covariance)


@np.errstate(all="ignore")
def quick_counterpart(fit: Fit, robust: Callable[[], RobustEstimator]) -> Fit:
    """Return the `robust` fit that goes with a likelihood fit, or the reverse.

    On long data the robust one is solved only to a twentieth of a standard error.
    """
    if not fit.estimator.is_likelihood:
        return counterpart(fit, MaximumLikelihood())
    estimator, cases = robust(), fit.cases
    if cases.ncases > 5 * _PILOT_CASES and fit.converged:
        rows = spread_subsample(cases.ncases, _PILOT_CASES)
        pilot = fit.take(rows)
        own, other = without(pilot, pilot.cases.counts), counterpart(pilot, estimator.take(rows))
        if own and own.converged and other.converged:
            # The two fits of the pilot share most of their error.
            start, tolerance = fit.theta + other.theta - own.theta, 0.05 / failure_count(fit) ** 0.5
            coordinates = estimator.suited_coordinates(cases, fit.coordinates)
            solution = estimator.solve(cases, coordinates, start[None], 10, tolerance).select(0)
            covariance = other.covariance if fit.covariance.groups is None else fit.covariance
            if solution.stationary:
                return Fit(cases, coordinates, estimator, covariance, solution)
    return counterpart(fit, estimator)


def is_usable(other: Fit, fit: Fit) -> bool:
    """Tell whether `other` estimates everything that `fit` does."""
    return not (deletion.lost_parameters(other) & ~fit.estimate.diverging).any()


@np.errstate(all="ignore")
def gaps(fit: Fit, other: Fit, is_slope: Array) -> Array:
    """Return how far each of `other`'s estimates lies from `fit`'s, in `fit`'s errors."""
    errors = fit.estimate.log_errors
    change = other.estimate.log_params - fit.estimate.log_params
    comparable = errors > 0
    if fit.cases.has_ridges:
        # The intercept and the shapes trade off along a ridge; only the slopes mean the same.
        comparable &= is_slope
    return np.where(comparable, change / errors, np.nan)


def widest_gap(fit: Fit) -> float:
    """Return the gap beyond which two fits disagree; robust fits of few failures scatter more."""
    return _WIDE_GAP * (1 + len(fit.theta) / max(failure_count(fit), 1.0))


def _outliers(ml: Fit, robust: Fit | None) -> tuple[Array, Array]:
    """Return adjusted p-values, and whether a row was significant only when unmasked."""
    weights = ml.cases.weights
    single = outliers.adjust(outliers.outlier_pvalues(ml), weights, "bonferroni", OUTLIER_LEVEL)
    pvalues = single.copy()
    if robust is not None:
        units = ml.cases.counts.sum()
        tails = 2 * special.ndtr(-np.abs(outliers.tail_deviates(robust)))
        suspects = np.flatnonzero(tails * units < _SUSPECT_LEVEL)
        if 1 < ml.cases.counts[suspects].sum() < units / 2:
            unmasked = units * outliers.unmasked_pvalues(ml, suspects)
            pvalues[suspects] = np.fmin(single[suspects], unmasked)
    return pvalues, (pvalues <= OUTLIER_LEVEL) & (single > OUTLIER_LEVEL)


def screen(
    fit: Fit, other: Fit | None, usual_cooks: Callable[[float, float], float | None] | None
) -> Screening:
    """Find the rows that stand out.

    `other` is the fit's usable :func:`counterpart`, and ``usual_cooks(largest, level)`` simulates
    the limit of influence. Without it no row is called influential.
    """
    ml, robust = (fit, other) if fit.estimator.is_likelihood else (other, fit)
    ncases = fit.cases.ncases
    pvalues, masked = np.full(ncases, np.nan), np.zeros(ncases, bool)
    if ml is not None:
        pvalues, masked = _outliers(ml, robust)
    cooks, leverage = deletion.one_step_cooks(fit), perturbations.leverage(fit)
    # Without a simulation, fall back on Cook's rule: a move out of the 50% confidence region.
    usual = special.chdtri(len(fit.theta), 0.5)
    if usual_cooks is not None and (most := np.fmax.reduce(cooks)) > _NOTICEABLE_COOK:
        usual = usual_cooks(most, INFLUENCE_LEVEL) or usual
    influential = cooks > max(usual, _NOTICEABLE_COOK)

    # One step understates a row that the fit passes through, so high leverage is refitted too.
    count = max(affordable_refits(fit) // (1 + len(fit.theta) ** 2 // _WIDE_MODEL), 2)
    leading = largest(cooks, count, 0.05), largest(leverage, count, 0.2)
    rows = deletion.sole_supports(fit)
    # A slide along a ridge is no influence, but its exact distance would be huge.
    if not fit.cases.has_ridges:
        rows = np.unique(np.concatenate([*leading, rows]))
    refits = deletion.delete_each(fit, rows)
    cooks[rows] = deletion.exact_cooks(fit, refits)
    influential |= cooks > special.chdtri(len(fit.theta), _DECISIVE_LEVEL)
    influential &= usual_cooks is not None
    indispensable = np.zeros(ncases, bool)
    indispensable[rows] = refits.failed
    deviates, outlier = outliers.tail_deviates(fit), pvalues <= OUTLIER_LEVEL
    return Screening(
        deviates, pvalues, cooks, leverage, outlier, masked, influential, indispensable
    )


def without(fit: Fit, counts: Array) -> Fit | None:
    """Return the nearest solution with fewer units of some rows; None if there is none."""
    cases = replace(fit.cases, weights=counts)
    solution = fit.estimator.solve(cases, fit.coordinates, fit.theta[None], 40).select(0)
    return replace(fit, cases=cases, solution=solution) if np.isfinite(solution.value) else None


@np.errstate(all="ignore")
def still_odd(fit: Fit, better: Fit, rows: Array, is_outlier: Array) -> Array:
    """Tell which `rows` stand out in a better fit too; `is_outlier` says which were outliers."""
    if not len(rows):
        return np.zeros(0, bool)

    def oddness(each: Fit) -> Array:
        part = each.take(rows)
        pull = np.sum(part.scores() @ each.bread * part.scores(), axis=1)
        return least_outlying(part.cases, each.theta) ** 2 + pull

    before, after = oddness(fit), oddness(better)
    limit = special.chdtri(1, OUTLIER_LEVEL / fit.cases.counts.sum())
    odd, unchanged = ~(after < limit), after > _AS_ODD * before
    if (unchanged & is_outlier & ~odd).any():  # they may still mask each other
        counts = better.cases.counts.copy()
        counts[rows] = 0.0
        if rest := without(better, counts):
            unchanged &= ~is_outlier | (
                least_outlying(rest.cases.take(rows), rest.theta) ** 2 > limit
            )
    return odd | unchanged


@np.errstate(all="ignore")
def shape_trend_pvalue(fit: Fit) -> float:
    """Test whether the shape changes with the fitted life; NaN where that does not apply."""
    if not (fit.estimator.is_likelihood and fit.is_regular and shape.has_constant_shape(fit)):
        return np.nan
    location = fit.cases.law.at(fit.theta).location
    if failure_count(fit) < _SHAPE_FAILURES * len(fit.theta) or not np.ptp(location) > 1e-9:
        return np.nan
    design = np.column_stack([np.ones(len(location)), stats.zscore(location)])
    return float(special.chdtrc(1, shape.shape_statistic(fit, design, "lr")))
