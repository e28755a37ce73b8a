"""LEIL2 and MOLE: reference fits, maxima at infinity, false maxima and spikes."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from bslife import NoFiniteEstimateWarning
from tests import cases
from tests.printed import assert_printed

CRITICAL = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def colon():
    return bslife.datasets.load("colon")


@pytest.fixture(scope="module")
def on_ridge():
    model = bsf.leil2("time ~ karno", bslife.datasets.load("veteran"), status="event")
    with pytest.warns(NoFiniteEstimateWarning):
        return model.fit()


def test_colon_special_cases(colon):
    def fit(family, **fixed):
        return family("np.log(days) ~ 1", colon, status="event", fixed=fixed).fit()

    plain, lei = fit(bsf.leil2, sigma=1), fit(bsf.leil2, sigma=1, alpha=1)
    le, moe = fit(bsf.mole, tilt=1), fit(bsf.mole, shape=1)
    shapes = ["alpha", "gamma"]
    assert_printed(np.exp(plain.params["Intercept"]), "4.61425")
    assert_printed([*plain.params[shapes], *plain.bse[shapes]], "0.388245 7.31998 0.0881 0.683")
    assert_printed(
        [lei.params["gamma"], le.params["shape"], moe.params["tilt"]], "5.5423 6.08697 10895"
    )
    table = bslife.compare({"MOE": moe, "LE": le, "LEI": lei, "LEIL2": plain})
    assert_printed(table["aic"], "2253.598 2260.016 2268.521 2287.604", rtol=0)
    statistic, pvalue, df = plain.compare_lr_test(lei)
    assert_printed([statistic, pvalue, df], "8.418 0.0037 1.0")


def test_colon_mole_tends_to_the_loglogistic(colon):
    with pytest.warns(NoFiniteEstimateWarning, match="Intercept, tilt have no .* use loglogistic"):
        res = bsf.mole("np.log(days) ~ 1", colon, status="event").fit()
    limit = bsf.loglogistic("np.log(days) ~ 1", colon, status="event").fit()
    assert_printed(res.llf, "-1129.8312", rtol=0)
    assert res.bse["shape"] == pytest.approx(limit.bse["shape"], rel=1e-4)
    ours, theirs = (fit.get_prediction(colon[:1], "sf", 7.0) for fit in (res, limit))
    assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=1e-4)
    assert res.conf_int(method="profile").loc["Intercept", 1] == np.inf


def test_colon_regression(colon):
    with pytest.warns(NoFiniteEstimateWarning):
        res = bsf.leil2("days ~ I(rx == 'Lev+5FU')", colon, status="event").fit()
    assert_printed(res.params.iloc[1], "0.246")
    assert res.llf > -4092.45
    assert np.isfinite(res.bse.iloc[1])


def test_gbsg(check_data):
    res = bsf.leil2("years ~ group", check_data("gbsg_bc"), status="event").fit()
    assert_printed(res.params, "2.48310 -0.64890 -1.28301 2.07877 1.01079 1.45366")
    assert_printed(res.llf, "-787.61464", rtol=0)


def test_veteran_names_what_diverges(on_ridge):
    assert_printed(on_ridge.params["karno"], "0.039")
    assert on_ridge.llf > -720.08
    assert not on_ridge.converged
    assert list(on_ridge.bse.index[on_ridge.bse.isna()]) == ["Intercept", "gamma", "sigma"]
    text = " ".join(str(on_ridge.summary()).split())
    for words in ("Intercept, gamma, sigma have no finite", "Burr", "fixed={'sigma': 1}"):
        assert words in text


def test_veteran_passes_a_false_maximum(on_ridge):
    start = [11.0, 0.0387, 72.0, 0.6, 4.4]
    local = optimize.minimize(lambda p: -on_ridge.model.loglike(p), start, method="Nelder-Mead")
    assert_printed(-local.fun, "-720.69")
    assert on_ridge.model.fit(local.x, warn_convergence=False).llf == pytest.approx(on_ridge.llf)


def test_the_ridge_ends_at_burrs_distribution(on_ridge, veteran):
    def burr(p):
        law = stats.burr12(p[2], p[3], scale=np.exp(p[0] + p[1] * veteran["karno"] / 100))
        return -np.where(
            veteran["event"], law.logpdf(veteran["time"]), law.logsf(veteran["time"])
        ).sum()

    limit = optimize.minimize(burr, [2.0, 4.0, 1.5, 1.0])
    assert -limit.fun - 1e-3 < on_ridge.llf < -limit.fun
    intercept, slope, *shapes = limit.x
    expected = stats.burr12(*shapes, scale=np.exp(intercept + slope / 2)).ppf([0.1, 0.5, 0.9])
    predicted = on_ridge.get_prediction({"karno": 50}, "quantile", [0.1, 0.5, 0.9]).summary_frame()
    assert_allclose(predicted["predicted"], expected, rtol=1e-3)
    assert (predicted["se"] < predicted["predicted"]).all()


def test_profile_limits_on_a_ridge(on_ridge, veteran):
    limits = on_ridge.conf_int(method="profile")
    assert np.isposinf(limits.loc[["Intercept", "gamma", "sigma"], 1]).all()
    for name, side in [("karno", 0), ("karno", 1), ("sigma", 0)]:
        held = bsf.leil2(
            "time ~ karno", veteran, status="event", fixed={name: limits.loc[name, side]}
        )
        loss = 2 * (on_ridge.llf - held.fit(warn_convergence=False).llf)
        assert loss == pytest.approx(CRITICAL, abs=1e-3)


@pytest.mark.parametrize("name", ["leil2", "mole"])
@pytest.mark.parametrize("source", ["bs", "weibull", "loglogistic", "leil2"])
def test_never_worse_than_a_special_case(name, source):
    case, data = cases.case_named(name), cases.case_named(source).sample("right", n=60)
    holds = [held for count in range(4) for held in combinations(case.shapes, count)]
    llf = {
        held: case.model(data, fixed=dict.fromkeys(held, 1)).fit(warn_convergence=False).llf
        for held in holds
    }
    for general, special in combinations(holds, 2):
        assert llf[general] >= llf[special] - 1e-6 or not set(general) < set(special)
    # The log-logistic is a limit of both, and a ridge is followed until little is left.
    assert llf[()] > cases.case_named("loglogistic").model(data).fit().llf - 1e-2


def small_sample(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(40)
    t = cases.leil2(np.exp(1 + 0.5 * x), 1.5, 1.5, 0.8).ppf(rng.uniform(size=40))
    return pd.DataFrame({"t": t, "x": x})


def test_small_samples_do_not_end_on_spikes():
    # On a spike the slope's error is a small fraction of that under any smooth family.
    for seed in range(25):
        data = small_sample(seed)
        model = bsf.leil2("t ~ x", data)
        res = model.fit(warn_convergence=False)
        assert res.llf > model.loglike([1, 0.5, 1.5, 1.5, 0.8])
        assert (
            not res.converged or res.bse["x"] > 0.1 * bsf.loglogistic("t ~ x", data).fit().bse["x"]
        )


def test_a_spike_is_passed_over_unless_asked_for_and_then_reported():
    data = small_sample(0)
    # Six failures line up just below all the others.
    edge = (np.log(data["t"]) - 0.5 * data["x"]).min() - 0.01
    data.loc[:5, "t"] = np.exp(edge + 0.5 * data["x"] + 3e-3 * np.cos(data.index))
    model = bsf.leil2("t ~ x", data)
    with pytest.warns(NoFiniteEstimateWarning, match="spike on a few failures"):
        spike = model.fit([edge, 0.5, 0.2, 0.03, 0.005])
    regular = model.fit(warn_convergence=False)
    assert spike.llf > regular.llf
    assert regular.bse["x"] > 5 * spike.bse["x"]
    with pytest.warns(ConvergenceWarning, match="'spike' is not ranked"):
        assert bslife.compare({"spike": spike, "regular": regular}).index[0] == "regular"
