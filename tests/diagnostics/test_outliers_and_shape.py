import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import bslife.formula.api as bsf
from tests.cases import case_named, every_family_and_link


@every_family_and_link
def test_the_statistic_is_the_score_test_of_a_dummy(case):
    data = case.sample("mixed")
    results = case.model(data).fit()
    table = results.outlier_test()
    for row in range(4):
        wider = case.model(data.assign(shift=1.0 * (data.index == row)), "x + g + shift")
        point = np.insert(results.params.to_numpy(), 3, 0.0)
        score = wider.score(point)
        expected = score @ np.linalg.solve(-wider.hessian(point), score)
        assert_allclose(table["statistic"][row], expected if expected > 0 else np.nan, rtol=1e-5)
    assert_allclose(table["score_pvalue"], stats.chi2.sf(table["statistic"], 1))


@pytest.mark.parametrize("n", [15, 60])
def test_pvalues_are_nearly_the_exact_ones_of_the_normal_model(n):
    rng = np.random.default_rng(n)
    data = pd.DataFrame({"x": rng.normal(size=n), "y": rng.normal(size=n)})
    data.loc[0, "y"] = 5.0
    exact = smf.ols("y ~ x", data).fit().outlier_test()["unadj_p"]
    found = bsf.lognormal("np.exp(y) ~ x", data).fit().outlier_test()["pvalue"]
    assert_allclose(found[exact < 0.3], exact[exact < 0.3], rtol=0.05)


def test_a_late_weibull_outlier_cannot_hide_by_dragging_the_fit():
    case = case_named("weibull")
    data = case.sample("none", n=30)
    data.loc[0, "t"] = case.distribution(case.truth, data).isf(1e-30)[0]
    table = case.model(data).fit().outlier_test()
    assert list(table.index[table["pvalue_adjusted"] < 0.05]) == [0]


def test_early_censoring_is_no_outlier(veteran):
    veteran.loc[0, ["time", "event"]] = 1, 0
    assert bsf.bs("time ~ karno", veteran, status="event").fit().outlier_test()["pvalue"][0] == 1


@pytest.mark.parametrize("method", ["bonferroni", "holm", "fdr_bh"])
def test_adjustments(veteran, method):
    table = bsf.bs("time ~ karno", veteran, status="event").fit().outlier_test(method)
    assert_allclose(table["pvalue_adjusted"], multipletests(table["pvalue"], method=method)[1])


@pytest.mark.parametrize("name", ["bs", "bsr", "weibull", "lognormal"])
def test_constant_shape_matches_a_fitted_dispersion_model(name):
    case = case_named(name)
    data = case.sample("mixed").assign(z=np.cos(np.arange(120)))
    results = case.model(data).fit()
    for covariates, formula in ((None, "~ x + g"), ("g", "~ g"), (data["z"][::-1], "~ z")):
        wider = case.model(data, dispersion=formula).fit()
        score, ratio = (results.constant_shape_test(covariates, m) for m in ("score", "lr"))
        assert_allclose(score, wider.compare_score_test(results), rtol=1e-6)
        assert_allclose(ratio, wider.compare_lr_test(results), rtol=1e-6)


def test_constant_shape_without_an_intercept(veteran):
    found, expected = (
        bsf.weibull(formula, veteran).fit().constant_shape_test()
        for formula in ("time ~ 0 + celltype", "time ~ celltype")
    )
    assert_allclose(found, expected, rtol=1e-6)


def test_refusals(small):
    robust = bsf.bs("t ~ x", small).fit(estimator="huber")
    for call, message in (
        (lambda: robust.constant_shape_test(method="lr"), "robust fit"),
        (bsf.exponential("t ~ x", small).fit().constant_shape_test, "no dispersion parameter"),
        (bsf.bs("t ~ x", small, dispersion="~ x").fit().constant_shape_test, "modelled already"),
        (bsf.bs("t ~ 1", small).fit().constant_shape_test, "no covariate"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
