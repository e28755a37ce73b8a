"""The modified signed root, against exact limits and independent computations."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bslife
import bslife.formula.api as bsf
from bslife.inference.cohort import Cohort
from bslife.inference.limits import SignedRoot
from tests.cases import case_named

THREE_OF_TEN = pd.DataFrame({"t": [62, 75, 81, 81], "event": [1, 1, 1, 0], "n": [1, 1, 1, 7]})
LAW = "hours ~ arrhenius(celsius)"


def three_of_ten(**keywords):
    return bsf.weibull("t ~ 1", THREE_OF_TEN, status="event", freq_weights="n", **keywords).fit()


def test_three_failures_with_counts_or_without():
    rows = THREE_OF_TEN.loc[THREE_OF_TEN.index.repeat(THREE_OF_TEN["n"])]
    for res in (three_of_ten(), bsf.weibull("t ~ 1", rows, status="event").fit()):
        assert_allclose(res.conf_int(method="rstar").loc["shape"], [0.939, 17.59], 1e-3)
        b10 = res.get_prediction({}, "quantile", 0.1, method="rstar")
        assert_allclose(b10.conf_int()[0], [25.08, 88.49], 1e-3)


@pytest.mark.parametrize(
    ("family", "name", "formula", "use", "expected"),
    [
        (
            "bs",
            "biaxial",
            "cycles ~ np.log(work)",
            {"work": 20},
            [-1.8937, -1.4469, 0.3475, 0.5306, 671.9, 1016.6],
        ),
        (
            "lognormal",
            "motors",
            LAW,
            {"celsius": 130},
            [0.6858, 1.0632, 0.4476, 0.9445, 10855, 43731],
        ),
        ("weibull", "motors", LAW, {"celsius": 130}, [0.715, 0.983, 1.863, 4.345, 12755, 37565]),
        ("weibull", "genfan", "hours ~ 1", {}, [0.5877, 1.6284, 1334, 5530]),
    ],
)
def test_reference_values(family, name, formula, use, expected):
    data = bslife.datasets.load(name)
    res = getattr(bsf, family)(formula, data, status=data.get("event")).fit()
    b10 = res.get_prediction(use, "quantile", 0.1, method="rstar").conf_int()
    assert_allclose(np.append(res.conf_int(method="rstar")[1:], b10), expected, 2e-3)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.7, 0.99])
def test_near_the_exact_limits_of_a_lognormal_regression(small, alpha):
    res = bsf.lognormal("t ~ x", small).fit()
    df, squares = 10, 12 * res.params["sigma"] ** 2
    slope = stats.t(df, res.params["x"], np.sqrt(squares / df / 3))
    limits, levels = res.conf_int(alpha, "rstar"), [alpha / 2, 1 - alpha / 2]
    found = slope.cdf(limits.loc["x"]), stats.chi2.sf(squares / limits.loc["sigma"] ** 2, df)
    assert_allclose(stats.norm.ppf(found), stats.norm.ppf([levels] * 2), atol=0.05)


def test_one_parameter_near_the_exact_limits_and_median():
    res = three_of_ten(fixed={"shape": 1})
    exact = 2 * (THREE_OF_TEN["t"] @ THREE_OF_TEN["n"]) / stats.chi2.isf([0.025, 0.975, 0.5], 6)
    limits, median = res.conf_int(method="rstar"), res.median_unbiased()
    assert_allclose(np.exp([*limits.loc["Intercept"], median["Intercept"]]), exact, 5e-3)
    assert [*limits.loc["shape"], median["shape"]] == [1, 1, 1]
    mean = res.get_prediction({}, "mean", method="rstar")
    assert_allclose(mean.median_unbiased(), exact[2], 5e-3)
    with pytest.raises(ValueError, match="method='rstar'"):
        res.get_prediction({}).median_unbiased()


@pytest.mark.parametrize("kind", ["schedule", "one visit", "entry"])
def test_inspections_and_entry_against_skovgaards_formula(kind):
    """For an exponential life, every outcome can be listed or integrated on a fine grid."""
    lower, upper, counts, entry = (
        np.array([0, 1.0, 2, 3]),
        np.array([1, 2, 3, np.inf]),
        [1, 2, 1, 6],
        0.0,
    )
    if kind == "one visit":
        lower, upper, counts = np.array([0, 3.0]), np.array([3, np.inf]), [3, 7]
    data = pd.DataFrame({"t": lower, "u": upper, "n": counts})
    model = bsf.exponential("t ~ 1", data, upper="u", freq_weights="n")
    if kind == "entry":
        entry, data = (
            1.0,
            pd.DataFrame({"t": [1.5, 2, 2.8, 3], "e": [1, 1, 1, 0], "n": [1, 1, 1, 7]}),
        )
        model = bsf.exponential("t ~ 1", data, status="e", entry=np.ones(4), freq_weights="n")
        lower = np.linspace(1, 3, 2001)
        upper = np.append(lower[1:], np.inf)
    res = model.fit()
    best = res.params.iloc[0]

    def log_chances(eta):
        return np.log(np.exp((entry - lower) / np.exp(eta)) - np.exp((entry - upper) / np.exp(eta)))

    def rstar(eta):
        chances, scores = (
            np.exp(log_chances(best)),
            (log_chances(best + 1e-5) - log_chances(best - 1e-5)) / 2e-5,
        )
        u = (
            chances
            * scores
            @ (log_chances(best) - log_chances(eta))
            / (chances @ scores**2)
            / res.bse.iloc[0]
        )
        r = np.sign(best - eta) * np.sqrt(2 * (res.llf - model.loglike([eta])))
        return r + np.log(u / r) / r

    assert_allclose(
        [rstar(end) for end in res.conf_int(method="rstar").iloc[0]], [1.96, -1.96], atol=3e-3
    )


def test_limits_do_not_depend_on_how_a_quantity_is_written(motors):
    res = bsf.weibull(LAW, motors, status="event").fit()
    factor = res.acceleration_factor({"celsius": 130}, {"celsius": 190}, method="rstar").iloc[0, 2:]
    distance = np.log(res.acceleration_factor({"celsius": 130}, {"celsius": 190}).iloc[0, 0])
    ratios = res.time_ratios(method="rstar").iloc[1, 1:]
    assert_allclose(np.log(factor), np.log(ratios) * distance / res.params.iloc[1], 1e-3)
    lower = res.get_prediction({"celsius": 130}, "quantile", 0.1, method="rstar").conf_int()[0, 0]
    reliability = res.get_prediction({"celsius": 130}, "sf", lower, method="rstar")
    assert_allclose(reliability.conf_int()[0, 0], 0.9, 1e-3)
    for twin in (pickle.loads(pickle.dumps(reliability)), copy.deepcopy(reliability)):
        assert_allclose(twin.conf_int(), reliability.conf_int())


def test_the_design_can_be_overruled():
    res = three_of_ten()
    told = [
        res.conf_int(method="rstar", censoring=kind).loc["shape"] for kind in ("type1", "type2")
    ]
    assert_allclose(told[1], res.conf_int(method="rstar").loc["shape"])
    assert told[0][1] > 1.1 * told[1][1]
    with pytest.raises(ValueError, match="censoring must be one of"):
        res.conf_int(method="rstar", censoring="type3")
    with pytest.raises(ValueError, match="nrep= is for method='bootstrap'"):
        res.conf_int(method="rstar", nrep=99)


def test_refusals_name_a_method_that_works(small):
    data = small.assign(event=small["event"] * (1 - small["x"]))
    res = bsf.weibull("t ~ x", data, status="event").fit(warn_convergence=False)
    with pytest.raises(ValueError, match=r"finite maximum.*method='profile'"):
        res.conf_int(method="rstar")
    assert 'use method="profile"' in res.outcome.wald_caution()


def test_the_summary_shows_them_with_the_median_unbiased_estimates():
    res = three_of_ten()
    assert_allclose(
        res.summary2(method="rstar").tables[1].iloc[:, 4:], res.conf_int(method="rstar")
    )
    text = " ".join(str(res.summary(method="rstar")).split())
    assert f"shape {res.median_unbiased()['shape']:.5g}" in text
    assert "With only" not in text


def band_of(figure):
    """Return the x values of the first band, and its two edges."""
    axes = figure.axes[0]
    patch = next(c for c in axes.collections if "Poly" in type(c).__name__)
    corners = pd.DataFrame(patch.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    pyplot.close(figure)
    return corners.index.to_numpy()[5::17], corners.to_numpy()[5::17]


@pytest.mark.parametrize(("plot", "which"), [("plot_survival", "sf"), ("plot_hazard", "hazard")])
def test_bands_are_the_limits_of_predictions(motors, plot, which):
    res, row = bsf.weibull(LAW, motors, status="event").fit(), {"celsius": 170}
    times, edges = band_of(getattr(res, plot)(row, method="rstar", given=1000))
    expected = res.get_prediction(row, which, times, given=1000, method="rstar").conf_int()
    assert_allclose(edges, expected, 0.02, 1e-3 * expected.max())


def test_the_band_along_a_stress(motors):
    res = bsf.weibull(LAW, motors, status="event").fit()
    stresses, edges = band_of(res.plot_life_stress(use=130, quantiles=0.1, method="rstar"))
    expected = res.get_prediction({"celsius": stresses}, "quantile", 0.1, method="rstar")
    assert_allclose(edges, expected.conf_int(), 0.01)


def test_a_pooled_curve_under_delayed_entry_against_a_constrained_search():
    case = case_named("weibull")
    data = case.sample("entry", n=12)
    res = case.model(data, "x").fit()
    cohort = Cohort.of(
        res.model.specification.reported.law,
        res.outcome.estimate,
        np.ones(12),
        np.log(data["entry"].to_numpy()),
        np.log(data["entry"].min()),
    )
    at = np.log([data["t"].median()])

    def pooled(log_params):
        moved = replace(cohort, estimate=replace(cohort.estimate, log_params=log_params))
        return moved.survival(at).centre[0]

    for limit in cohort.survival(at, 0.05, SignedRoot(res.outcome.fit)).limits[0]:
        best = optimize.minimize(
            lambda p: -res.model.loglike([*p[:2], np.exp(p[2])]),
            res.outcome.estimate.log_params,
            constraints={"type": "eq", "fun": lambda p, limit=limit: pooled(p) - limit},
        )
        assert_allclose(2 * (res.llf + best.fun), stats.chi2.ppf(0.95, 1), atol=2e-3)
