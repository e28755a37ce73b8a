from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from tests.cases import every_family_and_link
from tests.printed import assert_printed

CRITICAL = stats.chi2.ppf(0.95, 1)


def test_biaxial(biaxial):
    limits = bsf.bs("cycles ~ np.log(work)", biaxial).fit().conf_int(method="profile")
    assert_printed(limits.iloc[1:], "-1.88763 -1.45330 0.33890 0.51096")


@every_family_and_link
def test_holding_a_parameter_at_its_limit_loses_the_critical_likelihood(case):
    data, held = case.sample("mixed"), dict(list(case.shapes.items())[:-1])
    res = case.model(data, fixed=held).fit()
    for name, limits in res.conf_int(method="profile").drop(list(held)).iterrows():
        assert limits[0] < res.params[name] < limits[1]
        for limit in limits:
            assert 2 * (
                res.llf - case.model(data, fixed=held | {name: limit}).fit().llf
            ) == pytest.approx(CRITICAL, abs=1e-5)


@pytest.mark.parametrize("family", ["bs", "weibull"])
@pytest.mark.parametrize(("which", "at"), [("quantile", 0.1), ("sf", 20_000), ("mean", None)])
def test_predictions_against_a_constrained_search(motors, family, which, at):
    model = getattr(bsf, family)(
        "hours ~ I(1000 / (celsius + 273.15) - 2.2)", motors, status="event"
    )
    res, use = model.fit(), np.array([1, 1000 / 403.15 - 2.2])

    def loss_at(limit):
        def negative_profile(rest):
            def gap(intercept):
                return model.predict([intercept, *rest], use, which, at)[0] - limit

            return -model.loglike([optimize.brentq(gap, -60, 60), *rest])

        return 2 * (
            res.llf
            + optimize.minimize(
                negative_profile, res.params.iloc[1:], bounds=[(1, 20), (0.1, 10)]
            ).fun
        )

    for limit in res.get_prediction({"celsius": 130}, which, at, method="profile").conf_int()[0]:
        assert loss_at(limit) == pytest.approx(CRITICAL, abs=1e-3)


def test_limits_that_do_not_exist_are_infinite(small):
    data = small.assign(event=small["event"] * (1 - small["x"]))
    res = bsf.weibull("t ~ x", data, status="event").fit(warn_convergence=False)
    lower, upper = res.conf_int(method="profile").loc["x"]
    assert upper == np.inf
    assert 2 * (
        res.llf - bsf.weibull("t ~ x", data, status="event", fixed={"x": lower}).fit().llf
    ) == pytest.approx(CRITICAL, abs=1e-4)
    assert res.get_prediction({"x": 1}, "sf", 30, method="profile").conf_int()[0, 1] == 1
    # With most units censored, the BS likelihood levels off as alpha grows.
    res = bsf.bs(
        "t ~ 1", {"t": [3, 5, 6, 6, 6, 6], "event": [1, 1, 0, 0, 0, 0]}, status="event"
    ).fit()
    assert np.isposinf(res.conf_int(method="profile")[1]).all()


def test_missing_rows_and_time_zero(small):
    res = bsf.bs("t ~ x", small, status="event").fit()
    limits = res.get_prediction({"x": [0, np.nan]}, "sf", [0, 9], method="profile").conf_int()
    assert_allclose(limits[[0, 2, 3]], [[1, 1], [np.nan] * 2, [np.nan] * 2])


@pytest.mark.parametrize("options", [{"estimator": "robust"}, {"cov_type": "HC0"}])
def test_refused_where_the_likelihood_is_not_trusted(small, options):
    with pytest.raises(ValueError, match="method='bootstrap'"):
        bsf.bs("t ~ x", small).fit(**options).conf_int(method="profile")


def test_a_life_whose_interval_reaches_zero_under_the_identity_link(veteran):
    res = bsf.bs("time ~ karno", veteran, status="event", link="identity").fit()
    life, eta = (
        res.get_prediction({"karno": 8}, which, method="profile").conf_int()[0]
        for which in ("median", "linear")
    )
    assert eta[0] < 0
    assert_allclose(life, [0, eta[1]], rtol=1e-5)


def test_limits_span_a_rival_maximum():
    data = {"t": bslife.distributions.leil2(2, 3, 1, scale=5).rvs(1000, random_state=4)}
    with pytest.warns(ConvergenceWarning, match="rival maximum"):
        res = bsf.leil2("t ~ 1", data, fixed={"sigma": 1}).fit()
    assert "rival maximum" in str(res.summary())
    limits = res.conf_int(method="profile")
    assert limits.loc["alpha", 0] < 2 < 20 < res.params["alpha"]
    for name, end in (("alpha", 0), ("gamma", 1)):
        held = bsf.leil2("t ~ 1", data, fixed={"sigma": 1, name: limits.loc[name, end]})
        loss = res.llf - held.fit(warn_convergence=False).llf
        assert 2 * loss == pytest.approx(CRITICAL, abs=1e-2)


def test_limits_span_a_higher_limit_at_infinity():
    data = bslife.datasets.load("leukemia")
    res = bsf.gengamma("weeks ~ log10_wbc", data).fit()
    lower, upper = res.acceleration_factor(
        {"log10_wbc": 1}, {"log10_wbc": 0}, method="profile"
    ).iloc[0, 2:]
    for limit in np.log([lower, upper]):
        held = bsf.gengamma("weeks ~ log10_wbc", data, fixed={"log10_wbc": limit})
        loss = res.llf - held.fit(warn_convergence=False).llf
        assert 2 * loss == pytest.approx(CRITICAL, abs=0.05)


def test_a_limit_where_the_profile_flattens():
    data = {"t": [62.0, 75, 91, 104, 139, 151, 151], "event": [1] * 6 + [0], "n": [1] * 6 + [9]}
    model = partial(bsf.bs, "t ~ 1", data, status="event", freq_weights="n")
    res = model().fit()
    for critical in (2.4, 2.6, 2.7):
        upper = res.conf_int(2 * stats.norm.sf(critical), "profile").loc["alpha", 1]
        loss = res.llf - model(fixed={"alpha": upper}).fit().llf
        assert 2 * loss == pytest.approx(critical**2, abs=1e-4)
