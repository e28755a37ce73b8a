"""The gamma families against multiple precision, scipy and their special cases."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bslife.families.derivatives import pairs
from bslife.families.gamma import Gamma, GeneralizedGamma
from bslife.families.location_scale import Exponential, LogLogistic, LogNormal, Weibull
from bslife.families.quadrature import residual_moments
from tests import exact

GAMMA, GENERALIZED = Gamma(), GeneralizedGamma()
#: On both sides of every change of method.
SHAPES = [
    sign * Q for Q in (1e-9, 0.03, 0.249, 0.251, 0.499, 0.5, 1.3, 11, 100) for sign in (1, -1)
]
PIECES = "log_density", "log_cdf", "log_survival"


@pytest.fixture(autouse=True)
def _infinities_are_meaningful():
    with np.errstate(all="ignore"):
        yield


def table(rows):
    return np.array(np.broadcast_arrays(*rows.entries))


def test_tails_in_the_reference_table(check_data):
    data = check_data("gengamma_tails")
    w, Q = data["w"].to_numpy(), data["Q"].to_numpy()
    for name, piece in (("logsf", GENERALIZED.log_survival), ("logcdf", GENERALIZED.log_cdf)):
        value, location, _, by_Q, twice, _, location_Q, _, _, Q_twice = piece(w, [0, Q], 2).entries
        assert_allclose(value, data[name], rtol=1e-10, atol=1e-300)
        found = {"w": -location, "Q": by_Q, "wQ": -location_Q, "QQ": Q_twice}
        for suffix, derivative in found.items():
            assert_allclose(derivative, data[f"{name}_{suffix}"], rtol=1e-7, atol=1e-300)
        # The table has 0 for a curvature that is far below the rounding of the value.
        expected = data[f"{name}_ww"]
        assert (np.abs(twice - expected) <= 1e-7 * np.abs(expected) + 1e-25 * np.abs(value)).all()


@pytest.mark.parametrize(
    ("family", "definition", "shapes"),
    [
        *((GAMMA, exact.gamma, (shape,)) for shape in (1e-3, 0.4, 3.9, 4.1, 300.0)),
        *((GENERALIZED, exact.gengamma, (0.7, Q)) for Q in (0.0, 0.1, -0.3, 0.499, -0.5, 2.0)),
        *((GENERALIZED, exact.gengamma, (8.0, Q)) for Q in (-100.0, 11.0)),
        (GENERALIZED, exact.gengamma, (1e3, 1e4)),
    ],
    ids=lambda value: str(value) if isinstance(value, tuple) else "",
)
def test_logs_over_twenty_decades(family, definition, shapes):
    e, log_shapes = np.log(exact.TIMES), [np.log(shapes[0]), *shapes[1:]]
    expected = exact.log_table(definition, exact.TIMES, *shapes)
    density, cdf, survival = (getattr(family, name)(e, log_shapes).value for name in PIECES)
    exact.assert_logs_agree([density - e, cdf, survival], expected)
    assert_allclose(family.unstandardize(family.to_normal(e, log_shapes), log_shapes), e, 0, 1e-9)


@pytest.mark.parametrize("Q", [0.0, 1e-9, -1e-5, 1e-3, -0.02])
@pytest.mark.parametrize("w", [0.3, 25.0])
@mp.workdps(45)
def test_tails_next_to_the_lognormal(Q, w):
    def log_density(v):
        if not Q:
            return mp.log(mp.npdf(v))
        k, x = mp.mpf(Q) ** -2, Q * v
        return mp.log(abs(Q)) + k * (mp.log(k) + x - mp.exp(x)) - mp.loggamma(k)

    top, cuts = log_density(mp.mpf(w)), w + np.array([0, 4, 16, 100]) / (w + 4)
    area = mp.quad(lambda v: mp.exp(log_density(v) - top), cuts, method="gauss-legendre")
    expected = float(top + mp.log(area))
    assert_allclose(GENERALIZED.log_survival(w, [0.0, Q]).value, expected, rtol=1e-13)
    assert_allclose(GENERALIZED.log_cdf(-w, [0.0, -Q]).value, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("family", "log_shapes"),
    [
        *((GAMMA, [log_shape]) for log_shape in (-3.0, 0.5, 3.0)),
        *((GENERALIZED, [-0.3, Q]) for Q in (0.1, -0.4, 0.6, -2.5, 30.0)),
    ],
    ids=lambda value: getattr(value, "name", str(value)),
)
@pytest.mark.parametrize("z", [-9.0, -0.4, 1.1, 9.0])
@mp.workdps(70)
def test_every_derivative_in_multiple_precision(family, log_shapes, z):
    e = float(family.unstandardize(z, log_shapes))
    definition = exact.gamma if family is GAMMA else exact.gengamma
    step, unit = mp.mpf(10) ** -15, np.eye(1 + len(log_shapes), dtype=int)

    def at(move):
        location, first, *rest = np.array([0.0, *log_shapes]) + move * step
        t = mp.exp(e - location)
        density, *tails = exact.logs(definition, t, mp.exp(first), *rest)
        return np.array([density + mp.log(t), *tails])

    centre, above, below = at(0 * unit[0]), [at(u) for u in unit], [at(-u) for u in unit]
    first = [(a - b) / (2 * step) for a, b in zip(above, below, strict=True)]
    second = [
        (at(unit[i] - unit[j]) - above[i] - below[j] + centre) / -(step**2)
        for i, j in pairs(len(unit))
    ]
    expected = np.array([centre, *first, *second], float).T
    for name, entries in zip(PIECES, expected, strict=True):
        found = table(getattr(family, name)(e, log_shapes, 2))
        assert_allclose(found, entries, rtol=1e-8, atol=1e-11 * np.abs(entries[0]), err_msg=name)


def test_derivatives_in_q_at_the_lognormal():
    # From the expansion of the density in Q.
    w = np.array([-6.0, -0.5, 0.0, 2.0, 8.0])
    density = GENERALIZED.log_density(w, [0.0, 0.0], 2)
    assert_allclose(density.first[2], -(w**3) / 6)
    assert_allclose(density.second[5], -(w**4 + 2) / 12)
    assert_allclose(GENERALIZED.standardize(w, [0.0, 0.0], 1)[0].first[2], (w**2 + 2) / 6, 1e-11)
    assert_allclose(GENERALIZED.quantile(w, [0.0, 0.0], 1).first[2], -(w**2 + 2) / 6, 1e-11)


@pytest.mark.parametrize("Q", [0.0, 1e-4, -0.25, 0.5, -0.5, 3.0])
@pytest.mark.parametrize(
    "piece",
    [
        lambda e, shapes: GENERALIZED.standardize(e, shapes, 2)[0],
        lambda e, shapes: GENERALIZED.standardize(e, shapes, 2)[1],
        lambda e, shapes: GENERALIZED.log_interval(e, e + 0.4, shapes, 2),
        lambda e, shapes: GENERALIZED.log_interval(e - np.inf, e, shapes, 2),
        lambda e, shapes: GENERALIZED.log_density_or_survival(e, np.arange(5) > 2, shapes, 2),
    ],
    ids=["z", "log slope", "interval", "left", "mixed"],
)
def test_derivatives_by_differences(piece, Q):
    def at(move):
        e = np.array([-3.0, -0.2, 0.01, 0.9, 2.0]) - move[0]
        return table(piece(e, [0.2 + move[1], Q + move[2]]))

    slopes = [(at(move) - at(-move)) / 2e-5 for move in 1e-5 * np.eye(3)]
    expected = [*(slope[0] for slope in slopes), *(slopes[i][1 + j] for i, j in pairs(3))]
    assert_allclose(at(np.zeros(3))[1:], expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("family", "special_case", "log_shapes"),
    [
        (GENERALIZED, LogNormal(), [0.4]),
        (GENERALIZED, Weibull(), [0.4]),
        (GENERALIZED, Exponential(), []),
        (GENERALIZED, GAMMA, [1.7]),
        (GAMMA, Exponential(), []),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_special_cases(family, special_case, log_shapes):
    e, matching = np.linspace(-25, 25, 41), family.shapes_matching(special_case, log_shapes)
    for name in PIECES:
        own = getattr(family, name)(e, matching, 1)
        expected = getattr(special_case, name)(e, log_shapes, 1)
        assert_allclose(own.value, expected.value, rtol=1e-11, atol=1e-300)
        assert_allclose(own.first[0], expected.first[0], rtol=1e-11, atol=1e-300)
    hazard = special_case.log_hazard(e, log_shapes)
    assert_allclose(family.log_hazard(e, matching), hazard, atol=1e-12)
    assert_allclose(family.median(matching), special_case.median(log_shapes), atol=1e-13)


def test_other_families_are_not_special_cases():
    assert GENERALIZED.shapes_matching(LogLogistic(), [0.0]) is None
    assert GAMMA.shapes_matching(Weibull(), [0.0]) is None
    assert GAMMA.shapes_matching(GENERALIZED, [0.0, 1.0]) is None


@pytest.mark.parametrize("Q", [0.0, *SHAPES, 1e4])
def test_quantiles_invert_both_tails(Q):
    log_shapes, logs = [0.3, Q], -np.r_[np.logspace(-250, 250, 51), np.logspace(-5, 2, 200)]
    e = GENERALIZED.from_log_survival(logs, log_shapes)
    assert_allclose(GENERALIZED.log_survival(e, log_shapes).value, logs, rtol=1e-11)
    e = GENERALIZED.from_log_cdf(logs, log_shapes)
    assert_allclose(GENERALIZED.log_cdf(e, log_shapes).value, logs, rtol=1e-11)


@pytest.mark.parametrize("Q", [0.0, 0.2, -0.2, 1.0, -7.0])
def test_infinite_and_missing_values(Q):
    log_shapes, ends = [0.0, Q], np.array([-np.inf, np.inf, np.nan])
    assert_allclose(GENERALIZED.log_density(ends, log_shapes).value, [-np.inf, -np.inf, np.nan])
    assert_allclose(GENERALIZED.log_survival(ends, log_shapes).value, [0, -np.inf, np.nan])
    assert_allclose(GENERALIZED.log_cdf(ends, log_shapes).value, [-np.inf, 0, np.nan])
    assert_allclose(GENERALIZED.to_normal(ends, log_shapes), ends)
    assert_allclose(GENERALIZED.from_normal(ends, log_shapes), ends)
    last = np.inf if Q >= 0 else -np.log(-Q)
    assert_allclose(GENERALIZED.log_hazard(ends, log_shapes), [-np.inf, last, np.nan])
    assert GENERALIZED.log_survival(ends[:0], log_shapes, 2).second[5].shape == (0,)
    assert np.isnan(GENERALIZED.log_survival(1.0, [0.0, np.nan]).value)


def test_a_tail_that_overflows_leaves_a_certain_complement():
    assert not table(GENERALIZED.log_survival(np.array([-8.0, -1e3]), [0.0, -100.0], 2)).any()


def test_a_batch_equals_its_members():
    rng = np.random.default_rng(0)
    Q = np.array([0.0, 0.3, -0.7, -0.7, 4.0])[:, None]
    e, log_sigma = rng.normal(size=(2, 1000))
    seen = rng.random((5, 1000)) < 0.3
    batch = table(GENERALIZED.log_density_or_survival(e, seen, [log_sigma, Q], 2))
    for member, own in enumerate(Q[:, 0]):
        density = table(GENERALIZED.log_density(e, [log_sigma, own], 2))
        survival = table(GENERALIZED.log_survival(e, [log_sigma, own], 2))
        assert_allclose(batch[:, member], np.where(seen[member], density, survival), 1e-10, 1e-13)
    medians = [GENERALIZED.median([0.0, own]) for own in Q[:, 0]]
    assert_allclose(GENERALIZED.median([0.0, Q])[:, 0], medians, atol=1e-14)


@pytest.mark.parametrize("Q", SHAPES)
@mp.workdps(60)
def test_mean(Q):
    for sigma in (1e-3, 0.7, 9.0):
        k, power = mp.mpf(Q) ** -2, mp.mpf(sigma) / Q
        expected = np.inf
        if k + power > 0:
            expected = float(mp.loggamma(k + power) - mp.loggamma(k) - power * mp.log(k))
        assert_allclose(GENERALIZED.log_mean([np.log(sigma), Q]), expected, 1e-12, 1e-13)
        assert (GENERALIZED.tail_index([np.log(sigma), Q]) > 1) == np.isfinite(expected)


def test_mean_of_the_lognormal():
    assert GENERALIZED.log_mean([np.log(3), 0.0]) == pytest.approx(4.5, rel=1e-14)
    assert GENERALIZED.tail_index([0.0, -0.0]) == np.inf


@pytest.mark.parametrize("sd", [0.01, 1.0, 5.0])
def test_residual_moments_and_starts(sd):
    shape = np.exp(GAMMA.start(sd)[0])
    expected = special.digamma(shape) - np.log(shape), np.sqrt(special.polygamma(1, shape))
    assert_allclose(residual_moments(GAMMA, GAMMA.start(sd)), expected, rtol=1e-7)
    assert expected[1] == pytest.approx(sd, rel=0.1)
    assert_allclose(residual_moments(GENERALIZED, GENERALIZED.start(sd)), [0, sd], atol=1e-9)


def test_draws():
    Q = np.array([0.0, -1e-7, 1e-5, 0.6, -2.0, 100.0])[:, None]
    e = GENERALIZED.draw((len(Q), 5000), [0.5, Q], np.random.default_rng(0))
    shares = np.exp(GENERALIZED.log_cdf(e, [0.5, Q]).value)
    assert (stats.kstest(shares, "uniform", axis=1).pvalue > 0.001).all()
    t = np.exp(GAMMA.draw((5000,), [np.log(2.5)], np.random.default_rng(0)))
    assert stats.kstest(t, stats.gamma(2.5, scale=0.4).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("Q", "advice"), [(90, "largest"), (-90, "threshold"), (1, "hardly determine")]
)
def test_advice_names_the_limit(Q, advice):
    assert advice in GENERALIZED.ridge_advice([0.0, Q])
