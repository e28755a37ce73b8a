"""Tests and advice where clusters or failures are few."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bslife
import bslife.formula.api as bsf


def fit_with_t(data, clustered):
    how = {"cov_type": "cluster", "cov_kwds": {"groups": data.index % 5}} if clustered else {}
    return bsf.weibull("time ~ karno + trt", data, status="event").fit(use_t=True, **how)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("cases", [[3], list(range(0, 137, 5))], ids=["a row", "a cluster"])
def test_a_deletion_has_the_t_tests_of_a_separate_fit(veteran, clustered, cases):
    table = fit_with_t(veteran, clustered).deletion_table([cases])
    assert_allclose(table["pvalue"], fit_with_t(veteran.drop(cases), clustered).pvalues, rtol=1e-4)


def test_walds_test_of_constant_shape_refers_to_f(veteran):
    test = fit_with_t(veteran, True).constant_shape_test(method="wald")
    assert_allclose(test.pvalue, stats.f.sf(test.statistic / 2, 2, 4))


def test_a_simulated_ratio_of_zero_is_no_evidence():
    times = np.sort(np.random.default_rng(0).weibull(2, 40))
    data = pd.DataFrame({"t": times, "lot": np.arange(40) % 8})  # the lots are too much alike
    larger, smaller = (bsf.weibull("t ~ 1", data, **own).fit() for own in ({"groups": "lot"}, {}))
    test = larger.compare_lr_test(smaller, nrep=19, rng=0)
    assert test.statistic < 1e-6
    assert test.pvalue == 1


@pytest.mark.parametrize(("cov_type", "method"), [("nonrobust", "profile"), ("HC0", "bootstrap")])
def test_rstar_is_not_advised_where_it_is_refused(cov_type, method):
    data = pd.DataFrame({"t": 3 * np.random.default_rng(0).weibull(2, 24)})
    schedule = bslife.Schedule(pd.DataFrame({"start": [0, 2], "x": [0.0, 1.0]}))
    res = bsf.weibull("t ~ x", data, schedule=schedule).fit(cov_type=cov_type)
    caution = res.get_prediction({"x": 0}).caution
    assert f'use method="{method}"' in caution
    assert 'or method="rstar"' not in caution


def test_a_diagnosis_has_the_t_tests_of_a_separate_fit(veteran):
    veteran.loc[3, "time"] *= 1000
    report = fit_with_t(veteran, True).diagnose(nrep=49)
    assert 3 in report.cases.index
    separate = fit_with_t(veteran.drop(report.cases.index), True)
    assert_allclose(report.deletion["pvalue"], separate.pvalues, rtol=1e-4)
