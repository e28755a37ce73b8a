"""The grouped Cox model against a binomial regression on one row per interval at risk."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bslife
import bslife.formula.api as bsf
from tests.bayes import grid
from tests.bayes.references import CUTS, hiv


def at_risk(data, time, cuts):
    """Return one row for each interval that a unit enters, and whether it dies there."""
    parts = [
        data[data[time] > start].assign(j=j, died=lambda d, end=end: d["event"] * (d[time] <= end))
        for j, (start, end) in enumerate(pairwise(cuts))
    ]
    return pd.concat(parts).reset_index(names="unit")


def test_maximum_likelihood_is_the_complementary_log_log_regression():
    data = hiv().assign(n=lambda d: 1 + d.index % 2, known=lambda d: d.index % 5 / 10)
    keywords = {"status": "event", "cuts": CUTS, "freq_weights": "n", "offset": "known"}
    res = bsf.cox_gamma_process("months ~ age + drug", data, **keywords).fit()
    long = at_risk(data, "months", CUTS)
    glm = sm.GLM(
        long["died"],
        np.column_stack([long[["age", "drug"]], np.eye(6)[long["j"]]]),
        sm.families.Binomial(sm.families.links.CLogLog()),
        offset=long["known"],
        freq_weights=long["n"],
    ).fit(method="newton")
    slopes = np.append([1, 1], np.exp(glm.params.iloc[2:]))
    assert_allclose(res.params, np.append(glm.params.iloc[:2], slopes[2:]), rtol=1e-5)
    assert_allclose(res.bse, glm.bse * slopes, rtol=1e-3)
    assert res.llf == pytest.approx(glm.llf)
    assert_allclose(np.linalg.inv(-res.hessv), res.cov_params(), rtol=1e-2, atol=1e-6)
    baseline = res.baseline_survival()
    assert_allclose(baseline["predicted"], np.exp(-np.cumsum([0, *slopes[2:]])), rtol=1e-4)
    assert_allclose(baseline.iloc[1, 2:], np.exp(-np.exp(glm.conf_int().iloc[2, ::-1])), rtol=1e-4)


def test_a_process_on_the_hazard_accumulates_its_steps():
    models = [
        bsf.cox_gamma_process("months ~ age", hiv(), status="event", cuts=CUTS, on=on)
        for on in ("hazard", "cumhazard")
    ]
    steps = np.array([4, 1, 2, 1, 3, 1]) / 100
    assert_allclose(
        models[0].loglikeobs([0.1, *steps]),
        models[1].loglikeobs([0.1, *np.diff(CUTS) * np.cumsum(steps)]),
    )


def test_posterior_cpo_and_baseline_band_against_a_grid(small):
    cuts = [0, 14, 60]
    model = bsf.cox_gamma_process(
        "t ~ 1", small, status="event", cuts=cuts, prior_mean=lambda t: t / 30, confidence=2
    )
    res = model.fit_bayes(rng=0)
    rises = np.column_stack(grid.grid_around(res.draws, lower=(0, 0), size=200))
    long = at_risk(small, "t", cuts)
    own = rises[:, long["j"]]
    rows = np.where(long["died"], np.log(-np.expm1(-own)), -own) @ np.eye(12)[long["unit"]]
    prior = stats.gamma(2 * np.diff(cuts) / 30, scale=1 / 2)
    log_weights = rows.sum(axis=1) + prior.logpdf(rises).sum(axis=1)
    for name, values in zip(("h1", "h2"), rises.T, strict=True):
        grid.assert_moments(res.draws[name], res.ess[name], values, log_weights)
    assert_allclose(res.log_cpo, grid.log_cpo(log_weights, rows), atol=0.05)
    weights, survival = np.exp(log_weights - log_weights.max()), np.exp(-rises.sum(axis=1))
    limits = np.quantile(survival, [0.025, 0.975], weights=weights, method="inverted_cdf")
    band = res.baseline_survival()
    assert band.loc[0].tolist() == [1, 0, 1, 1]
    assert_allclose(
        band.loc[60].drop("se"), [np.average(survival, weights=weights), *limits], atol=0.02
    )


def test_default_cuts_share_the_failures(veteran):
    model = bsf.cox_gamma_process("time ~ karno", veteran, status="event", cuts=4)
    assert (model.cuts[0], model.cuts[-1]) == (0, veteran["time"].max())
    failures = pd.cut(veteran.query("event == 1")["time"], model.cuts).value_counts()
    assert (abs(failures - 32) <= 2).all()


def test_predictions_and_simulation_follow_the_step_hazard():
    model = bslife.CoxGammaProcessModel(np.ones(4000), np.arange(4000) % 2, cuts=[2, 5, 10])
    params, new = [np.log(2), 0.2, 0.9, 0.5], np.array([[1.0], [np.nan]])
    times = np.linspace(0, 10, 1001)
    survival = np.exp(-2 * np.interp(times, [0, 2, 5, 10], [0, 0.2, 1.1, 1.6]))
    assert_allclose(model.predict(params, new, "sf", times[::50])[0], survival[::50])
    assert_allclose(
        model.predict(params, new, "hazard", [0.5, 2, 3], 1), [[0, 0.2, 0.6], [np.nan] * 3]
    )
    assert model.predict(params, new)[0] == pytest.approx(2 + (np.log(2) - 0.4) / 0.6)
    area = integrate.simpson(survival, x=times)
    assert model.predict(params, new, "rmst", 10)[0] == pytest.approx(area)
    with pytest.warns(UserWarning, match="beyond the last cut"):
        assert model.predict(params, new, "mean")[0] == pytest.approx(area + survival[-1] / 0.2)
    drawn = model.simulate(params, rng=0)[1::2]
    assert_allclose((drawn[:, None] > times).mean(axis=0), survival, atol=0.04)


def test_an_empty_interval_has_no_maximum_but_a_posterior(small):
    model = bsf.cox_gamma_process("t ~ x", small, status="event", cuts=[2, 20, 60])
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="h1 runs to zero"):
        assert not model.fit().converged
    assert not model.fit(warn_convergence=False).converged
    assert model.fit_bayes(rng=0).converged


def test_wald_tests_of_terms_skip_the_dropped_intercept(veteran):
    res = bsf.cox_gamma_process("time ~ celltype + karno", veteran, status="event", cuts=4).fit()
    table = res.wald_test_terms().table
    assert table["df_constraint"].to_dict() == {"celltype": 3, "karno": 1}
    assert table.loc["karno", "statistic"] == pytest.approx(res.tvalues["karno"] ** 2)


def test_a_baseline_far_from_the_data_is_reported(small):
    def model(origin):
        return bsf.cox_gamma_process("t ~ x", small.assign(x=small["x"] + origin), status="event")

    with pytest.warns(UserWarning, match="Centre the covariates"):
        far = model(20_000).fit()
    assert far.params["x"] == pytest.approx(model(0).fit().params["x"], rel=1e-5)
    assert "rest on a few very large draws" in str(model(20).fit_bayes(rng=0).summary())
    assert "Warning" not in str(model(0).fit_bayes(rng=0).summary())
