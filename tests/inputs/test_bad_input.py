"""Inputs that must be refused with a cause and a remedy."""

import numpy as np
import pandas as pd
import pytest

import bslife
import bslife.formula.api as bsf
from tests.cases import every_family


def changed(data, column, row, value):
    values = data[column].astype(object if isinstance(value, str) else float)
    return data.assign(**{column: values.mask(data.index == row, value)})


@pytest.mark.parametrize(
    ("codes", "message"),
    [
        ({0: 1, 1: 2}, r"holds 1, 2\..*== 2"),
        ({0: -1, 1: 1}, r"holds -1, 1\..*== 1"),
        ({0: "alive", 1: "dead"}, r"'alive', 'dead'.*== 'dead'"),
    ],
)
def test_other_status_codes(small, codes, message):
    data = small.assign(event=small["event"].map(codes))
    with pytest.raises(ValueError, match=message):
        bsf.bs("t ~ x", data, status="event")
    with pytest.raises(ValueError, match=message):
        bsf.bs("Surv(t, event) ~ x", data)


@every_family
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("t", 0, "failure at time 0 in row 'r3'"),
        ("t", np.inf, "infinite in row 'r3'"),
        ("entry", 1e3, "entry is after the time in row 'r3'"),
    ],
)
def test_impossible_times(case, small, column, value, message):
    data = changed(small.assign(entry=0.0), column, 3, value).rename(index="r{}".format)
    with pytest.raises(ValueError, match=message):
        case.model(data, "x")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda d: bsf.bs("t ~ x", changed(d, "t", 3, -1)), "negative in row 3"),
        (lambda d: bsf.logbs("np.log(t) ~ x", changed(d, "t", 3, -1)), "not a number in row 3"),
        (
            lambda d: bsf.bs("t ~ x", d, upper=d["t"] - (d.index == 2)),
            "upper is below 't' in row 2",
        ),
        (
            lambda d: bsf.bs("t ~ x", d, freq_weights=d.index - 1),
            "freq_weights is negative.* row 0",
        ),
        (lambda d: bsf.bs("t ~ x", d, status="event", upper="t"), "not both"),
        (lambda d: bsf.bs("Surv(t, event) ~ x", d, status="event"), "already gives status"),
        (lambda d: bsf.bs("t ~ x", d.assign(event=0), status="event").fit(), "no failures"),
        (lambda d: bsf.bs("t ~ x", d.iloc[:0]), "no rows"),
        (lambda d: bsf.bs("t ~ x", d, subset=d["event"]), "pass booleans"),
        (lambda d: bsf.bs("t ~ x", d.assign(x=np.nan)), "no rows"),
        (lambda d: bslife.BSModel([]), "no rows"),
        (lambda d: bsf.bs("t ~ x", d.iloc[[0, -1]]), r"fewer rows \(2\) than parameters \(3\)"),
        (lambda d: bsf.bs("t ~ x + z", d.assign(z=0)), "'z' is zero"),
        (lambda d: bsf.bs("t ~ x + z", d.assign(z=7)), "'z' is constant"),
        (lambda d: bsf.bs("t ~ x + z", d.assign(z=1e8 * d["x"] + 3)), "'z' is a duplicate"),
        (lambda d: bsf.bs("t ~ 1", d.assign(z=d["x"]), dispersion="~ x + z"), "'z' is a duplicate"),
        (lambda d: bsf.bs("t ~ np.log(x)", d), r"'np.log\(x\)' is infinite.* rows 0, 1"),
        (lambda d: bsf.bs("t ~ x", d, offset=np.full(12, np.inf)), "offset is infinite"),
        (lambda d: bsf.bs("t ~ x", d.assign(t=pd.to_timedelta(d["t"], "D"))), "Timedelta"),
        (
            lambda d: bsf.bs("t ~ x", d.assign(t=d["t"].map("{:.0f},5".format))),
            "numbers read as text",
        ),
        (
            lambda d: bsf.logbs("np.log(t) ~ x", changed(d, "t", 3, "?")),
            r"'\?'.*numbers read as text",
        ),
        (
            lambda d: bsf.bs("t ~ z", d.assign(z=d["t"].map("{:.0f},5".format))),
            "numbers read as text",
        ),
        (lambda d: bsf.bs("t ~ x", changed(d, "x", 3, "?")), r"'\?'.*numbers read as text"),
        (lambda d: bsf.bs("t ~ x", d, event="event"), "Did you mean 'status'"),
        (lambda d: bsf.bs("t ~ x", d, ofset="x"), "Did you mean 'offset'"),
        (lambda d: bsf.bs("t ~ x", d, status="evnt"), "Did you mean 'event'"),
        (lambda d: bsf.bs("t ~ evnt", d), "Did you mean 'event'"),
        (lambda d: bsf.bs("t ~ logg(x)", d), r"calls logg\(\)"),
        (lambda d: bsf.bs("t ~ my x", d), r'Q\("my column"\)'),
        (lambda d: bsf.bs("~ x", d), "time on the left"),
        (lambda d: bsf.bs("t + event ~ x", d), "several responses"),
        (lambda d: bsf.bs("t ~ x", d, status=[1, 0]), "each of the 12 rows"),
        (lambda d: bsf.bs("t ~ x", d, status=d["event"].iloc[1:]), "lacks the labels 0"),
        (
            lambda d: bsf.bs("t ~ x", changed(d, "x", 3, np.nan), missing="raise"),
            "'x' is missing in row 3",
        ),
        (
            lambda d: bslife.BSModel(d["t"].to_numpy(), changed(d, "x", 3, np.nan)["x"].to_numpy()),
            "exog is missing in row 3",
        ),
        (lambda d: bsf.weibull("t ~ shape", d.assign(shape=d["x"])), r'Q\("shape"\)'),
        (lambda d: bsf.bs("t ~ x", d, fixed={"alfa": 1}), "Did you mean 'alpha'"),
        (lambda d: bsf.bs("t ~ x", d, fixed={"alpha": 0}), "positive number"),
        (lambda d: bsf.bs("t ~ x", d, link="logit"), "Choose from"),
        (lambda d: bsf.weibull("t ~ x", d, link="identity"), "no keyword 'link'"),
        (lambda d: bsf.bst("t ~ x", d, df=0), "positive number"),
    ],
)
def test_refused_model(small, build, message):
    with pytest.raises(ValueError, match=message):
        build(small)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": True}, "cov_type='HC0'.*estimator='robust'"),
        ({"cov_type": "HC2"}, "not available"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [1] * 12}}, "at least two groups"),
        ({"cov_kwds": {"groups": "x"}}, "no keyword 'groups'"),
        ({"covtype": "HC0"}, "Did you mean 'cov_type'"),
        ({"estimator": "robust", "cov_type": "nonrobust"}, "no observed information"),
        ({"estimator": "robust", "method": "bfgs"}, "method='newton'"),
        ({"estimator": "huber", "estimator_kwds": {"c": -1}}, "positive"),
        (
            {"estimator": "huber", "estimator_kwds": {"x_weights": [-1] * 12}},
            "x_weights is negative",
        ),
        ({"estimator_kwds": {"c": 2}}, "no keyword 'c'"),
        ({"start_params": [1, 1]}, "needs 3 values"),
        ({"start_params": [1, 1, -1]}, "check 'alpha'"),
    ],
)
def test_refused_fit(small, options, message):
    with pytest.raises(ValueError, match=message):
        bsf.bs("t ~ x", small).fit(**options)


def test_raw_times_given_to_logbs(small):
    with pytest.warns(UserWarning, match=r"np\.log.*use bs") as caught:
        bsf.logbs("t ~ x", small)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("term", ["C(unit)", "name", "C(unit // 2)"])
def test_huge_factor_is_refused_before_it_is_built(term):
    data = pd.DataFrame({"t": 1.0 + np.arange(50_000), "unit": np.arange(50_000)})
    with pytest.raises(ValueError, match="limit is 2,000 columns"):
        bsf.bs(f"t ~ {term}", data.assign(name=data["unit"].map("u{}".format)))


def test_the_keyword_censored_is_not_just_renamed(veteran):
    with pytest.raises(ValueError, match=r"'status'\? It is the reverse: 1 for a failure"):
        bsf.weibull("time ~ 1", veteran, censored="event")


def test_a_category_that_is_always_true(veteran):
    data = veteran.assign(treated=pd.Categorical([True] * len(veteran)))
    assert bsf.weibull("time ~ treated", data).exog_names == ["Intercept", "shape"]
