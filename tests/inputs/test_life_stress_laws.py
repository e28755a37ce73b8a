"""The laws in formulas: reference fits, every family, robust and saved fits, and bad stresses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import constants

import bslife
import bslife.formula.api as bsf
from tests.cases import every_family

BOLTZMANN = constants.value("Boltzmann constant in eV/K")


@pytest.mark.parametrize(
    ("family", "law", "params", "llf"),
    [
        ("lognormal", "arrhenius", [-13.857504, 0.855258, 0.596787], -148.53731),
        ("bs", "arrhenius", [-14.200777, 0.868651, 0.644519], -149.19859),
        ("lognormal", "eyring", [-6.727413, 0.815732, 0.597437], -148.56341),
    ],
)
def test_motors(motors, family, law, params, llf):
    fit = getattr(bsf, family)(f"hours ~ {law}(celsius)", motors, status="event").fit()
    assert_allclose(fit.params, params, rtol=1e-5)
    assert fit.llf == pytest.approx(llf, abs=1e-5)
    assert f"Activation energy, {law}(celsius): {params[1]:.4f} eV" in str(fit.summary())


@pytest.mark.parametrize(("family", "error"), [("lognormal", 0.086625), ("bs", 0.094262)])
def test_the_error_of_the_motors_activation_energy(motors, family, error):
    fit = getattr(bsf, family)("hours ~ arrhenius(celsius)", motors, status="event").fit()
    assert fit.bse.iloc[1] == pytest.approx(error, rel=1e-4)


def test_kevlar():
    data = bslife.datasets.load("kevlar")
    fit = bsf.exponential("hours ~ inverse_power(stress_psi)", data, status="event").fit()
    assert_allclose(fit.params, [234.249, 27.4224], rtol=1e-5)
    assert_allclose(fit.bse, [33.039, 3.9995], rtol=1e-4)
    assert fit.llf == pytest.approx(-366.3569, abs=1e-4)
    assert "Activation" not in str(fit.summary())
    # With two levels the factor is the ratio of the mean lives: time on test over failures.
    factor = fit.acceleration_factor({"stress_psi": 3700}, {"stress_psi": 4000}).iloc[0]
    assert factor.predicted == pytest.approx((137972.5 / 18) / (21689.8 / 24))
    assert factor.se / factor.predicted == pytest.approx(np.sqrt(1 / 18 + 1 / 24))


def test_device_a(check_data):
    data = check_data("device_a")
    fit = bsf.lognormal(
        "hours ~ arrhenius(celsius)", data, status="event", freq_weights="count"
    ).fit()
    assert_allclose(fit.params, [-13.46865, 0.627879, 0.977823], rtol=1e-5)
    assert fit.llf == pytest.approx(-321.70278, abs=1e-5)


def test_ic_device(check_data):
    data = check_data("ic_device")
    fit = bsf.lognormal(
        "lower ~ arrhenius(celsius)", data, upper="upper", freq_weights="count"
    ).fit()
    assert fit.params.iloc[0] == pytest.approx(-10.172, abs=5e-4)
    assert_allclose(fit.params.iloc[1:], [0.8265, 0.5165], atol=5e-5)
    assert fit.llf == pytest.approx(-88.358, abs=5e-4)


def by_hand(data):
    kelvin = data.celsius + constants.zero_Celsius
    return data.assign(x=1 / (BOLTZMANN * kelvin), v=-np.log(data.volts), known=-np.log(kelvin))


@every_family
@pytest.mark.parametrize(("law", "estimator"), [("arrhenius", "ml"), ("eyring", "robust")])
def test_combined_laws_equal_their_columns_before_and_after_saving(case, law, estimator, tmp_path):
    data = case.sample("right", n=60).assign(volts=lambda d: 10 + 20 * d.g)
    data["celsius"] = 200 - 100 * data.x
    held = {name: value for name, value in case.shapes.items() if name != case.dispersion}
    rhs = f"{law}(celsius) + inverse_power(volts)"
    fit = case.model(data, rhs, fixed=held).fit(estimator=estimator)
    offset = {"offset": "known"} if law == "eyring" else {}
    plain = case.model(by_hand(data), "x + v", fixed=held, **offset).fit(estimator=estimator)
    assert_allclose(fit.params, plain.params, rtol=1e-5)
    assert_allclose(fit.bse, plain.bse, rtol=1e-4)
    assert f"{plain.params['x']:.4f} eV" in str(fit.summary())

    new = pd.DataFrame({"celsius": [25.0, 150.0], "volts": [5.0, 30.0]})
    expected = plain.get_prediction(by_hand(new), "quantile", 0.1).summary_frame()
    lives = np.exp(expected.predicted) if case.is_log else expected.predicted
    for remove_data in (False, True):
        fit.save(tmp_path / "fit", remove_data=remove_data)
        loaded = bslife.load(tmp_path / "fit")
        found = loaded.get_prediction(new, "quantile", 0.1).summary_frame()
        assert_allclose(found, expected, rtol=1e-4)
        factor = loaded.acceleration_factor(new.iloc[0], new.iloc[1]).predicted.item()
        assert factor == pytest.approx(lives[0] / lives[1], rel=1e-5)


@pytest.mark.parametrize(
    ("law", "stress", "message"),
    [
        ("arrhenius", -273.15, "absolute zero"),
        ("eyring", -300, "absolute zero"),
        ("inverse_power", 0, "positive stress"),
    ],
)
def test_impossible_and_single_stresses_are_refused(motors, law, stress, message):
    formula = f"hours ~ {law}(celsius)"
    with pytest.raises(ValueError, match=message):
        bsf.bs(formula, motors.replace({"celsius": {150: stress}}), status="event")
    with pytest.raises(ValueError, match="single stress level"):
        bsf.bs(formula, motors, status="event", subset=motors.celsius == 170)
    fit = bsf.bs(formula, motors, status="event").fit()
    with pytest.raises(ValueError, match=message):
        fit.acceleration_factor({"celsius": stress}, {"celsius": 190})
    with pytest.raises(ValueError, match=message):
        fit.plot_life_stress(use=stress)


def test_eyring_needs_the_log_link(motors):
    with pytest.raises(ValueError, match="link='log'"):
        bsf.bs("hours ~ eyring(celsius)", motors, status="event", link="identity")
    with pytest.raises(ValueError, match="log hazard"):
        bsf.cox_gamma_process("hours ~ eyring(celsius)", motors, status="event")


@pytest.mark.parametrize("callee", ["bslife.eyring", "law"])
def test_eyring_keeps_its_offset_under_another_name(motors, callee):
    names = {"bslife": bslife, "law": bslife.eyring}
    plain = bsf.bs("hours ~ eyring(celsius)", motors, status="event").fit()
    fit = bsf.bs(f"hours ~ {callee}(celsius)", motors, status="event", eval_env=names).fit()
    assert_allclose(fit.params, plain.params)
    saved = pickle.dumps(fit)
    assert b"transforms" not in saved
    assert_allclose(pickle.loads(saved).predict({"celsius": 25}), plain.predict({"celsius": 25}))


def test_a_design_matrix_does_not_lose_eyrings_offset(motors):
    res = bsf.lognormal("hours ~ eyring(celsius)", motors, status="event").fit()
    exog, kelvin = res.model.exog, motors["celsius"].to_numpy() + 273.15
    with pytest.raises(ValueError, match=r"lacks the offset.*offset=-np.log\(kelvin\)"):
        res.predict(exog, transform=False)
    found = res.model.predict(res.params, exog, offset=-np.log(kelvin))
    assert_allclose(found, np.exp(exog @ res.params.iloc[:2]) / kelvin)
