"""The scipy distributions: precision, quantiles, moments and fitting."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
from bslife.distributions import bs, bs_mean, bs_student, gamma, gengamma, leil2, mole, sinh_normal
from tests import exact
from tests.printed import assert_printed

TYPICAL = [
    (bs, (0.5,)),
    (bs_mean, (3.0,)),
    (bs_student, (0.7, 11.0)),
    (sinh_normal, (3.0,)),
    (leil2, (2.0, 3.0, 0.8)),
    (mole, (1.5, 4.0)),
    (gamma, (2.5,)),
    (gengamma, (0.6, 0.8)),
    (gengamma, (0.3, -0.4)),
]
EXTREME = [(bs_student, (0.1, 0.5)), (bs_student, (2.0, 300.0)), (leil2, (0.39, 7.3, 1.0))]


def over(settings):
    return pytest.mark.parametrize(
        ("law", "shapes"), settings, ids=[f"{law.name}{shapes}" for law, shapes in settings]
    )


@over(TYPICAL + EXTREME)
def test_logs_over_twenty_decades(law, shapes):
    x = np.log(exact.TIMES) / 2 if law is sinh_normal else exact.TIMES
    expected = exact.log_table(getattr(exact, law.name), x, *shapes)
    dist = law(*shapes, scale=8.0)
    actual = [dist.logpdf(8 * x) + np.log(8), dist.logcdf(8 * x), dist.logsf(8 * x)]
    exact.assert_logs_agree(actual, expected)


@over(TYPICAL)
def test_quantiles_and_draws(law, shapes):
    dist = pickle.loads(pickle.dumps(law(*shapes, scale=3.0)))
    assert isinstance(dist.dist, stats.rv_continuous)
    p = np.array([1e-200, 1e-20, 1e-3, 0.4, 0.5, 0.9, 1 - 1e-12])
    assert_allclose(dist.cdf(dist.ppf(p)), p, rtol=1e-9)
    assert_allclose(dist.sf(dist.isf(p)), p, rtol=1e-9)
    assert stats.kstest(dist.rvs(5000, random_state=1), dist.cdf).pvalue > 0.001


@over(TYPICAL)
def test_edges_and_broadcasting(law, shapes):
    dist = law(*shapes)
    ends = [-np.inf, dist.support()[0], 1e308, np.inf, np.nan]
    assert_allclose(dist.pdf(ends), [0, 0, 0, 0, np.nan])
    assert_allclose(dist.cdf(ends), [0, 0, 1, 1, np.nan])
    several = law(np.array([[shapes[0]], [-1.0], [np.inf]]), *shapes[1:])
    assert_allclose(several.sf([0.5, 2]), [dist.sf([0.5, 2]), [np.nan] * 2, [np.nan] * 2])
    assert_allclose(several.var().ravel(), [dist.var(), np.nan, np.nan])


def test_density_at_zero_is_its_limit():
    assert_allclose(mole([0.9, 1.0, 1.1], 4.0).pdf(0), [np.inf, 0.25, 0])


def test_a_tail_that_underflows_in_scipy():
    assert_printed(bs(0.5).logsf(1000), "-2001.067")


@over(TYPICAL)
def test_moments_and_entropy_by_quadrature(law, shapes):
    dist = law(*shapes, scale=2.0)
    cuts = dist.ppf([0, 0.01, 0.5, 0.99, 1])

    def mean_of(function):
        pieces = integrate.tanhsinh(lambda x: function(x) * dist.pdf(x), cuts[:-1], cuts[1:])
        return pieces.integral.sum()

    mean = mean_of(lambda x: x)
    second, third, fourth = (mean_of(lambda x, k=k: (x - mean) ** k) for k in (2, 3, 4))
    expected = [mean, second, third / second**1.5, fourth / second**2 - 3]
    assert_allclose(dist.stats("mvsk"), expected, rtol=1e-9, atol=1e-11)
    assert dist.moment(3) == pytest.approx(mean_of(lambda x: x**3), rel=1e-9, abs=1e-11)
    assert dist.entropy() == pytest.approx(-mean_of(dist.logpdf), rel=1e-9)


@pytest.mark.parametrize("alpha", [1e-3, 0.5, 200.0])
def test_moments_in_closed_form(alpha):
    assert_allclose(bs(alpha).stats("mvsk"), stats.fatiguelife(alpha).stats("mvsk"), 1e-9, 1e-10)
    assert bs_mean(2 / alpha**2, scale=7.0).mean() == pytest.approx(7.0, rel=1e-11)
    assert mole(1, 1).moment(6) == pytest.approx(720, rel=1e-11)


@pytest.mark.parametrize("excess", [3.0, 0.1, 1e-3])
def test_means_that_barely_exist(excess):
    df, sigma = 2 + excess, 1 / (1 + excess)
    assert bs_student(0.5, df).mean() == pytest.approx(1 + df / excess / 8, rel=1e-9)
    assert leil2(1, 1, sigma).mean() == pytest.approx(special.gamma(1 - sigma), rel=1e-9)


def test_a_sharp_bend_in_the_quantile_function():
    cuts = [*np.linspace(0, 0.4, 9), 1, 2, mp.inf]
    expected = mp.quad(lambda t: mp.exp(exact.leil2(t, 200, 0.01, 0.3)[1]), cuts)
    assert leil2(200, 0.01, 0.3).mean() == pytest.approx(float(expected), rel=1e-9)


def test_moments_that_do_not_exist():
    for dist, count in [(leil2(1, 1, 1), 0), (leil2(0.4, 5, 1), 1), (bs_student(1, 7), 3)]:
        expected = [False] * count + [True] * (4 - count)
        assert np.isposinf(dist.stats("mvsk")).tolist() == expected
        assert [dist.moment(order) == np.inf for order in range(1, 6)] == [*expected, True]


def test_fit_to_censored_data():
    colon = bslife.datasets.load("colon")
    data = stats.CensoredData.right_censored(np.log(colon["days"]), colon["event"] == 0)
    assert_printed(leil2.fit(data, fsigma=1, floc=0), "0.388245 7.31998 1.000000 0.000000 4.61425")
    assert_printed(mole.fit(data, f0=1, floc=0)[1], "10895")


def test_fit_on_a_ridge_warns_and_can_be_used():
    # Burr's XII is the limit, and the full ridge would take the scale beyond all floats.
    t = stats.burr12(0.5, 2.0).ppf((np.arange(200) + 0.5) / 200)
    t[[0, 1]] /= 50
    with pytest.warns(ConvergenceWarning, match="no finite estimate of scale, gamma") as caught:
        params = leil2.fit(t, floc=0)
    assert caught[0].filename == __file__
    limit = stats.burr12(*stats.burr12.fit(t, 0.5, 2.0, floc=0, scale=1.0)).logpdf(t).sum()
    assert limit - 0.1 < leil2(*params).logpdf(t).sum() < limit


@over(TYPICAL)
def test_fit_to_every_kind_of_censoring_equals_scipys_optimiser(law, shapes):
    x = law(*shapes, loc=1.0, scale=2.0).rvs(400, random_state=1)
    low, high = np.quantile(x, [0.1, 0.85])
    inside = x[(low < x) & (x < high)]
    data = stats.CensoredData(
        inside[20:],
        left=np.full((x <= low).sum(), low),
        right=np.full((x >= high).sum(), high),
        interval=np.floor(inside[:20, None]) + np.array([0.0, 1.0]),
    )
    held = {"fscale": 2.0} if law is sinh_normal else {"floc": 1.0}
    held |= {f"f{index}": shapes[index] for index in range(1, len(shapes))}
    generic = stats.rv_continuous.fit(law, data, *shapes, loc=1.0, scale=2.0, **held)
    assert_allclose(law.fit(data, **held), generic, rtol=1e-3)


@over([TYPICAL[0], TYPICAL[2], TYPICAL[3], TYPICAL[6]])
def test_fit_of_every_parameter_beats_the_truth(law, shapes):
    truth = law(*shapes, loc=-300.0, scale=1000.0)
    x = truth.rvs(300, random_state=1)
    assert law(*law.fit(x)).logpdf(x).sum() > truth.logpdf(x).sum()


def test_scipys_fit_function():
    x = stats.fatiguelife(0.5).rvs(50, random_state=1)

    def local(function, bounds, **_):
        return optimize.minimize(function, np.mean(bounds, axis=1), bounds=bounds)

    found = stats.fit(bs, x, {"alpha": (0.1, 2)}, optimizer=local)
    assert found.params.alpha == pytest.approx(np.sqrt(np.mean(x + 1 / x - 2)), rel=1e-4)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        ([0.0, 1, 2], {}, "after loc = 0"),
        ([np.nan, 1, 2], {}, "finite numbers"),
        ([], {}, "finite numbers"),
        (stats.CensoredData(right=[1, 2]), {}, "no failures"),
        ([1, 2, 3], {"falpha": -1}, "positive"),
        ([1, 2, 3], {"falpha": 1, "fscale": 1}, "All parameters fixed"),
    ],
)
def test_fit_refuses_bad_input(data, keywords, message):
    with pytest.raises(ValueError, match=message):
        bs.fit(data, floc=0, **keywords)


@over(TYPICAL)
def test_scipys_new_infrastructure_accepts_them(law, shapes):
    made = stats.make_distribution(law)(**dict(zip(law.shapes.split(", "), shapes, strict=True)))
    assert_allclose(made.pdf(1.3), law.pdf(1.3, *shapes))
    assert_allclose(made.icdf(0.3), law.ppf(0.3, *shapes))
    assert_allclose(made.moment(2), law.moment(2, *shapes))
