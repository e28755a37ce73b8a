"""The figures of several failure modes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from bslife.reports.system import System
from bslife.reports.system_plots import SystemFigures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SystemPlotMethods:
    """The fitted system beside the data."""

    modes: dict[Hashable, Any]

    @property
    def _system(self) -> System:
        return System({mode: own.outcome for mode, own in self.modes.items()})

    def plot_survival(
        self,
        subset: ArrayLike | None = None,
        *,
        alpha: float | None = 0.05,
        until: float | None = None,
        label: str | None = None,
        color: Any = None,
        at_risk: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the system's fitted survival over the Kaplan-Meier curve of all failures.

        Parameters
        ----------
        subset : array_like, optional
            A boolean mask, or the labels of the rows to pool; by default all.
        alpha : float or None
            One minus the level of the pointwise bands; None for no bands.
        until : float, optional
            The last time of the fitted curve; by default the last one observed.
        label, color, at_risk, ax
            As in :meth:`LifetimeResults.plot_survival`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        return SystemFigures(self._system, subset, alpha, label, color).survival(until, at_risk, ax)

    def plot_incidence(
        self,
        subset: ArrayLike | None = None,
        *,
        alpha: float | None = 0.05,
        until: float | None = None,
        label: str | None = None,
        color: Any = None,
        at_risk: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the share that has failed from each mode, over Aalen and Johansen's estimate.

        Parameters
        ----------
        subset, alpha, until, label, color, at_risk, ax
            As in :meth:`plot_survival`. A list of colours has one for each mode.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        return SystemFigures(self._system, subset, alpha, label, color).incidence(
            until, at_risk, ax
        )

    def plot_probability(
        self,
        subset: ArrayLike | None = None,
        *,
        alpha: float | None = 0.05,
        label: str | None = None,
        color: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each mode as if it acted alone, and the system, on probability paper.

        The paper is that of the first mode's family, so a mode of another family may curve.
        The legend gives each mode's failures and estimates, and the system's line is dashed.

        Parameters
        ----------
        subset, alpha, label, color, ax
            As in :meth:`plot_survival`. A list of colours has one for each mode, and a last one
            for the system.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        return SystemFigures(self._system, subset, alpha, label, color).probability(ax)
