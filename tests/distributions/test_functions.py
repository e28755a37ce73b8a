"""Functions of any frozen distribution, against closed forms."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bslife import distributions as d
from tests import exact


def test_hazards():
    t = np.array([-1.0, 0.0, 0.5, 30.0, 3000.0])
    weibull = stats.weibull_min(2, scale=10)
    assert_allclose(d.hazard(weibull, t), np.maximum(t, 0) / 50, rtol=1e-9)
    assert_allclose(d.cumhazard(weibull, t), np.maximum(t, 0) ** 2 / 100)
    assert_allclose(d.hazard(d.mole(1, 1, loc=-1, scale=[[2], [4]]), t), [[0.5] * 5, [0.25] * 5])


def test_log_hazard_beyond_the_range_of_floats():
    # This is a Weibull distribution with shape 10.
    t = np.array([1e-40, 1.0, 1e40])
    expected = np.log(10 / 2) + 9 * np.log(t / 2)
    assert_allclose(d.gengamma.loghazard(t, 0.1, Q=1, scale=2), expected, rtol=1e-12)


def test_hazard_far_in_the_tail_is_right_or_missing():
    assert_allclose(d.hazard(d.bs(0.5, scale=10), [1e15, 1e200]), 1 / (2 * 0.5**2 * 10), 1e-12)
    # For another package's distribution, six digits are promised.
    assert d.mean_residual_life(stats.expon(), 1e9) == pytest.approx(1, rel=1e-6)
    assert np.isnan(d.hazard(stats.fatiguelife(0.5), 1000))
    assert np.isnan(d.hazard(stats.weibull_min(2), 1e8))
    assert np.isnan(d.hazard(stats.uniform(), 2))


@pytest.mark.parametrize(
    ("dist", "t", "expected"),
    [
        (stats.expon(scale=1e-9), [-1e-9, 0, 1e-7, 1e-3], [2e-9, 1e-9, 1e-9, 1e-9]),
        (stats.lomax(1.01, scale=1e6), [0, 1e6, 1e30], [1e8, 2e8, 1e32]),
        (stats.lomax(1), [0, 5], [np.inf, np.inf]),
        (stats.uniform(2, 4), [0, 3, 6, np.nan], [4, 1.5, np.nan, np.nan]),
        (stats.norm(1e4, 0.1), [-1e6, 1e4], [1.01e6, 0.1 * np.sqrt(2 / np.pi)]),
        (stats.weibull_min(0.5), [0, 9, 1e6], [2, 8, 2002]),
        (d.mole(1, 1, scale=[2, 3, -1]), 5, [2, 3, np.nan]),
        (d.leil2(1, 1, 1), 1, np.inf),
        (d.bs(0.01, scale=100), [0, 50], [100.005, 50.005]),
        (d.bs(0.5), 1e12, 0.5),
    ],
)
def test_mean_residual_life(dist, t, expected):
    assert_allclose(d.mean_residual_life(dist, t), expected, rtol=1e-8)


@pytest.mark.parametrize("law", [d.bs, stats.fatiguelife])
def test_mean_residual_life_where_survival_underflows(law):
    start = exact.bs(mp.mpf(1000), 0.5)[1]
    expected = mp.quad(lambda t: mp.exp(exact.bs(t, 0.5)[1] - start), [1000, 1002, 1008, 1025])
    assert d.mean_residual_life(law(0.5), 1000) == pytest.approx(float(expected), rel=1e-9)


def test_quantile_measures():
    assert d.bowley_skewness(stats.expon()) == pytest.approx(np.log(4 / 3) / np.log(3))
    assert d.moors_kurtosis(stats.expon()) == pytest.approx(np.log(21 / 5) / np.log(3))
    assert d.moors_kurtosis(stats.cauchy()) == pytest.approx(2)
    assert_allclose(d.bowley_skewness(d.sinh_normal([0.5, 5])), 0, atol=1e-14)


@pytest.mark.parametrize("order", [0.2, 0.995, 1 + 1e-12, 1, 2, 50])
def test_renyi_entropy(order):
    excess = order - 1
    shared = np.log1p(excess) / excess if excess else 1.0
    for dist, expected in [
        (d.mole(1, 1, scale=1e9), np.log(1e9) + shared),
        (stats.norm(5, 1e-3), np.log(1e-3 * np.sqrt(2 * np.pi)) + shared / 2),
        (stats.uniform(1, 3), np.log(3)),
    ]:
        assert d.renyi_entropy(dist, order) == pytest.approx(expected, rel=1e-9)


def test_renyi_entropy_near_divergence():
    # The inverse exponential has the integral Gamma(2q - 1)/q^(2q - 1).
    expected = (special.gammaln(0.02) - 0.02 * np.log(0.51)) / 0.49
    assert d.renyi_entropy(d.leil2(1, 1, 1), 0.51) == pytest.approx(expected, rel=1e-9)
    assert d.renyi_entropy(d.leil2(1, 1, 1), 0.5) == np.inf
    assert d.renyi_entropy(stats.weibull_min(0.5), 2) == -np.inf


def test_entropy_of_lives_beyond_the_range_of_floats():
    # With alpha = gamma = 1, LEIL2 is Frechet's distribution of shape 1/sigma.
    frechet = stats.invweibull(1 / 300)
    assert d.renyi_entropy(d.leil2(1, 1, 300), 1) == pytest.approx(frechet.entropy(), rel=1e-9)
    assert np.isnan(d.renyi_entropy(frechet, 1))


@pytest.mark.parametrize(("r", "n"), [(1, 1), (1, 10**6), (3, 7), (40, 40)])
def test_order_statistics_of_the_exponential(r, n):
    dist = pickle.loads(pickle.dumps(d.order_statistic(d.mole(1, 1, scale=1e5), r, n)))
    # Renyi's representation: a sum of independent exponential spacings.
    spacings = 1e5 / np.arange(n, n - r, -1)
    assert_allclose(dist.stats(), [spacings.sum(), (spacings**2).sum()], rtol=1e-8)
    p = np.array([1e-30, 0.2, 0.9])
    assert_allclose([dist.cdf(dist.ppf(p)), dist.sf(dist.isf(p))], [p, p], rtol=1e-9)


def test_order_statistic_tails():
    def third_of_seven(t, alpha):
        log_cdf, log_survival = exact.bs(t, alpha)
        terms = [mp.binomial(7, k) * mp.exp(k * log_cdf + (7 - k) * log_survival) for k in range(8)]
        below, above = sum(terms[3:]), sum(terms[:3])
        if below < above:
            return mp.log(below), mp.log1p(-below)
        return mp.log1p(-above), mp.log(above)

    dist, t = d.order_statistic(d.bs(0.5), 3, 7), exact.TIMES
    expected = exact.log_table(third_of_seven, t, 0.5)
    exact.assert_logs_agree([dist.logpdf(t), dist.logcdf(t), dist.logsf(t)], expected)


def test_order_statistics_of_other_distributions():
    middle = d.order_statistic(stats.uniform(), 2, 5)
    assert middle.entropy() == pytest.approx(stats.beta(2, 4).entropy(), rel=1e-9)
    assert stats.kstest(middle.rvs(2000, random_state=1), stats.beta(2, 4).cdf).pvalue > 0.001
    assert d.order_statistic(stats.norm(), 2, 2).mean() == pytest.approx(np.pi**-0.5, rel=1e-9)
    means = [d.order_statistic(stats.lomax(1), r, 3).mean() for r in (1, 2, 3)]
    assert_allclose(means, [0.5, 2, np.inf], rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: d.hazard(d.bs, 1), "frozen"),
        (lambda: d.cumhazard(stats.poisson(1), 1), "continuous"),
        (lambda: d.renyi_entropy(d.bs(1), 0), "positive"),
        (lambda: d.order_statistic(d.bs(1), 0, 3), "1 <= r <= n"),
        (lambda: d.order_statistic(d.bs(1), 1.5, 3), "whole numbers"),
        (lambda: d.order_statistic(d.bs([1, 2]), 1, 3), "not arrays"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
