"""Awkward but valid data give the same fit as plain data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import links

import bslife
import bslife.formula.api as bsf
from bslife.formula.api import bs
from tests.printed import assert_printed


def fit(data, formula="t ~ x", **keywords):
    return bsf.weibull(formula, data, **{"status": "event"} | keywords).fit()


def assert_same(first, second):
    assert_allclose(
        [*first.params, *first.bse, first.llf], [*second.params, *second.bse, second.llf], rtol=1e-7
    )


def test_small_reference(small):
    res = fit(small)
    assert_printed([*res.params[:2], res.bse["x"], res.llf], "2.909725 0.767146 0.45864 -37.641840")
    assert_printed(res.model.fit(cov_type="HC0").bse["x"], "0.51783")
    counted = bsf.weibull("t ~ x", small, status="event", freq_weights=[5] * 12)
    assert_printed(counted.fit(cov_type="HC0").bse["x"], "0.2316")
    res = bsf.bs("Surv(t, event) ~ x", small).fit()
    assert_printed([*res.params, res.llf], "2.638450 0.694324 0.795440 -36.459654")


def test_intervals_reference():
    data = pd.DataFrame({"lower": [0, 1, 2, 3, 5, 8], "upper": [2, 3, 4, 6, np.inf, np.nan]})
    res = bsf.weibull("lower ~ 1", data, upper="upper").fit()
    assert_printed([res.params["Intercept"], res.llf], "1.737004 -7.837952")
    for line in ("Right-censored: 2", "Left-censored: 1", "Interval-censored: 3"):
        assert line in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(("shift", "scale"), [(20_000, 1), (0, 1e8), (1e9, 1), (0, 1e-12)])
def test_origin_and_scale_of_a_covariate(small, shift, scale):
    res, moved = fit(small), fit(small.assign(x=small["x"] * scale + shift))
    assert_allclose(
        [moved.params["x"] * scale, moved.bse["x"] * scale],
        [res.params["x"], res.bse["x"]],
        rtol=1e-6,
    )
    assert_allclose(moved.get_prediction().se, res.get_prediction().se, rtol=1e-5)


def test_rows_without_information_change_nothing(small):
    data = small.assign(entry=1.0, count=1)
    idle = pd.DataFrame(
        {
            "t": [0, 7, 7, 9],
            "event": [0, 0, 1, 1],
            "x": 1,
            "entry": [0, 7, 7, 1],
            "count": [1, 1, 1, 0],
        }
    )
    keywords = {"entry": "entry", "freq_weights": "count"}
    res = fit(pd.concat([idle, data]), **keywords)
    assert_same(res, fit(data, **keywords))
    assert "Dropped (no information): 4" in " ".join(str(res.summary()).split())
    assert_same(res, bsf.weibull("Surv(entry, t, event) ~ x", data).fit())


def test_left_censoring_with_delayed_entry():
    model = bslife.ExponentialModel([0.0, 3.0], upper=[5.0, 3.0], entry=[2.0, 0.0])
    assert model.loglikeobs([0.0])[0] == pytest.approx(
        np.log((np.exp(-2) - np.exp(-5)) / np.exp(-2))
    )


def test_one_row_mask_for_everything(veteran):
    data = veteran.assign(count=1.0, shift=0.1, entry=0.5, unused=np.nan, clinic=veteran.index % 20)
    data.index = [f"p{label // 2}" for label in data.index]
    holes = ["time", "event", "karno", "celltype", "age", "count", "shift", "entry", "clinic"]
    holed = data.convert_dtypes()
    for row, column in enumerate(holes):
        holed.iloc[3 * row, holed.columns.get_loc(column)] = pd.NA
    before = holed.copy()
    keywords = {
        "status": "event",
        "freq_weights": "count",
        "offset": "shift",
        "entry": "entry",
        "dispersion": "~ age",
    }
    res, expected = (
        bsf.bs("time ~ center(karno) + celltype", frame, **keywords).fit(
            cov_type="cluster", cov_kwds={"groups": "clinic"}
        )
        for frame in (holed, data[~np.isin(np.arange(len(data)), 3 * np.arange(len(holes)))])
    )
    assert_same(res, expected)
    assert res.predict().index.equals(expected.predict().index)
    assert "Dropped (missing): 9" in " ".join(str(res.summary()).split())
    assert holed.equals(before)


def test_a_transform_that_gives_nan_drops_the_row(small):
    data = small.assign(z=np.arange(12.0) - 0.5)
    assert_same(
        fit(data, "t ~ np.log(z) + center(x)"), fit(data.iloc[1:], "t ~ np.log(z) + center(x)")
    )


def test_series_are_aligned_by_index(small):
    shuffled = small.sample(frac=1, random_state=0)
    assert_same(fit(small, status=shuffled["event"]), fit(small))
    exog = shuffled[["x"]].assign(const=1.0)[["const", "x"]]
    assert_same(bslife.WeibullModel(small["t"], exog, status=shuffled["event"]).fit(), fit(small))


def test_subset(small):
    keep = small["t"] > 8
    for subset in (keep, keep.to_numpy(), keep[::-1], small.index[keep][::-1]):
        assert_same(fit(small, subset=subset, status=small["event"].to_numpy()), fit(small[keep]))


@pytest.mark.parametrize(
    "dtypes",
    [
        {"t": "Float64", "event": "Int8", "x": "Int64"},
        {"event": "boolean", "x": "boolean"},
        {"t": "int32", "event": bool, "x": bool},
        {"t": "float64[pyarrow]", "event": "bool[pyarrow]", "x": "int64[pyarrow]"},
        {"t": object, "event": "category", "x": "category"},
    ],
)
def test_column_types(small, dtypes):
    data = small.astype(int).astype(dtypes)
    res = fit(data)
    assert_same(res, fit(small))
    assert_allclose(res.predict(data), res.predict())


@pytest.mark.parametrize(
    "dtype", [object, "string", "string[pyarrow]", pd.CategoricalDtype(["a", "unused", "b"])]
)
def test_text_columns_and_awkward_names(small, dtype):
    data = pd.DataFrame(
        {
            "tempo de vida": small["t"],
            "event": small["event"],
            "situação": small["x"].map({0: "a", 1: "b"}).astype(dtype),
        }
    )
    res = fit(data, 'Q("tempo de vida") ~ situação')
    assert_same(res, fit(small))
    assert_allclose(res.predict(data), fit(small).predict())


def test_callers_names_do_not_hide_formula_functions(veteran):
    C, I = np.ones(len(veteran)), 3  # noqa: E741
    power, weight = 2, veteran["age"].to_numpy()

    def root(values):
        return np.sqrt(values)

    res = bs("time ~ C(trt) + bs(karno, df=3) + I(root(weight) ** power)", veteran.assign(C=C, I=I))
    plain = bs("time ~ C(trt) + bs(karno, df=3) + age", veteran, eval_env={})
    assert_allclose(res.exog, plain.exog)
    assert_allclose(res.exog[:, -1], root(weight) ** power)


def test_editing_the_data_later_changes_nothing(small):
    exog = np.column_stack([np.ones(12), small["x"]])
    models = [bsf.bs("t ~ center(x)", small, status="event"), bslife.BSModel(small["t"], exog)]
    before = [model.fit().predict() for model in models]
    small.loc[:, ["t", "x", "event"]] = 1
    exog[:] = 0
    for model, expected in zip(models, before, strict=True):
        assert_allclose(model.fit().predict(), expected)


def test_statsmodels_links(small):
    assert_same(
        bsf.bs("t ~ x", small, link=links.Power(0.5)).fit(),
        bsf.bs("t ~ x", small, link="sqrt").fit(),
    )
    # With one dummy every link fits the two medians freely.
    inverse = bsf.bs("t ~ x", small, link=links.InversePower()).fit()
    assert_allclose(
        inverse.predict(), bsf.bs("t ~ x", small, link=links.Log()).fit().predict(), rtol=1e-7
    )


@pytest.mark.parametrize(
    "term",
    [
        "I(karno > karno.median())",
        "I(trt - trt.min())",
        "I(prior / prior.max())",
        "C(pd.qcut(age, 3))",
        "I(pd.factorize(celltype)[0])",
    ],
)
def test_a_term_that_reads_whole_columns_cannot_predict_new_rows(veteran, term):
    res = bsf.weibull(f"time ~ {term}", veteran, status="event").fit()
    with pytest.raises(ValueError, match="whole columns"):
        res.predict(veteran.iloc[:3])


@pytest.mark.parametrize(
    "term", ["I(karno > 60)", "C(pd.cut(age, [0, 50, 65, 99]))", "cr(age, df=3) - 1", "C(trt)"]
)
def test_a_term_that_reads_one_row_can(veteran, term):
    res = bsf.weibull(f"time ~ {term}", veteran, status="event").fit()
    assert_allclose(res.predict(veteran.iloc[:3]), res.predict()[:3])


def test_changing_the_callers_array_changes_no_prediction(veteran):
    knots = np.array([50.0])
    res = bsf.weibull("time ~ np.maximum(age, knots[0])", veteran, status="event").fit()
    knots[0] = 70
    assert_allclose(res.predict(veteran), res.predict())


def without_data(res):
    copy = pickle.loads(pickle.dumps(res))
    copy.remove_data()
    return pickle.loads(pickle.dumps(copy))


def test_an_ordered_column_keeps_its_order_for_levels_that_were_not_fitted(veteran):
    veteran["grade"] = pd.cut(veteran.karno, [0, 40, 70, 100], labels=["low", "mid", "high"])
    fitted = veteran[veteran.grade != "high"]
    res = bsf.weibull('time ~ I(grade >= "mid")', fitted, status="event").fit()
    for fit in (res, without_data(res)):
        low, mid, high = fit.predict({"grade": ["low", "mid", "high"]})
        assert low < mid == high
        with pytest.raises(ValueError, match="not seen"):
            fit.predict({"grade": "top"})
    by_level = bsf.weibull("time ~ grade", fitted, status="event").fit()
    assert_allclose(by_level.params, res.params)
    labels = [text.get_text() for text in by_level.plot_survival().axes[0].get_legend().texts]
    assert "mid" in labels and "high" not in labels


def test_a_boolean_inside_a_term_predicts_without_the_data(veteran):
    veteran["old"] = veteran.age > 60
    res = bsf.weibull("time ~ I(old * karno)", veteran, status="event").fit()
    assert_allclose(without_data(res).predict(veteran), res.predict())


@pytest.mark.parametrize(
    "term", ["pd.cut(age, [40, 60, 90])", "C(pd.cut(age, [40, 60, 90]))", "(age // 20).map(bands)"]
)
def test_a_transform_that_gives_no_level_is_a_missing_value(veteran, term):
    names = {"pd": pd, "bands": {2: "middle", 3: "old", 4: "old"}}
    data = veteran[veteran.age != 40]
    res, kept = (
        bsf.weibull(f"time ~ I({term})", rows, status="event", eval_env=names).fit()
        for rows in (data, data[data.age > 40])
    )
    assert res.nobs == (data.age > 40).sum()
    assert_allclose(res.params, kept.params)
    assert list(res.predict({"age": [50, 30, 70]}).isna()) == [False, True, False]


@pytest.mark.parametrize("term", ["bs(karno, df=5)", "standardize(karno)"])
def test_transforms_learn_from_units_not_rows(veteran, term):
    veteran["n"] = np.where(veteran.karno > 60, 5, 1)
    formula, units = f"time ~ {term}", veteran.loc[veteran.index.repeat(veteran.n)]
    res = bsf.weibull(formula, veteran, status="event", freq_weights="n").fit()
    expected = bsf.weibull(formula, units, status="event").fit()
    assert_allclose(res.params, expected.params, rtol=1e-6)
    assert_allclose(without_data(res).predict(veteran), expected.predict(veteran), rtol=1e-6)
    scaled = bsf.weibull(formula, veteran, status="event", freq_weights=veteran.n * 1e6).fit()
    assert_allclose(scaled.params, res.params, rtol=1e-3)


def test_rows_keep_their_places_when_reloaded(veteran):
    veteran.loc[:2, "karno"] = np.nan
    exog, groups = np.column_stack([np.ones(137), veteran.karno]), np.arange(137) // 5
    arrays = bslife.BSModel(veteran.time.values, exog, status=veteran.event.values, missing="drop")
    for model in (arrays, bsf.bs("time ~ karno", veteran.rename("p{}".format), status="event")):
        res, loaded = model.fit(), pickle.loads(pickle.dumps(model.fit()))
        assert list(loaded.model.rows_used) == list(range(3, 137))
        assert loaded.outlier_test().index.equals(res.outlier_test().index)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        assert_allclose(loaded.model.fit(**options).bse, model.fit(**options).bse)
