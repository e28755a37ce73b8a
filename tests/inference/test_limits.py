"""One-sided bounds, t references, and the caution against Wald limits."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bslife.formula.api as bsf


@pytest.fixture
def res(small):
    return bsf.weibull("t ~ x", small, status="event").fit()


def words(printed):
    return " ".join(str(printed).split())


@pytest.mark.parametrize("method", ["wald", "profile", "rstar", "bootstrap"])
def test_a_bound_is_one_end_of_an_interval_at_twice_alpha(res, method):
    told = {"method": method} | ({"nrep": 99, "rng": 0} if method == "bootstrap" else {})
    both = res.conf_int(0.2, **told)
    lower, upper = (res.conf_int(0.1, side=side, **told) for side in ("lower", "upper"))
    assert_allclose([lower[0], upper[1]], both.T)
    assert_allclose([lower[1], upper[0]], [[np.inf] * 3, [-np.inf, -np.inf, 0]])
    assert_allclose(res.conf_int(0.9, side="lower", **told)[0], both[1])
    ratio = [np.exp(both.loc["x", 0]), np.inf]
    assert_allclose(res.time_ratios(0.1, side="lower", **told).loc["x"][1:], ratio)
    factor = res.acceleration_factor({"x": 1}, {"x": 0}, 0.1, side="lower", **told)
    assert_allclose(factor.iloc[0, 2:], ratio, 1e-3)


@pytest.mark.parametrize(
    ("which", "at", "given", "ends"),
    [
        ("sf", 20, None, [0, 1]),
        ("cdf", 20, None, [0, 1]),
        ("cumhazard", 20, None, [0, np.inf]),
        ("median", None, 7, [7, np.inf]),
        ("rmst", 20, None, [0, 20]),
        ("linear", None, None, [-np.inf, np.inf]),
    ],
)
def test_the_other_end_of_a_prediction_is_its_natural_bound(res, which, at, given, ends):
    found = res.get_prediction({"x": [0, np.nan]}, which, at, given)
    lower, upper = found.conf_int(0.1)[0]
    assert_allclose(found.conf_int(side="lower"), [[lower, ends[1]], [np.nan] * 2])
    assert_allclose(found.summary_frame(side="upper").iloc[0, 2:], [ends[0], upper])
    with pytest.raises(ValueError, match="side"):
        found.conf_int(side="left")


def test_a_bootstrap_gives_bounds_and_pickles(res):
    boot = pickle.loads(pickle.dumps(res.bootstrap(39, rng=0)))
    assert_allclose(boot.conf_int(0.1, "upper")[1], boot.conf_int(0.2)[1])


def test_few_failures_are_cautioned_against_and_many_are_not(res, veteran):
    for printed in (res.summary(), res.summary2(), res.get_prediction({"x": 0})):
        assert "only 9 failures" in words(printed)
        assert 'method="rstar"' in words(printed)
    assert "failures" not in words(res.get_prediction({"x": 0}, method="rstar"))
    assert 'use method="bootstrap"' in words(res.model.fit(estimator="robust").summary())
    res.remove_data()
    assert 'method="rstar"' in words(res.summary())
    large = bsf.weibull("time ~ karno + celltype", veteran, status="event").fit()
    assert "rstar" not in words(large.summary()) + words(large.get_prediction())


def test_t_references_with_few_clusters(veteran):
    model = bsf.lognormal("time ~ karno + age", veteran, status="event")
    lots = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(veteran)) % 6}}
    plain, res = model.fit(**lots), pickle.loads(pickle.dumps(model.fit(**lots, use_t=True)))
    assert "only 6 clusters" in words(plain.summary())
    assert "use_t=True" in words(plain.get_prediction())
    assert "use_t=True" not in words(res.summary())
    assert "P>|t|" in words(res.summary())
    assert (res.use_t, plain.use_t, res.df_resid_inference) == (True, False, 5)
    assert_allclose(
        res.conf_int().loc["age"], stats.t.interval(0.95, 5, res.params["age"], res.bse["age"])
    )
    pvalue = 2 * stats.t.sf(abs(res.tvalues["age"]), 5)
    tests = res.t_test("age = 0"), res.wald_test("age = 0")
    terms = res.wald_test_terms().table.loc["age"]
    assert_allclose(
        [res.pvalues["age"], terms["pvalue"], *(float(t.pvalue) for t in tests)], pvalue
    )
    assert (terms["df_constraint"], terms["df_denom"]) == (1, 5)
    assert "P>F" in str(res.wald_test_terms())
    assert_allclose(res.t_test("age = 0", use_t=False).pvalue, plain.pvalues["age"])
    wide, narrow = (np.diff(np.log(fit.get_prediction().conf_int())) for fit in (res, plain))
    assert_allclose(wide / narrow, stats.t.ppf(0.975, 5) / stats.norm.ppf(0.975))
    assert model.fit(use_t=True).df_resid_inference == len(veteran) - 4
    with pytest.raises(ValueError, match="True or False"):
        model.fit(use_t="no")
