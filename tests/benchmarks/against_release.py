"""Time the same work here and in an earlier commit, in alternating fresh processes.

Run ``python -m tests.benchmarks.against_release 64e9560``, and optionally name some of the work.
The targets for the work that was timed are printed as met or missed.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
ROUNDS = 3
ARRAYS, FORMULA = "Weibull 1,000,000 x 10, arrays", "Weibull 1,000,000 x 10, formula"
THEN = "that commit"
#: Some work, what it is measured in, and the most that it may cost.
TARGETS = [
    *(
        (f"{work}, {data}", unit if unit == THEN else f"{unit}, {data}", most)
        for data in ("field data", "field data with distinct ages")
        for work, unit, most in (
            ("Robust fit", "Plain fit", 30),
            ("diagnose", "Plain fit", 120),
            ("fit_bayes", THEN, 1 / 3),
            ("compare_families", THEN, 1 / 3),
        )
    ),
    ("Robust Weibull 1,000,000 x 10", ARRAYS, 12),
    ("diagnose, 200 levels", "Plain fit, 200 levels", 30),
    ("diagnose, 1,000,000 x 10", ARRAYS, 30),
    ("diagnose, veteran", THEN, 3),
    (FORMULA, ARRAYS, 1.25),
    (ARRAYS, THEN, 0.75),
    ("BS 1,000,000 x 10, arrays", THEN, 0.75),
]


def tasks():
    """Return each piece of work as a function that prepares it and returns the call to time."""
    from measuring import field, sample

    import bslife
    import bslife.formula.api as bsf

    def from_arrays(family, nrows, ncovariates, **options):
        data = sample(family, nrows, ncovariates)
        model = {"weibull": bslife.WeibullModel, "bs": bslife.BSModel}[family]
        return lambda: model(data.time, data.exog, status=data.status).fit(**options)

    def from_formula(nrows, ncovariates):
        data = sample("weibull", nrows, ncovariates)
        frame = data.frame
        return lambda: bsf.weibull(data.formula, frame, status="status").fit()

    def after_fit(method, family, nrows, ncovariates, **options):
        return partial(getattr(from_arrays(family, nrows, ncovariates)(), method), **options)

    def on_field(work, whole_days):
        data = field(whole_days)
        model = partial(bsf.weibull, "t ~ 1", data, status="event")
        return {
            "Plain fit": lambda: model().fit(),
            "Robust fit": lambda: model().fit(estimator="robust"),
            "diagnose": partial(model().fit().diagnose, rng=0),
            "fit_bayes": lambda: model().fit_bayes(rng=0),
            "compare_families": lambda: bslife.compare_families("t ~ 1", data, status="event"),
        }[work]

    def many_levels(diagnosed):
        data = sample("weibull", 20_000, 1).frame.assign(lot=np.arange(20_000) % 200)

        def fit():
            return bsf.weibull("time ~ x1 + C(lot)", data, status="status").fit()

        return partial(fit().diagnose, rng=0) if diagnosed else fit

    def on_veteran():
        data, formula = bslife.datasets.load("veteran"), "time ~ karno + celltype + age + trt"
        return partial(bsf.bs(formula, data, status="event").fit().diagnose, rng=0)

    return {
        **{
            f"{work}, field data{ages}": partial(on_field, work, not ages)
            for ages in ("", " with distinct ages")
            for work in ("Plain fit", "Robust fit", "diagnose", "fit_bayes", "compare_families")
        },
        "Plain fit, 200 levels": partial(many_levels, False),
        "diagnose, 200 levels": partial(many_levels, True),
        "diagnose, veteran": on_veteran,
        ARRAYS: partial(from_arrays, "weibull", 10**6, 10),
        FORMULA: partial(from_formula, 10**6, 10),
        "BS 1,000,000 x 10, arrays": partial(from_arrays, "bs", 10**6, 10),
        "Robust Weibull 1,000,000 x 10": partial(
            from_arrays, "weibull", 10**6, 10, estimator="robust"
        ),
        "diagnose, 1,000,000 x 10": partial(after_fit, "diagnose", "weibull", 10**6, 10, rng=0),
        "Weibull 200 x 3, arrays": partial(from_arrays, "weibull", 200, 3),
        "Weibull 200 x 3, formula": partial(from_formula, 200, 3),
        "BS 100,000 x 10, arrays": partial(from_arrays, "bs", 10**5, 10),
        "Robust BS 200 x 3": partial(from_arrays, "bs", 200, 3, estimator="robust"),
        "Robust BS 100,000 x 10": partial(from_arrays, "bs", 10**5, 10, estimator="robust"),
        "Exact deletion, 200 x 3": partial(
            after_fit, "get_influence", "weibull", 200, 3, exact=True
        ),
        "Bootstrap, 40 x 1": partial(after_fit, "bootstrap", "bs", 40, 1, rng=0),
        "diagnose, 200 x 3": partial(after_fit, "diagnose", "bs", 200, 3, rng=0),
    }


def time_here(wanted):
    from measuring import seconds

    warnings.simplefilter("ignore")
    chosen = {
        name: task for name, task in tasks().items() if not wanted or any(w in name for w in wanted)
    }
    found = {name: seconds(task(), 0.7, time.process_time)[0] for name, task in chosen.items()}
    peaks = {name: peak_memory(chosen[name]()) for name in (ARRAYS, FORMULA) if name in chosen}
    print(json.dumps({"seconds": found, "peaks": peaks}))


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_target(work, cost, unit, most):
    print(f"{work}: {cost:.2f} x {unit}; at most {most:.3g}: {'met' if cost <= most else 'MISSED'}")


def time_in(folder, wanted):
    quiet = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "TQDM_DISABLE": "1"}
    environment = os.environ | quiet | {"PYTHONPATH": str(folder)}
    command = [sys.executable, __file__, "--here", *wanted]
    return json.loads(
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )


def compare(commit, wanted):
    archive = subprocess.run(
        ["git", "archive", commit, "bslife"], cwd=ROOT, capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        rounds = [(time_in(ROOT, wanted), time_in(folder, wanted)) for _ in range(ROUNDS)]
    peaks = rounds[0][0]["peaks"]
    rounds = [(new["seconds"], old["seconds"]) for new, old in rounds]
    for name in rounds[0][0]:
        now, then = (min(pair[side][name] for pair in rounds) for side in (0, 1))
        ratio = np.median([new[name] / old[name] for new, old in rounds])
        print(f"{name:<44} {1e3 * now:9.2f} ms | then {1e3 * then:9.2f} ms | ratio {ratio:.2f}")
    for work, unit, most in TARGETS:
        if work in rounds[0][0] and (unit == THEN or unit in rounds[0][0]):
            costs = [new[work] / (old[work] if unit == THEN else new[unit]) for new, old in rounds]
            print_target(work, np.median(costs), unit, most)
    if len(peaks) == 2:
        extra = (peaks[FORMULA] - peaks[ARRAYS]) / (8 * 11 * 10**6)
        print_target("The formula's extra memory", extra, "the design matrix", 1)


if __name__ == "__main__":
    if sys.argv[1] == "--here":
        time_here(sys.argv[2:])
    else:
        compare(sys.argv[1], sys.argv[2:])
