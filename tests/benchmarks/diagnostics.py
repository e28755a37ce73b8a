"""Level, power and cost of the diagnostics: ``python -m tests.benchmarks.diagnostics``."""

import argparse
import time
import tracemalloc
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from tests import cases
from tests.benchmarks import misfits

# Each family's model, and its distribution at unit scale.
FAMILIES = {
    "bs": (bslife.BSModel, stats.fatiguelife(0.8)),
    "weibull": (bslife.WeibullModel, stats.weibull_min(1.5)),
    "loglogistic": (bslife.LogLogisticModel, stats.fisk(2.5)),
    "mole": (bslife.MOLEModel, cases.mole(1.0, 0.8, 4.0)),
    "leil2": (bslife.LEIL2Model, cases.leil2(1.0, 1.0, 2.0, 1.0)),
}
WRONG_FAMILY = {"bs": "weibull", "weibull": "bs", "loglogistic": "weibull"}
PLANTED_TAIL = 1e-6
# Family, rows, censored share, estimator, and the share of --nrep that its cost allows.
OTHER_SETTINGS = (
    ("bs", 15, 0.0, "ml", 0.4),
    ("weibull", 20, 0.3, "ml", 0.4),
    ("weibull", 60, 0.8, "ml", 0.4),
    ("bs", 500, 0.3, "ml", 0.2),
    ("bs", 60, 0.3, "robust", 0.2),
    ("mole", 100, 0.3, "ml", 0.1),
    ("leil2", 100, 0.3, "ml", 0.1),
)
DESIGNS = {
    "n100": misfits.regressions(100),
    "n500": misfits.regressions(500),
    "large": misfits.LARGE,
    "small": misfits.SMALL,
    "designs": misfits.OTHERS,
}


def draw(family, nrows, censored, rng, planted=0):
    """Return times, design and status. The first `planted` rows fail far too early."""
    law = FAMILIES[family][1]
    exog = np.column_stack([np.ones(nrows), rng.normal(size=nrows), np.arange(nrows) % 2])
    scale = np.exp(exog @ [2.0, 0.5, -0.5])
    life = law.ppf(rng.random(nrows))
    life[:planted] = law.ppf(PLANTED_TAIL)
    # A censoring hazard proportional to the failures' gives exactly the wanted share.
    stop = law.ppf(1 - rng.random(nrows) ** (1 / censored - 1)) if censored else np.inf
    return scale * np.minimum(life, stop), exog, life <= stop


def fit(family, times, exog, status, estimator="ml"):
    return FAMILIES[family][0](times, exog, status=status).fit(estimator=estimator)


def alarms(report):
    """Return the alarms; a fit that warns of its own ridge is no false alarm."""
    return [name for name in report.alarms if name != "convergence"]


def level(family, nrows, censored, rng):
    results = fit(family, *draw(family, nrows, censored, rng))
    return {
        "envelope": results.get_envelope(nrep=199, rng=rng).pvalue <= 0.05,
        "outlier": results.outlier_test()["pvalue_adjusted"].min() <= 0.05,
    }


def power(family, nrows, censored, rng):
    misfit = fit(family, *draw(WRONG_FAMILY[family], nrows, censored, rng))
    one, three = (fit(family, *draw(family, nrows, censored, rng, count)) for count in (1, 3))
    return {
        "envelope": misfit.get_envelope(nrep=99, rng=rng).pvalue <= 0.05,
        "one outlier": one.outlier_test()["pvalue_adjusted"][0] <= 0.05,
        "three, test": (three.outlier_test()["pvalue_adjusted"][:3] <= 0.05).mean(),
        "three, diagnose": np.isin(range(3), three.diagnose(nrep=49, rng=rng).cases.index).mean(),
    }


def study(trial, nrep, nrows):
    """Print the percentage of samples in which each of a trial's events happens."""
    rng, rows = np.random.default_rng(0), {}
    for family in WRONG_FAMILY:
        for censored in (0.0, 0.3):
            trials = [trial(family, nrows, censored, rng) for _ in range(nrep)]
            rows[family, f"{censored:.0%}"] = 100 * pd.DataFrame(trials).mean()
    print(f"{trial.__name__}: % of {nrep} samples of {nrows} rows")
    print(pd.DataFrame(rows).T.round(1).to_string(), flush=True)


def has_solution(results):
    """Tell whether a fit converged, or is on a ridge where its slopes have settled."""
    return results.converged or np.isfinite(results.bse[1:3]).all()


def other_settings(nrep):
    """Print the percentage of false alarms in small, heavily censored and flexible fits."""
    rng = np.random.default_rng(0)
    for family, nrows, censored, estimator, share in OTHER_SETTINGS:
        count = int(share * nrep)
        fits = (fit(family, *draw(family, nrows, censored, rng), estimator) for _ in range(count))
        found = [alarms(each.diagnose()) for each in fits if has_solution(each)]
        print(f"{family} {estimator}, {nrows} rows, {censored:.0%}: {firsts(found)}", flush=True)


def firsts(found):
    """Describe how often each alarm came first, and how often any was raised."""
    counts = Counter(each[0] for each in found if each).most_common()
    rates = "".join(f", {name} {100 * count / len(found):.1f}" for name, count in counts)
    return f"% of {len(found)}: any {100 * np.mean(list(map(bool, found))):.1f}{rates}"


def fits_of(design, nrep, seed):
    """Yield the fits of the samples that have a failure and a finite maximum."""
    for number in range(nrep):
        try:
            results = design.model(np.random.default_rng([seed, number])).fit()
        except ValueError as error:
            if "no failures" not in str(error):
                raise
        else:
            yield from [results] * results.converged


def causes(designs, nrep, seed):
    for design in designs:
        start = time.process_time()
        found = [res.diagnose(groups=design.groups).alarms for res in fits_of(design, nrep, seed)]
        taken = 1e3 * (time.process_time() - start) / nrep
        print(f"{design.name} [{design.cause}] {firsts(found)} ({taken:.0f} ms)", flush=True)


def peer(nrep, seed):
    """Print how often any check of surpyval's report fails."""
    import surpyval

    for name in misfits.CAUSES:
        fitter = surpyval.LogNormalAFT if name == "weibull_as_lognormal" else surpyval.WeibullAFT
        found = []
        for number in range(nrep):
            data = misfits.regression_data(name, 100, np.random.default_rng([seed, number]))
            model = fitter.fit(data["t"], data[["x", "g", "z"]].to_numpy(), c=1 - data["event"])
            found.append(model.diagnose(random_state=0).table["verdict"].eq("fail").any())
        print(f"surpyval, {name}: % of {nrep}: any {100 * np.mean(found):.0f}", flush=True)


def seconds(work, repeats):
    def once():
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def cost():
    """Print CPU times, and the same in units of one fit of the model."""
    rng = np.random.default_rng(0)
    large = fit("weibull", *draw("weibull", 1_000_000, 0.3, rng))
    data = bslife.datasets.load("veteran")
    veteran = bsf.bs("time ~ karno + celltype", data, status="event").fit()

    exog = np.column_stack([np.ones(1_000_000), rng.normal(size=(1_000_000, 9))])
    life, stop = (
        np.exp(exog.sum(axis=1) / 10) * rng.weibull(2, len(exog)),
        rng.uniform(0, 3, len(exog)),
    )
    wide = fit("weibull", np.minimum(life, stop), exog, life <= stop)
    frame = {"t": life[:20_000], "x": exog[:20_000, 1], "site": rng.integers(200, size=20_000)}
    factor = bsf.weibull("t ~ x + C(site)", frame).fit()
    life, stop = 30_000 * rng.weibull(1.2, 30_000), rng.uniform(100, 1100, 30_000)
    field = fit("weibull", np.minimum(life, stop), None, life <= stop)

    def three_measures():
        return (
            large.get_influence().summary_frame(),
            large.get_local_influence(),
            large.outlier_test(),
        )

    for name, results, work, repeats in (
        ("diagnose, veteran", veteran, veteran.diagnose, 10),
        ("influence, local influence, outlier test, 1e6 rows", large, three_measures, 3),
        ("diagnose, 30,000 rows, 99% censored", field, field.diagnose, 3),
        ("diagnose, 20,000 rows, 200 levels", factor, factor.diagnose, 1),
        ("diagnose, 1e6 x 10", wide, wide.diagnose, 1),
    ):
        taken, unit = seconds(work, repeats), seconds(results.model.fit, 3 * repeats)
        print(f"{name}: {1e3 * taken:.1f} ms = {taken / unit:.1f} fits", flush=True)
    tracemalloc.start()
    three_measures()
    print(f"peak memory of the three measures: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*DESIGNS, "others", "cost"])
    parser.add_argument("--nrep", type=int, default=500, help="samples for each setting")
    parser.add_argument("--nrows", type=int, default=60)
    parser.add_argument("--seed", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    for part in filter(DESIGNS.__contains__, options.parts):
        print(part)
        causes(DESIGNS[part], options.nrep, options.seed)
    if "surpyval" in options.parts:
        peer(options.nrep, options.seed)
    for trial in (level, power):
        if trial.__name__ in options.parts:
            study(trial, options.nrep, options.nrows)
    if "others" in options.parts:
        other_settings(options.nrep)
    if "cost" in options.parts:
        cost()


if __name__ == "__main__":
    main()
