"""Labelled measures of each case's influence on a posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bslife.bayes.local import Perturbation
from bslife.diagnostics.local import Covariate
from bslife.estimation.coordinates import from_logs
from bslife.families.derivatives import Array
from bslife.graphics.diagnostics import Panel, plot_panel
from bslife.hints import Table, Vector
from bslife.inputs.messages import check_choice
from bslife.reports.cases import case_panel
from bslife.reports.deletion_plots import leading
from bslife.reports.display import Block, Displayed, leading_cases
from bslife.reports.local_influence import LocalInfluence
from bslife.reports.posterior import PosteriorOutcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEASURES = {"kl_divergence": "Kullback-Leibler divergence", "calibration": "Calibration"}


class BayesInfluence(Displayed):
    """What deleting each case does to a posterior, as ``BayesResults.get_influence`` returns it.

    With `freq_weights`, a case is one unit of its row; with `groups` it is a group. The priors
    stay as they are.

    Attributes
    ----------
    refitted : Index
        The cases that were left out and sampled again. For the others the draws are reweighted.
    unstable : Index
        The cases whose measures rest on a few draws, and are probably too small.
    """

    @np.errstate(all="ignore")
    def __init__(self, outcome: PosteriorOutcome) -> None:
        self._spec, found = outcome.spec, outcome.deletions
        parameters, labels = self._spec.parameters, self._spec.case_labels
        params = from_logs(outcome.pooled, parameters.is_positive)
        self._divergence, self._unstable = found.divergence, found.unstable
        self._changes = np.where(parameters.is_free, params.mean(axis=0) - found.means, 0.0)
        self._sds = np.where(parameters.is_free, params.std(axis=0, ddof=1), 1.0)
        self.refitted, self.unstable = labels[found.is_refitted], labels[found.unstable]

    def _caption(self) -> str:
        return f"deletion of {len(self._divergence):,} cases"

    def _details(self) -> list[Block]:
        advice = "summary_frame() has every case and measure, and plot() draws them."
        return leading_cases(self._spec, {name: getattr(self, name) for name in _MEASURES}, advice)

    @property
    def kl_divergence(self) -> Vector:
        """The Kullback-Leibler divergence from the posterior to that without each case.

        For a mild case it is about half the generalized Cook's distance.
        """
        return self._spec.by_case(self._divergence.copy(), "kl_divergence")

    @property
    def calibration(self) -> Vector:
        """The chance of heads, from 0.5 to 1, of a coin that diverges as much from a fair one."""
        return self._spec.by_case(
            (1 + np.sqrt(-np.expm1(-2 * self._divergence))) / 2, "calibration"
        )

    @property
    def d_params(self) -> Table:
        """The posterior means minus those without each case."""
        return self._spec.by_case(self._changes.copy())

    @property
    def dfbetas(self) -> Table:
        """`d_params` in posterior standard deviations; 0 for a fixed parameter."""
        return self._spec.by_case(self._changes / self._sds)

    def summary_frame(self) -> pd.DataFrame:
        """Return every measure, one row per case.

        Returns
        -------
        DataFrame
            ``dfb_<parameter>``, ``kl_divergence`` and ``calibration``.
        """
        names = [f"dfb_{name}" for name in self._spec.parameters.names]
        frame = pd.DataFrame(np.asarray(self.dfbetas), self._spec.case_labels, names)
        return frame.assign(**{name: np.asarray(getattr(self, name)) for name in _MEASURES})

    def panel(self, measure: str) -> Panel:
        """Return what :meth:`plot` draws.

        :meta private:
        """
        names = self._spec.parameters.names
        check_choice("measure", measure, (*_MEASURES, *names))
        if measure in _MEASURES:
            values, ylabel = np.asarray(getattr(self, measure)), _MEASURES[measure]
            named = leading(self._divergence)
        else:
            values = np.asarray(self.dfbetas)[:, names.index(measure)]
            named, ylabel = leading(values**2), f"Pull on {measure}, in standard deviations"
        options: dict[str, Any] = {"stems": measure != "calibration", "unstable": self._unstable}
        return case_panel(
            self._spec, values, named, ylabel=ylabel, title="Case deletion", **options
        )

    def plot(self, measure: str = "kl_divergence", ax: Axes | None = None) -> Figure:
        """Draw an index plot that names the leading cases.

        Parameters
        ----------
        measure : str
            "kl_divergence", "calibration", or a parameter's name for its `dfbetas`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_panel(self.panel(measure), ax)


class BayesLocalInfluence(LocalInfluence):
    """The curvatures of twice the Kullback-Leibler divergence, which match Cook's on long data."""

    def __init__(
        self,
        outcome: PosteriorOutcome,
        scheme: str,
        covariate: Covariate | None,
        chosen: Array | None,
        title: str,
    ) -> None:
        self._perturbation = Perturbation(outcome.spec.reported, outcome.pooled, scheme, covariate)
        self._label(outcome.spec, scheme, self._perturbation.curvatures(chosen), title)

    @property
    def delta(self) -> Table:
        """The posterior regression, on the parameters, of each case's response."""
        parameters, perturbation = self._spec.parameters, self._perturbation
        params = from_logs(perturbation.log_params, parameters.is_positive)
        table = np.zeros((perturbation.cases.ncases, len(parameters.names)))
        table[:, parameters.is_free] = perturbation.slopes(params[:, parameters.is_free])[0]
        return self._spec.by_case(table)
