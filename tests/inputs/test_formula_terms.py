"""Which rows and values a formula's terms get: gaps, outside data, and the caller's names."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import bslife
import bslife.formula.api as bsf


@pytest.fixture
def shuffled(veteran):
    return veteran.sort_values("time")


@pytest.fixture
def holed(veteran):
    return veteran.assign(karno=veteran.karno.mask(veteran.index % 10 == 3))


def band(values):
    return np.where(values > 60, 1.0, 0.0)


def renumbered(values):
    return pd.Series([2.0 * value for value in values])


@pytest.mark.parametrize(
    "response",
    [
        "Surv(fail.fillna(end), fail.notna())",
        "Surv(np.fmin(fail, end), fail < end)",
        "Surv(np.where(fail < end, fail, end), fail < end)",
        "Surv(fail.combine_first(end), ~np.isnan(fail))",
        "Surv(np.where(event, fail, end), event)",
    ],
)
@pytest.mark.parametrize("dtype", [float, "Float64", object])
def test_a_response_that_fills_its_gaps_keeps_the_survivors(veteran, response, dtype):
    data = veteran.assign(event=veteran.time < 200.5, end=200.5)
    data["fail"] = data.time.where(data.event).astype(dtype)
    res = bsf.weibull(f"{response} ~ karno", data).fit()
    expected = bsf.weibull("Surv(np.minimum(time, end), event) ~ karno", data).fit()
    for fit in (res, pickle.loads(pickle.dumps(res))):
        assert fit.model.nobs == 137
        assert_allclose(fit.model.fit().params, expected.params)


@pytest.mark.parametrize(
    "term",
    [
        "I(karno > 60)",
        "karno.between(50, 70)",
        "karno.isin([60, 70])",
        "band(karno)",
        "karno.astype(int)",
        "np.digitize(karno, [50, 70])",
        "I(karno - karno.mean())",
    ],
)
def test_a_gap_does_not_pass_for_a_value(holed, term):
    model, expected = (bsf.weibull(f"time ~ {term}", d) for d in (holed, holed.dropna()))
    assert_allclose(model.exog, expected.exog)


def test_new_rows_have_their_gaps_treated_as_the_fitted_ones(holed):
    new = {"karno": [np.nan, 70.0, 0.0]}
    compared = bsf.weibull("time ~ I(karno > 60)", holed).fit().predict(new)
    assert list(compared.isna()) == [True, False, False]
    filled = bsf.weibull("time ~ karno.fillna(0)", holed).fit().predict(new)
    assert filled[0] == filled[2] != filled[1]


def test_a_figure_shows_a_filled_covariate(holed):
    figure = bsf.weibull("time ~ karno.fillna(50)", holed).fit().plot_life_stress()
    assert figure.axes[0].get_xlabel() == "karno.fillna(50)"


def test_a_mean_that_fills_gaps_is_patsys_and_is_not_taken_from_new_rows(holed, veteran):
    holed.loc[:20, "time"] = np.nan
    formula = "time ~ karno.fillna(karno.mean())"
    assert_allclose(bsf.weibull(formula, holed).exog, patsy.dmatrices(formula, holed)[1])
    with pytest.raises(ValueError, match="whole columns"):
        bsf.weibull(formula, veteran).fit().predict(holed)


@pytest.mark.parametrize("term", ["karno.shift()", "age.diff()", "age.rolling(3).mean()"])
def test_neighbouring_rows_are_the_users_own(shuffled, term):
    data = shuffled.assign(time=shuffled.time.mask(shuffled.index % 9 == 0))
    formula = f"time ~ {term}"
    assert_allclose(bsf.weibull(formula, data).exog, patsy.dmatrices(formula, data)[1])


@pytest.mark.parametrize(
    "term", ["other.age", "I(0 * karno + other['age'])", "karno.where(other.age < 0, other.age)"]
)
@pytest.mark.parametrize("relabel", [int, "p{}".format])
def test_another_frame_is_matched_by_label(veteran, shuffled, term, relabel):
    data, names = shuffled.rename(relabel), {"other": veteran.rename(relabel)}
    model = bsf.weibull(f"time ~ {term}", data, subset=data.karno > 30, eval_env=names)
    assert_allclose(model.exog[:, 1], data.age[data.karno > 30])


def test_a_transform_of_outside_data_learns_from_the_units_used(veteran, holed):
    data = holed.assign(n=holed.index % 3).iloc[::-1]
    outside, inside = (
        bsf.weibull(
            f"time ~ karno + bs({age}, df=4)", data, freq_weights="n", eval_env={"other": veteran}
        )
        for age in ("other.age", "age")
    )
    assert_allclose(outside.exog, inside.exog)


def test_a_transform_learns_from_the_rows_that_have_a_value(veteran):
    formula = "time ~ bs(np.sqrt(karno - 25), df=4) + center(np.log(age - 40.5))"
    kept = veteran[(veteran.karno > 25) & (veteran.age > 40)]
    assert_allclose(bsf.weibull(formula, veteran).exog, bsf.weibull(formula, kept).exog)


def test_a_term_can_read_the_labels(veteran):
    data = veteran.set_index("celltype")
    formula = "time ~ karno.groupby(level=0).transform('mean')"
    assert_allclose(bsf.weibull(formula, data).exog, patsy.dmatrices(formula, data)[1])


def test_a_table_and_a_column_of_the_callers_in_one_term(shuffled):
    rng = np.random.default_rng(0)
    by_age, weight = (pd.Series(rng.normal(size=137)) for _ in range(2))
    res = bsf.weibull("time ~ I(age.map(by_age) * weight)", shuffled).fit()
    expected = by_age[shuffled.age].to_numpy() * weight[shuffled.index].to_numpy()
    assert_allclose(res.model.exog[:, 1], expected)
    assert_allclose(
        res.predict({"age": 50, "weight": 2}, "linear"), res.params.iloc[:2] @ [1, 2 * by_age[50]]
    )
    looked_up = bsf.weibull("time ~ by_age[age]", shuffled)
    assert_allclose(looked_up.exog[:, 1], by_age[shuffled.age])
    unlabelled = bsf.weibull("time ~ weight.to_numpy()", shuffled)
    assert_allclose(unlabelled.exog[:, 1], weight)


def test_a_function_that_returns_a_new_series_keeps_the_rows_order(shuffled):
    model = bsf.weibull("time ~ I(renumbered(karno) * age)", shuffled)
    assert_allclose(model.exog[:, 1], 2 * shuffled.karno * shuffled.age)
    with pytest.raises(ValueError, match="other labels"):
        bsf.weibull("time ~ karno.sort_values()", shuffled)


def test_a_function_that_changes_its_argument_changes_no_data(veteran):
    def lowered(values):
        values -= 10
        return values

    before = veteran.copy()
    model = bsf.weibull("time ~ lowered(karno) + I(karno**2)", veteran)
    assert_allclose(model.exog[:, 1:], np.c_[before.karno - 10, before.karno**2])
    assert veteran.equals(before)


@pytest.mark.parametrize("wrap", [np.vectorize, partial])
@pytest.mark.parametrize("name", ["center", "eyring", "abs"])
def test_a_callers_function_of_any_kind_replaces_ours(veteran, wrap, name):
    model = bsf.weibull(f"time ~ {name}(age)", veteran, eval_env={name: wrap(lambda v: v / 2)})
    assert_allclose(model.exog[:, 1], veteran.age / 2)


def test_dates_keep_their_zone_in_new_rows(veteran):
    made = pd.date_range("2020-01-01", periods=137, freq="7h", tz="Asia/Tokyo")
    data = veteran.assign(made=made)
    res = bsf.weibull("time ~ made.dt.hour", data).fit()
    assert_allclose(res.predict(data.assign(made=made.tz_convert("UTC"))), res.predict())
    with pytest.raises(ValueError, match="no unit"):
        bsf.weibull("time ~ made", data)


def test_a_name_is_found_in_any_unicode_form(veteran):
    data = veteran.rename(columns={"age": "\u00b5m", "karno": "a\u0301rea"})
    res = bsf.weibull("time ~ \u00b5m + \u00e1rea", data).fit()
    assert_allclose(res.predict(data), bsf.weibull("time ~ age + karno", veteran).fit().predict())


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("t ~ I(t^2)", r"write I\(t\*\*2\)"),
        ("t ~ x + t^2", r"write I\(t\*\*2\)"),
        ("t ~ np.log(2^event)", r"np.log\(2\*\*event\)"),
        ("t ~ (x + event)^2", r"\*\* for \^"),
        ("t ~ x + strata(event)", r"dispersion='~ C\(event\)'"),
        ("t ~ x + cluster(event)", "cov_type='cluster', cov_kwds={'groups': 'event'}"),
        ("t ~ offset(x)", "offset='x'"),
        ("t ~ offset(log(x))", r"offset=np.log\(data\['x'\]\)"),
        ("t ~ factor(x)", r"C\(x\)"),
        ("t ~ as.factor(x)", r"C\(x\)"),
        ("t ~ log(x)", r"np.log\(x\)"),
        ("t ~ .", "no dot"),
        ("t ~ ph.ecog", r"Q\('ph.ecog'\)"),
        ("Surv(t, event == TRUE) ~ x", "Write True"),
        ("Surv(t, u, type='interval2') ~ x", r"t.fillna\(0\).*upper='u'"),
        ("Surv(t, event, type='left') ~ x", r"I\(t \* event\).*upper='t'"),
        ("Surv(time=t, event=event) ~ x", r"Write Surv\(t, event\)"),
        ("Surv(t) ~ x", "Write t alone"),
    ],
)
def test_rs_idioms_get_their_translation(small, formula, advice):
    with pytest.raises(ValueError, match=advice):
        bsf.weibull(formula, small.assign(**{"u": small.t + 1, "ph.ecog": 1}))


def test_a_caret_between_truth_values_is_an_exclusive_or(veteran):
    model = bsf.weibull("time ~ I((age > 60) ^ (karno > 50))", veteran)
    assert_allclose(model.exog[:, 1], (veteran.age > 60) != (veteran.karno > 50))


@pytest.mark.parametrize("law", ["arrhenius", "eyring"])
@pytest.mark.parametrize(("unit", "scale", "zero"), [("K", 1, 273.15), ("fahrenheit", 1.8, 32)])
def test_units_of_temperature(motors, law, unit, scale, zero):
    data = motors.assign(temp=motors.celsius * scale + zero)
    expected = bsf.bs(f"hours ~ {law}(celsius)", data, status="event").fit()
    res = bsf.bs(f"hours ~ {law}(temp, unit={unit!r})", data, status="event").fit()
    assert_allclose(res.params, expected.params, rtol=1e-7)
    assert f"{expected.params.iloc[1]:.4f} eV" in str(res.summary())
    assert_allclose(
        res.predict({"temp": 25 * scale + zero}), expected.predict({"celsius": 25}), 1e-6
    )
    axis = res.plot_life_stress().axes[0].xaxis.get_transform()
    places = axis.transform(np.array([150, 220]) * scale + zero)
    assert places[0] / places[1] == pytest.approx((220 + 273.15) / (150 + 273.15))


@pytest.mark.parametrize(
    ("name", "shift", "unit"), [("temp", 273.15, "K"), ("T_K", 0, "K"), ("tempF", 0, "F")]
)
def test_temperatures_that_may_not_be_celsius_are_questioned_once(motors, name, shift, unit):
    data = motors.assign(**{name: motors.celsius + shift})
    with pytest.warns(UserWarning, match=rf"arrhenius\({name}, unit='{unit}'\)") as caught:
        res = bsf.bs(f"hours ~ arrhenius({name})", data, status="event").fit()
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(data), res.predict())


@pytest.mark.parametrize("argument", ["hot_celsius", "kelvin - 273.15", "kelvin, unit='C'"])
def test_celsius_is_not_questioned(motors, argument):
    data = motors.assign(hot_celsius=motors.celsius + 400, kelvin=motors.celsius + 273.15)
    assert bsf.bs(f"hours ~ arrhenius({argument})", data, status="event").fit().converged


def test_a_law_called_by_itself_questions_kelvin():
    with pytest.warns(UserWarning, match="unit='K'"):
        bslife.eyring([423.15, 443.15])
    assert_allclose(bslife.eyring([423.15], "K"), bslife.eyring([150]))
    with pytest.raises(ValueError, match="Choose from: 'C', 'K', 'F'"):
        bslife.arrhenius([150], unit="R")
