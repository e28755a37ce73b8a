"""Generated formulas on generated frames give patsy's designs, for fitted and for new rows."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import bslife.formula.api as bsf
from bslife.inputs import coding

# One term is drawn from each chosen group, so that no design is singular.
TERMS = {
    "x": [
        "x",
        "np.log(x)",
        "I(x**2)",
        "center(x)",
        "standardize(np.sqrt(x))",
        "bs(x, df=4)",
        "bs(x, knots=knots['x'], degree=2)",
        "cr(x, df=3, constraints='center')",
        "double(x)",
        "I(x - means['x'])",
        "I(x / settings.scale)",
        "x.clip(upper=2.5)",
        "Q(chosen)",
        "np.interp(x, curve.index, curve)",
    ],
    "count": [
        "count",
        "C(count)",
        "C(count, Sum)",
        "I(count.astype(str) == '2')",
        "I(count // 2)",
        "count.map(by_count)",
        "table[count]",
        "by_count.loc[count].to_numpy()",
    ],
    "kind": [
        "kind",
        "C(kind, Treatment('b'))",
        "C(kind, contrast)",
        "C(kind, levels=['c', 'a', 'b'])",
        "kind.isin(wanted)",
        "I(kind == 'a')",
        "kind.str.upper()",
    ],
    "grade": ["grade", "C(grade, Poly)", "grade.cat.codes", "I(grade > 'low')"],
    "flag": ["flag", "I(~flag)", "np.where(flag, 2.0, 1.0)"],
    "made": ["made.dt.day_of_year", "C(made.dt.year)", "I((made - start).dt.days)"],
    "sparse": ["sparse.fillna(0)", "sparse.isna()", "np.nan_to_num(sparse)", "filled(sparse)"],
}
# These have no value for new rows.
OUTSIDE = ["I(z / whole.x)", "whole.z", "z.cumsum()", "noise[:, 0]"]
DTYPES = {
    "x": [float, "Float64", "float64[pyarrow]"],
    "count": [int, "int32", "uint8", "Int64"],
    "kind": [object, "string", "category"],
    "flag": [bool, "boolean"],
}


def double(values):
    return 2 * values


def filled(values):
    return values.fillna(-1)


def draw_frame(rng, nrows=240):
    grades = pd.Categorical.from_codes(rng.integers(3, size=nrows), ["low", "mid", "high"], True)
    frame = pd.DataFrame(
        {
            "t": rng.weibull(2, nrows),
            "x": rng.uniform(1, 3, nrows),
            "z": rng.normal(size=nrows),
            "count": rng.integers(1, 5, nrows),
            "kind": rng.choice(list("abc"), nrows).astype(object),
            "grade": grades,
            "flag": rng.random(nrows) < 0.5,
            "made": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(1000, size=nrows), "D"),
            "sparse": np.where(rng.random(nrows) < 0.3, np.nan, rng.normal(size=nrows)),
        }
    )
    labels = [np.arange(nrows), rng.permutation(nrows) * 3, [f"u{i}" for i in range(nrows)]]
    return frame.set_axis(labels[rng.integers(3)])


def draw_formula(rng):
    groups = rng.choice(list(TERMS), rng.integers(1, 4), replace=False)
    formula = " + ".join(rng.choice(TERMS[group]) for group in groups)
    return formula.replace(" + ", " * ", rng.integers(2)) + rng.choice(["", "", " - 1"])


def callers_names(rng, whole):
    return {
        "np": np,
        "double": double,
        "filled": filled,
        "knots": {"x": [1.8, 2.2]},
        "means": whole[["x", "z"]].mean(),
        "settings": SimpleNamespace(scale=4.0),
        "chosen": "x",
        "curve": pd.Series([1.0, 4.0, 5.0], [0.0, 2.0, 4.0]),
        "by_count": pd.Series(rng.normal(size=800)),
        "table": rng.normal(size=len(whole)),
        "contrast": patsy.Helmert(),
        "wanted": {"a", "c"},
        "start": pd.Timestamp("2019"),
        "whole": whole,
    }


def retyped(rng, frame):
    return frame.astype({name: types[rng.integers(len(types))] for name, types in DTYPES.items()})


@pytest.mark.parametrize("seed", range(120))
def test_designs_and_predictions(seed):
    rng = np.random.default_rng(seed)
    whole = draw_frame(rng)
    names, formula = callers_names(rng, whole), draw_formula(rng)
    data = whole.sample(frac=rng.choice([0.9, 1]), random_state=rng)
    keep = (data.z > -1.5) if rng.random() < 0.5 else None
    used = data if keep is None else data[keep]
    expected = patsy.dmatrix(formula, used, patsy.EvalEnvironment([names]))

    model = bsf.lognormal(f"t ~ {formula}", retyped(rng, data), subset=keep, eval_env=names)
    assert model.exog_names[:-1] == expected.design_info.column_names
    assert_allclose(model.exog, expected, atol=1e-12)

    res, new = model.fit(), used.sample(7, random_state=rng).reset_index(drop=True)
    design = patsy.dmatrix(expected.design_info, new)
    assert_allclose(patsy.dmatrix(model.data.model_spec, new), design, atol=1e-12)
    light = pickle.loads(pickle.dumps(res))
    light.remove_data()
    for fit in (res, pickle.loads(pickle.dumps(light))):
        assert_allclose(fit.predict(retyped(rng, new), "linear"), design @ res.params[:-1], 1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_the_short_cut_for_long_numeric_columns(seed, monkeypatch):
    monkeypatch.setattr(coding, "_FEWEST_PACKED_ROWS", 1)
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((40, 4)) + 1, rng.permutation(40), list("tabc"))
    data.loc[data.index[: seed % 3], "b"] = np.nan
    formula = ["a + b + c", "c + a", "0 + a + b", "a * b", "b:a + c + b"][seed % 5]
    keep = data["c"] > 1 + 0.2 * (seed % 2)
    expected = patsy.dmatrix(formula, data[keep])
    sides = {"dispersion": "~ a"} if seed % 4 == 3 else {}
    model = bsf.lognormal(f"t ~ {formula}", data, subset=keep, **sides)
    data.iloc[:, :] = 7.0  # the model has its own copy
    assert_allclose(model.exog, expected, atol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(model)).exog, expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_outside_data_and_missing_values(seed):
    rng = np.random.default_rng(seed)
    data = draw_frame(rng).sample(frac=1, random_state=rng)
    names = callers_names(rng, data) | {"noise": rng.normal(size=(len(data), 2))}
    # Learnt transforms are left to other tests: patsy would teach them the dropped rows too.
    formula = f"{rng.choice(OUTSIDE)} + {rng.choice(TERMS['sparse'])} + np.log(x) + kind"
    data = data.copy()
    for column in ("t", "x", "kind"):
        data.loc[data.index[rng.choice(len(data), 5)], column] = np.nan
    times, expected = patsy.dmatrices(
        f"t ~ {formula}", data, patsy.EvalEnvironment([names]), return_type="dataframe"
    )
    res = bsf.lognormal(f"t ~ {formula}", data, eval_env=names).fit()
    for fit in (res, pickle.loads(pickle.dumps(res))):
        assert list(fit.predict().index) == list(expected.index)
        assert_allclose(fit.model.exog, expected)
        assert_allclose(fit.model.endog, times["t"])
        with pytest.raises(ValueError, match="no value for new rows"):
            fit.predict(data)
