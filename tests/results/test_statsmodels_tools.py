"""statsmodels' own tools on our results, and copies of every public result object."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.imputation import mice
from statsmodels.stats import sandwich_covariance

import bslife
import bslife.formula.api as bsf


@pytest.mark.parametrize("estimator", ["ml", "robust"])
@pytest.mark.parametrize(
    "keywords", [{}, {"freq_weights": "trt"}, {"fixed": {"age": 0.01}}], ids=str
)
def test_sandwich_helpers_give_the_fits_own(veteran, estimator, keywords):
    model, groups = (
        bsf.bs("time ~ karno + age", veteran, status="event", **keywords),
        veteran.index % 9,
    )
    res, clusters = model.fit(estimator=estimator), {"groups": groups, "use_correction": False}
    assert_allclose(
        sandwich_covariance.cov_white_simple(res, use_correction=False),
        model.fit(estimator=estimator, cov_type="HC0").cov_params(),
        atol=1e-12,
    )
    assert_allclose(
        sandwich_covariance.cov_cluster(res, groups.to_numpy(), use_correction=False),
        model.fit(estimator=estimator, cov_type="cluster", cov_kwds=clusters).cov_params(),
        atol=1e-12,
    )


def test_sandwich_helpers_refuse_a_ridge(veteran):
    res = bsf.gamma_rates("time ~ karno", veteran, status="event").fit(warn_convergence=False)
    with pytest.raises(ValueError, match="cov_type="):
        sandwich_covariance.cov_white_simple(res)


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_mice_pools_by_rubins_rules(veteran):
    data = veteran[["time", "event", "karno", "age"]].astype(float)
    data.loc[::7, "karno"] = np.nan
    study = mice.MICE(
        "time ~ karno", bslife.WeibullModel, mice.MICEData(data), init_kwds={"status": "event"}
    )
    pooled = study.fit(1, 3)
    params, errors = (
        np.array([getattr(r, a) for r in study.results_list]) for a in ("params", "bse")
    )
    assert_allclose(pooled.params, params.mean(axis=0))
    assert_allclose(pooled.bse**2, (errors**2).mean(axis=0) + 4 / 3 * params.var(axis=0, ddof=1))
    assert "karno" in str(pooled.summary())


def test_summary2_shows_what_is_added(small):
    summary = bsf.weibull("t ~ x", small).fit().summary2()
    summary.add_title("Bearings")
    summary.add_df(pd.DataFrame({"load": [1.25]}, ["<lot>"]))
    summary.add_dict({"operator": "night shift"}, ncols=1)
    summary.add_text("Checked.")
    for shown in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert all(word in shown for word in ("Bearings", "1.2500", "night shift", "Checked."))
    assert "<lot>" not in summary.as_html()


def peak_bytes(work):
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result


def test_pairwise_tests_need_memory_in_proportion_to_the_pairs():
    data = pd.DataFrame({"a": np.arange(900) % 90, "t": np.random.default_rng(0).weibull(2, 900)})
    res = bsf.weibull("t ~ C(a)", data).fit()
    peak, found = peak_bytes(lambda: res.t_test_pairwise("C(a)"))
    assert peak < 8 * found.contrasts.nbytes
    assert_allclose(found.result_frame["std err"].iloc[-1], res.t_test(found.contrasts[-1]).sd)


def test_a_table_of_predictions_needs_little_more_memory_than_it_holds(veteran):
    res = bsf.weibull("time ~ karno", veteran, status="event").fit()
    new = pd.DataFrame({"karno": 50.0}, [f"unit {j}" for j in range(2000)])
    peak, table = peak_bytes(lambda: res.get_prediction(new, "sf", np.arange(100)).summary_frame())
    assert peak < 100 * len(table)
    assert table.index[201] == ("unit 2", 1)
    with pytest.raises(ValueError, match="limit of 200,000,000 predictions"):
        res.get_prediction(new, "sf", np.arange(100_001))


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_predictions_do_not_depend_on_their_blocks(veteran, monkeypatch, method):
    res = bsf.weibull("time ~ karno", veteran, status="event").fit()
    new = pd.DataFrame({"karno": [20, np.nan, 50, 70, 90], "age": [0, 1, 2, 3, 40]})

    def table():
        return res.get_prediction(new, "quantile", [0.1, 0.5], "age", method).summary_frame()

    whole = table()
    monkeypatch.setattr("bslife.reports.predictions._BLOCK_CELLS", 6)
    pd.testing.assert_frame_equal(table(), whole)


def test_a_factor_is_named_in_the_test_of_constant_shape(veteran):
    res = bsf.weibull("time ~ karno + celltype", veteran, status="event").fit()
    assert res.constant_shape_test("celltype") == res.constant_shape_test(
        list(res.params.index[1:4])
    )


def test_every_result_object_pickles_and_copies(veteran):
    model = bsf.bs("time ~ np.log(karno) + celltype", veteran, status="event", link="sqrt")
    res, new = model.fit(), veteran.iloc[:2]
    objects = {
        "summary_frame": [
            *(res.get_prediction(new, method=method) for method in ("wald", "profile")),
            res.get_prediction(new, method="bootstrap", nrep=49, rng=0),
            model.fit_bayes(draws=400, rng=0).get_prediction(new),
            res.get_influence(),
            res.get_local_influence("response"),
            res.get_envelope(nrep=19, rng=0),
        ],
        "conf_int": [res.bootstrap(49, rng=0)],
        "as_text": [res.diagnose(nrep=49, rng=0), res.summary(), res.summary2()],
    }
    for method, originals in objects.items():
        for original in originals:
            for other in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
                assert str(getattr(other, method)()) == str(getattr(original, method)())
