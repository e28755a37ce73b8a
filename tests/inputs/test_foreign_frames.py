"""Polars and Arrow frames and columns work where pandas ones do."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import bslife
import bslife.formula.api as bsf
from bslife.inputs import frames


@pytest.fixture(params=[pl.from_pandas, pa.Table.from_pandas, pa.RecordBatch.from_pandas])
def convert(request):
    return lambda frame: request.param(frame.reset_index(drop=True))


def test_formulas_keywords_and_new_rows(veteran, convert):
    veteran = veteran.assign(keep=veteran.age > 45, karno=veteran.karno.mask(veteran.index == 3))
    fits = []
    for data in (veteran, convert(veteran)):
        model = bsf.weibull(
            "time ~ karno + celltype + np.log(z)",
            data,
            status=data["event"],
            subset=data["keep"],
            eval_env={"z": data["diagtime"]},
        )
        fits.append(model.fit(cov_type="cluster", cov_kwds={"groups": data["age"]}))
    expected, res = fits
    pd.testing.assert_series_equal(res.bse, expected.bse)
    new = veteran.assign(z=2.0).iloc[::-1]
    assert_allclose(res.predict(convert(new)), expected.predict(new))
    columns = {name: convert(new)[name] for name in ("karno", "celltype", "z")}
    assert_allclose(res.predict(columns), expected.predict(new))


def test_designs_are_matched_by_name(veteran, convert):
    exog, spread = veteran[["karno", "age"]].assign(const=1.0), veteran[["trt"]].assign(const=1.0)
    expected = bslife.WeibullModel(veteran.time, exog, exog_dispersion=spread).fit()
    model = bslife.WeibullModel(
        convert(veteran)["time"], convert(exog), exog_dispersion=convert(spread)
    )
    res = model.fit()
    pd.testing.assert_series_equal(res.params, expected.params)
    found = res.predict(convert(exog.iloc[:, ::-1]), exog_dispersion=convert(spread.iloc[:, ::-1]))
    assert_allclose(found, expected.predict())


def test_foreign_columns_have_no_labels(veteran, convert):
    data = veteran.sort_values("time")
    model = bslife.WeibullModel(data.time, convert(data[["age"]]), status=convert(data)["event"])
    expected = bslife.WeibullModel(data.time, data[["age"]], status=data.event)
    assert_allclose(model.fit().params, expected.fit().params)


def test_a_foreign_frame_named_in_a_term(veteran, convert):
    data = veteran.sort_values("time")
    model = bsf.weibull("time ~ I(karno / other['age'])", data, eval_env={"other": convert(data)})
    assert_allclose(model.exog[:, 1], data.karno / data.age)


def test_other_entry_points(motors, convert):
    data = convert(motors)
    res = bsf.bs("hours ~ arrhenius(celsius)", data, status="event").fit()
    use, test = (pd.DataFrame({"celsius": [value]}) for value in (130, 190))
    assert_allclose(
        res.acceleration_factor(convert(use), convert(test)), res.acceleration_factor(use, test)
    )
    assert_allclose(bslife.arrhenius(data["celsius"]), bslife.arrhenius(motors.celsius))
    assert_allclose(
        res.predict(data, "sf", 9000, data["hours"]), res.predict(motors, "sf", 9000, "hours")
    )
    moved = bslife.simulation.contaminate(data, 2, {"celsius": 1}, rng=0)
    assert moved.equals(bslife.simulation.contaminate(motors, 2, {"celsius": 1}, rng=0))


@pytest.mark.parametrize("has_arrow", [True, False])
def test_polars_types(small, has_arrow, monkeypatch):
    monkeypatch.setattr(frames, "find_spec", lambda name: has_arrow)
    grades = ["low", "high", None] * 4
    data = pl.DataFrame(
        {
            "t": [Decimal(int(time)) for time in small.t],
            "grade": pl.Series(grades, dtype=pl.Enum(["low", "high"])),
            "day": [datetime.date(2020, 1, 1 + row**2 % 28) for row in range(12)],
        }
    )
    model = bsf.weibull("t ~ grade + day.dt.day", data.lazy())
    kept = np.arange(12) % 3 < 2
    assert model.exog_names[1] == "grade[T.high]"
    assert_allclose(model.exog[:, 2], (1 + np.arange(12) ** 2 % 28)[kept])
    assert_allclose(model.endog, small.t[kept])
