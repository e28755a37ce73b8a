"""Results behave as any statsmodels results."""

import numpy as np
import pytest
import statsmodels.formula
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import InvalidTestWarning

import bslife.formula.api as bsf
from tests.cases import every_family_and_link


@pytest.fixture
def fit(veteran):
    def fit(rhs="karno + celltype", family=bsf.weibull, **keywords):
        return family(f"time ~ {rhs}", veteran, status="event", **keywords).fit()

    return fit


def test_information_criteria_and_the_null_model(fit):
    res, null = fit(), fit("1")
    assert (res.df_model, res.df_resid, res.nobs) == (4, 131, 137)
    assert (res.aic, res.bic) == pytest.approx((-2 * res.llf + 12, -2 * res.llf + 6 * np.log(137)))
    assert fit("0 + karno + celltype").aic == pytest.approx(res.aic)
    assert res.llnull == pytest.approx(null.llf)
    assert (res.llr, res.llr_pvalue, 4) == pytest.approx(res.compare_lr_test(null))
    assert res.prsquared == pytest.approx(1 - np.exp(-res.llr / 137))


def test_limits_and_time_ratios(fit):
    res = fit()
    z, limits = stats.norm.ppf([0.05, 0.95]), res.conf_int(alpha=0.1)
    assert_allclose(limits.loc["karno"], res.params["karno"] + z * res.bse["karno"])
    assert_allclose(
        limits.loc["shape"],
        res.params["shape"] * np.exp(z * res.bse["shape"] / res.params["shape"]),
    )
    assert_allclose(
        res.time_ratios(0.1).loc["karno"], np.exp([res.params["karno"], *limits.loc["karno"]])
    )
    with pytest.raises(ValueError, match="only under link='log'"):
        fit("karno", bsf.bs, link="sqrt").time_ratios()


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_wald_tests_under_either_formula_engine(fit, veteran, engine, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    res = fit("I(karno * 1e9) + celltype", dispersion="~ age")
    levels = [name for name in res.params.index if name.startswith("celltype")]
    b, cov = res.params[levels], res.cov_params().loc[levels, levels]
    table = res.wald_test_terms(combine_terms=["t"]).table
    assert table.loc["celltype", "statistic"] == pytest.approx(b @ np.linalg.solve(cov, b))
    assert table.loc["log_shape:age", "pvalue"] == pytest.approx(res.pvalues["log_shape:age"])
    assert res.wald_test(np.eye(7)[1:5]).df_denom == 4
    assert res.f_test("log_shape:age = 0").fvalue == pytest.approx(
        res.tvalues["log_shape:age"] ** 2
    )
    pair = res.t_test_pairwise("celltype").result_frame.loc["smallcell-large"]
    assert pair["z"] == pytest.approx(
        res.t_test("celltype[T.smallcell] = celltype[T.large]").tvalue.item()
    )
    assert_allclose(res.predict(veteran), res.fittedvalues)


def test_a_diverging_parameter_does_not_spoil_other_tests(small):
    res = bsf.weibull("t ~ x", small, status=small["event"] * (1 - small["x"])).fit(
        warn_convergence=False
    )
    assert np.isnan(res.t_test("x = 0, shape = 1").pvalue).tolist() == [True, False]
    assert res.wald_test_terms().table["pvalue"].isna().tolist() == [False, True]


@every_family_and_link
def test_score_and_likelihood_ratio_tests(case):
    data = case.sample("mixed", n=300)
    full = case.model(data).fit()
    # Much further from the estimate, the observed information need not be positive.
    restricted = case.model(data, fixed={"g": full.params["g"] + 2 * full.bse["g"]}).fit()
    score, hessian = full.model.score(restricted.params), full.model.hessian(restricted.params)
    for test, expected in [
        (full.compare_score_test, score @ np.linalg.solve(-hessian, score)),
        (full.compare_lr_test, 2 * (full.llf - restricted.llf)),
    ]:
        assert test(restricted) == pytest.approx(
            (expected, stats.chi2.sf(expected, 1), 1), rel=1e-5
        )


def test_special_cases_of_other_families_are_nested(fit, veteran):
    assert fit().compare_lr_test(fit(family=bsf.exponential)) == pytest.approx(
        fit().compare_lr_test(fit(fixed={"shape": 1}))
    )
    on_logs = bsf.logbs("np.log(time) ~ karno", veteran, status="event").fit()
    assert fit(family=bsf.bs).compare_lr_test(on_logs) == pytest.approx(
        fit(family=bsf.bs).compare_lr_test(fit("karno", bsf.bs))
    )


def test_comparisons_that_do_not_apply(fit, veteran):
    for restricted, message in [
        (fit("age"), "not a special case"),
        (fit("karno", bsf.bs), "not a special case"),
        (fit("karno", subset=veteran["age"] > 40), "different rows"),
        (fit("karno + celltype + age"), "fewer free parameters"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit().compare_lr_test(restricted)
    with pytest.warns(InvalidTestWarning, match="ignores cov_type"):
        fit().model.fit(cov_type="HC0").compare_score_test(fit("karno"))


def test_inherited_methods_work_or_refuse(fit):
    res = fit()
    model, params = res.model, res.params
    assert_allclose(res.bsejhj, model.fit(cov_type="HC0").bse)
    assert_allclose(res.covjac, np.linalg.inv(res.score_obsv.T @ res.score_obsv), rtol=1e-7)
    assert_allclose(model.information(params), -res.hessv)
    assert model.nloglike(params) == pytest.approx(-res.llf)
    assert model.loglike(params[::-1]) == pytest.approx(res.llf)
    assert model.loglike(params * [1, 1, 1, 1, 1, -1]) == -np.inf
    held = fit(fixed={"shape": 2})
    assert_allclose(
        held.model.expandparams(held.model.reduceparams(held.params.to_numpy())), held.params
    )
    for call in (
        lambda: model.hessian_factor(params),
        lambda: res.get_nlfun(sum),
        lambda: res.initialize(model, params),
    ):
        with pytest.raises(NotImplementedError):
            call()


def test_results_cannot_be_changed_through_their_outputs(fit):
    res = fit()
    params, text = res.params, str(res.summary())
    params[:] = 0
    res.model.fit(estimator="huber", cov_type="HC1")
    assert str(res.summary()) == text


@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_summaries(veteran, method):
    data = veteran.assign(
        kind=veteran["trt"].map({1: "$x$", 2: "<b>_50%"}),
        karno=veteran["karno"].mask(veteran.index < 2),
    )
    res = bsf.bs("time ~ karno + kind", data, status="event").fit(cov_type="HC1")
    summary = getattr(res, method)(title="<i>")
    text = " ".join(summary.as_text().split())
    for fact in (
        "Failures: 126",
        "Right-censored: 9",
        "Dropped (missing): 2",
        "Covariance Type: HC1",
        "Converged: True",
    ):
        assert fact in text
        assert fact.split(":")[0] in summary.as_html()
        assert fact.split(":")[0] in summary.as_latex()
    alpha_row = next(line for line in summary.as_text().splitlines() if line.startswith("alpha"))
    assert_allclose(
        np.array(alpha_row.split()[1:], float),
        [res.params["alpha"], res.bse["alpha"], *res.conf_int().loc["alpha"]],
        atol=1e-4,
    )
    assert "&lt;b&gt;" in summary._repr_html_()
    assert "<b>" not in summary.as_html()
    assert "<i>" not in summary.as_html()
    assert r"$<$b$>$\_50\%" in summary.as_latex()


def test_summary_col(fit):
    fits = [fit(), fit().model.fit(estimator="robust")]
    text = summary_col(fits, stars=True, model_names=["ml", "robust"]).as_text()
    assert all(f"{res.params['karno']:.4f}***" in text for res in fits)
