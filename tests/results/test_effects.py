"""Standardisation, hazard ratios and the delta method; references are from brute force and R."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import bslife
import bslife.formula.api as bsf
from bslife.inference.population import of_population

ARMS = {"trt": [1, 2]}
TRIALS = {
    "veteran": ("time ~ trt + karno", ARMS, 180),
    "hiv": ("months ~ drug + age", {"drug": [0, 1]}, 12),
}
# The value and error at the first level, at the second, of their difference and of their ratio.
STANDARDIZED = """
veteran weibull sf .256554 .0361811 .223973 .0334025 -.0325808 .0464887 .873006 .169154
veteran weibull rmst 90.908407 6.125905 85.221782 6.060055 -5.686625 8.109798 .937447 .0864409
veteran lognormal sf .244361 .0348293 .217357 .0340092 -.027004 .0437255 .889491 .169187
veteran lognormal rmst 88.073984 6.052661 82.818112 6.088291 -5.255873 8.512919 .940324 .0938355
veteran bs sf .272090 .0348411 .195507 .0291313 -.0765835 .039723 .718537 .123389
veteran bs rmst 90.228564 5.880285 75.203421 5.320136 -15.025142 7.730304 .833477 .0781492
veteran gengamma sf .242407 .0351054 .215760 .0340659 -.0266468 .0450195 .890074 .175553
veteran gengamma rmst 88.725749 6.097781 83.677474 6.099352 -5.048274 8.527414 .943102 .0934182
hiv weibull sf .513424 .0481285 .168238 .0396622 -.345186 .064817 .327678 .0854326
hiv weibull rmst 8.837663 .432348 5.474190 .479126 -3.363473 .624766 .619416 .0604152
""".strip().splitlines()


def trial(name="veteran", family="weibull", **keywords):
    data = bslife.datasets.load(name)
    return getattr(bsf, family)(TRIALS[name][0], data, status="event", **keywords)


def all_contrasts(res, values, which, at):
    found = [res.get_standardized(values, which, at, c) for c in (None, "difference", "ratio")]
    return pd.concat([own.summary_frame() for own in found]).to_numpy()


@pytest.fixture(scope="module")
def res():
    return trial().fit()


@pytest.fixture(scope="module")
def posterior():
    return trial().fit_bayes(draws=300, rng=0)


@pytest.mark.parametrize("line", STANDARDIZED, ids=lambda line: "-".join(line.split()[:3]))
def test_standardized_reference_values(line):
    name, family, which, *numbers = line.split()
    table = all_contrasts(trial(name, family).fit(), TRIALS[name][1], which, TRIALS[name][2])
    expected = np.array(numbers, float).reshape(4, 2)
    assert_allclose(table[:, 0], expected[:, 0], rtol=1e-5)
    assert_allclose(table[:, 1], expected[:, 1], rtol=1e-4)


def test_standardized_limits(res):
    sf = [[0.188830, 0.329467], [0.162182, 0.292086], [-0.123697, 0.0585353], [0.597157, 1.27628]]
    assert_allclose(all_contrasts(res, ARMS, "sf", 180)[:, 2:], sf, rtol=1e-4)
    rmst = res.get_standardized(ARMS, "rmst", 180)
    assert_allclose(rmst.conf_int(), [[79.660942, 103.7439], [74.134835, 97.966794]], rtol=1e-5)
    lower = rmst.summary_frame(0.025, side="lower")
    assert_allclose(lower.iloc[:, 2:], [[79.660942, 180], [74.134835, 180]], rtol=1e-5)
    assert_allclose(rmst.conf_int(0.975, "upper"), [[0, 79.660942], [0, 74.134835]], rtol=1e-5)


def of_mixture(params, karno, which):
    law = stats.weibull_min(params[3], scale=np.exp(params[:3] @ [1, 2, 0] + params[2] * karno))
    if which == "quantile":
        return optimize.brentq(lambda t: law.cdf(t).mean() - 0.3, 0.1, 1e4, xtol=1e-13)
    alive = law.sf(90).mean()
    return {"hazard": law.pdf(90).mean() / alive, "cumhazard": -np.log(alive)}[which]


@pytest.mark.parametrize(("which", "at"), [("quantile", 0.3), ("hazard", 90), ("cumhazard", 90)])
def test_quantiles_and_hazards_are_those_of_the_mixture(res, posterior, veteran, which, at):
    params, arguments = res.params.to_numpy(), (veteran["karno"].to_numpy(), which)
    slopes = approx_fprime(params, of_mixture, args=arguments, centered=True)
    expected = of_mixture(params, *arguments), np.sqrt(slopes @ res.cov_params() @ slopes)
    found = res.get_standardized({"trt": 2}, which, at)
    assert_allclose(found.summary_frame().iloc[0, :2], expected, rtol=1e-5)
    drawn = posterior.get_standardized({"trt": 2}, which, at)
    assert_allclose(drawn.conf_int(0.2), found.conf_int(0.2), rtol=0.05)


def test_a_large_population_under_a_posterior_is_represented_closely(posterior):
    karno = np.random.default_rng(0).uniform(10, 100, 800)
    draws, many = posterior.draws.to_numpy(), {"karno": karno}
    scales = np.exp(draws[:, :1] + 2 * draws[:, 1:2] + draws[:, 2:3] * karno)

    exact = np.exp(-((90 / scales) ** draws[:, 3:])).mean(axis=1)
    request = posterior.outcome.spec.request(many | {"trt": 2}, "sf", 90)
    target = of_population(request.quantities[0], request.law, np.ones(800))
    assert_allclose(target.over(posterior.outcome.pooled, 32), exact, atol=0.03 * exact.std())
    median = posterior.get_standardized({"trt": 2}, "median", exog=many).summary_frame().iloc[0]
    for time, share in zip(median.iloc[[0, 2, 3]], [0.5, 0.025, 0.975], strict=True):
        passed = np.exp(-((time / scales) ** draws[:, 3:])).mean(axis=1) < 0.5
        assert abs(passed.mean() - share) < 2 / len(draws)


def test_counts_offsets_arrays_and_interactions(veteran):
    data = veteran.assign(n=1 + veteran.index % 3, shift=veteran["age"] / 100)
    keywords = {"status": "event", "offset": "shift"}
    counted = bsf.bs("time ~ trt * karno", data, freq_weights="n", **keywords).fit()
    units = data.loc[data.index.repeat(data["n"])]
    expected = [counted.predict(units.assign(trt=arm), "sf", 90).mean() for arm in (1, 2)]
    for exog in (None, data, units.drop(columns="n")):
        assert_allclose(counted.get_standardized(ARMS, "sf", 90, exog=exog).predicted, expected)
    plain = trial().fit()
    design = veteran[["trt", "karno"]].assign(const=1.0)
    arrays = bslife.WeibullModel(veteran["time"], design, status=veteran["event"]).fit()
    assert_allclose(*(all_contrasts(own, ARMS, "sf", 90) for own in (plain, arrays)), rtol=1e-6)
    assert veteran.equals(bslife.datasets.load("veteran"))


def test_a_population_with_a_cured_share():
    data = bslife.datasets.load("colon")[::4]
    res = bsf.weibull("days ~ sex", data, status="event", cure="~ rx + age").fit()
    arms, treated = {"rx": ["Obs", "Lev+5FU"]}, data.assign(rx="Lev+5FU")
    cured = res.get_standardized(arms, "cure").predicted["Lev+5FU"]
    assert_allclose(cured, res.predict(treated, "cure").mean())
    shares = [0.999 * (1 - cured), 1.001 * (1 - cured)]
    near, beyond = res.get_standardized(arms, "quantile", shares).predicted["Lev+5FU"]
    assert beyond == np.inf
    assert_allclose(res.predict(treated, "cdf", near).mean(), shares[0])


@pytest.mark.parametrize(
    ("name", "family", "term", "expected"),
    [
        ("veteran", "weibull", "trt", [1.132295, 0.201340, 0.799102, 1.604415]),
        ("veteran", "weibull", "karno", [0.965991, 0.00489726, 0.956440, 0.975637]),
        ("veteran", "exponential", "trt", [1.134907, 0.201730, 0.801049, 1.607909]),
        ("veteran", "exponential", "karno", [0.965395, 0.00453295, 0.956552, 0.974321]),
        ("hiv", "weibull", "drug", [3.464965, 0.898131, 2.084801, 5.758817]),
        ("hiv", "weibull", "age", [1.113288, 0.0203222, 1.074161, 1.153840]),
        ("hiv", "exponential", "drug", [2.735292, 0.612698, 1.763343, 4.242976]),
        ("hiv", "exponential", "age", [1.095895, 0.0176812, 1.061783, 1.131103]),
    ],
)
def test_hazard_ratios(name, family, term, expected):
    assert_allclose(trial(name, family).fit().hazard_ratios().loc[term], expected, rtol=1e-5)


def test_hazards_are_proportional_by_their_form_and_not_by_a_name(res, posterior):
    assert_allclose(
        trial(family="gengamma", fixed={"Q": 1}).fit().hazard_ratios(), res.hazard_ratios(), 1e-5
    )
    cox = trial(family="cox_gamma_process", cuts=3).fit()
    assert_allclose(cox.hazard_ratios().iloc[:, 2:], np.exp(cox.conf_int().iloc[:2]), rtol=1e-7)
    for keywords in ({"family": "gamma"}, {"family": "bs"}, {"dispersion": "~ karno"}):
        with pytest.raises(ValueError, match="no proportional hazards"):
            trial(**keywords).fit().hazard_ratios()
    ratios = np.exp(-posterior.draws["shape"] * posterior.draws["trt"])
    expected = [ratios.median(), ratios.std(), *ratios.quantile([0.025, 0.975])]
    assert_allclose(posterior.hazard_ratios().loc["trt"], expected, rtol=5e-3)
    bare = copy.copy(res)
    bare.remove_data()
    assert_allclose(bare.hazard_ratios(), res.hazard_ratios())


def test_delta_method(veteran, posterior):
    # A covariate far from its origin leaves the intercept and the slope nearly collinear.
    res = bsf.weibull("time ~ I(karno + 1e6)", veteran, status="event").fit()
    found = res.delta_method(lambda p: np.exp(p.iloc[0] + p.iloc[1] * (1e6 + 60)), scale="log")
    assert_allclose(
        found.summary_frame(), res.get_prediction({"karno": 60}, "scale").summary_frame(), 1e-5
    )
    named = res.delta_method(lambda p: {"sigma": 1 / p["shape"], "one": 1})
    assert_allclose(
        named.se[["sigma", "one"]], [res.bse["shape"] / res.params["shape"] ** 2, 0], 1e-6
    )
    same = posterior.delta_method(lambda p: p)
    assert_allclose(same.predicted, posterior.params)
    assert_allclose(same.conf_int(), posterior.conf_int(), rtol=0.02)


def test_a_diverging_coefficient_gets_no_error(small):
    data = small.assign(event=small["event"] * (small["x"] == 0))
    res = bsf.weibull("t ~ x", data, status="event").fit(warn_convergence=False)
    assert res.hazard_ratios().loc["x"].iloc[1:].isna().all()
    assert res.delta_method(lambda p: p[["x", "shape"]]).se.isna().tolist() == [True, False]


def test_figures_and_copies(res):
    ax = res.plot_forest("hazard_ratio").axes[0]
    assert_allclose(ax.lines[0].get_xdata(), res.hazard_ratios()["predicted"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["trt", "karno"]
    ratios = res.plot_forest(params="karno").axes[0].lines[0].get_xdata()
    assert_allclose(ratios, res.time_ratios()["time_ratio"]["karno"])
    found = res.get_standardized({"trt": [1, 2], "karno": [40, 80]}, "sf", [30, 90], "ratio")
    assert found.predicted.index.names == ["trt", "karno", "at"]
    assert_allclose(found.plot().axes[0].lines[2].get_ydata(), found.predicted[2, 80])
    for other in (pickle.loads(pickle.dumps(found)), copy.deepcopy(found)):
        assert other.summary_frame().equals(found.summary_frame())
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.get_standardized({"tr": [1, 2]}, at=9), "Did you mean 'trt'"),
        (lambda r: r.get_standardized("trt", at=9), "must map"),
        (lambda r: r.get_standardized({"trt": [1, 1]}, at=9), "distinct"),
        (lambda r: r.get_standardized({"trt": 1}, at=9, contrast="ratio"), "two or more"),
        (lambda r: r.get_standardized(ARMS), "needs at="),
        (lambda r: r.get_standardized(ARMS, at=9, given=3), "no keyword 'given'"),
        (lambda r: r.get_standardized(ARMS, at=9, exog={"karno": [50, None]}), "missing.*row 1"),
        (lambda r: r.delta_method(lambda p: -1, scale="log"), "between 0 and inf"),
        (lambda r: r.delta_method("shape"), "needs a function"),
        (lambda r: r.hazard_ratios(side="left"), "Choose from"),
    ],
)
def test_refusals(res, call, message):
    with pytest.raises(ValueError, match=message):
        call(res)
