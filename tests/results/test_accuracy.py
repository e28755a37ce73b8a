"""Concordance, the Brier score and calibration, against R's survival and brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import bslife
import bslife.formula.api as bsf
from tests.cases import case_named, every_censoring


@pytest.mark.parametrize(
    ("name", "family", "concordance", "brier"),
    [
        ("veteran", "weibull", [0.711495, 0.0217997, 5983, 2259, 562], 0.159700),
        ("veteran", "lognormal", [0.711495, 0.0217997, 5983, 2259, 562], 0.157809),
        ("veteran", "bs", [0.711836, 0.0218946, 5986, 2256, 562], 0.160977),
        ("veteran", "gengamma", [0.711495, 0.0217997, 5983, 2259, 562], 0.158307),
        ("hiv", "weibull", [0.709927, 0.0331273, 2674, 1071, 73], 0.154080),
    ],
)
def test_reference_values(name, family, concordance, brier):
    formula, at = ("months ~ drug + age", 12) if name == "hiv" else ("time ~ trt + karno", 180)
    res = getattr(bsf, family)(formula, bslife.datasets.load(name), status="event").fit()
    assert_allclose(res.concordance(), concordance, rtol=1e-5)
    assert_allclose(res.brier_score(at), brier, rtol=1e-5)
    assert_allclose(res.brier_score([0, at]), [0, brier], rtol=1e-5)


@every_censoring
def test_concordance_counts_every_pair_whose_order_is_known(censoring):
    case = case_named("weibull")
    data = case.sample(censoring, n=60)
    times = data.columns.intersection(["t", "upper"])
    data[times] = np.ceil(data[times])  # many ties
    data = data.assign(x=data["x"].round(1), n=1 + data.index % 3)
    if "entry" in data:
        data["entry"] = np.floor(data["entry"])
    res = case.model(data, freq_weights="n").fit()
    units = case.recorded(data).loc[data.index.repeat(data["n"])]
    lower, upper, entry = (units[name].to_numpy(float) for name in ("t", "upper", "entry"))
    exact, life, end = lower == upper, res.predict(units).round(9).to_numpy(), upper[:, None]
    outlives = ((lower > end) | (lower == end) & ~(exact & exact[:, None])) & (entry < end)
    scores = outlives * (1 + np.sign(life - life[:, None])) / 2
    statistic = scores.sum() / outlives.sum()
    pulls = (scores - statistic * outlives) / outlives.sum()
    error = np.linalg.norm(pulls.sum(axis=0) + pulls.sum(axis=1))
    assert_allclose(res.concordance()[:3], [statistic, error, (scores == 1).sum()])
    assert_allclose(res.concordance(data), res.concordance())


def test_held_out_rows_are_read_as_the_fitted_ones_were(veteran):
    train, test = veteran[::2], veteran[1::2]
    res = bsf.bs("time ~ karno + celltype", train, status="event").fit()
    held = bsf.bs("time ~ karno + celltype", test, status="event", fixed=res.params.to_dict()).fit()
    gaps = pd.concat([test, test[:1].assign(karno=np.nan), test[:1].assign(time=np.nan)])
    by_values = bsf.bs("time ~ karno + celltype", train, status=train["event"] == 1).fit()
    bare = pickle.loads(pickle.dumps(res))
    bare.remove_data()
    in_formula = bsf.bs("Surv(time, event) ~ karno + celltype", train).fit()
    for fit, keywords in [
        (res, {}),
        (bare, {}),
        (in_formula, {}),
        (by_values, {"status": "event"}),
    ]:
        assert_allclose(fit.concordance(gaps, **keywords), held.concordance())
        assert_allclose(fit.brier_score(90, gaps, **keywords), held.brier_score(90))
    with pytest.raises(ValueError, match="Pass status="):
        by_values.concordance(test)


def test_a_cluster_of_copies_counts_once_in_the_error(veteran):
    once = bsf.weibull("time ~ karno", veteran, status="event").fit()
    twice = pd.concat([veteran.reset_index()] * 2, ignore_index=True)
    model = bsf.weibull("time ~ karno", twice, status="event")
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": "index"})
    assert_allclose(clustered.concordance()[:2], once.concordance()[:2])


def test_a_posterior_is_scored_by_its_predictive_survival(biaxial):
    res = bsf.lognormal("cycles ~ np.log(work)", biaxial).fit_bayes(draws=250, rng=0)
    errors = res.predict(which="sf", at=500) - (biaxial["cycles"] > 500)
    assert_allclose(res.brier_score(500), (errors**2).mean())
    tau = biaxial["cycles"].corr(biaxial["work"], method="kendall")
    assert_allclose(res.concordance().statistic, (1 - tau) / 2, atol=1e-3)


def test_calibration_sets_each_group_against_its_kaplan_meier_estimate(veteran):
    res = bsf.weibull("time ~ celltype", veteran, status="event").fit()
    drawn = res.plot_calibration(100, bins=4).axes[0].lines[1].get_xydata()
    expected = []
    for _, group in veteran.groupby("celltype"):
        curve = SurvfuncRight(group["time"], group["event"])
        observed = 1 - curve.surv_prob[curve.surv_times <= 100][-1]
        expected.append([res.predict(group, "cdf", 100).mean(), observed])
    assert_allclose(drawn, sorted(expected))
    cracks = bslife.datasets.load("cracks")
    res = bsf.weibull("lower ~ 1", cracks, upper="upper", freq_weights="count").fit()
    (point,) = res.plot_calibration(cracks["upper"][3]).axes[0].lines[1].get_xydata()
    assert_allclose(point[1], cracks["count"][:4].sum() / 167, rtol=1e-5)
    pyplot.close("all")


def test_refusals(small):
    with pytest.raises(ValueError, match="up to 55"):
        bsf.weibull("t ~ x", small, status="event").fit().brier_score(60)
    with pytest.raises(ValueError, match="entered later"):
        bsf.weibull("t ~ x", small, entry=small["x"]).fit().plot_calibration(20)
    with pytest.raises(ValueError, match="only to an interval"):
        bsf.weibull("t ~ x", small, upper=small["t"] + 2).fit().brier_score(20)
    with pytest.raises(ValueError, match="no pairs"):
        bsf.weibull("t ~ x", small).fit().concordance(small[:1])
