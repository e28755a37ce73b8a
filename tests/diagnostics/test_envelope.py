import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning

import bslife
import bslife.formula.api as bsf
from bslife.diagnostics.envelope import rank_pvalue
from bslife.diagnostics.residuals import KINDS
from tests.cases import case_named, every_family_and_link


def test_the_rank_test_follows_its_definition():
    curves = np.random.default_rng(0).normal(size=(20, 4))

    def extremeness(curve):
        return sorted(np.minimum((curves <= curve).sum(axis=0), (curves >= curve).sum(axis=0)))

    for index, curve in enumerate(curves):
        expected = np.mean([extremeness(other) <= extremeness(curve) for other in curves])
        assert rank_pvalue(curve, np.delete(curves, index, axis=0)) == expected


def test_the_band_is_that_of_least_squares_residuals():
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(10), rng.normal(size=(10, 2))])
    results = bslife.LogNormalModel(rng.lognormal(size=10), exog).fit()
    band = results.get_envelope(nrep=3999, rng=rng).summary_frame(alpha=0.2)
    noise = rng.normal(size=(20_000, 10))
    residuals = noise - noise @ exog @ np.linalg.pinv(exog)
    residuals /= residuals.std(axis=1, keepdims=True)
    expected = np.quantile(np.sort(residuals), [0.1, 0.5, 0.9], axis=0)
    # Without refits the limits would be up to 0.5 further out.
    assert_allclose(band[["lower", "median", "upper"]].T, expected, atol=0.05)
    assert_allclose(band["observed"], np.sort(results.resid_quantile))


def test_pvalues_are_uniform_under_censoring():
    case = case_named("weibull")
    fits = (case.model(case.sample("right", 40, seed)).fit() for seed in range(150))
    rng = np.random.default_rng(1000)
    ranks = [round(20 * fit.get_envelope(nrep=19, rng=rng).pvalue) - 1 for fit in fits]
    assert stats.chisquare(np.bincount(np.array(ranks) // 4, minlength=5)).pvalue > 0.001


def test_a_wrong_family_is_rejected():
    data = case_named("weibull").sample("right", 500)
    assert case_named("bs").model(data).fit().get_envelope(nrep=99, rng=0).pvalue <= 0.02


@every_family_and_link
def test_every_family_stays_mostly_inside_its_own_band(case):
    data = case.sample("mixed")
    frame = case.model(data).fit().get_envelope(nrep=19, rng=0).summary_frame()
    assert sorted(frame.index) == list(data.index)
    assert frame["observed"].between(frame["lower"], frame["upper"]).mean() > 0.5
    assert_allclose(frame["median"][10:-10], frame["theoretical"][10:-10], atol=0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_each_point_is_its_cases_residual(veteran, kind):
    results = bsf.weibull(
        "time ~ karno", veteran.set_axis(veteran.index[::-1]), status="event"
    ).fit()
    frame = results.get_envelope(kind, 19, 0, randomize=False).summary_frame()
    assert_allclose(frame["observed"], getattr(results, f"resid_{kind}")[frame.index])
    assert frame["observed"].is_monotonic_increasing


def test_samples_are_censored_as_the_data_were(motors):
    results = bsf.lognormal("hours ~ arrhenius(celsius)", motors, status="event").fit()
    with pytest.raises(ValueError, match="strata="):
        results.get_envelope(censoring="type1")
    data = pd.DataFrame({"t": np.minimum(np.arange(1.0, 21), 8), "event": np.arange(20) < 8})
    results = bsf.exponential("t ~ 1", data, status="event").fit()
    envelope = results.get_envelope("response", 19, 0, censoring="type2", randomize=False)
    # Every sample stops at its eighth failure, so its last 13 residuals are equal.
    assert list(envelope.summary_frame()[7:].nunique()[["lower", "median", "upper"]]) == [1, 1, 1]
    assert envelope.summary_frame()["median"][:8].is_unique


def test_a_robust_envelope_leaves_the_outliers_far_outside(veteran):
    results = bsf.bs("time ~ karno + celltype", veteran, status="event").fit(estimator="robust")
    lowest = results.get_envelope(nrep=19, rng=0).summary_frame()[:2]
    assert list(lowest.index) == [84, 76]
    assert (lowest["observed"] < lowest["lower"] - 1).all()


def test_long_curves_keep_both_tails():
    results = bslife.WeibullModel(np.random.default_rng(0).weibull(2, 3000), np.ones(3000)).fit()
    observed = results.get_envelope(nrep=19, rng=1).summary_frame()["observed"].to_numpy()
    ends = np.r_[:200, -200:0]
    assert len(observed) == 2000
    assert_array_equal(observed[ends], np.sort(results.resid_quantile)[ends])


def test_refusals_and_warnings(small):
    def fit(count, **options):
        return bsf.bs("t ~ x", small, freq_weights=np.full(12, count)).fit(**options)

    for results, nrep, message in (
        (fit(1), 5, "nrep"),
        (fit(1.5), 19, "whole"),
        (fit(1e8), 19, "limit"),
    ):
        with pytest.raises(ValueError, match=message):
            results.get_envelope(nrep=nrep)
    clustered = fit(1, cov_type="cluster", cov_kwds={"groups": np.arange(12) // 2})
    with pytest.warns(InvalidTestWarning, match="ignores the clusters"):
        clustered.get_envelope(nrep=19, rng=0)
