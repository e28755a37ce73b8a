"""Two descriptions of the same data have the same diagnostics."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from bslife import NoFiniteEstimateWarning
from bslife.diagnostics.residuals import KINDS
from tests.cases import case_named

ESTIMATORS = pytest.mark.parametrize("estimator", ["ml", "robust"])


def measures(results):
    """Return a column for each measure that does not depend on the parameters' units."""
    step, exact = results.get_influence(), results.get_influence(exact=True)
    columns = [results.get_residuals(kind, randomize=False) for kind in KINDS]
    columns += [step.generalized_cooks, step.leverage, exact.generalized_cooks]
    columns += [results.get_local_influence().conformal]
    if results.estimator == "ml":
        columns += [step.likelihood_displacement, exact.likelihood_displacement]
        columns += [results.get_local_influence("response").curvature, results.outlier_test("holm")]
    return np.column_stack(columns)


def assert_same(found, expected):
    assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol=1e-4, atol=1e-5)


@ESTIMATORS
def test_counts_are_repeated_rows(estimator):
    case = case_named("weibull")
    data = case.sample("mixed", 24).assign(n=[1, 2, 3] * 8)
    counted = case.model(data, freq_weights="n").fit(estimator=estimator)
    expanded = case.model(data.loc[data.index.repeat(data["n"])]).fit(estimator=estimator)
    assert_same(np.repeat(measures(counted), data["n"], axis=0), measures(expanded))
    first, second = (fit.get_envelope(nrep=19, rng=0) for fit in (counted, expanded))
    assert_same(first.summary_frame(), second.summary_frame())
    assert_same(counted.deletion_table([[2, 2, 2]]), expanded.deletion_table(2))


@ESTIMATORS
def test_arrays_and_loaded_results(small, estimator):
    small.index = list("aabbccddeeff")
    results = bsf.bs("t ~ x", small, status="event").fit(estimator=estimator)
    exog = np.column_stack([np.ones(12), small["x"]])
    plain = bslife.BSModel(small["t"].to_numpy(), exog, status=small["event"].to_numpy())
    plain, loaded = plain.fit(estimator=estimator), pickle.loads(pickle.dumps(results))
    assert_same(measures(plain), measures(results))
    assert_same(measures(loaded), measures(results))
    assert type(plain.get_influence().dfbetas) is type(plain.resid_quantile) is np.ndarray
    assert list(loaded.get_influence().dfbetas.index) == list(small.index)
    assert str(loaded.diagnose(nrep=49, rng=0)) == str(results.diagnose(nrep=49, rng=0))


@pytest.mark.parametrize("formula", ["t ~ I(x + 20000)", "t ~ I(x * 1e8)", "I(t * 1e-9) ~ x"])
def test_units_do_not_matter(small, formula):
    found, expected = (bsf.weibull(f, small, status="event").fit() for f in (formula, "t ~ x"))
    assert_same(measures(found), measures(expected))


def test_offsets_fixed_slopes_and_stress_laws(motors):
    motors["log_kelvin"] = np.log(motors["celsius"] + 273.15)

    def fit(rhs, **keywords):
        return bsf.weibull(f"hours ~ {rhs}", motors, status="event", **keywords).fit()

    expected = measures(fit("eyring(celsius)"))
    assert_same(measures(fit("arrhenius(celsius)", offset=-motors["log_kelvin"])), expected)
    held = fit("arrhenius(celsius) + log_kelvin", fixed={"log_kelvin": -1})
    assert_same(measures(held), expected)
    assert (held.get_influence().dfbetas["log_kelvin"] == 0).all()


def test_dropped_rows_keep_the_other_labels(veteran):
    veteran["karno"] = veteran["karno"].where(veteran.index > 9)
    results = bsf.bs("time ~ karno + celltype", veteran, status="event").fit()
    assert results.get_influence().generalized_cooks.idxmax() == 84
    assert results.outlier_test()["pvalue"].idxmin() == 84
    assert results.diagnose(nrep=49, rng=0).cases.index[0] == 84


def test_on_a_ridge_slopes_have_influence_and_shapes_none(veteran):
    with pytest.warns(NoFiniteEstimateWarning):
        results, refit = [
            bsf.leil2("time ~ karno", data, status="event").fit()
            for data in (veteran, veteran.drop(43))
        ]
    influence = results.get_influence(exact=True)
    change = (results.params - refit.params)["karno"]
    assert_allclose(influence.d_params["karno"][43], change, rtol=1e-3)
    assert influence.d_params["sigma"].isna().all()
    with pytest.raises(ValueError, match="no finite estimate of 'sigma'"):
        influence.generalized_cooks_for("sigma")


def test_a_fit_that_stopped_early_or_lost_its_data_is_refused(small):
    model = bsf.weibull("t ~ x", small, status="event")
    with pytest.warns(ConvergenceWarning):
        stopped = model.fit(maxiter=1)
    emptied = model.fit()
    emptied.remove_data()
    names = "get_influence get_local_influence outlier_test get_envelope constant_shape_test"
    for results, message in ((stopped, "needs a fit that converged"), (emptied, "remove_data")):
        for name in (*names.split(), "diagnose", "plot_diagnostics"):
            with pytest.raises(ValueError, match=message):
                getattr(results, name)()
