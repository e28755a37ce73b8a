"""The default priors, joint priors, and data without a failure."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import bslife.formula.api as bsf
from bslife.bayes.posterior import Posterior
from tests.bayes import grid

SURVIVORS = pd.DataFrame({"t": [500.0, 1000, 1500], "event": 0, "n": [5, 10, 5]})
CURVED = "x * g + I(x**2)"


def curved_sample():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 60), "g": rng.integers(0, 2, 60)})
    life = np.exp(2 + data.x * data.g + data.x**2 + 0.5 * rng.normal(size=60))
    return data.assign(t=np.minimum(life, 20), event=life < 20)


def moved(data, shift, scale):
    return data.assign(x=scale * (data.x + shift), g=3 - 2 * data.g)


@pytest.mark.parametrize(
    ("family", "keywords"),
    [
        ("weibull", {"dispersion": "~ x * g", "cure": "~ x + I(x**2)"}),
        ("bs", {"link": "identity"}),
        ("gamma_rates", {}),
        ("cox_gamma_process", {"cuts": 3}),
    ],
)
@settings(max_examples=3)
@given(shift=st.floats(-2000, 2000), log_scale=st.floats(-8, 8))
def test_default_priors_of_the_predictors_ignore_the_basis(family, keywords, shift, log_scale):
    """Parameters that give every row the same life have the same prior, up to one constant."""
    data, rng = curved_sample(), np.random.default_rng(1)
    first, second = (
        getattr(bsf, family)(
            f"t ~ {CURVED}", own, status="event", **keywords
        ).specification.target()
        for own in (data, moved(data, shift, np.exp(log_scale)))
    )
    points = rng.normal(size=(5, len(first.held)))
    matched, law = points.copy(), second.cases.law
    for (design, *_), part, values in zip(
        law.predictors, law.slices, first.cases.law.linear(points), strict=True
    ):
        if design is not None:
            columns = np.column_stack([design, np.ones(60)]) if law.holds_intercept else design
            sizes = np.linalg.norm(columns, axis=0)
            found = np.linalg.lstsq(columns / sizes, values.T)[0].T / sizes
            matched[:, part] = found[:, : design.shape[1]]
            if law.holds_intercept:
                matched[:, part.stop :] += found[:, -1:]
    heights = [
        Posterior(target, target.default_priors()).log_prior(at, np.isnan(target.held))
        for target, at in ((first, points), (second, matched))
    ]
    assert_allclose(np.diff(heights[0]), np.diff(heights[1]), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("priors", [None, {"x:g": 0.5}])
def test_default_predictions_ignore_the_basis(priors):
    data, found = curved_sample(), []
    for seed, (own, unit) in enumerate([(data, 1), (moved(data, 2000, 0.1), 5)]):
        given = priors and {name: stats.norm(0, sd * unit) for name, sd in priors.items()}
        res = bsf.lognormal(f"t ~ {CURVED}", own, status="event").fit_bayes(given, 500, rng=seed)
        found.append(res.get_prediction(own.iloc[:8], "sf", 9).summary_frame())
    first, second = found
    assert (abs(first["predicted"] - second["predicted"]) < 0.15 * first["se"]).all()
    assert_allclose(first["se"], second["se"], rtol=0.15)


def very_wide(model):
    names = model.exog_names
    return dict.fromkeys(names[:-1], stats.norm(0, 1e5)) | {names[-1]: stats.lognorm(30)}


@pytest.mark.parametrize(
    ("name", "formula", "keywords"),
    [
        ("superalloy", "kilocycles ~ np.log(pseudo_stress) + I(np.log(pseudo_stress)**2)", {}),
        ("inconel", "cycles ~ np.log(strain) + I(np.log(strain)**2)", {}),
        ("lfp1370", "hours ~ 1", {"freq_weights": "count"}),
    ],
)
def test_default_priors_leave_textbook_data_alone(check_data, name, formula, keywords):
    model = bsf.weibull(formula, check_data(name), status="event", **keywords)
    res, wide = model.fit_bayes(draws=500, rng=0), model.fit_bayes(very_wide(model), 500, rng=1)
    assert (abs(res.params - wide.params) < wide.bse / 4).all()


def test_default_priors_allow_for_heavy_censoring():
    times = 1000 * ((np.arange(30) + 0.5) / 30) ** 5
    data = pd.DataFrame({"t": [*times, 1000], "event": [1] * 30 + [0], "n": [1] * 30 + [4970]})
    model = bsf.weibull("t ~ 1", data, status="event", freq_weights="n")
    res, wide = model.fit_bayes(rng=0), model.fit_bayes(very_wide(model), rng=1)
    assert (abs(res.params - wide.params) < wide.bse / 4).all()


def test_the_shift_is_that_from_a_flat_prior():
    """With a known sigma, the level's posterior is normal."""
    model = bsf.lognormal("t ~ 1", pd.DataFrame({"t": [1.0, 1]}), fixed={"sigma": 3})
    assert model.fit_bayes(rng=0).prior_shift.abs().max() < 0.1
    steep = pd.DataFrame({"t": np.exp([-1.0, 1, -1, 1]), "x": [-1, 1, -1, 1]})
    model = bsf.lognormal("t ~ x", steep, fixed={"sigma": 2, "Intercept": 0})
    precision = 1 + 2.5**-2
    exact = (1 / precision - 1) * np.sqrt(precision)
    assert model.fit_bayes(rng=0).prior_shift["x"] == pytest.approx(exact, abs=0.04)


def test_a_default_prior_that_decides_the_answer_warns(small):
    data = small.assign(event=small["event"] * (1 - small["x"]))
    model = bsf.exponential("t ~ x", data, status="event")
    with pytest.warns(UserWarning, match="default priors have moved the posterior of 'x'"):
        res = model.fit_bayes(draws=500, rng=0)
    assert "Warning: The default priors" in str(pickle.loads(pickle.dumps(res)).summary())
    assert res.diagnose(nrep=49, rng=0).alarms[0] == "prior"
    assert model.fit_bayes({"x": stats.norm(0, 1)}, 500, rng=0).prior_shift.abs().max() < 0.2


def test_a_multivariate_normal_prior_gives_the_conjugate_posterior(small):
    mean, cov = np.array([1.0, 2.0]), np.array([[0.2, -0.15], [-0.15, 0.3]])
    model = bsf.lognormal("t ~ x", small, fixed={"sigma": 1})
    res = model.fit_bayes({("x", "Intercept"): stats.multivariate_normal(mean, cov)}, rng=0)
    design = np.column_stack([small["x"], np.ones(12)])
    exact = np.linalg.inv(np.linalg.inv(cov) + design.T @ design)
    centre = exact @ (np.linalg.solve(cov, mean) + design.T @ np.log(small["t"]))
    draws = res.draws[["x", "Intercept"]]
    assert (abs(draws.mean() - centre) < 4 * np.sqrt(np.diag(exact) / res.ess.min())).all()
    assert_allclose(draws.cov(), exact, rtol=0.1)
    assert res.priors["x"] == "norm(loc=1, scale=0.4472), correlated"


def test_no_failures_give_a_posterior():
    model = bsf.weibull("t ~ 1", SURVIVORS, status="event", freq_weights="n", fixed={"shape": 2})
    res = model.fit_bayes({"Intercept": stats.norm(8, 1)}, rng=0)
    levels = np.linspace(0, 16, 2001)
    log_weights = -((levels - 8) ** 2) / 2 - SURVIVORS.n @ SURVIVORS.t**2 * np.exp(-2 * levels)
    grid.assert_moments(res.draws["Intercept"], res.ess["Intercept"], levels, log_weights)
    predictive = special.softmax(log_weights) @ np.exp(-(1000**2) * np.exp(-2 * levels))
    assert res.predict({}, "sf", 1000).item() == pytest.approx(predictive, abs=0.003)
    report = res.diagnose()
    assert report.likelihood is None
    assert "model itself was not checked" in " ".join(str(report).split())


@pytest.mark.parametrize("family", ["bs", "gamma_rates", "cox_gamma_process"])
def test_no_failures_have_no_maximum_and_need_priors(family):
    model = getattr(bsf, family)("t ~ 1", SURVIVORS, status="event", freq_weights="n")
    with pytest.raises(ValueError, match=r"no failures.*fit_bayes"):
        model.fit()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit_bayes(draws=50, chains=1, rng=0)
    assert "no failures, so the default priors" in str(caught[-1].message)


def test_repeated_rows_are_merged_without_changing_anything(small):
    rows = small.loc[small.index.repeat(50)].reset_index(drop=True)
    long = bsf.weibull("t ~ x", rows, status="event").fit_bayes(draws=300, rng=0)
    short = bsf.weibull("t ~ x", small, status="event", freq_weights=np.full(12, 50)).fit_bayes(
        draws=300, rng=0
    )
    assert long.outcome.spec.target().summed.nrows == 12
    assert_allclose(long.draws, short.draws, rtol=1e-4)
    for measure in (
        lambda res: res.log_cpo,
        lambda res: res.resid_deviance,
        lambda res: res.get_influence().kl_divergence,
    ):
        assert_allclose(measure(long), np.repeat(measure(short), 50), rtol=1e-3)
