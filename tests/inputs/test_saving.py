import copy
import io
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import links

import bslife
import bslife.formula.api as bsf
from bslife.inputs import saving
from tests.cases import every_family_and_link


def saved(res, **keywords):
    file = io.BytesIO()
    res.save(file, **keywords)
    return file.getvalue()


def assert_same_fit(first, second, new):
    assert str(first.summary()) == str(second.summary())
    assert_allclose(first.cov_params(), second.cov_params(), rtol=1e-12)
    assert_allclose(
        first.get_prediction(new).summary_frame(),
        second.get_prediction(new).summary_frame(),
        rtol=1e-9,
    )


@every_family_and_link
@pytest.mark.parametrize("estimator", ["ml", "huber"])
def test_a_loaded_fit_is_whole(case, estimator):
    data = case.sample("mixed", n=200).assign(
        count=lambda d: d.index % 3, clinic=lambda d: d.index % 31
    )
    model = case.model(data, freq_weights="count", fixed=dict(list(case.shapes.items())[:-1]))
    res = model.fit(estimator=estimator, cov_type="cluster", cov_kwds={"groups": "clinic"})
    loaded = bslife.load(io.BytesIO(saved(res)))
    assert type(loaded.model) is type(model)
    assert_same_fit(res, loaded, data)
    assert loaded.predict().index.equals(res.predict().index)
    assert_allclose(loaded.robust_weights, res.robust_weights, rtol=1e-9)
    assert_allclose(loaded.bsejhj, res.bsejhj, rtol=1e-5)


def test_a_new_process_predicts_with_transforms_and_callers_names(motors, tmp_path):
    knots, data = [3.0], motors.assign(z=np.arange(40) % 7, known=0.01 * motors.index)
    model = bsf.bs(
        "Surv(hours, event) ~ eyring(celsius) + bs(z, knots=knots, degree=1)", data, offset="known"
    )
    res, path = model.fit(), tmp_path / "fit.pickle"
    res.save(path)
    new = {"celsius": 130, "z": knots[0] + 1, "known": 1}
    script = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')).predict({new}).item())"
    output = subprocess.run(
        [sys.executable, "-W", "error", "-W", "ignore::ResourceWarning", "-c", script],
        capture_output=True,
        check=True,
    )
    assert float(output.stdout) == pytest.approx(res.predict(new).item(), rel=1e-12)


def test_a_file_holds_plain_data_a_version_and_only_the_columns_used(veteran):
    content = saved(
        bsf.bs("time ~ karno + celltype", veteran.assign(secret="hush"), status="event").fit()
    )
    assert (
        sum(
            opcode.name in ("GLOBAL", "STACK_GLOBAL")
            for opcode, _, _ in pickletools.genops(content)
        )
        == 1
    )
    assert b"format_version" in content
    assert b"hush" not in content
    with pytest.raises(ValueError, match="Upgrade bslife"):
        saving.restore({"format_version": saving.FORMAT_VERSION + 1})


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"unit {i // 2}" for i in range(12)], name="unit"),
        pd.date_range("2020-03-28", periods=12, tz="Europe/Lisbon"),
        pd.MultiIndex.from_product([["a", "b"], range(6)], names=["batch", "unit"]),
        pd.period_range("2020-01", periods=12, freq="M"),
        pd.CategoricalIndex(list("abc") * 4),
    ],
)
def test_labels_and_levels_survive(small, index):
    data = small.assign(band=pd.cut(small["x"], 2)).convert_dtypes().set_axis(index)
    res = bsf.bs("t ~ band", data, status="event", link=links.Power(0.3)).fit()
    for loaded in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert list(loaded.predict().index) == list(index)
        assert loaded.predict().index.names == index.names
        assert_same_fit(res, loaded, data)


@pytest.mark.parametrize(
    "rhs", ["np.log(karno) + celltype + C(trt) + I(age > 60)", "center(karno)", "1", None]
)
def test_remove_data(veteran, rhs):
    data = pd.concat([veteran] * 20)
    new = data.iloc[:30] if rhs else np.column_stack([np.ones(30), data["karno"].iloc[:30]])
    model = (
        bsf.bs(f"time ~ {rhs}", data, status="event")
        if rhs
        else bslife.BSModel(
            data["time"].to_numpy(), np.column_stack([np.ones(len(data)), data["karno"]])
        )
    )
    whole, res = model.fit(), model.fit()
    content = saved(res, remove_data=True)
    assert len(content) < len(saved(whole)) / (3 if rhs == "center(karno)" else 10)
    for light in (res, pickle.loads(content)):
        assert_same_fit(whole, light, new)
        assert light.llnull == whole.llnull
        with pytest.raises(ValueError, match="remove_data"):
            light.predict()
    assert model.fit().llf == whole.llf


def test_a_lambda_cannot_be_saved_and_spoils_no_file(small, tmp_path):
    res = bsf.bs("t ~ double(x)", small, eval_env={"double": lambda x: 2 * x}).fit()
    path = tmp_path / "fit.pickle"
    path.write_text("earlier")
    with pytest.raises(ValueError, match="not lambdas"):
        res.save(path)
    assert path.read_text() == "earlier"
