"""Ranking fits, and refusing those whose likelihoods do not describe the same data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools import eval_measures
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from tests.cases import case_named, every_censoring
from tests.printed import assert_printed

VETERAN = "time ~ karno + C(celltype, Treatment('large'))"


def test_criteria_and_weights(veteran):
    known = {"bs": -727.40484, "exponential": -716.97206, "loglogistic": -712.59406}
    table = bslife.compare_families(VETERAN, veteran, list(known), status="event")
    assert list(table) == ["k", "llf", "aic", "aicc", "bic", "delta_aic", "weight", "note"]
    assert table["k"].to_dict() == {"loglogistic": 6, "exponential": 5, "bs": 6}
    assert list(table.index) == ["loglogistic", "exponential", "bs"]
    for name, llf in known.items():
        for criterion in ("aic", "aicc", "bic"):
            expected = getattr(eval_measures, criterion)(llf, 137, table.loc[name, "k"])
            assert table.loc[name, criterion] == pytest.approx(expected, abs=2e-5)
    assert_printed(table["delta_aic"], "0.0000 6.7560 29.6216")
    assert_printed(table["weight"], "0.9670 0.0330 0.0000")
    assert (table["note"] == "").all()


@every_censoring
def test_times_and_log_times_tie(censoring):
    data = case_named("bs").sample(censoring).assign(count=lambda d: d.index % 3)
    fits = {
        name: case_named(name).model(data, freq_weights="count").fit()
        for name in ("logbs", "bs", "bsr")
    }
    table = bslife.compare(fits)
    assert list(table.index) == list(fits)
    assert_allclose(table["llf"], fits["bs"].llf, rtol=1e-11)
    assert_allclose(table["bic"], fits["bs"].bic, rtol=1e-11)
    assert_allclose(table["weight"], 1 / 3)


def test_held_parameters_do_not_count(small):
    held = bsf.weibull("t ~ x", small, status="event", fixed={"shape": 1}).fit()
    arrays = bslife.ExponentialModel(small["t"].to_numpy(), held.exog, status=small["event"]).fit()
    table = bslife.compare({("weibull", 1): held, ("arrays", 2): arrays})
    assert table["k"].tolist() == [2, 2]
    assert_allclose(table["weight"], 0.5)


def test_aicc_needs_spare_rows(small):
    assert bslife.compare({"": bsf.bs("t ~ 1", small[:3]).fit()})["aicc"].item() == np.inf


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("t ~ gappy", {}, r"different rows \(12 and 11"),
        ("I(24 * t) ~ x", {}, "same unit of time"),
        ("np.log(t) ~ x", {}, "only logbs takes log times"),
        ("t ~ x", {"status": "event"}, "censoring"),
        ("t ~ x", {"entry": np.ones(12)}, "entry"),
        ("t ~ x", {"freq_weights": np.full(12, 2)}, "different counts"),
    ],
)
def test_different_data_are_refused(small, formula, keywords, message):
    small["gappy"] = small["x"].mask(small.index == 3)
    fits = {"a": bsf.bs("t ~ x", small).fit(), "b": bsf.bs(formula, small, **keywords).fit()}
    with pytest.raises(ValueError, match=f"'a' and 'b' cannot be compared.*{message}"):
        bslife.compare(fits)


def test_different_rows_with_tied_times_are_refused(small):
    small.loc[1, "t"] = small.loc[0, "t"]
    fits = {row: bsf.bs("t ~ x", small, subset=small.index != row).fit() for row in (0, 1)}
    with pytest.raises(ValueError, match="different rows"):
        bslife.compare(fits)


def test_what_has_no_likelihood_is_refused(small):
    model = bsf.bs("t ~ x", small)
    emptied = model.fit()
    emptied.remove_data()
    for fits, message in [
        ({}, "one or more names"),
        ([model.fit()], "one or more names"),
        ({"a": model}, "'a' is a BSModel"),
        ({"a": model.fit(), "b": model.fit(estimator="robust")}, "'b' is a robust fit.*no AIC"),
        ({"a": model.fit(), "b": emptied}, "'b' has lost its rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            bslife.compare(fits)


def test_an_unfinished_fit_is_marked(small):
    model = bsf.weibull("t ~ x", small, status="event")
    early = model.fit([2.0, 0.0, 1.0], maxiter=1, warn_convergence=False)
    with pytest.warns(ConvergenceWarning, match="'early' may be ranked too low"):
        table = bslife.compare({"early": early, "done": model.fit()})
    assert list(table["note"].items()) == [("done", ""), ("early", "did not converge")]


def test_default_families_with_a_ridge(veteran):
    table = bslife.compare_families("Surv(time, event) ~ karno", veteran)
    assert len(table) == 10
    assert table["aic"].is_monotonic_increasing
    assert table.loc[table["note"] != "", "note"].to_dict() == {"leil2": "no finite maximum"}
    assert table.loc["leil2", "llf"] > -720.08


@pytest.mark.parametrize(("t", "status"), [([3, 5, 7, 9, 10], [0, 0, 0, 0, 1]), ([7] * 5, [1] * 5)])
def test_an_unbounded_likelihood_does_not_win(t, status):
    families = ["weibull", "leil2", "exponential"]
    with pytest.warns(ConvergenceWarning, match="is not ranked"):
        table = bslife.compare_families("t ~ 1", {"t": t}, families, status=status)
    assert table.index[0] == "exponential"
    assert_allclose(table["weight"], [1, np.nan, np.nan])
    assert table.loc["weibull", "note"] == "unbounded likelihood"


def test_one_failing_family_is_shown_beside_the_others(small):
    families = ["exponential", "logbs", "weibull", "bs"]
    with pytest.warns(UserWarning) as caught:
        table = bslife.compare_families("t ~ x", small, families, dispersion="~ x")
    assert {warning.filename for warning in caught} == {__file__}
    assert sum("could not be fitted" in str(warning.message) for warning in caught) == 2
    assert list(table.index[2:]) == ["exponential", "logbs"]
    assert table.iloc[2:].drop(columns="note").isna().all(axis=None)
    assert "no shape parameter" in table.loc["exponential", "note"]
    assert "log times" in table.loc["logbs", "note"]
    assert table["weight"].sum() == pytest.approx(1)


def test_families_of_your_own_see_the_callers_names(small):
    def halved(x):
        return x / 2

    before = small.copy()
    families = {"class": bslife.WeibullModel, "t8": partial(bsf.bst, df=8), "name": "bs"}
    table = bslife.compare_families("t ~ halved(x)", small, families, status="event")
    assert_printed(table.loc[["class", "name"], "llf"], "-37.641840 -36.459654")
    assert table.loc["t8", "llf"] == pytest.approx(
        bsf.bst("t ~ x", small, status="event", df=8).fit().llf
    )
    listed = bslife.compare_families("t ~ x", small, [bsf.bs, bslife.WeibullModel])
    assert set(listed.index) == {"bs", "weibull"}
    pd.testing.assert_frame_equal(small, before)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"families": ["weibul"]}, "Did you mean 'weibull'"),
        ({"families": []}, "empty"),
        ({"families": ["bs", bsf.bs]}, "same name"),
        ({"families": [partial(bsf.bst, df=8)]}, "dict of labels"),
        ({"event": "event"}, "Did you mean 'status'"),
    ],
)
def test_bad_arguments(small, keywords, message):
    with pytest.raises(ValueError, match=message):
        bslife.compare_families("t ~ x", small, **keywords)


def test_bayesian_fits_are_ranked_by_lpml(biaxial):
    models = {
        "exponential": bsf.exponential("cycles ~ np.log(work)", biaxial),
        "bs": bsf.bs("cycles ~ np.log(work)", biaxial),
        "logbs": bsf.logbs("np.log(cycles) ~ np.log(work)", biaxial),
    }
    fits = {name: model.fit_bayes(rng=1) for name, model in models.items()}
    table = bslife.compare(fits)
    assert list(table) == ["k", "lpml", "delta_lpml", "weight", "note"]
    assert table.index[-1] == "exponential"
    assert table.loc["bs", "lpml"] == fits["bs"].lpml
    on_times = fits["logbs"].lpml - np.log(biaxial["cycles"]).sum()
    assert table.loc["logbs", "lpml"] == pytest.approx(on_times)
    assert_allclose(table["delta_lpml"], table["lpml"].max() - table["lpml"])
    with pytest.raises(ValueError, match="'b' is a Bayesian fit"):
        bslife.compare({"a": models["bs"].fit(), "b": fits["bs"]})
    with pytest.warns(ConvergenceWarning):
        few = bslife.compare({"few": models["bs"].fit_bayes(draws=50, rng=1)})
    assert "did not converge" in few["note"].item()


def test_grouped_times_are_compared_only_with_the_same_groups(veteran):
    veteran["event"] *= veteran["time"] < 500  # the last interval needs survivors

    def grouped(formula, cuts=(30, 100, 300, 1000)):
        return bsf.cox_gamma_process(formula, veteran, status="event", cuts=cuts).fit()

    fits = {"age": grouped("time ~ age"), "karno": grouped("time ~ karno")}
    assert bslife.compare(fits)["aic"].to_dict() == {name: fit.aic for name, fit in fits.items()}
    with pytest.raises(ValueError, match="same cuts"):
        bslife.compare(fits | {"coarse": grouped("time ~ karno", (100, 300, 1000))})
    with pytest.raises(ValueError, match="probabilities of grouped times"):
        bslife.compare(fits | {"bs": bsf.bs("time ~ karno", veteran, status="event").fit()})
