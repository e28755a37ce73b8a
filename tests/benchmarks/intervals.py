"""Coverage of Wald, profile and bootstrap limits in small life tests.

Run ``python -m tests.benchmarks.intervals``. Equal numbers of units run at four stresses,
x = 1 to 2, and the B10 life is extrapolated to x = 0.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bslife
from bslife import simulation
from bslife.estimation.parallel import map_replicates

INTERCEPT, SLOPE = 6.0, -1.5
FAMILIES = {
    "bs": (bslife.BSModel, stats.fatiguelife(0.5)),
    "weibull": (bslife.WeibullModel, stats.weibull_min(2.0)),
}
METHODS = ("wald", "profile", "bootstrap")


def covered(family, n, censored, nboot, count, rng):
    """Return, for each sample that converged, whether each method covers the slope and the B10."""
    model, law = FAMILIES[family]
    exog = np.column_stack([np.ones(n), np.repeat(np.linspace(1, 2, 4), n // 4)])
    scale = np.exp(exog @ [INTERCEPT, SLOPE])
    reference = (scale * law.ppf(np.linspace(0.005, 0.995, 100))[:, None]).ravel()
    b10 = np.exp(INTERCEPT) * law.ppf(0.1)
    rows = []
    for _ in range(count):
        time, event = simulation.censor_random(
            scale * law.rvs(n, random_state=rng), censored, rng, reference=reference
        )
        res = model(time, exog, status=event).fit(warn_convergence=False)
        if not res.converged:
            rows.append({"failed": 1})
            continue
        row = {"failed": 0}
        for method in METHODS:
            keywords = {"nrep": nboot, "rng": rng} if method == "bootstrap" else {}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a limit that is not found counts as a miss
                slope = res.conf_int(method=method, **keywords)[1]
                life = res.get_prediction(
                    [1, 0], "quantile", 0.1, method=method, **keywords
                ).conf_int()[0]
            row[f"slope {method}"] = slope[0] <= SLOPE <= slope[1]
            row[f"B10 {method}"] = life[0] <= b10 <= life[1]
        rows.append(row)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=2000)
    parser.add_argument("--nboot", type=int, default=199)
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    for number, cell in enumerate(product(FAMILIES, (20, 40), (0, 0.3))):
        work = partial(covered, *cell, options.nboot)
        pieces = map_replicates(
            work, options.nrep, 50, np.random.default_rng(number), options.n_jobs, str(cell)
        )
        table = pd.DataFrame([row for piece in pieces for row in piece]).astype(float)
        failed = int(table.pop("failed").sum())
        print(cell, (100 * table.mean()).round(2).to_dict(), f"not converged: {failed}", flush=True)
