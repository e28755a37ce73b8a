import copy
import datetime
import io
import pickle
import pickletools
import subprocess
import sys
import uuid
from collections import defaultdict, namedtuple
from decimal import Decimal
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import patsy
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
        pd.Index([uuid.UUID(int=i) for i in range(12)]),
        pd.Index([Decimal(i) / 4 for i in range(12)]),
        pd.Index([datetime.time(hour) for hour in range(12)]),
        pd.timedelta_range("1ns", periods=12, freq="36h"),
        pd.interval_range(0, 12),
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


@pytest.fixture
def module(monkeypatch):
    """A user's module, whose function depends on settings that can change."""
    module = ModuleType("users_module")
    source = """
import dataclasses
REFERENCE, CAP = 60, 1000
def shifted(x):
    return x.clip(upper=CAP) - REFERENCE
@dataclasses.dataclass
class Frozen:
    ref: float
class Settings:
    def __init__(self, ref):
        self.ref = ref
"""
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(source, vars(module))
    return module


@pytest.mark.parametrize(
    ("term", "make"),
    [
        ("I(karno - k.ref)", lambda _: SimpleNamespace(ref=60)),
        ("I(karno - k.ref)", lambda _: namedtuple("Local", "ref")(60)),
        ("I(karno - k.ref)", lambda module: module.Frozen(60)),
        ("I(karno - k.ref)", lambda module: module.Settings(60)),
        ("I(karno - k.loc['a', 'b'])", lambda _: pd.DataFrame({"b": [60]}, ["a"])),
        ("C(celltype, k)", lambda _: patsy.Treatment("large")),
        ("C(celltype, k)", lambda _: patsy.ContrastMatrix(np.eye(4)[:, 2:], ["a", "b"])),
        ("celltype.isin(k)", lambda _: frozenset({"large"})),
        ("celltype.map(k)", lambda _: defaultdict(float, large=1.0)),
        ("k(karno)", lambda _: partial(np.maximum, 50)),
        ("k.shifted(karno)", lambda module: module),
        ("I((made - k).dt.days)", lambda _: np.datetime64("2020-01-01")),
        ("I((made + k).dt.day)", lambda _: datetime.timedelta(3)),
    ],
)
def test_a_callers_object_is_saved_and_copied(veteran, module, term, make):
    data = veteran.assign(made=pd.date_range("2021", periods=137))
    res = bsf.weibull(f"time ~ {term}", data, status="event", eval_env={"k": make(module)}).fit()
    for other in (bslife.load(io.BytesIO(saved(res))), copy.deepcopy(res)):
        assert_allclose(other.predict(data), res.predict())


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC", "+05:30"])
def test_dates_keep_their_time_zone(veteran, zone):
    data = veteran.assign(start=pd.date_range("2020-01-01", periods=137, freq="77h", tz=zone))
    data["end"] = data.start + pd.to_timedelta(data.time, "D")
    res = bsf.weibull("I((end - start).dt.days) ~ start.dt.hour", data, status="event").fit()
    assert_same_fit(res, bslife.load(io.BytesIO(saved(res))), data)


def test_a_copy_needs_nothing_that_a_file_would(small):
    res = bsf.bs("t ~ double(x)", small, eval_env={"double": lambda x: 2 * x}).fit()
    for other in (copy.copy(res), copy.deepcopy(res)):
        assert_same_fit(res, other, small)


def test_what_could_not_be_opened_is_not_saved(veteran):
    class Local(namedtuple("Local", "ref")):
        def shift(self, values):
            return values - self.ref

    res = bsf.bs("time ~ k.shift(age)", veteran, eval_env={"k": Local(60)}).fit()
    with pytest.raises(ValueError, match="not saved"):
        saved(res)


def test_a_frame_named_in_a_term_is_not_stored(veteran):
    names = {"other": veteran.assign(secret="hush")}
    res = bsf.bs("other.time ~ I(karno / other.age)", veteran, eval_env=names).fit()
    content = saved(res)
    assert b"hush" not in content
    assert_allclose(pickle.loads(content).model.fit().params, res.params)
    assert_allclose(pickle.loads(saved(res, remove_data=True)).bse, res.bse)


@pytest.mark.parametrize("change", [{"REFERENCE": 0}, {"CAP": 95}, {"CAP": "high"}])
@pytest.mark.parametrize("side", [False, True])
def test_a_changed_function_is_noticed(veteran, module, change, side):
    formula, dispersion = ("time ~ age", "~ f(karno)") if side else ("time ~ f(karno)", None)
    model = bsf.weibull(formula, veteran, dispersion=dispersion, eval_env={"f": module.shifted})
    res, light = model.fit(), model.fit()
    files, before = [saved(res), saved(light, remove_data=True)], res.predict(veteran)
    vars(module).update(change)
    for use in (
        *(partial(pickle.loads, content) for content in files),
        *(partial(fit.predict, veteran) for fit in (res, light)),
        partial(saved, res),
        res.remove_data,
    ):
        with pytest.raises(ValueError, match=r"changed its meaning.*Restore f "):
            use()
    assert_allclose(res.predict(), before)


def test_a_changed_function_in_the_response_changes_nothing(veteran, module):
    res = bsf.weibull("f(time + 60) ~ age", veteran, eval_env={"f": module.shifted}).fit()
    content, module.REFERENCE = saved(res), 0
    assert_allclose(pickle.loads(content).model.endog, res.model.endog)


def test_changed_settings_are_copied_or_noticed(veteran, module):
    names = {"a": {"knots": [50.0]}, "b": module.Frozen(60), "c": module.Settings(60)}
    formula = "time ~ np.maximum(karno, a['knots'][0]) + I(age - b.ref) + I(diagtime - c.ref)"
    res = bsf.weibull(formula, veteran, eval_env=names).fit()
    names["a"]["knots"][0], names["b"].ref = 20.0, 0
    assert_allclose(res.predict(veteran), res.predict())
    names["c"].ref = 0
    with pytest.raises(ValueError, match="changed its meaning"):
        res.predict(veteran)


def test_a_later_change_to_fixed_does_not_reach_a_pickled_report(veteran):
    fixed = {"shape": 1.0}
    spec = bsf.weibull("time ~ 1", veteran, fixed=fixed).specification
    fixed["shape"] = 3.0
    assert pickle.loads(pickle.dumps(spec)).parameters.held[-1] == 1.0


def test_a_link_keeps_its_parameter(veteran):
    link = links.NegativeBinomial(0.01)
    model = copy.copy(bsf.bs("time ~ 1", veteran, link=link))
    assert_allclose(model.predict([-1.0, 1.0]), link.inverse(-1.0))
