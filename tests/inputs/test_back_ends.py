"""joblib's back ends give the numbers of a single process, and leave the warnings alone."""

import warnings

import joblib
import pytest
from numpy.testing import assert_array_equal

import bslife
import bslife.formula.api as bsf

# Python warns of a fork in a process with threads, such as those of pytest's workers.
pytestmark = [
    pytest.mark.parametrize("backend", ["threading", "multiprocessing"]),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]


def study(n_jobs):
    estimators = {
        "ml": lambda times: bslife.WeibullModel(times).fit(),
        "hurried": lambda times: bslife.WeibullModel(times).fit(maxiter=1 if times[0] < 1 else 99),
    }
    return bslife.simulation.monte_carlo(
        lambda rng: rng.weibull(2, 30), estimators, {"shape": 2}, 80, rng=0, n_jobs=n_jobs
    )


def test_a_study(backend):
    expected, before = study(1), list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        found = study(4)
    assert found.estimates.equals(expected.estimates)
    assert 0 < found.failures["count"].sum() < 80
    assert warnings.filters == before


def test_a_bootstrap(veteran, backend):
    res = bsf.weibull("time ~ karno", veteran, status="event").fit()
    with joblib.parallel_config(backend=backend):
        found = res.bootstrap(20, rng=0, n_jobs=2)
    assert_array_equal(found.params, res.bootstrap(20, rng=0).params)
