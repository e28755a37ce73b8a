"""Case deletion, local influence, and the tests for outliers and a constant shape."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from bslife.diagnostics import outliers, shape
from bslife.hints import Names, Scheme
from bslife.inputs.alerts import NoFiniteEstimateWarning, warn
from bslife.inputs.messages import check_alpha, check_choice, listed
from bslife.reports.cases import read_case_sets
from bslife.reports.columns import shape_design
from bslife.reports.deletion_plots import outlier_statistic
from bslife.reports.deletion_table import deletion_frame
from bslife.reports.hypothesis_test import HypothesisTest, chi_square_test
from bslife.reports.influence import Influence
from bslife.reports.local_influence import LocalInfluence, read_perturbation
from bslife.results.base import ResultsBase

_ADJUSTMENTS = (
    *("bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg"),
    *("fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky"),
)
_MOST_ADJUSTED_UNITS = 20_000_000
_MOST_TABLE_WORK = 1e9  # sets x rows x parameters


def check_adjustment(method: str, alpha: float, nobs: float) -> None:
    """Raise an error unless the p-values of `nobs` units can be adjusted so."""
    check_choice("method", method, _ADJUSTMENTS)
    check_alpha(alpha)
    if method != "bonferroni" and nobs > _MOST_ADJUSTED_UNITS:
        raise ValueError(
            f"method={method!r} ranks every unit, and is limited to {_MOST_ADJUSTED_UNITS:,} "
            "of them. Use method='bonferroni'."
        )


class InfluenceMethods(ResultsBase):
    """Which cases decide the fit, measure by measure."""

    def get_influence(self, exact: bool = False) -> Influence:
        """Measure what deleting each case does to the estimates.

        Parameters
        ----------
        exact : bool
            Whether to refit without each case. The default, one Newton step, costs about one
            fit in all, and understates the most influential cases. A robust refit keeps the
            full data's covariate weights.

        Returns
        -------
        Influence
            Cook's distances, displacements, leverages, and the changes in each parameter.
        """
        self.outcome.need_estimates("Case deletion")
        return Influence(self.outcome, bool(exact))

    def deletion_table(self, cases: Hashable | Iterable[Any], alpha: float = 0.05) -> pd.DataFrame:
        """Refit without some cases, and show what changes.

        Parameters
        ----------
        cases : label, or list of labels and lists
            ``[3, 8, [3, 8]]`` deletes two cases one at a time, then together. A label stands for
            every row that has it, or with `groups` for a group; with `freq_weights`, each mention
            removes one unit.
        alpha : float
            The level at which conclusions are drawn.

        Returns
        -------
        DataFrame
            Rows (cases, parameter), with a set named like ``"3, 8"``. The columns are the new
            ``estimate``, ``se`` and ``pvalue``; ``change_pct`` and ``se_change_pct``, which are
            100 (old - new) / old; and ``flipped``: whether a coefficient gains or loses its
            significance, or is significant with the other sign.
        """
        check_alpha(alpha)
        self.outcome.need_estimates("Case deletion")
        fit, sets = self._fit, read_case_sets(cases, self._spec.case_labels)
        most = max(int(_MOST_TABLE_WORK / (fit.cases.nrows * len(fit.theta))), 1)
        if len(sets) > most:
            raise ValueError(
                f"Each case or set is one refit, and these data allow {most:,}; {len(sets):,} were "
                "given. Use get_influence(), or pass [cases] to delete them together."
            )
        table = deletion_frame(fit, sets, self.model.exog_names, alpha, self.use_t)
        lost = table["estimate"].isna().to_numpy().reshape(len(sets), -1)
        lost = lost & ~self._estimate.diverging
        if lost.any():
            blamed = [name for name, row in zip(sets, lost, strict=True) if row.any()]
            warn(
                f"Deleting {listed(blamed)} leaves no finite estimate of "
                f"{listed(np.array(self.model.exog_names)[lost.any(axis=0)])}, shown as NaN.",
                NoFiniteEstimateWarning,
            )
        return table

    def get_local_influence(
        self,
        scheme: Scheme = "case_weight",
        covariate: str | None = None,
        params: Names | None = None,
    ) -> LocalInfluence:
        """Measure how sharply the fit responds to small perturbations of each case.

        Parameters
        ----------
        scheme : {"case_weight", "response", "covariate", "dispersion"}
            Perturb each case's weight; its log time or a covariate, in standard deviations; or
            a divisor of its dispersion parameter. A robust fit keeps its covariate weights.
        covariate : str, optional
            For "covariate", a column of the design, which may be left out if there is only one.
            It moves in the dispersion model too; other columns, such as its interactions, stay.
        params : str or list of str, optional
            Measure the influence on these parameters only.

        Returns
        -------
        LocalInfluence
            The curvatures, and the direction of the largest.
        """
        self.outcome.need_estimates("Local influence")
        read = read_perturbation(self._spec, scheme, covariate, params, self._estimate.diverging)
        return LocalInfluence(self.outcome, scheme, *read)

    def outlier_test(self, method: str = "bonferroni", alpha: float = 0.05) -> pd.DataFrame:
        """Test each case for being an outlier.

        Parameters
        ----------
        method : str
            The adjustment for testing every unit: "bonferroni", "sidak", "holm", "holm-sidak",
            "simes-hochberg", "fdr_bh", "fdr_by", "fdr_tsbh" or "fdr_tsbky".
        alpha : float
            The error rate that the two-stage methods, the last two, aim at.

        Returns
        -------
        DataFrame
            ``statistic`` is the score statistic of a shift in the case's linear predictor, NaN
            where its information is not positive. ``score_pvalue`` refers it to chi-square, as
            the literature does, and is far too small for skewed families. ``pvalue`` is the
            two-sided probability of so extreme a time, as predicted from the other cases, and
            ``pvalue_adjusted`` is the one to act on. An outlier does not pull a robust fit, so
            there ``statistic`` is the squared quantile residual, and both p-values are its tail.
        """
        check_adjustment(method, alpha, self.nobs)
        self.outcome.need_solution("The outlier test")
        fit, statistic = self._fit, outlier_statistic(self.outcome)
        if self.outcome.is_ml:
            pvalues = outliers.outlier_pvalues(fit)
        else:
            pvalues = special.erfc(np.sqrt(statistic / 2))
        columns = {
            "statistic": statistic,
            "score_pvalue": special.erfc(np.sqrt(statistic / 2)),
            "pvalue": pvalues,
            "pvalue_adjusted": outliers.adjust(pvalues, fit.cases.weights, method, alpha),
        }
        return pd.DataFrame(columns, self._spec.case_labels, copy=False)

    def constant_shape_test(
        self, covariates: Names | ArrayLike | None = None, method: str | None = None
    ) -> HypothesisTest:
        """Test a constant shape against one whose log is linear in covariates.

        The shape is the parameter that ``dispersion=`` models.

        Parameters
        ----------
        covariates : list of str, or array_like, optional
            Columns or terms of the design by name, or values for each row. By default every column.
        method : {"score", "lr", "wald"}, optional
            Rao's score test with observed information (the default), the likelihood ratio, or
            Wald's test with the fit's kind of covariance. A robust fit has only the last.

        Returns
        -------
        statistic, pvalue : float
            The statistic and its chi-square p-value. With ``use_t``, Wald's p-value is from F.
        df : int
            The number of covariates.
        """
        what, is_ml = "The test of constant shape", self.outcome.is_ml
        method = ("score" if is_ml else "wald") if method is None else method
        check_choice("method", method, ("score", "lr", "wald"))
        if method != "wald":
            self.outcome.need_likelihood(f"{what} by method={method!r}")
        self._spec.refuse("dispersion")
        if not (self.converged or (self._fit.is_regular and not self._fit.converged)):
            raise ValueError(f"{what} needs a fit that converged. {self.outcome.trouble}")
        if not shape.has_constant_shape(self._fit):
            raise ValueError(
                "The test needs a fit with one estimated shape, but here it is absent, fixed or "
                "modelled already. Compare two fits with compare_lr_test."
            )
        design = shape_design(self._spec, covariates)
        if method != "wald":
            self.outcome.warn_of_ignored_covariance(what, "Use method='wald'.")
        statistic, df = shape.shape_statistic(self._fit, design, method), design.shape[1] - 1
        if np.isnan(statistic):
            cause = (
                "the observed information is not positive definite. Use method='lr'"
                if method == "score"
                else "the varying shape has no finite estimate. Use fewer covariates"
            )
            warn(f"The test of constant shape is undefined: {cause}.", InvalidTestWarning)
        return chi_square_test(statistic, df, self.outcome.df if method == "wald" else np.inf)
