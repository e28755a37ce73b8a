"""Fits whose values were computed independently, by brute force or by R's survreg."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from tests.printed import assert_printed

VETERAN = "time ~ karno + C(celltype, Treatment('large'))"


def test_biaxial(biaxial):
    model = bsf.bs("cycles ~ np.log(work)", biaxial)
    res = model.fit()
    assert_printed(res.params, "12.279734 -1.670769 0.410355")
    assert_printed(res.bse, "0.389397 0.108444 0.042782")
    assert_printed(res.llf, "-314.98455")
    assert_printed(model.fit(cov_type="HC0").bse, "0.434037 0.118677 0.032883")
    b10 = res.get_prediction({"work": 20}, "quantile", at=0.1).summary_frame()
    assert_printed(b10.drop(columns="se"), "857.949 705.778 1042.929")
    on_logs = bsf.logbs("np.log(cycles) ~ np.log(work)", biaxial).fit()
    assert_allclose(on_logs.params, res.params)
    assert_printed(on_logs.llf, "-23.37037")


def test_biaxial_dispersion(biaxial):
    res = bsf.bs("cycles ~ np.log(work)", biaxial, dispersion="~ np.log(work)").fit()
    assert list(res.params.index[2:]) == ["log_alpha:Intercept", "log_alpha:np.log(work)"]
    assert_printed([*res.params, res.llf], "12.20127 -1.64895 -0.39206 -0.14212 -314.66953")


@pytest.mark.parametrize(
    ("family", "expected"),
    {
        "bs": "2.228000 -0.749958 -0.637781 -0.510067 0.040116 1.321994 -727.40484",
        "bsr": "2.855987 -0.749958 -0.637781 -0.510067 0.040116 1.144382 -727.40484",
        "bst": "2.443038 -0.756744 -0.658725 0.011099 0.036215 0.879045 -713.11472",
        "weibull": "3.158631 -0.786488 -0.386153 0.322002 0.029176 1.066308 -716.51489",
        "lognormal": "2.373947 -0.766983 -0.645984 -0.112633 0.037423 1.073242 -716.16219",
        "loglogistic": "2.451193 -0.749366 -0.660811 0.028973 0.036061 1.721170 -712.59406",
        "exponential": "3.110911 -0.782054 -0.398919 0.311275 0.029710 -716.97206",
    }.items(),
)
def test_veteran(veteran, family, expected):
    res = getattr(bsf, family)(VETERAN, veteran, status="event").fit()
    assert_printed([*res.params, res.llf], expected)


def test_veteran_errors(veteran):
    model = bsf.bs(VETERAN, veteran, status="event")
    assert_printed(model.fit().bse, "0.421827 0.382704 0.321310 0.316289 0.005074 0.082891")
    assert_printed(
        model.fit(cov_type="sandwich").bse, "0.370651 0.207839 0.232062 0.314020 0.005538 0.144783"
    )
    assert_printed(
        bsf.bsr(VETERAN, veteran, status="event").fit().bse[["Intercept", "delta"]],
        "0.424670 0.143509",
    )


def test_veteran_with_and_without_three_cases(veteran):
    formula, names = VETERAN + " + diagtime + age + prior + trt", ["alpha", "age", "trt"]
    res = bsf.bs(formula, veteran, status="event").fit()
    assert_printed([res.llf, *res.params[names]], "-721.73287 1.2619 0.0218 -0.3831")
    res = bsf.bs(formula, veteran.drop([76, 84, 99]), status="event").fit()
    assert_printed(res.params[names], "1.0513 0.0107 0.0042")


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("weibull", "7.687999 1.484768 0.074427 -309.63118"),
        ("bs", "7.412992 1.108179 0.097136 -315.89928"),
    ],
)
def test_cracks(family, expected):
    res = getattr(bsf, family)(
        "lower ~ 1", bslife.datasets.load("cracks"), upper="upper", freq_weights="count"
    ).fit()
    assert_printed([*res.params, res.bse["Intercept"], res.llf], expected)


@pytest.mark.parametrize(
    ("family", "name", "formula", "expected"),
    [
        (
            "exponential",
            "leukemia",
            "weeks ~ center(log10_wbc)",
            "3.93394 -1.10930 0.24254 0.41358 -83.87705",
        ),
        (
            "weibull",
            "leukemia",
            "weeks ~ center(log10_wbc)",
            "3.94252 -1.09824 1.02182 0.25053 0.41751 0.20596 -83.87136",
        ),
        (
            "exponential",
            "hiv",
            "Surv(months, event) ~ I(age - 36.04) + drug",
            "2.82873 -0.091571 -1.00624 0.15432 0.016134 0.22400 -265.5155",
        ),
        (
            "exponential",
            "kevlar",
            "Surv(hours, event) ~ I(-np.log(stress_psi))",
            "234.249 27.4224 33.039 3.9995 -366.3569",
        ),
    ],
)
def test_survreg_fits(family, name, formula, expected):
    res = getattr(bsf, family)(formula, bslife.datasets.load(name)).fit()
    assert_printed([*res.params, *res.bse, res.llf], expected)


def test_mccool(check_data):
    data = check_data("mccool")
    res = bsf.bs("life ~ np.log(stress)", data).fit()
    assert_printed(
        [*res.params, *res.bse, res.aic], "0.0978 -14.1158 1.2790 0.1707 1.5714 0.1438 125.110"
    )
    assert_printed(bsf.logbs("np.log(life) ~ np.log(stress)", data).fit().aic, "129.233")


def test_cpd(check_data):
    data = check_data("cpd")
    for family, expected in (
        (bsf.bs, "1.0674 0.2011 0.0478 0.0318"),
        (bsf.bsr, "1.0890 49.444 0.0492 15.635"),
    ):
        res = family("actual ~ 0 + projected", data, link="identity").fit()
        assert_printed([*res.params, *res.bse, res.aic], expected + " 251.779")


@pytest.mark.parametrize("start", [None, [0.00211, 11.05]])
def test_cpd_passes_a_false_maximum(check_data, start):
    with pytest.warns(ConvergenceWarning, match="rival maximum.*projected is 0.00211"):
        res = bsf.logbs("np.log(actual) ~ 0 + projected", check_data("cpd")).fit(start)
    assert_printed([*res.params, res.aic], "0.00072 17.7 91.52")


def test_channing(check_data):
    res = bsf.weibull(
        "age_exit ~ I(gender == 2)", check_data("channing"), status="event", entry="age_entry"
    ).fit()
    assert_printed([*res.params, res.llf], "6.920001 0.039535 8.81794 -1083.52204")


def test_superalloy(check_data):
    data = check_data("superalloy").assign(x=lambda d: np.log(d["pseudo_stress"]))
    res = bsf.weibull("kilocycles ~ x + I(x**2)", data, status="event", dispersion="~ x").fit()
    assert_printed([*res.params, res.llf], "243.17 -96.52 9.665 -4.467 1.176 -92.581")


def test_bearing_cage(check_data):
    res = bsf.weibull(
        "hours ~ 1", check_data("bearing_cage"), status="event", freq_weights="count"
    ).fit()
    assert_printed([*res.params, res.llf], "9.37519 2.0353 -76.437")
