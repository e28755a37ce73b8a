"""The data and the clocks of the speed benchmarks."""

import time
import tracemalloc
from typing import NamedTuple

import numpy as np
import pandas as pd

from bslife import simulation


class Sample(NamedTuple):
    time: np.ndarray
    exog: np.ndarray  # an intercept, then the covariates
    status: np.ndarray

    @property
    def frame(self):
        columns = {f"x{j}": self.exog[:, j] for j in range(1, self.exog.shape[1])}
        return pd.DataFrame({"time": self.time, "status": self.status, **columns})

    @property
    def formula(self):
        return "time ~ " + " + ".join(f"x{j}" for j in range(1, self.exog.shape[1]))


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    result: object


def sample(family, nrows, ncovariates, seed=0):
    """Draw Weibull or BS lifetimes with normal covariates and 35% random censoring."""
    rng = np.random.default_rng(seed)
    exog = rng.standard_normal((nrows, ncovariates + 1))
    exog[:, 0] = 1.0
    slopes = np.linspace(-1, 1, ncovariates) / np.sqrt(ncovariates)
    if family == "weibull":
        errors = np.log(rng.weibull(1.5, nrows))
    else:
        errors = 2 * np.arcsinh(0.4 * rng.standard_normal(nrows))
    times = np.exp(exog @ np.append(3.0, slopes) + errors)
    observed, status = simulation.censor_random(times, 0.35, rng, reference=times[:10_000])
    return Sample(observed, exog, status)


def field(whole_days, nrows=30_000):
    """Draw units of all ages up to three years, of which 1% have failed."""
    rng = np.random.default_rng(0)
    age = rng.uniform(95, 1095, nrows)
    age, life = np.ceil(age) if whole_days else age, 28_000 * rng.weibull(1.2, nrows)
    return pd.DataFrame({"t": np.minimum(life, age), "event": life <= age})


def seconds(work, budget=2.0, clock=time.perf_counter):
    """Return the median time of repeated calls, and the result; a slow call is made once."""
    times = []
    while sum(times) < budget:
        start = clock()
        result = work()
        times.append(clock() - start)
    return float(np.median(times)), result


def measure(work):
    """Return the time of a call and, from another call, the peak memory that it allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    elapsed, result = seconds(work)
    return Timing(elapsed, peak / 1e6, result)
