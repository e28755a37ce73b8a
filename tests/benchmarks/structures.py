"""Stress histories and random intercepts: growth, speed beside surpyval, and coverage.

Run ``python -m tests.benchmarks.structures``, or name some parts: scaling, peers, coverage.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
from functools import partial

import numpy as np
import pandas as pd

import bslife
import bslife.formula.api as bsf
from tests.benchmarks import peers
from tests.benchmarks.measuring import measure
from tests.benchmarks.speed import report

PLAN = bslife.Schedule({"start": [0, 4, 7], "x": [0.0, 1.0, 2.0]})
SLOPE, REPLICATES = -0.7, 2000


def segments(count, rng):
    """Draw units that meet a random stress in each of up to six unit intervals."""
    x = rng.normal(size=(count // 3, 6))
    rates = np.exp(-1.8 - SLOPE * x)
    left = rng.weibull(1.5, (len(x), 1)) - (np.cumsum(rates, axis=1) - rates)
    unit, start = (index[:count] for index in np.nonzero(left > 0))
    lasted = (left / rates)[unit, start]
    columns = {"id": unit, "start": 1.0 * start, "stop": start + np.minimum(lasted, 1)}
    return pd.DataFrame(columns | {"event": 1 * (lasted < 1), "x": x[unit, start]})


def batches(count, rng, size=10):
    lot = np.arange(count).repeat(size)
    x = rng.normal(size=len(lot))
    lives = np.exp(2 + SLOPE * x + rng.normal(0, 0.5, count)[lot]) * rng.weibull(1.5, len(lot))
    stops = rng.uniform(0, 30, len(lot))
    return pd.DataFrame(
        {"t": np.minimum(lives, stops), "event": 1 * (lives < stops), "x": x, "lot": lot}
    )


def fit_segments(data):
    return bsf.weibull("Surv(start, stop, event) ~ x", data, id="id").fit()


def fit_batches(data):
    return bsf.weibull("t ~ x", data, status="event", groups="lot").fit()


def timed(fit, data):
    return measure(lambda: fit(data).llf)


def scaling():
    for name, draw, fit, sizes in (
        ("segments", segments, fit_segments, (100_000, 1_000_000)),
        ("groups of ten", batches, fit_batches, (1_000, 10_000)),
    ):
        for size in sizes:
            cost = timed(fit, draw(size, np.random.default_rng(0)))
            print(f"{size:>9,} {name}: {cost.seconds:.2f} s, {cost.megabytes:.0f} MB", flush=True)


def beside_peers():
    rng = np.random.default_rng(0)
    for work, data, fit, peer in (
        ("100,000 segments", segments(100_000, rng), fit_segments, peers.surpyval_histories),
        ("1,000 groups of ten", batches(1_000, rng), fit_batches, peers.surpyval_frailty),
    ):
        report(work, partial(timed, fit, data), "surpyval", partial(peer, data), 10, 5)


def step_test(rng):
    used = rng.weibull(2, 60) * np.exp(2.5)
    knots = np.cumsum([0, 4, 3 * np.exp(-SLOPE), 2 * np.exp(-2 * SLOPE)])
    data = pd.DataFrame({"t": np.interp(used, knots, [0, 4, 7, 9]), "event": used < knots[-1]})
    return bsf.weibull("t ~ x", data, status="event", schedule=PLAN).fit()


def coverage():
    for name, fit in (
        ("Three steps, 60 units", step_test),
        ("30 groups of 5", lambda rng: fit_batches(batches(30, rng, 5))),
    ):
        rng = np.random.default_rng(1)
        lower, upper = np.transpose([fit(rng).conf_int().loc["x"] for _ in range(REPLICATES)])
        print(f"{name}: Wald limits cover {np.mean((lower < SLOPE) & (upper > SLOPE)):.1%}")


if __name__ == "__main__":
    parts = {"scaling": scaling, "peers": beside_peers, "coverage": coverage}
    for part in sys.argv[1:] or parts:
        parts[part]()
