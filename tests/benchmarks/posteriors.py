"""The cost and the mixing of ``fit_bayes`` at its defaults.

Run ``python -m tests.benchmarks.posteriors``. It fits each reference model with several seeds,
and then longer and wider Weibull regressions.
"""

import argparse
import time

import numpy as np
import pandas as pd

import bslife
from tests.bayes.references import LPML, build
from tests.benchmarks.measuring import sample


def run(model, priors, seed):
    start = time.process_time()
    res = model.fit_bayes(priors, rng=seed)
    seconds = time.process_time() - start
    return {"seconds": seconds, "ess": res.ess.min(), "rhat": res.rhat.max(), "lpml": res.lpml}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    for name in (f"R{number}" for number in range(1, 12)):
        runs = pd.DataFrame([run(*build(name), seed) for seed in seeds])
        error = f", LPML within {abs(runs['lpml'] - LPML[name]).max():.2f}" if name in LPML else ""
        print(
            f"{name}: median {runs['seconds'].median():.2f} s, least ESS {runs['ess'].min():.0f}, "
            f"largest R-hat {runs['rhat'].max():.3f}{error}",
            flush=True,
        )
    for nrows, ncovariates in [(1000, 5), (10_000, 5), (100_000, 5), (1000, 50)]:
        data = sample("weibull", nrows, ncovariates)
        found = run(bslife.WeibullModel(data.time, data.exog, status=data.status), None, 0)
        print(
            f"{nrows} x {ncovariates}: {found['seconds']:.1f} s, ESS {found['ess']:.0f}", flush=True
        )
    rng = np.random.default_rng(0)
    days, life = 1095 - rng.integers(0, 1000, 30_000), 28_000 * rng.weibull(1.2, 30_000)
    for name, age in {"whole days": days, "distinct ages": days + rng.random(30_000)}.items():
        found = run(bslife.WeibullModel(np.minimum(life, age), status=life <= age), None, 0)
        print(f"Field data, {name}: {found['seconds']:.1f} s", flush=True)
