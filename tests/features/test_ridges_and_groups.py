"""The features on a ridge or a boundary, in groups, and beside an infinite rise of the hazard."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bslife
import bslife.formula.api as bsf
from tests.features.cells import differences, quietly
from tests.other_models import OTHERS

GROUPS = next(case for case in OTHERS if "groups" in case.options)


@pytest.fixture
def on_boundary(veteran):
    """A fit whose frailty vanishes, and the same fit with it held at zero."""
    formula = "time ~ karno + age"
    with pytest.warns(bslife.NoFiniteEstimateWarning, match="frailty_var runs to zero"):
        res = bsf.gamma_rates(formula, veteran, status="event").fit()
    return res, bsf.gamma_rates(formula, veteran, status="event", frailty_var=0).fit()


def test_diagnostics_on_a_boundary_are_those_of_the_smaller_model(on_boundary):
    for measure in (
        lambda res: res.resid_deviance,
        lambda res: res.get_influence().d_params["karno"],
        lambda res: res.get_influence(exact=True).d_params["karno"],
        lambda res: res.get_local_influence("response").curvature,
        lambda res: res.bsejhj["karno"],
        lambda res: res.conf_int(method="profile").loc["karno"],
    ):
        assert_allclose(*map(measure, on_boundary), 1e-3, 1e-7)


def test_the_boundary_has_its_own_reference_and_limits(on_boundary):
    res, held = on_boundary
    assert res.compare_lr_test(held)[1] == pytest.approx(1.0, abs=1e-3)
    lower, upper = res.conf_int(method="profile").loc["frailty_var"]
    at_limit = res.model.from_formula(
        "time ~ karno + age", bslife.datasets.load("veteran"), status="event", frailty_var=upper
    ).fit()
    assert lower == 0
    assert 2 * (res.llf - at_limit.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-2)


def test_a_variance_is_tested_with_half_the_chi_square():
    case = OTHERS[0]
    data = case.sample("right", n=400)
    free, held = (case.model(data, frailty_var=value).fit() for value in (None, 0))
    statistic, pvalue, _ = free.compare_lr_test(held)
    assert statistic > 1
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
    with pytest.warns(match="compare_lr_test"):
        assert np.isnan(free.compare_score_test(held)[0])


@pytest.mark.parametrize("family", ["gamma_rates", "leil2"])
def test_the_bootstrap_on_a_ridge_bounds_slopes_and_predictions(veteran, family):
    res = getattr(bsf, family)("time ~ karno", veteran, status="event").fit(warn_convergence=False)
    assert not res.converged
    limits = quietly(res.conf_int, 0.2, "bootstrap", nrep=59, rng=0)
    assert_allclose(limits.loc["karno"], res.conf_int(0.2).loc["karno"], atol=res.bse["karno"])
    assert limits[res.bse.isna()].isna().all(axis=None)
    wald = res.get_prediction({"karno": 60}, "sf", 100)
    found = quietly(
        res.get_prediction, {"karno": 60}, "sf", 100, method="bootstrap", nrep=59, rng=0
    )
    assert_allclose(found.conf_int(0.2), wald.conf_int(0.2), atol=wald.se.iloc[0])


@pytest.mark.parametrize("censoring", ["left", "mixed"])
def test_groups_with_intervals_by_brute_force(censoring):
    data, params = GROUPS.sample(censoring, n=30), [2.0, 0.5, -0.3, 0.4]
    model = GROUPS.model(data)
    assert_allclose(model.loglikeobs(params), GROUPS.loglikeobs(params, data), atol=1e-4)
    slopes = differences(lambda p: GROUPS.loglikeobs(p, data), params, [True] * 4)
    assert_allclose(model.score_obs(params), slopes.T, atol=1e-4)


def test_a_group_is_one_case_whatever_its_counts():
    data = GROUPS.sample("right", n=45).assign(count=np.tile([1, 2, 3], 15))
    expanded = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    one, other = GROUPS.model(data, freq_weights="count"), GROUPS.model(expanded)
    one, other = quietly(one.fit), quietly(other.fit)
    assert_allclose(one.outlier_test(), other.outlier_test(), 1e-3)
    assert_allclose(one.bsejhj, other.bsejhj, 1e-4)
    assert one.get_influence().d_params.index.tolist() == list(range(15))
    with pytest.raises(ValueError, match="same for all rows of a group"):
        one.model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(45) % 5})


def test_an_infinite_last_rise_is_not_spread_over_its_interval(veteran):
    model = bsf.cox_gamma_process("time ~ 1", veteran, status="event")
    with pytest.warns(bslife.NoFiniteEstimateWarning):
        res = model.fit()
    last = model.cuts[-2]
    known = res.predict({}, "sf", [last, model.cuts[-1]]).iloc[0]
    assert 0.05 < known.iloc[0] < 0.15
    assert known.iloc[1] < 1e-6
    for arguments in (("sf", last + 1), ("quantile", 0.99), ("mean",), ("hazard", last + 1)):
        with pytest.warns(UserWarning, match="cannot tell when"):
            assert res.get_prediction({}, *arguments).summary_frame().isna().all(axis=None)
    weibull = bsf.weibull("time ~ 1", veteran, status="event").fit()
    for figure in (res.plot_baseline(), bslife.plot_comparison({"cox": res, "weibull": weibull})):
        ends = [line.get_xdata().max() for line in figure.axes[0].lines]
        assert np.isclose(ends, last).any()
