"""The diagnostics of a posterior, against exact ones and against fits without the case."""

import copy
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from tests.bayes import grid
from tests.cases import case_named

Y = np.append(stats.norm.ppf(np.linspace(0.05, 0.95, 11)), 7.0)
NORMAL = pd.DataFrame({"t": np.exp(Y)}, index=[*range(11), "<b>typo"])
PRECISION = 12 + 1 / 4


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@cache
def normal():
    """Return a posterior that is normal, with or without any case."""
    model = bsf.lognormal("t ~ 1", NORMAL, fixed={"sigma": 1})
    return model.fit_bayes({"Intercept": stats.norm(0, 2)}, rng=0)


@cache
def motors():
    data = bslife.datasets.load("motors")
    return bsf.lognormal("hours ~ arrhenius(celsius)", data, status="event").fit_bayes(rng=0)


def test_deletion_and_residuals_of_a_normal_mean():
    res, rest = normal(), PRECISION - 1
    without = (Y.sum() - Y) / rest
    change = Y.sum() / PRECISION - without
    divergence = (rest / PRECISION - 1 - np.log(rest / PRECISION) + rest * change**2) / 2
    influence = res.get_influence()
    assert list(influence.refitted) == ["<b>typo"]
    assert_allclose(influence.kl_divergence, divergence, rtol=0.1)
    assert_allclose(influence.d_params["Intercept"], change, atol=0.03)
    chance = influence.calibration
    assert_allclose(-np.log(4 * chance * (1 - chance)) / 2, influence.kl_divergence)
    deviates = (Y - without) / np.sqrt(1 + 1 / rest)
    assert_allclose(res.resid_quantile, deviates, atol=0.02, rtol=0.02)
    assert_allclose(res.resid_response, Y - without, atol=0.04)
    assert_allclose(res.resid_standardized, Y - without, atol=0.06)
    assert_allclose(res.outlier_test()["statistic"], res.resid_quantile**2)


def test_local_influence_on_a_normal_mean():
    res = normal()
    response = res.get_local_influence("response")
    assert_allclose(response.curvature, 2 * Y.var(ddof=1) / PRECISION, rtol=0.06)
    assert response.cmax == pytest.approx(response.curvature.sum())
    assert_allclose(response.delta["Intercept"], Y.std(ddof=1), rtol=1e-4)
    terms = stats.norm(res.draws[["Intercept"]]).logpdf(Y)
    values, axes = np.linalg.eigh(2 * np.cov(terms.T, ddof=0))
    weights = res.get_local_influence()
    assert weights.cmax == pytest.approx(values[-1])
    assert_allclose(abs(weights.dmax), abs(axes[:, -1]), atol=1e-8)


def test_local_influence_is_cooks_on_long_data():
    case = case_named("weibull")
    model = case.model(case.sample("mixed", n=30), freq_weights=np.full(30, 100))
    res, maximum = model.fit_bayes(rng=0), model.fit()
    for arguments in [("response",), ("dispersion",), ("covariate", "x"), ("case_weight",)]:
        ours, theirs = (fit.get_local_influence(*arguments).curvature for fit in (res, maximum))
        assert_allclose(ours, theirs, rtol=0.15, atol=0.01 * theirs.max())
    # The root of a curvature for one parameter is a covariance, whose error follows the whole.
    error = np.sqrt(2 * theirs / res.ess.min())
    ours, theirs = (fit.get_local_influence(params="g").curvature for fit in (res, maximum))
    assert (abs(np.sqrt(ours) - np.sqrt(theirs)) < 4 * error).all()


def test_every_kind_of_censoring_against_a_grid():
    case = case_named("weibull")
    data, counts = case.sample("mixed", n=30), 1 + np.arange(30) % 2
    model = case.model(data, freq_weights=counts, fixed={"x": 0.6, "g": -0.4})
    priors = {"Intercept": stats.norm(2, 1), "shape": stats.gamma(3)}
    res = model.fit_bayes(priors, rng=0)
    level, shape = grid.grid_around(res.draws[list(priors)], lower=(-np.inf, 0), size=30)
    params = np.array(np.broadcast_arrays(level, 0.6, -0.4, shape))[..., None]
    rows = np.maximum(case.loglikeobs(params, data), -1e4)
    full = rows @ counts + priors["Intercept"].logpdf(level) + priors["shape"].logpdf(shape)
    full, without = special.log_softmax(full), special.log_softmax(full[:, None] - rows, axis=0)
    influence = res.get_influence()
    exact = np.exp(full) @ (full[:, None] - without)
    assert_allclose(influence.kl_divergence, exact, rtol=0.15, atol=0.002)
    change = np.exp(full) @ shape - shape @ np.exp(without)
    assert_allclose(influence.d_params["shape"], change, rtol=0.15, atol=0.005)
    law = case.distribution(params, data)
    with np.errstate(all="ignore"):
        seen = np.where(data["t"] > 0, data["t"], data["upper"])
        survival = np.nan_to_num(np.exp(law.logsf(seen) - law.logsf(data["entry"].to_numpy())))
    single = (data["t"] == data["upper"]) | (data["t"] == 0) | np.isinf(data["upper"])
    expected = (np.exp(without) * survival).sum(axis=0)
    assert_allclose(np.exp(-res.resid_cox_snell)[single], expected[single], atol=0.01)


def test_a_group_is_left_out_whole():
    data = pd.DataFrame({"t": [1.0, 2, 4, 30, 50, 3, 9], "lot": list("aaabbcc")})
    model = bsf.gamma_rates("t ~ 1", data, groups="lot", frailty_var=0)
    res = model.fit_bayes({"Intercept": stats.norm(2, 1)}, rng=0)
    # An exponential rate: a group's likelihood is b n! / (b + total)^(n + 1).
    level, lots = np.linspace(-4, 8, 601)[:, None], data.groupby("lot")["t"]
    terms = level - (lots.size().to_numpy() + 1) * np.log(np.exp(level) + lots.sum().to_numpy())
    full = terms.sum(axis=1, keepdims=True) - (level - 2) ** 2 / 2
    without = special.softmax(full - terms, axis=0)
    change = (level * (special.softmax(full) - without)).sum(axis=0)
    assert_allclose(res.get_influence().d_params["Intercept"], change, atol=0.05)
    survival = without[:, lots.ngroup()] / (1 + data["t"].to_numpy() / np.exp(level))
    assert_allclose(np.exp(-res.resid_cox_snell), survival.sum(axis=0), atol=0.015)
    assert list(res.outlier_test().index) == ["a", "b", "c"]

    rates = res.latent_draws["rate"]
    assert_allclose(rates.mean(), res.latent["rate"])
    pivot = rates["b"] * (np.exp(res.draws["Intercept"]) + 80)
    assert stats.kstest(pivot, stats.gamma(3).cdf).pvalue > 0.001
    assert_allclose(res.plot_trace(latent="b").axes[0].lines[1].get_ydata(), rates.loc[1, "b"])


def test_the_veterans_who_decide_the_posterior(veteran):
    veteran.index += 1
    res = bsf.bs("time ~ karno + age + trt", veteran, status="event").fit_bayes(draws=500, rng=0)
    assert set(res.get_influence().kl_divergence.nlargest(3).index) == {85, 77, 100}


def test_saved_posteriors_keep_their_priors_for_refits():
    res = normal()
    for opened in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert opened.outcome.priors.to_state()["distributions"][0] == [
            "norm",
            {"loc": 0, "scale": 2},
        ]
    assert opened.get_influence().summary_frame().equals(res.get_influence().summary_frame())


def test_a_deletion_that_cannot_be_refitted_warns():
    data = NORMAL.assign(t=np.exp([*Y[:-1], 14]))
    res = bsf.lognormal("t ~ 1", data, fixed={"sigma": 1}).fit_bayes(
        {"Intercept": stats.Normal(mu=0, sigma=2)}, 250, rng=0
    )
    with pytest.warns(ConvergenceWarning, match="typo.*only as text"):
        assert list(copy.deepcopy(res).get_influence().unstable) == ["<b>typo"]


def test_the_report_and_the_envelope_find_an_outlier():
    res = normal()
    report = res.diagnose(nrep=49, rng=0)
    assert report.cases["reason"].to_dict() == {"<b>typo": "late outlier"}
    assert "cases" in report.alarms
    assert report.findings.set_index(["check", "term"])["alarm"]["cases", "posterior"]
    assert "<b>" not in report.as_html()
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    envelope = res.get_envelope(nrep=49, rng=0).summary_frame()
    assert_allclose(envelope["observed"], np.sort(res.resid_quantile))
    assert envelope["observed"].iloc[-1] > envelope["upper"].iloc[-1]
    res.plot_diagnostics(19, rng=0).canvas.draw()


def test_life_test_tools_summarize_the_draws():
    res = motors()
    slope = res.draws["arrhenius(celsius)"]
    ratios = np.exp(slope * (bslife.arrhenius(130) - bslife.arrhenius(170)))
    found = res.acceleration_factor({"celsius": 130}, {"celsius": [130, 170]}, 0.1)
    assert_allclose(
        found.iloc[1], [ratios.median(), ratios.std(ddof=0), *ratios.quantile([0.05, 0.95])]
    )
    assert_allclose(res.time_ratios().iloc[1], np.exp(slope.quantile([0.5, 0.025, 0.975])))
    assert_allclose(res.conf_int(0.1, "upper").loc["sigma"], [0, res.draws["sigma"].quantile(0.9)])
    assert_allclose(res.conf_int(0.1, "lower").iloc[1], [slope.quantile(0.1), np.inf])
    assert res.summary2().tables[1].equals(res.summary_frame())


def test_figures_show_the_posteriors_predictions():
    res, use = motors(), {"celsius": 130}
    for figure, which in [(res.plot_survival(use), "sf"), (res.plot_hazard(use), "hazard")]:
        times, drawn = (values[5::40] for values in figure.axes[0].lines[0].get_data())
        expected = res.get_prediction(use, which, times).summary_frame()
        assert_allclose(drawn, expected["predicted"])
        band = figure.axes[0].collections[0].get_paths()[0].vertices
        assert np.isclose(band[:, 1], expected["ci_upper"].iloc[-1]).any()
    lines = res.plot_life_stress(use=130, quantiles=0.1).axes[0].lines
    b10 = next(line for line in lines if line.get_label() == "B10 life").get_ydata()
    assert b10[0] == pytest.approx(res.predict(use, "quantile", 0.1).item())
    lines = bslife.plot_comparison({"Bayes": res, "ML": res.model.fit()}).axes[0].lines
    times, drawn = next(line for line in lines if line.get_label() == "Bayes").get_data()
    assert drawn[-1] == pytest.approx(res.predict(None, "sf", times[-1]).mean())


def test_two_models_ordinates_share_a_time_scale():
    logs = bsf.logbs("np.log(t) ~ 1", NORMAL[:11], fixed={"alpha": 1}).fit_bayes(draws=300, rng=0)
    times = bsf.bs("t ~ 1", NORMAL[:11], fixed={"alpha": 1}).fit_bayes(draws=300, rng=0)
    for line in bslife.plot_comparison_cpo({"logs": logs, "times": times}).axes[0].lines:
        assert_allclose(line.get_ydata(), times.log_cpo, atol=1e-6)
    with pytest.raises(ValueError, match="fit_bayes"):
        bslife.plot_comparison_cpo({"ML": times.model.fit()})
