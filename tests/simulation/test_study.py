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
