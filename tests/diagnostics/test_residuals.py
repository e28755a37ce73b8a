import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import bslife.formula.api as bsf
from tests.cases import case_named, every_family, every_family_and_link


def fitted(case, censoring="mixed", n=120):
    data = case.sample(censoring, n)
    return case.model(data).fit(warn_convergence=False), data


def survival_at_ends(case, results, data):
    law = case.distribution(results.params, data)
    upper = np.where(np.isinf(data["upper"]), 0, law.sf(data["upper"].replace(np.inf, 1.0)))
    with np.errstate(all="ignore"):
        return law.sf(data["t"]) / law.sf(data["entry"]), upper / law.sf(data["entry"])


@every_family_and_link
def test_probability_residuals_match_scipy(case):
    results, data = fitted(case)
    low, high = survival_at_ends(case, results, data)
    survival = np.select([high == 0, data["t"] == 0], [low, high], (low + high) / 2)
    assert_allclose(results.resid_cox_snell, -np.log(survival), rtol=1e-7)
    assert_allclose(results.resid_quantile, stats.norm.isf(survival), atol=1e-7)
    with np.errstate(invalid="ignore"):
        interval = (special.xlogy(low, low) - special.xlogy(high, high)) / (low - high)
    expected = np.where(data["t"] == data["upper"], 1 + np.log(low), interval)
    assert_allclose(results.resid_martingale, expected, atol=1e-7)


def test_deviance_is_the_gain_from_the_best_hazard_multiplier():
    case = case_named("bs")
    results, data = fitted(case, n=60)

    def gain(low, high):
        def loglike(log_multiplier):
            multiplier = np.exp(log_multiplier)
            if low == high:
                return log_multiplier + multiplier * np.log(low)
            return np.log(low**multiplier - high**multiplier)

        if low == 1 or high == 0:  # the row can be made certain
            return -loglike(0.0)
        best = optimize.minimize_scalar(lambda x: -loglike(x), bounds=(-5, 6), method="bounded")
        return -best.fun - loglike(0.0)

    gains = np.array(list(map(gain, *survival_at_ends(case, results, data))))
    assert_allclose(results.resid_deviance**2, 2 * gains, atol=1e-7)
    assert_array_equal(np.sign(results.resid_deviance), np.sign(results.resid_martingale))


@every_family
def test_response_and_standardized_residuals(case):
    results, data = fitted(case, "right")
    params = np.asarray(results.params)
    e = np.log(data["t"]) - params[0] - params[1] * data["x"] - params[2] * data["g"]
    law = case.reference(1.0, *params[3:])
    quantiles = np.linspace(-7, 7, 1401)
    logs, density = np.log(law.ppf(stats.norm.cdf(quantiles))), stats.norm.pdf(quantiles)
    mean = integrate.trapezoid(logs * density, quantiles)
    sd = np.sqrt(integrate.trapezoid((logs - mean) ** 2 * density, quantiles))
    assert_allclose(results.resid_response, e, atol=1e-10)
    assert_allclose(results.resid_standardized, (e - mean) / sd, atol=1e-5)


def test_standardized_residuals_follow_a_dispersion_model(veteran):
    results = bsf.lognormal("time ~ karno", veteran, dispersion="~ karno").fit()
    sigma = np.exp(results.params.iloc[2] + results.params.iloc[3] * veteran["karno"])
    assert_allclose(results.resid_standardized, results.resid_response / sigma, atol=1e-8)


@pytest.mark.parametrize("name", ["bs", "weibull"])
def test_randomised_residuals_are_uniform_within_each_rows_bounds(name):
    case = case_named(name)
    results, data = fitted(case, n=3000)
    low, high = survival_at_ends(case, results, data)
    drawn = results.get_residuals("quantile", rng=0)
    censored = (data["t"] != data["upper"]).to_numpy()
    shares = (low - stats.norm.sf(drawn))[censored] / (low - high)[censored]
    assert shares.min() > 0 and shares.max() < 1
    assert stats.kstest(shares, "uniform").pvalue > 0.001
    assert_array_equal(drawn[~censored], results.resid_quantile[~censored])
    assert_allclose(results.get_residuals("cox_snell", rng=0), -stats.norm.logsf(drawn), rtol=1e-8)


def test_residuals_stay_finite_far_in_both_tails():
    data = pd.DataFrame({"t": [1e-4, 1, 1e4, 1e4], "event": [1, 1, 1, 0]})
    results = bsf.bs("t ~ 1", data, status="event", fixed={"Intercept": 0, "alpha": 0.5}).fit()
    z = 2 * (np.sqrt(data["t"]) - 1 / np.sqrt(data["t"]))
    assert_allclose(results.resid_quantile, z, atol=1e-9)
    assert_allclose(results.resid_deviance[0], np.sqrt(-2 * (1 + special.log_ndtr(z[0]))))
    assert z[3] <= results.get_residuals(rng=0)[3] < z[3] + 0.1


def test_an_unknown_kind_lists_the_choices(small):
    with pytest.raises(ValueError, match="cox_snell"):
        bsf.bs("t ~ x", small).fit().get_residuals("pearson")


def test_draws_are_independent_of_data_simulated_with_the_same_seed():
    times = stats.expon.ppf(np.random.default_rng(0).random(1000))
    data = pd.DataFrame({"t": np.minimum(times, 0.5), "event": times < 0.5})
    drawn = bsf.exponential("t ~ 1", data, status="event").fit().get_residuals(rng=0)
    assert stats.kstest(drawn, "norm").pvalue > 0.001
