"""Acceleration factors, and the tests of the law and of a common shape."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning

import bslife
import bslife.formula.api as bsf
from tests.cases import case_named, every_censoring, every_family_and_link

USE, TEST = {"celsius": 130}, {"celsius": 190}
ENDS = pd.DataFrame({"x": [1.2, 0.1], "g": [0.0, 1.0]})


def motor_fit(motors, rhs="arrhenius(celsius)", **keywords):
    return bsf.lognormal(f"hours ~ {rhs}", motors, status="event", **keywords).fit()


def other_shapes(case):
    """Return the shapes to hold, so that a small sample has a finite maximum."""
    return {name: value for name, value in case.shapes.items() if name != case.dispersion}


def test_the_motors_factor(motors):
    table = motor_fit(motors).acceleration_factor(USE, TEST)
    assert list(table) == ["predicted", "se", "ci_lower", "ci_upper"]
    assert_allclose(table.iloc[0, [0, 2, 3]], [24.270, 12.886, 45.712], atol=5e-4)


@pytest.mark.parametrize(
    "options", [{}, {"method": "profile"}, {"method": "bootstrap", "nrep": 99, "rng": 0}]
)
def test_eyrings_factor_carries_the_limits_of_the_activation_energy(motors, options):
    fit = motor_fit(motors, "eyring(celsius)")
    test = pd.DataFrame({"celsius": [190, 220, 130]}, index=list("abc"))
    table = fit.acceleration_factor(USE, test, 0.1, **options)
    energies = np.array([fit.params.iloc[1], *fit.conf_int(0.1, **options).iloc[1]])
    kelvin = test.to_numpy() + 273.15
    expected = kelvin / 403.15 * np.exp(energies * (1 / 403.15 - 1 / kelvin) / 8.617333262e-5)
    assert list(table.index) == list("abc")
    assert_allclose(table.drop(columns="se"), expected, rtol=1e-5)


@every_family_and_link
@pytest.mark.parametrize("estimator", ["ml", "huber"])
def test_the_factor_and_its_error_under_a_dispersion_model(case, estimator):
    dispersion = {"dispersion": "~ g"} if case.dispersion else {}
    fit = case.model(case.sample("mixed"), fixed=other_shapes(case), **dispersion).fit(
        estimator=estimator
    )

    def log_ratio(params):
        life = case.life(params[0] + ENDS.to_numpy() @ params[1:3])
        values = dict(zip(fit.params.index, params, strict=True))
        shapes = [
            values[name]
            if name in values
            else np.exp(values[f"log_{name}:Intercept"] + values[f"log_{name}:g"] * ENDS.g.values)
            for name in case.shapes
        ]
        return -np.diff(np.log(case.reference(life, *shapes).ppf(0.1))).item()

    params = fit.params.to_numpy()
    slope = np.array(
        [log_ratio(params + h) - log_ratio(params - h) for h in np.eye(len(params)) * 1e-6]
    )
    error = np.sqrt(slope @ fit.cov_params() @ slope) / 2e-6
    row = fit.acceleration_factor(ENDS[:1], ENDS[1:], which="quantile", at=0.1).iloc[0]
    assert np.log(row.predicted) == pytest.approx(log_ratio(params))
    assert row.se / row.predicted == pytest.approx(error, rel=1e-5)


def test_profile_limits_of_a_factor_that_depends_on_the_shapes():
    case = case_named("weibull")
    fit = case.model(case.sample("right", n=40), dispersion="~ g").fit()
    row = fit.acceleration_factor(ENDS[:1], ENDS[1:], method="profile", which="quantile", at=0.1)

    def loss(rest, factor):
        intercept, g, *log_shape = rest
        spread = np.log(-np.log(0.9)) * (np.exp(-log_shape[0]) - np.exp(-sum(log_shape)))
        slope = (np.log(factor) + g - spread) / 1.1
        return 2 * (fit.llf - fit.model.loglike([intercept, slope, g, *log_shape]))

    for limit in row.iloc[0, 2:]:
        least = optimize.minimize(loss, np.delete(fit.params.to_numpy(), 1), args=(limit,))
        assert least.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_a_robust_fit_has_bootstrap_limits_and_no_likelihood_tests(motors):
    fit = bsf.bs("hours ~ arrhenius(celsius)", motors, status="event").fit(estimator="huber")
    options = {"method": "bootstrap", "nrep": 59, "rng": 1}
    gap = bslife.arrhenius([130]) - bslife.arrhenius([190])
    limits = fit.acceleration_factor(USE, TEST, **options).iloc[0, 2:]
    assert_allclose(limits, np.exp(gap * fit.conf_int(**options).iloc[1].to_numpy()), rtol=1e-6)
    for refused in (fit.life_stress_test, fit.common_shape_test):
        with pytest.raises(ValueError, match="robust fit"):
            refused()


def test_an_array_model_takes_its_offsets_as_a_pair(motors):
    def design(celsius):
        return np.column_stack([np.ones(len(celsius)), bslife.eyring(celsius)])

    offset = -np.log(motors.celsius.to_numpy() + 273.15)
    fit = bslife.LogNormalModel(
        motors.hours.to_numpy(),
        design(motors.celsius),
        status=motors.event.to_numpy(),
        offset=offset,
    ).fit()
    expected = motor_fit(motors, "eyring(celsius)")
    found = fit.acceleration_factor(
        design([130]), design([190]), offset=list(-np.log([403.15, 463.15]))
    )
    assert_allclose(found, expected.acceleration_factor(USE, TEST), rtol=1e-6)
    assert_allclose(fit.life_stress_test(), expected.life_stress_test(), rtol=1e-6)
    with pytest.raises(ValueError, match="offset"):
        fit.acceleration_factor(design([130]), design([190]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"use": None}, "must both give"),
        ({"use": {"celcius": 1}}, "Did you mean"),
        ({"use": {"celsius": [1, 2]}, "test": {"celsius": [1, 2, 3]}}, "as many rows"),
        ({"which": "sf"}, "not available"),
        ({"which": "quantile", "at": [0.1, 0.5]}, "one probability"),
        ({"offset": 1.0}, "pair"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_bad_conditions_are_refused(motors, arguments, message):
    with pytest.raises(ValueError, match=message):
        motor_fit(motors).acceleration_factor(**{"use": USE, "test": TEST} | arguments)


def test_the_motors_tests_with_a_level_that_has_no_failure(motors):
    fit, hot = motor_fit(motors), motors[motors.celsius > 150]
    common = motor_fit(hot, "C(celsius)").llf
    separate = sum(motor_fit(level, "1").llf for _, level in hot.groupby("celsius"))
    for found, statistic in (
        (fit.life_stress_test(), 2 * (common - fit.llf)),
        (fit.common_shape_test(), 2 * (separate - common)),
    ):
        assert_allclose(found, [statistic, stats.chi2.sf(statistic, 2), 2], rtol=1e-6)


def check_against_explicit_models(case, censoring):
    data = case.sample(censoring).assign(x=lambda d: d.x.mul(3).astype(int) / 3)
    options = {"freq_weights": 1 + np.arange(len(data)) % 2, "fixed": other_shapes(case)}
    fit, free = (case.model(data, rhs, **options).fit() for rhs in ("x + g", "C(x) + g"))
    assert_allclose(fit.life_stress_test("x"), free.compare_lr_test(fit), atol=1e-5)
    if case.dispersion:
        shapes = case.model(data, "C(x) + g", dispersion="~ C(x)", **options).fit()
        assert_allclose(fit.common_shape_test("x"), shapes.compare_lr_test(free), atol=1e-5)


@every_family_and_link
def test_every_family_against_explicit_models(case):
    check_against_explicit_models(case, "mixed")


@every_censoring
def test_every_censoring_against_explicit_models(censoring):
    check_against_explicit_models(case_named("bs"), censoring)


def test_a_held_coefficient_is_tested_too(motors):
    free, held = motor_fit(motors), motor_fit(motors, fixed={"arrhenius(celsius)": 0.7})
    statistic, _, df = held.life_stress_test()
    assert df == 3
    assert statistic == pytest.approx(free.life_stress_test()[0] + 2 * (free.llf - held.llf))


def test_the_law_is_tested_under_the_fits_dispersion_model(motors):
    fit = motor_fit(motors, dispersion="~ celsius")
    free = motor_fit(motors[motors.celsius > 150], "C(celsius)", dispersion="~ celsius")
    assert fit.life_stress_test()[0] == pytest.approx(2 * (free.llf - fit.llf))


def test_a_level_with_one_last_failure_has_no_shape(motors):
    extra = pd.DataFrame({"celsius": [240], "hours": [200], "event": [1]})
    fit = motor_fit(pd.concat([motors, extra], ignore_index=True))
    with pytest.warns(UserWarning, match="240"):
        assert_allclose(fit.common_shape_test(), motor_fit(motors).common_shape_test())


def test_a_likelihood_without_bound_gives_no_statistic():
    data = pd.DataFrame({"level": [0] * 2 + [1] * 6, "x": [0, 1, 0, 0, 0, 0, 0, 0]})
    fit = bsf.lognormal("t ~ x + level", data.assign(t=[3, 8, 2, 4, 5, 7, 9, 12])).fit()
    with pytest.raises(ValueError, match="no maximum"):
        fit.common_shape_test("level")


def test_tests_that_cannot_be_made_say_why(motors, veteran):
    kevlar = bslife.datasets.load("kevlar")
    two = bsf.exponential("hours ~ inverse_power(stress_psi)", kevlar, status="event").fit()
    for call, message in (
        (two.life_stress_test, "more stress levels"),
        (two.common_shape_test, "no shape"),
        (motor_fit(motors, fixed={"sigma": 1}).common_shape_test, "held by fixed"),
        (motor_fit(motors, "1").common_shape_test, "two or more levels"),
        (bsf.bs("time ~ age + karno", veteran, status="event").fit().life_stress_test, "pd.qcut"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(InvalidTestWarning, match="HC0"):
        motor_fit(motors).model.fit(cov_type="HC0").life_stress_test()


def test_no_test_rests_on_a_threshold_at_tied_failures(motors):
    model = bsf.leil2("hours ~ arrhenius(celsius)", motors, status="event")
    with pytest.raises(ValueError, match="too few distinct failure times"):
        model.fit(warn_convergence=False).life_stress_test()
    hot = motors[motors.celsius > 150]
    table = bslife.compare_families("hours ~ C(celsius)", hot, ["leil2"], status="event")
    assert "a few failures" in table["note"].item()


def test_a_bayesian_summary_states_the_activation_energy(motors):
    res = bsf.lognormal("hours ~ arrhenius(celsius)", motors, status="event").fit_bayes(rng=0)
    assert f"{res.params.iloc[1]:.4f} eV" in str(res.summary())
