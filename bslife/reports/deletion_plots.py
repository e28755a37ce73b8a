"""The figures of case deletion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bslife.diagnostics import outliers
from bslife.diagnostics.rows import largest
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import Panel, plot_panel
from bslife.hints import Names
from bslife.inputs.messages import check_choice
from bslife.inputs.specifications.base import Specification
from bslife.reports.cases import case_panel, read_parameters
from bslife.reports.outcome import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LEADING = 5
DELETION_MEASURES = {
    "generalized_cooks": "Generalized Cook's distance",
    "likelihood_displacement": "Likelihood displacement",
    "leverage": "Generalized leverage",
}


def leading(sizes: Array) -> Array:
    """Return the few rows that an index plot names: far above the mean, and near the top."""
    finite = sizes[np.isfinite(sizes)]
    limit = max(2 * finite.mean(), finite.max() / 10) if finite.size else np.inf
    return largest(sizes, MOST_LEADING, limit)


def outlier_statistic(outcome: Outcome) -> Array:
    """Return the mean-shift score statistics, or a robust fit's squared quantile residuals."""
    fit = outcome.fit
    return outliers.mean_shift(fit) if outcome.is_ml else outliers.tail_deviates(fit) ** 2


def name_some(spec: Specification, chosen: Array) -> str:
    """Name the chosen parameters in a title."""
    names = np.array(spec.parameters.names)[chosen]
    return " and ".join(names) if len(names) < 3 else f"{len(names)} parameters"


class DeletionPlots:
    """The figures of :class:`Influence`, which supplies the measures."""

    exact: bool
    _spec: Specification
    _fit: Fit
    _outcome: Outcome

    if TYPE_CHECKING:
        _cooks: Any
        hat_matrix_diag: Any

        @property
        def dfbetas(self) -> Any: ...  # noqa: D102

        def _distances(self, chosen: Array | None) -> Array: ...

    def panel(self, measure: str, params: Names | None = None) -> Panel:
        """Return what :meth:`plot` draws.

        :meta private:
        """
        names = self._spec.parameters.names
        check_choice("measure", measure, (*DELETION_MEASURES, "outlier", *names))
        title = f"Case deletion, {'exact' if self.exact else 'one step'}"
        if params is not None:
            if measure != "generalized_cooks":
                raise ValueError(f"params= is for measure='generalized_cooks', not {measure!r}.")
            chosen = read_parameters(self._spec.parameters, params, self._fit.estimate.diverging)
            values, ylabel = self._distances(chosen), DELETION_MEASURES[measure]
            named, title = leading(values), f"{title}, for {name_some(self._spec, chosen)}"
        elif measure == "outlier" and measure not in names:
            values, title = (
                outlier_statistic(self._outcome),
                "Outlier statistic; judge it by outlier_test's p-values",
            )
            named, ylabel = leading(values), "Outlier statistic"
        elif measure in DELETION_MEASURES:
            values, ylabel = np.asarray(getattr(self, measure)), DELETION_MEASURES[measure]
            named = leading(values)
        else:
            values = np.asarray(self.dfbetas)[:, names.index(measure)]
            named, ylabel = leading(values**2), f"Pull on {measure}, in standard errors"
        title = "Leverage" if measure == "leverage" else title
        return case_panel(self._spec, values, named, ylabel=ylabel, title=title, stems=True)

    def plot(
        self,
        measure: str = "generalized_cooks",
        ax: Axes | None = None,
        *,
        params: Names | None = None,
    ) -> Figure:
        """Draw an index plot that names the leading cases.

        Parameters
        ----------
        measure : str
            "generalized_cooks", "likelihood_displacement", "leverage", "outlier" for the
            statistic of ``outlier_test``, or a parameter's name for its `dfbetas`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        params : str or list of str, optional
            Draw the generalized Cook's distance for these parameters only.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_panel(self.panel(measure, params), ax)

    def plot_influence(self, ax: Axes | None = None) -> Figure:
        """Plot residuals against `hat_matrix_diag`, in discs whose areas are Cook's distances.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
            A censored case stands at the least outlying quantile residual that it allows.
        """
        panel = case_panel(
            self._spec,
            outliers.tail_deviates(self._fit),
            leading(self._cooks),
            np.asarray(self.hat_matrix_diag),
            xlabel="Hat value",
            ylabel="Least outlying quantile residual",
            title="Influence: the areas are Cook's distances",
            levels=(0.0,),
            sizes=self._cooks,
        )
        return plot_panel(panel, ax)
