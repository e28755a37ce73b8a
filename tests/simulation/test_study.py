import pickle

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import bslife
import bslife.formula.api as bsf
from bslife import simulation


def study(nrep=25, **keywords):
    # Local functions travel to workers by value, as those of a notebook do.
    def generate(rng):
        return pd.DataFrame({"t": rng.weibull(2, 30)})

    estimators = {
        "ml": lambda data: bslife.WeibullModel(data["t"]).fit(),
        "$robust$": lambda data: bslife.WeibullModel(data["t"]).fit(estimator="robust"),
    }
    return simulation.monte_carlo(generate, estimators, {"shape": 2, "const": 0}, nrep, **keywords)


def test_summary_matches_the_theory_of_a_normal_mean():
    n, nrep = 10, 1500
    result = simulation.monte_carlo(
        lambda rng: rng.normal(3.5, 1, n),
        {"mean": lambda y: OLS(y, np.ones(n)).fit()},
        [3.5],
        nrep,
        rng=0,
        alpha=0.2,
    )
    row = result.summary_frame().loc["mean", 0]
    length = 2 * stats.t.ppf(0.9, n - 1) * stats.chi(n - 1).mean() / np.sqrt(n * (n - 1))
    for name, expected in {"bias": 0, "mse": 1 / n, "coverage": 0.8, "length": length}.items():
        assert abs(row[name] - expected) < 4 * row[f"{name}_se"]
    assert row["bias_se"] == pytest.approx(np.sqrt(1 / n / nrep), rel=0.1)
    assert row["n_failed"] == 0


def test_results_do_not_depend_on_the_workers():
    assert_frame_equal(study(rng=3).estimates, study(rng=3, n_jobs=2).estimates)
    assert not study(rng=3).estimates.equals(study(rng=4).estimates)


# Dask leaves sockets for the garbage collector to close.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_cluster_gives_the_same_results():
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        on_cluster = study(rng=3, n_jobs=-1)
    assert_frame_equal(on_cluster.estimates, study(rng=3).estimates)


def test_failures_are_counted_and_shown():
    samples = iter([[1, 1, 0], [0, 0, 0], [0, 0, 1], [1, 1, 1]])
    result = simulation.monte_carlo(
        lambda rng: next(samples),
        {"ml": lambda status: bslife.WeibullModel([1, 2, 3], status=status).fit()},
        {"shape": 1},
        4,
    )
    assert result.summary_frame()["n_failed"].tolist() == [2]
    assert "no failures" in repr(result)
    assert "no failures" in result._repr_html_()
    assert "did not converge" in repr(result)
    with pytest.warns(ConvergenceWarning, match="Every fit of 'ml' failed.*negative"):
        simulation.monte_carlo(
            lambda rng: [-1, 2], {"ml": lambda t: bslife.BSModel(t).fit()}, [0, 1], 2
        )


def test_mistakes_stop_the_study():
    times = [1.0, 2, 4]
    with pytest.raises(ValueError, match="Did you mean 'alpha'"):
        simulation.monte_carlo(
            lambda rng: times, {"ml": lambda t: bslife.BSModel(t).fit()}, {"alfa": 1}, 2
        )
    with pytest.raises(ValueError, match=r"\.fit\(\)"):
        simulation.monte_carlo(lambda rng: times, {"ml": bslife.BSModel}, {"alpha": 1}, 2)


def test_plot_has_a_column_for_each_parameter():
    figure = study(10, rng=1).plot()
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes[:2]] == ["shape", "const"]
    assert figure.axes[0].get_xticklabels()[1].get_text() == r"\$robust\$"
    plt.close(figure)


def normal_mean(y):
    return OLS(y, np.ones(len(y))).fit()


def normal_grid(nrep, **keywords):
    return simulation.monte_carlo(
        lambda rng, n, centre: rng.normal(centre, 1, n),
        {"mean": normal_mean, "$twice$": lambda y: normal_mean(2 * y)},
        lambda n, centre: {"mean": [centre], "$twice$": [2 * centre]},
        nrep,
        rng=0,
        scenarios={"n": [20, 5], "centre": [0, 3]},
        statistics={"variance": lambda res, y: res.scale, "size": lambda res, y: len(y)},
        **keywords,
    )


def test_scenarios_statistics_and_truths_match_normal_theory():
    result = normal_grid(80)
    table = result.summary_frame()
    assert table.index.names == ["n", "centre", "estimator", "parameter"]
    assert list(table.index.unique("n")) == [20, 5]
    for (n, _, name, _), row in table.iterrows():
        variance = 1 if name == "mean" else 4
        assert abs(row["bias"]) < 4 * np.sqrt(variance / n / 80)
        assert abs(row["mse"] * n / variance - 1) < 4 * np.sqrt(2 / 80)
        assert abs(row["variance"] - variance) < 4 * row["variance_se"]
        assert row["size"] == n
    assert result.truth[5, 3, "$twice$", 0] == 6
    assert result.statistics_frame().shape == (8, 4)

    figure = result.plot(["mse", "variance"], against="n")
    figure.canvas.draw()
    first = figure.axes[0].containers[0].lines[0]
    assert list(first.get_ydata()) == [table["mse"][n, 0, "mean", 0] for n in (5, 20)]
    plt.close(figure)
    assert_frame_equal(pickle.loads(pickle.dumps(result)).summary_frame(), table)


def test_a_statistic_that_a_fit_lacks_is_reported():
    times = np.arange(1.0, 21)
    with pytest.warns(ConvergenceWarning, match="No fit of 'huber' gave 'aic'.*robust fit"):
        result = simulation.monte_carlo(
            lambda rng: times,
            {k: lambda t, k=k: bslife.BSModel(t).fit(estimator=k) for k in ("ml", "huber")},
            {"alpha": 1},
            2,
            statistics={"aic": lambda res, sample: res.aic},
        )
    table = result.summary_frame()
    assert table["n_failed"].tolist() == [0, 0]
    assert table.loc["ml", "aic"].item() == pytest.approx(bslife.BSModel(times).fit().aic)


def test_statistics_need_no_truth():
    result = simulation.monte_carlo(
        lambda rng, kind: np.arange(4.0) * len(kind),
        {"mean": normal_mean},
        None,
        2,
        scenarios={"kind": ["a", (1, 2)]},
        statistics={"last": lambda res, y: y[-1]},
    )
    assert result.summary_frame()["last"].tolist() == [3, 6]
    assert "last" in repr(result)
    plt.close(result.plot())


def test_a_ridge_keeps_the_estimates_that_are_finite(small):
    data = small.assign(z=np.arange(12) % 3, event=small["event"] * (1 - small["x"]))
    kept = bsf.weibull("t ~ z", data[data["x"] == 0], status="event").fit().params
    result = simulation.monte_carlo(
        lambda rng: data,
        {"ml": lambda d: bsf.weibull("t ~ x + z", d, status="event").fit()},
        {"x": 0, "z": 0},
        2,
    )
    table = result.summary_frame().loc["ml"]
    assert table["n_failed"].tolist() == [2, 0]
    assert table["bias"]["z"] == pytest.approx(kept["z"], abs=1e-5)
    assert "no finite estimate of 'x'" in repr(result)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenarios": {"n": 5}}, "must be a list"),
        ({"scenarios": {"n": [5, 5]}}, "distinct values"),
        ({"scenarios": {"n": [[5]]}}, "distinct values"),
        ({"scenarios": [5]}, "must map keywords"),
        ({"statistics": {"mse": lambda res, y: 0}}, "another name"),
        ({"statistics": {"all": lambda res, y: y}}, "one number"),
        ({"statistics": ["aic"]}, "must map names to functions"),
        ({"truth": {"meen": [0]}}, "exactly the keys 'mean'"),
        ({"truth": None}, "finite true values"),
    ],
)
def test_mistakes_in_the_design(keywords, message):
    arguments = {"estimators": {"mean": normal_mean}, "truth": [0], "nrep": 2} | keywords
    with pytest.raises(ValueError, match=message):
        simulation.monte_carlo(lambda rng: rng.normal(size=5), **arguments)
