import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import bslife
import bslife.formula.api as bsf
from bslife import NoFiniteEstimateWarning
from tests.cases import case_named, every_family_and_link


@every_family_and_link
def test_exact_deletion_matches_separate_fits(case):
    data = case.sample("mixed")
    results = case.model(data).fit()
    influence, cov = results.get_influence(exact=True), results.cov_params()
    for row in (0, influence.generalized_cooks.idxmax()):
        refit = case.model(data.drop(row)).fit()
        change = results.params - refit.params
        assert_allclose(influence.dfbetas.loc[row], change / results.bse, atol=1e-5)
        assert_allclose(
            influence.generalized_cooks[row], change @ np.linalg.solve(cov, change), rtol=1e-4
        )
        assert_allclose(
            influence.generalized_cooks_for("x")[row], change["x"] ** 2 / cov["x"]["x"], atol=1e-5
        )
        fall = results.llf - results.model.loglike(refit.params)
        assert_allclose(influence.likelihood_displacement[row], 2 * fall, atol=1e-5)


@every_family_and_link
def test_one_step_is_a_newton_step(case):
    data = case.sample("mixed")
    results = case.model(data).fit()
    influence, scores = results.get_influence(), results.model.score_obs(results.params)
    changes = scores @ results.cov_params().to_numpy()
    assert_allclose(influence.d_params, changes, atol=1e-8)
    assert_allclose(influence.generalized_cooks, (changes * scores).sum(axis=1), atol=1e-8)
    assert_allclose(influence.cooks_distance[0] * len(results.params), influence.generalized_cooks)
    fall = results.llf - case.loglikeobs(results.params - changes[5], data).sum()
    assert_allclose(influence.likelihood_displacement[5], 2 * fall, atol=1e-7)


@pytest.mark.parametrize("estimator", ["biweight", "huber", "sinha"])
def test_robust_deletion(estimator):
    case = case_named("bs")
    data = case.sample("right", n=80)
    options = {"estimator": estimator, "estimator_kwds": {"x_weights": None}}
    results = case.model(data).fit(**options)
    exact, step = results.get_influence(exact=True), results.get_influence()
    refit = case.model(data.drop(7)).fit(**options)
    assert_allclose(exact.d_params.loc[7], results.params - refit.params, atol=1e-6)
    assert_allclose(results.deletion_table(7).loc[7]["se"], refit.bse, rtol=1e-4)
    assert np.corrcoef(exact.d_params["x"], step.d_params["x"])[0, 1] > 0.99
    assert "likelihood_displacement" not in step.summary_frame()
    with pytest.raises(ValueError, match="robust fit"):
        _ = step.likelihood_displacement


@pytest.mark.parametrize(
    "options",
    [{}, {"cov_type": "HC1"}, {"cov_type": "cluster", "cov_kwds": {"groups": "age"}}],
    ids=["nonrobust", "HC1", "cluster"],
)
def test_the_table_matches_separate_fits(veteran, options):
    def fit(data):
        keywords = {"dispersion": "~ karno", "offset": "trt", "fixed": {"age": 0.01}}
        return bsf.bs("time ~ karno + age + prior", data, status="event", **keywords).fit(**options)

    results = fit(veteran)
    table = results.deletion_table([84, [76, 84, 99], 3])
    assert list(table.index.unique("cases")) == [84, "76, 84, 99", 3]
    for name, rows in ((84, [84]), ("76, 84, 99", [76, 84, 99])):
        refit, found = fit(veteran.drop(rows)), table.loc[name]
        expected = np.column_stack([refit.params, refit.bse, refit.pvalues])
        assert_allclose(found[["estimate", "se", "pvalue"]], expected, rtol=1e-4, atol=1e-9)
        assert_allclose(found["change_pct"], 100 * (1 - refit.params / results.params), atol=1e-3)
        shrinkage = (100 * (1 - refit.bse / results.bse)).fillna(0)
        assert_allclose(found["se_change_pct"], shrinkage, atol=1e-3)
        assert list(found["flipped"]) == list((refit.pvalues < 0.05) != (results.pvalues < 0.05))


def test_the_table_reads_every_kind_of_label(small):
    def slope(data, cases):
        table = bsf.weibull("t ~ x", data, status="event").fit().deletion_table(cases)
        return table["estimate"].iloc[1]

    expected = bsf.weibull("t ~ x", small.drop([1, 7]), status="event").fit().params["x"]
    pairs = pd.MultiIndex.from_product([["a", "b"], range(6)])
    assert_allclose(slope(small.set_axis(list("abcdefghijkl")), [["b", "h"]]), expected)
    assert_allclose(slope(small.set_axis(list("abcdefgbijkl")), "b"), expected)
    assert_allclose(slope(small.set_axis(pairs), [[("a", 1), ("b", 1)]]), expected)
    assert_allclose(slope(small, np.array([[1, 7]])), expected)
    for cases, message in (([40], "label 40"), (small["t"] > 9, "not a mask"), ([], "empty")):
        with pytest.raises(ValueError, match=message):
            slope(small, cases)


def test_a_deletion_that_leaves_no_estimate_is_never_a_number(small):
    small["event"] = [1] * 7 + [0] * 5  # row 6 is its group's only failure
    results = bsf.weibull("t ~ x", small, status="event").fit()
    with pytest.warns(NoFiniteEstimateWarning, match="case 6 leaves no finite estimate of 'x'"):
        exact = results.get_influence(exact=True)
    assert list(exact.generalized_cooks.isna()) == list(small.index == 6)
    assert list(exact.d_params.loc[6].isna()) == [False, True, False]
    assert np.isnan(exact.likelihood_displacement[6])
    rest = bsf.weibull("t ~ 1", small[:6]).fit()
    assert_allclose((results.params - exact.d_params.loc[6]).dropna(), rest.params, rtol=1e-5)
    with pytest.warns(NoFiniteEstimateWarning, match="understate"):
        assert list(results.get_influence().indispensable) == [6]
    with pytest.warns(NoFiniteEstimateWarning, match="shown as NaN"):
        table = results.deletion_table([6, range(7)])
    assert list(table["estimate"].isna()) == [False, True, False, True, True, True]


def test_deletion_finds_the_best_of_several_maxima():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=14)})
    data["y"] = data["x"] + 2 * np.arcsinh(10 * rng.normal(size=14))
    results = bsf.logbs("y ~ x", data).fit()
    separate = [bsf.logbs("y ~ x", data.drop(row)).fit().params for row in data.index]
    found = results.params - results.get_influence(exact=True).d_params
    assert_allclose(found, separate, rtol=1e-4, atol=1e-5)


def test_long_data_go_in_blocks_and_refuse_exact_deletion():
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(40_000), rng.normal(size=40_000)])
    times = rng.weibull(1.5, 40_000)
    times[123] = 9.0
    results = bslife.WeibullModel(times, exog).fit()
    influence = results.get_influence()
    changes = results.model.score_obs(results.params) @ results.cov_params()
    assert_allclose(influence.d_params, changes, atol=1e-7)
    assert_allclose(influence.leverage.sum(), 2, rtol=1e-2)
    fall = results.llf - results.model.loglike(results.params - changes[123])
    assert_allclose(influence.likelihood_displacement[123], 2 * fall, rtol=1e-3)
    with pytest.raises(ValueError, match=r"limited to [\d,]+ cases.*exact=False"):
        results.get_influence(exact=True)


def test_a_wild_case_is_deleted_though_the_fit_is_no_start(small):
    small.loc[2, "t"] = 1e30
    results = bsf.bs("t ~ x", small, status="event").fit()
    change = results.params - bsf.bs("t ~ x", small.drop(2), status="event").fit().params
    assert_allclose(results.get_influence(exact=True).d_params.loc[2], change, rtol=1e-6)


def test_a_lone_failure_is_found_in_long_data():
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(6000), np.arange(6000) < 3])
    status = np.r_[1, 0, 0, np.ones(5997)]
    results = bslife.WeibullModel(rng.weibull(2, 6000), exog, status=status).fit()
    with pytest.warns(NoFiniteEstimateWarning):
        assert list(results.get_influence().indispensable) == [0]


def test_cooks_distance_is_statsmodels(veteran):
    found = bsf.exponential("time ~ karno", veteran).fit().get_influence().cooks_distance
    family = sm.families.Gamma(sm.families.links.Log())
    glm = sm.GLM.from_formula("time ~ karno", veteran, family=family).fit(scale=1.0, tol=1e-12)
    scores, information = glm.model.score_obs(glm.params, 1.0), -glm.model.hessian(glm.params, 1.0)
    distance = (scores * np.linalg.solve(information, scores.T).T).sum(axis=1) / 2
    assert_allclose(found, [distance, stats.f.sf(distance, 2, glm.df_resid)], rtol=1e-4)
