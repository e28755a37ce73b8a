"""Forecasts, against published values, exact distributions and brute force."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from bslife.inference.forecast import Count


@pytest.fixture(scope="module")
def fans():
    return bslife.datasets.load("genfan")


@pytest.fixture(scope="module")
def res(fans):
    return bsf.weibull("hours ~ 1", fans, status="event").fit()


def test_bearing_cages(check_data):
    data, keywords = check_data("bearing_cage"), {"status": "event", "freq_weights": "count"}
    for family, expected, log_se in (
        (bsf.lognormal, 4.559364, 0.454653),
        (bsf.weibull, 5.058209, 0.485685),
    ):
        res = family("hours ~ 1", data, **keywords).fit()
        found = res.forecast(300, method="wald")
        row = found.summary_frame(2 * stats.norm.sf(0.1)).iloc[0]
        assert_allclose(row["predicted"], expected, rtol=1e-5)
        # Close to the estimate, the limits show the error of its log.
        assert_allclose(np.log(row["ci_upper"] / row["ci_lower"]) / 0.2, log_se, rtol=1e-4)
    chances = (found.by_row / data["count"]).groupby(data["hours"]).mean()[[50, 150, 2050]]
    assert_allclose(chances, [0.0007629187, 0.0011582413, 0.0090630012], rtol=1e-5)

    def limits(forecast):
        return sorted(np.ravel([forecast.summary_frame(a).iloc[0, 3:] for a in (0.1, 0.2)]))

    assert_allclose(limits(found), [1, 2, 10, 12], atol=1)
    assert_allclose(limits(res.forecast(300, nrep=399, rng=0)), [1, 2, 10, 12], atol=1)
    known = bsf.weibull("hours ~ 1", data, fixed=res.params.to_dict(), **keywords).fit()
    assert limits(known.forecast(300, method="wald")) == [2, 2, 8, 9]


def exact_cdf(chances, counts):
    mass = np.ones(1)
    for chance, count in zip(chances, counts, strict=True):
        mass = np.convolve(mass, stats.binom(count, chance).pmf(np.arange(count + 1)))
    return np.cumsum(mass)


@pytest.mark.parametrize(
    ("chances", "counts", "tolerance"),
    [
        ([0.9, 0.1, 0.4], [1, 1, 30], 1e-12),
        ([0.03, 1.0, 0.0], [400, 7, 50], 1e-9),
        ([0.001, 0.004, 0.02], [900, 500, 100], 1e-4),
        ([0.02, 0.5, 0.97], [200, 20, 50], 3e-3),
    ],
)
def test_the_count_is_a_sum_of_binomials(chances, counts, tolerance):
    count = Count.of(np.array([chances]), np.array(counts, float), sum(counts))
    exact = exact_cdf(chances, counts)[:90]
    assert_allclose([count.cdf(k) for k in range(len(exact))], exact, atol=tolerance)
    assert [count.quantile(q) for q in (0.05, 0.95)] == list(np.searchsorted(exact, [0.05, 0.95]))


def chances_of(params, ages, horizon):
    law = stats.weibull_min(params[:, 1:], scale=np.exp(params[:, :1]))
    return -np.expm1(law.logsf(ages + horizon) - law.logsf(ages))


def test_the_count_is_averaged_over_replicates_or_draws(fans, res):
    ages, posterior = fans["hours"][fans["event"] == 0].to_numpy(), res.model.fit_bayes(rng=0)
    pairs = [
        (res.forecast(5000, nrep=199, rng=1), res.bootstrap(199, rng=1).params),
        (posterior.forecast(5000, nrep=4000), posterior.draws),
    ]
    for found, params in pairs:
        chances = chances_of(params.to_numpy(), ages, 5000)
        mass = np.eye(len(ages) + 1)[[0] * len(chances)]
        for chance in chances.T[..., None]:
            mass = mass * (1 - chance) + np.roll(mass, 1, axis=1) * chance
        expected = np.searchsorted(mass.mean(axis=0).cumsum(), [0.025, 0.975])
        assert_allclose(found.summary_frame().iloc[0, 3:], expected)
    totals = chances.sum(axis=1)
    expected = [totals.mean(), *np.quantile(totals, [0.025, 0.975])]
    assert_allclose(found.summary_frame().iloc[0, :3], expected)
    assert_allclose(found.by_row, chances.mean(axis=0))


def test_a_large_fleet_is_forecast_as_its_counts_are(veteran):
    model = bsf.weibull("time ~ karno + age", veteran, status="event")
    res, fleet = model.fit(), veteran.assign(n=500)
    units = veteran.loc[veteran.index.repeat(500)]
    for fit, options in [(res, {"method": "wald"}), (res, {"nrep": 99, "rng": 0})]:
        counted = fit.forecast(30, fleet, "time", freq_weights="n", **options)
        listed = fit.forecast(30, units, "time", **options)
        assert_allclose(listed.predicted, counted.predicted)
        assert_allclose(listed.summary_frame(), counted.summary_frame(), rtol=1e-3)


def test_counts_warranties_and_the_ends_of_time(fans):
    table = fans.value_counts().rename("n").reset_index()
    keywords = {"status": "event", "freq_weights": "n", "fixed": {"alpha": 2}}
    res = bsf.bs("hours ~ 1", table, **keywords).fit()
    alive, wald = table[table["event"] == 0], {"method": "wald"}
    own = res.forecast([0, 900, np.inf], **wald)
    assert_allclose(res.forecast([0, 900, np.inf], alive, "hours", **wald).by_row, own.by_row)
    assert_allclose(own.summary_frame().loc[[0, np.inf]], [[0] * 5, [58] * 5])
    assert own.summary_frame(side="lower").loc[900, "pi_upper"] == own.units == 58
    young = alive[alive["hours"] <= 5000]
    covered = res.forecast(np.inf, until=5000, **wald).predicted.item()
    assert_allclose(covered, res.predict(young, "cdf", 5000, "hours") @ young["n"])
    logs = bsf.logbs("np.log(hours) ~ 1", table, **keywords).fit()
    in_logs = logs.forecast(np.log(900), **wald).summary_frame()
    assert_allclose(in_logs, own.summary_frame().loc[[900]], rtol=1e-5)


def test_the_bootstrap_is_the_default_only_where_it_is_quick(fans):
    for count, method in (1, "bootstrap"), (1.5, "wald"), (1000, "wald"):
        res = bsf.weibull("hours ~ 1", fans.assign(n=count), status="event", freq_weights="n").fit()
        assert res.forecast(100, nrep=20, rng=0).method == method


def test_figure_and_copies(res):
    found = res.forecast([2000, 1000], method="wald")
    assert_allclose(found.plot().axes[0].lines[0].get_ydata(), found.predicted.sort_index())
    pyplot.close("all")
    for other in (pickle.loads(pickle.dumps(found)), copy.deepcopy(found)):
        assert other.summary_frame().equals(found.summary_frame())
        assert other.by_row.equals(found.by_row)


def test_doubtful_limits_get_a_warning(fans, res):
    ridge = bsf.bs("hours ~ 1", fans, status="event").fit(warn_convergence=False)
    with pytest.warns(ConvergenceWarning, match="far too narrow"):
        ridge.forecast(100)
    few = bsf.weibull("hours ~ 1", fans, status=fans.index.isin([10, 40])).fit()
    with pytest.warns(ConvergenceWarning, match="interval is rough"):
        few.forecast(100, nrep=199, rng=0)
    clustered = res.model.fit(cov_type="cluster", cov_kwds={"groups": fans.index % 9})
    with pytest.warns(UserWarning, match="too narrow"):
        clustered.forecast(100, method="wald")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"horizon": -1}, "horizon takes times that are not negative"),
        ({"horizon": "hours"}, "horizon must be a number"),
        ({"horizon": pd.Timedelta(days=9)}, "have no unit"),
        ({"exog": {"hours": [1]}}, "age=0 for new"),
        ({"age": 5}, "give both"),
        ({"exog": {"a": [1, None]}, "age": "a"}, "age is missing in row 1"),
        ({"exog": {"a": [1]}, "age": 0, "freq_weights": -1}, "freq_weights is negative"),
        ({"method": "wald", "kind": "cases"}, "is for a bootstrap"),
        ({"seed": 1}, "Did you mean 'rng'"),
    ],
)
def test_refusals(res, keywords, message):
    with pytest.raises(ValueError, match=message):
        res.forecast(**{"horizon": 100} | keywords)
