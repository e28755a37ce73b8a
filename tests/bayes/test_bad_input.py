import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bslife
import bslife.formula.api as bsf

both_models = pytest.mark.parametrize("model", [bsf.gamma_rates, bsf.cox_gamma_process])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"priors": {"alfa": stats.gamma(1)}}, "not a parameter.*'alpha'"),
        ({"priors": {"alpha": stats.norm(1, 1)}}, "includes negative values"),
        ({"priors": {"alpha": stats.gamma}}, "must be a frozen continuous"),
        ({"priors": {"alpha": stats.poisson(2)}}, "must be a frozen continuous"),
        ({"priors": {"alpha": 1.0}}, "use fixed="),
        ({"priors": {"alpha": stats.gamma(-1)}}, "invalid arguments"),
        ({"priors": {"Intercept": stats.norm([0, 1], 1)}}, "invalid arguments"),
        ({"priors": {"Intercept": stats.norm(0, np.inf)}}, "invalid arguments"),
        ({"priors": {"x": stats.norm()}}, "held by fixed="),
        ({"priors": [stats.norm()]}, "must map parameter names"),
        ({"priors": {("Intercept", "alpha"): stats.norm()}}, "as many names"),
        ({"priors": {"Intercept": stats.multivariate_normal([0, 0])}}, "as many names"),
        ({"priors": {("Intercept", "alpha"): stats.multivariate_normal([0, 0])}}, "is positive"),
        ({"priors": {("Intercept",) * 2: stats.multivariate_normal([0, 0])}}, "twice"),
        ({"draws": 5}, "draws must be"),
        ({"draws": 10**9}, "Ask for fewer draws"),
        ({"chains": 0}, "chains must be"),
        ({"prior": {}}, "'priors'"),
    ],
)
def test_arguments_of_fit_bayes(small, keywords, message):
    with pytest.raises(ValueError, match=message):
        bsf.bs("t ~ x", small, fixed={"x": 0}).fit_bayes(**keywords)


def test_posteriors_that_cannot_be_sampled(small):
    with pytest.raises(ValueError, match="nothing to sample"):
        bsf.exponential("t ~ 1", small, fixed={"Intercept": 1}).fit_bayes()
    with pytest.raises(ValueError, match="Widen the priors"):
        bsf.bs("t ~ 1", small, link="identity").fit_bayes({"Intercept": stats.uniform(-2, 1)})
    with pytest.raises(ValueError, match="limit of work"):
        bslife.GammaRatesModel(np.arange(1.0, 50_000), baseline="weibull").fit_bayes()
    wide = pd.DataFrame({"t": np.arange(1.0, 401), "level": np.arange(400) % 200})
    with pytest.raises(ValueError, match="at most 150 parameters"):
        bsf.exponential("t ~ C(level)", wide).fit_bayes()


@both_models
@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("t ~ x", {"dispersion": "~ x"}, "no shape"),
        ("t ~ x", {"event": "event"}, "status"),
        ("I(t - 5) ~ x", {}, "time 0"),
        ("t ~ x + I(2 * x)", {}, r"I\(2 \* x\)"),
    ],
)
def test_data_that_both_models_refuse(model, small, formula, keywords, message):
    with pytest.raises(ValueError, match=message):
        model(formula, small, **keywords)


@both_models
def test_arguments_of_fit(model, small):
    with pytest.raises(ValueError, match="fewer rows"):
        model("t ~ x", small.iloc[[0, 7]]).fit()
    with pytest.warns(UserWarning, match="stopped after 1 iteration"):
        assert not model("t ~ x", small, status="event").fit(maxiter=1).converged


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"baseline": "weibul"}, "'weibull'"),
        ({"frailty_var": -1}, "not negative"),
        ({"frailty_mean": np.nan}, "finite number"),
        ({"groups": np.arange(12) % 2}, "'x' differs from the first row of the same group"),
        ({"groups": "x", "freq_weights": np.full(12, 0.5)}, "not a whole number"),
    ],
)
def test_gamma_rates_options(small, keywords, message):
    with pytest.raises(ValueError, match=message):
        bsf.gamma_rates("t ~ x", small, **keywords)


def test_a_missing_group_drops_its_row(small):
    labels = pd.Series(["low"] * 6 + ["high"] * 5 + [None]).sample(frac=1, random_state=0)
    model = bsf.gamma_rates("t ~ x", small, groups=labels)
    same = bsf.gamma_rates("t ~ x", small.iloc[:11], groups="x")
    assert model.loglike([3, 0, 1]) == pytest.approx(same.loglike([3, 0, 1]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"on": "survival"}, "'cumhazard'"),
        ({"cuts": [0, 30, 20, 60]}, "times that increase"),
        ({"cuts": [0, 30, np.inf]}, "finite times"),
        ({"cuts": [0, 30]}, "Add a cut at or after 55"),
        ({"cuts": 10_000}, "the limit is 150"),
        ({"confidence": 0}, "confidence must be"),
        ({"prior_mean": 0.1}, "must be a function"),
        ({"prior_mean": lambda t: 0.1}, "must be 0 at time 0 and rise"),
    ],
)
def test_cox_options(small, keywords, message):
    with pytest.raises(ValueError, match=message):
        bsf.cox_gamma_process("t ~ x", small, **keywords)


def test_cox_covariates_that_imitate_the_baseline(small):
    with pytest.raises(ValueError, match="add up to a constant"):
        bsf.cox_gamma_process("t ~ 0 + C(x)", small)
    with pytest.raises(ValueError, match=r'Q\("h1"\)'):
        bsf.cox_gamma_process("t ~ h1", small.rename(columns={"x": "h1"}))


def test_what_only_likelihood_fits_offer(small):
    res = bsf.gamma_rates("t ~ x", small, status="event", frailty_var=0).fit_bayes(rng=0)
    assert not hasattr(res, "aic")
    with pytest.raises(NotImplementedError, match="wald_test"):
        res.wald_test("x = 0")
