"""LEIL2 regression on simulated samples: ridges, the slope's bias and its coverage.

Run ``python -m tests.benchmarks.leil2``. The covariate is standard normal, and independent
lognormal censoring times cut short a fifth of the lives. An interval without a standard error
counts as a miss.
"""

import argparse
import time

import numpy as np
import pandas as pd

import bslife
from bslife import simulation
from bslife.estimation.ridges.edges import has_spike
from tests.cases import leil2

TRUTH = {"const": 1.0, "x1": 0.5, "alpha": 1.5, "gamma": 1.5, "sigma": 0.8}
CENSORED = 0.2


def draw_lives(n, rng):
    intercept, slope, *shapes = TRUTH.values()
    exog = np.column_stack([np.ones(n), rng.standard_normal(n)])
    return leil2(np.exp(exog @ [intercept, slope]), *shapes).ppf(rng.uniform(size=n)), exog


def fit_one(n, rng, reference):
    lives, exog = draw_lives(n, rng)
    observed, status = simulation.censor_random(lives, CENSORED, rng, reference=reference)
    model = bslife.LEIL2Model(observed, exog, status=status)
    started = time.process_time()
    res = model.fit(warn_convergence=False)
    seconds = time.process_time() - started
    low, high = res.conf_int()[1]
    spike = has_spike(res.outcome.fit.cases, res.outcome.fit.theta)
    return {
        "censored": 1 - status.mean(),
        "below truth": res.llf < model.loglike(list(TRUTH.values())),
        "unfinished": not (res.outcome.fit.solution.stationary or spike),
        "spike": spike,
        "ridge": not (res.converged or spike),
        "no error": not np.isfinite(res.bse[1]),
        "error": res.params[1] - TRUTH["x1"],
        "covered": low <= TRUTH["x1"] <= high,
        "seconds": seconds,
    }


def summarize(fits):
    return {
        "censored": fits["censored"].mean(),
        **fits[["below truth", "spike", "unfinished", "no error"]].sum(),
        "share of ridges": fits["ridge"].mean(),
        "slope bias": fits["error"].mean(),
        "its Monte Carlo error": fits["error"].sem(),
        "coverage": fits["covered"].mean(),
        "coverage at maxima": fits.loc[~(fits["ridge"] | fits["spike"]), "covered"].mean(),
        "coverage on ridges": fits.loc[fits["ridge"], "covered"].mean(),
        "median CPU ms": 1000 * fits["seconds"].median(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=500)
    nrep = parser.parse_args().nrep
    reference, _ = draw_lives(5000, np.random.default_rng(0))
    table = {}
    for n in (50, 200, 1000):
        rng = np.random.default_rng(n)
        table[n] = summarize(pd.DataFrame([fit_one(n, rng, reference) for _ in range(nrep)]))
    print(pd.DataFrame(table).round(4))
