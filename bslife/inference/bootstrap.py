"""Parametric and case bootstraps, studentised limits, and the calibrated likelihood ratio."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bslife.estimation.estimate import delta_errors
from bslife.estimation.fit import Fit, Refits
from bslife.estimation.parallel import map_replicates
from bslife.estimation.sampling import CensoringPlan
from bslife.families.derivatives import Array
from bslife.inference import nested

_PIECE_CELLS = 16_384
_MOST_WORK = 2e10  # rows x replicates x parameters
_USUAL_COST = 20
_TOLERATED_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class Replicates:
    """The refits that converged, or that levelled off where the fit itself may.

    Attributes
    ----------
    log_params : ndarray
        ``(replicates, parameters)`` estimates, with the positive ones as logs.
    cov, flat : ndarray
        Each one's covariance and flat directions, in working coordinates.
    transform : ndarray
        The derivative of `log_params` in those coordinates.
    n_failed : int
        How many refits did not converge, and are left out.
    """

    log_params: Array
    cov: Array
    flat: Array
    transform: Array
    n_failed: int

    @np.errstate(all="ignore")
    def standard_errors(self, gradient: Array) -> Array:
        """Return ``(replicates, quantities)`` errors from gradients in `log_params`."""
        return delta_errors(gradient @ self.transform, self.cov, self.flat)


def _run(
    work: Callable[[int, np.random.Generator], object],
    fit: Fit,
    nrep: int,
    rng: np.random.Generator,
    n_jobs: int,
) -> list:
    nrows, most = fit.cases.nrows, _MOST_WORK / max(fit.cases.cost / _USUAL_COST, 1)
    if nrep * nrows * len(fit.theta) > most:
        raise ValueError(
            f"{nrep:,} refits of {nrows:,} rows exceed the limit of {most:.0e} rows x "
            "replicates x parameters. With this many rows, Wald limits and the chi-square test "
            "are accurate."
        )
    return map_replicates(work, nrep, max(1, _PIECE_CELLS // nrows), rng, n_jobs, "Bootstrap")


def _collect(fit: Fit, pieces: list[Refits]) -> Replicates:
    refits = Refits(*map(np.concatenate, zip(*pieces, strict=True)))
    on_ridge = fit.cases.law.has_boundary or not fit.converged
    solved = refits.stationary if on_ridge else refits.converged
    good = solved & np.isfinite(refits.cov).all(axis=(1, 2))
    if good.sum() < 2:
        raise ValueError(
            "Almost no bootstrap refit converged: there are too few failures for this model."
        )
    coordinates = fit.coordinates
    return Replicates(
        coordinates.log_params(refits.theta[good]),
        refits.cov[good],
        refits.flat[good],
        coordinates.transform,
        int((~good).sum()),
    )


def _simulated_refits(
    fit: Fit, plan: CensoringPlan, count: int, rng: np.random.Generator
) -> Refits:
    return fit.refit(plan.simulate(fit.cases, fit.theta, count, rng), cov=True)


def parametric(
    fit: Fit, plan: CensoringPlan, nrep: int, rng: np.random.Generator, n_jobs: int = 1
) -> Replicates:
    """Refit samples drawn from a fit with one row per unit, and censored by `plan`."""
    return _collect(fit, _run(partial(_simulated_refits, fit, plan), fit, nrep, rng, n_jobs))


def _resampled_refits(
    fit: Fit, groups: Array | None, strata: Array, count: int, rng: np.random.Generator
) -> Refits:
    """Refit with the weights that resampling units, or whole groups, within strata gives."""
    sizes = fit.cases.counts if groups is None else np.ones(len(strata))
    drawn = np.empty((count, len(sizes)))
    order = np.argsort(strata, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        total = sizes[members].sum()
        drawn[:, members] = rng.multinomial(round(total), sizes[members] / total, size=count)
    weights = drawn if groups is None else drawn[:, groups] * fit.cases.counts
    return fit.refit(weights=weights, cov=True)


def by_cases(
    fit: Fit, strata: Array | None, nrep: int, rng: np.random.Generator, n_jobs: int = 1
) -> Replicates:
    """Refit resamples of the units, or of the clusters if the fit's covariance has any."""
    groups = fit.covariance.groups
    strata = np.zeros(fit.cases.nrows, int) if strata is None else strata
    strata = fit.cases.of_cases(strata, "The stratum")
    if groups is not None:
        by_group = np.zeros(groups.max() + 1, int)
        by_group[groups] = strata
        if (by_group[groups] != strata).any():
            raise ValueError("Clusters are resampled whole, so each must lie within one stratum.")
        strata, sizes = by_group, np.bincount(groups, fit.cases.counts)
        fit = replace(fit, covariance=replace(fit.covariance, group_sizes=sizes))
    return _collect(
        fit, _run(partial(_resampled_refits, fit, groups, strata), fit, nrep, rng, n_jobs)
    )


@np.errstate(all="ignore")
def studentized_limits(
    centre: Array, errors: Array, replicates: Array, replicate_errors: Array, alpha: float
) -> Array:
    """Return bootstrap-t limits on a new last axis; replicates are on their first axis."""
    if (len(replicates) + 1) * alpha < 2 - 1e-9:
        raise ValueError(
            f"{len(replicates)} replicates are too few for alpha={alpha:g}. Use nrep of at least "
            f"{2 / alpha:.0f}."
        )
    pivots = np.where(errors > 0, (replicates - centre) / replicate_errors, 0.0)
    # Order statistic (replicates + 1) p makes the limits exact for an exact pivot.
    levels = [1 - alpha / 2, alpha / 2]
    quantiles = np.quantile(pivots, levels, axis=0, method="weibull")
    # A refit on a ridge has no error for what diverges there; a few of those can be spared.
    lost = np.isnan(pivots) & np.isfinite(replicates)
    for column in np.flatnonzero(lost.any(axis=0) & (lost.mean(axis=0) <= _TOLERATED_LOSS)):
        kept = pivots[~lost[:, column], column]
        quantiles[:, column] = np.quantile(kept, levels, method="weibull")
    return np.moveaxis(centre - quantiles * errors, 0, -1)


def _simulated_ratios(
    full: Fit, null: Fit, plan: CensoringPlan, count: int, rng: np.random.Generator
) -> Array:
    lifetimes = plan.simulate(null.cases, null.theta, count, rng)
    larger, smaller = full.refit(lifetimes), null.refit(lifetimes)
    # A likelihood that levels off still has a supremum, and so a ratio.
    ratios = 2 * (larger.value - smaller.value)
    return ratios[larger.stationary & smaller.stationary & (ratios > -1e-5)]


def likelihood_ratios(
    full: Fit, null: Fit, plan: CensoringPlan, nrep: int, rng: np.random.Generator, n_jobs: int = 1
) -> Array:
    """Return the likelihood-ratio statistics of samples drawn from `null`, less failed refits."""
    start = replace(full.solution, theta=nested.restricted_point(full, null))
    work = partial(_simulated_ratios, replace(full, solution=start), null, plan)
    return np.concatenate(_run(work, full, nrep, rng, n_jobs))
