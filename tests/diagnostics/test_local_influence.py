"""Delta, the curvatures and the leverage against differences of brute-force likelihoods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bslife.formula.api as bsf
from tests.cases import case_named, every_family_and_link

STEP = 1e-4


def perturbed_rows(case, data, scheme, params, omega):
    """Return the rows' log-likelihoods, each perturbed by `omega`."""
    params = list(params)
    if scheme == "case_weight":
        return (1 + omega) * case.loglikeobs(params, data)
    if scheme == "covariate":
        return case.loglikeobs(params, data.assign(x=data["x"] + omega * data["x"].std()))
    if scheme == "dispersion":
        position = 3 + list(case.shapes).index(case.dispersion)
        params[position] /= 1 + omega
        return case.loglikeobs(params, data)
    bounded = np.isfinite(data["upper"])
    typical = np.log(np.where(bounded, (data["t"] + data["upper"]) / 2, data["t"]))
    factor = np.exp(omega * typical.std(ddof=1))
    lower = np.where(data["t"] > data["entry"], data["t"] * factor, data["t"])
    return case.loglikeobs(params, data.assign(t=lower, upper=data["upper"] * factor))


def numerical_delta(rows, params):
    columns = []
    for step in STEP * np.diag(np.maximum(np.abs(params), 0.5)):
        corners = [a * b * rows(params + a * step, b * STEP) for a in (1, -1) for b in (1, -1)]
        columns.append(sum(corners) / (4 * STEP * step.sum()))
    return np.column_stack(columns)


@every_family_and_link
@pytest.mark.parametrize("scheme", ["case_weight", "response", "covariate", "dispersion"])
def test_delta_and_curvatures(case, scheme):
    data = case.sample("mixed")
    late = (data["t"] == 0) & (data.index % 2 == 0)  # left-censored after a delayed entry
    data.loc[late, "t"] = data.loc[late, "entry"] = data.loc[late, "upper"] / 2
    results = case.model(data).fit()
    if scheme == "dispersion" and case.dispersion is None:
        with pytest.raises(ValueError, match="no dispersion parameter"):
            results.get_local_influence(scheme)
        return
    covariate = "x" if scheme == "covariate" else None
    local = results.get_local_influence(scheme, covariate)
    delta = numerical_delta(
        lambda params, omega: perturbed_rows(case, data, scheme, params, omega),
        results.params.to_numpy(),
    )
    assert_allclose(local.delta, delta, atol=1e-5 * np.abs(delta).max())

    cov = results.cov_params().to_numpy()
    matrix = delta @ cov @ delta.T
    values, vectors = np.linalg.eigh(matrix)
    assert_allclose(local.curvature, 2 * matrix.diagonal(), rtol=1e-3, atol=1e-6)
    assert_allclose(local.conformal, matrix.diagonal() / np.linalg.norm(matrix), atol=1e-5)
    assert_allclose(local.cmax, 2 * values[-1], rtol=1e-4)
    assert_allclose(abs(local.dmax @ vectors[:, -1]), 1, rtol=1e-6)
    assert list(local.flagged) == list(data.index[matrix.diagonal() > 2 * matrix.diagonal().mean()])

    others = [0, *range(3, len(cov))]
    block = np.ix_(others, others)
    cov = cov.copy()
    cov[block] -= np.linalg.inv(np.linalg.inv(cov)[block])
    subset = results.get_local_influence(scheme, covariate, params=["x", "g"])
    assert_allclose(subset.curvature, 2 * np.diag(delta @ cov @ delta.T), rtol=1e-3, atol=1e-6)


def test_cmax_is_the_curvature_of_the_displacement(veteran):
    def fit(**keywords):
        return bsf.weibull("time ~ karno + age", veteran, status="event", **keywords).fit()

    results, size = fit(), 1e-2
    local = results.get_local_influence()
    falls = [
        results.llf - results.model.loglike(fit(freq_weights=1 + step * local.dmax).params)
        for step in (size, -size)
    ]
    assert_allclose(2 * sum(falls) / size**2, local.cmax, rtol=1e-3)


def test_a_covariate_moves_in_the_dispersion_model_too(veteran):
    def model(data):
        return bsf.bs("time ~ karno", data, status="event", dispersion="~ karno", offset="trt")

    results, sd = model(veteran).fit(), veteran["karno"].std()
    ahead, behind = (
        model(veteran.assign(karno=veteran["karno"] + step * sd)).score_obs(results.params)
        for step in (STEP, -STEP)
    )
    delta = results.get_local_influence("covariate").delta
    assert_allclose(delta, (ahead - behind) / (2 * STEP), rtol=1e-5, atol=1e-5)


@every_family_and_link
def test_leverage_is_the_fitted_locations_response_to_its_own_time(case):
    check_leverage(case, "ml")


@pytest.mark.parametrize("estimator", ["biweight", "huber"])
def test_robust_leverage(estimator):
    check_leverage(case_named("weibull"), estimator)


def check_leverage(case, estimator):
    data = case.sample("right")
    results = case.model(data).fit(estimator=estimator)

    def location(row, step):
        moved = data.assign(t=data["t"] * np.exp(step * (data.index == row)))
        refit = case.model(moved).fit(results.params, estimator=estimator)
        return np.log(case.life(refit.predict(which="linear")[row]))

    for row in (data["status"].idxmin(), data["status"].idxmax()):
        expected = (location(row, STEP) - location(row, -STEP)) / (2 * STEP)
        assert_allclose(results.get_influence().leverage[row], expected, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scheme": "weights"}, "case_weight"),
        ({"scheme": "covariate"}, "Pass covariate="),
        ({"scheme": "covariate", "covariate": "carno"}, "Did you mean 'karno'"),
        ({"scheme": "covariate", "covariate": "Intercept"}, "not a varying column"),
        ({"covariate": "age"}, "is for scheme='covariate'"),
        ({"params": ["alpah"]}, "Did you mean 'alpha'"),
        ({"params": "alpha"}, "not fixed"),
    ],
)
def test_bad_requests(veteran, keywords, message):
    results = bsf.bs("time ~ karno + age", veteran, fixed={"alpha": 1.2}).fit()
    with pytest.raises(ValueError, match=message):
        results.get_local_influence(**keywords)


def test_a_robust_fit_is_measured_by_its_sandwich(veteran):
    results = bsf.bs("time ~ karno", veteran, status="event").fit(estimator="robust")
    changes = results.get_influence().d_params.to_numpy()
    expected = 2 * np.diag(changes @ np.linalg.solve(results.cov_params(), changes.T))
    assert_allclose(results.get_local_influence().curvature, expected, atol=1e-10)


def test_a_robust_dmax_tends_to_the_likelihoods(veteran):
    model = bsf.weibull("time ~ karno + age", veteran, status="event")
    robust = model.fit(estimator="huber", estimator_kwds={"c": 1e3})
    for params in (None, ["karno", "age"]):
        found, expected = (res.get_local_influence(params=params) for res in (robust, model.fit()))
        assert_allclose(found.dmax, expected.dmax, atol=1e-5)


def test_fits_without_coefficients(veteran):
    res = bsf.weibull("time ~ 0", veteran.assign(known=4.0), status="event", offset="known").fit()
    held = bsf.weibull("time ~ 1", veteran, status="event", fixed={"Intercept": 4})
    assert_allclose(*(fit.get_influence().generalized_cooks for fit in (res, held.fit())))
    frozen = bsf.weibull("time ~ 1", veteran, status="event", fixed={"Intercept": 4, "shape": 1})
    assert frozen.fit(estimator="robust").robust_weights["residual"].between(0, 1).all()
