"""Hard likelihoods: the solver converges where a maximum exists, and says so where none does."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage, optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from bslife import NoFiniteEstimateWarning
from tests.cases import case_named, every_family


@every_family
def test_a_group_without_failures_names_its_coefficient(case, small):
    data = small.assign(status=small["event"] * (1 - small["x"]))
    model = case.model(data, "x", fixed=case.shapes if len(case.shapes) > 1 else None)
    with pytest.warns(NoFiniteEstimateWarning, match=": x has no finite estimate"):
        res = model.fit()
    assert not res.converged
    assert "no finite maximum" in str(res.summary())
    alone = case.model(
        data[data["x"] == 0], "1", fixed=case.shapes if len(case.shapes) > 1 else None
    ).fit()
    assert np.isnan(res.bse["x"])
    assert_allclose(res.bse.drop("x"), alone.bse, rtol=1e-4)
    assert res.get_prediction({"x": [0, 1]}).se.isna().tolist() == [False, True]


@every_family
@pytest.mark.parametrize(("t", "status"), [([3, 5, 7, 9, 10], [0, 0, 0, 0, 1]), ([7] * 5, [1] * 5)])
def test_no_spread(case, t, status):
    model = case.model(pd.DataFrame({"t": t, "status": status}), "1")
    if not case.shapes:
        assert model.fit().params["Intercept"] == pytest.approx(np.log(sum(t) / sum(status)))
        return
    with pytest.warns(NoFiniteEstimateWarning, match="|".join(case.shapes)):
        assert not model.fit().converged


@every_family
def test_three_close_failures_among_many_survivors(case):
    model = case.model(
        pd.DataFrame({"t": [9.99, 10, 10.01] + [50] * 200, "status": [1] * 3 + [0] * 200}), "1"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.fit()
    assert [warning.category for warning in caught] == [NoFiniteEstimateWarning] * (
        not res.converged
    )
    assert res.converged or case.name not in ("weibull", "lognormal", "loglogistic", "exponential")
    start = np.r_[8.0, np.zeros(len(case.shapes))]
    brute = optimize.minimize(
        lambda p: -model.loglike([p[0], *np.exp(p[1:])]), start, method="Nelder-Mead"
    )
    assert res.llf >= -brute.fun - 1e-4


@every_family
@pytest.mark.parametrize("distance", [-50, 50, 2000])
def test_a_distant_start(case, distance):
    model = case.model(case.sample("right", n=300))
    start = case.truth + distance * np.eye(len(case.truth))[0]
    assert_allclose(model.fit(start).params, model.fit().params, rtol=1e-5)


@pytest.mark.parametrize("estimator", ["ml", "robust"])
def test_one_iteration_keeps_its_iterate(small, estimator):
    model, start = bsf.weibull("t ~ x", small, status="event"), [2.0, 0.0, 1.0]
    with pytest.warns(ConvergenceWarning, match="after 1 iteration") as caught:
        res = model.fit(start, maxiter=1, estimator=estimator)
    assert caught[0].filename == __file__
    assert not res.converged
    assert model.loglike(start) < model.loglike(res.params) < model.fit().llf


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "nm", "powell", "ncg", "cg"])
def test_other_optimisers(biaxial, method):
    model = bsf.bs("cycles ~ np.log(work)", biaxial)
    res = model.fit(method=method)
    assert res.mle_settings["optimizer"] == method
    assert_allclose((res.params - model.fit().params) / res.bse, 0, atol=0.03)


@given(st.integers(0, 10**6), st.floats(2.5, 30))
def test_global_maximum_of_a_bimodal_sample(seed, alpha):
    rng = np.random.default_rng(seed)
    y = 2 * np.arcsinh(alpha * rng.standard_normal(8) / 2)
    # With alpha profiled out, the likelihood can be scanned over the location.
    half = (y - np.linspace(-15, 15, 6001)[:, None]) / 2
    profile = np.log(
        np.cosh(half) / np.sqrt(4 * (np.sinh(half) ** 2).mean(axis=1, keepdims=True))
    ).sum(axis=1)
    res = bslife.BSModel(np.exp(y)).fit(warn_convergence=False)
    assert res.llf + y.sum() >= profile.max() - 4 * np.log(2 * np.pi * np.e) - 1e-7


@pytest.mark.parametrize("name", ["bs", "weibull"])
def test_long_data_with_a_level_that_the_warm_start_misses(name):
    case = case_named(name)
    data = case.sample("mixed", n=40_000)
    for rhs in ("x + g", "x + g + rare"):
        model = case.model(data.assign(rare=data.index.isin([5, 6, 7, 8])), rhs)
        res = model.fit()
        assert res.converged
        assert_allclose(model.score(res.params) * res.bse, 0, atol=1e-6)
        assert_allclose(
            res.bse, np.sqrt(np.diag(np.linalg.inv(-model.hessian(res.params)))), rtol=1e-5
        )
        assert res.llf == pytest.approx(model.loglike(res.params), abs=1e-6)


def test_very_narrow_intervals_act_as_exact_times(small):
    exact = bsf.bs("t ~ x", small).fit()
    for width in (1e-5, 1e-9, 1e-13):
        narrow = bsf.bs("t ~ x", small, upper=small["t"] * (1 + width)).fit()
        assert_allclose([*narrow.params, *narrow.bse], [*exact.params, *exact.bse], rtol=1e-4)


@pytest.mark.parametrize("alpha", [3.0, 10.0, 40.0])
def test_global_maximum_of_a_bimodal_regression(alpha):
    rng = np.random.default_rng(0)
    intercepts, slopes = np.meshgrid(np.linspace(-10, 10, 161), np.linspace(-12, 12, 161))
    with_rivals = 0
    for _ in range(25):
        x = rng.uniform(-1, 1, 8)
        y = x + 2 * np.arcsinh(alpha * rng.standard_normal(8) / 2)
        half = (y - intercepts[..., None] - slopes[..., None] * x) / 2
        best_alpha = 2 * np.sqrt((np.sinh(half) ** 2).mean(axis=-1, keepdims=True))
        scan = np.log(np.cosh(half) / best_alpha).sum(axis=-1) - 4 * np.log(2 * np.pi * np.e)
        with_rivals += (scan == ndimage.maximum_filter(scan, 15))[1:-1, 1:-1].sum() > 1
        res = bslife.BSModel(np.exp(y), np.column_stack([np.ones(8), x])).fit(
            warn_convergence=False
        )
        assert res.llf + y.sum() >= scan.max() - 1e-7
    assert with_rivals, "no sample had a second maximum to test"


def test_bs_on_long_data_equals_its_short_pieces():
    t = np.exp(np.append(np.linspace(-30, 30, 3000), [1e-9, -1e-9]))
    whole = bslife.BSModel(t).score_obs([0.0, 1e-3])
    pieces = [bslife.BSModel(part).score_obs([0.0, 1e-3]) for part in np.array_split(t, 4)]
    assert_allclose(whole, np.vstack(pieces), 1e-12)
