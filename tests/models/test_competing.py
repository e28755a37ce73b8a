"""Failure modes, against R's survreg with numerical integration, and against brute force."""

import copy
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bslife
import bslife.formula.api as bsf

GERMFREE = {"germfree": 1}
FAMILIES = {"lymphoma": "lognormal", "sarcoma": "weibull", "other": "weibull"}
# Each mode's llf; then the value and error of survival, each incidence, B10 and the mean.
REFERENCES = {
    "shock_absorber": (
        ("distance ~ 1", {"mode1": "weibull", "mode2": "weibull"}, {}, 15000),
        "-81.497976 -49.636145 .866813 .0507659 .0779072 .0403628 .05528 .0343856"
        " 13614.94 1992.292 24762.69 2568.707",
    ),
    "device_g": (
        ("kilocycles ~ 1", {"surge": "weibull", "wearout": "weibull"}, {}, 200),
        "-101.364206 -47.162210 .506400 .0823975 .436018 .0834429 .0575824 .0366518"
        " 15.709349 11.241664 196.0081 25.556985",
    ),
    "device_g-lognormal": (
        ("kilocycles ~ 1", {"surge": "weibull", "wearout": "lognormal"}, {}, 200),
        "-101.364206 -47.105516 .500962 .0821298 .436653 .0835115 .0623847 .0373511"
        " 15.709706 11.242958 208.0398 31.880704",
    ),
    "bmt": (
        (
            "days ~ aml_low + aml_high",
            {"relapse": "lognormal", "death": "weibull"},
            {"aml_low": 0, "aml_high": 1},
            730,
        ),
        "-348.243464 -351.316284 .330477 .0609758 .422253 .0669464 .247270 .0597625"
        " 24.705959 9.262680",
    ),
}


@pytest.fixture(scope="module")
def hoel():
    return bslife.datasets.load("hoel")


@pytest.fixture(scope="module")
def res(hoel):
    return bsf.competing("days ~ germfree", hoel, mode="mode", families=FAMILIES).fit()


def answers(res, exog, at):
    asked = [("sf", at, None), *(("incidence", at, mode) for mode in res.modes)]
    asked += [("quantile", 0.1, None), ("mean", None, None)]
    found = [res.get_prediction(exog, which, at, mode=mode) for which, at, mode in asked]
    return pd.concat([own.summary_frame() for own in found]).to_numpy()


def test_mice(res):
    assert_allclose(res.llf, -425.557531 - 361.930759 - 584.281439, rtol=1e-8)
    assert_allclose(res.aic, 2 * 9 - 2 * res.llf)
    assert_allclose(res.params["sarcoma"], [6.518094, 0.363760, 6.672445], rtol=1e-5)
    assert_allclose(res.bse["lymphoma"], [0.191777, 0.210248, 0.126277], rtol=1e-4)
    expected = [
        [0.467964, 0.0434504, 0.380982, 0.550160],
        [0.283450, 0.044393, 0.204923, 0.377770],
        [0.0223142, 0.00838128, 0.0106348, 0.0462212],
        [0.226272, 0.0362238, 0.163145, 0.304925],
        [219.7637, 27.933133, 171.3025, 281.9345],
    ]
    assert_allclose(answers(res, GERMFREE, 600)[:5], expected, rtol=2e-5)


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_values(check_data, name):
    (formula, families, exog, at), text = REFERENCES[name]
    res = bsf.competing(formula, check_data(name.split("-")[0]), "mode", "none", families).fit()
    found = [*(own.llf for own in res.modes.values()), *answers(res, exog, at)[:, :2].ravel()]
    expected = np.array(text.split(), float)
    assert_allclose(found[: len(expected)], expected, rtol=1e-5)


def system(**modes):
    """Return a system with known parameters."""
    data = pd.DataFrame({"t": np.arange(1.0, 13), "mode": list(modes) * (12 // len(modes))})
    return bsf.competing("t ~ 1", data, "mode", families=modes).fit(warn_convergence=False)


def known(family, scale, **shapes):
    cure = {"cure": "~ 1"} if "cure:Intercept" in shapes else {}
    return partial(family, fixed={"Intercept": np.log(scale), **shapes}, **cure)


@pytest.mark.parametrize("steep", [1.5, 25.0])
def test_every_quantity_given_an_age(steep):
    res = system(a=known(bsf.bs, 9, alpha=2.0), b=known(bsf.weibull, 6, shape=steep))
    a, b = stats.fatiguelife(2, scale=9), stats.weibull_min(steep, scale=6)

    def sf(t):
        return a.sf(t) * b.sf(t) / (a.sf(2) * b.sf(2))

    def area(function, end):
        return integrate.quad(function, 2, end, epsabs=0, epsrel=1e-10, points=[5, 6, 7])[0]

    expected = {
        ("mean", None, None): 2 + area(sf, 90),
        ("rmst", 8, None): 2 + area(sf, 8),
        ("mrl", None, None): area(sf, 90),
        ("quantile", 1 - sf(5.5), None): 5.5,
        ("hazard", 5, None): a.pdf(5) / a.sf(5) + b.pdf(5) / b.sf(5),
        ("incidence", np.inf, "a"): area(lambda t: sf(t) * a.pdf(t) / a.sf(t), 90),
        ("incidence", 1, "b"): 0,
    }
    for (which, at, mode), value in expected.items():
        assert_allclose(res.predict({}, which, at, 2, mode), value, rtol=1e-6, err_msg=which)
    both = sum(res.predict({}, "incidence", [0, 3, 6, 50], 2, mode) for mode in "ab")
    assert_allclose(both, res.predict({}, "cdf", [0, 3, 6, 50], 2), rtol=1e-6)
    assert_allclose(res.predict({}, "mean", without="a"), b.mean())
    assert_allclose(res.predict({}, "quantile", [0, 1]), [[0, np.inf]])


def test_heavy_tails_and_plateaus():
    def heavy(shape):
        return system(**dict.fromkeys("ab", known(bsf.loglogistic, 1, shape=shape)))

    assert heavy(0.45).predict({}, "mean").item() == np.inf
    assert_allclose(heavy(1.0).predict({}, "mean"), 1.0)  # the integral of (1 + t)^-2
    half = known(bsf.exponential, 1, **{"cure:Intercept": 0.0})
    res = system(a=half, b=half)  # S = ((1 + exp(-t)) / 2)^2
    assert_allclose(res.predict({}, "cure"), 0.25)
    assert_allclose(res.predict({}, "quantile", [0.64, 0.8]), [[np.log(5), np.inf]])
    assert_allclose(res.predict({}, "incidence", np.inf, mode="a"), 0.375)
    assert res.predict({}, "mean").item() == np.inf


def test_exponential_modes_add_their_rates(hoel):
    res = bsf.competing("days ~ 1", hoel, "mode", "other", "exponential").fit()
    deaths = hoel["mode"].value_counts()[list(res.modes)].to_numpy()
    gain = res.removal_gain().summary_frame()
    assert_allclose(gain["predicted"], deaths.sum() / deaths[::-1])
    error = deaths / deaths.sum() * np.sqrt((1 / deaths).sum())
    assert_allclose(gain["se"] / gain["predicted"], error, rtol=1e-6)
    pooled = bsf.exponential("days ~ 1", hoel, status=hoel["mode"] != "other").fit()
    whole = res.forecast(300, method="wald").summary_frame()
    assert_allclose(whole, pooled.forecast(300, method="wald").summary_frame(), rtol=1e-6)
    part = res.forecast(300, mode="sarcoma", nrep=20, rng=0).predicted
    assert_allclose(part, whole["predicted"] * deaths[1] / deaths.sum())
    alone = res.forecast(300, without="lymphoma", method="wald")
    assert_allclose(
        alone.predicted, alone.units * res.modes["sarcoma"].predict({}, "cdf", 300).item()
    )


def test_posteriors_are_combined_draw_by_draw(hoel):
    res = bsf.competing("days ~ 1", hoel, "mode", "other", "exponential").fit_bayes(rng=0)
    first, second = (np.exp(-own.draws["Intercept"]) for own in res.modes.values())
    incidence = first / (first + second) * -np.expm1(-400 * (first + second))
    limits = np.quantile(incidence, [0.025, 0.975], method="inverted_cdf")
    found = res.get_prediction({}, "incidence", 400, mode="lymphoma").summary_frame().iloc[0]
    assert_allclose(found, [incidence.mean(), incidence.std(ddof=0), *limits], 1e-7)
    assert "mean" in str(res.summary())
    assert not hasattr(res, "llf")


def test_figures(res, hoel):
    lines = res.plot_incidence(hoel["germfree"] == 1, alpha=None).axes[0].lines
    days, fitted = lines[0].get_xydata()[-1]
    assert_allclose(fitted, res.predict(GERMFREE, "incidence", days, mode="lymphoma"))
    share = (hoel["mode"][hoel["germfree"] == 1] == "lymphoma").mean()  # none is censored
    assert_allclose(lines[1].get_ydata()[-1], share)
    days, failed = res.plot_probability().axes[0].lines[1].get_xydata()[30]
    assert_allclose(failed, res.modes["sarcoma"].predict(which="cdf", at=days).mean())
    days, alive = res.plot_survival().axes[0].lines[0].get_xydata()[30]
    assert_allclose(alive, res.predict(which="sf", at=days).mean())
    pyplot.close("all")


def test_saving_and_summary(res, hoel, tmp_path):
    copy.deepcopy(res).save(tmp_path / "fit", remove_data=True)
    expected = res.get_prediction(GERMFREE, "sf", [300, 600])
    for other in (bslife.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        found = pickle.loads(pickle.dumps(other.get_prediction(GERMFREE, "sf", [300, 600])))
        assert_allclose(found.summary_frame(), expected.summary_frame())
        assert str(other.summary()) == str(res.summary())
    marked = hoel.replace({"mode": {"other": "<b>", "sarcoma": None}})
    robust = bsf.competing("days ~ 1", marked, "mode").fit(estimator="robust")
    assert list(robust.modes) == ["<b>", "lymphoma"]
    assert "&lt;b&gt;: Weibull" in robust.summary().as_html()


def test_trouble_names_its_mode(hoel):
    data = hoel[(hoel["mode"] != "sarcoma") | (hoel["germfree"] == 1)]
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="Mode 'sarcoma'"):
        res = bsf.competing("days ~ germfree", data, "mode").fit()
    assert not res.converged
    with pytest.warns(UserWarning, match="not among the labels"):
        bsf.competing("days ~ 1", hoel, "mode", censored="Other")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mode": "germfree"}, "Pass censored=0"),
        ({"mode": "days"}, "1 to 30 failure modes"),
        ({"upper": "days"}, "do not separate"),
        ({"status": "germfree"}, "Drop status="),
        ({"families": "weibul"}, "Did you mean 'weibull'"),
        ({"families": {"other": "bs"}}, "no entry for"),
        ({"families": bsf.cox_gamma_process}, "times themselves"),
        (
            {"formula": dict.fromkeys(FAMILIES, "days ~ 1") | {"other": "I(2 * days) ~ 1"}},
            "same rows",
        ),
    ],
)
def test_bad_models(hoel, keywords, message):
    with pytest.raises(ValueError, match=message):
        bsf.competing(**{"formula": "days ~ 1", "data": hoel, "mode": "mode"} | keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"which": "incidence", "at": 9}, "go together"),
        ({"which": "sf", "at": 9, "mode": "other"}, "go together"),
        ({"without": "Sarcoma"}, "Did you mean 'sarcoma'"),
        ({"without": list(FAMILIES)}, "every mode"),
        ({"which": "linear"}, "Choose from"),
    ],
)
def test_bad_requests(res, keywords, message):
    with pytest.raises(ValueError, match=message):
        res.get_prediction(GERMFREE, **keywords)


@pytest.mark.parametrize("label", ["Right censored", "still running", "no_failure", "Intact"])
def test_other_words_for_survivors_are_not_fitted_as_modes(label):
    data = pd.DataFrame({"t": np.arange(1.0, 7), "why": ["wear", label] * 3})
    with pytest.raises(ValueError, match=f"Pass censored='{label}'"):
        bsf.competing("t ~ 1", data, mode="why")
    model = bsf.competing("t ~ 1", data, mode="why", censored=label)
    assert "wear t ~ 1 6 3" in " ".join(repr(model).split())
