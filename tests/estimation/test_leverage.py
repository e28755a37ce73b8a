"""Leverage points that are censored like any other row."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bslife
import bslife.formula.api as bsf
from tests.benchmarks.robust import censored_leverage, clean

KEEP_ALL = {"estimator": "robust", "estimator_kwds": {"x_weights": None}}


@pytest.fixture(scope="module")
def pairs():
    """The default fit and the unchallenged one, of samples with four such points."""
    rng = np.random.default_rng(0)
    models = [censored_leverage(4, rng)[0] for _ in range(30)]
    return [(model.fit(estimator="robust"), model.fit(**KEEP_ALL)) for model in models]


def test_fits_that_broke_down_are_mended_and_the_rest_are_untouched(pairs):
    assert max(kept.params[1] for _, kept in pairs) > -0.5
    for res, kept in pairs:
        assert abs(res.params[1] + 2) < 3.5 * res.bse[1]
        aside = res.robust_weights["covariate"].to_numpy() < 1
        assert not aside[4:].any()
        assert ("set aside" in str(res.summary())) == aside.any()
        assert aside.any() or np.array_equal(res.params, kept.params)


def test_a_mended_fit_is_the_same_by_every_road(pairs):
    res, kept = max(pairs, key=lambda pair: pair[1].params[1] - pair[0].params[1])
    model, weights = res.model, {"x_weights": res.robust_weights["covariate"].to_numpy()}
    for same in (
        model.fit(estimator="robust", estimator_kwds=weights),
        model.fit(res.params, estimator="robust", cov_type="HC3"),
    ):
        assert_allclose(same.params, res.params, 1e-5)
    assert_allclose(model.fit().outcome.counterpart().estimate.params, res.params, 1e-5)
    assert_allclose(model.fit(kept.params, estimator="robust").params, kept.params, 1e-5)
    opened = pickle.loads(pickle.dumps(res))
    assert_allclose(opened.outcome.fit.scores().sum(axis=0), 0, atol=1e-4)
    opened.remove_data()
    assert "set aside" in str(opened.summary())


def test_the_far_rows_of_a_skewed_covariate_are_kept():
    rng = np.random.default_rng(0)
    for _ in range(20):
        model, _ = clean("bs", lambda rng, n: rng.lognormal(size=n), rng)
        assert (model.fit(estimator="robust").robust_weights["covariate"] == 1).all()


def test_a_diverging_robust_fit_names_the_right_parameters(veteran):
    model = bsf.leil2("time ~ karno + age", veteran, status="event")
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="Intercept, alpha, gamma, sigma have"):
        res = model.fit(estimator="huber")
    with pytest.warns(bslife.NoFiniteEstimateWarning):
        earlier = model.fit(estimator="huber", maxiter=100)
    moved = (res.params - earlier.params).abs()
    assert moved["Intercept"] > 0.01
    assert (moved[["karno", "age"]] < 0.1 * res.bse[["karno", "age"]]).all()
