"""The labelled replicates of a bootstrap."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.coordinates import from_logs
from bslife.hints import Side, Table
from bslife.inference import bootstrap
from bslife.inference.limits import Studentized
from bslife.inputs.alerts import warn
from bslife.reports.display import Displayed
from bslife.reports.limits import check_level, parameter_limits
from bslife.reports.outcome import Outcome

_TOLERATED_FAILURES = 0.05


def warn_of_failures(n_failed: int, nrep: int) -> None:
    """Warn if so many refits failed that the rest may mislead."""
    if n_failed > _TOLERATED_FAILURES * nrep:
        warn(
            f"{n_failed} of {nrep} bootstrap refits did not converge and were left out, so the "
            "result may be too optimistic. There are few failures for this model: prefer "
            "method='rstar', or 'profile' where that is refused.",
            ConvergenceWarning,
        )


class BootstrapResults(Displayed):
    """The replicates of a bootstrap, as ``LifetimeResults.bootstrap`` returns them.

    Attributes
    ----------
    params : DataFrame or ndarray
        One row for each refit that converged.
    bse : Series or ndarray
        Their standard deviations; NaN for a parameter that diverges in the fit itself.
    nrep, n_failed : int
        The number of refits tried, and of those that did not converge.
    """

    def __init__(self, outcome: Outcome, replicates: bootstrap.Replicates) -> None:
        self._outcome, self.replicates = outcome, replicates
        spec, estimate = outcome.spec, outcome.estimate
        params = from_logs(replicates.log_params, estimate.is_positive)
        labelled = spec.layout.labelled
        self.params = pd.DataFrame(params, columns=spec.parameters.names) if labelled else params
        with np.errstate(all="ignore"):
            spread = params.std(axis=0, ddof=1) * spec.parameters.is_free
        self.bse = spec.by_parameter(np.where(estimate.diverging, np.nan, spread))
        self.n_failed = replicates.n_failed
        self.nrep = len(params) + self.n_failed

    def _caption(self) -> str:
        return f"{self.nrep} refits, {self.n_failed} failed"

    def conf_int(self, alpha: float = 0.05, side: Side = "both") -> Table:
        """Return studentised (bootstrap-t) limits, which are second-order accurate.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            Both limits, or a one-sided bound.

        Returns
        -------
        DataFrame or ndarray
            Lower and upper limits; those of positive parameters are built on the log scale.
        """
        check_level(alpha, side)
        return parameter_limits(self._outcome, Studentized(self.replicates), alpha, side)
