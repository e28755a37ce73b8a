"""Stress histories, against brute force and surpyval 0.30, and against the plain model."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bslife
import bslife.formula.api as bsf
from bslife import Schedule
from tests.cases import case_named, every_family
from tests.features.cells import differences
from tests.models.structured_fits import BIWEIGHT, EXPOSURE
from tests.models.test_gamma_and_cure import assert_estimates
from tests.printed import assert_printed

HEART = "Surv(start, stop, event) ~ age + surgery + transplant"
BULBS = Schedule({"start": [0, 96], "volts": [2.25, 2.44]})
STEPS = Schedule({"start": [0, 4, 7], "x": [0.0, 1.0, 2.0]})


@pytest.fixture
def model_of(request):
    def build(name, family):
        build = getattr(bsf, family)
        if name == "heart":
            return build(HEART, bslife.datasets.load("heart"), id="id")
        read = request.getfixturevalue("check_data")
        if name == "coarse":
            data = read("bulbs_coarsened")
            return build(
                "lower ~ inverse_power(volts)", data, upper="upper", entry="entry", schedule=BULBS
            )
        if name == "ramp":
            data = read("fluid_ramp_part")
            steps = [(rate, t, rate * t) for rate in data["rate"].unique() for t in (0, 1)]
            ramps = Schedule(
                pd.DataFrame(steps, columns=["rate", "start", "volts"]), "rate", "volts"
            )
            return build("time ~ inverse_power(volts)", data, schedule=ramps)
        law = {"solar": "arrhenius(celsius)", "bulbs": "inverse_power(volts)"}[name]
        return build(f"Surv(start, stop, event) ~ {law}", read(f"{name}_step"), id="id")

    return build


@pytest.mark.parametrize("row", EXPOSURE, ids=lambda row: "-".join(row[:2]))
def test_reference_fits(model_of, row):
    res = model_of(*row[:2]).fit()
    assert_estimates(res, *row[2:4])
    assert res.llf == pytest.approx(row[4], abs=2e-6)


@pytest.mark.parametrize("row", BIWEIGHT, ids=lambda row: "-".join(row[:2]))
def test_reference_biweight_fits(model_of, row):
    assert_estimates(model_of(*row[:2]).fit(estimator="robust"), *row[2:])


@pytest.mark.parametrize(
    ("name", "family", "predicted", "errors"),
    [
        ("solar", "weibull", "0.2457310 0.3876291 293.6713", "0.0635991 0.0827017 25.5404"),
        ("solar", "lognormal", "0.2578406 0.4549032 270.6403", "0.0639138 0.0762347 23.4727"),
        ("solar", "bs", "0.2618985 0.5196343 251.4244", "0.0638880 0.0868233 18.6323"),
        ("bulbs", "weibull", "0.3088588 0.3883410 88.05651", "0.0541347 0.0678675 6.34982"),
        ("bulbs", "lognormal", "0.2630286 0.3312439 78.77219", "0.0613163 0.0685948 6.51047"),
        ("bulbs", "bs", "0.2576433 0.3317958 76.95348", "0.0600555 0.0657126 6.24421"),
    ],
)
def test_reference_predictions(model_of, name, family, predicted, errors):
    steps, at, given = {
        "solar": ({"start": [0, 200, 400], "celsius": [19.85, 50, 19.85]}, 450, 250),
        "bulbs": ({"start": [0, 50, 100], "volts": [2, 2.44, 2.25]}, 120, 60),
    }[name]
    res = model_of(name, family).fit()
    found = [
        res.get_prediction({}, *a, schedule=Schedule(steps))
        for a in (("sf", at), ("sf", at, given), ())
    ]
    assert_printed([p.predicted for p in found], predicted)
    assert_printed([p.se for p in found], errors, 1e-4)


@pytest.mark.parametrize(
    ("name", "residuals", "cooks", "errors"),
    [
        ("solar", "-2.369627 1.384816", {1: 0.562177, 32: 0.273173}, "3.24763 0.0874809 0.284756"),
        ("bulbs", "-1.724713 0.943043", {1: 0.084115, 62: 0.069579}, "3.07500 3.67958 0.143337"),
        (
            "heart",
            "-0.813208 -1.332958",
            {26: 0.225150, 33: 0.216122},
            "0.397639 0.0283947 0.632680 0.482117 0.0542914",
        ),
    ],
)
def test_a_case_is_a_unit(model_of, name, residuals, cooks, errors):
    res = model_of(name, "weibull").fit()
    assert_printed(res.resid_quantile.iloc[[0, -1]], residuals)
    found = res.get_influence().generalized_cooks
    assert_allclose([found[list(cooks)], found.nlargest(2)], [list(cooks.values())] * 2, 1e-4)
    assert_printed(res.bsejhj, errors, 1e-4)


@every_family
def test_cutting_constant_rows_into_episodes_changes_nothing(case):
    data = case.sample("mixed", n=60).assign(unit=np.arange(60), count=1 + np.arange(60) % 3)
    cut = data["entry"] + 0.4 * (data["t"] - data["entry"])
    episodes = pd.concat(
        [data.assign(entry=cut), data.assign(t=cut, upper=np.inf)[cut > data["entry"]]]
    )
    if case.is_log:
        with pytest.raises(ValueError, match="needs times"):
            case.model(episodes, id="unit")
        return
    held = {
        name: case.shapes[name]
        for name in ("gamma", "tilt", "Q", "alpha")[: 3 + (case.name == "leil2")]
        if name in case.shapes
    }
    whole, pieces = (
        case.model(d, freq_weights="count", fixed=held, **k)
        for d, k in ((data, {}), (episodes, {"id": "unit"}))
    )
    for method in ("loglikeobs", "score_obs", "hessian"):
        assert_allclose(
            getattr(pieces, method)(case.truth), getattr(whole, method)(case.truth), 1e-7, 1e-7
        )
    one, other = whole.fit(warn_convergence=False), pieces.fit(warn_convergence=False)
    assert_allclose(
        [other.llf, other.bse["x"], other.nobs], [one.llf, one.bse["x"], one.nobs], 1e-4
    )


def test_episodes_leave_the_biweight_and_the_diagnostics_alone():
    case = case_named("weibull")
    data = case.sample("mixed", n=50).assign(unit=np.arange(50))
    cut = data["entry"] + 0.4 * (data["t"] - data["entry"])
    episodes = pd.concat(
        [data.assign(entry=cut), data.assign(t=cut, upper=np.inf)[cut > data["entry"]]]
    )
    models = case.model(data, dispersion="~ g"), case.model(episodes, id="unit", dispersion="~ g")
    for keywords in ({}, {"estimator": "robust", "estimator_kwds": {"x_weights": None}}):
        fits = [model.fit(**keywords) for model in models]
        for measure in (
            lambda res: [res.params, res.bse],
            lambda res: [
                res.resid_standardized,
                res.resid_deviance,
                res.predict(which="rmst", at=8),
            ],
            lambda res: res.get_influence().summary_frame()[["dfb_x", "leverage"]],
            lambda res: res.get_local_influence("covariate", "g").curvature,
        ):
            assert_allclose(*map(measure, fits), 2e-3, 2e-5)


PROFILES = {
    "steps": (STEPS, lambda t: (t > 4) * 1.0 + (t > 7)),
    "ramp": (
        Schedule({"start": [0, 3, 5], "x": [0, 0, 0.5]}, ramp="x"),
        lambda t: max(t - 3, 0) / 4,
    ),
    "square wave": (
        Schedule({"start": [0, 1], "x": [0.0, 2]}, period=3),
        lambda t: 2.0 * (t % 3 > 1),
    ),
    "sawtooth": (Schedule({"start": [0, 2], "x": [0.0, 2]}, ramp="x", period=2), lambda t: t % 2),
    "triangle": (
        Schedule({"start": [0, 1], "x": [0.0, 2]}, ramp="x", period=2),
        lambda t: 2 - 2 * abs(t % 2 - 1),
    ),
}


def exposure(stress, t, params, g):
    ends = [*np.arange(0, t), t]
    parts = (
        integrate.fixed_quad(np.vectorize(lambda s: np.exp(-params[2] * stress(s))), a, b, n=8)[0]
        for a, b in pairwise(ends)
    )
    return sum(parts) * np.exp(-params[0] - params[1] * g)


@pytest.mark.parametrize("name", PROFILES)
def test_profiles_by_brute_force(name):
    (schedule, stress), params = PROFILES[name], np.array([2.5, -0.4, -0.7, 1.6])
    data = case_named("weibull").sample("mixed", n=16).drop(columns="x")
    model = bsf.weibull("t ~ g + x", data, upper="upper", entry="entry", schedule=schedule)

    def survival(t, g):
        return 0.0 if t == np.inf else np.exp(-(exposure(stress, t, params, g) ** params[3]))

    expected = []
    for t, upper, entry, g in data[["t", "upper", "entry", "g"]].to_numpy():
        chance = (
            survival(t, g) - survival(upper, g)
            if t < upper
            else (survival(t - 1e-5, g) - survival(t + 1e-5, g)) / 2e-5
        )
        expected.append(np.log(chance / survival(entry, g)))
    assert_allclose(model.loglikeobs(params), expected, atol=1e-6)
    assert_allclose(model.score(params), differences(model.loglike, params, [1] * 4), 1e-5, 1e-5)
    assert_allclose(model.hessian(params), differences(model.score, params, [1] * 4), 1e-5, 1e-5)
    median, mean = (model.predict(params, {"g": 1}, which).item() for which in ("median", "mean"))
    assert survival(median, 1) == pytest.approx(0.5, 1e-7)
    times, law = np.linspace(1e-9, 50, 5001), model.specification.request({"g": 1}).law
    with np.errstate(all="ignore"):
        curve = np.exp(
            law.at(np.append(params[:3], np.log(params[3]))).log_survival(np.log(times)[:, None])
        )
    assert integrate.trapezoid(curve[:, 0], times) == pytest.approx(mean, 1e-4)


def step_test(n, seed, schedule=STEPS):
    blank = bsf.weibull("t ~ x", pd.DataFrame({"t": np.linspace(1, 9, n)}), schedule=schedule)
    lives = blank.simulate([2.5, -0.7, 2.0], rng=seed)
    return pd.DataFrame({"t": np.minimum(lives, 9.0), "event": lives < 9})


@pytest.mark.parametrize("name", ["square wave", "ramp"])
@np.errstate(all="ignore")
def test_the_biweight_tends_to_the_score_and_is_unbiased(name):
    schedule = PROFILES[name][0]
    data = step_test(40, 1, schedule)
    data = data.assign(
        lower=np.where(data.index % 3, data["t"], 0.7 * data["t"]),
        upper=data["t"].where(data["event"]),
        entry=0.5 * (data["t"] > 2),
    )
    spec = bsf.weibull(
        "lower ~ x", data, upper="upper", entry="entry", schedule=schedule
    ).specification
    theta = np.array([2.5, -0.7, np.log(2)])
    scores = spec.reported.case_law.spread_out(spec.reported.terms(theta, 1).first)
    assert_allclose(spec.robust_estimator(c=1e4).scores(spec.reported, theta), scores, atol=2e-3)
    quantiles = (
        spec.reported.law.take([0])
        .at(theta)
        .from_log_survival(np.log((np.arange(300) + 0.5) / 300))
    )
    even = pd.DataFrame({"t": np.minimum(np.exp(quantiles), 9), "event": quantiles < np.log(9)})
    spec = bsf.weibull("t ~ x", even, status="event", schedule=schedule).specification
    assert_allclose(spec.robust_estimator().scores(spec.reported, theta).mean(axis=0), 0, atol=0.01)


def test_the_biweight_resists_early_failures():
    data = step_test(100, 2)
    data.loc[:4, ["t", "event"]] = [0.005, True]
    model = bsf.lognormal("t ~ x", data, status="event", schedule=STEPS)
    clean = bsf.lognormal("t ~ x", data[5:], status="event", schedule=STEPS).fit(estimator="robust")
    assert abs(model.fit().params["x"] - clean.params["x"]) > 1
    assert model.fit(estimator="robust").params["x"] == pytest.approx(clean.params["x"], abs=1e-3)


def test_limits_resampling_and_saving():
    data = step_test(60, 3)
    res = bsf.weibull("t ~ x", data, status="event", schedule=STEPS).fit()
    assert "one profile" in " ".join(str(res.summary()).split())
    for limit in res.conf_int(method="profile").loc["x"]:
        held = bsf.weibull("t ~ x", data, status="event", schedule=STEPS, fixed={"x": limit}).fit()
        assert res.compare_lr_test(held)[1] == pytest.approx(0.05, abs=1e-4)
    wald = res.get_prediction({}, "sf", 5)
    for keywords in ({"method": "profile"}, {"method": "bootstrap", "nrep": 199, "rng": 0}):
        assert_allclose(
            res.get_prediction({}, "sf", 5, **keywords).conf_int(), wald.conf_int(), atol=0.04
        )
    without = bsf.weibull("t ~ x", data[1:], status="event", schedule=STEPS).fit()
    assert_allclose(
        res.get_influence(exact=True).d_params.iloc[0], res.params - without.params, 1e-4
    )
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.resid_quantile, res.resid_quantile)
    loaded.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(loaded)).predict({}, "sf", 5), wald.predicted)
    (profile,), (observed, expected) = (ax.lines for ax in res.plot_exposure().axes)
    assert set(profile.get_ydata()) == {0, 1, 2}
    assert_allclose([observed.get_ydata()[-1], expected.get_ydata()[-1]], data["event"].sum(), 1e-5)


def test_survivors_go_on_under_a_future_profile():
    data = step_test(60, 3)
    res = bsf.weibull("t ~ x", data, status="event", schedule=STEPS).fit()
    ahead = res.predict(which="sf", at=12, given=9, schedule=Schedule({"start": [0], "x": [0.5]}))
    whole = Schedule({"start": [0, 4, 7, 9], "x": [0, 1, 2, 0.5]})
    assert_allclose(ahead[~data["event"]], res.predict({}, "sf", 12, 9, schedule=whole).item())


def test_a_constant_stress_fit_predicts_under_a_profile(motors):
    res = bsf.weibull("hours ~ eyring(celsius)", motors, status="event").fit()
    cycle = Schedule({"start": [0, 8], "celsius": [180, 130]}, period=24)
    rates = 1 / res.predict({"celsius": [180, 130]}, "quantile", 1 - np.exp(-1))
    expected = stats.weibull_min.sf(2400 * (rates @ [1 / 3, 2 / 3]), res.params["shape"])
    assert res.predict({}, "sf", 2400, schedule=cycle).item() == pytest.approx(expected)


def test_rows_hold_the_last_stress_and_say_so():
    res = bsf.weibull(HEART, bslife.datasets.load("heart"), id="id").fit()
    with pytest.warns(UserWarning, match="last stress is held"):
        res.bootstrap(5, rng=0)
    assert res.bootstrap(5, "cases", rng=0).n_failed == 0
    assert res.predict().index.name == "id"


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("start", 2.0, "id 3 has a gap"),
        ("start", 0.5, "id 3 has an overlap"),
        ("id", 2, "id 2 has an overlap"),
        ("age", np.nan, "cut their units' histories short"),
    ],
)
def test_broken_histories_are_named(column, value, message):
    data = bslife.datasets.load("heart").astype({"start": float})
    data.loc[3, column] = value
    with pytest.raises(ValueError, match=message):
        bsf.weibull(HEART, data, id="id")


def test_a_cluster_holds_whole_histories():
    data = bslife.datasets.load("heart")
    model = bsf.weibull("Surv(start, stop, event) ~ transplant", data, id="id")
    assert model.fit(cov_type="cluster", cov_kwds={"groups": data["id"] // 4}).converged
    with pytest.raises(ValueError, match="groups changes within the history of id 3, 4"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "stop"})
    with pytest.raises(ValueError, match="groups changes within"):
        model.fit().diagnose(groups="transplant")


def test_what_a_history_refuses():
    heart, data = bslife.datasets.load("heart"), step_test(30, 0)
    for formula, frame, keywords, message in (
        (HEART, heart.assign(event=1), {"id": "id"}, "id 3, 4.* failure before its last row"),
        (HEART, heart, {"id": "id", "dispersion": "~ transplant"}, "dispersion that changes"),
        (HEART, heart, {"id": "id", "cure": "~ 1"}, "not offered with a history"),
        (HEART, heart, {"id": "id", "groups": "surgery"}, "not offered with a stress history"),
        ("t ~ x", data, {"schedule": STEPS, "dispersion": "~ x"}, "constant within a unit"),
        ("t ~ x", data.assign(x=1), {"schedule": STEPS}, "Both the data and the schedule"),
        ("t ~ 1", data, {"schedule": STEPS}, "does not use"),
        (
            "t ~ x",
            data.assign(t=data["t"] / 3),
            {"schedule": STEPS},
            "cannot identify the slope of 'x'",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            bsf.weibull(formula, frame, **keywords)
    for steps, keywords, message in (
        ({"start": [1, 2], "x": [0, 1]}, {}, "from 0"),
        ({"start": [0, 5], "x": [0, 1]}, {"period": 4}, "within the period"),
        ({"start": [0], "x": [0]}, {"ramp": "x"}, "two rows"),
        ({"start": [0, 1], "x": [0, 1]}, {"ramp": "y"}, "does not change"),
    ):
        with pytest.raises(ValueError, match=message):
            Schedule(steps, **keywords)


def test_one_ramp_rate_cannot_separate_the_slope_from_the_shape():
    ramp = Schedule({"start": [0, 1], "volts": [0, 100]}, ramp="volts")
    data = pd.DataFrame({"t": np.random.default_rng(0).weibull(8, 30)})
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="one ramp rate"):
        bsf.weibull("t ~ inverse_power(volts)", data, schedule=ramp).fit()
