"""Labelled measures of case deletion."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from bslife.diagnostics import deletion, perturbations
from bslife.diagnostics.rows import squared_lengths
from bslife.families.derivatives import Array
from bslife.hints import Names, Table, Vector
from bslife.inputs.alerts import NoFiniteEstimateWarning, warn
from bslife.inputs.messages import listed
from bslife.reports.cases import read_parameters
from bslife.reports.deletion_plots import (
    DELETION_MEASURES,
    DeletionPlots,
)
from bslife.reports.display import Block, Displayed, leading_cases
from bslife.reports.local_influence import LocalInfluence  # noqa: F401  (pickles name it here)
from bslife.reports.outcome import Outcome

if TYPE_CHECKING:
    pass


class Influence(DeletionPlots, Displayed):
    """What deleting each case does to the fit, as ``LifetimeResults.get_influence`` returns it.

    With `freq_weights`, a case is one unit of its row; with `groups` it is a group. Distances are
    measured by the observed information, or for a robust fit by its sandwich, whatever `cov_type`
    is.

    Attributes
    ----------
    exact : bool
        Whether each deletion was refitted.
    indispensable : Index
        The cases without which some parameter has no estimate. Their exact measures are NaN.
    """

    def __init__(self, outcome: Outcome, exact: bool) -> None:
        self._spec, self._fit, self.exact = outcome.spec, outcome.fit, exact
        self._outcome = outcome
        fit = self._fit
        if exact:
            deletion.refuse_too_many_deletions(fit)
        rows = np.arange(fit.cases.ncases) if exact else deletion.sole_supports(fit)
        self._refits = deletion.delete_each(fit, rows)
        self.indispensable = self._spec.case_labels[rows[self._refits.failed]]
        if len(self.indispensable):
            lost = self._refits.lost.any(axis=0) & ~fit.estimate.diverging
            effect = "Exact measures are NaN" if exact else "One-step measures understate this"
            warn(
                f"Deleting case {listed(self.indispensable)} leaves no finite estimate of "
                f"{listed(self._spec.parameters.named(lost))}. {effect}. Merge sparse groups, "
                "or use a simpler model.",
                NoFiniteEstimateWarning,
            )

    def _caption(self) -> str:
        how = "exact" if self.exact else "one-step"
        return f"{how} deletion of {self._fit.cases.ncases:,} cases"

    def _details(self) -> list[Block]:
        advice = "summary_frame() has every case and measure, and plot() draws them."
        return leading_cases(self._spec, {"generalized_cooks": self._cooks}, advice)

    def _distances(self, chosen: Array | None) -> Array:
        if self.exact:
            return deletion.exact_cooks(self._fit, self._refits, chosen)
        return deletion.one_step_cooks(self._fit, chosen)

    @cached_property
    def _cooks(self) -> Array:
        return self._distances(None)

    @cached_property
    def _changes(self) -> Array:
        fit = self._fit
        diverging = fit.estimate.diverging
        if not self.exact:
            slopes = np.where(diverging, np.nan, fit.estimate.slopes)
            return deletion.one_step(fit, slopes * fit.coordinates.transform.T)
        with np.errstate(all="ignore"):
            changes = fit.estimate.params - fit.coordinates.params(self._refits.theta)
        return np.where(self._refits.lost | diverging, np.nan, changes)

    @property
    def generalized_cooks(self) -> Vector:
        """The squared change in all parameters, in units of their covariance."""
        return self._spec.by_case(self._cooks.copy(), "generalized_cooks")

    def generalized_cooks_for(self, names: Names) -> Vector:
        """Return the generalized Cook's distance for some of the parameters.

        Parameters
        ----------
        names : str or list of str
            The parameters, by name or position.

        Returns
        -------
        Series or ndarray
            Their squared change, in units of their own block of the covariance.
        """
        chosen = read_parameters(self._spec.parameters, names, self._fit.estimate.diverging)
        return self._spec.by_case(self._distances(chosen), "generalized_cooks")

    @property
    def cooks_distance(self) -> tuple[Any, Any]:
        """As in statsmodels: the distance over the number of parameters, and its F p-value."""
        size = len(self._fit.theta)
        df_resid = self._spec.nobs - size
        return (
            self._spec.by_case(self._cooks / size, "cooks_d"),
            self._spec.by_case(special.fdtrc(size, df_resid, self._cooks / size), "pvalue"),
        )

    @cached_property
    def likelihood_displacement(self) -> Vector:
        """Twice the fall in the full log-likelihood at each deleted estimate.

        To one step and above 2,000 rows, only the leading cases are evaluated; the others
        have the quadratic approximation, which is `generalized_cooks`.
        """
        self._outcome.need_likelihood("The likelihood displacement")
        if self.exact:
            values = deletion.displacement(self._fit, self._refits.theta)
            values[self._refits.failed] = np.nan
        else:
            values = deletion.one_step_displacement(self._fit, self._cooks)
        return self._spec.by_case(values, "likelihood_displacement")

    @cached_property
    def leverage(self) -> Vector:
        """The derivative of each case's fitted log life in its own log time.

        Grouped times have no such derivative, and take the hat value.
        """
        return self._spec.by_case(perturbations.leverage(self._fit), "leverage")

    @cached_property
    def hat_matrix_diag(self) -> Vector:
        """How unusual each case's covariates are: the hat values of least squares on the design.

        Unlike `leverage` they ignore the times, and lie between 0 and 1. A group has the sum
        of its rows' values.
        """
        cases, design = self._fit.cases, np.asarray(self._spec.sample.design.matrix)
        if not (design.shape[1] and cases.has_time_response):  # a baseline acts as an intercept
            design = np.column_stack([np.ones(len(design)), design])
        counts = cases.by_row.counts
        scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
        shares = squared_lengths(linalg.orth(scaled * np.sqrt(counts)[:, None]))
        if cases.groups is not None:
            shares = np.bincount(cases.groups, shares, cases.ncases)
        return self._spec.by_case(shares / cases.counts, "hat_diag")

    @property
    def d_params(self) -> Table:
        """The estimates minus those without each case."""
        return self._spec.by_case(self._changes.copy())

    @property
    def dfbetas(self) -> Table:
        """`d_params` in units of the fit's standard errors; 0 for a fixed parameter."""
        errors = self._fit.estimate.log_errors * self._fit.estimate.slopes
        return self._spec.by_case(self._changes / np.where(errors == 0, 1.0, errors))

    def summary_frame(self) -> pd.DataFrame:
        """Return every measure, one row per case.

        Returns
        -------
        DataFrame
            ``dfb_<parameter>``, ``cooks_d``, ``generalized_cooks``, ``likelihood_displacement``
            (not for a robust fit) and ``leverage``.
        """
        names = [f"dfb_{name}" for name in self._spec.parameters.names]
        frame = pd.DataFrame(np.asarray(self.dfbetas), self._spec.case_labels, names, copy=False)
        frame["cooks_d"] = self._cooks / len(self._fit.theta)
        for measure in DELETION_MEASURES:
            if measure != "likelihood_displacement" or self._fit.estimator.is_likelihood:
                frame[measure] = np.asarray(getattr(self, measure))
        return frame
