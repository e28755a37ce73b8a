"""``fit_bayes`` for the lifetime families, against exact posteriors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bslife
import bslife.formula.api as bsf
from tests.bayes import grid
from tests.cases import case_named, every_censoring, every_family_and_link


def assert_exact_posterior(case, censoring):
    """Free the intercept and the last parameter, and hold the rest at their true values."""
    data = case.sample(censoring, n=30)
    counts = 1 + np.arange(30) % 2
    names = ["Intercept", "x", "g", *case.shapes]
    first, *middle, last = case.truth
    priors = {
        "Intercept": stats.t(5, first, 0.5),
        names[-1]: stats.gamma(6, scale=last / 6) if case.shapes else stats.norm(last, 1),
    }
    held = dict(zip(names[1:-1], middle, strict=True))
    res = case.model(data, freq_weights=counts, fixed=held).fit_bayes(priors, rng=0)

    free = res.draws[list(priors)]
    points = grid.grid_around(free, lower=(-np.inf, 0 if case.shapes else -np.inf))
    params = np.array(np.broadcast_arrays(points[0], *middle, points[1]))[..., None]
    with np.errstate(all="ignore"):
        rows = case.loglikeobs(params, data)
    possible = np.isfinite(rows).all(axis=1)
    rows, points = rows[possible], [axis[possible] for axis in points]
    log_weights = rows @ counts
    for prior, axis in zip(priors.values(), points, strict=True):
        log_weights += prior.logpdf(axis)
    for name, axis in zip(priors, points, strict=True):
        grid.assert_moments(free[name], res.ess[name], axis, log_weights)
    exact = grid.log_cpo(log_weights, rows)
    assert_allclose(np.log(res.cpo), exact, atol=0.1)
    assert res.lpml == pytest.approx(counts @ exact, abs=0.3)
    assert res.params[list(held)].tolist() == middle
    assert (res.bse[list(held)] == 0).all()


@every_family_and_link
def test_every_family_with_mixed_censoring_counts_and_held_parameters(case):
    assert_exact_posterior(case, "mixed")


@every_censoring
def test_every_kind_of_censoring(censoring):
    assert_exact_posterior(case_named("bs"), censoring)


@pytest.mark.parametrize("family", ["leil2", "mole"])
def test_default_priors_tame_a_likelihood_without_a_maximum(family, motors):
    res = getattr(bsf, family)("hours ~ arrhenius(celsius)", motors, status="event").fit_bayes(
        draws=250, rng=0
    )
    assert res.converged
    # Every ordinary family puts the activation energy at 0.8 to 0.9 eV.
    lower, upper = res.conf_int().iloc[1]
    assert 0.4 < lower < 0.8 < upper < 1.3


def test_long_data_agree_with_maximum_likelihood_under_a_dispersion_model():
    case = case_named("weibull")
    model = case.model(case.sample("mixed", n=200), dispersion="~ g", freq_weights=np.full(200, 50))
    res, maximum = model.fit_bayes(rng=0), model.fit()
    assert list(res.params.index) == list(maximum.params.index)
    assert (abs(res.params - maximum.params) < 0.1 * maximum.bse).all()
    assert_allclose(res.bse, maximum.bse, rtol=0.06)
    assert res.lpml == pytest.approx(-maximum.aic / 2, abs=1)


@pytest.mark.parametrize(
    ("family", "keywords"),
    [
        ("bs", {}),
        ("bs", {"link": "identity"}),
        ("weibull", {"dispersion": "~ x"}),
        ("gamma_rates", {}),
        ("cox_gamma_process", {}),
        ("cox_gamma_process", {"on": "hazard"}),
    ],
)
def test_default_priors_follow_the_units_and_origins(family, keywords, veteran):
    data = veteran.iloc[::3].rename(columns={"karno": "x"})
    found = []
    for seed, (unit, scale, origin) in enumerate([(1, 1, 0), (1e-9, 1e8, -5e10)]):
        moved = data.assign(time=unit * data["time"], x=scale * data["x"] + origin)
        model = getattr(bsf, family)("time ~ x", moved, status="event", **keywords)
        res = model.fit_bayes(rng=seed)
        found.append(res.get_prediction(moved.iloc[:5], "sf", 60 * unit).summary_frame())
    first, second = found
    assert (abs(first["predicted"] - second["predicted"]) < 0.13 * first["se"]).all()
    assert_allclose(first["se"], second["se"], rtol=0.1)


def test_the_printed_default_priors_are_the_ones_used(small):
    res = bsf.exponential("t ~ x", small, status="event").fit_bayes(rng=0)
    depth = np.log(12 / 9)
    level, level_sd, sd = np.log(small["t"]).mean() + depth, 5 * (1 + depth), 5 * np.sqrt(1 + depth)
    assert res.priors == {
        "Intercept": f"norm(loc={level:.4g}, scale={level_sd:.4g}) at the covariates' means",
        "x": f"norm(loc=0, scale={sd:.4g})",
    }
    assert all(text in str(res.summary()) for text in res.priors.values())
    intercept, slope = grid.grid_around(res.draws)
    eta = intercept[:, None] + slope[:, None] * small["x"].to_numpy()
    log_weights = -(small["event"].to_numpy() * eta + small["t"].to_numpy() / np.exp(eta)).sum(1)
    log_weights += stats.norm(level, level_sd).logpdf(intercept + slope / 2)
    log_weights += stats.norm(0, sd).logpdf(slope)
    grid.assert_moments(res.draws["x"], res.ess["x"], slope, log_weights)


@pytest.mark.parametrize("sigma_prior", [stats.uniform(0.9, 0.5), stats.Uniform(a=0.9, b=1.4)])
def test_priors_whose_bounds_exclude_the_likelihoods_maximum(small, sigma_prior):
    priors = {"Intercept": stats.expon(3.2), "sigma": sigma_prior}
    res = bsf.lognormal("t ~ 1", small).fit_bayes(priors, rng=0)
    mean, sigma = grid.grid_around(res.draws, (3.2, 0.9), (np.inf, 1.4), size=150)
    log_weights = stats.norm(mean, sigma).logpdf(np.log(small[["t"]].to_numpy())).sum(axis=0) - mean
    for name, values in zip(priors, (mean, sigma), strict=True):
        grid.assert_moments(res.draws[name], res.ess[name], values, log_weights)
    assert (res.draws.min() >= [3.2, 0.9]).all()


def test_the_cpo_of_a_gross_outlier_is_that_of_the_fit_without_it():
    y = np.append(stats.norm.ppf(np.linspace(0.05, 0.95, 11)), 12.0)
    model = bsf.lognormal("t ~ 1", pd.DataFrame({"t": np.exp(y)}), fixed={"sigma": 1})
    res = model.fit_bayes({"Intercept": stats.norm(0, 2)}, rng=0)
    precision = 11 + 1 / 4
    exact = stats.norm((y.sum() - y) / precision, np.sqrt(1 + 1 / precision)).logpdf(y) - y
    assert_allclose(res.log_cpo, exact, atol=0.25)


def test_arrays_in_give_arrays_out_with_the_same_draws(small):
    small = pd.concat([small] * 4, ignore_index=True)
    exog = np.column_stack([np.ones(48), small["x"]])
    plain = bslife.BSModel(small["t"].to_numpy(), exog, status=small["event"].to_numpy())
    res, labelled = plain.fit_bayes(rng=3), bsf.bs("Surv(t, event) ~ x", small).fit_bayes(rng=3)
    for name in ("params", "bse", "ess", "rhat", "cpo"):
        assert type(getattr(res, name)) is np.ndarray
        assert_allclose(getattr(res, name), getattr(labelled, name), rtol=1e-6)
    assert_allclose(res.predict(exog[:2]), labelled.predict(small.iloc[:2]), rtol=1e-6)


def test_a_conjugate_posterior_and_its_predictions(small):
    """A log-gamma prior on minus the intercept is a gamma prior on the rate."""

    class MinusLogGamma(stats.rv_continuous):
        def _logpdf(self, x):
            return -2 * x - np.exp(-x)

        def _ppf(self, q):
            return -np.log(special.gammainccinv(2, q))

    model = bsf.exponential("t ~ 1", small, status="event")
    res = model.fit_bayes({"Intercept": MinusLogGamma(name="conjugate")()}, draws=4000, rng=0)
    failures, exposure = 2 + small["event"].sum(), 1 + small["t"].sum()
    rate, new = stats.gamma(failures, scale=1 / exposure), small.iloc[:1]
    assert_allclose(
        res.get_prediction(new, "hazard", 10).summary_frame(0.1).iloc[0],
        [rate.mean(), rate.std(), *rate.interval(0.9)],
        rtol=0.03,
    )
    predictive = stats.lomax(failures, scale=exposure)
    assert_allclose(res.predict(new, "sf", [0, 10, 40]).iloc[0], predictive.sf([0, 10, 40]), 0.02)
    assert res.predict(new).item() == pytest.approx(np.log(2) / rate.median(), rel=0.02)
