"""Labelled measures of local influence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bslife.diagnostics import local
from bslife.diagnostics.rows import largest
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import plot_panel
from bslife.hints import Table
from bslife.inputs.messages import check_choice, listed
from bslife.inputs.specifications.base import Specification
from bslife.reports.cases import case_panel, read_parameters
from bslife.reports.columns import varying_column, varying_columns
from bslife.reports.deletion_plots import (
    MOST_LEADING,
    leading,
    name_some,
)
from bslife.reports.display import Block, Displayed, leading_cases
from bslife.reports.outcome import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOCAL_MEASURES = {
    "curvature": "Normal curvature",
    "conformal": "Conformal curvature",
    "dmax": "|dmax|",
}


def read_perturbation(
    spec: Specification, scheme: str, covariate: str | None, params: Any, diverging: Array
) -> tuple[local.Covariate | None, Array | None, str]:
    """Return the column to perturb, the mask of the parameters to watch, and a title."""
    check_choice("scheme", scheme, local.SCHEMES)
    spec.refuse(scheme)
    if covariate is not None and scheme != "covariate":
        raise ValueError(f"covariate= is for scheme='covariate', but scheme is {scheme!r}.")
    column, perturbed = None, scheme.replace("_", " ")
    if scheme == "covariate":
        known = varying_columns(spec)
        if covariate is None and len(known) > 1:
            raise ValueError(f"Pass covariate= to say which to perturb: {listed(known)}.")
        perturbed = next(iter(known), "") if covariate is None else covariate
        column = varying_column(perturbed, known)
    chosen, title = None, f"Local influence of {perturbed}"
    if params is not None:
        chosen = read_parameters(spec.parameters, params, diverging)
        title += f" on the estimate of {name_some(spec, chosen)}"
    return column, chosen, title


class LocalInfluence(Displayed):
    """The fit's sensitivity to small perturbations, as ``get_local_influence`` returns it.

    With `freq_weights`, each value is that of one unit of its row.

    Attributes
    ----------
    scheme : str
        What was perturbed.
    curvature : Series or ndarray
        The normal curvature in each case's own direction.
    conformal : Series or ndarray
        The same on a scale from 0 to 1.
    cmax : float
        The largest curvature in any direction. For a robust fit's case weights it is always 2.
    dmax : Series or ndarray
        That direction, of unit length and with its largest entry positive.
    threshold : float
        Twice the mean curvature.
    """

    def __init__(
        self, outcome: Outcome, scheme: str, covariate: Any, chosen: Array | None, title: str
    ) -> None:
        self._fit, self._covariate = outcome.fit, covariate
        self._label(
            outcome.spec, scheme, local.curvatures(self._fit, scheme, covariate, chosen), title
        )

    def _label(self, spec: Specification, scheme: str, found: local.Curvatures, title: str) -> None:
        self._spec, self.scheme, self._title = spec, scheme, title
        self.curvature = self._spec.by_case(found.normal, "curvature")
        self.conformal = self._spec.by_case(found.conformal, "conformal")
        self.cmax, self.dmax = found.cmax, self._spec.by_case(found.dmax, "dmax")
        self.threshold = 2 * float(np.average(found.normal, weights=self._spec.reported.weights))
        self._above = found.normal > self.threshold

    def _caption(self) -> str:
        return f"{self.scheme}, cmax {self.cmax:.4g}, {self._above.sum()} flagged"

    def _details(self) -> list[Block]:
        advice = "plot() draws every case."
        return leading_cases(self._spec, {"curvature": self.curvature, "dmax": self.dmax}, advice)

    @property
    def flagged(self) -> pd.Index | Array:
        """The labels of the cases above `threshold`, which about one clean case in eight is."""
        labels = self._spec.case_labels[self._above]
        return labels if self._spec.layout.labelled else labels.to_numpy()

    @property
    def delta(self) -> Table:
        """Cook's Delta, transposed: how each case's perturbation changes each score."""
        coordinates = self._fit.coordinates
        free = coordinates.is_free
        to_reported = np.zeros(coordinates.transform.T.shape)
        to_reported[:, free] = np.linalg.inv(coordinates.jacobian(self._fit.theta)[free])
        return self._spec.by_case(
            local.delta_times(self._fit, self.scheme, self._covariate, to_reported)
        )

    def summary_frame(self) -> pd.DataFrame:
        """Return ``curvature``, ``conformal``, ``dmax`` and ``flagged``, one row per case."""
        columns = {name: np.asarray(getattr(self, name)) for name in _LOCAL_MEASURES}
        return pd.DataFrame(columns | {"flagged": self._above}, self._spec.case_labels)

    def plot(self, measure: str = "curvature", ax: Axes | None = None) -> Figure:
        """Draw an index plot that names the leading cases.

        Parameters
        ----------
        measure : {"curvature", "conformal", "dmax"}
            Curvatures come with a line at twice their mean.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        check_choice("measure", measure, _LOCAL_MEASURES)
        values = np.abs(np.asarray(getattr(self, measure)))
        mean = float(np.average(values, weights=self._spec.reported.weights))
        panel = case_panel(
            self._spec,
            values,
            leading(values**2) if measure == "dmax" else largest(values, MOST_LEADING, 2 * mean),
            ylabel=_LOCAL_MEASURES[measure],
            title=self._title,
            levels=() if measure == "dmax" else (2 * mean,),
            stems=True,
        )
        return plot_panel(panel, ax)
