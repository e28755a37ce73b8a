import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import bslife
import bslife.formula.api as bsf
from tests.cases import case_named, every_family, every_family_and_link

NEW = pd.DataFrame({"x": [0.3], "g": [1.0]})
AT = {"median": None, "mean": None, "linear": None, "quantile": 0.2}
AT |= dict.fromkeys(["sf", "cdf", "pdf", "hazard", "cumhazard", "rmst", "mrl"], 9.0)


def arguments(case, which, given):
    at = AT[which] if which == "quantile" or AT[which] is None else case.response(AT[which])
    return {"which": which, "at": at, "given": None if given is None else case.response(given)}


def by_brute_force(case, law, which, given):
    given, at, response = given or 0.0, AT[which], case.response
    slope = (lambda t: 1 / t) if case.is_log else (lambda t: 1.0)
    alive = law.sf(given)

    def area(start, end):
        return integrate.quad(
            lambda t: law.sf(t) * slope(t), start, end, epsabs=0, epsrel=1e-10, limit=200
        )[0]

    def mean_up_to(end):
        # Start from a time that every unit outlives.
        start = given or law.ppf(1e-16)
        return response(start) + (area(start, 9.0) + (area(9.0, end) if end > 9 else 0)) / alive

    return {
        "median": lambda: response(law.ppf(1 - alive / 2)),
        "quantile": lambda: response(law.ppf(1 - alive * (1 - at))),
        "sf": lambda: law.sf(at) / alive,
        "cdf": lambda: 1 - law.sf(at) / alive,
        "pdf": lambda: law.pdf(at) / alive / slope(at),
        "hazard": lambda: law.pdf(at) / law.sf(at) / slope(at),
        "cumhazard": lambda: -np.log(law.sf(at) / alive),
        "mean": lambda: mean_up_to(np.inf),
        "rmst": lambda: mean_up_to(at),
        "mrl": lambda: area(at, np.inf) / law.sf(at),
    }[which]()


@every_family_and_link
@pytest.mark.parametrize("given", [None, 4.0])
def test_every_quantity(case, given):
    model = case.model(case.sample("right", n=300))
    res = model.fit()
    law = case.distribution(case.truth, NEW.iloc[0])
    for which in AT.keys() - {"linear"}:
        keywords = arguments(case, which, given)
        assert_allclose(
            model.predict(case.truth, NEW, **keywords),
            by_brute_force(case, law, which, given),
            rtol=1e-7,
        )
        row = res.get_prediction(NEW, **keywords).summary_frame().iloc[0]
        slopes = approx_fprime(
            res.params.to_numpy(),
            lambda p, k=keywords: model.predict(p, NEW, **k).iloc[0],
            centered=True,
        )
        assert row["predicted"] == res.predict(NEW, **keywords).iloc[0]
        assert row["se"] == pytest.approx(np.sqrt(slopes @ res.cov_params() @ slopes), rel=1e-5)
        assert row["ci_lower"] < row["predicted"] < row["ci_upper"]


@every_family
def test_the_ends_of_time(case):
    res = case.model(case.sample("right", n=300)).fit()
    ends = case.response(np.array([0, np.inf]))
    assert res.get_prediction(NEW, "sf", ends).summary_frame().to_numpy().tolist() == [
        [1, 0, 1, 1],
        [0, 0, 0, 0],
    ]
    assert res.predict(NEW, "quantile", [0, 1]).to_numpy().tolist() == [list(ends)]
    assert res.predict(NEW, "cumhazard", ends).to_numpy().tolist() == [[0, np.inf]]
    assert res.predict(NEW, "pdf", ends[1]).item() == 0
    assert res.predict(NEW, "rmst", ends[0]).item() == ends[0]
    assert res.predict(NEW, "rmst", ends[1]).item() == pytest.approx(
        res.predict(NEW, "mean").item()
    )
    before = {"at": case.response(2.0), "given": case.response(5.0)}
    assert [
        res.predict(NEW, which, **before).item() for which in ("sf", "hazard", "rmst")
    ] == pytest.approx([1, 0, before["at"]])


def test_hazard_at_time_zero():
    model = bslife.WeibullModel([1.0, 2, 3])
    assert [
        model.predict([np.log(4), shape], [1], "hazard", 0).item() for shape in (0.5, 1, 2)
    ] == pytest.approx([np.inf, 0.25, 0])


def test_means_that_do_not_exist_are_infinite(small):
    for model in (
        bsf.loglogistic("t ~ 1", small, fixed={"shape": 0.9}),
        bsf.bst("t ~ 1", small, df=2),
    ):
        res = model.fit()
        assert np.isposinf([res.predict(which="mean"), res.predict(which="mrl", at=5)]).all()
        assert np.isfinite(res.predict(which="rmst", at=50)).all()


def test_far_tail_of_birnbaum_saunders():
    # The hazard tends to 1/(2 alpha^2 median), and the mean residual life to its inverse.
    model, params = bslife.BSModel([1.0, 2, 3]), [0.0, 0.5]
    assert model.predict(params, [1], "hazard", 1e7).item() == pytest.approx(2, rel=1e-6)
    assert model.predict(params, [1], "mrl", 1e4).item() == pytest.approx(0.5, rel=1e-3)


def test_shapes_and_labels(veteran):
    res = bsf.bsr("time ~ center(karno) + C(celltype, Sum)", veteran, status="event").fit()
    new = veteran.iloc[[0, 1, 20]].set_axis(["a", "a", "b"]).assign(karno=[60, np.nan, 40])
    table = res.predict(new, "sf", at=[30, 90])
    assert (list(table.index), list(table.columns)) == (["a", "a", "b"], [30, 90])
    assert table.isna().all(axis=1).tolist() == [False, True, False]
    assert_allclose(table.iloc[0], res.predict(which="sf", at=[30, 90]).iloc[0])
    assert_allclose(res.predict(veteran.iloc[0]), np.exp(res.predict(which="linear").iloc[0]))
    assert_allclose(res.predict(res.model.exog[:2], transform=False), res.fittedvalues[:2])
    frame = res.get_prediction(new, "sf", at=[30, 90]).summary_frame(alpha=0.1)
    assert list(frame.columns) == ["predicted", "se", "ci_lower", "ci_upper"]
    assert_allclose(frame.loc["b"].loc[90, "predicted"], table.loc["b", 90])
    assert_allclose(
        res.predict(new, given="time").iloc[2], res.predict(new, given=new["time"].iloc[2]).iloc[2]
    )


def test_offset_and_dispersion_are_read_from_new_rows():
    case = case_named("weibull")
    data = case.sample("right").assign(known=lambda d: d["x"] ** 2)
    res = case.model(data, offset="known", dispersion="~ g").fit()
    b, log_shape = res.params.iloc[:3].sum() + 3, res.params.iloc[3:].sum()
    expected = stats.weibull_min(np.exp(log_shape), scale=np.exp(b)).mean()
    assert res.predict({"x": 1, "g": 1, "known": 3}, "mean").item() == pytest.approx(expected)
    arrays = bslife.WeibullModel(
        data["t"].to_numpy(),
        res.model.exog,
        status=data["status"],
        offset=data["known"],
        exog_dispersion=res.model.exog[:, [0, 2]],
    ).fit()
    assert arrays.predict(
        [1, 1, 1], "mean", offset=3, exog_dispersion=[1, 1]
    ).item() == pytest.approx(expected)
    with pytest.raises(ValueError, match="pass offset="):
        arrays.predict([1, 1, 1], exog_dispersion=[1, 1])
    with pytest.raises(ValueError, match="needs the column 'known'"):
        res.predict(NEW)


@every_family
def test_limits_of_a_probability_stay_in_range(case):
    data = pd.DataFrame({"t": [3, 5] + [6] * 6, "status": [1, 1] + [0] * 6})
    res = case.model(data, "1", fixed=dict(list(case.shapes.items())[1:])).fit(
        warn_convergence=False
    )
    lower, upper = res.get_prediction(which="sf", at=case.response(12.0)).conf_int()[0]
    assert 0 <= lower < upper <= 1 or not res.converged


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"exog": {"celltype": "oat", "trt": 1}}, r"not seen \('oat'\)"),
        ({"exog": {"celltype": "large", "trt": 3}}, r"not seen \(3\)"),
        ({"exog": {"celltype": "large"}}, "needs the column 'trt'"),
        ({"which": "survival"}, "Choose from"),
        ({"which": "sf"}, "needs at="),
        ({"at": 0.1}, "takes no at="),
        ({"which": "quantile", "at": 10}, "probabilities from 0 to 1"),
        ({"which": "sf", "at": [1, -1]}, "not negative"),
        ({"given": -1}, "not negative"),
        ({"which": "sf", "at": "tim"}, "Did you mean 'time'"),
        ({"which": "quantile", "at": "time"}, "probabilities from 0 to 1"),
        ({"which": "scale", "given": 5}, "drop given="),
        ({"wich": "sf"}, "Did you mean 'which'"),
    ],
)
def test_refusals(veteran, keywords, message):
    with pytest.raises(ValueError, match=message):
        bsf.bs("time ~ celltype + C(trt)", veteran).fit().predict(**keywords)


def test_a_covariate_computed_from_whole_columns_cannot_be_reused(veteran):
    with pytest.raises(ValueError, match=r"Use center\(\)"):
        bsf.bs("time ~ I(karno - karno.mean())", veteran).fit().predict({"karno": 50})


def test_extrapolating_an_identity_link_to_a_negative_life(small):
    with pytest.warns(UserWarning, match="no positive life"):
        assert bsf.bs("t ~ x", small, link="identity").fit().predict({"x": -9}).isna().all()


@pytest.mark.parametrize("options", [{}, {"method": "bootstrap", "nrep": 199, "rng": 0}])
def test_limits_of_ages_stay_between_the_age_survived_and_the_cut_off(motors, options):
    res = bsf.weibull("hours ~ arrhenius(celsius)", motors, status="event").fit()
    use = {"celsius": 130}
    cut_off = res.get_prediction(use, "rmst", [20_000, 40_000], **options).conf_int()
    assert (cut_off[:, 0] < cut_off[:, 1]).all() and (cut_off[:, 1] <= [20_000, 40_000]).all()
    assert res.get_prediction(use, "quantile", 0.1, 30_000, **options).conf_int().min() >= 30_000


def test_a_nevada_chart_needs_each_row_at_its_own_time():
    # ReliaSoft's example: returns expected next month from each of three shipments.
    data = pd.DataFrame({"t": [1, 2, 3, 3, 2, 1], "e": [1, 1, 1, 0, 0, 0]})
    res = bsf.weibull("t ~ 1", data, status="e", freq_weights=[9, 7, 5, 89, 134, 146]).fit()
    alive = data[data["e"] == 0].assign(next_month=lambda d: d["t"] + 1)
    chances = res.predict(alive, "cdf", at="next_month", given="t")
    assert_allclose(chances, [0.132161, 0.082393, 0.039653], atol=1e-5)
    assert_allclose(res.forecast(1, method="wald").by_row, chances * [89, 134, 146])
    with pytest.warns(UserWarning, match=r"2 of the 3 rows are older.*forecast\(1\)"):
        assert not res.predict(alive, "cdf", at=1, given="t").any()
    assert res.predict(alive, "cdf", at=[1, 4], given="t").shape == (3, 2)


@pytest.mark.parametrize("name", ["bs", "logbs", "cox_gamma_process"])
def test_each_row_at_its_own_time_is_that_row_alone(name):
    case = case_named("logbs" if name == "logbs" else "bs")
    data = case.sample("right")
    res = case.model(data).fit()
    if name == "cox_gamma_process":
        res = bsf.cox_gamma_process("t ~ x + g", data, status="status", cuts=3).fit()
    times, ages = (case.response(np.array(t)) for t in ([5, 9, 0, np.nan], [1, 4, 0, 2.0]))
    new = data.head(4).assign(time=times, age=ages, share=[0.1, 0.3, 0, np.nan])
    kinds = ["sf", "cdf", "pdf", "hazard", "cumhazard", "rmst", "quantile"]
    for which in kinds:
        column = "share" if which == "quantile" else "time"
        table = res.get_prediction(new, which, column, "age").summary_frame()
        assert table.iloc[3].isna().all()
        for j in range(3):
            alone = res.get_prediction(new.iloc[[j]], which, new[column][j], ages[j])
            assert_allclose(table.iloc[j], alone.summary_frame().iloc[0], rtol=1e-7)


def test_own_times_under_every_kind_of_limit(motors):
    model = bsf.weibull("hours ~ arrhenius(celsius)", motors, status="event")
    res, posterior = model.fit(), model.fit_bayes(rng=0)
    new = pd.DataFrame({"celsius": [150, 190], "time": [9000, 900], "age": [4000, 300]})
    ways = [
        (res, {"method": "profile"}),
        (res, {"method": "bootstrap", "nrep": 49, "rng": 0}),
        (posterior, {}),
    ]
    for fit, options in ways:
        both = fit.get_prediction(new, "sf", "time", "age", **options).conf_int(0.2)
        alone = fit.get_prediction(new[1:], "sf", 900, 300, **options).conf_int(0.2)
        assert_allclose(both[1:], alone, rtol=1e-5)
    own = res.predict(new, "mrl", given="age")
    assert_allclose(own, res.predict(new, "mean", given="age") - new["age"])
    assert_allclose(own, res.predict(new, "mrl", at="age"))
    scale = res.get_prediction(new, "scale").summary_frame()
    assert_allclose(scale, res.get_prediction(new, "quantile", -np.expm1(-1)).summary_frame(), 1e-7)


@every_family_and_link
def test_the_scale_is_the_inverse_link_of_the_predictor(case):
    model = case.model(case.sample("right"))
    expected = case.response(case.life(case.coefficients @ [1, 0.3, 1]))
    assert_allclose(model.predict(case.truth, NEW, "scale"), expected)
