"""What a notebook shows, the help, and the habits that users bring from other packages."""

import doctest
import inspect
import pickle

import numpy as np
import pytest
from scipy import stats

import bslife
import bslife.formula.api as bsf

DATA = bslife.datasets.load("veteran")
NAMES = [name for name in bsf.__all__ if name != "competing"]


def weibull(formula="time ~ karno", data=DATA, **keywords):
    return bsf.weibull(formula, data, status="event", **keywords)


@pytest.mark.parametrize("name", NAMES)
def test_each_name_has_its_own_help_and_a_working_example(name):
    build = getattr(bsf, name)
    assert build.__doc__.splitlines()[0] == build.__self__.__doc__.splitlines()[0]
    for argument in inspect.signature(build).parameters:
        assert f"\n{argument} : " in build.__doc__
    example = doctest.DocTestParser().get_doctest(build.__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 4)
    assert pickle.loads(pickle.dumps(build)) == build == build.__self__.from_formula


def test_help_offers_only_a_familys_own_options():
    for option, names in {"link": ["bs", "bsr"], "df": ["bst"]}.items():
        assert [name for name in NAMES if f"\n{option} : " in getattr(bsf, name).__doc__] == names
    assert "\ncuts : " in bsf.cox_gamma_process.__doc__
    assert "\ndispersion : " not in bsf.exponential.__doc__


def test_a_subclass_builds_itself_and_sees_the_callers_names():
    class Own(bslife.WeibullModel):
        pass

    def halved(x):
        return x / 2

    assert type(Own.from_formula("time ~ halved(karno)", DATA, status="event")) is Own


@pytest.mark.parametrize(
    "fit",
    [
        lambda: weibull().fit(),
        lambda: weibull("time ~ 1").fit(estimator="robust"),
        lambda: weibull("time ~ 1", groups="celltype").fit(),
        lambda: weibull("time ~ 1").fit_bayes(rng=1),
        lambda: bsf.cox_gamma_process("time ~ 1", DATA, status="event", cuts=3).fit(),
        lambda: bslife.BSModel(DATA["time"].to_numpy(), status=DATA["event"].to_numpy()).fit(),
    ],
)
def test_models_and_results_say_what_they_are_with_or_without_data(fit):
    res = fit()
    for removed in (False, True):
        if removed:
            res.remove_data()
        for shown in (res, res.model):
            assert repr(shown).startswith(f"<{type(shown).__name__}: ")
            for text in (repr(shown), shown._repr_html_()):
                assert "137 units, 128 failed" in text
                assert ("data removed" in text) == removed
        assert res.summary().as_html() in res._repr_html_()


def test_a_fit_in_trouble_says_so_and_states_no_lives():
    res = weibull("time ~ 1").fit(method="nm", maxiter=1, warn_convergence=False)
    assert "NOT converged" in repr(res)
    assert "B10" not in res._repr_html_()


def test_users_text_stays_text():
    data = DATA.assign(why=DATA["trt"].map({1: "<b>$", 2: "b"})).rename(columns={"age": "<b>$"})
    res = weibull("time ~ Q('<b>$')", data).fit()
    system = bsf.competing("time ~ 1", data, mode="why").fit()
    rows = data.head(2).set_axis(["<b>$", "b"])
    shown = [res, res.model, res.get_prediction(rows), res.delta_method(lambda p: p)]
    for own in (*shown, system, system.model, bslife.summary_col(res)):
        html = own._repr_html_()
        assert "&lt;b&gt;<span>$</span>" in html
        assert "<b>" not in html


def test_a_prediction_names_its_quantity_and_is_cut_short():
    found = weibull().fit().get_prediction(which="quantile", at=0.1)
    assert repr(found).startswith("<PredictionResults: quantile at 0.1, with 95% Wald limits>\n")
    assert found._repr_html_().count("<tr") < 15


def test_a_contrast_names_its_quantity_and_its_base():
    found = (
        weibull("time ~ trt").fit().get_standardized({"trt": [1, 2]}, "rmst", 365, contrast="ratio")
    )
    assert "ratio of restricted mean life at 365, against trt = 1, with" in repr(found)


def test_influence_shows_its_leading_cases():
    res = weibull().fit()
    influence, local = res.get_influence(), res.get_local_influence()
    for shown, measure in ((influence, influence.generalized_cooks), (local, local.curvature)):
        labels = [int(line.split()[0]) for line in repr(shown).splitlines()[2:7]]
        assert labels == measure.nlargest(5).index.tolist()


def test_a_summary_without_covariates_states_lives():
    res = weibull("time ~ 1").fit()
    (intercept, shape), limits = res.params, np.exp(res.conf_int(0.1, "profile").iloc[0])
    text = res.summary(alpha=0.1, method="profile").as_html()
    assert f"{np.exp(intercept):.4g} (90% limits {limits[0]:.4g} to {limits[1]:.4g})" in text
    assert f"(10% failed): {stats.weibull_min.ppf(0.1, shape, 0, np.exp(intercept)):.4g} (" in text


@pytest.mark.parametrize("keywords", [{"dispersion": "~ karno"}, {"offset": "trt"}])
def test_no_life_is_stated_where_rows_differ(keywords):
    assert "Median life" not in weibull("time ~ 1", **keywords).fit().summary().as_text()


def test_tests_are_named_tuples():
    res, null = weibull("time ~ trt + karno").fit(), weibull("time ~ trt").fit()
    found = [res.compare_lr_test(null), res.compare_score_test(null), res.constant_shape_test()]
    for test in (*found, res.life_stress_test("celltype"), res.common_shape_test("celltype")):
        assert test == (test.statistic, test.pvalue, test.df) == pickle.loads(pickle.dumps(test))
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, test.df))


@pytest.mark.parametrize(("keyword", "advice"), [("alpha", "summary_frame"), ("q", "at=0.1")])
def test_misplaced_keywords_point_to_the_right_call(keyword, advice):
    res, system = weibull().fit(), bsf.competing("time ~ 1", DATA, mode="trt").fit()
    for call in (res.predict, res.get_prediction, system.get_prediction):
        with pytest.raises(ValueError, match=advice):
            call(**{keyword: 0.1})


def test_time_ratios_have_pvalues_on_request():
    res = weibull("time ~ trt").fit()
    table = res.time_ratios(pvalues=True)
    assert table.drop(columns="pvalue").equals(res.time_ratios())
    assert np.isnan(table.loc["Intercept", "pvalue"])
    at_edge = res.time_ratios(alpha=table.loc["trt", "pvalue"]).loc["trt"]
    assert np.abs(at_edge - 1).min() < 1e-9


def test_summary_col_gives_a_shape_no_stars():
    res = weibull().fit()
    column = bslife.summary_col([res], stars=True).tables[0].iloc[:, 0]
    assert column["karno"] == f"{res.params['karno']:.4f}***"
    assert column["shape"] == f"{res.params['shape']:.4f}"
    assert res.pvalues["shape"] < 0.01
