"""An envelope of sorted residuals from posterior predictive samples."""

from dataclasses import replace
from functools import partial

import numpy as np

from bslife.diagnostics.envelope import MOST_POINTS, Simulation, kept_points
from bslife.diagnostics.residuals import batch_residuals
from bslife.estimation.cases import Cases
from bslife.estimation.parallel import map_replicates
from bslife.estimation.sampling import CensoringPlan
from bslife.families.derivatives import Array

_SHARES_OF_A_STEP = np.array([0.0, 0.25, 0.5, 1.0])
_PER_PIECE = 25
_MOST_WORK = 1e9  # units x replicates


def refuse_too_many_replicates(cases: Cases, nrep: int) -> None:
    """Raise an error if the simulation would not finish."""
    units, most = cases.by_row.counts.sum(), _MOST_WORK / cases.cost
    if nrep * units > most:
        raise ValueError(
            f"{nrep:,} samples of {units:,.0f} units exceed the limit of {most:.0e} units x "
            "replicates. Lower nrep, or use diagnose()."
        )


@np.errstate(all="ignore")
def _replicates(
    cases: Cases,
    log_params: Array,
    plan: CensoringPlan,
    kind: str,
    randomize: bool,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return each sample's sorted residuals at the draw behind it, and after fitting it."""
    cov, points = np.atleast_2d(np.cov(log_params, rowvar=False)), kept_points(cases.nrows)
    curves = np.empty((count, 2, len(points)))
    for replicate, theta in enumerate(rng.choice(log_params, count)):
        sample = replace(cases, lifetimes=plan.simulate(cases, theta, 1, rng).select(0))
        # One Newton step towards the sample's own posterior mean; a strong prior keeps it short.
        score = sample.case_law.gradient([s[None] for s in sample.terms(theta, 1).first])[0]
        trials = theta + _SHARES_OF_A_STEP[:, None] * np.nan_to_num(cov @ score)
        for side, at in enumerate((theta, trials[sample.value(trials).argmax()])):
            values = batch_residuals(sample, at, kind, rng if randomize else None)
            curves[replicate, side] = np.sort(values)[points]
    return curves


def simulate(
    cases: Cases,
    log_params: Array,
    observed: Array,
    plan: CensoringPlan,
    kind: str,
    randomize: bool,
    nrep: int,
    rng: np.random.Generator,
    n_jobs: int = 1,
) -> Simulation:
    """Simulate cases with one row per unit, whose leave-one-out residuals are `observed`.

    Such residuals depend on each other as fitted ones do, yet each has the distribution of one
    at the true parameters. So the fitted residuals are mapped onto that distribution.
    """
    work = partial(_replicates, cases, log_params, plan, kind, randomize)
    curves = np.concatenate(map_replicates(work, nrep, _PER_PIECE, rng, n_jobs, "Envelope"))
    true, fitted = curves[np.isfinite(curves).all(axis=(1, 2))].swapaxes(0, 1)
    if len(fitted) < nrep / 2:
        raise ValueError(
            f"Only {len(fitted)} of {nrep} predictive samples have finite residuals. Use "
            "kind='quantile', or priors that allow less extreme lives."
        )
    if cases.nrows <= MOST_POINTS:  # beyond that, the two distributions are the same
        fitted = np.sort(true, axis=None)[np.searchsorted(np.sort(fitted, axis=None), fitted)]
    return Simulation.of(observed, kind, fitted, nrep)
