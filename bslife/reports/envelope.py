"""A labelled envelope of sorted residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bslife.diagnostics.envelope import Simulation
from bslife.diagnostics.rows import largest
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import Panel, plot_panel
from bslife.inputs.messages import check_alpha
from bslife.inputs.specifications.base import Specification
from bslife.reports.cases import case_panel
from bslife.reports.display import Displayed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_END_POINTS = 3


def residual_name(kind: str, randomized: bool = False) -> str:
    """Return a kind of residual's name on an axis."""
    name = "Cox-Snell" if kind == "cox_snell" else kind
    name = f"{'randomised ' * randomized}{name} residual"
    return name[0].upper() + name[1:]


class Envelope(Displayed):
    """Sorted residuals against those of refitted simulations, as ``get_envelope`` returns them.

    Attributes
    ----------
    kind : str
        The kind of residual.
    pvalue : float
        The global rank test's, for the whole curve. It is at least ``1 / (nrep + 1)``.
    nrep, n_failed : int
        The number of samples simulated, and of those left out because they could not be fitted.
    nobs : int
        The number of units in each sample.
    """

    def __init__(
        self, spec: Specification, simulation: Simulation, rows: Array, kind: str, randomized: bool
    ) -> None:
        self._spec, self.simulation, self._rows = spec, simulation, rows[simulation.units]
        self.kind, self._randomized, self.nobs = kind, randomized, len(rows)
        self._exact = spec.reported.recorded.exact[self._rows]
        self.pvalue, self.n_failed = simulation.pvalue, simulation.n_failed
        self.nrep = len(simulation.curves) + self.n_failed

    def _caption(self) -> str:
        return f"{self.kind} residuals, {self.nrep} samples, p = {self.pvalue:.3f}"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the sorted residuals with their pointwise band.

        Parameters
        ----------
        alpha : float
            One minus the band's level. Some points leave it even under a true model, so judge
            the whole curve by `pvalue`.

        Returns
        -------
        DataFrame
            ``theoretical``, ``observed``, ``lower``, ``median`` and ``upper``, indexed by case.
            Above 2,000 units it holds 2,000 order statistics, with both tails in full.
        """
        check_alpha(alpha)
        simulation = self.simulation
        table = np.vstack([simulation.theoretical, simulation.observed, simulation.band(alpha)])
        columns = ["theoretical", "observed", "lower", "median", "upper"]
        return pd.DataFrame(table.T, self._spec.row_labels[self._rows], columns)

    def panel(self, alpha: float = 0.05) -> Panel:
        """Return what :meth:`plot` draws.

        :meta private:
        """
        check_alpha(alpha)
        simulation = self.simulation
        band, observed = simulation.band(alpha), simulation.observed
        # In the middle of the curve, a point outside the band says nothing about its own case.
        outside = np.maximum(band[0] - observed, observed - band[2])
        outside[_END_POINTS:-_END_POINTS] = 0.0
        drawn = self._randomized & ~self._exact
        outside[drawn] = 0.0  # nor does a random draw
        named = largest(outside, 2 * _END_POINTS, 0.0)
        named = named[~pd.Index(self._rows[named]).duplicated()]
        part = f", {self.nobs:,} random units" if self.nobs < self._spec.nobs else ""
        return case_panel(
            self._spec,
            observed,
            named,
            simulation.theoretical,
            self._rows,
            xlabel=f"{'Exponential' if self.kind == 'cox_snell' else 'Normal'} quantile",
            ylabel=residual_name(self.kind, bool(drawn.any())),
            title=f"{100 * (1 - alpha):g}% envelope{part}; global p = {self.pvalue:.3f}",
            band=band,
            by_row=True,
        )

    def plot(self, ax: Axes | None = None, alpha: float = 0.05) -> Figure:
        """Draw the Q-Q plot with its envelope.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha : float
            One minus the pointwise band's level.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_panel(self.panel(alpha), ax)
