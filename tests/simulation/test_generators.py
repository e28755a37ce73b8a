import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from bslife import simulation


@pytest.mark.parametrize("distribution", [None, stats.uniform(), stats.expon(scale=1e6)])
@pytest.mark.parametrize("share", [0, 0.1, 0.7])
def test_random_censoring_has_the_wanted_share_and_shortens_times(distribution, share):
    times = np.random.default_rng(0).weibull(1.5, 20_000) * 1e4
    time, event = simulation.censor_random(times, share, rng=1, distribution=distribution)
    assert 1 - event.mean() == pytest.approx(share, abs=4 * np.sqrt(0.25 / len(times)))
    assert_array_equal(time < times, event == 0)


def test_a_reference_sample_fixes_the_censoring_times():
    first, second = (
        simulation.censor_random(np.full(9, t), 0.3, rng=1, reference=[1, 2, 3]) for t in (1e6, 1e9)
    )
    assert_array_equal(first.time, second.time)


def test_type1_and_type2():
    times = [4.0, 1, 9, 2, 7]
    assert_array_equal(simulation.censor_type1(times, 5), [[4, 1, 5, 2, 5], [1, 1, 0, 1, 0]])
    assert_array_equal(simulation.censor_type2(times, 2), [[2, 1, 2, 2, 2], [0, 1, 0, 1, 0]])


def test_contamination_moves_only_the_marked_rows(small):
    before = small.copy()
    moved = simulation.contaminate(small, 3, shift={"x": 2}, log_shift={"t": 5}, rng=0)
    assert moved["outlier"].sum() == 3
    assert_allclose(moved["x"] - small["x"], 2 * moved["outlier"])
    assert_allclose(np.log(moved["t"] / small["t"]), 5 * moved["outlier"])
    assert small.equals(before)


DENSITIES = {
    "normal": stats.norm.pdf,
    "hyperbolic": lambda e: np.exp(-np.sqrt(1 + e**2)),
    "slash": lambda e: stats.gamma.cdf(e**2 / 2, 2.5) / np.abs(e) ** 5,
    "contaminated_normal": lambda e: 0.9 * stats.norm.pdf(e) + 0.1 * stats.norm.pdf(e, scale=3),
}


@pytest.mark.parametrize("kind", DENSITIES)
def test_errors_follow_their_densities(kind):
    grid = np.linspace(-60, 60, 24_000)
    cdf = integrate.cumulative_trapezoid(DENSITIES[kind](grid), grid, initial=0)
    errors = simulation.log_symmetric_errors(kind, 20_000, rng=0)
    assert stats.kstest(errors, lambda e: np.interp(e, grid, cdf / cdf[-1])).pvalue > 0.001


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulation.censor_random([1, 2], 30), "0.3 for 30%"),
        (lambda: simulation.censor_random([-1, 2], 0.3), "positive lifetimes"),
        (
            lambda: simulation.censor_random([1, 2], 0.3, distribution=stats.norm()),
            "positive times",
        ),
        (lambda: simulation.censor_type2([1, 2], 3), "exceeds"),
        (lambda: simulation.log_symmetric_errors("cauchy", 3), "Choose from"),
        (lambda: simulation.log_symmetric_errors("slash", 3, df=2), "no keyword 'df'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_cured_unit_is_always_censored():
    times = np.array([1, 2, 3, np.inf, np.inf])
    assert_array_equal(simulation.censor_type2(times, 4).event, [1, 1, 1, 0, 0])
    assert_array_equal(simulation.censor_random(times, 0).event, [1, 1, 1, 0, 0])
    assert np.isfinite(simulation.censor_random(times, 0.5, rng=1).time).all()
    with pytest.raises(ValueError, match=r"40.0% of these units never fail.*larger share"):
        simulation.censor_random(times, 0.2)
