"""The checks of the model in ``diagnose``: the cause, the remedy, and what must not change them."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bslife
import bslife.formula.api as bsf
from bslife.diagnostics import hazard
from bslife.diagnostics.changes import change_of_lives
from bslife.diagnostics.clusters import cluster_test
from tests.benchmarks import misfits

OF_THE_MODEL = "check not in ('cases', 'robust')"


def sample(name, n=400):
    return misfits.regression_data(name, n, np.random.default_rng(0))


def fit(data, formula="t ~ x + g + z", **keywords):
    return bsf.weibull(formula, data, status="event", **keywords).fit()


def words(report):
    return " ".join(str(report).split())


def pasted(report, **names):
    """Run the first remedy as it is printed."""
    code = str(report).split("Try:\n\n")[1].split("\n\n")[0].strip()
    return eval(code, {"bsf": bsf, "bslife": bslife, "np": np, "report": report, **names})


def scores(n):
    return (np.arange(n) + 0.5) / n


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("u_shape", "I(z**2)"),
        ("interaction", "x:g"),
        ("shape_by_group", "g"),
        ("lognormal_as_weibull", "Lognormal"),
        ("cured", "cure"),
        ("batches", "batch"),
    ],
)
def test_the_cause_comes_first_and_its_remedy_can_be_pasted(name, term):
    data, cause = sample(name), misfits.CAUSES[name]
    results = fit(data)
    report = results.diagnose(groups="batch")
    assert report.alarms[0] == cause
    assert report.findings.loc[0, ["check", "term", "alarm"]].tolist() == [cause, term, True]
    rival, own = report.alternatives[cause], pasted(report, data=data)
    for each in (rival, pickle.loads(pickle.dumps(rival))):
        assert_allclose([each.params, each.bse], [own.params, own.bse], rtol=1e-5)
        assert_allclose(each.predict(data[:3], "sf", 9.0), own.predict(data[:3], "sf", 9.0), 1e-5)
    assert len(bslife.compare({"fit": results, **report.alternatives})) > 1
    assert cause not in rival.diagnose(nrep=59, groups="batch").alarms
    for again in (pickle.loads(pickle.dumps(report)), copy.deepcopy(report)):
        assert str(again) == str(report)


@pytest.mark.parametrize("name", ["u_shape", "interaction", "shape_by_x", "cured"])
def test_remedies_for_arrays(name):
    data = sample(name)
    y, exog = data["t"].to_numpy(), np.c_[np.ones(len(data)), data[["x", "g", "z"]]]
    report = bslife.WeibullModel(y, exog, status=data["event"]).fit().diagnose()
    own = pasted(report, y=y, X=exog, status=data["event"])
    expected = fit(data).diagnose().alternatives[report.alarms[0]]
    assert_allclose([own.llf, report.alternatives[report.alarms[0]].llf], expected.llf)


@pytest.mark.parametrize("name", ["quadratic", "two_modes", "cured"])
def test_counts_rows_and_episodes_agree(name):
    data = sample(name, 60).assign(n=[1, 2, 3] * 20)
    rows = data.loc[data.index.repeat(data["n"])]
    cut = rows["t"].to_numpy() * np.linspace(0.1, 0.9, len(rows))
    episodes = pd.concat([rows.assign(t=cut, event=False, start=0.0), rows.assign(start=cut)])
    reports = [
        each.diagnose(groups="batch")
        for each in (fit(data, freq_weights="n"), fit(rows), fit(episodes, entry="start"))
    ]
    first, *others = (
        report.findings.query(OF_THE_MODEL).set_index(["check", "term"]).sort_index()
        for report in reports
    )
    for other in others:
        assert first.index.equals(other.index)
        assert_allclose(first["pvalue"], other["pvalue"], rtol=2e-3)
        # Clustered errors have a correction that counts the rows.
        assert_allclose(*(each["effect"].drop("groups") for each in (first, other)), rtol=2e-3)


def test_the_report_is_the_same_on_every_run():
    results = fit(sample("shape_by_x", 80))
    first, second = results.diagnose(nrep=49), results.diagnose(nrep=49)
    assert str(first) == str(second) and first.envelope.pvalue == second.envelope.pvalue
    pd.testing.assert_frame_equal(first.findings, second.findings)


def test_score_tests_are_those_of_the_wider_models():
    data = sample("clean")
    results = fit(data)
    found = results.diagnose().findings.set_index("term")["pvalue"]
    wider = {
        "I(z**2)": fit(data, "t ~ x + g + z + I(z**2)"),
        "x:g": fit(data, "t ~ x * g + z"),
        "z": fit(data, dispersion="~ z"),
    }
    for term, other in wider.items():
        assert_allclose(found[term], other.compare_score_test(results)[1], rtol=1e-4)


@pytest.mark.parametrize("dispersion", [None, "~ g"])
def test_the_hazard_statistic_against_a_poisson_regression(dispersion):
    data = sample("two_modes", 150)
    results = fit(data, dispersion=dispersion)
    test, reached = hazard.hazard_test(results.outcome.fit), results.resid_cox_snell.to_numpy()
    exposure = np.diff(np.minimum(test.edges[:, None], reached), axis=0)
    assert_allclose(exposure.sum(axis=1), np.diff(hazard.SHARES) * reached.sum())
    # A Weibull log hazard is linear in the covariates and in the log cumulative hazard.
    bins, rows = np.nonzero(exposure)
    u, logs = (
        (hazard.SHARES[bins] + hazard.SHARES[bins + 1]) / 2,
        np.log(test.edges[1:] + test.edges[:-1]),
    )
    g = data["g"].to_numpy()[rows]
    exog, by_shape = results.exog[rows], np.c_[np.ones(len(g)), g][:, : 1 + bool(dispersion)]
    shapes = np.exp(by_shape @ results.params.iloc[4:]) if dispersion else np.ones(len(g))
    known = np.c_[exog * shapes[:, None], by_shape * (1 + logs[bins, None] - np.log(2))]
    tilts, root = u[:, None] ** [1, 2, 3], np.sqrt(exposure[bins, rows])[:, None]
    left = tilts * root - known * root @ np.linalg.lstsq(known * root, tilts * root)[0]
    failed = (np.searchsorted(test.edges, reached)[rows] == bins + 1) & data["event"].to_numpy()[
        rows
    ]
    score = (failed - exposure[bins, rows]) @ tilts
    size = len(results.params)
    inflation = 1 + (3.5 * size + 0.05 * size**2) / data["event"].sum()
    assert_allclose(test.statistic * inflation, score @ np.linalg.solve(left.T @ left, score), 1e-3)


def test_narrow_intervals_give_the_hazard_test_of_exact_times():
    exact = fit(sample("two_modes", 150)).outcome.fit
    seen = exact.cases.lifetimes
    bound = np.where(seen.exact, seen.lower + 1e-5, np.inf)
    narrow = replace(exact.cases, lifetimes=replace(seen, exact=0 * seen.exact > 0, bound=bound))
    found, expected = hazard.hazard_test(replace(exact, cases=narrow)), hazard.hazard_test(exact)
    assert_allclose(found.statistic, expected.statistic, rtol=0.01)


@pytest.mark.parametrize("size", [2, 25])
def test_the_test_of_groups_holds_its_level(size):
    rng, groups = np.random.default_rng(0), np.arange(200) // size
    fits = (bslife.WeibullModel(rng.weibull(2, 200)).fit().outcome.fit for _ in range(200))
    rejected = sum(cluster_test(each, groups).pvalue < 0.1 for each in fits)
    assert stats.binom.ppf(0.001, 200, 0.07) <= rejected <= stats.binom.ppf(0.999, 200, 0.1)


def test_a_plateau_under_heavy_censoring_with_or_without_a_finite_maximum():
    times = 30 * np.sqrt(-np.log1p(-scores(300)))
    data = {"t": [*times, 5000], "event": [1] * 300 + [0], "n": [1] * 300 + [99_700]}
    report = fit(data, "t ~ 1", freq_weights="n").diagnose()
    assert report.alarms[0] == "plateau" and "99.70% of the units never fail" in words(report)
    lost = bsf.bs("t ~ 1", data, status="event", freq_weights="n").fit(warn_convergence=False)
    assert lost.diagnose().alarms[:2] == ["convergence", "plateau"]


def test_a_wrong_life_stress_law():
    noise = 0.3 * special.ndtri(np.tile(scores(15), 4))
    data = pd.DataFrame({"v": np.repeat([10, 20, 40, 80.0], 15)})
    data["t"] = np.exp(np.repeat([9, 7.2, 7, 5], 15) + noise)
    report = bsf.lognormal("t ~ inverse_power(v)", data).fit().diagnose()
    assert report.alarms[0] == "form" and "'t ~ C(v)'" in report.findings["remedy"][0]


def test_a_curve_in_a_term_that_reads_whole_columns():
    data = sample("u_shape")
    report = fit(data, "t ~ x + g + I(z - z.mean())").diagnose()
    assert_allclose(report.alternatives["form"].llf, fit(data, "t ~ x + g + z + I(z**2)").llf)


def test_rounded_times_are_not_blamed_on_the_family():
    lives = 3 * (-np.log1p(-scores(600))) ** (1 / 1.2)
    data = pd.DataFrame({"t": np.ceil(lives), "event": 1})
    report = fit(data, "t ~ 1").diagnose()
    assert report.alarms == ["ties"] and "rounded up to steps of 1" in words(report)
    assert_allclose(pasted(report, data=data).params, [np.log(3), 1.2], rtol=0.01)


def test_a_misfit_too_small_to_matter_raises_no_alarm():
    lives = stats.gamma(1.3).ppf(scores(400)) ** 0.6
    report = (
        bsf.weibull("t ~ 1", {"t": lives}, freq_weights=np.full(400, 50)).fit().diagnose(nrep=49)
    )
    assert report.findings.query("term == 'hazard'")["pvalue"].item() < 0.01
    assert not report.alarm and "too little for an alarm" in words(report)


def test_an_effect_must_pass_the_limit_by_its_own_error():
    lives = stats.weibull_min(1.5).ppf(scores(200))
    own, longer = (bslife.WeibullModel(k * lives).fit().outcome.fit for k in (1, 1.06))
    assert change_of_lives(own, longer) == (pytest.approx(0.06), True)
    assert change_of_lives(own, longer, 10.0**2) == (pytest.approx(0.06), True)
    assert change_of_lives(own, longer, 4.0**2) == (pytest.approx(0.06), False)


def test_bad_groups_are_refused():
    data = sample("clean", 40).assign(one=1, gaps=[None, *range(39)])
    results = fit(data)
    for groups, message in (("one", "one label"), ("gaps", "missing"), ("bach", "batch")):
        with pytest.raises(ValueError, match=message):
            results.diagnose(groups=groups)
    assert "the groups (the model gives each" in words(results.diagnose(groups="g"))


@pytest.mark.parametrize(
    ("name", "build", "formula", "keywords", "cause"),
    [
        ("lfp1370", bsf.weibull, "hours ~ 1", {"freq_weights": "count"}, "plateau"),
        ("bmt", bsf.weibull, "days ~ aml_low + aml_high", {}, "plateau"),
        ("gbsg", bsf.lognormal, "days ~ age + nodes + pgr + hormon", {}, "form"),
        ("mylarpoly", bsf.lognormal, "minutes ~ np.log(ratio)", {}, "form"),
        ("bleed", bsf.weibull, "hours ~ base", {"freq_weights": "count"}, "shape"),
    ],
)
def test_real_misfits(check_data, name, build, formula, keywords, cause):
    data = check_data(name)
    status = data["mode"] != "none" if "mode" in data else data.get("event")
    assert build(formula, data, status=status, **keywords).fit().diagnose().alarms[0] == cause
