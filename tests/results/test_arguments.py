"""Arguments in a form that is near the documented one either work or are explained."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bslife
import bslife.formula.api as bsf


@pytest.fixture
def res(veteran):
    return bsf.weibull("time ~ karno + trt", veteran, status="event", fixed={"trt": 0}).fit()


def test_one_term_or_position_needs_no_list(res):
    table = res.wald_test_terms(combine_terms="karno").table
    assert list(table.index) == ["Intercept", "karno", "karno"]
    distances = res.get_influence().generalized_cooks_for
    assert_allclose(distances(np.int64(1)), distances("karno"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.wald_test_terms(combine_terms=["trt"]), "No estimated term"),
        (lambda res: res.get_standardized({"trt": {1, 2}}, at=50), "no first value"),
        (lambda res: res.summary2(float_format="{:.2f}"), "such as '%.3f'"),
        (lambda res: res.plot_forest(params=0), "karno"),
    ],
)
def test_what_cannot_be_read_is_explained(res, call, message):
    with pytest.raises(ValueError, match=message):
        call(res)


def test_a_system_predicts_for_no_rows_and_is_compared_by_mode(veteran):
    data = veteran.assign(mode=veteran["celltype"].eq("large").map({True: "a", False: "b"}))
    system = bsf.competing("time ~ karno", data, mode="mode").fit()
    assert system.get_prediction(data[:0], "sf", [5, 9]).summary_frame().shape == (0, 4)
    with pytest.raises(ValueError, match=r"\.modes\[mode\]"):
        bslife.compare({"one": system, "other": system})
