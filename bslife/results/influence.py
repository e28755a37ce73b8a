"""Case deletion, local influence, and the tests for outliers and a constant shape."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from bslife.diagnostics import local, outliers, shape
from bslife.diagnostics.perturbations import dispersion_predictor
from bslife.estimation.design import Design
from bslife.families.derivatives import Array
from bslife.inputs.alerts import NoFiniteEstimateWarning, warn
from bslife.inputs.layout import as_matrix
from bslife.inputs.messages import check_alpha, check_choice, listed, refuse_rows, suggestion
from bslife.reports.cases import read_case_sets, read_parameters
from bslife.reports.deletion_table import deletion_frame
from bslife.reports.influence import Influence, LocalInfluence
from bslife.results.base import NotForRobustFitsError, ResultsBase

_ADJUSTMENTS = (
    *("bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg"),
    *("fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky"),
)
_MOST_ADJUSTED_UNITS = 20_000_000
_MOST_TABLE_WORK = 1e9  # sets x rows x parameters


class InfluenceMethods(ResultsBase):
    """Which cases decide the fit, measure by measure."""

    def _need_estimates(self, what: str) -> None:
        self._need_solution(what)
        if not (self.model.fixed_paramsmask & ~self._estimate.diverging).any():
            raise ValueError(
                f"{what} needs a parameter with a finite estimate, but each one is fixed or "
                "diverges. Residuals are still available."
            )

    def _varying_columns(self) -> dict[str, local.Covariate]:
        """Return the designs' columns that vary; one that is in both designs appears once."""
        model, found = self.model, dict[str, local.Covariate]()
        regression, layout = model._reported.regression, model._layout
        designs = {0: layout.exog_names}
        if layout.dispersion_names is not None:
            designs[dispersion_predictor(model._reported)] = layout.dispersion_names
        for index, names in designs.items():
            design = regression.predictors[index].design
            assert design is not None
            for position, (name, values) in enumerate(
                zip(names, design.T, strict=True), regression.slices[index].start
            ):
                if name in found and np.array_equal(found[name].values, values):
                    coefficients = {**found[name].coefficients, index: position}
                    found[name] = local.Covariate(values, coefficients)
                elif (values != values[0]).any():
                    key = model.exog_names[position] if name in found else name
                    found[key] = local.Covariate(values, {index: position})
        return found

    def _varying_column(self, name: Any, known: dict[str, local.Covariate]) -> local.Covariate:
        if not known:
            raise ValueError("The model has no covariate that varies.")
        if not isinstance(name, str) or name not in known:
            raise ValueError(
                f"{name!r} is not a varying column of the design. {suggestion(name, known)}"
            )
        return known[name]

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
        self._need_estimates("Case deletion")
        return Influence(self, bool(exact))

    def deletion_table(self, cases: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Refit without some cases, and show what changes.

        Parameters
        ----------
        cases : label, or list of labels and lists
            ``[3, 8, [3, 8]]`` deletes two cases one at a time, then together. A label stands for
            every row that has it; with `freq_weights`, each mention removes one unit.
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
        self._need_estimates("Case deletion")
        fit, sets = self._fit, read_case_sets(cases, self.model._row_labels)
        most = max(int(_MOST_TABLE_WORK / (fit.likelihood.nrows * len(fit.theta))), 1)
        if len(sets) > most:
            raise ValueError(
                f"Each case or set is one refit, and these data allow {most:,}; {len(sets):,} were "
                "given. Use get_influence(), or pass [cases] to delete them together."
            )
        table = deletion_frame(fit, sets, self.model.exog_names, alpha)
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
        self, scheme: str = "case_weight", covariate: str | None = None, params: Any = None
    ) -> LocalInfluence:
        """Measure how sharply the fit responds to small perturbations of each case.

        Parameters
        ----------
        scheme : {"case_weight", "response", "covariate", "dispersion"}
            Perturb each case's weight; its log time or a covariate, in standard deviations; or
            a divisor of its dispersion parameter. A robust fit has only the first.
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
        check_choice("scheme", scheme, local.SCHEMES)
        self._need_estimates("Local influence")
        if scheme != "case_weight":
            self._need_likelihood(f"Local influence under scheme={scheme!r}")
        if covariate is not None and scheme != "covariate":
            raise ValueError(f"covariate= is for scheme='covariate', but scheme is {scheme!r}.")
        if scheme == "dispersion" and self.model.family.dispersion_name is None:
            raise ValueError(
                f"The {self.model.family.name} family has no dispersion parameter to perturb. Use "
                "weibull with fixed={'shape': 1}."
            )
        column, perturbed = None, scheme.replace("_", " ")
        if scheme == "covariate":
            known = self._varying_columns()
            if covariate is None and len(known) > 1:
                raise ValueError(f"Pass covariate= to say which to perturb: {listed(known)}.")
            perturbed = next(iter(known), "") if covariate is None else covariate
            column = self._varying_column(perturbed, known)
        chosen, title = None, f"Local influence of {perturbed}"
        if params is not None:
            chosen = read_parameters(self.model, params, self._estimate.diverging)
            names = np.array(self.model.exog_names)[chosen]
            which = " and ".join(names) if len(names) < 3 else f"{len(names)} parameters"
            title += f" on the estimate of {which}"
        return LocalInfluence(self, scheme, column, chosen, title)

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
            ``pvalue_adjusted`` is the one to act on.
        """
        check_choice("method", method, _ADJUSTMENTS)
        check_alpha(alpha)
        if self.estimator != "ml":
            raise NotForRobustFitsError(
                "The outlier test needs a likelihood fit. For a robust fit, see robust_weights or "
                "diagnose()."
            )
        self._need_solution("The outlier test")
        if method != "bonferroni" and self.nobs > _MOST_ADJUSTED_UNITS:
            raise ValueError(
                f"method={method!r} ranks every unit, and is limited to {_MOST_ADJUSTED_UNITS:,} "
                "of them. Use method='bonferroni'."
            )
        fit = self._fit
        statistic, pvalues = outliers.mean_shift(fit), outliers.outlier_pvalues(fit)
        columns = {
            "statistic": statistic,
            "score_pvalue": special.erfc(np.sqrt(statistic / 2)),
            "pvalue": pvalues,
            "pvalue_adjusted": outliers.adjust(pvalues, fit.likelihood.weights, method, alpha),
        }
        return pd.DataFrame(columns, self.model._row_labels, copy=False)

    def _shape_design(self, covariates: Any) -> Array:
        """Return a column of ones, then the covariates on which the shape may depend."""
        rows = self.model._sample.rows
        names = [covariates] if isinstance(covariates, str) else covariates
        if names is None or (
            isinstance(names, list | tuple) and all(type(n) is str for n in names)
        ):
            known = self._varying_columns()
            chosen = (list(known) if names is None else names) or [""]
            matrix = np.column_stack([self._varying_column(name, known).values for name in chosen])
        else:
            matrix = as_matrix(rows.align(covariates, "covariates"), "covariates")
            bad = ~np.isfinite(matrix).all(axis=1)
            refuse_rows(bad, rows.labels, "covariates is missing or infinite", "Correct it.")
        design = np.column_stack([np.ones(len(matrix)), matrix])
        # Without an intercept, a full set of dummies repeats the ones.
        while (repeated := Design(design).dependent_column()) is not None:
            design = np.delete(design, repeated, axis=1)
        if design.shape[1] == 1:
            raise ValueError("The covariates are constant, so the shape cannot vary with them.")
        return design

    def constant_shape_test(
        self, covariates: Any = None, method: str = "score"
    ) -> tuple[float, float, int]:
        """Test a constant shape against one whose log is linear in covariates.

        The shape is the parameter that ``dispersion=`` models.

        Parameters
        ----------
        covariates : list of str, or array_like, optional
            Columns of the design by name, or values for each row. By default every column.
        method : {"score", "lr"}
            Rao's score test with observed information, or the likelihood ratio.

        Returns
        -------
        statistic, pvalue : float
            The statistic and its chi-square p-value.
        df : int
            The number of covariates.
        """
        check_choice("method", method, ("score", "lr"))
        self._need_likelihood("The test of constant shape")
        if not self.converged:
            raise ValueError(
                f"The test of constant shape needs a fit that converged. {self._record['trouble']}"
            )
        if not shape.has_constant_shape(self._fit):
            raise ValueError(
                "The test needs a fit with one estimated shape, but here it is absent, fixed or "
                "modelled already. Compare two fits with compare_lr_test."
            )
        design = self._shape_design(covariates)
        if self.cov_type != "nonrobust":
            warn(
                f"The test of constant shape trusts the likelihood and ignores "
                f"cov_type={self.cov_type!r}. Fit with dispersion= and use wald_test.",
                InvalidTestWarning,
            )
        statistic, df = shape.shape_statistic(self._fit, design, method), design.shape[1] - 1
        if np.isnan(statistic):
            cause = (
                "the observed information is not positive definite. Use method='lr'"
                if method == "score"
                else "the varying shape has no finite estimate. Use fewer covariates"
            )
            warn(f"The test of constant shape is undefined: {cause}.", InvalidTestWarning)
        return statistic, float(special.chdtrc(df, statistic)), df
