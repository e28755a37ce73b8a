"""The gamma-rates model against brute-force integration, closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.tools import numdiff

import bslife
import bslife.formula.api as bsf
from tests.bayes import grid


def log_marginal(times, failed, eta, shape, mean, var):
    """Integrate the likelihood of units that share a rate over a fine grid of both latents."""
    z, step = np.linspace(-8, 8, 161, retstep=True)
    k = np.exp(mean + np.sqrt(var) * z)[:, None]
    # The nodes follow each gamma density; a log rate below them acts as a rate of zero.
    offsets = np.linspace(-1, 1, 3001)
    reach = np.minimum(40, 12 / np.sqrt(k) + 60 / k)
    v = np.log(np.maximum(k, 1)) + reach * offsets
    log_rate = v - eta
    log_likelihood = sum(
        failure * (np.log(shape / time) + shape * (log_rate + np.log(time)))
        - np.exp(shape * (log_rate + np.log(time)))
        for time, failure in zip(times, failed, strict=True)
    )
    density = stats.loggamma.pdf(v, k)
    if any(failed):
        inner = np.trapezoid(density * np.exp(log_likelihood), v)
    else:
        inner = 1 + np.trapezoid(density * np.expm1(log_likelihood), v)
    return np.log(step * stats.norm.pdf(z) @ inner)


UNITS = pd.DataFrame(
    {
        "t": [0.05, 1.0, 30.0, 0.2, 2.0, 9.0, 4.0],
        "event": [1, 1, 1, 0, 1, 0, 0],
        "batch": list("abbcbcb"),
    }
)


@pytest.mark.parametrize("groups", [None, "batch"])
@pytest.mark.parametrize(
    ("shape", "mean", "var"),
    [(1, 0, 0.01), (1, 1, 0.7), (1, -1, 3), (0.5, 0.5, 0.2), (1.4, -2, 1.5), (4, 1, 0.6)],
)
def test_the_likelihood_is_the_double_integral(shape, mean, var, groups):
    baseline = "exponential" if shape == 1 else "weibull"
    model = bsf.gamma_rates(
        "t ~ 1", UNITS, status="event", baseline=baseline, groups=groups, frailty_mean=None
    )
    expected = [
        log_marginal(part["t"], part["event"], 0.8, shape, mean, var)
        for _, part in UNITS.groupby(groups or UNITS.index)
    ]
    params = [0.8, *[shape] * (shape != 1), mean, var]
    assert_allclose(model.loglikeobs(params), expected, atol=2e-4)


def test_without_frailty_it_is_the_log_logistic_of_shape_one(veteran):
    keywords = {"status": "event", "freq_weights": 1 + veteran.index % 2, "offset": "prior"}
    data = veteran.assign(prior=veteran["age"] / 50)
    res = bsf.gamma_rates("time ~ karno + celltype", data, frailty_var=0, **keywords).fit()
    same = bsf.loglogistic("time ~ karno + celltype", data, fixed={"shape": 1}, **keywords).fit()
    assert_allclose(res.params, same.params.iloc[:-1], rtol=1e-5)
    assert_allclose(res.bse, same.bse.iloc[:-1], rtol=1e-4)
    assert (res.llf, res.aic, res.bic) == pytest.approx((same.llf, same.aic, same.bic))
    for which, at in [("median", None), ("sf", 90), ("hazard", 90), ("rmst", 200)]:
        found, expected = (
            fit.get_prediction(data.iloc[:3], which, at, given=20).summary_frame().iloc[:, :2]
            for fit in (res, same)
        )
        assert_allclose(found, expected, rtol=1e-4)
    assert_allclose(
        res.t_test_pairwise("celltype").result_frame["P>|z|"],
        same.t_test_pairwise("celltype").result_frame["P>|z|"],
        rtol=1e-3,
    )


def test_derivatives(small):
    model = bsf.gamma_rates("t ~ x", small, status="event", baseline="weibull")
    params = np.array([2.5, 0.6, 1.7, 0.5])
    assert_allclose(
        model.score_obs(params),
        numdiff.approx_fprime(params, model.loglikeobs, 1e-3, centered=True),
        atol=1e-3,
    )
    assert_allclose(
        model.hessian(params), numdiff.approx_hess3(params, model.loglike, 5e-3), atol=0.02
    )


def test_maximum_likelihood_recovers_simulated_parameters():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(3000)
    times = rng.exponential(size=3000) / rng.gamma(np.exp(rng.normal(0, 0.6, 3000)), np.exp(-1 - x))
    stop = np.minimum(times, 500)
    res = bslife.GammaRatesModel(
        stop, np.column_stack([np.ones(3000), x]), status=times < 500
    ).fit()
    assert res.converged
    assert (abs(res.params - [1, 1, 0.36]) < 3.5 * res.bse).all()
    assert res.bse.max() < 0.1


def test_fit_says_when_the_frailty_vanishes(small):
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="frailty_var runs to zero"):
        res = bsf.gamma_rates("t ~ x", small, status="event").fit()
    assert not res.converged
    assert res.bse.isna().tolist() == [False, False, True]
    assert "no finite maximum" in str(res.summary())


@pytest.mark.parametrize("baseline", ["exponential", "weibull"])
def test_predictions_agree_with_each_other_and_with_simulated_times(baseline):
    params = [1.0, *[1.8] * (baseline == "weibull"), 0.3]
    model = bslife.GammaRatesModel(np.ones(4000), baseline=baseline, frailty_mean=0.5)

    def predict(which, at=None, given=None):
        return model.predict(params, np.ones((1, 1)), which, at, given)[0]

    levels = np.array([1e-6, 0.1, 0.5, 0.9])
    quantiles = predict("quantile", levels)
    assert_allclose(predict("cdf", quantiles), levels, rtol=1e-6)
    shares = (model.simulate(params, rng=0)[:, None] < quantiles).mean(axis=0)
    assert_allclose(shares, levels, atol=0.03)
    times = np.linspace(2, 6, 21)
    survival = predict("sf", times, given=2)
    assert integrate.simpson(predict("pdf", times, 2), x=times) == pytest.approx(
        1 - survival[-1], 1e-3
    )
    assert predict("rmst", 6, given=2) == pytest.approx(
        2 + integrate.simpson(survival, x=times), 1e-4
    )
    assert predict("mean") == np.inf


def test_the_mean_life_without_frailty():
    model = bslife.GammaRatesModel(np.ones(5), baseline="weibull", frailty_mean=1, frailty_var=0)
    mean = special.gamma(1 + 1 / 1.8) * np.exp(2) / (np.e - 1)
    assert model.predict([2, 1.8], which="mean") == pytest.approx(mean, rel=1e-3)


def test_cpo_and_rates_of_groups_against_closed_forms(motors):
    data = motors.assign(x=1000 / (motors["celsius"] + 273.15) - 2.2)
    model = bsf.gamma_rates(
        "hours ~ x", data, status="event", groups="celsius", frailty_mean=1, frailty_var=0
    )
    priors = {"Intercept": stats.norm(9, 1), "x": stats.norm(8, 2)}
    res = model.fit_bayes(priors, rng=0)

    intercept, slope = grid.grid_around(res.draws)
    scale = np.exp(intercept[:, None] + slope[:, None] * data["x"].to_numpy())
    failures, exposure = data.groupby("celsius")[["event", "hours"]].transform("sum").to_numpy().T

    def integral(failures, exposure):
        total = np.e + failures
        return np.e * np.log(scale) + special.gammaln(total) - total * np.log(scale + exposure)

    whole, leaders = integral(failures, exposure), ~data["celsius"].duplicated().to_numpy()
    log_weights = whole[:, leaders].sum(axis=1)
    log_weights += priors["Intercept"].logpdf(intercept) + priors["x"].logpdf(slope)
    grid.assert_moments(res.draws["x"], res.ess["x"], slope, log_weights)
    rest = integral(failures - data["event"].to_numpy(), exposure - data["hours"].to_numpy())
    assert_allclose(res.log_cpo, grid.log_cpo(log_weights, whole - rest), atol=0.02)
    rates = special.softmax(log_weights) @ ((np.e + failures) / (scale + exposure))
    assert (abs(res.latent["rate"] - rates[leaders]) < 0.08 * res.latent["rate_sd"]).all()


def test_weibull_rates_of_groups_against_a_grid(small):
    fixed = {"Intercept": 3, "x": 0}
    model = bsf.gamma_rates(
        "t ~ x", small, status="event", baseline="weibull", groups="x", frailty_var=0, fixed=fixed
    )
    res = model.fit_bayes({"shape": stats.gamma(4, scale=0.5)}, rng=0)
    shape, rate = np.meshgrid(np.linspace(0.1, 6, 120), np.linspace(1e-4, 0.3, 600), indexing="ij")
    law = stats.weibull_min(shape[..., None], scale=1 / rate[..., None])
    rows = np.where(small["event"], law.logpdf(small["t"]), law.logsf(small["t"]))
    joint = [rows[..., part].sum(axis=-1) - np.exp(3) * rate for part in (slice(6), slice(6, 12))]
    prior = stats.gamma(4, scale=0.5).logpdf(shape)
    for group in (0, 1):
        log_weights = prior + joint[group] + special.logsumexp(joint[1 - group], axis=1)[:, None]
        weights, latent = special.softmax(log_weights), res.latent.iloc[group]
        mean = (weights * rate).sum()
        assert latent["rate"] == pytest.approx(mean, abs=0.08 * latent["rate_sd"])
        assert latent["rate_sd"] ** 2 == pytest.approx((weights * (rate - mean) ** 2).sum(), 0.15)
        exact = grid.log_cpo(log_weights.ravel(), rows[..., 6 * group + 2].reshape(-1, 1))
        assert res.log_cpo.iloc[6 * group + 2] == pytest.approx(exact.item(), abs=0.03)


@pytest.mark.parametrize("groups", [None, "x"])
def test_counts_stand_for_repeated_rows(small, groups):
    counts = 1 + small.index % 3
    keywords = {"status": "event", "baseline": "weibull", "groups": groups}
    merged = bsf.gamma_rates("t ~ x", small, freq_weights=counts, **keywords)
    repeated = bsf.gamma_rates("t ~ x", small.loc[small.index.repeat(counts)], **keywords)
    params = [2.5, 0.6, 1.7, 0.5]
    assert merged.loglike(params) == pytest.approx(repeated.loglike(params), rel=1e-9)
