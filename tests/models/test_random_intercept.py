"""Random intercepts, against dense sums, surpyval 0.30, lme4 and statsmodels' MixedLM."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import bslife
import bslife.formula.api as bsf
from bslife.estimation.random_intercept import likelihood, nodes
from tests.cases import case_named, every_family_and_link
from tests.features.cells import differences
from tests.models.structured_fits import RANDOM_INTERCEPT
from tests.models.test_gamma_and_cure import assert_estimates
from tests.other_models import with_groups
from tests.printed import assert_printed


@pytest.fixture
def rats():
    return bslife.datasets.load("rats")


def rats_fit(rats, family="weibull", **keywords):
    return getattr(bsf, family)(
        "weeks ~ rx + male", rats, status="event", groups="litter", **keywords
    ).fit()


@pytest.mark.parametrize("row", RANDOM_INTERCEPT, ids=lambda row: "-".join(row[:2]))
def test_reference_fits(request, rats, row):
    name, family, params, errors, llf, plain_llf, pvalue = row
    formula, data, groups = "weeks ~ rx + male", rats, "litter"
    if name == "rats_female":
        formula, data = "weeks ~ rx", rats[rats["male"] == 0]
    elif name == "retinopathy":
        formula, groups = "months ~ treated + adult", "patient"
        data = request.getfixturevalue("check_data")(name)
    res, plain = (
        getattr(bsf, family)(formula, data, status="event", groups=g).fit() for g in (groups, None)
    )
    assert_estimates(res, params, errors)
    assert_allclose([res.llf, plain.llf], [llf, plain_llf], 0, 2e-6)
    assert res.compare_lr_test(plain)[1] == pytest.approx(pvalue, 1e-3)


@pytest.mark.parametrize(
    ("family", "predicted", "errors"),
    [
        ("weibull", "0.7855308 64.08466 67.29118 64.54967", "0.0470697 5.35114 6.08734 4.88825"),
        ("lognormal", "0.7839641 62.51846 68.81375 56.96987", "0.0481537 5.65114 6.70961 4.92162"),
        ("bs", "0.7844874 62.43962 69.01535 55.95025", "0.0479075 5.65721 6.68980 4.89785"),
    ],
)
def test_reference_predictions(rats, family, predicted, errors):
    res, new = rats_fit(rats, family), {"rx": 1, "male": 0, "litter": 1}
    found = [res.get_prediction(new, "sf", 80)]
    found += [res.get_prediction(new, "quantile", 0.1, effect=e) for e in (None, "zero", "group")]
    assert_printed([p.predicted for p in found], predicted)
    assert_printed([p.se for p in found], errors, 1e-4)


def test_a_case_is_a_group(rats):
    res = rats_fit(rats)
    assert_printed(res.bsejhj, "0.0941120 0.0826282 0.224298 0.606231 0.0879996", 1e-4)
    cooks = res.get_influence().generalized_cooks.nlargest(2).to_dict()
    assert cooks == pytest.approx({25: 0.593923, 98: 0.489488}, 1e-4)
    assert len(res.resid_quantile) == len(rats)


def batches(sd, seed=0, count=12):
    rng, lot = np.random.default_rng(seed), np.arange(4 * count) % count
    x = rng.normal(size=len(lot))
    logs = 1 + x / 2 + sd * rng.normal(size=count)[lot] + rng.normal(0, 0.3, len(lot))
    return pd.DataFrame({"t": np.exp(logs), "x": x, "lot": lot})


@pytest.mark.parametrize("sd", [0.4, 6.0])
def test_the_uncensored_lognormal_is_a_linear_mixed_model(sd):
    data = batches(sd)
    res = bsf.lognormal("t ~ x", data, groups="lot").fit()
    linear = smf.mixedlm("np.log(t) ~ x", data, groups="lot").fit(
        reml=False, method="bfgs", gtol=1e-8
    )
    assert_allclose(
        res.params, [*linear.fe_params, linear.scale**0.5, linear.cov_re.iloc[0, 0] ** 0.5], 1e-4
    )
    assert res.llf == pytest.approx(linear.llf - np.log(data["t"]).sum(), abs=1e-6)
    effects = [
        [linear.random_effects[lot].item(), linear.random_effects_cov[lot].iloc[0, 0] ** 0.5]
        for lot in range(12)
    ]
    assert_allclose(res.random_effects, effects, 1e-3, 1e-4)
    spread = np.hypot(*res.params.iloc[2:])
    new = stats.lognorm(spread, scale=np.exp(res.params["Intercept"]))
    assert_allclose(
        res.predict({"x": 0}, "quantile", [1e-4, 0.5, 0.99]).iloc[0],
        new.ppf([1e-4, 0.5, 0.99]),
        1e-6,
    )
    assert_allclose(res.predict({"x": 0}, "mean"), new.mean(), 1e-6)
    times, curve = res.plot_survival({"x": 0}, until=9).axes[0].lines[0].get_data()
    found = res.get_prediction({"x": 0}, "sf", times).summary_frame()
    assert_allclose(curve, new.sf(times), atol=1e-8)
    band = res.plot_survival({"x": 0}, until=9).axes[0].collections[0].get_paths()[0].vertices
    assert band[:, 1].min() == pytest.approx(found["ci_lower"].min(), 1e-4)
    drawn = res.plot_random_effects().axes[0].collections[-1].get_offsets()[:, 0]
    assert_allclose(drawn, np.sort(res.random_effects["mean"]))


@every_family_and_link
def test_every_family_and_censoring_by_a_dense_sum(case):
    case = with_groups(case)
    data = case.sample("mixed", n=24)
    model, free = case.model(data), np.ones(len(case.truth), bool)
    assert_allclose(model.loglikeobs(case.truth), case.loglikeobs(case.truth, data), atol=1e-6)
    assert_allclose(
        model.score(case.truth), differences(model.loglike, case.truth, free), 1e-3, 2e-3
    )
    assert_allclose(
        model.hessian(case.truth), differences(model.score, case.truth, free), 5e-3, 2e-2
    )


@pytest.mark.parametrize("censoring", ["right", "entry"])
@pytest.mark.parametrize("name", ["weibull", "exponential"])
def test_group_totals_give_what_the_rows_give(monkeypatch, name, censoring):
    case = with_groups(case_named(name))
    data = case.sample(censoring, n=48).assign(count=np.arange(48) % 3)
    model = case.model(data)
    assert_allclose(model.loglikeobs(case.truth), case.loglikeobs(case.truth, data), atol=1e-6)

    cases = case.model(data, freq_weights="count").specification.reported
    rng = np.random.default_rng(0)
    cases = replace(cases, weights=rng.integers(3, size=(5, cases.ncases)) * 1.0)
    theta = rng.normal(0, 0.7, (5, cases.law.size))
    theta[:2, -1] = -30, 1.5
    assert likelihood.has_totals(cases.law, cases.lifetimes)
    monkeypatch.setattr(nodes, "_FEWEST_NODES", 769)  # so that only the algebra can differ
    by_totals = *cases.evaluate(theta), *cases.terms(theta, 1).entries
    monkeypatch.setattr(likelihood, "has_totals", lambda *_: False)
    by_rows = *cases.evaluate(theta), *cases.terms(theta, 1).entries
    for found, expected in zip(by_totals, by_rows, strict=True):
        assert_allclose(found, expected, 1e-6, 1e-6)


@pytest.mark.parametrize(("family", "sd"), [("weibull", 2.0), ("loglogistic", 9.0), ("bs", 4.5)])
def test_no_group_passes_the_check_of_its_nodes_by_chance(monkeypatch, family, sd):
    data = batches(1.0, count=400).assign(event=np.random.default_rng(0).random(1600) < 0.4)
    model = getattr(bsf, family)("t ~ x", data, status="event", groups="lot")
    params = [1, 0.5, 0.7 if family == "bs" else 1.5, sd]
    found = model.loglikeobs(params)
    monkeypatch.setattr(nodes, "_FEWEST_NODES", 385)
    assert_allclose(found, model.loglikeobs(params), 0, 1e-7)


@pytest.mark.parametrize(("family", "shape", "sd"), [("weibull", 8.0, 3.0), ("bs", 12.0, 2.0)])
def test_wholly_censored_and_bimodal_groups(family, shape, sd):
    data = pd.DataFrame(
        {"t": [1, 1.1, 1, 1, 40, 50], "event": [0, 0, 1, 1, 0, 1], "lot": [0, 0, 1, 1, 2, 2]}
    )
    model = getattr(bsf, family)("t ~ 1", data, status="event", groups="lot")
    v = np.linspace(-9, 9, 20_001)
    law = (stats.weibull_min if family == "weibull" else stats.fatiguelife)(
        shape, scale=np.exp(sd * v)
    )
    rows = pd.DataFrame(
        [law.logpdf(t) if event else law.logsf(t) for t, event in data[["t", "event"]].to_numpy()]
    )
    expected = special.logsumexp(
        rows.groupby(data["lot"]).sum() + stats.norm.logpdf(v), axis=1
    ) + np.log(v[1] - v[0])
    assert_allclose(model.loglikeobs([0, shape, sd]), expected, atol=1e-7)


def test_a_variance_of_zero_is_a_result():
    data = batches(0.0)
    data["t"] /= np.exp(np.log(data["t"]).sub(data["x"] / 2).groupby(data["lot"]).transform("mean"))
    res, plain = (bsf.lognormal("t ~ x", data, groups=groups).fit() for groups in ("lot", None))
    assert res.converged
    assert res.params["group_sd"] < 1e-5
    assert_allclose([res.params[:3], res.bse[:3]], [plain.params, plain.bse], 1e-5, 1e-7)
    assert "group_sd is zero" in str(res.summary())
    assert res.compare_lr_test(plain)[1] == pytest.approx(1, abs=1e-3)
    lower, upper = res.conf_int(method="profile").loc["group_sd"]
    held = bsf.lognormal("t ~ x", data, groups="lot", fixed={"group_sd": upper}).fit()
    assert (lower, res.compare_lr_test(held)[1]) == (0, pytest.approx(0.05, abs=1e-3))


def test_a_row_is_predicted_from_the_rest_of_its_group():
    case = with_groups(case_named("weibull"))
    data = case.sample("mixed", n=18)
    theta = np.append(case.truth[:3], np.log(case.truth[3:]))
    found = case.model(data).specification.reported.log_predictive(theta[None], slice(2, 9))[0]
    whole = case.loglikeobs(case.truth, data).sum()
    expected = [whole - case.loglikeobs(case.truth, data.drop(row)).sum() for row in range(2, 9)]
    exact = (data["t"] == data["upper"])[2:9]
    assert_allclose(found - np.log(data["t"][2:9].where(exact, 1)), expected, atol=1e-6)


def test_saving_and_refusals(rats):
    res, new = rats_fit(rats), {"rx": 1, "male": 0, "litter": 1}
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.predict(new, effect="group"), res.predict(new, effect="group"))
    loaded.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(loaded)).predict(new), res.predict(new))
    with pytest.raises(ValueError, match=r"not fitted.*marginal"):
        res.predict(new | {"litter": 999}, effect="group")
    with pytest.raises(ValueError, match="not offered with groups"):
        rats_fit(rats, cure="~ 1")
    with pytest.raises(ValueError, match="Fit with groups="):
        bsf.weibull("weeks ~ rx", rats, status="event").fit().predict(effect="zero")
