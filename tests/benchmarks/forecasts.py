"""The coverage of forecasts in field data with few failures.

Run ``python -m tests.benchmarks.forecasts [samples of the first design] [of the others]``.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bslife
import bslife.formula.api as bsf
from tests.benchmarks.measuring import sample

AGES, HORIZON = np.arange(50.0, 2100, 100), 300.0
LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda shape, scale: stats.lognorm(shape, scale=scale),
}
#: The family, its shape, the units in the field, and the failures to be expected so far.
DESIGNS = [
    ("weibull", 2.0, 1_700, 6),
    ("weibull", 0.8, 1_700, 15),
    ("lognormal", 1.0, 1_700, 15),
    ("weibull", 3.0, 200_000, 6),
    ("weibull", 1.5, 200_000, 100),
]


def fleet(family, shape, units, failures):
    """Return cohorts whose sizes fall with age, as in a growing fleet, and their true law."""
    shares = np.exp(-AGES / 600)
    counts = np.round(units * shares / shares.sum()).astype(int)

    def excess(log_scale):
        return LAWS[family](shape, np.exp(log_scale)).cdf(AGES) @ counts - failures

    return counts, LAWS[family](shape, np.exp(optimize.brentq(excess, 0, 30)))


def field_data(counts, law, rng):
    """Return the cohorts' survivors and failures, as a table with counts."""
    failed = rng.binomial(counts, law.cdf(AGES))
    times = law.ppf(rng.uniform(0, law.cdf(AGES).repeat(failed)))
    return pd.DataFrame(
        {
            "hours": np.append(AGES, times),
            "event": np.repeat([0, 1], [len(AGES), len(times)]),
            "count": np.append(counts - failed, np.ones(len(times))),
        }
    )


def coverage(design, method, samples, rng):
    """Return how often each 95% bound holds; a count's chance is exact, given the sample."""
    family, (counts, law), held = design[0], fleet(*design), []
    chances = -np.expm1(law.logsf(AGES + HORIZON) - law.logsf(AGES))
    outcomes = np.arange(400)
    while len(held) < samples:
        data = field_data(counts, law, rng)
        if data["event"].sum() < 2:
            continue
        res = getattr(bsf, family)("hours ~ 1", data, status="event", freq_weights="count").fit()
        found = res.forecast(HORIZON, nrep=199, rng=rng, method=method).summary_frame(0.1).iloc[0]
        alive = data["count"].to_numpy()[: len(AGES)]
        each = stats.binom.pmf(outcomes, alive[:, None], chances[:, None])
        mass = np.fft.irfft(np.fft.rfft(each, 1024).prod(axis=0))[: len(outcomes)]
        held.append(
            [
                found["ci_lower"] <= alive @ chances,
                found["ci_upper"] >= alive @ chances,
                mass @ (outcomes >= found["pi_lower"]),
                mass @ (outcomes <= found["pi_upper"]),
            ]
        )
    return 100 * np.mean(held, axis=0), 100 * np.std(held, axis=0) / np.sqrt(samples)


def speed():
    """Time a forecast and the concordance for a million rows with five covariates."""
    data = sample("weibull", 1_000_000, 5)
    frame = data.frame
    res = bslife.WeibullModel.from_formula(data.formula, frame, status="status").fit()
    for name, work in [
        ("forecast", lambda: res.forecast(5, frame, "time").summary_frame()),
        ("concordance", res.concordance),
    ]:
        start = time.process_time()
        work()
        print(f"{name} of a million rows: {time.process_time() - start:.1f} s")


def main(first=1200, others=1000):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(2024)
    runs = [(DESIGNS[0], "bootstrap", first), (DESIGNS[0], "wald", 2 * first)]
    for design, method, samples in [*runs, *((design, "wald", others) for design in DESIGNS[1:])]:
        shares, errors = coverage(design, method, samples, rng)
        print(design, method, samples, shares.round(1), "+-", errors.round(1), flush=True)
    speed()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
