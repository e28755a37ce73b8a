"""The figure of a Monte Carlo study."""

from typing import Any

import numpy as np
import pandas as pd

from bslife.graphics.style import BLUE, GREY, new_figure, plain


def plot_study(estimates: pd.Series, summary: pd.DataFrame, truth: pd.Series, level: float) -> Any:
    """Draw box plots of the estimates above each estimator's coverage, for each parameter."""
    figure, axes = new_figure(2, len(truth), size=(1.2 + 3 * len(truth), 5.4))
    for (parameter, value), (top, bottom) in zip(truth.items(), axes.T, strict=True):
        rows = summary.xs(parameter, level="parameter")
        by_estimator = estimates.xs(parameter, level="parameter").unstack("estimator")
        positions = np.arange(len(rows))
        top.boxplot(
            [by_estimator[name].dropna() for name in rows.index],
            positions=positions,
            widths=0.5,
            medianprops={"color": BLUE, "linewidth": 2},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": GREY},
        )
        bottom.errorbar(
            positions, 100 * rows["coverage"], 200 * rows["coverage_se"], fmt="o", color=BLUE
        )
        labels = [
            plain(name) + f"\n({failed} failed)" * (failed > 0)
            for name, failed in rows["n_failed"].items()
        ]
        for ax, target in ((top, value), (bottom, 100 * level)):
            ax.axhline(target, color=GREY, linestyle="--", linewidth=1, zorder=0)
            ax.set_xticks(positions, labels, rotation=30 * (len(rows) > 3))
            ax.set_xlim(-0.5, len(rows) - 0.5)
        top.set_title(plain(parameter))
    axes[0, 0].set_ylabel("Estimate (dashed: truth)")
    axes[1, 0].set_ylabel("Coverage, % (± 2 errors)")
    return figure
