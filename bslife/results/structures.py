"""What fits with groups or stress histories add."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bslife.families.derivatives import Array
from bslife.graphics.structures import caterpillar
from bslife.inputs.messages import check_alpha
from bslife.reports import structures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWS = 200


class StructureMethods:
    """The effects of groups, and the figure of stress histories."""

    outcome: Any

    def _points(self) -> Array:
        """Return the estimate, or a spread of the posterior's draws, as a batch."""
        if hasattr(self.outcome, "estimate"):
            return self.outcome.estimate.log_params[None]
        draws = self.outcome.pooled
        return draws[:: len(draws) // _MOST_DRAWS + 1]

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's effect on the log life, given its rows: its ``mean`` and ``sd``.

        A likelihood fit takes the parameters as known, and a posterior averages over them.
        """
        spec = self.outcome.spec
        return pd.DataFrame(spec.group_effects(self._points()), spec.case_labels, ["mean", "sd"])

    def plot_random_effects(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw a caterpillar plot of :attr:`random_effects`.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals; those that exclude zero are red.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_alpha(alpha)
        table = self.random_effects
        means, sds = table.to_numpy().T
        reach, level = special.ndtri(1 - alpha / 2) * sds, f"{100 * (1 - alpha):g}%"
        return caterpillar(list(table.index), means, reach, level, ax)

    def plot_exposure(self, stress: str | None = None) -> Figure:
        """Draw the stress histories above the failures, observed and expected.

        The expected number adds up each unit's fitted hazard for as long as it was at risk. A
        failure within an interval is drawn at the middle.

        Parameters
        ----------
        stress : str, optional
            The covariate to show; by default the first that changes.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return structures.plot_exposure(
            self.outcome.spec, np.median(self._points(), axis=0), stress
        )
