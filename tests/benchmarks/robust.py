"""Bias, coverage and breakdown of the robust estimators.

Run ``python -m tests.benchmarks.robust barbosa``, or ``efficiency``, ``leverage``,
``challenges`` or ``breakdown``.
"""

import argparse
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import bslife
from bslife import simulation

MODELS = {"bs": (bslife.BSModel, "alpha"), "weibull": (bslife.WeibullModel, "shape")}
# The shifts of x and of log t.
CONTAMINATION = {"late": (0, 5), "early": (0, -8), "leverage": (2, 5)}


def lifetimes(family, x, rng):
    """Draw from Barbosa's design: coefficients 4 and -2, and a shape of 1."""
    if family == "bs":
        return np.exp(4 - 2 * x + 2 * np.arcsinh(rng.standard_normal(len(x)) / 2))
    return np.exp(4 - 2 * x) * rng.weibull(1, len(x))


def generate(family, n, censored, outliers, kind, reference, rng):
    x = rng.uniform(size=n)
    time, event = simulation.censor_random(
        lifetimes(family, x, rng), censored, rng, reference=reference
    )
    x_shift, log_shift = CONTAMINATION[kind]
    frame = pd.DataFrame({"x": x, "time": time})
    frame = simulation.contaminate(frame, outliers, {"x": x_shift}, {"time": log_shift}, rng)
    exog = np.column_stack([np.ones(n), frame["x"]])
    return {"model": MODELS[family][0](frame["time"].to_numpy(), exog, status=event)}


def fit(estimator, sample):
    sample[estimator] = sample["model"].fit(estimator=estimator)
    return sample[estimator]


def robust_with_hc3(sample):
    return sample["model"].fit(sample["robust"].params, estimator="robust", cov_type="HC3")


def run_study(family, n, censored, outliers, kind, estimators, options):
    rng = np.random.default_rng([n, round(100 * censored), outliers])
    reference = lifetimes(family, rng.uniform(size=5000), rng)
    draw = partial(generate, family, n, censored, outliers, kind, reference)
    truth = {"const": 4, "x1": -2, MODELS[family][1]: 1}
    return simulation.monte_carlo(draw, estimators, truth, options.nrep, rng, options.n_jobs)


def barbosa(options):
    estimators = {name: partial(fit, name) for name in ("ml", "sinha", "huber", "robust")}
    estimators["robust HC3"] = robust_with_hc3
    cells = {}
    for cell in product((100, 200), (0, 0.1, 0.3), (0, 1, 2, 4)):
        cells[cell] = run_study("bs", *cell, "leverage", estimators, options).summary_frame()
        print(f"\nn, censoring, outliers = {cell}\n{cells[cell].round(3).to_string()}", flush=True)
    table = pd.concat(cells, names=["n", "censored", "outliers"])
    worst = table.assign(bias=table["bias"].abs()).groupby(["estimator", "parameter"], sort=False)
    print(worst.agg({"bias": "max", "coverage": ["min", "max"], "n_failed": "sum"}).round(4))


def challenges(options):
    """Count the fits in Barbosa's cells for which rows are set aside for their covariates."""
    rng, changed = np.random.default_rng(0), {}
    reference = lifetimes("bs", rng.uniform(size=5000), rng)
    for cell in product((100, 200), (0, 0.1, 0.3), (0, 1, 2, 4)):
        samples = (generate("bs", *cell, "leverage", reference, rng) for _ in range(options.nrep))
        changed[cell] = sum(fit("robust", s).outcome.record["set_aside"] > 0 for s in samples)
    print(pd.Series(changed).unstack())


def efficiency(options):
    """Compare the slope's variances on clean data; a ratio needs many more replicates."""
    estimators = {name: partial(fit, name) for name in ("ml", "robust")}
    for cell in product((100, 200), (0, 0.1, 0.3)):
        study = run_study("bs", *cell, 0, "leverage", estimators, options)
        slopes = study.estimates["estimate"].xs("x1", level="parameter").unstack("estimator")
        squares = (slopes - slopes.mean()) ** 2
        ratio = squares["ml"].mean() / squares["robust"].mean()
        error = (squares["ml"] - ratio * squares["robust"]).sem() / squares["robust"].mean()
        print(f"n, censoring = {cell}: efficiency {ratio:.3f} ({error:.3f})", flush=True)


def censored_leverage(count, rng, n=100):
    """Move the outliers first, and then censor them like any other row."""
    x = rng.uniform(size=n)
    moved = np.arange(n) < count
    life, stop = lifetimes("bs", x, rng) * np.exp(5 * moved), rng.lognormal(3.8, 1, n)
    exog = np.column_stack([np.ones(n), x + 2 * moved])
    return bslife.BSModel(np.minimum(life, stop), exog, status=life <= stop), -2


def clean(family, covariates, rng, n=100):
    """Draw sound rows, some of whose covariates lie far out."""
    x = covariates(rng, n)
    life = lifetimes(family, x.reshape(n, -1)[:, 0] / 8, rng)
    exog, stop = np.column_stack([np.ones(n), x]), rng.lognormal(4.3, 1, n)
    return MODELS[family][0](np.minimum(life, stop), exog, status=life <= stop), -0.25


def leverage(options):
    """Compare the default with the fit that never sets a row aside for its covariates."""
    designs = {f"{count} censored points": partial(censored_leverage, count) for count in (2, 4)}
    skewed = {
        "normal": lambda rng, n: rng.normal(size=n),
        "lognormal": lambda rng, n: rng.lognormal(size=n),
        "three exponential": lambda rng, n: rng.exponential(size=(n, 3)),
    }
    for family, name in product(MODELS, skewed):
        designs[f"clean {family}, {name}"] = partial(clean, family, skewed[name])
    for number, (name, draw) in enumerate(designs.items()):
        rng, rows = np.random.default_rng(number), []
        for _ in range(options.nrep if number < 2 else options.nrep // 4):
            model, slope = draw(rng)
            fits = [model.fit(estimator="robust", cov_type="HC3", warn_convergence=False)]
            changed = bool(fits[0].outcome.record["set_aside"])
            kept = {"cov_type": "HC3", "estimator_kwds": {"x_weights": None}}
            fits.append(model.fit(estimator="robust", **kept) if changed else fits[0])
            errors = np.array([res.params[1] - slope for res in fits])
            covered = np.abs(errors) < [1.96 * res.bse[1] for res in fits]
            rows.append([*errors, *errors**2, *covered, changed])
        bias, squares, coverage, changed = np.split(np.mean(rows, axis=0).round(4), [2, 4, 6])
        rmse = np.sqrt(squares).round(3)
        print(f"{name}: bias {bias}, rmse {rmse}, HC3 coverage {coverage}, changed {changed}")


def breakdown(options):
    estimators = {name: partial(fit, name) for name in ("ml", "sinha", "huber", "robust")}
    cells = {
        (family, kind, percent): run_study(
            family, 200, 0.1, 2 * percent, kind, estimators, options
        ).summary_frame()
        for family, kind, percent in product(MODELS, CONTAMINATION, (5, 15, 25))
    }
    table = pd.concat(cells, names=["family", "outliers", "percent"])
    worst = table["bias"].abs().groupby(level=[0, 1, 2, 3], sort=False).max().unstack(sort=False)
    print("The largest absolute bias of the three parameters\n", worst.round(2).to_string())
    print("Failed fits\n", table["n_failed"].xs("x1", level="parameter").groupby("estimator").sum())


if __name__ == "__main__":
    studies = {
        "barbosa": (barbosa, 2000),
        "efficiency": (efficiency, 10_000),
        "leverage": (leverage, 2000),
        "challenges": (challenges, 200),
        "breakdown": (breakdown, 200),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--nrep", type=int)
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    run, nrep = studies[options.study]
    options.nrep = options.nrep or nrep
    run(options)
