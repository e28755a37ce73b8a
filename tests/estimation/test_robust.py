import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife.formula.api as bsf
from bslife.estimation.robust.distances import covariate_distances
from tests.cases import case_named, every_censoring, every_family, every_family_and_link
from tests.printed import assert_printed

VETERAN = "time ~ karno + C(celltype, Treatment('large'))"
both_estimators = pytest.mark.parametrize("estimator", ["biweight", "huber"])


def robust(model, estimator, **keywords):
    return model.fit(estimator=estimator, estimator_kwds=keywords)


def terms_at(model, estimator, params, c=None):
    """Return each row's terms of the equations in the coefficients and log shapes."""
    equations = model.specification.robust_estimator(estimator, c, None)
    cases, theta = model.specification.reported, np.array(params, float)
    theta[cases.law.is_positive] = np.log(theta[cases.law.is_positive])
    return equations.scores(cases, theta)


@pytest.mark.parametrize(
    ("estimator", "x_weights", "params", "errors"),
    [
        ("sinha", None, "12.308357 -1.676165 0.441943", "0.51574 0.14105 0.04363"),
        ("sinha", "auto", "12.344865 -1.687061 0.441494", "0.50948 0.13848 0.04326"),
        ("huber", None, "12.307007 -1.675812 0.441339", "0.51740 0.14150 0.04378"),
        ("robust", "auto", "12.317690 -1.678862 0.427499", "0.50951 0.13833 0.03803"),
    ],
)
def test_biaxial(biaxial, estimator, x_weights, params, errors):
    res = robust(bsf.bs("cycles ~ np.log(work)", biaxial), estimator, x_weights=x_weights)
    assert_printed(res.params, params)
    assert_printed(res.bse, errors, rtol=1e-4)


def test_veteran(veteran):
    model = bsf.bs(VETERAN, veteran, status="event")
    assert_printed(
        robust(model, "sinha", x_weights=None).params,
        "2.495235 -0.816688 -0.640013 0.089841 0.035720 0.987073",
    )
    assert_printed(
        robust(model, "huber", x_weights=None).params,
        "2.486445 -0.816042 -0.669811 0.052130 0.035784 0.969581",
    )
    res = robust(model, "biweight")
    assert_printed(res.params, "2.553599 -0.802291 -0.672366 0.154511 0.034615 0.991007")
    assert_printed(res.bse, "0.31839 0.20211 0.23301 0.26118 0.004299 0.10117", rtol=1e-4)
    assert res.robust_weights.query("residual == 0").index.tolist() == [76, 84]
    summary = " ".join(str(res.summary()).split())
    assert "biweight (c = 4.685)" in summary
    assert "76 (0.00), 84 (0.00)" in summary


def test_age_and_treatment_lose_their_significance(veteran):
    model = bsf.bs(VETERAN + " + diagtime + age + prior + trt", veteran, status="event")
    assert (model.fit().pvalues[["age", "trt"]] < 0.05).all()
    for estimator in ("robust", "huber", "sinha"):
        assert (model.fit(estimator=estimator).pvalues[["age", "trt"]] > 0.1).all()


@every_family_and_link
@every_censoring
@both_estimators
def test_equations_have_mean_zero_at_the_truth(case, censoring, estimator):
    terms = terms_at(case.model(case.sample(censoring, n=6000)), estimator, case.truth)
    # Over all cases there are about 700 such means, so 4.2 errors keeps a level of 2%.
    assert (np.abs(terms.mean(axis=0)) < 4.2 * stats.sem(terms)).all()


def test_the_same_check_finds_sinhas_bias():
    case = case_named("bs")
    terms = terms_at(case.model(case.sample("right", n=6000)), "sinha", case.truth)
    assert (np.abs(terms.mean(axis=0)) > 4.2 * stats.sem(terms)).any()


@every_family
@both_estimators
def test_a_censored_row_contributes_its_expectation(case, estimator):
    law = case.distribution(case.truth, {"x": 0.5, "g": 1.0})
    grid = np.linspace(0.3, 0.97, 2001)
    ends = law.ppf(grid[[0, -1]])
    exact = pd.DataFrame({"t": law.ppf(grid), "upper": law.ppf(grid), "x": 0.5, "g": 1.0})
    interval = pd.DataFrame({"t": [ends[0]], "upper": [ends[1]], "x": 0.5, "g": 1.0})
    terms = terms_at(
        case.model(pd.concat([interval, exact, case.sample("interval")])), estimator, case.truth
    )
    expected = integrate.simpson(terms[1 : len(grid) + 1], x=grid, axis=0) / np.ptp(grid)
    assert_allclose(terms[0], expected, atol=1e-6)


@every_family_and_link
@both_estimators
def test_a_large_constant_gives_maximum_likelihood(case, estimator):
    model = case.model(
        case.sample("mixed", n=300), dispersion="~ g" if len(case.shapes) == 1 else None
    )
    res, expected = robust(model, estimator, c=1e5), model.fit(cov_type="HC0")
    assert_allclose((res.params - expected.params) / expected.bse, 0, atol=1e-4)
    assert_allclose(res.bse, expected.bse, rtol=1e-3)


@pytest.mark.parametrize("estimator", ["biweight", "huber", "sinha"])
def test_sandwich_against_a_numerical_jacobian(estimator):
    case = case_named("weibull")
    model = case.model(case.sample("right" if estimator == "sinha" else "mixed"))
    res = robust(model, estimator, x_weights=None)
    params = res.params.to_numpy()
    terms = terms_at(model, estimator, params)
    assert_allclose(terms.sum(axis=0), 0, atol=1e-7)
    bread = np.linalg.inv(
        approx_fprime(params, lambda p: terms_at(model, estimator, p).sum(axis=0), centered=True)
    )
    assert_allclose(res.cov_params(), bread @ terms.T @ terms @ bread.T, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("name", ["bs", "weibull"])
@pytest.mark.parametrize(("x_shift", "log_shift"), [(0, 8), (5, 5), (1e4, -12)])
def test_a_fifth_of_gross_outliers(name, x_shift, log_shift):
    case = case_named(name)
    data = case.sample("right", n=200)
    bad = data.index < 40
    spoilt = data.assign(
        x=data["x"] + x_shift * bad, t=data["t"] * np.exp((log_shift + 5 * (x_shift == 5)) * bad)
    )
    res, clean = robust(case.model(spoilt), "robust"), robust(case.model(data[~bad]), "robust")
    assert_allclose((res.params - clean.params) / clean.bse, 0, atol=1)


@both_estimators
def test_units_do_not_matter(veteran, estimator):
    moved = veteran.assign(
        time=veteran["time"] * 1e-9, karno=veteran["karno"] * 1e8, age=veteran["age"] + 20_000
    )
    res, other = (
        robust(bsf.bs("time ~ karno + age + diagtime", d, status="event"), estimator)
        for d in (veteran, moved)
    )
    assert_allclose(other.tvalues[1:], res.tvalues[1:], rtol=1e-5)


def test_distances_survive_dummies_ties_and_a_zero_mad():
    rng = np.random.default_rng(0)
    mostly_zero = np.where(np.arange(100) < 70, 0, rng.uniform(1, 2, 100))
    exog = np.column_stack(
        [
            np.ones(100),
            np.arange(100) < 5,
            mostly_zero,
            rng.integers(0, 4, 100),
            rng.normal(size=100),
        ]
    )
    exog[99, 2] = 50
    distances, limit = covariate_distances(exog)
    assert distances.argmax() == 99
    assert np.mean(distances > limit) < 0.35
    assert not covariate_distances(exog[:, :2])[0].any()


def test_distances_follow_a_correlation():
    exog = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 2000)
    exog[0] = 1.2, -1.2
    distances, limit = covariate_distances(exog)
    assert distances.argmax() == 0
    assert np.mean(distances > limit) == pytest.approx(0.025, abs=0.015)


def test_no_root_is_a_warning(small):
    data = small.assign(event=small["event"] * (1 - small["x"]))
    for estimator in ("robust", "huber"):
        with pytest.warns(ConvergenceWarning):
            assert not bsf.bs("t ~ x", data, status="event").fit(estimator=estimator).converged
        with pytest.warns(ConvergenceWarning):
            assert (
                not bsf.bs("t ~ 1", pd.DataFrame({"t": [5.0] * 19 + [9.0]}))
                .fit(estimator=estimator)
                .converged
            )


def test_likelihood_quantities_say_why_they_are_absent(small):
    model = bsf.bs("t ~ x", small, status="event")
    res = model.fit(estimator="robust")
    for call in (lambda: res.aic, lambda: res.llf, lambda: res.compare_lr_test(model.fit())):
        with pytest.raises(ValueError, match="not defined for a robust fit"):
            call()
    assert not hasattr(res, "bic")
    with pytest.raises(ValueError, match="only for right censoring"):
        bsf.bs("t ~ x", small, entry=[1] * 12).fit(estimator="sinha")


def test_the_summary_cautions_against_a_robust_fit_of_few_failures(small, veteran):
    few = bsf.bs("t ~ x", small, status="event").fit(estimator="robust")
    many = bsf.bs("time ~ karno", veteran, status="event").fit(estimator="robust")
    assert ["too short" in " ".join(str(r.summary()).split()) for r in (few, many)] == [True, False]
