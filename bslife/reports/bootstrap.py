"""The labelled replicates of a bootstrap."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.coordinates import from_logs
from bslife.hints import Table
from bslife.inference import bootstrap
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_alpha, listed
from bslife.reports.outcome import Outcome

_TOLERATED_FAILURES = 0.05


def warn_of_failures(n_failed: int, nrep: int) -> None:
    """Warn if so many refits failed that the rest may mislead."""
    if n_failed > _TOLERATED_FAILURES * nrep:
        warn(
            f"{n_failed} of {nrep} bootstrap refits did not converge and were left out, so the "
            "result may be too optimistic. There are few failures for this model: prefer "
            "method='profile'.",
            ConvergenceWarning,
        )


class BootstrapResults:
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
        self._spec, self._estimate, self.replicates = outcome.spec, outcome.estimate, replicates
        params = from_logs(replicates.log_params, self._estimate.is_positive)
        labelled = self._spec.layout.labelled
        self.params = (
            pd.DataFrame(params, columns=self._spec.parameters.names) if labelled else params
        )
        with np.errstate(all="ignore"):
            spread = params.std(axis=0, ddof=1) * self._spec.parameters.is_free
        self.bse = self._spec.by_parameter(np.where(self._estimate.diverging, np.nan, spread))
        self.n_failed = replicates.n_failed
        self.nrep = len(params) + self.n_failed

    def __repr__(self) -> str:
        return f"<BootstrapResults: {self.nrep} refits, {self.n_failed} failed>"

    def conf_int(self, alpha: float = 0.05) -> Table:
        """Return studentised (bootstrap-t) limits, which are second-order accurate.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame or ndarray
            Lower and upper limits; those of positive parameters are built on the log scale.
        """
        check_alpha(alpha)
        estimate, replicates = self._estimate, self.replicates
        errors = replicates.standard_errors(np.eye(len(estimate.log_params)))
        limits = bootstrap.studentized_limits(
            estimate.log_params, estimate.log_errors, replicates.log_params, errors, alpha
        )
        unsettled = np.isnan(limits).any(axis=1) & ~estimate.diverging
        if unsettled.any():
            warn(
                f"Too many refits leave {listed(self._spec.parameters.named(unsettled))} at zero "
                "or infinity, so those limits are NaN. Use method='profile' for them.",
                ConvergenceWarning,
            )
        return self._spec.by_parameter(from_logs(limits.T, estimate.is_positive).T)
