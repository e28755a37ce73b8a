"""Stress histories and random intercepts in diagnose, posteriors and forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bslife
import bslife.formula.api as bsf

STARTS, STRESSES = np.array([0.0, 4.0, 7.0]), np.array([0.0, 1.0, 2.0])
PLAN = bslife.Schedule({"start": STARTS, "x": STRESSES})


def exposure(t, slope):
    spent = np.clip(np.asarray(t)[..., None] - STARTS, 0, np.diff(STARTS, append=np.inf))
    return (spent * np.exp(-np.asarray(slope)[..., None] * STRESSES)).sum(axis=-1)


def step_test(lives_at_rest):
    knots = np.append(STARTS, 9.0)
    used = exposure(knots, -0.7)
    t = np.interp(lives_at_rest, used, knots)
    return pd.DataFrame({"t": t, "event": lives_at_rest < used[-1]})


def episodes(count, log_life, rng):
    x = rng.normal(size=(count, 6))
    rates = np.exp(-log_life(x))
    left = rng.weibull(2, (count, 1)) - (np.cumsum(rates, axis=1) - rates)
    unit, start = np.nonzero(left > 0)
    lasted = (left / rates)[unit, start]
    ends = {"start": 1.0 * start, "stop": start + np.minimum(lasted, 1), "event": lasted < 1}
    return pd.DataFrame({"id": unit, **ends, "x": x[unit, start]})


def pasted(report, check, **names):
    remedy = report.findings.query("check == @check and alarm")["remedy"].iloc[0]
    return eval(remedy, {"bsf": bsf, "bslife": bslife, "np": np, **names})


def test_diagnose_finds_a_curved_law_of_a_changing_stress():
    data = episodes(300, lambda x: 2 - 0.3 * x - 0.4 * x**2, np.random.default_rng(0))
    report = bsf.weibull("Surv(start, stop, event) ~ x", data, id="id").fit().diagnose()
    assert report.alarms[0] == "form"
    better = pasted(report, "form", data=data)
    assert_allclose(better.llf, report.alternatives["form"].llf)
    assert abs(better.params["I(x ** 2)"] + 0.4) < 3 * better.bse["I(x ** 2)"]


def test_a_rival_family_keeps_the_schedule():
    data = step_test(np.exp(2 + 0.5 * np.random.default_rng(0).normal(size=400)))
    res = bsf.exponential("t ~ x", data, status="event", schedule=PLAN).fit()
    report = res.diagnose()
    rival = report.alternatives["distribution"]
    remedies = report.findings.query("check == 'distribution' and term != 'hazard' and alarm")
    fits = [eval(code, {"bsf": bsf, "data": data, "schedule": PLAN}) for code in remedies["remedy"]]
    assert all("schedule=schedule" in code for code in remedies["remedy"])
    assert np.isclose([fit.llf for fit in fits], rival.llf).any()


def test_the_remedy_for_groups_is_a_random_intercept():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"lot": np.repeat(list("abcdefghijklmnopqrst"), 5), "x": rng.random(100)})
    data["t"] = np.exp(data["x"] + rng.normal(0, 0.8, 20).repeat(5) + rng.normal(0, 0.5, 100))
    report = bsf.lognormal("t ~ x", data).fit().diagnose(groups="lot")
    direct = bsf.lognormal("t ~ x", data, groups="lot").fit()
    assert_allclose(pasted(report, "groups", data=data).params, direct.params)
    pd.testing.assert_frame_equal(
        report.alternatives["groups"].random_effects, direct.random_effects
    )


def assert_posterior_mean(posterior, name, grid, log_density):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert abs(posterior.params[name] - mean) < 0.15 * sd
    assert_allclose(posterior.bse[name], sd, 0.15)


def test_the_posterior_of_a_step_test_is_the_brute_force_one():
    data = step_test(np.exp(2.5) * np.random.default_rng(0).exponential(size=30))
    model = bsf.exponential("t ~ x", data, status="event", schedule=PLAN, fixed={"Intercept": 2.5})
    posterior = model.fit_bayes(priors={"x": stats.norm(0, 1)}, rng=0)
    grid = np.linspace(-3, 2, 501)
    at_failure = STRESSES[np.searchsorted(STARTS, data["t"]) - 1] @ data["event"]
    used = exposure(data["t"].to_numpy()[:, None], grid).sum(axis=0) * np.exp(-2.5)
    assert_posterior_mean(posterior, "x", grid, -grid * at_failure - used - grid**2 / 2)


def test_the_posterior_of_a_groups_sd_is_the_brute_force_one():
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 1, (6, 1)) + rng.normal(0, 0.5, (6, 2))
    data = pd.DataFrame({"t": np.exp(logs.ravel()), "lot": np.arange(6).repeat(2)})
    model = bsf.lognormal("t ~ 1", data, groups="lot", fixed={"Intercept": 0.0, "sigma": 0.5})
    prior = stats.halfnorm(scale=1)
    posterior = model.fit_bayes(priors={"group_sd": prior}, rng=0)
    grid = np.linspace(0.001, 4, 800)
    means = stats.norm.logpdf(logs.mean(axis=1)[:, None], 0, np.sqrt(grid**2 + 0.125))
    log_density = means.sum(axis=0) + prior.logpdf(grid)
    assert_posterior_mean(posterior, "group_sd", grid, log_density)
    shrinkage = np.average(grid**2 / (grid**2 + 0.125), weights=np.exp(log_density))
    assert_allclose(posterior.random_effects["mean"], shrinkage * logs.mean(axis=1), 0.05)


@pytest.mark.parametrize("future", [2.0, 0.5])
def test_survivors_are_forecast_under_a_future_profile(future):
    data = step_test(np.exp(2.8) * np.random.default_rng(0).weibull(2, 80))
    res = bsf.weibull("t ~ x", data, status="event", schedule=PLAN).fit()
    level, slope, shape = res.params
    then = bslife.Schedule({"start": [0.0], "x": [future]})
    found = res.forecast(3.0, schedule=then, method="wald").predicted.item()
    past = exposure(9.0, slope)
    before, after = (np.array([past, past + 3 * np.exp(-slope * future)]) / np.exp(level)) ** shape
    assert_allclose(found, (~data["event"]).sum() * -np.expm1(before - after))
