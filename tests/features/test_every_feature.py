"""Every feature on every model, estimator and kind of censoring, or the manual's refusal.

By default a covering part of the grid runs; ``pytest tests/features --every-cell`` runs it all.
"""

import copy
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bslife
from tests.features.cells import REFUSALS, cells, differences, quietly

FEATURES = {}


def feature(name):
    return lambda check: FEATURES.setdefault(name, check)


def pytest_generate_tests(metafunc):
    grid = list(cells(metafunc.config.getoption("--every-cell")))
    if "name" in metafunc.fixturenames:
        pairs = [(cell, name) for cell in grid if cell.exists for name in FEATURES]
        ids = [f"{cell.id}-{FEATURES[name].__name__}" for cell, name in pairs]
        metafunc.parametrize(("cell", "name"), pairs, ids=ids)
    elif "cell" in metafunc.fixturenames:
        metafunc.parametrize("cell", [c for c in grid if not c.exists], ids=lambda c: c.id)


def test_feature(cell, name):
    if cell.refuses(name):
        with pytest.raises(ValueError, match=r"\. (Use|Compare) "):
            FEATURES[name](cell)
    else:
        FEATURES[name](cell)


def test_an_estimator_that_does_not_apply_says_why(cell):
    with pytest.raises(ValueError, match=r"no robust fit|sinha estimator|only the biweight"):
        cell.fit(cell.model())


def test_the_table_lists_only_features_that_are_tried():
    assert set(REFUSALS) - set(FEATURES) == {
        "Robust fits",
        "The sinha estimator",
        "The huber estimator",
    }


def estimated(res):
    return np.asarray(res.bse > 0)


@feature("Estimates")
def estimates(cell):
    """The likelihood's are a maximum of the brute-force one; the robust ones tend to them."""
    res, case = cell.res, cell.case
    if not cell.is_ml:
        unbounded = cell.fit(cell.model(), estimator_kwds={"c": 1e3, "x_weights": None})
        ml = cell.model().fit(warn_convergence=False)
        assert abs(unbounded.params["x"] - ml.params["x"]) < 1e-3 * ml.bse["x"]
        assert abs(res.params["x"] - ml.params["x"]) < 1.5 * res.bse["x"]
        return
    assert_allclose(
        res.model.loglikeobs(res.params), case.loglikeobs(res.params, cell.data), atol=1e-4
    )
    score = differences(lambda p: case.loglikeobs(p, cell.data).sum(), res.params, estimated(res))
    assert_allclose(score * res.bse[estimated(res)], 0, atol=1e-3)


@feature("Influence of case weights")
def case_weights(cell):
    label, rows = cell.leader
    if "lot" in cell.data:  # a group has no weight to move, so take its brute-force score
        free = estimated(cell.res)
        scores = differences(
            lambda p: cell.case.loglikeobs(p, cell.data)[label], cell.res.params, free
        )
        change, tolerance = cell.res.cov_params().loc["x", free] @ scores, 1e-3
    else:
        change = cell.slope_response(lambda step: cell.refit(freq_weights=1 + step * rows))
        tolerance = 2e-2 if cell.estimator == "sinha" else 1e-3  # its centring moves too
    assert_allclose(cell.influence.d_params["x"][label], change, tolerance)
    local = cell.res.get_local_influence(params="x")
    assert_allclose(
        local.curvature, 2 * (cell.influence.d_params["x"] / cell.res.bse["x"]) ** 2, 1e-5, 1e-12
    )


@feature("Sandwich errors")
def sandwiches(cell):
    """They are the infinitesimal jackknife's, whose terms the last check has confirmed."""
    pulls = cell.influence.d_params["x"]
    assert_allclose(cell.fit(cell.model(), cov_type="HC0").bse["x"], np.linalg.norm(pulls), 1e-5)
    keywords = {"groups": cell.labels % 11, "use_correction": False}
    clustered = cell.fit(cell.model(), cov_type="cluster", cov_kwds=keywords)
    assert_allclose(clustered.bse["x"], np.linalg.norm(pulls.groupby(pulls.index % 11).sum()), 1e-5)


@feature("Exact deletion")
def exact_deletion(cell):
    label, rows = cell.leader
    without = cell.refit(cell.data[~rows]).params["x"]
    changes = quietly(cell.res.get_influence, exact=True).d_params
    assert_allclose(cell.res.params["x"] - changes["x"][label], without, atol=1e-5)
    assert_allclose(
        quietly(cell.res.deletion_table, label)["estimate"][label, "x"], without, atol=1e-5
    )


def assert_curvature(cell, local, change):
    assert_allclose(
        local.curvature[cell.leader[0]], 2 * (change / cell.res.bse["x"]) ** 2, 1e-2, 1e-7
    )


@feature("Influence of the response")
def response(cell):
    local, (label, rows) = cell.res.get_local_influence("response", params="x"), cell.leader

    def later(step):
        moved = {c: cell.data[c] * np.exp(step * rows) for c in ("t", "upper") if c in cell.data}
        return cell.refit(cell.data.assign(**moved))

    seen = cell.case.recorded(cell.data)
    middles = np.where(np.isinf(seen["upper"]), seen["t"], (seen["t"] + seen["upper"]) / 2)
    assert_curvature(cell, local, cell.slope_response(later) * np.log(middles).std(ddof=1))
    lives = [
        np.log(later(step).predict(which="linear"))
        if cell.case.link != "log"
        else later(step).predict(which="linear")
        for step in (1e-3, -1e-3)
    ]
    assert_allclose(
        cell.influence.leverage[label], ((lives[0] - lives[1]) / 2e-3)[rows].mean(), 1e-2, 1e-5
    )


@feature("Influence of a covariate")
def covariate(cell):
    local, x = cell.res.get_local_influence("covariate", "x", "x"), cell.data["x"]
    moved = cell.slope_response(lambda s: cell.refit(cell.data.assign(x=x + s * cell.leader[1])))
    assert_curvature(cell, local, moved * x.std())


@feature("Influence of the dispersion")
def dispersion(cell):
    local = cell.res.get_local_influence("dispersion", params="x")
    data, name = cell.data.assign(z=1.0 * cell.leader[1]), f"log_{cell.case.dispersion}:z"
    moved = cell.slope_response(lambda s: cell.refit(data, dispersion="~ z", fixed={name: -s}))
    assert_curvature(cell, local, moved)


def survival_at_ends(cell):
    """Return the chances, given entry, to outlive each row's lower and upper end."""
    seen = cell.case.recorded(cell.data)
    lower, upper, entry = (seen[name].to_numpy() for name in ("t", "upper", "entry"))
    with np.errstate(all="ignore"):
        beyond = np.where(np.isinf(upper), 0.0, cell.law.sf(upper))
    return cell.law.sf(lower) / cell.law.sf(entry), beyond / cell.law.sf(entry)


@feature("Residuals")
def residuals(cell):
    res, (lower, upper) = cell.res, survival_at_ends(cell)
    point = np.select([upper == 0, lower == 1], [lower, upper], (lower + upper) / 2)
    plain = (upper > 1e-12) | np.isinf(cell.case.recorded(cell.data)["upper"])
    assert_allclose(np.exp(-res.resid_cox_snell)[plain], point[plain], atol=1e-5)
    assert_allclose(special.ndtr(-res.resid_quantile)[plain], point[plain], atol=1e-5)
    drawn = special.ndtr(-res.get_residuals(rng=0))
    assert ((upper - 1e-5 <= drawn) & (drawn <= lower + 1e-5)).all()
    # The martingale residual is the slope of the log-likelihood in a log multiplier of the hazard.
    with np.errstate(all="ignore"):
        slope = (special.xlogy(lower, lower) - special.xlogy(upper, upper)) / (lower - upper)
        assert_allclose(
            res.resid_martingale, np.where(lower == upper, 1 + np.log(lower), slope), atol=1e-3
        )
    assert (np.sign(res.resid_deviance) == np.sign(res.resid_martingale)).all()


@feature("Standardized residuals")
def standardized(cell):
    found, row = cell.res.resid_standardized, cell.data.iloc[:1]
    law = cell.case.distribution(cell.res.params, row)
    if hasattr(law, "log_moments"):
        mean, sd = law.log_moments()
    else:
        logs = np.log(law.ppf((np.arange(4000)[:, None] + 0.5) / 4000))
        mean, sd = logs.mean(), logs.std()
    entry = cell.case.recorded(cell.data)["entry"].to_numpy()[:1]
    survival = law.sf(entry) * special.ndtr(-cell.res.resid_quantile.iloc[0])
    assert_allclose(
        found.iloc[0], (np.log(law.ppf(1 - np.asarray(survival))) - mean) / sd, atol=0.02
    )


@feature("The outlier test")
def outliers(cell):
    table, (lower, upper) = cell.res.outlier_test(), survival_at_ends(cell)
    tails = pd.Series(np.minimum(1, 2 * np.minimum(lower, 1 - upper)))
    simes = tails.groupby(cell.labels).agg(
        lambda p: (len(p) * np.sort(p) / np.arange(1, len(p) + 1)).min()
    )
    if not cell.is_ml:
        assert_allclose(table["pvalue"], simes, atol=1e-5)
    else:  # the others' loss of likelihood to the case is added back, and failures are few
        label = simes.idxmin()
        others = cell.data[cell.labels != label]
        rest, failures = (
            cell.refit(others),
            np.isfinite(cell.case.recorded(cell.data)["upper"]).sum(),
        )
        gain = rest.llf - cell.case.loglikeobs(cell.res.params, others).sum()
        factor = (failures - cell.res.df_modelwc - 0.5) / (failures - 1)
        squares = factor * (stats.chi2.isf(simes[label], 1) + 2 * gain)
        assert_allclose(stats.chi2.isf(table["pvalue"][label], 1), squares, 0.02)
    assert_allclose(table["pvalue_adjusted"], np.minimum(1, len(table) * table["pvalue"]))


@feature("Predictions")
def predictions(cell):
    res, new, case = cell.res, cell.data.iloc[:2], cell.case
    law = case.distribution(res.params, new)
    t = law.ppf(0.4).max()
    found = res.get_prediction(new, "sf", case.response(t))
    assert_allclose(found.predicted, law.sf(t), 1e-5)
    assert_allclose(res.predict(new, "quantile", 0.2), case.response(law.ppf(0.2)), 1e-4)
    hazard = law.pdf(t) / law.sf(t) * (t if case.is_log else 1)
    assert_allclose(res.predict(new, "hazard", case.response(t)), hazard, 1e-4)
    if not case.is_log:
        times = np.linspace(t / 5, t, 201)
        area = integrate.simpson(law.sf(times[:, None]), x=times, axis=0) / law.sf(t / 5)
        assert_allclose(res.predict(new, "rmst", t, given=t / 5), t / 5 + area, 1e-4)
    free = estimated(res)
    if res.converged:
        slopes = differences(lambda p: case.distribution(p, new).sf(t), res.params, free)
        variances = np.diag(slopes.T @ res.cov_params().loc[free, free] @ slopes)
        assert_allclose(found.se, np.sqrt(variances), 1e-3)
    assert ((found.se > 0) & (found.se < 0.2)).all()


@feature("Likelihood ratios")
def likelihood_ratios(cell):
    smaller = cell.fit(cell.model(fixed={"x": 0.0}))
    statistic, pvalue, df = cell.res.compare_lr_test(smaller)
    full, null = (cell.case.loglikeobs(r.params, cell.data).sum() for r in (cell.res, smaller))
    assert_allclose([statistic, df], [2 * (full - null), 1], atol=1e-3)
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1))
    assert_allclose(
        cell.res.compare_lr_test(cell.fit(cell.model(rhs="g")))[0], statistic, atol=1e-5
    )
    assert cell.res.llnull < smaller.llf + 1e-6 or cell.held


@feature("Profile limits")
def profile_limits(cell):
    for limit in quietly(cell.res.conf_int, method="profile").loc["x"]:
        held = cell.fit(cell.model(fixed={"x": limit}))
        assert_allclose(2 * (cell.res.llf - held.llf), stats.chi2.ppf(0.95, 1), atol=2e-3)


@feature("Limits from r*")
def rstar_limits(cell):
    """With 90 rows the correction is a small part of the profile interval."""
    if not cell.res.converged and cell.censoring in ("none", "left"):  # no unit outlives the data
        with pytest.raises(ValueError, match=r"r\* needs a finite maximum"):
            cell.res.conf_int(method="rstar")
        return
    found, profile = (quietly(cell.res.conf_int, 0.2, m).loc["x"] for m in ("rstar", "profile"))
    assert 0 < np.abs(found - profile).max() < 0.15 * (profile[1] - profile[0])


@feature("The bootstrap")
def bootstrap(cell):
    res = cell.res
    for kind in ("parametric", "cases") if cell.is_ml else ("parametric",):
        found = quietly(res.bootstrap, 24, kind, rng=0)
        lower, upper = quietly(found.conf_int, 0.2).loc["x"]
        assert lower < res.params["x"] < upper
        assert 0.4 < found.bse["x"] / res.bse["x"] < 2.5
        assert abs(found.params["x"].mean() - res.params["x"]) < res.bse["x"]


@feature("The test of constant shape")
def constant_shape(cell):
    wider = cell.refit(dispersion="~ g")
    expected = wider.tvalues[f"log_{cell.case.dispersion}:g"] ** 2
    with nullcontext() if np.isfinite(expected) else pytest.warns(match="no finite estimate"):
        statistic, _, df = cell.res.constant_shape_test("g", "wald")
    assert_allclose([statistic, df], [expected, 1], 1e-3, 1e-5)


@feature("Time ratios")
def time_ratios(cell):
    ratio = cell.res.time_ratios()["time_ratio"]["x"]
    use, test = {"x": 1, "g": 0}, {"x": 0, "g": 0}
    assert_allclose(cell.res.acceleration_factor(use, test)["predicted"], ratio, 1e-6)


@feature("A cured share")
def cured_share(cell):
    if "cure" not in cell.case.options and (cell.is_ml or cell.refuses("A cured share")):
        wider = cell.fit(cell.model(cure="~ 1"))
        assert wider.compare_lr_test(cell.res)[2] == 1
    model = cell.model(cure="~ 1")
    own = [value for name, value in cell.res.params.items() if "cure" not in name]
    at = cell.case.response(5.0)
    plain = getattr(cell.law, "susceptible", cell.law)
    assert_allclose(model.predict([*own, 0.0], which="sf", at=at), (1 + plain.sf(5.0)) / 2, 1e-6)


@feature("A stress history")
def stress_history(cell):
    steps = bslife.Schedule({"start": [0, 3], "x": [0.0, 1.0]})
    found = cell.res.predict({"g": 0}, "sf", cell.case.response(5.0), schedule=steps)
    early = cell.case.distribution(cell.res.params, pd.DataFrame({"x": [0.0], "g": 0.0}))
    assert_allclose(found, early.sf(3 + 2 * np.exp(-cell.res.params["x"])), 1e-6)


@feature("Levels of stress")
def levels(cell):
    if not cell.is_ml:
        assert cell.res.plot_life_stress("x").axes[0].has_data()
        return
    third = cell.labels % 3
    statistic, _, df = cell.res.life_stress_test(third)
    held = {name: value for name, value in cell.held.items() if name != "Intercept"}
    wider = cell.fit(cell.case.model(cell.data.assign(third=third), "x + g + C(third)", fixed=held))
    assert_allclose(
        [statistic, df],
        [2 * (wider.llf - cell.res.llf), wider.df_modelwc - cell.res.df_modelwc],
        atol=1e-4,
    )


@feature("Envelopes and diagnose")
def diagnose(cell):
    report = cell.res.diagnose(nrep=49, rng=0)
    table = report.envelope.summary_frame()
    # Randomised residuals are standard normal, and the data's lie within their own rows' ranges.
    assert np.abs(table["median"] - table["theoretical"])[5:-5].max() < 0.25
    lower, upper = (ends[table.index] for ends in survival_at_ends(cell))
    drawn = special.ndtr(-table["observed"])
    assert ((upper - 1e-5 <= drawn) & (drawn <= lower + 1e-5)).all()
    assert report.cases.index.isin(cell.labels).all()
    assert ("convergence" in report.alarms) == (not cell.res.converged)
    assert str(report).startswith("Diagnosis")


@feature("Summaries and saving")
def summaries_and_saving(cell):
    res = cell.res
    assert_allclose(res.summary2().tables[1].iloc[:, :2].T, [res.params, res.bse])
    for other in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert str(other.summary()) == str(res.summary())
    assert_allclose(
        quietly(other.get_influence).d_params["x"], cell.influence.d_params["x"], atol=1e-5
    )


@feature("Figures")
def figures(cell):
    new, case = cell.data.iloc[:1][["x", "g"]], cell.case
    times, survival = cell.res.plot_survival(new).axes[0].lines[0].get_data()
    law = case.distribution(cell.res.params, new)
    assert_allclose(survival, law.sf(np.exp(times) if case.is_log else times), atol=1e-5)
    if cell.is_ml:
        for draw in ("plot_hazard", "plot_probability", "plot_residuals"):
            assert getattr(cell.res, draw)().axes[0].has_data()
    pyplot.close("all")


@feature("Forecasts")
def forecasts(cell):
    ages, new = np.linspace(1, 4, len(cell.data)), cell.data[["x", "g"]]
    asked = cell.case.response(1.5), new, cell.case.response(ages)
    with pytest.warns(UserWarning, match="groups") if "lot" in cell.data else nullcontext():
        row = cell.res.forecast(*asked, method="wald").summary_frame().iloc[0]
    assert_allclose(row["predicted"], (1 - cell.law.sf(ages + 1.5) / cell.law.sf(ages)).sum(), 1e-5)
    assert (
        row["pi_lower"] <= row["ci_lower"] < row["predicted"] < row["ci_upper"] <= row["pi_upper"]
    )


@feature("Standardized predictions")
def standardized_predictions(cell):
    res, treated, at = cell.res, cell.data.assign(g=1.0), cell.case.response(5.0)
    found = res.get_standardized({"g": 1.0}, "sf", at)
    assert_allclose(
        found.predicted, cell.case.distribution(res.params, treated).sf(5.0).mean(), 1e-5
    )
    by_hand = res.delta_method(lambda p: res.model.predict(p, treated, "sf", at).mean())
    assert_allclose(found.se, by_hand.se, 1e-4)


@feature("The Brier score")
def brier(cell):
    seen, at = cell.case.recorded(cell.data), cell.case.response(1e-3)
    score = cell.res.brier_score(at)
    if not (seen["t"] <= 1e-3).any():
        assert_allclose(score, (cell.law.cdf(1e-3) ** 2).mean(), 1e-4, 1e-14)
    assert 0.5 < cell.res.concordance().statistic < 1
