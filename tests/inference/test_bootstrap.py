import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from tests.cases import case_named, every_censoring, every_family_and_link


def test_studentised_limits_recover_exact_normal_theory(small):
    res = bsf.lognormal("t ~ x", small).fit()
    ols = OLS(np.log(small["t"]), res.model.exog).fit()
    limits = res.conf_int(method="bootstrap", nrep=19_999, rng=0)
    assert_allclose(
        (limits[:2] - ols.conf_int().to_numpy()).div(ols.bse.to_numpy(), axis=0), 0, atol=0.1
    )
    assert_allclose(
        limits.loc["sigma"], np.sqrt(ols.ssr / stats.chi2.ppf([0.975, 0.025], 10)), rtol=0.025
    )
    # A quantile's exact limits come from the noncentral t distribution.
    shift = stats.nct.ppf([0.025, 0.975], 10, stats.norm.ppf(0.1) * np.sqrt(6))
    b10 = res.get_prediction({"x": 0}, "quantile", 0.1, method="bootstrap", nrep=19_999, rng=0)
    assert_allclose(
        np.log(b10.conf_int()[0]), ols.params.iloc[0] + shift * ols.bse.iloc[0], atol=0.04
    )


def test_calibrated_likelihood_ratio_recovers_the_f_test(small):
    full, null = (bsf.lognormal(formula, small).fit() for formula in ("t ~ x", "t ~ 1"))
    statistic, pvalue, df = full.compare_lr_test(null, nrep=9999, rng=0)
    exact = OLS(np.log(small["t"]), full.model.exog).fit().f_pvalue
    assert (statistic, df) == (full.compare_lr_test(null)[0], 1)
    assert (
        abs(pvalue - exact) < 4 * np.sqrt(exact / 9999) < abs(full.compare_lr_test(null)[1] - exact)
    )


@every_family_and_link
@pytest.mark.parametrize("kind", ["parametric", "cases"])
def test_spread_agrees_with_the_standard_errors(case, kind):
    res = case.model(case.sample("mixed", n=200), fixed=dict(list(case.shapes.items())[:-1])).fit()
    boot = res.bootstrap(100, kind, rng=0)
    assert boot.params.shape == (100 - boot.n_failed, len(res.params))
    assert_allclose(boot.bse, res.bse, rtol=0.35)


@every_censoring
def test_robust_fits(censoring):
    case = case_named("weibull")
    res = case.model(case.sample(censoring)).fit(estimator="robust")
    limits = res.conf_int(alpha=0.2, method="bootstrap", nrep=99, rng=0)
    assert_allclose((limits - res.conf_int(alpha=0.2)).div(res.bse, axis=0), 0, atol=1)


def test_results_do_not_depend_on_the_workers(veteran):
    res = bsf.bs("time ~ karno", veteran, status="event").fit()
    assert_frame_equal(res.bootstrap(300, rng=1).params, res.bootstrap(300, rng=1, n_jobs=2).params)


@pytest.mark.parametrize("kind", ["parametric", "cases"])
def test_counts_are_units(kind):
    res = bsf.weibull(
        "lower ~ 1", bslife.datasets.load("cracks"), upper="upper", freq_weights="count"
    ).fit()
    assert_allclose(res.bootstrap(500, kind, rng=0).bse, res.bse, rtol=0.15)


def test_clusters_are_resampled_whole(biaxial):
    # Five copies of each specimen hold no more information than one.
    copies = biaxial.loc[biaxial.index.repeat(5)].reset_index()
    res = bsf.bs("cycles ~ np.log(work)", copies).fit(
        cov_type="cluster", cov_kwds={"groups": "index", "use_correction": False}
    )
    single = bsf.bs("cycles ~ np.log(work)", biaxial).fit(cov_type="HC0")
    assert_allclose(
        res.bootstrap(50, rng=0).conf_int(0.2),
        single.bootstrap(50, "cases", rng=0).conf_int(0.2),
        rtol=1e-6,
    )
    with pytest.raises(ValueError, match="ignores the clusters"):
        res.bootstrap(kind="parametric")


def test_failed_refits_are_counted(small):
    data = small.assign(event=small["event"] * (small.index <= 6))
    with pytest.warns(ConvergenceWarning, match="refits did not converge"):
        boot = bsf.weibull("t ~ x", data, status="event").fit().bootstrap(400, "cases", rng=0)
    # A resample without the one failure at x = 1 has no finite slope.
    assert boot.n_failed / 400 == pytest.approx((11 / 12) ** 12, abs=0.1)
    assert boot.params["x"].max() < 10


def test_refusals(small):
    res = bsf.bs("t ~ x", small).fit()
    with pytest.raises(ValueError, match="too few"):
        res.conf_int(method="bootstrap", nrep=20)
    with pytest.raises(ValueError, match="is for method='bootstrap'"):
        res.conf_int(nrep=999)
    with pytest.raises(ValueError, match="exceed the limit"):
        res.bootstrap(10**10)


def test_limits_that_the_refits_cannot_give_come_with_a_warning(veteran):
    res = bsf.bs("time ~ karno", veteran, status="event", link="identity").fit()
    found = res.get_prediction({"karno": 8}, method="bootstrap", nrep=199, rng=0)
    with pytest.warns(ConvergenceWarning, match="no finite prediction") as caught:
        assert np.isnan(found.conf_int()).all()
    assert caught[0].filename == __file__


def test_the_least_age_of_a_survivor_is_certain(small):
    res = bsf.weibull("t ~ x", small, status="event").fit()
    found = res.get_prediction({"x": 1}, "quantile", 0, 5, method="bootstrap", nrep=99, rng=0)
    assert_allclose(found.summary_frame(), [[5, 0, 5, 5]])
