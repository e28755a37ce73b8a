"""The plot of residuals, for a fit and a posterior alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bslife.diagnostics.residuals import COUNTING_KINDS
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import Panel, plot_panel
from bslife.hints import PerRow, ResidualKind, Seed, Vector
from bslife.reports.envelope import residual_name
from bslife.reports.outcome import Outcome
from bslife.reports.residual_panel import residual_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ResidualPlots:
    """``plot_residuals``, and the same panel for ``plot_diagnostics``."""

    get_residuals: Callable[..., Vector]
    #: Returns what gives the fitted lives, and each row's least outlying quantile residual.
    _row_deviates: Callable[..., tuple[Outcome, Array]]

    def _residual_panel(
        self, values: Vector, against: PerRow, kind: str = "quantile", randomize: bool = False
    ) -> Panel:
        outcome, deviates = self._row_deviates()
        allows_for_censoring = kind in COUNTING_KINDS
        ylabel = residual_name(kind, randomize and not allows_for_censoring)
        centre, bounds = float(kind == "cox_snell"), not (randomize or allows_for_censoring)
        return residual_panel(
            outcome, np.asarray(values), deviates, ylabel, against, centre, bounds
        )

    def plot_residuals(
        self,
        kind: ResidualKind = "quantile",
        against: PerRow = "fitted",
        ax: Axes | None = None,
        *,
        randomize: bool = False,
        rng: Seed | None = None,
    ) -> Figure:
        """Plot residuals, marking the censored rows and naming the far ones.

        Those of a posterior are leave-one-out residuals.

        Parameters
        ----------
        kind, randomize, rng
            As in :meth:`get_residuals`.
        against : str or array_like
            "fitted", "index", "observed" for the times, a column of the design or of the data,
            or one value for each row. Rows in which it is missing are left out.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        values = self.get_residuals(kind, rng, randomize)
        return plot_panel(self._residual_panel(values, against, kind, randomize), ax)
