"""Simulated envelopes of sorted residuals, with a global rank test."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special, stats

from bslife.diagnostics.residuals import batch_residuals, residuals
from bslife.estimation.covariance import Covariance
from bslife.estimation.fit import Fit
from bslife.estimation.parallel import map_replicates
from bslife.estimation.sampling import CensoringPlan
from bslife.families.derivatives import Array

#: Longer curves keep this many order statistics, so memory does not grow with rows x replicates.
MOST_POINTS = 2000
FEWEST_REPLICATES = 19
_TAIL_POINTS = 200
_FIRST_LOOK = 16
_PIECE_CELLS = 16_384
_MOST_WORK = 5e9  # rows x replicates x parameters


@dataclass(frozen=True, eq=False)
class Simulation:
    """The sorted residuals of the data, and of samples from the fit that were refitted.

    Attributes
    ----------
    units : ndarray of int
        The unit behind each observed point.
    theoretical, observed : ndarray
        The reference quantiles, and the data's order statistics.
    curves : ndarray
        ``(replicates, points)`` simulated order statistics.
    n_failed : int
        How many refits did not converge, and are left out.
    """

    units: Array
    theoretical: Array
    observed: Array
    curves: Array
    n_failed: int

    @classmethod
    def of(cls, observed: Array, kind: str, curves: Array, nrep: int) -> "Simulation":
        """Sort the data's residuals, beside the curves that `nrep` samples gave."""
        points = kept_points(len(observed))
        units = np.argsort(observed, kind="stable")[points]
        shares = (points + 0.625) / (len(observed) + 0.25)  # Blom's plotting positions
        theoretical = -np.log1p(-shares) if kind == "cox_snell" else special.ndtri(shares)
        return cls(units, theoretical, observed[units], curves, nrep - len(curves))

    def band(self, alpha: float) -> Array:
        """Return the pointwise lower limit, median and upper limit."""
        return np.quantile(self.curves, [alpha / 2, 0.5, 1 - alpha / 2], axis=0, method="weibull")

    @property
    def pvalue(self) -> float:
        """The share of all curves that are at least as extreme as the observed one."""
        return rank_pvalue(self.observed, self.curves)


def rank_pvalue(observed: Array, curves: Array) -> float:
    """Return the extreme rank length test's p-value (Myllymaki and others 2017).

    A curve is more extreme than another if its most extreme pointwise rank is; ties go to the
    next most extreme rank, and so on.
    """
    # Rounding lets equal residuals tie, though they come from different refits.
    ranks = stats.rankdata(np.vstack([observed, curves]).round(9), axis=0)
    extremes = np.sort(np.minimum(ranks, len(ranks) + 1 - ranks), axis=1)
    gaps = extremes - extremes[0]
    first_gap = gaps[np.arange(len(gaps)), (gaps != 0).argmax(axis=1)]
    return float(np.mean(first_gap <= 0))


def kept_points(count: int) -> Array:
    """Return which order statistics to keep: both tails in full, and an even spread between."""
    if count <= MOST_POINTS:
        return np.arange(count)
    tail = np.arange(_TAIL_POINTS)
    middle = np.linspace(_TAIL_POINTS, count - _TAIL_POINTS - 1, MOST_POINTS - 2 * _TAIL_POINTS)
    return np.concatenate([tail, middle.astype(int), count - 1 - tail[::-1]])


@np.errstate(all="ignore")
def _replicates(
    fit: Fit, plan: CensoringPlan, kind: str, randomize: bool, count: int, rng: np.random.Generator
) -> Array:
    """Return the curves of the refits that converge."""
    lifetimes = plan.simulate(fit.cases, fit.theta, count, rng)
    refits = fit.refit(lifetimes)
    batch = replace(fit.cases, lifetimes=lifetimes)
    curves = batch_residuals(batch, refits.theta, kind, rng if randomize else None)
    curves = np.sort(curves, axis=1)[:, kept_points(batch.nrows)]
    # Residuals settle along a ridge, even where the parameters never do.
    return curves[(refits.stationary | (not fit.converged)) & np.isfinite(curves).all(axis=1)]


@np.errstate(all="ignore")
def _largest_cooks(fit: Fit, plan: CensoringPlan, count: int, rng: np.random.Generator) -> Array:
    """Return the largest one-step Cook's distance in each simulated sample that has a fit."""
    lifetimes = plan.simulate(fit.cases, fit.theta, count, rng)
    refits = fit.refit(lifetimes, cov=fit.estimator.is_likelihood)
    scores = fit.estimator.scores(replace(fit.cases, lifetimes=lifetimes), refits.theta)
    scores, metric = np.nan_to_num(scores, posinf=0, neginf=0), refits.cov
    if not fit.estimator.is_likelihood:  # in the sandwich's metric the bread cancels
        scores /= np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-300)
        metric = np.linalg.pinv(scores.mT @ scores, hermitian=True)
    cooks = np.einsum("rnk,rnk->rn", scores @ metric, scores).max(axis=1)
    return cooks[(refits.stationary | (not fit.converged)) & np.isfinite(cooks)]


def usual_cooks(
    fit: Fit, plan: CensoringPlan, largest: float, level: float, nrep: int, rng: np.random.Generator
) -> float | None:
    """Return the upper `level` point of a clean sample's largest Cook's distance.

    The simulation stops as soon as the data's `largest` is sure to lie below that point, which
    is usually soon. None if too few samples could be refitted.
    """
    fit, found, done = replace(fit, covariance=Covariance()), np.empty(0), 0
    while done < nrep:
        count = min(max(done, _FIRST_LOOK), nrep - done, max(1, _PIECE_CELLS // fit.cases.nrows))
        found, done = np.append(found, _largest_cooks(fit, plan, count, rng)), done + count
        if np.sum(found >= largest) >= max(level * (nrep + 1), 1):
            return np.inf
    if len(found) < min(nrep / 2, FEWEST_REPLICATES):
        return None
    return float(np.quantile(found, 1 - level, method="weibull"))


def refuse_too_many_replicates(fit: Fit, nrep: int) -> None:
    """Raise an error if the simulation would not finish."""
    units, most = fit.cases.by_row.counts.sum(), _MOST_WORK / fit.cost
    if nrep * units * len(fit.theta) > most:
        raise ValueError(
            f"{nrep:,} refits of {units:,.0f} units exceed the limit of {most:.0e} units x "
            "replicates x parameters. Lower nrep, or use diagnose() or plot_diagnostics(), which "
            "simulate a random part of large data."
        )


def simulate(
    fit: Fit,
    plan: CensoringPlan,
    kind: str,
    randomize: bool,
    nrep: int,
    rng: np.random.Generator,
    n_jobs: int = 1,
) -> Simulation:
    """Simulate from a fit with one row per unit, censor by `plan`, refit and sort."""
    nrows, fit = fit.cases.nrows, replace(fit, covariance=Covariance())
    observed = residuals(fit.cases, fit.theta, kind, rng if randomize else None)
    work = partial(_replicates, fit, plan, kind, randomize)
    pieces = map_replicates(work, nrep, max(1, _PIECE_CELLS // nrows), rng, n_jobs, "Envelope")
    curves = np.concatenate(pieces)
    if len(curves) < min(nrep / 2, FEWEST_REPLICATES):
        raise ValueError(
            f"Only {len(curves)} of {nrep} simulated samples could be refitted: there are too few "
            "failures for this model. Use a simpler one."
        )
    return Simulation.of(observed, kind, curves, nrep)


def random_part(
    fit: Fit, strata: Array | None, censoring: str, most: int, rng: np.random.Generator
) -> tuple[Fit, CensoringPlan, Array]:
    """Return a fit of at most `most` random units, its censoring, and the row of each unit."""
    counts, by_row = fit.cases.counts, fit.cases.by_row.counts
    if by_row.sum() <= most or (by_row != np.round(by_row)).any():
        rows, part = fit.cases.unit_rows(), fit.expanded()
    else:
        size = max(round(most * counts.sum() / by_row.sum()), 1)
        drawn = np.sort(rng.choice(int(counts.sum()), size, replace=False))
        chosen = np.searchsorted(np.cumsum(counts), drawn, side="right")
        part = fit.take(chosen)
        cases = replace(part.cases, weights=None)
        rows, (cases, _) = fit.cases.rows_of(chosen)[cases.unit_rows()], cases.expanded()
        solution = part.estimator.solve(cases, fit.coordinates, fit.theta[None]).select(0)
        part = replace(part, cases=cases, solution=solution)
        if not solution.stationary or cases.lifetimes.failed.sum() <= 2 * len(fit.theta):
            raise ValueError(
                f"A random {most:,} of the units hold too few failures to fit. Use get_envelope(), "
                "which simulates all of them."
            )
    plan = CensoringPlan(part.cases.recorded, censoring, None if strata is None else strata[rows])
    return part, plan, rows
