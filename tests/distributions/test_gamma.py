"""The gamma and generalized gamma distributions against scipy's, in other parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
from bslife.distributions import gamma, gengamma, hazard, mean_residual_life
from tests.printed import assert_printed


def stacy(sigma, Q, loc=0.0, scale=1.0):
    return stats.gengamma(Q**-2, Q / sigma, loc, scale * (Q * Q) ** (sigma / Q))


@pytest.mark.parametrize(
    ("ours", "scipys"),
    [
        (gamma(0.3, scale=6), stats.gamma(0.3, scale=20)),
        (gamma(80, scale=6), stats.gamma(80, scale=0.075)),
        (gengamma(0.5, 0, scale=6), stats.lognorm(0.5, scale=6)),
        (gengamma(0.5, 1, scale=6), stats.weibull_min(2, scale=6)),
        (gengamma(0.1, -1, scale=6), stats.invweibull(10, scale=6)),
        (gengamma(0.5, 6, scale=6), stacy(0.5, 6, scale=6)),
        (gengamma(0.05, -3, scale=6), stacy(0.05, -3, scale=6)),
    ],
)
def test_equals_scipy(ours, scipys):
    p = np.array([1e-6, 0.2, 0.5, 0.999])
    t = scipys.ppf(p)
    assert_allclose(ours.ppf(p), t, rtol=1e-10)
    assert_allclose(ours.pdf(t), scipys.pdf(t), rtol=1e-10)
    assert_allclose(hazard(ours, t), scipys.pdf(t) / scipys.sf(t), rtol=1e-10)
    assert_allclose(ours.stats("mvsk"), scipys.stats("mvsk"), rtol=1e-8)


def test_limits_of_the_gamma():
    assert_allclose(gamma([0.9, 1.0, 1.1], scale=4).pdf(0), [np.inf, 0.25, 0])
    assert_allclose(hazard(gamma(3, scale=6), [1e15, 1e200]), 0.5, rtol=1e-12)
    # With shape 2 and rate 1, the survival function is (1 + t) exp(-t).
    assert gamma(2, scale=2).logsf(5000) == pytest.approx(np.log(5001) - 5000, rel=1e-14)
    assert mean_residual_life(gamma(2, scale=2), 5000) == pytest.approx(5002 / 5001, rel=1e-9)


def test_moments_exist_below_the_tail_index():
    for sigma, count in [(2.0, 0), (1.0, 1), (0.9, 2), (0.6, 3), (0.4, 4)]:
        assert np.isposinf(gengamma(sigma, -0.5).stats("mvsk")).sum() == 4 - count
    assert gengamma(1.99, -0.5).mean() == pytest.approx(stacy(1.99, -0.5).mean(), rel=1e-9)


def test_only_q_may_be_negative():
    found = gengamma.sf(1.0, [1, 1, -1, 1, 1], [-1, 0, 1, np.inf, np.nan])
    assert_allclose(found, [1 - np.exp(-1), 0.5, np.nan, np.nan, np.nan])
    with pytest.raises(ValueError, match="sigma can only be held at a positive"):
        gengamma.fit([1, 2, 4], floc=0, fsigma=-1)
    with pytest.raises(ValueError, match="Q can only be held at a finite"):
        gengamma.fit([1, 2, 4], floc=0, fQ=np.inf)


def test_fits_equal_scipys(biaxial):
    t = biaxial["cycles"]
    shape, _, scale = stats.gamma.fit(t, floc=0)
    assert_allclose(gamma.fit(t, floc=0), [shape, 0, shape * scale], rtol=1e-8)
    sigma, _, scale = stats.lognorm.fit(t, floc=0)
    assert_allclose(gengamma.fit(t, floc=0, fQ=0), [sigma, 0, 0, scale], rtol=1e-8)


def test_fit_of_reciprocals_mirrors_q(veteran):
    t = veteran["time"]
    sigma, Q, _, scale = fitted = gengamma.fit(t, floc=0)
    assert_allclose(gengamma.fit(1 / t, floc=0), [sigma, -Q, 0, 1 / scale], rtol=1e-7)
    moved = np.array(fitted) * (1 + 1e-3 * np.vstack([np.eye(4), -np.eye(4)])[[0, 1, 3, 4, 5, 7]])
    assert all(stacy(*other).logpdf(t).sum() < stacy(*fitted).logpdf(t).sum() for other in moved)


def test_fit_to_inspections():
    cracks = bslife.datasets.load("cracks").fillna(np.inf)
    units = cracks.loc[cracks.index.repeat(cracks["count"])]
    data = stats.CensoredData.interval_censored(units["lower"], units["upper"])
    shape, _, mean = gamma.fit(data, floc=0)
    assert_printed([shape, np.log(mean)], "1.744067 7.641239")
    sigma, Q, _, scale = gengamma.fit(data, floc=0)
    assert_printed([sigma, Q, np.log(scale)], "0.701394 0.914274 7.671816")


def test_fit_warns_where_q_diverges():
    # A uniform life is the limit in which sigma Q = 1 as Q grows.
    t = (np.arange(40) + 1.0) / 40
    with pytest.warns(ConvergenceWarning, match="no finite estimate of Q"):
        params = gengamma.fit(t, floc=0)
    assert_allclose(gengamma(*params).cdf(t), stats.powerlaw(-1 / np.log(t).mean()).cdf(t), 0.01)
