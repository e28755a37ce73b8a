"""Each family's textbook definition in multiple precision, at scale 1."""

import mpmath as mp
import numpy as np

#: Twenty decades.
TIMES = np.r_[np.logspace(-10, 10, 21), 0.3, 0.9, 1.001, 2.5]


def _symmetric(log_tail, z):
    """Return the log cdf and log survival, from the log of the tail beyond abs(z)."""
    small = log_tail(abs(z))
    large = mp.log1p(-mp.exp(small))
    return (small, large) if z < 0 else (large, small)


def _normal(z):
    return _symmetric(lambda size: mp.log(mp.erfc(size / mp.sqrt(2)) / 2), z)


def _from_log_survival(value):
    return (mp.log1p(-_exp(value)) if value < -1 else mp.log(-mp.expm1(value))), value


def _exp(x):
    """Return exp(x), without the cost of working out how far it lies beyond all floats."""
    return mp.exp(max(x, -1e15))


def _log_expm1(u):
    return u + _from_log_survival(-u)[0]


def _softplus(x):
    return max(x, 0) + mp.log1p(_exp(-abs(x)))


def _from_log_odds(log_odds):
    return -_softplus(-log_odds), -_softplus(log_odds)


def bs(t, alpha):
    return _normal((mp.sqrt(t) - 1 / mp.sqrt(t)) / alpha)


def bs_mean(t, delta):
    return bs(t * (delta + 1) / delta, mp.sqrt(2 / delta))


def bs_student(t, alpha, df):
    def log_tail(size):
        return mp.log(mp.betainc(df / 2, 0.5, 0, df / (df + size**2), regularized=True) / 2)

    return _symmetric(log_tail, (mp.sqrt(t) - 1 / mp.sqrt(t)) / alpha)


def sinh_normal(y, alpha):
    return _normal(2 * mp.sinh(y) / alpha)


def weibull(t, shape):
    return _from_log_survival(-(t**shape))


def exponential(t):
    return _from_log_survival(-t)


def lognormal(t, sigma):
    return _normal(mp.log(t) / sigma)


def loglogistic(t, shape):
    return _from_log_odds(shape * mp.log(t))


def _gamma_variate(k, x):
    """Return the log cdf and log survival of a standard gamma variate."""
    if x < k:
        log_cdf = mp.log(mp.gammainc(k, 0, x, regularized=True))
        return _from_log_survival(log_cdf)[::-1]
    if x > 1e15:  # the first terms of the asymptotic series are exact to 25 digits
        return _from_log_survival((k - 1) * mp.log(x) - x - mp.loggamma(k) + (k - 1) / x)
    return _from_log_survival(mp.log(mp.gammainc(k, x, regularized=True)))


def gamma(t, shape):
    return _gamma_variate(shape, shape * t)


def gengamma(t, sigma, Q):
    if not Q:
        return lognormal(t, sigma)
    tails = _gamma_variate(Q**-2, t ** (Q / sigma) / Q**2)
    return tails if Q > 0 else tails[::-1]


def leil2(t, alpha, gamma, sigma):
    log_odds = -gamma * _log_expm1(t ** (-1 / sigma))
    if log_odds < -1000:  # F is alpha times the odds, to 400 digits
        return mp.log(alpha) + log_odds, -alpha * _exp(log_odds)
    return _from_log_survival(-alpha * _softplus(log_odds))


def mole(t, shape, tilt):
    return _from_log_odds(shape * _log_expm1(t) - mp.log(tilt))


def logs(definition, t, *shapes):
    """Return the log density, log cdf and log survival; the first by differentiating a tail."""
    t, shapes = mp.mpf(t), [mp.mpf(shape) for shape in shapes]
    tails = definition(t, *shapes)
    side = int(tails[1] < tails[0])
    step = mp.mpf(10) ** -25 * (abs(t) or 1)
    slope = (definition(t + step, *shapes)[side] - tails[side]) / step
    return tails[side] + mp.log(abs(slope)), *tails


@mp.workdps(90)
def log_table(definition, times, *shapes):
    """Return arrays of the log density, log cdf and log survival."""
    return np.array([logs(definition, t, *shapes) for t in times], float).T


def assert_logs_agree(actual, expected):
    """Assert 1e-10: relative for the tails, and for the density too unless its log is below 1."""
    np.testing.assert_allclose(actual[0], expected[0], rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(actual[1:], expected[1:], rtol=1e-10, atol=1e-300)
