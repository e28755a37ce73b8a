"""The default priors' pull, and the error rates of a posterior's checks.

Run ``python -m tests.benchmarks.posterior_checks``. Each sample is fitted with the default priors
and with very wide ones, to see whether a visible move goes without a warning.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bslife.formula.api as bsf
from bslife.reports.posterior_diagnosis import BayesDiagnosticReport


def regression(rng, n, share, errors):
    """Return lives that bend with the calendar year, of which `share` fail before the end."""
    data = pd.DataFrame({"year": rng.integers(2010, 2021, n), "g": np.arange(n) % 2})
    x = (data["year"] - 2015) / 5
    life = np.exp(5 + 0.5 * x * data["g"] + 0.4 * x**2 + errors(rng, n))
    stop = np.quantile(life, share)
    return data.assign(t=np.minimum(life, stop), event=life <= stop)


def extreme(spread):
    return lambda rng, n: spread * np.log(rng.exponential(size=n))


FULL = "t ~ year * g + I(year**2)"
#: The family, the formula, and the size, share of failures and errors of a sample.
DESIGNS = {
    "20 lives": (bsf.lognormal, "t ~ year * g", 20, 1.0, lambda rng, n: rng.normal(size=n)),
    "100, 30% censored": (bsf.weibull, FULL, 100, 0.7, extreme(0.5)),
    "300, 95% censored": (bsf.weibull, "t ~ g", 300, 0.05, extreme(3.0)),
    "100, wrong family": (bsf.lognormal, FULL, 100, 1.0, extreme(0.5)),
}


def one_sample(design, rng):
    build, formula, *sample = DESIGNS[design]
    model = build(formula, regression(rng, *sample), status="event")
    *coefficients, shape = model.exog_names
    wide = dict.fromkeys(coefficients, stats.norm(0, 1e7)) | {shape: stats.lognorm(30)}
    res, reference = model.fit_bayes(rng=rng), model.fit_bayes(wide, rng=rng)
    warned = bool(res.outcome.prior_trouble())
    moved = (abs(res.params - reference.params) / reference.bse).max() > 0.25
    return {
        "moved": moved,
        "warned": warned,
        "moved unwarned": moved and not warned,
        "envelope p <= 0.05": res.get_envelope(nrep=99, rng=rng).pvalue <= 0.05,
        "outlier p <= 0.05": res.outlier_test()["pvalue_adjusted"].min() <= 0.05,
        "cases": len(BayesDiagnosticReport(res.outcome, "").cases) > 0,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=50)
    nrep = parser.parse_args().nrep
    warnings.simplefilter("ignore", UserWarning)
    for seed, design in enumerate(DESIGNS):
        rng = np.random.default_rng(seed)
        counts = pd.DataFrame([one_sample(design, rng) for _ in range(nrep)]).sum()
        print(f"{design}, of {nrep}: {counts.to_dict()}", flush=True)
