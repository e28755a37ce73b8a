"""The curves of many rows and draws are interpolated in time, where that is accurate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bslife.bayes.curves import _interpolated


def smooth(log_times, draws):
    return -stats.lognorm.logsf(np.exp(log_times), draws[:, 1:], scale=draws[:, :1])


def kinked(log_times, draws):
    return np.exp(9 * np.abs(log_times - np.log(draws[:, :1])))


@pytest.mark.parametrize(("curve", "most_work"), [(smooth, 0.2), (kinked, 1.1)])
def test_only_smooth_curves_are_interpolated(curve, most_work):
    draws = np.random.default_rng(0).lognormal(0, 0.05, (200, 2))
    log_times, cells = np.append(-np.inf, np.linspace(-2, 2, 200)), []

    def at(times, some):
        cells.append(len(times) * len(some))
        return curve(times, some)

    assert_allclose(_interpolated(at, log_times, draws), curve(log_times, draws), 2e-3)
    assert sum(cells) < most_work * 200 * 201
