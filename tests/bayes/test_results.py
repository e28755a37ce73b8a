"""What Bayesian results show, draw, export and save."""

import io
import pickle
import pickletools
import subprocess
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from tests.bayes.references import CUTS, hiv

NEW = pd.DataFrame({"age": [-5.0, 5.0], "drug": [0, 1]})
MODELS = {
    "bs": {"dispersion": "~ drug"},
    "gamma_rates": {"frailty_var": 0.2},
    "cox_gamma_process": {"cuts": CUTS, "prior_mean": lambda t: 0.1 * t},
}
FITS = [(name, "fit_bayes") for name in MODELS] + [(name, "fit") for name in list(MODELS)[1:]]


@cache
def fitted(name, method="fit_bayes"):
    data = hiv().rename(index="patient {}".format)
    model = getattr(bsf, name)("months ~ age + C(drug)", data, status="event", **MODELS[name])
    return model.fit() if method == "fit" else model.fit_bayes({"age": stats.t(3)}, rng=0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_summaries_are_those_of_the_draws():
    res = fitted("bs")
    draws = res.draws
    assert draws.index.levshape == (4, 1000)
    assert_allclose(res.params, draws.mean())
    assert_allclose(res.bse, draws.std())
    assert_allclose(res.cov_params(), draws.cov())
    assert_allclose(res.conf_int(0.2), draws.quantile([0.1, 0.9]).T)
    assert res.cpo.index[3] == "patient 3"
    assert res.latent is None
    assert "t(df=3)" in str(res.summary())
    draws.iloc[:] = 0
    assert res.draws.any(axis=None)


def test_predictions_summarize_each_draws_prediction():
    res = fitted("bs")
    b = res.draws.to_numpy().T
    survival = stats.fatiguelife(np.exp(b[3] + b[4]), scale=np.exp(b[0] + b[1] + 5 * b[2])).sf(6)
    assert_allclose(
        res.get_prediction(NEW, "sf", 6).summary_frame().iloc[1],
        [survival.mean(), survival.std(), *np.quantile(survival, [0.025, 0.975])],
        rtol=5e-3,
    )


def test_the_seed_decides_the_draws_and_nothing_else_changes(small):
    small = small.loc[small.index.repeat(4)].reset_index(drop=True)  # no row then needs a refit
    before, model = small.copy(), bsf.weibull("t ~ x", small, status="event")
    state = pickle.dumps(model)
    first, again, other = (
        model.fit_bayes(draws=4000, chains=1, rng=rng) for rng in (1, np.random.default_rng(1), 2)
    )
    assert_frame_equal(first.draws, again.draws)
    assert first.lpml == again.lpml != other.lpml
    assert pickle.dumps(model) == state
    assert_frame_equal(small, before)


def test_too_few_draws_give_a_warning(small):
    with pytest.warns(ConvergenceWarning, match="Ask for more draws"):
        res = bsf.exponential("t ~ 1", small).fit_bayes(draws=60, rng=0)
    assert not res.converged
    assert "Warning: The draws of 'Intercept'" in str(res.summary())


def test_an_unstable_cpo_names_its_row():
    times = np.exp([*np.linspace(-0.1, 0.1, 15), 40])
    data = pd.DataFrame({"t": times}, index=[*range(15), "typo"])
    res = bsf.lognormal("t ~ 1", data).fit_bayes(rng=0)
    for name in ("cpo", "lpml"):
        with pytest.warns(ConvergenceWarning, match="unstable for row 'typo'"):
            getattr(res, name)
    assert "Unstable estimate" in res.plot_cpo().axes[0].get_legend_handles_labels()[1]


def test_figures_show_the_results():
    res = fitted("cox_gamma_process")
    trace = res.plot_trace(["age", "h2"]).axes[2]
    assert_allclose(trace.lines[3].get_ydata(), res.draws.loc[3, "h2"])
    ax = pyplot.subplots()[1]
    assert res.plot_cpo(ax=ax) is ax.figure
    failures = np.hstack([line.get_ydata() for line in ax.lines if line.get_marker() == "o"])
    assert_allclose(np.sort(failures), np.sort(res.log_cpo[hiv()["event"].to_numpy() == 1]))
    assert ax.texts[0].get_text() == res.cpo.idxmin()
    times, survival = res.plot_baseline().axes[0].lines[0].get_data()
    expected = np.exp(-res.draws["h1"] - res.draws["h2"]).mean()
    assert survival[times == CUTS[2]] == pytest.approx(expected)


def test_names_stay_text(small):
    name = r"<b>$\bad$"
    exog = pd.DataFrame({"one": 1.0, name: small["x"]})
    model = bslife.ExponentialModel(*(part.set_axis([name] * 12) for part in (small["t"], exog)))
    res = model.fit_bayes(rng=0)
    assert "<b>" not in res.summary().as_html()
    for figure in (res.plot_trace(), res.plot_cpo()):
        figure.canvas.draw()  # mathtext would fail on the name


def test_arviz_finds_the_same_diagnostics():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it announces its next release
        arviz = pytest.importorskip("arviz")
    res = fitted("gamma_rates")
    exported = res.to_arviz()
    assert float(arviz.ess(exported)["age"]) == pytest.approx(res.ess["age"])
    loo = arviz.loo(exported)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(res.lpml, abs=0.05)


def test_arviz_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"bslife\[arviz\]"):
        fitted("bs").to_arviz()


@pytest.mark.parametrize(("name", "method"), FITS)
def test_a_saved_fit_is_plain_data_and_whole(name, method):
    res, file = fitted(name, method), io.BytesIO()
    res.save(file)
    opcodes = [opcode.name for opcode, _, _ in pickletools.genops(file.getvalue())]
    assert opcodes.count("GLOBAL") + opcodes.count("STACK_GLOBAL") == 1
    loaded = bslife.load(io.BytesIO(file.getvalue()))
    assert type(loaded) is type(res)
    assert loaded.model.loglike(res.params) == res.model.loglike(res.params)
    if method == "fit_bayes":
        assert loaded.cpo.equals(res.cpo)
        assert name != "gamma_rates" or loaded.latent.equals(res.latent)
    loaded.remove_data()
    light = pickle.loads(pickle.dumps(loaded))
    assert str(light.summary()) == str(res.summary())
    assert_frame_equal(*(r.get_prediction(NEW, "sf", 9).summary_frame() for r in (light, res)))
    with pytest.raises(ValueError, match="remove_data"):
        light.predict()


def test_another_process_imports_lazily_and_opens_the_fits():
    script = f"""
import pickle, sys, bslife
assert not {{"arviz_stats", "matplotlib", "tqdm", "joblib"}} & set(sys.modules)
for res in pickle.load(sys.stdin.buffer):
    print(res.predict({NEW.to_dict("list")}, "sf", 9).sum())
"""
    fits = [fitted(*key) for key in FITS]
    command = [sys.executable, "-W", "error", "-c", script]
    output = subprocess.run(command, input=pickle.dumps(fits), capture_output=True, check=True)
    expected = [res.predict(NEW, "sf", 9).sum() for res in fits]
    assert_allclose(np.array(output.stdout.split(), float), expected, rtol=1e-12)
