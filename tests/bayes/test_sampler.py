"""The sampler on densities whose shapes are known and awkward."""

import numpy as np
import pytest
from scipy import stats

from bslife.bayes import modes, sampler
from bslife.bayes.convergence import Convergence


def uniform_scores(log_density, starts, to_uniform):
    """Sample, and assert that the transformed draws are uniform in their bulk and tails."""
    size = len(starts[0])
    found = [modes.climb(log_density, np.array(s, float), np.eye(size), 1.0, 60) for s in starts]
    points = sampler.sample(log_density, found, 1000, 4, np.random.default_rng(0)).points
    convergence = Convergence.of(points)
    assert not convergence.poor.any()
    ess = min(convergence.bulk.min(), convergence.tail.min())
    for scores in to_uniform(*points.reshape(-1, size).T):
        for p in (0.01, 0.1, 0.5, 0.9, 0.99):
            assert (scores < p).mean() == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / ess))


def test_a_curved_ridge():
    uniform_scores(
        lambda p: -(p[:, 0] ** 2) / 2 - ((p[:, 1] - p[:, 0] ** 2) / 0.2) ** 2 / 2,
        [[1, 1]],
        lambda x, y: stats.norm.cdf([x, (y - x**2) / 0.2]),
    )


def test_a_funnel():
    uniform_scores(
        lambda p: -(p[:, 0] ** 2) / 4.5 - p[:, 0] - p[:, 1] ** 2 * np.exp(-2 * p[:, 0]) / 2,
        [[0, 0]],
        lambda x, y: stats.norm.cdf([x / 1.5, y * np.exp(-x)]),
    )


def test_two_modes_of_unequal_mass_and_width():
    narrow, wide = stats.norm(-8, 0.1), stats.norm(5, 1)
    uniform_scores(
        lambda p: np.logaddexp(np.log(0.2) + narrow.logpdf(p), np.log(0.8) + wide.logpdf(p))[:, 0],
        [[-7.9], [4]],
        lambda x: [0.2 * narrow.cdf(x) + 0.8 * wide.cdf(x)],
    )


def test_the_logs_of_vague_gamma_variables():
    shapes = np.array([0.05, 0.3, 2.0, 50.0])
    uniform_scores(
        lambda p: (shapes * p - np.exp(p)).sum(axis=1),
        [[0, 0, 0, 0]],
        lambda *columns: stats.loggamma(shapes[:, None]).cdf(columns),
    )


def test_convergence_flags_a_stray_chain_and_a_slow_one():
    points = np.random.default_rng(0).standard_normal((4, 1000, 3))
    points[0, :, 1] += 1
    points[..., 2] = points[:, :50, 2].repeat(20, axis=1)
    assert Convergence.of(1e-30 * points).poor.tolist() == [False, True, True]
