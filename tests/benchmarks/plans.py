"""A plan's predicted error, beside that of simulated tests which follow it.

Run ``python -m tests.benchmarks.plans [samples]``.
"""

import sys

import numpy as np

import bslife
from bslife import planning
from bslife.estimation.lifetimes import Lifetimes
from bslife.formula import api as bsf
from tests.cases import case_named

USE, STOP = {"celsius": 50}, 183


def study(family, kind, units, samples, rng):
    """Plan a test in which 0.1% would fail at 50 C and 90% at 120 C, and run it many times."""
    shape, reference = 1 / 0.6 if family == "weibull" else 0.6, case_named(family).reference
    ends = np.column_stack([np.ones(2), bslife.arrhenius(np.array([50, 120]))])
    truth = np.linalg.solve(ends, np.log(STOP / reference(1.0, shape).ppf([0.001, 0.9])))
    values = planning.Values(family, "~ arrhenius(celsius)", [*truth, shape])
    best = values.optimize(units, STOP, USE, {"celsius": 120}, 0.1, kind)
    celsius = best.plan["celsius"].repeat(best.plan["count"]).to_numpy()
    law = reference(np.exp(truth[0] + truth[1] * bslife.arrhenius(celsius)), shape)
    times = law.rvs((samples, units), random_state=rng)
    first = {"t": np.minimum(times[0], STOP), "event": times[0] <= STOP, "celsius": celsius}
    fit = getattr(bsf, family)("t ~ arrhenius(celsius)", first, status="event").fit().outcome.fit
    refits = fit.refit(Lifetimes(np.log(np.minimum(times, STOP)), times <= STOP))
    params = fit.coordinates.params(refits.theta[refits.converged])
    logs = params[:, :2] @ ends[0] + np.log(reference(1.0, params[:, 2]).ppf(0.1))
    error = np.sqrt(np.mean((logs - np.log(best.predicted)) ** 2))
    failures = best.plan["expected_failures"].sum()
    return f"{failures:.0f} failures: {best.log_se:.3f} against {error:.3f} in {len(logs)} fits"


def main(samples=4000):
    rng = np.random.default_rng(2024)
    for family in ("weibull", "lognormal", "bs"):
        for kind, units in ("optimum", 300), ("compromise", 300), ("compromise", 60):
            print(family, kind, units, study(family, kind, units, samples, rng), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
