"""Schedules and start/stop rows at the door."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bslife
import bslife.formula.api as bsf

HISTORY = "Surv(start, stop, event) ~ transplant"


@pytest.mark.parametrize(("unit", "ramp"), [(1e7, [100, 110]), (1.0, [230, 229])])
def test_a_ramp_is_followed_as_far_without_the_rows(motors, unit, ramp):
    data = motors.assign(hours=motors["hours"] * unit)
    res = bsf.weibull("hours ~ arrhenius(celsius)", data, status="event").fit()
    res.remove_data()
    plan = bslife.Schedule({"start": [0, 1000 * unit], "celsius": ramp}, ramp="celsius")
    median = pickle.loads(pickle.dumps(res)).predict({}, schedule=plan).item()
    intercept, energy, shape = res.params

    def rate(time):
        celsius = ramp[0] + (ramp[1] - ramp[0]) * time / (1000 * unit)
        return np.exp(-intercept - energy * bslife.arrhenius(celsius))

    assert_allclose(integrate.quad(rate, 0, median)[0] ** shape, np.log(2), rtol=1e-7)


def test_a_failure_in_a_row_of_no_length_does_not_become_a_survivor():
    heart = bslife.datasets.load("heart")
    last = heart.query("id == 3").tail(1)
    instant = last.assign(start=last["stop"]).set_axis([999])
    data = pd.concat([heart.assign(event=heart["event"].mask(heart["id"] == 3, 0)), instant])
    with pytest.raises(ValueError, match=r"same time in row 999\..*row before it"):
        bsf.weibull(HISTORY, data, id="id")
    # A unit that fails as it enters says nothing, as without id=.
    assert bsf.weibull(HISTORY, pd.concat([heart, instant.assign(id=0)]), id="id").nobs == 103


def test_a_unit_without_a_cluster_is_named():
    heart = bslife.datasets.load("heart")
    site = (heart["id"] % 10).mask(heart["id"] == 4)
    with pytest.raises(ValueError, match=r"groups is missing for id 4\. Fill it in"):
        bsf.weibull(HISTORY, heart, id="id").fit(cov_type="cluster", cov_kwds={"groups": site})


def test_a_schedule_shows_each_profile_and_how_to_read_it():
    steps = {"start": [0, 8, 0, 9], "<b>$": [20, 80, 30, 90], "oven": ["<b>", "<b>", "z", "z"]}
    plan = bslife.Schedule(steps, by="oven", ramp="<b>$", period=24)
    heading, _, *rows, reading = repr(plan).splitlines()
    assert heading == "<Schedule: <b>$ in 4 rows, by oven>"
    assert [float(row.split()[1]) for row in rows] == steps["<b>$"]
    assert reading.endswith("between rows: <b>$. The profile repeats with a period of 24.")
    html = plan._repr_html_()
    assert html.count("&lt;b&gt;<span>$</span>") == 3
    assert "<b>" not in html
    long = bslife.Schedule({"start": np.arange(1000), "x": np.arange(1000)})
    assert max(repr(long).count("\n"), long._repr_html_().count("<tr")) < 25
