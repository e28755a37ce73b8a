"""A design that is too large is refused before anything of its size is made."""

import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest

import bslife
import bslife.formula.api as bsf
from bslife.inputs import sizes
from bslife.inputs.from_arrays import read_arrays


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    numbers = {name: rng.random(5000) for name in ["t", "x", "z", *(f"v{i}" for i in range(30))]}
    return pd.DataFrame(numbers | {name: rng.integers(1500, size=5000) for name in "abc"})


def peak_of_refusal(build):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit is 2,000 columns"):
            build()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "terms",
    [
        "C(a) * C(b) * C(c)",
        "C(a) + C(b)",
        "C(a):x + C(a):z",
        "bs(x, df=2500)",
        "cr(x, 2500)",
        "bs(x, knots=np.linspace(0.1, 0.9, 2500))",
        "bs(x, df=1500) + cc(z, df=1500)",
        "bs(x, df=1500):bs(z, df=1500)",
        "te(cr(x, df=1000), cr(z, df=1000))",
        "C(a):bs(x, df=1000)",
        " * ".join(f"v{i}" for i in range(30)),
        f"({' + '.join(f'v{i}' for i in range(30))}) ** 8",
    ],
)
@pytest.mark.parametrize("side", [False, True])
def test_formulas(wide, terms, side):
    formula, dispersion = ("t ~ x", f"~ {terms}") if side else (f"t ~ {terms}", None)
    assert peak_of_refusal(lambda: bsf.weibull(formula, wide, dispersion=dispersion)) < 5e6


def test_arrays():
    time, huge = np.arange(1.0, 1001), np.broadcast_to(np.int8(1), (1000, 40_000))
    for build in (
        lambda: bslife.WeibullModel(time, huge),
        lambda: bslife.WeibullModel(time, exog_dispersion=huge),
        lambda: read_arrays(time, None, None, {}, "none", False, exog_cure=huge),
    ):
        assert peak_of_refusal(build) < 1e6


@pytest.mark.parametrize(
    "terms", ["a * b", "a:b", "0 + a:b:x", "a / b + x:a", "a * bs(x, df=4) + b", "(a + b + x) ** 2"]
)
def test_the_limit_counts_patsys_columns(wide, terms, monkeypatch):
    data = wide.assign(a=pd.Categorical(wide.a % 5), b=pd.Categorical(wide.b % 3))
    count = patsy.dmatrix(terms, data).shape[1]
    monkeypatch.setattr(sizes, "MOST_COLUMNS", count)
    assert bsf.weibull(f"t ~ {terms}", data).exog.shape[1] == count
    monkeypatch.setattr(sizes, "MOST_COLUMNS", count - 1)
    with pytest.raises(ValueError, match=f"needs {count} columns"):
        bsf.weibull(f"t ~ {terms}", data)
