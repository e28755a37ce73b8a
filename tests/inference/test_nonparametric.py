"""Kaplan-Meier's and Turnbull's estimates, against scipy and the definition of the maximum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bslife
from bslife.estimation.lifetimes import Lifetimes
from bslife.inference.nonparametric import observed_survival
from bslife.inference.turnbull import turnbull
from tests.cases import case_named


def lifetimes(lower, upper, entry=None):
    lower, upper = np.array(lower, float), np.array(upper, float)
    with np.errstate(divide="ignore"):
        bound = np.where(lower == upper, np.inf, np.log(upper))
        return Lifetimes(np.log(lower), lower == upper, bound, entry and np.log(entry))


def test_kaplan_meier_with_counts_is_scipys_of_the_expanded_rows(veteran):
    counts = 1 + np.arange(len(veteran)) % 3
    rows = lifetimes(veteran.time, np.where(veteran.event == 1, veteran.time, np.inf))
    found = observed_survival(rows, 1.0 * counts)
    units = veteran.loc[veteran.index.repeat(counts)]
    expected = stats.ecdf(stats.CensoredData.right_censored(units.time, units.event == 0)).sf
    assert found.method == "Kaplan-Meier"
    assert_allclose(found.at(np.log(expected.quantiles)), expected.probabilities, atol=1e-12)


def test_a_unit_is_at_risk_only_after_its_entry():
    rows = lifetimes([3, 5, 6, 8], [3, 5, np.inf, 8], [1, 2, 3, 4])
    found = observed_survival(rows, np.ones(4))
    assert_allclose(found.survival, [1 / 2, 1 / 2 * 2 / 3, 0])
    assert found.origin == 0.0
    assert_allclose(observed_survival(rows, np.ones(4), np.log(4)).survival, [2 / 3, 0])


@pytest.mark.parametrize("count", [1.0, 0.1])
@pytest.mark.parametrize("first_upper", [2.0, 2.5])
def test_an_early_empty_risk_set_does_not_hold_the_curve_at_zero(first_upper, count):
    rows = lifetimes([2, 5, 6, 7], [first_upper, 5, 6, np.inf], [1, 3, 3, 3])
    found = observed_survival(rows, np.full(4, count))
    assert_allclose(np.exp(found.origin), 3)
    assert_allclose(found.survival, [2 / 3, 1 / 3], atol=1e-6)


def test_turnbull_on_a_shared_schedule_is_the_life_table():
    cracks = bslife.datasets.load("cracks")
    rows = lifetimes(cracks.lower, cracks.upper.fillna(np.inf))
    found = observed_survival(rows, cracks["count"].to_numpy(float))
    assert found.method == "Turnbull"
    assert_allclose(found.survival, 1 - cracks["count"].cumsum()[:-1] / 167, atol=1e-6)


def test_turnbull_on_exact_times_is_the_product_limit():
    case = case_named("weibull")
    rows = case.model(case.sample("entry")).specification.sample.lifetimes
    counts = 1.0 + np.arange(rows.nrows) % 4
    expected = observed_survival(rows, counts)
    _, upper, chances = turnbull(rows, counts)
    assert_allclose(np.cumprod(1 - chances), expected.at(upper), atol=1e-6)


def test_turnbull_on_single_inspections_is_isotonic_regression():
    from scipy.optimize import isotonic_regression

    rng = np.random.default_rng(0)
    visit = np.sort(rng.exponential(size=500))
    failed = rng.exponential(size=500) < visit
    rows = lifetimes(np.where(failed, 0, visit), np.where(failed, visit, np.inf))
    found = observed_survival(rows, np.ones(500))
    assert_allclose(1 - found.at(np.log(visit)), isotonic_regression(failed).x, atol=1e-5)


@pytest.mark.parametrize("censoring", ["left", "interval", "mixed"])
def test_no_mass_anywhere_raises_turnbulls_likelihood(censoring):
    case = case_named("lognormal")
    rows = case.model(case.sample(censoring, n=300)).specification.sample.lifetimes
    counts = 1.0 + np.arange(rows.nrows) % 3
    found = observed_survival(rows, counts)
    entry = np.full(rows.nrows, -np.inf) if rows.entry is None else rows.entry
    ends = np.unique([rows.lower, rows.upper, entry])
    ends = ends[np.isfinite(ends)]
    points = np.unique([*ends, *(ends[1:] + ends[:-1]) / 2, ends[0] - 1, ends[-1] + 1])
    mass = -np.diff(found.at(points), prepend=1.0)
    mass[-1] = found.survival[-1]
    holds = (points > rows.lower[:, None]) & (points <= rows.upper[:, None])
    holds |= rows.exact[:, None] & (points == rows.lower[:, None])
    visible = points > entry[:, None]
    slopes = counts / (holds @ mass) @ holds - counts / (visible @ mass) @ visible
    assert slopes.max() < 1e-4 * counts.sum()
    assert abs(slopes @ mass) < 1e-8


def test_binned_hazards_and_plotting_positions():
    found = observed_survival(lifetimes([1, 2, 4, 8, 9], [1, 2, 4, 8, np.inf]), np.ones(5))
    assert_allclose(found.plotting_positions()[1], (np.arange(4) + 0.5) / 5)
    edges, rates = found.mean_hazards(log_response=False)
    assert_allclose(np.exp(-np.cumsum(rates * np.diff(np.exp(edges)))), found.at(edges[1:]))
