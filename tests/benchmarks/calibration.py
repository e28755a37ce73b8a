"""Simulation-based calibration of ``fit_bayes`` (Talts and others, 2018).

Run ``python -m tests.benchmarks.calibration``. If parameters come from the prior and data from
the model, the true value's rank among the posterior draws is uniform. The log-likelihood is
ranked too, which exposes a sampler that ignores the data or a correlation.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife.formula.api as bsf
from bslife.estimation.parallel import map_replicates

X = np.repeat(np.linspace(-1, 1, 5), 4)
STOP = 15.0
RANKED, BINS = 99, 10
COEFFICIENTS = {"Intercept": stats.norm(2, 0.5), "x": stats.norm(0, 1)}
FRAILTY = {"frailty_var": stats.invgamma(3)}


def bs_times(truth, scale, rng):
    return stats.fatiguelife(truth["alpha"], scale=scale).rvs(random_state=rng)


def rate_times(truth, scale, rng, per_rate=1):
    frailties = rng.normal(0, np.sqrt(truth["frailty_var"]), len(X) // per_rate)
    rates = rng.gamma(np.exp(frailties)).repeat(per_rate) / scale
    with np.errstate(divide="ignore", over="ignore"):
        return rng.weibull(truth.get("shape", 1), len(X)) / rates


STUDIES = {
    "bs": (bsf.bs, {"alpha": stats.lognorm(0.8)}, bs_times),
    "gamma_rates": (bsf.gamma_rates, FRAILTY, rate_times),
    "weibull_groups": (
        partial(bsf.gamma_rates, baseline="weibull", groups="x"),
        {"shape": stats.lognorm(0.4, scale=1.5)} | FRAILTY,
        partial(rate_times, per_rate=4),
    ),
}


def ranks(study, count, rng):
    """Return each sample's ranks. Fits that warn are ranked like the others, and counted."""
    build, own, draw_times = STUDIES[study]
    priors, rows = COEFFICIENTS | own, []
    while len(rows) < count:
        truth = pd.Series({name: prior.rvs(random_state=rng) for name, prior in priors.items()})
        times = draw_times(truth, np.exp(truth["Intercept"] + truth["x"] * X), rng)
        if times.min() > STOP:
            continue  # a choice made on the data alone leaves the ranks uniform
        data = pd.DataFrame({"t": np.minimum(times, STOP), "event": times <= STOP, "x": X})
        model = build("t ~ x", data, status="event")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            res = model.fit_bayes(priors, rng=rng)
        draws = res.draws.iloc[:: len(res.draws) // RANKED][:RANKED]
        heights = np.array([model.loglike(draw) for draw in draws.to_numpy()])
        row = {"loglike": (heights < model.loglike(truth)).sum(), "warned": not res.converged}
        rows.append((draws < truth).sum().to_dict() | row)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--nrep", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    pvalues = []
    for study in options.studies:
        rng = np.random.default_rng(list(STUDIES).index(study))
        pieces = map_replicates(partial(ranks, study), options.nrep, 10, rng, options.n_jobs, study)
        table = pd.DataFrame([row for piece in pieces for row in piece])
        print(f"{study}: {len(table)} samples, {table.pop('warned').sum()} warned")
        for name, column in table.items():
            counts = np.bincount(column * BINS // (RANKED + 1), minlength=BINS)
            pvalues.append(stats.chisquare(counts).pvalue)
            covered = column.between(5, RANKED - 5).mean()
            print(
                f"  {name:12} {counts} p = {pvalues[-1]:.3f}, 90% covers {covered:.1%}", flush=True
            )
    if min(pvalues) < 0.01 / len(pvalues):
        raise SystemExit("The ranks are not uniform.")
