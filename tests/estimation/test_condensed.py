import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bslife.formula.api as bsf
from bslife.estimation import condensed as module
from bslife.estimation.condensed import condensed


def field(shape=1.5, n=6000):
    rng = np.random.default_rng(0)
    age, g = rng.uniform(700, 1000, n), rng.integers(2, size=n)
    life = 1000 * 50 ** (1 / shape) * rng.weibull(shape, n) * np.exp(0.3 * g / shape)
    data = pd.DataFrame({"t": np.minimum(life, age), "event": life < age, "g": g})
    return data.assign(x=rng.random(n), n=rng.integers(1, 4, n))


@pytest.mark.parametrize("shape", [0.7, 1.5, 5])
@pytest.mark.parametrize("keywords", [{}, {"freq_weights": "n"}, {"dispersion": "~ g"}])
def test_the_likelihood_is_kept(shape, keywords):
    res = bsf.weibull("t ~ g", field(shape), status="event", **keywords).fit()
    fit = res.outcome.fit
    few = condensed(fit.cases)
    points = fit.theta + np.random.default_rng(0).normal(size=(5, len(fit.theta))) * 0.01
    assert few.cases.nrows < 600
    assert_allclose(few.cases.counts.sum(), fit.cases.counts.sum())
    assert_allclose(few.cases.value(points), fit.cases.value(points), 0, 1e-4)


def test_rows_that_all_differ_are_left_alone():
    assert condensed(bsf.weibull("t ~ x", field(), status="event").specification.reported) is None


@pytest.mark.parametrize(
    ("family", "estimator"), [("weibull", "ml"), ("weibull", "robust"), ("gamma", "ml")]
)
def test_a_fit_does_not_depend_on_it(monkeypatch, family, estimator):
    model = getattr(bsf, family)("t ~ g", field(), status="event")
    quick = model.fit(estimator=estimator)
    monkeypatch.setattr(module, "_FEWEST_ROWS", np.inf)
    slow = model.fit(estimator=estimator)
    assert_allclose((quick.params - slow.params) / slow.bse, 0, atol=1e-5)
    assert_allclose(quick.bse, slow.bse, 1e-4)


def test_a_posteriors_ordinates_are_those_of_its_draws():
    data = field()
    res = bsf.exponential("t ~ 1", data, status="event").fit_bayes(draws=200, rng=0)
    log_rates = -res.outcome.pooled
    densities = data["event"].to_numpy() * log_rates - np.exp(log_rates) * data["t"].to_numpy()
    expected = -np.log(np.exp(-densities).mean(axis=0))
    assert_allclose(np.log(res.cpo), expected, 1e-4)
    assert_allclose(res.lpml, expected.sum(), 0, 1e-4)
