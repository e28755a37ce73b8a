"""Gamma, generalized gamma and cure fits, against brute force and flexsurv 2.3.2."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bslife
import bslife.formula.api as bsf
from tests.cases import every_family
from tests.features.cells import differences
from tests.models.gamma_and_cure_fits import REFERENCES
from tests.other_models import cured
from tests.printed import assert_printed


@pytest.fixture
def load(request):
    def read(name):
        if name in bslife.datasets.names():
            return bslife.datasets.load(name)
        return request.getfixturevalue("check_data")(name)

    return read


def model_of(family, formula, data, **keywords):
    if "event" in data and "upper" not in keywords:
        keywords["status"] = "event"
    if "count" in data:
        keywords["freq_weights"] = "count"
    return getattr(bsf, family)(formula, data, **keywords)


def assert_estimates(res, params, errors):
    params, errors = (np.array(text.split(), float) for text in (params, errors))
    assert (np.abs(res.params - params) < np.maximum(1e-5, 1e-4 * errors)).all(), res.params
    assert_allclose(res.bse, errors, 1e-4)


@pytest.mark.parametrize("row", REFERENCES, ids=lambda row: "-".join(row[:2]))
def test_reference_fits(load, row):
    name, family, formula, keywords, params, errors, llf = row
    data = load(name)
    data = data.query("age_exit > age_entry") if name == "channing" else data
    res = model_of(family, formula, data, **keywords).fit()
    assert_estimates(res, params, errors)
    assert res.llf == pytest.approx(llf, abs=2e-6)


def test_generalized_gamma_predictions(veteran):
    res = bsf.gengamma("time ~ karno + celltype", veteran, status="event").fit()
    new = {"karno": 60, "celltype": "squamous"}
    found = [res.get_prediction(new, *a) for a in (("sf", 200), ("quantile", 0.25), ("mean",))]
    assert_printed([p.predicted for p in found], "0.283610 54.221491 169.4305")
    assert_printed([p.se for p in found], "0.0682519 10.9299 30.883", 1e-4)


@pytest.mark.parametrize(("family", "Q"), [("lognormal", 0), ("weibull", 1), ("gamma", None)])
def test_the_generalized_gamma_holds_its_special_cases(veteran, family, Q):
    full, simple = (model_of(f, "time ~ karno", veteran).fit() for f in ("gengamma", family))
    assert full.compare_lr_test(simple)[2] == 1
    if Q is not None:
        held = model_of("gengamma", "time ~ karno", veteran, fixed={"Q": Q}).fit()
        assert_allclose([held.llf, held.bse["karno"]], [simple.llf, simple.bse["karno"]], 1e-6)


@pytest.mark.parametrize(
    ("name", "formula", "expected"),
    [
        ("motors", "hours ~ arrhenius(celsius)", "2.859 -145.739589"),
        ("leukemia", "weeks ~ log10_wbc", "-3.03985 -83.126674"),
        ("mccool", "life ~ np.log(stress)", "0.68760 -54.225380"),
    ],
)
def test_an_interior_maximum_is_kept(load, name, formula, expected):
    res = model_of("gengamma", formula, load(name)).fit()
    assert_printed([res.params["Q"], res.llf], expected)


def test_where_q_diverges_slopes_and_predictions_settle(load):
    data = load("superalloy")
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="Q has no.*largest possible life"):
        res = model_of("gengamma", "kilocycles ~ np.log(pseudo_stress)", data).fit()
    *coefficients, sigma, Q = res.params
    assert_allclose(
        [*coefficients, sigma * Q, res.llf], [28.206, -5.1887, 0.63077, -94.75239], 1e-3
    )
    assert res.bse.iloc[1] > 0.1
    assert res.get_prediction(data, "quantile", 0.1).summary_frame().notna().all(axis=None)


def test_a_flat_q_is_named(load):
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="hold Q"):
        res = model_of("gengamma", "hours ~ 1", load("bearing_cage")).fit()
    assert res.llf == pytest.approx(-76.43005, abs=1e-4)
    assert res.get_prediction({}, "cdf", 1500).se.iloc[0] > 0


@pytest.fixture
def colon():
    return bslife.datasets.load("colon")


def test_cure_predictions(colon):
    res, new = bsf.weibull("days ~ rx", colon, status="event", cure="~ rx").fit(), {"rx": "Lev+5FU"}
    found = [
        res.get_prediction(new, "cure"),
        res.get_prediction(new, "sf", 1826),
        res.get_prediction(new, "cure", given=1826),
        res.get_prediction(new, "quantile", 0.25),
        res.get_prediction(new, "rmst", 1826),
        res.get_prediction(new, "mean", susceptible=True),
    ]
    assert_printed(
        [p.predicted for p in found], "0.562527 0.631677 0.890529 1062.69 1458.24 1082.61"
    )
    assert_printed(
        [p.se for p in found], "0.032927 0.026691 0.0328173 105.866 31.7705 102.928", 1e-4
    )
    on_logs = bsf.logbs("np.log(days) ~ 1", colon, status="event", cure="~ 1").fit()
    for arguments in (("median",), ("mean",), ("mrl", 5), ("quantile", 0.9)):
        assert np.isposinf(res.predict(new, *arguments)).all()
    for arguments in (("mean",), ("mrl", 5), ("quantile", 0.9)):
        assert np.isposinf(on_logs.predict({}, *arguments)).all()
    assert np.isnan(res.get_prediction(new).conf_int()).all()
    heights = [line.get_ydata()[0] for line in res.plot_survival(new).axes[0].lines]
    assert np.isclose(heights, 0.562527).any()


def test_a_robust_cure_fit(colon):
    res = bsf.lognormal("days ~ rx", colon, status="event", cure="~ rx").fit(estimator="robust")
    assert_estimates(
        res,
        "6.858331 0.083216 0.108953 0.957293 -0.515981 0.503623 -0.207201",
        "0.115091 0.15804 0.135665 0.0760956 0.201513 0.235236 0.26063",
    )


def test_limits_of_a_small_share_that_can_fail(load):
    res = model_of("weibull", "hours ~ 1", load("lfp1370"), cure="~ 1").fit()
    limits = [1 - res.get_prediction({}, "cure", method=m).conf_int() for m in ("wald", "profile")]
    assert_printed(limits, "0.009751 0.00466056 0.00954692 0.00454966", 1e-4)


@pytest.mark.parametrize(
    ("name", "family", "formula", "llf"),
    [
        ("gbsg_bc", "bs", "years ~ group", -786.861948),
        ("veteran", "weibull", "time ~ karno + celltype", -716.514893),
        ("veteran", "lognormal", "time ~ karno + celltype", -716.162189),
        ("motors", "weibull", "hours ~ arrhenius(celsius)", -146.254296),
    ],
)
def test_a_share_of_zero_is_the_plain_fit(load, name, family, formula, llf):
    data = load(name)
    model, plain = model_of(family, formula, data, cure="~ 1"), model_of(family, formula, data)
    for estimator in ("robust", "ml"):
        with pytest.warns(bslife.NoFiniteEstimateWarning, match="cured share is zero, so"):
            res = model.fit(estimator=estimator)
        same = plain.fit(estimator=estimator)
        assert_allclose([res.params[:-1], res.bse[:-1]], [same.params, same.bse], 1e-4)
        assert_allclose(res.predict(which="mean"), same.predict(which="mean"), 1e-4)
    assert res.llf == pytest.approx(llf, abs=2e-6)
    assert res.compare_lr_test(same)[1] == pytest.approx(1.0, abs=1e-3)
    assert res.conf_int(method="profile").iloc[-1, 0] == -np.inf


@pytest.mark.parametrize(
    ("name", "formula", "llf"),
    [("colon", "days ~ rx", "-4109.8687"), ("gbsg_bc", "years ~ group", "-786.0498")],
)
def test_one_group_can_have_no_share(load, name, formula, llf):
    data = load(name)
    model = model_of("bs", formula, data, cure="~" + formula.split("~")[1])
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="share is zero for"):
        res = model.fit()
    assert_printed(res.llf, llf, 0)
    shares = np.unique(res.predict(which="cure").round(3))
    assert shares[0] <= 0.001 < shares[1]


def test_a_share_is_tested_with_half_the_chi_square(colon):
    full, plain = (model_of("lognormal", "days ~ 1", colon, cure=c).fit() for c in ("~ 1", None))
    statistic, pvalue, _ = full.compare_lr_test(plain)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)


@every_family
def test_every_family_takes_a_cured_share(case):
    case = cured(case.name)
    data = case.sample("mixed", n=150)
    model = case.model(data)
    assert_allclose(model.loglikeobs(case.truth), case.loglikeobs(case.truth, data), 1e-7)
    everything = np.ones(len(case.truth), bool)
    assert_allclose(
        model.score(case.truth), differences(model.loglike, case.truth, everything), 1e-4, 1e-4
    )
    assert_allclose(
        model.hessian(case.truth), differences(model.score, case.truth, everything), 1e-4, 1e-3
    )
    res = model.fit(warn_convergence=False)
    assert res.llf > model.loglike(case.truth)
    assert abs(res.predict(which="cure").mean() - 0.3) < 0.15


def test_a_cure_model_from_arrays_with_dispersion_and_counts(colon):
    data = colon.assign(old=1.0 * (colon["age"] > 60), n=1 + colon.index % 2)
    sides = {"dispersion": "~ old", "cure": "~ old"}
    expanded = data.loc[data.index.repeat(data["n"])].reset_index(drop=True)
    by_formula = bsf.weibull("days ~ old", expanded, status="event", **sides).fit()
    design = np.column_stack([np.ones(len(data)), data["old"]])
    arrays = {"exog_dispersion": design, "exog_cure": design}
    res = bslife.WeibullModel(
        data["days"].to_numpy(), design, status=data["event"], freq_weights=data["n"], **arrays
    ).fit()
    assert_allclose([res.params, res.bse], [by_formula.params, by_formula.bse], 1e-5)
    assert_allclose(res.predict(design, "cure", **arrays), by_formula.predict(data, "cure"), 1e-5)
    assert "cure:old" in by_formula.wald_test_terms().table.index


def test_a_cure_posterior_agrees_with_the_likelihood(colon):
    model = bsf.weibull("days ~ 1", colon, status="event", cure="~ 1")
    ml, posterior = model.fit(), model.fit_bayes(draws=400, rng=0)
    assert (np.abs(posterior.params - ml.params) < 0.3 * ml.bse).all()
    assert_allclose(posterior.bse, ml.bse, 0.15)
    assert_allclose(
        posterior.predict({}, "cure"), special.expit(posterior.draws.iloc[:, -1]).mean()
    )


def test_simulated_cures_are_censored(colon):
    res = bsf.weibull("days ~ 1", colon, status="event", cure="~ 1").fit()
    assert np.isinf(res.model.simulate(res.params, rng=0)).mean() == pytest.approx(0.477, abs=0.05)
    assert_allclose(res.bootstrap(99, rng=0).bse, res.bse, 0.25)


def test_divergence_under_heavy_censoring_names_its_cause():
    # The early failures follow a lognormal tail, which BS can imitate only with a plateau.
    times = 1000 * np.exp(2 * (stats.norm.ppf((np.arange(200) + 0.5) / 1e4) - stats.norm.ppf(0.02)))
    data = pd.DataFrame(
        {"t": [*times, 1000], "event": [1] * 200 + [0], "count": [1] * 200 + [9800]}
    )
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="heavy censoring: only 2%.*cure="):
        model_of("bs", "t ~ 1", data).fit()
