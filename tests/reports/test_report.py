import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bslife
import bslife.formula.api as bsf
from bslife import NoFiniteEstimateWarning
from tests.cases import case_named, every_family

FORMULA = "time ~ karno + celltype + diagtime + age + prior + trt"


def diagnose(results, **keywords):
    return results.diagnose(nrep=49, rng=0, **keywords)


def words(report):
    return " ".join(str(report).split())


def test_veteran_names_its_cases_and_what_they_decide(veteran):
    veteran.index += 1
    results = bsf.bs(FORMULA, veteran, status="event").fit()
    report = diagnose(results)
    assert report.cases["reason"].to_dict() == {
        85: "early outlier, influential",
        77: "masked early outlier",
    }
    rest = bsf.bs(FORMULA, veteran.drop([77, 85]), status="event").fit()
    assert_allclose(report.deletion["estimate"], rest.params, rtol=1e-5)
    changed = ((rest.pvalues < 0.05) != (results.pvalues < 0.05)).drop("Intercept")
    assert report.flipped == list(changed.index[changed])
    robust = results.model.fit(estimator="robust")
    gaps = (robust.params - results.params) / results.bse
    assert_allclose(report.comparison["gap"][:-1], gaps[:-1], atol=1e-5)
    assert "age and trt are no longer significant" in words(report)
    # The shape seems to vary too, but only because of the two cases.
    assert report.alarms == ["cases", "robust", "distribution"]
    assert report.alternatives["distribution"].model.specification.name == "Log-logistic"
    assert not report.cases["still_odd"].any()
    assert diagnose(report.alternatives["distribution"]).cases.empty
    assert max(map(len, str(report).splitlines())) <= 78


def test_a_robust_fit_names_the_same_cases_and_does_not_depend_on_them(veteran):
    report = diagnose(bsf.bs(FORMULA, veteran, status="event").fit(estimator="robust"))
    assert sorted(report.cases.index) == [76, 84]
    assert report.flipped == []
    assert "the estimates hardly move" in words(report)


def test_clean_data_get_a_few_lines(biaxial):
    report = diagnose(bsf.bs("cycles ~ np.log(work)", biaxial).fit())
    assert not report.alarm and report.cases.empty and report.deletion.empty
    assert "No sign of trouble." in words(report)
    assert len(str(report).splitlines()) <= 6


def test_a_case_that_moves_a_slope_far_is_named_without_an_alarm():
    data = bslife.datasets.load("leukemia")
    res, rest = (bsf.exponential("weeks ~ log10_wbc", d).fit() for d in (data, data[:-1]))
    report, move = res.diagnose(), abs((rest.params - res.params) / res.bse)["log10_wbc"]
    text = " ".join(str(report).split())
    assert not report.alarm and "No alarm, but the fit leans on case 16." in text
    assert f"log10_wbc moves by {move:.1f} standard errors" in text


def test_false_alarms_are_rare():
    case = case_named("bs")
    fits = (case.model(case.sample("right", 40, seed)).fit() for seed in range(1, 61))
    rng = np.random.default_rng(0)
    # At one in ten, more than 14 of 60 would happen once in a thousand times.
    assert sum(fit.diagnose(nrep=49, rng=rng).alarm for fit in fits) <= 14


@every_family
def test_a_planted_outlier_is_found_under_every_kind_of_censoring(case):
    data = case.sample("mixed")
    row = data.index[(data["t"] == data["upper"]) & (data["entry"] == 0)][0]
    data.loc[row, ["t", "upper"]] = case.distribution(case.truth, data).ppf(1e-12)[row]
    # Free shapes can bend a flexible family's tail to meet the case.
    fixed = case.shapes if case.name in ("leil2", "mole") else None
    report = diagnose(case.model(data, fixed=fixed).fit())
    assert "early outlier" in report.cases["reason"][row]


def test_outliers_that_mask_each_other_are_found():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=60), "e": rng.normal(0, 0.3, 60)})
    data.loc[:7, "e"] -= 4.0
    results = bsf.lognormal("np.exp(x + e) ~ x", data).fit()
    assert results.outlier_test()["pvalue_adjusted"].min() > 0.05
    report = diagnose(results)
    assert sorted(report.cases.index) == list(range(8))
    assert "masked" in words(report) and "robust" in report.alarms


def test_a_wrong_family_and_a_varying_shape_are_reported():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 400)
    flat = pd.DataFrame({"x": x, "t": np.exp(x + rng.uniform(-1, 1, 400))})
    assert diagnose(bsf.lognormal("t ~ x", flat).fit()).alarms[0] == "distribution"
    fanning = flat.assign(t=np.exp(x + 0.3 * np.exp(x / 2) * rng.normal(size=400)))
    results = bsf.lognormal("t ~ x", fanning).fit()
    assert "dispersion=" in words(diagnose(results))
    wider = bsf.lognormal("t ~ x", fanning, dispersion="~ x").fit()
    assert "shape" not in diagnose(wider).alarms


def test_an_indispensable_case(small):
    small["event"] = [1] * 7 + [0] * 5  # row 6 is its group's only failure
    report = diagnose(bsf.weibull("t ~ x", small, status="event").fit())
    assert "indispensable" in report.cases["reason"][6]
    assert "x has no estimate" in words(report)


def test_a_ridge_is_reported_and_blamed_on_no_case(veteran):
    with pytest.warns(NoFiniteEstimateWarning):
        results = bsf.leil2("time ~ karno", veteran, status="event").fit()
    report = diagnose(results)
    assert "convergence" in report.alarms and report.cases.empty
    assert "no finite maximum" in words(report)


def test_checks_that_were_cut_short_are_named(small):
    report = diagnose(bsf.bs("t ~ x", small, freq_weights=np.full(12, 1.5)).fit())
    assert report.envelope is None
    few = diagnose(bsf.bs("t ~ x", small, status="event").fit())
    assert "takes 10 failures, not 9" in words(few) and "No sign" not in words(few)
    times = np.random.default_rng(1).weibull(2, 12_000)
    times[11_111] = 9.0
    report = diagnose(bslife.WeibullModel(times, np.ones(12_000)).fit())
    assert report.envelope.nobs == 10_000 and report.cases.index[0] == 11_111


def test_the_users_text_stays_text_in_html(veteran):
    data = veteran.rename(columns={"time": "<i>t", "age": "<b>$x$"})
    data.index = [f"<script>{row}" for row in data.index]
    formula = "Q('<i>t') ~ karno + celltype + Q('<b>$x$') + trt"
    html = diagnose(bsf.bs(formula, data, status="event").fit())._repr_html_()
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(html)
    assert tags == {"div", "h4", "p", "span", "table", "tr", "th", "td"}
    assert all(text in "".join(texts) for text in ("<script>84", "<i>t", "<b>$x$"))
    assert "$x$" not in html  # a notebook would typeset it


def test_the_package_runs_as_a_program():
    command = [sys.executable, "-W", "error", "-m", "bslife"]
    text = " ".join(subprocess.check_output(command, text=True).split())
    assert "85 early outlier" in text and "age 0.022 0.008 0.006" in text
