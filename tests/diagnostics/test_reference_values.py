"""Values computed by brute force from scipy's densities, with cases counted from 1."""

import pytest
from numpy.testing import assert_allclose

import bslife.formula.api as bsf


def from_one(data):
    return data.set_axis(range(1, len(data) + 1))


@pytest.fixture
def fatigue(biaxial):
    return bsf.bs("cycles ~ np.log(work)", from_one(biaxial)).fit()


@pytest.fixture
def trial(veteran):
    return bsf.bs("time ~ karno + celltype", from_one(veteran), status="event").fit()


def test_biaxial_outlier_statistics(fatigue):
    statistic = fatigue.outlier_test()["statistic"]
    leading = statistic[statistic > 2.706]
    assert list(leading.index) == [4, 5, 12, 32, 46]
    assert_allclose(leading, [4.0051, 3.9377, 4.0671, 4.2414, 3.1113], atol=6e-5)


def test_biaxial_deletion(fatigue):
    step, exact, cases = fatigue.get_influence(), fatigue.get_influence(exact=True), [4, 5, 46]
    assert_allclose(step.generalized_cooks[cases], [0.3358, 0.3194, 0.3182], atol=6e-5)
    assert_allclose(exact.generalized_cooks[cases], [0.4110, 0.3887, 0.4178], atol=6e-5)
    assert_allclose(exact.likelihood_displacement[cases], [0.4398, 0.4150, 0.4392], atol=6e-5)
    assert step.leverage.idxmax() == 46
    assert_allclose([step.leverage.max(), step.leverage.sum()], [0.1189, 2], atol=6e-5)


@pytest.mark.parametrize(
    ("scheme", "cmax", "case", "curvature"),
    [
        ("case_weight", 2.6191, 4, 0.6716),
        ("response", 26.014, 4, 3.4591),
        ("covariate", 25.106, 5, 3.6250),
    ],
)
def test_biaxial_local_influence(fatigue, scheme, cmax, case, curvature):
    local = fatigue.get_local_influence(scheme)
    assert local.curvature.idxmax() == case
    assert_allclose([local.cmax, local.curvature[case]], [cmax, curvature], rtol=1e-4)


def test_veteran_case_85_leads_every_measure(trial):
    step, exact = trial.get_influence(), trial.get_influence(exact=True)
    schemes = [("case_weight",), ("response",), ("covariate", "karno")]
    local = [trial.get_local_influence(*scheme) for scheme in schemes]
    measures = [
        step.generalized_cooks,
        exact.generalized_cooks,
        exact.likelihood_displacement,
        trial.outlier_test()["statistic"],
        step.leverage,
        *(found.curvature for found in local),
    ]
    assert {measure.idxmax() for measure in measures} == {85}
    expected = [4.8543, 8.6105, 11.0312, 20.370, 0.2723, 9.7086, 19.365, 8.5524]
    assert_allclose([measure[85] for measure in measures], expected, rtol=2e-4)
    assert_allclose([found.cmax for found in local], [11.555, 24.582, 12.720], rtol=1e-4)


def test_veteran_without_three_cases(veteran):
    formula = "time ~ karno + celltype + diagtime + age + prior + trt"
    results = bsf.bs(formula, from_one(veteran), status="event").fit()
    table = results.deletion_table([[77, 85, 100]]).loc["77, 85, 100"].loc[["alpha", "age", "trt"]]
    assert_allclose(table["estimate"], [1.0513, 0.0107, 0.0042], atol=6e-5)
    assert list(table["flipped"]) == [False, True, True]


def test_mccool_relative_changes(check_data):
    data = from_one(check_data("mccool"))
    results = bsf.bs("life ~ np.log(stress)", data).fit()
    changes = results.deletion_table([21])["change_pct"].abs()
    assert_allclose(changes, [294.7, 13.76, 28.68], rtol=5e-4)
