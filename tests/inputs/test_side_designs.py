"""The cure design is read, stored and applied to new rows as the dispersion's is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bslife.inputs import stored
from bslife.inputs.decoding import decode
from bslife.inputs.encoding import Encoder
from bslife.inputs.from_arrays import read_arrays
from bslife.inputs.from_formula import read_formula


def read(data, cure, dispersion="~ trt"):
    keywords = {"status": "event"}
    return read_formula(
        "time ~ karno", data, dispersion, keywords, {}, None, "drop", False, cure=cure
    )


def reloaded(dataset):
    return stored.from_state(decode(Encoder().encode(stored.to_state(dataset))), False)


def test_a_cure_formula(veteran):
    data = veteran.assign(age=veteran.age.mask(veteran.index < 5))
    dataset, kept = read(data, "~ center(age) + celltype"), data.dropna()
    for layout, sample in (dataset, reloaded(dataset)):
        assert layout.cure_names == list(layout.formulas.cure.info.column_names)
        assert layout.cure_names[::4] == ["Intercept", "center(age)"]
        assert len(sample.endog) == len(sample.exog_dispersion) == len(sample.cure.matrix) == 132
        assert_allclose(sample.exog_cure[:, -1], kept.age - kept.age.mean())
    for layout, _ in (dataset, reloaded(stored.without_rows(dataset.layout))):
        new = layout.read(data.iloc[4:8])
        assert np.isnan(new.exog[0]).all() and np.isnan(new.exog_cure[0]).all()
        assert_allclose(new.exog_cure[1:], dataset.sample.exog_cure[:3])
    fewer = stored.without_incomplete(dataset, np.arange(132) < 2, dataset.sample.rows, False)
    assert_allclose(
        fewer.sample.exog_cure, read(kept.iloc[2:], "~ center(age) + celltype").sample.exog_cure
    )
    with pytest.raises(ValueError, match="drop exog_cure"):
        dataset.layout.read(data, exog_cure=np.ones(137))


def test_a_cure_matrix(veteran):
    cure = veteran[["age"]].mask(veteran.time < 3).assign(const=1.0)
    dataset = read_arrays(veteran.time, None, None, {}, "drop", False, exog_cure=cure[::-1])
    for layout, sample in (dataset, reloaded(dataset)):
        assert (layout.cure_names, layout.dispersion_names) == (["age", "const"], None)
        assert_allclose(sample.exog_cure, cure.dropna())
        new = layout.read(np.ones((137, 1)), exog_cure=cure[["const", "age"]])
        assert_allclose(new.exog_cure, cure)
    with pytest.raises(ValueError, match="Pass exog_cure"):
        dataset.layout.read(np.ones((137, 1)))


def test_without_a_cure_model(veteran):
    layout, sample = read(veteran, None)
    absent = layout.cure_names, layout.formulas.cure, sample.cure, layout.read(veteran).exog_cure
    assert absent == (None,) * 4


@pytest.mark.parametrize(
    ("cure", "message"),
    [
        ("time ~ age", "cure must be the right side"),
        ("~ age + I(2 * age)", "linear combination"),
        ("~ bs(age, df=3000)", "limit is 2,000"),
    ],
)
def test_a_bad_cure_formula(veteran, cure, message):
    with pytest.raises(ValueError, match=message):
        read(veteran, cure)
