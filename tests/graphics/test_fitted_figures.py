"""What the figures of a fit draw, read back from their artists."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bslife
import bslife.formula.api as bsf
from bslife.inference import cohort
from tests.cases import case_named, every_censoring, every_family_and_link

FIGURES = ("plot_survival", "plot_hazard", "plot_probability", "plot_life_stress")


@pytest.fixture
def motor_fit(motors):
    return bsf.lognormal("hours ~ arrhenius(celsius)", motors, status="event").fit()


def line(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label() == label).get_data()


def band(figure, x):
    """Return the lower and upper edges of the first band at `x`."""
    corners = figure.axes[0].collections[0].get_paths()[0].vertices
    heights = [corners[corners[:, 0] == point, 1] for point in x]
    return np.array([(height.min(), height.max()) for height in heights])


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def render(figure):
    figure.savefig(io.BytesIO(), format="raw", dpi=20)


@every_family_and_link
def test_a_groups_curves_are_those_of_the_mixture_of_its_rows(case):
    data = case.sample("right", n=60)
    fit = case.model(data, fixed=case.shapes).fit()
    law = case.distribution(fit.params, data[data.g == 1])

    def drawn(name):
        x, y = (values[5::10] for values in line(getattr(fit, name)(), "1"))
        return (np.exp(x) if case.is_log else x)[:, None], y

    t, survival = drawn("plot_survival")
    assert_allclose(survival, law.sf(t).mean(axis=1), atol=1e-9)
    t, failed = drawn("plot_probability")
    assert_allclose(failed, law.cdf(t).mean(axis=1), atol=1e-9)
    t, hazard = drawn("plot_hazard")
    with np.errstate(all="ignore"):  # the reference overflows where the density is zero
        density = np.nan_to_num(law.pdf(t)) * (t if case.is_log else 1)
    assert_allclose(hazard, density.sum(axis=1) / law.sf(t).sum(axis=1), rtol=1e-6, atol=1e-100)
    x, b10 = line(fit.plot_life_stress(use={"x": 1.2, "g": 1}), "B10 life")
    expected = case.distribution(fit.params, {"x": x, "g": 1}).ppf(0.1)
    assert_allclose(b10, case.response(expected), rtol=1e-8)
    assert x.max() == 1.2


@pytest.mark.parametrize("name", ["logbs", "weibull"])
@pytest.mark.parametrize(("which", "method"), [("sf", "plot_survival"), ("hazard", "plot_hazard")])
def test_the_band_of_a_new_row_is_its_prediction_interval(name, which, method):
    case, new = case_named(name), {"x": 0.3, "g": 1}
    fit = case.model(case.sample("mixed"), dispersion="~ g").fit(estimator="huber")
    fit.remove_data()
    given = case.response(2.0)
    figure = getattr(fit, method)(new, alpha=0.1, given=given)
    x, y = (values[10::10] for values in line(figure, "x = 0.3, g = 1"))
    expected = fit.get_prediction(new, which, x, given).summary_frame(0.1)
    assert_allclose(y, expected.predicted, rtol=1e-8)
    assert_allclose(band(figure, x), expected[["ci_lower", "ci_upper"]], rtol=1e-6)


def test_with_delayed_entry_the_curve_integrates_the_hazard_of_those_at_risk():
    case = case_named("weibull")
    data = case.sample("entry", n=25).assign(count=np.arange(25) % 3 + 1)
    fit = case.model(data, freq_weights="count").fit()
    figure = fit.plot_survival(by=False)
    x, y = line(figure, "Weibull fit")
    start, point = x[0], x[len(x) // 2]
    assert np.isclose(data.entry, start).any()

    def cumhazard(params):
        law = case.distribution(params, data)
        edges = np.unique([*data.entry.clip(start, point), point])

        def hazard(t):
            weights = (data.entry.values < t[:, None]) * data["count"].values / law.sf(data.entry)
            return (weights * law.pdf(t[:, None])).sum(1) / (weights * law.sf(t[:, None])).sum(1)

        return sum(
            integrate.fixed_quad(hazard, *edges[j : j + 2], n=12)[0] for j in range(len(edges) - 1)
        )

    params = fit.params.to_numpy()
    centre = cumhazard(params)
    slope = np.array([cumhazard(params + step) - centre for step in 1e-6 * np.eye(4)]) / 1e-6
    error = np.sqrt(slope @ fit.cov_params() @ slope) / centre
    assert y[len(x) // 2] == pytest.approx(np.exp(-centre), rel=1e-7)
    expected = np.exp(-centre * np.exp(stats.norm.ppf([0.975, 0.025]) * error))
    assert_allclose(band(figure, [point])[0], expected, rtol=1e-4)


def test_a_true_model_follows_kaplan_meier_when_entry_depends_on_the_covariate():
    rng, n = np.random.default_rng(0), 100_000
    x = rng.normal(size=n)
    data = pd.DataFrame(
        {"x": x, "t": np.exp(x) * rng.weibull(2, n), "entry": (x > 0) * rng.random(n)}
    )
    fit = bsf.weibull("t ~ x", data[data.t > data.entry], entry="entry").fit()
    figure = fit.plot_survival()
    t, survival = line(figure, "Weibull fit")
    assert_allclose(survival, np.interp(t, *line(figure, "_Kaplan-Meier")), atol=0.01)
    assert len(line(fit.plot_life_stress(), "Failure")[0]) < 20_000


def test_representatives_stand_for_a_large_group(monkeypatch):
    case = case_named("lognormal")
    fit = case.model(case.sample("right", n=5_000)).fit()
    thinned = fit.plot_survival(by=False)
    monkeypatch.setattr(cohort, "MOST_ROWS", 5_000)
    exact = fit.plot_survival(by=False)
    x, y = line(exact, "Lognormal fit")
    assert_allclose(line(thinned, "Lognormal fit")[1], y, atol=5e-4)
    assert_allclose(band(thinned, x), band(exact, x), atol=5e-4)


@every_censoring
def test_every_censoring_is_drawn_and_marked(censoring):
    case = case_named("logbs")
    fit = case.model(case.sample(censoring, n=60)).fit()
    survivors = censoring not in ("none", "left")
    for name in FIGURES:
        ax = Figure().subplots()
        assert getattr(fit, name)(ax=ax) is ax.figure
        assert ("Right-censored" in legend(ax.figure)) == survivors
        if name == "plot_survival":
            assert ("Turnbull" in legend(ax.figure)) == (censoring in ("left", "interval", "mixed"))
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("family", ["bs", "bst", "weibull", "loglogistic"])
def test_levels_are_parallel_straight_lines_on_the_familys_paper(motors, family):
    fit = getattr(bsf, family)("hours ~ arrhenius(celsius)", motors, status="event").fit()
    figure = fit.plot_probability({"celsius": 130}, by="celsius")
    slopes = []
    for label in ("150", "220", "celsius = 130"):
        points = np.column_stack(line(figure, label))
        points = points[(points[:, 1] > 0.02) & (points[:, 1] < 0.9)]
        steps = np.diff(figure.axes[0].transData.transform(points), axis=0)
        slopes += list(steps[:, 1] / steps[:, 0])
    assert_allclose(slopes, slopes[0], rtol=1e-6)


def test_the_life_stress_figure_of_the_motors(motor_fit, motors):
    figure = motor_fit.plot_life_stress(use=130, quantiles=0.1)
    x, y = line(figure, "B10 life")
    expected = motor_fit.get_prediction({"celsius": x}, "quantile", 0.1).summary_frame()
    assert_allclose(band(figure, x), expected[["ci_lower", "ci_upper"]])
    steps = np.diff(figure.axes[0].transData.transform(np.column_stack([x, y])), axis=0)
    assert_allclose(steps[:, 1] / steps[:, 0], steps[0, 1] / steps[0, 0], rtol=1e-6)
    stops = motors[motors.event == 0].drop_duplicates()
    assert_allclose(line(figure, "Right-censored"), [stops.celsius, stops.hours])
    assert "\u00d710" in [text.get_text() for text in figure.axes[0].texts]
    assert legend(figure)[:2] == [
        "B10 life",
        f"  {expected.predicted.iloc[0].round(-1):,.0f} in use",
    ]


def test_times_are_moved_to_the_held_covariates(small):
    small = small.assign(z=np.tile([1.0, 2.0, 4.0], 4), known=np.tile([0.0, 0.3], 6))
    fit = bsf.weibull("t ~ z + x", small, status="event", offset="known").fit()
    figure = fit.plot_life_stress("z", {"x": 1, "known": 0})
    moved = small.t * np.exp(fit.params["x"] * (1 - small.x) - small.known)
    assert_allclose(np.sort(line(figure, "Failure")[1]), np.sort(moved[small.event == 1]))
    assert figure.axes[0].get_title("left") == "Times adjusted to x = 1, known = 0"


def awkward_fits(small):
    design = np.column_stack([np.ones(12), small.x, np.arange(12)])
    arrays = {"status": small.event.values, "offset": small.x.values / 9}
    yield bslife.BSModel(small.t.values, design, exog_dispersion=design[:, :2], **arrays).fit()
    yield bsf.weibull("Surv(t, event) ~ 1", small).fit()
    yield bsf.weibull("t ~ I(x - x.mean())", small, status="event").fit()
    no_failures = small.assign(event=small.event * (1 - small.x))
    yield bsf.weibull("t ~ C(x)", no_failures, status="event").fit(warn_convergence=False)


@pytest.mark.parametrize("name", FIGURES)
def test_arrays_ridges_and_odd_formulas_need_no_arguments(small, name):
    settings = dict(matplotlib.rcParams)
    for fit in awkward_fits(small):
        figure = getattr(fit, name)()
        assert np.isfinite(figure.axes[0].lines[0].get_ydata()).any()
    render(figure)
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize("name", FIGURES)
def test_users_text_is_shown_as_it_is(small, name):
    small["$\\bad{$"] = small.x.map({0: "_a", 1: "$\\worse{$"})
    fit = bsf.bs("t ~ Q('$\\\\bad{$')", small, status="event").fit()
    figure = getattr(fit, name)()
    render(figure)  # mathtext would refuse these names
    texts = legend(figure) + [text.get_text() for text in figure.axes[0].get_xticklabels()]
    assert any(text.endswith("_a") for text in texts)


def test_groups_come_from_any_column_or_labels(veteran):
    fit = bsf.bs("time ~ karno + celltype", veteran, status="event").fit()
    assert legend(fit.plot_survival())[:4] == sorted(veteran.celltype.unique())
    expected = line(fit.plot_survival(by="trt"), "2")
    assert_allclose(line(fit.plot_survival(by=veteran.trt[::-1]), "2"), expected)
    assert "adeno, 2" in legend(fit.plot_survival(by=["celltype", "trt"]))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("plot_survival", {"by": "celcius"}, "Did you mean 'celsius'"),
        ("plot_survival", {"by": np.arange(40)}, "1 to 14 groups"),
        ("plot_survival", {"by": np.full(40, np.nan)}, "by is missing"),
        ("plot_survival", {"exog": "celsius"}, "by='celsius'"),
        ("plot_survival", {"given": 1e9}, "earlier age"),
        ("plot_hazard", {"exog": {"celsius": np.nan}}, "missing value"),
        ("plot_hazard", {"until": -1}, "not negative"),
        ("plot_probability", {"alpha": 95}, "alpha"),
        ("plot_life_stress", {"stress": "hours"}, "not the name of a covariate"),
        ("plot_life_stress", {"use": {"volts": 3}}, "not a covariate"),
        ("plot_life_stress", {"quantiles": [10]}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_is_opened(motor_fit, name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(motor_fit, name)(**arguments)
    assert not pyplot.get_fignums()


def test_candidates_share_the_time_scale(veteran):
    fits = {
        "_log": bsf.logbs("np.log(time) ~ karno", veteran, status="event").fit(),
        "bs": bsf.bs("time ~ karno", veteran, status="event").fit(),
    }
    rows = veteran.trt == 1
    figure = bslife.plot_comparison(fits, where=rows)
    t, survival = line(figure, "bs")
    assert_allclose(survival, fits["bs"].predict(veteran[rows], "sf", t).mean(), atol=1e-9)
    assert_allclose(line(figure, "\u200b_log"), (t, survival), atol=1e-6)

    observed, fitted = line(bslife.plot_comparison_quantiles(fits), "bs")
    curve = stats.ecdf(stats.CensoredData.right_censored(veteran.time, veteran.event == 0)).sf
    middle = (curve.evaluate(observed - 0.5) + curve.evaluate(observed + 0.5)) / 2
    assert_allclose(fits["bs"].predict(None, "sf", fitted).mean(), middle, atol=1e-4)


@pytest.mark.parametrize("draw", [bslife.plot_comparison, bslife.plot_comparison_quantiles])
def test_candidates_must_be_fits_of_the_same_rows(small, draw):
    fit = bsf.bs("t ~ x", small).fit()
    with pytest.raises(ValueError, match="different rows"):
        draw({"all": fit, "some": bsf.bs("t ~ x", small[1:]).fit()})
    with pytest.raises(ValueError, match="must map names"):
        draw([fit])


def test_a_pooled_curve_that_censoring_has_biased_is_marked(motors, veteran):
    def marked(figure):
        return "biased" in figure.axes[0].get_title("left")

    stopped = bsf.weibull("hours ~ arrhenius(celsius)", motors, status="event").fit()
    assert marked(stopped.plot_survival(by=False))
    assert marked(bslife.plot_comparison({"weibull": stopped}))
    assert not marked(stopped.plot_survival())
    trial = bsf.weibull("time ~ karno", veteran, status="event").fit()
    assert not marked(bslife.plot_comparison({"weibull": trial}))


def test_a_repeating_stress_is_drawn_to_the_last_age(small):
    plan = bslife.Schedule({"start": [0, 3], "s": [0.0, 1.0]}, period=5)
    fit = bsf.weibull("t ~ s", small[["t"]], schedule=plan, fixed={"s": -0.5}).fit()
    ages, stresses = fit.plot_exposure().axes[0].lines[0].get_data()
    assert ages[-1] == pytest.approx(small.t.max())
    assert_allclose(stresses[::2], (ages[::2] + ages[1::2]) / 2 % 5 > 3)
    quick = bslife.Schedule({"start": [0, 3e-3], "s": [0.0, 1.0]}, period=5e-3)
    fit = bsf.weibull("t ~ s", small[["t"]], schedule=quick, fixed={"s": -0.5}).fit()
    assert fit.plot_exposure().axes[0].lines[0].get_xdata()[-1] == pytest.approx(small.t.max())
