"""The posteriors of Uêda's models, against quadrature and within the Monte Carlo error."""

from functools import cache

import numpy as np
import pytest

from tests.bayes.references import LPML, POSTERIORS, build


@cache
def fitted(name):
    model, priors = build(name)
    return model.fit_bayes(priors, rng=0)


def assert_matches(draws, ess, printed, skewed=False):
    """Compare the mean, sd, 2.5% and 97.5%, or as many of them as are printed."""
    expected = np.array(printed.split(), float)
    found = np.array([draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])])
    allowed = np.array([4, 9, 33, 33] if skewed else [4, 3, 11, 11]) * expected[1] / np.sqrt(ess)
    count = len(expected)
    assert (np.abs(found[:count] - expected) <= allowed[:count]).all(), found


@pytest.mark.parametrize("name", POSTERIORS)
def test_posterior(name):
    res = fitted(name)
    assert list(res.params.index) == list(POSTERIORS[name])
    for parameter, printed in POSTERIORS[name].items():
        skewed = parameter not in ("Intercept", "x", "age", "drug")
        assert_matches(res.draws[parameter], res.ess[parameter], printed, skewed)
    assert res.rhat.max() < 1.01
    assert min(res.ess.min(), res.ess_tail.min()) > 1000


@pytest.mark.parametrize("name", LPML)
def test_lpml(name):
    res = fitted(name)
    assert res.lpml == pytest.approx(LPML[name], abs=0.3)
    assert np.log(res.cpo).sum() == pytest.approx(res.lpml)


def test_lpml_holds_for_any_seed_though_one_row_is_influential():
    model, priors = build("R1")
    errors = [model.fit_bayes(priors, rng=seed).lpml - LPML["R1"] for seed in range(1, 13)]
    assert np.abs(errors).max() < 0.3


@pytest.mark.parametrize(
    ("name", "column", "means"),
    [("R2", "rate", [0.01123, 0.382, 0.0278]), ("R6", "frailty", [0.314, 0.505, -0.510])],
)
def test_latent_means_of_rows(name, column, means):
    res = fitted(name)
    latent = res.latent.iloc[[0, 13, 16]]
    assert (abs(latent[column] - means) < 4 * latent[f"{column}_sd"] / res.ess.min() ** 0.5).all()


def test_kevlar_rates_on_a_thin_ridge():
    res = fitted("R7")
    assert res.draws.corr().iloc[0, 1] == pytest.approx(0.99998, abs=1e-5)
    for stress, printed in [(3700, "1.530 0.287"), (4000, "9.64 1.82")]:
        rates = 1e4 * np.exp(-res.draws @ [1, -np.log(stress)])
        assert_matches(rates, res.ess.min(), printed)


# Uêda's b0 is minus frailty_mean. Each cell holds the mean, sd and median.
LONG_TAILED = {
    "R8": {"frailty_mean": (-1.32, 1.52, -1.10), "x": (0.12, 3.9, -0.70)},
    "R9": {"frailty_mean": (0.80, 4.2, -0.13), "x": (-0.50, 3.1, -0.89)},
}
RATES = {
    "R8": [[1.339, 0.313, 0.796, 2.019], [10.85, 2.25, 6.90, 15.68]],
    "R9": [[1.358, 0.317], [10.73, 2.24]],
}


@pytest.mark.parametrize("name", LONG_TAILED)
def test_kevlar_with_one_rate_for_each_stress(name):
    res = fitted(name)
    for parameter, (mean, sd, median) in LONG_TAILED[name].items():
        root_ess = np.sqrt(res.ess[parameter])
        assert res.params[parameter] == pytest.approx(mean, abs=4 * sd / root_ess)
        assert res.draws[parameter].median() == pytest.approx(median, abs=11 * sd / root_ess)
    assert list(res.latent.index) == [3700, 4000]
    rates = np.array(RATES[name])
    count = rates.shape[1]
    allowed = rates[:, [1]] * [4, 3, 11, 11][:count] / np.sqrt(res.ess.min())
    assert (np.abs(1e4 * res.latent.to_numpy()[:, :count] - rates) <= allowed).all()


def test_kevlar_frailties():
    res = fitted("R9")
    variance, root_ess = res.draws["frailty_var"], np.sqrt(res.ess.min())
    assert_matches(np.sqrt(variance), res.ess["frailty_var"], "0.710 0.263", skewed=True)
    centred = res.latent["frailty"] - res.params["frailty_mean"]
    assert centred.to_numpy() == pytest.approx([-0.356, 0.457], abs=4 * 0.75 / root_ess)
