"""Overlays, counts, estimates and index plots, read back from their artists."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bslife.formula.api as bsf
from bslife.graphics.style import GREY
from tests.graphics.test_diagnostic_figures import names, points
from tests.graphics.test_fitted_figures import band, legend, line


@pytest.fixture
def motor_fit(motors):
    return bsf.weibull("hours ~ arrhenius(celsius)", motors, status="event").fit()


@pytest.mark.parametrize("name", ["plot_survival", "plot_hazard", "plot_probability"])
def test_overlays_differ_share_a_legend_and_stay_in_view(small, name):
    first, second = (bsf.weibull("t ~ 1", small.assign(t=small.t * k)).fit() for k in (1, 9))
    ax = getattr(first, name)(label="short").axes[0]
    top = ax.get_ylim()[1]
    getattr(second, name)(label="long", ax=ax)
    getattr(first, name)(label="again", color="k", ax=ax)
    assert [text for text in legend(ax.figure) if text[0] != " "][:3] == ["short", "long", "again"]
    assert legend(ax.figure).count("95% limits") == 1
    colours = [own.get_color() for own in ax.lines if own.get_gid() == "series"]
    assert len(set(colours)) == 3 and colours[2] == "k"
    assert ax.get_xlim()[1] >= 9 * small.t.max() and ax.get_ylim()[1] >= top


def test_survival_fills_its_axes_when_few_fail():
    data = pd.DataFrame({"t": np.arange(1, 22), "e": np.arange(21) < 20, "n": [1] * 20 + [980]})
    ax = bsf.weibull("t ~ 1", data, status="e", freq_weights="n").fit().plot_survival().axes[0]
    assert 0.96 < ax.get_ylim()[0] < 0.98 and 1 < ax.get_ylim()[1] < 1.001


def test_numbers_at_risk_allow_for_entry_and_counts(small):
    data = small.assign(entry=small.t * np.tile([0, 0.7], 6), n=np.arange(1, 13))
    fit = bsf.weibull("t ~ 1", data, entry="entry", freq_weights="n").fit()
    cells = [
        text for text in fit.plot_survival(at_risk=True).axes[0].texts if text.get_text().isdigit()
    ]
    assert len(cells) > 3
    for cell in cells:
        assert (
            int(cell.get_text())
            == data.n[(data.entry <= cell.xy[0]) & (data.t >= cell.xy[0])].sum()
        )


def test_probability_paper_of_the_motors(motor_fit, motors):
    figure = motor_fit.plot_probability()
    ax, scale = figure.axes[0], motor_fit.predict({"celsius": 190}, "scale").item()
    assert legend(figure)[4:6] == ["190", f"  5 of 10 failed, scale {scale:,.0f}"]
    assert f"  shape {motor_fit.params['shape']:.4g} (all)" in legend(figure)
    tied = motors[motors.event == 1].groupby(["celsius", "hours"]).size().loc[lambda n: n > 1]
    written = [(round(t.xy[0]), int(t.get_text()[1:])) for t in ax.texts if hasattr(t, "xy")]
    assert sorted(written) == sorted((hours, n) for (_, hours), n in tied.items())
    assert_allclose(line(figure, "220")[0][-1], ax.get_xlim()[1])  # its band runs to the edge


def test_ties_span_their_units_and_their_counts_do_not_overlap():
    data = pd.DataFrame({"t": np.arange(1, 27), "e": np.arange(26) < 25, "n": [4] * 25 + [2900]})
    figure = bsf.weibull("t ~ 1", data, status="e", freq_weights="n").fit().plot_probability()
    ax = figure.axes[0]
    hazen = ((np.arange(100) + 0.5) / 3000).reshape(25, 4)
    assert_allclose(np.array(ax.collections[1].get_segments())[..., 1], hazen[:, [0, -1]])
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 8 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_each_bin_of_the_observed_hazard_holds_as_many_failures():
    rng = np.random.default_rng(0)
    life, age = 60 * rng.weibull(2, 1000), rng.uniform(0, 36, 1000)
    data = pd.DataFrame({"t": np.minimum(life, age), "e": life < age})
    edges = (
        bsf.weibull("t ~ 1", data, status="e").fit().plot_hazard().axes[0].patches[0].get_data()[1]
    )
    failures = np.histogram(data.t[data.e], edges + 1e-9)[0]
    assert len(failures) > 4 and np.ptp(failures) <= 1


def test_a_profile_band_runs_off_the_paper():
    data = {"t": [90, 100, 120, 9000, 9900, 9900], "e": [1, 1, 0, 1, 0, 0], "g": list("aaabbb")}
    fit = bsf.weibull("t ~ g", data, status="e").fit()
    figure = fit.plot_probability(method="profile")
    for name, drawn in zip("ab", figure.axes[0].collections, strict=True):
        x, y = drawn.get_paths()[0].vertices.T
        left, right = figure.axes[0].get_xlim()
        assert x.min() <= left or y[x == x.min()].max() < 0.05, name
        assert x.max() >= right or y[x == x.max()].min() > 0.75, name
    last = line(figure, "a")[0][-1]
    expected = fit.get_prediction({"g": "a"}, "cdf", last, method="profile").summary_frame()
    assert_allclose(band(figure, [last]), expected[["ci_lower", "ci_upper"]], 1e-5)


def test_groups_with_the_same_data_leave_the_others_their_colours(motors):
    data = pd.concat([motors, motors[motors.celsius == 150].assign(celsius=140)])
    fit = bsf.weibull("hours ~ arrhenius(celsius)", data, status="event").fit()
    lines = fit.plot_survival(by=-data.celsius).axes[0].lines
    grey = [own.get_color() == GREY for own in lines if own.get_label() == "_Kaplan-Meier"]
    assert grey == [False, False, False, True]


def test_life_stress_overlays(motor_fit):
    ax = motor_fit.plot_life_stress(quantiles=(0.5, 0.1), color=["red", "blue"], label="A").axes[0]
    motor_fit.plot_life_stress(quantiles=(0.5, 0.1), label="B", ax=ax)
    colours = {own.get_label(): own.get_color() for own in ax.lines}
    assert (colours["A: Median"], colours["A: B10 life"]) == ("red", "blue")
    assert colours["B: Median"] == colours["B: B10 life"] not in ("red", "blue")
    assert legend(ax.figure)[3:] == ["B: B10 life", "95% limits", "Failure", "Right-censored"]


def test_the_figures_of_modes_have_counts_estimates_and_overlays():
    rng = np.random.default_rng(0)
    hot = np.arange(300) % 2
    lives = pd.DataFrame(np.exp(-2 * hot)[:, None] * rng.weibull(2, (300, 2)), columns=["a", "b"])
    data = pd.DataFrame({"t": lives.min(axis=1), "mode": lives.idxmin(axis=1), "hot": hot})
    res = bsf.competing("t ~ hot", data, mode="mode", families="weibull").fit()
    # The other mode removes the hot units first, so a mode's pooled curve cannot be trusted.
    assert "subset=" in res.plot_probability(alpha=None).axes[0].get_title("left")
    figure = res.plot_probability(hot == 0, alpha=None, color=["r", "g", "b"])
    intercept, _, shape = res.modes["a"].params
    facts = f"{(data['mode'][hot == 0] == 'a').sum()} failed, scale {np.exp(intercept):.4g}"
    assert legend(figure)[:2] == ["a", f"  {facts}, shape {shape:.4g}"]
    total = figure.axes[0].lines[2]
    assert total.get_color() == "b" and total.is_dashed() and not figure.axes[0].get_title("left")
    for draw, name in ((res.plot_survival, "second"), (res.plot_incidence, "second: b")):
        ax = draw(alpha=None, at_risk=True).axes[0]
        draw(alpha=None, label="second", ax=ax)
        assert name in legend(ax.figure) and len(ax.texts) > 3
        for cell in ax.texts[1:]:
            assert int(cell.get_text()) == (data.t >= cell.xy[0]).sum()


def test_a_posteriors_paper_gives_its_medians(small):
    res = bsf.weibull("t ~ 1", small).fit_bayes(rng=0)
    intercept, shape = res.draws.median()
    assert legend(res.plot_probability(alpha=None))[1:4] == [
        f"  12 of 12 failed, scale {np.exp(intercept):.4g}",
        f"  shape {shape:.4g}",
        "  (posterior medians)",
    ]


def test_residuals_against_any_variable(motor_fit, motors):
    other = pd.Series(np.arange(40.0), name="order")
    for against, x in (
        ("celsius", motors.celsius),
        ("observed", motors.hours),
        (other[::-1], other),
    ):
        drawn = points(motor_fit.plot_residuals(against=against).axes[0])
        assert_allclose(drawn[:, 0], np.sort(x))
        assert_allclose(drawn.prod(axis=1).sum(), x @ motor_fit.resid_quantile)
    ax = motor_fit.plot_residuals(against=motors.celsius.astype(str).mask(other < 3)).axes[0]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["150", "170", "190", "220"]
    assert len(points(ax)) == 37


def test_hat_values_and_residuals_are_those_of_least_squares(veteran):
    fit = bsf.lognormal("time ~ karno + celltype", veteran).fit()
    ols = smf.ols("np.log(time) ~ karno + celltype", veteran).fit()
    influence, hat = fit.get_influence(), ols.get_influence().hat_matrix_diag
    assert_allclose(influence.hat_matrix_diag, hat)
    assert_allclose(fit.resid, ols.resid, atol=1e-6)
    assert_allclose(points(influence.plot_influence().axes[0])[:, 0], np.sort(hat))
    assert_allclose(points(influence.plot("outlier").axes[0])[:, 1], fit.outlier_test().statistic)
    block = points(influence.plot(params="karno").axes[0])[:, 1]
    assert_allclose(block, influence.generalized_cooks_for("karno"))


def test_a_groups_hat_value_is_the_sum_of_its_rows(veteran):
    lots = veteran.index.to_numpy() % 9
    hat = smf.ols("time ~ karno", veteran).fit().get_influence().hat_matrix_diag
    fit = bsf.lognormal("time ~ karno", veteran, groups=lots, fixed={"group_sd": 0.3}).fit()
    assert_allclose(fit.get_influence().hat_matrix_diag, np.bincount(lots, hat))


def test_the_panel_names_no_case_that_the_report_does_not(motor_fit):
    assert motor_fit.diagnose(nrep=49).cases.empty
    panels = motor_fit.plot_diagnostics(49).axes[:4]
    assert not any(map(names, panels)) and panels[3].get_xlabel() == "Hat value"


def test_bad_choices_are_refused_before_a_figure_is_opened(motor_fit):
    with pytest.raises(ValueError, match="one for each curve"):
        motor_fit.plot_survival(color=["red", "blue"])
    with pytest.raises(ValueError, match="Pass by="):
        motor_fit.plot_survival({"celsius": 130}, at_risk=True)
    with pytest.raises(ValueError, match="params= is for"):
        motor_fit.get_influence().plot("leverage", params="shape")
    assert not pyplot.get_fignums()
