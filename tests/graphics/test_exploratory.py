"""The adjusted boxplot and the TTT plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from bslife.graphics import adjusted_boxplot, ttt_plot
from bslife.inference.adjusted_box import adjusted_box


def drawn(function, *arguments, **keywords):
    ax = Figure().subplots()
    assert function(*arguments, ax=ax, **keywords) is ax.figure
    return ax, {line.get_label(): line.get_data() for line in ax.lines}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_fences_follow_the_medcouple(sign):
    values = np.append(np.random.default_rng(0).lognormal(size=198), [-1.0, 60.0])
    z = values - np.median(values)
    above, below = z[z > 0][:, None], z[z < 0]
    skew = np.median((above + below) / (above - below))
    low, high = np.quantile(values, [0.25, 0.75])
    outside = values < low - 1.5 * np.exp(-4 * skew) * (high - low)
    outside |= values > high + 1.5 * np.exp(3 * skew) * (high - low)
    _, lines = drawn(adjusted_boxplot, sign * values)
    assert_allclose(lines["Outside the fences"][1], sign * values[outside])


def test_the_medcouple_of_many_values_is_close_to_the_populations():
    values = stats.expon.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert adjusted_box(values).medcouple == pytest.approx(1 / 3, abs=1e-3)


def test_boxes_by_group_by_column_and_of_tiny_samples(veteran):
    ax, lines = drawn(adjusted_boxplot, veteran.time, veteran.trt[::-1], status=veteran.event)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["1", "2"]
    last = veteran[(veteran.event == 0) & (veteran.trt == 2)]
    assert_allclose(lines["Right-censored"][1], last.time)
    ax, _ = drawn(adjusted_boxplot, {"$a$": [1.0, np.nan], "b": [2, 2, 2, 2]})
    assert [text.get_text() for text in ax.get_xticklabels()] == [r"\$a\$", "b"]


def test_the_ttt_of_a_complete_sample_is_the_classical_sum(biaxial):
    t, r = np.sort(np.unique(biaxial.cycles)), np.arange(1, biaxial.cycles.nunique() + 1)
    x, y = drawn(ttt_plot, t)[1]["Observed"]
    assert_allclose(x[1:], r / len(t))
    assert_allclose(y[1:], (np.cumsum(t) + (len(t) - r) * t) / t.sum())


def test_a_constant_hazard_is_the_diagonal_under_censoring_and_delayed_entry():
    rng = np.random.default_rng(0)
    entry = 1 + rng.random(50_000) * (rng.random(50_000) < 0.5)
    life, stop = entry + rng.exponential(size=50_000), rng.uniform(2, 2.5, 50_000)
    x, y = drawn(ttt_plot, np.minimum(life, stop), life < stop, entry=entry)[1]["Observed"]
    assert_allclose(x, y, atol=0.02)


def test_counts_and_a_group_without_failures(motors):
    ax, lines = drawn(ttt_plot, motors.hours, motors.event, by=motors.celsius)
    rows = motors.value_counts().reset_index()
    _, counted = drawn(
        ttt_plot, rows.hours, rows.event, by=rows.celsius, freq_weights=rows["count"]
    )
    assert_allclose(counted["190"], lines["190"])
    assert ax.get_legend().get_texts()[0].get_text() == "150 (no failures)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, 2]), "status must be"),
        (([1, 2], [0, 0]), "no failures"),
        (([1, -2],), "negative"),
        (([1, np.inf],), "infinite"),
        ((["1,5", "2"],), "must be numbers"),
        ((pd.to_timedelta([1, 2], "D"),), "no unit"),
        (([1, 2], [1]), "one value for each"),
        (([np.nan],), "no complete rows"),
        ((np.ones((3, 2)),), "single column"),
    ],
)
def test_bad_columns_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ttt_plot(*arguments)
