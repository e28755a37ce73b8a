"""Time the same work here and in an earlier commit, in alternating fresh processes.

Run ``python -m tests.benchmarks.against_release 64e9560``, and optionally name some of the work.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
ROUNDS = 5


def tasks():
    """Return each piece of work as a function that prepares it and returns the call to time."""
    from measuring import sample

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

    return {
        "Weibull 1,000,000 x 10, arrays": partial(from_arrays, "weibull", 10**6, 10),
        "Weibull 1,000,000 x 10, formula": partial(from_formula, 10**6, 10),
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
    print(json.dumps({name: seconds(task(), 0.7)[0] for name, task in chosen.items()}))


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
    for name in rounds[0][0]:
        now, then = (min(pair[side][name] for pair in rounds) for side in (0, 1))
        ratio = np.median([new[name] / old[name] for new, old in rounds])
        print(f"{name:<44} {1e3 * now:9.2f} ms | then {1e3 * then:9.2f} ms | ratio {ratio:.2f}")


if __name__ == "__main__":
    if sys.argv[1] == "--here":
        time_here(sys.argv[2:])
    else:
        compare(sys.argv[1], sys.argv[2:])
