"""Files of each format version, with the numbers that they gave when they were written."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import bslife
from bslife.inputs.saving import FORMAT_VERSION

FOLDER = Path(__file__).parent / "saved"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_an_earlier_file_opens_whole(name):
    res, expected = bslife.load(FOLDER / f"{name}.pickle"), EXPECTED[name]
    prediction = res.get_prediction({"celsius": 180, "batch": "b"}, "sf", 2500)
    assert_allclose(res.params, expected["params"], rtol=1e-8)
    assert_allclose(res.bse, expected["bse"], rtol=1e-8)
    assert_allclose(prediction.summary_frame().iloc[0], expected["survival"], rtol=1e-4)
    if "loglike" in expected:
        assert_allclose(res.model.loglike(res.params), expected["loglike"], rtol=1e-5)
    assert "hours" in str(res.summary())
    if "lpml" in expected:
        assert_allclose([res.lpml, res.log_cpo.sum()], 2 * expected["lpml"], rtol=1e-8)


def test_every_format_version_has_files():
    assert {int(name.split("_")[0]) for name in EXPECTED} == set(range(1, FORMAT_VERSION + 1))
