from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import InvalidTestWarning

import bslife
import bslife.formula.api as bsf
from tests.cases import case_named


@pytest.fixture(autouse=True)
def leaves_no_trace():
    pyplot.close(pyplot.figure())  # the first figure resolves the backend setting
    before = matplotlib.rcParams.copy()
    yield
    pyplot.close("all")
    assert matplotlib.rcParams == before


@pytest.fixture
def trial(veteran):
    veteran.index += 1
    return bsf.bs("time ~ karno + celltype", veteran, status="event").fit()


def points(ax, markers="o^vs"):
    """Return the points drawn with these markers, from left to right."""
    xy = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() in set(markers)])
    return xy[np.argsort(xy[:, 0], kind="stable")]


def names(ax):
    return [text.get_text() for text in ax.texts]


def test_index_plots_show_their_measures(trial):
    influence, local = trial.get_influence(), trial.get_local_influence("response")
    weights = trial.model.fit(estimator="robust").robust_weights["residual"]
    for draw, values in (
        (influence.plot, influence.generalized_cooks),
        (lambda ax: influence.plot("leverage", ax), influence.leverage),
        (lambda ax: local.plot("dmax", ax), local.dmax.abs()),
        (local.plot, local.curvature),
        (trial.plot_weights, weights),
        (lambda ax: trial.plot_residuals("deviance", "index", ax), trial.resid_deviance),
    ):
        figure, ax = pyplot.subplots()
        assert draw(ax=ax) is figure
        assert_allclose(points(ax), np.column_stack([values.index, values]), atol=1e-6)
        assert "85" in names(ax)


def test_the_panel(trial):
    quantiles, fitted, cooks, leverage = trial.plot_diagnostics(19, rng=0).axes[:4]
    envelope = trial.get_envelope(nrep=19, rng=0).summary_frame()
    assert_allclose(points(quantiles), envelope[["theoretical", "observed"]])
    band = quantiles.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [envelope["lower"].min(), envelope["upper"].max()])
    assert_allclose(points(fitted)[:, 0], np.sort(trial.predict()))
    assert_allclose(points(leverage)[:, 0], np.sort(trial.get_influence().leverage))
    assert [names(ax)[0] for ax in (quantiles, fitted, cooks, leverage)] == ["85"] * 4


def test_the_panel_agrees_with_the_report_and_counts_failures(trial, veteran):
    figure, report = trial.plot_diagnostics(49), trial.diagnose(nrep=49)
    assert " ".join(figure.get_suptitle().split()[4:]) in " ".join(str(report).split())
    assert names(figure.axes[2]) == list(map(str, report.cases.index))
    distances = dict(points(figure.axes[2]))
    assert_allclose(
        [distances[case] for case in report.cases.index], report.cases["generalized_cooks"]
    )
    failures = figure.axes[4]
    assert sum(bar.get_height() for bar in failures.patches) == veteran["event"].sum()
    assert_allclose(failures.lines[0].get_ydata().sum(), trial.resid_cox_snell.sum())


def test_the_panel_shows_a_bent_effect():
    rng = np.random.default_rng(0)
    z = rng.uniform(-2, 2, 200)
    data = {"z": z, "t": np.exp(-(z**2) / 2) * rng.weibull(2, 200)}
    ax = bsf.weibull("t ~ z", data).fit().plot_diagnostics(19).axes[5]
    curve = ax.lines[0].get_ydata()
    assert ax.get_xlabel() == "z" and min(curve[0], curve[-1]) > 0.3 > -0.3 > curve[30]


def test_the_panel_without_an_envelope(small):
    results = bsf.bs("t ~ x", small, freq_weights=np.full(12, 1.5)).fit(estimator="huber")
    with pytest.warns(InvalidTestWarning, match="envelope is left out"):
        first = results.plot_diagnostics().axes[0]
    assert_allclose(points(first)[:, 1], results.resid_quantile)


def test_each_kind_of_censoring_has_its_marker():
    case = case_named("weibull")
    data = case.sample("mixed")
    ax = case.model(data).fit().plot_residuals(against="index").axes[0]
    right, left = np.isinf(data["upper"]), (data["t"] == 0) & np.isfinite(data["upper"])
    for marker, rows in (("o", data["t"] == data["upper"]), ("^", right), ("v", left)):
        assert list(points(ax, marker)[:, 0]) == list(data.index[rows])
    assert len(ax.figure.legends[0].texts) == 4


def test_names_stay_text_and_do_not_overlap():
    case = case_named("lognormal")
    data = case.sample("none")
    data.loc[50:54, "t"] = 1e5
    data.index = [rf"$\bad{row}$" for row in data.index]  # as mathematics, it would not draw
    figure = case.model(data).fit().plot_weights()
    figure.canvas.draw()
    assert {rf"\$\bad{row}\$" for row in range(50, 55)} <= set(names(figure.axes[0]))
    boxes = [Text.get_window_extent(text) for text in figure.axes[0].texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_long_data_are_rasterized_and_the_legend_avoids_named_cases():
    rng = np.random.default_rng(0)
    times = rng.weibull(2, 20_000)
    times[[5, 19_990]] = 8.0
    results = bslife.WeibullModel(times, np.ones(20_000), status=rng.random(20_000) < 0.8).fit()
    figure, ax = pyplot.subplots()
    results.get_influence().plot(ax=ax)
    figure.canvas.draw()
    assert sorted(names(ax)) == ["19990", "5"]
    assert all(line.get_rasterized() for line in ax.lines)
    legend = ax.get_legend().get_window_extent()
    assert not legend.count_contains(ax.transData.transform(points(ax)))


def test_unknown_choices_are_listed(trial):
    with pytest.raises(ValueError, match="karno"):
        trial.plot_residuals(against="carno")
    with pytest.raises(ValueError, match="leverage"):
        trial.get_influence().plot("hat")
