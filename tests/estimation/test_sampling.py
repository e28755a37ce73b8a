"""Simulated samples are censored as the data were."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bslife
import bslife.formula.api as bsf
from tests.cases import case_named, every_censoring


def simulate(res, censoring="random", strata=None, nrep=50):
    fit, plan = res.outcome.censoring_plan(censoring, strata)
    return plan.simulate(fit.cases, fit.theta, nrep, np.random.default_rng(0))


@every_censoring
def test_refits_of_simulated_samples_centre_on_the_fit(censoring):
    case = case_named("weibull")
    res = case.model(case.sample(censoring, n=1000)).fit()
    boot = res.bootstrap(60, rng=0)
    assert_allclose((boot.params.mean() - res.params) / res.bse, 0, atol=0.6)
    assert_allclose(boot.bse, res.bse, rtol=0.35)


def test_random_censoring_keeps_its_share_and_its_times():
    rng = np.random.default_rng(1)
    time, event = bslife.simulation.censor_random(rng.weibull(2, 2000), 0.4, rng)
    drawn = simulate(bslife.WeibullModel(time, status=event).fit())
    assert drawn.exact.mean() == pytest.approx(event.mean(), abs=0.01)
    assert np.isin(drawn.lower[~drawn.exact], np.log(time[event == 0])).all()


def test_type1_stops_each_stratum_at_its_own_time(motors):
    res = bsf.lognormal("hours ~ arrhenius(celsius)", motors, status="event").fit()
    drawn = simulate(res, "type1", "celsius")
    stop = np.log(motors.groupby("celsius")["hours"].transform("max").to_numpy())
    assert ((drawn.lower == stop) == ~drawn.exact).all()
    assert (drawn.lower <= stop).all()
    with pytest.raises(ValueError, match="Pass strata="):
        simulate(res, "type1")


def test_type2_keeps_the_number_of_failures():
    data = bslife.datasets.load("kevlar")
    res = bsf.weibull("hours ~ inverse_power(stress_psi)", data, status="event").fit()
    drawn = simulate(res, "type2", "stress_psi")
    for _, rows in data.groupby("stress_psi"):
        assert (drawn.exact[:, rows.index].sum(axis=1) == rows["event"].sum()).all()


def test_a_shared_schedule_is_kept():
    data = bslife.datasets.load("cracks")
    drawn = simulate(bsf.weibull("lower ~ 1", data, upper="upper", freq_weights="count").fit())
    intervals = np.unique(np.exp([drawn.lower.ravel(), drawn.upper.ravel()]).T, axis=0)
    assert_allclose(intervals, data[["lower", "upper"]].fillna(np.inf))


def test_one_inspection_per_unit_is_kept():
    rng = np.random.default_rng(0)
    visit = rng.uniform(0.2, 2, 200)
    failed = rng.weibull(2, 200) < visit
    data = pd.DataFrame({"t": np.where(failed, 0, visit), "upper": np.where(failed, visit, np.inf)})
    drawn = simulate(bsf.weibull("t ~ 1", data, upper="upper").fit())
    assert_allclose(
        np.exp(np.where(drawn.failed, drawn.upper, drawn.lower)), np.tile(visit, (50, 1))
    )


@pytest.mark.parametrize(
    ("times", "events", "kind", "levels"),
    [
        ("1 2 5 5 3 4 5 5", "11001100", "type1", 1),
        ("1 2 4 4 3 4 4 4", "11001100", "type2", 1),
        ("1 4 4 4 3 4 4 4", "11001100", "type1", 1),  # two failures at the stop: rounded times
        ("1 2 3 3 5 6 8 8", "11001100", "type1", 2),
        ("1 2 2 2 5 6 6 6", "11001100", "type2", 2),
        ("1 2 2 2 9 9 9 9", "11000000", "type2", 2),
        ("1 2 2 2 5 6 8 8", "11001100", "type1", 2),
        ("1 2 3 4 5 6 7 8", "11001100", "random", 1),
        ("1 2 3 4 5 6 7 8", "11101110", "random", 1),  # lone survivors may be last by chance
        ("1 2 3 4 5 6 7 8", "11111111", "random", 1),
    ],
)
def test_the_design_is_recognised(times, events, kind, levels):
    data = {
        "t": np.array(times.split(), float),
        "e": [int(e) for e in events],
        "x": [0] * 4 + [1] * 4,
    }
    outcome = bsf.exponential("t ~ x", data, status="e").fit(warn_convergence=False).outcome
    found, strata = outcome.censoring_design(None, None)
    assert (found, 1 if strata is None else len(set(strata))) == (kind, levels)
    assert outcome.censoring_design("random", None) == ("random", None)
    assert outcome.censoring_design(None, "x")[0] == kind or levels == 1


def test_simulation_finds_the_stress_among_other_covariates(motors):
    data = motors.assign(mass=np.random.default_rng(0).normal(size=len(motors)))
    res = bsf.weibull("hours ~ mass + celsius", data, status="event").fit()
    told = res.bootstrap(20, rng=0, censoring="type1", strata="celsius")
    assert_allclose(res.bootstrap(20, rng=0).params, told.params)
    assert not np.allclose(res.bootstrap(20, rng=0, censoring="random").params, told.params)
