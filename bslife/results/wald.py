"""Wald tests that survive any units, a diverging parameter, and either formula engine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)
from statsmodels.tools.sm_exceptions import ValueWarning

from bslife.families.derivatives import Array
from bslife.hints import Hypotheses, Names, Table
from bslife.inputs.alerts import warn
from bslife.inputs.messages import listed, suggestion
from bslife.results.base import ResultsBase

_TESTS_AT_ONCE = 256
_MOST_CONTRAST_CELLS = 100_000_000


class WaldMethods(ResultsBase):
    """statsmodels' tests of linear hypotheses."""

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Table:
        """Return the covariance of the parameters, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Give ``r_matrix @ cov @ other.T``; `other` is `r_matrix` by default.
        column : int or array_like of int, optional
            Give only these parameters' block.
        scale : float, optional
            A multiplier.
        cov_p : array_like, optional
            A covariance to use in place of the fit's own.

        Returns
        -------
        DataFrame or ndarray
            A combination is NaN only if it involves a parameter that diverges.
        """
        cov = cov_p
        if cov is None:
            cov = self.normalized_cov_params * (1.0 if scale is None else scale)
        if r_matrix is None and column is None and other is None:
            return cov
        cov = np.asarray(cov)
        result = super().cov_params(
            r_matrix, column, None, cov if r_matrix is None else np.nan_to_num(cov), other
        )
        if r_matrix is None:
            return result
        left, right = (
            np.abs(side) @ np.isnan(cov.diagonal()) > 0
            for side in (r_matrix, r_matrix if other is None else other)
        )
        return np.where(np.logical_or.outer(left, right), np.nan, result)

    def _constraints(self, hypotheses: Any) -> tuple[Array, Array]:
        """Return R and q of ``R params = q``."""
        try:
            parsed = patsy.DesignInfo(self.model.exog_names).linear_constraint(hypotheses)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                f"The hypothesis cannot be read: {error}\nThe parameters are "
                f"{listed(self.model.exog_names)}."
            ) from None
        return parsed.coefs, parsed.constants[:, 0]

    def t_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Hypotheses such as ``"karno = 0, alpha = 1"``, a matrix R, or ``(R, q)``.
        cov_p : array_like, optional
            A covariance to use in place of the fit's own.
        use_t : bool, optional
            Whether to refer to Student's t, with `df_resid_inference` degrees of freedom. By
            default as the fit does.

        Returns
        -------
        ContrastResults
            As in statsmodels.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ karno", data, status="event").fit()
        >>> round(float(res.t_test("shape = 1").pvalue), 2)
        0.73
        """
        matrix, values = self._constraints(r_matrix)
        effect = matrix @ np.asarray(self.params)
        # Only the diagonal is needed, and pairwise tests have tens of thousands of rows.
        parts = np.split(matrix, range(_TESTS_AT_ONCE, len(matrix), _TESTS_AT_ONCE))
        cov_p = self.normalized_cov_params if cov_p is None else cov_p
        sd = np.sqrt(np.hstack([self.cov_params(part, cov_p=cov_p).diagonal() for part in parts]))
        statistic = (effect - values) / np.where(sd > 0, sd, np.nan)
        if self.use_t if use_t is None else use_t:
            df = self.df_resid_inference
            return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)
        return ContrastResults(
            effect=effect, statistic=statistic, sd=sd, df_denom=self.df_resid, distribution="norm"
        )

    def wald_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix, cov_p
            As in :meth:`t_test`.
        invcov : array_like, optional
            The inverse covariance of the contrasts, if it is known.
        use_f : bool, optional
            Whether to refer to F and not to chi-square; by default if the fit has `use_t`.
        df_constraints : int, optional
            The degrees of freedom; by default the rank of the hypotheses.
        scalar : bool
            Whether the statistic is a number and not a 1 x 1 array.

        Returns
        -------
        ContrastResults
            As in statsmodels; NaN if a hypothesis is about a fixed or diverging parameter.
        """
        matrix, values = self._constraints(r_matrix)
        gap, df = matrix @ np.asarray(self.params) - values, len(values)
        statistic: Any = np.nan
        cov = self.cov_params(matrix, cov_p=cov_p)
        sd = np.sqrt(cov.diagonal())
        if invcov is not None:
            statistic = gap @ invcov @ gap
        elif (sd > 0).all():
            # Judge the rank on correlations, so that the covariates' units do not matter.
            solved, _, df, _ = np.linalg.lstsq(cov / np.outer(sd, sd), gap / sd, rcond=1e-13)
            with np.errstate(over="ignore"):
                statistic = float(gap / sd @ solved)
            if df < len(values):
                warn(
                    f"The covariance of these {len(values)} hypotheses has rank {df}: some are "
                    "redundant, or there are too few clusters to test them together.",
                    ValueWarning,
                )
        df = df if df_constraints is None else df_constraints
        statistic = statistic if scalar else np.full((1, 1), statistic)
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid_inference, df_num=df)
        return ContrastResults(
            chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: Names | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the formulas, with all of its columns together.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms with one column.
        extra_constraints : list of (str, hypothesis), optional
            More rows for the table.
        combine_terms : str or list of str, optional
            For each, a joint test of all terms whose names contain it.
        scalar : bool
            As in :meth:`wald_test`.

        Returns
        -------
        WaldTestResults
            As in statsmodels. Fixed parameters are not tested.
        """
        free = np.diag(self.model.fixed_paramsmask.astype(float))
        every = {
            name: free[part][free[part].any(axis=1)] for name, part in self._spec.terms.items()
        }
        terms = {name: rows for name, rows in every.items() if len(rows)}
        tests = [(name, rows) for name, rows in terms.items() if len(rows) > skip_single]
        for piece in [combine_terms] if isinstance(combine_terms, str) else combine_terms or []:
            if not (joint := [rows for name, rows in terms.items() if piece in name]):
                raise ValueError(
                    f"No estimated term contains {piece!r}. {suggestion(piece, terms)}"
                )
            tests.append((piece, np.vstack(joint)))
        tests += extra_constraints or []
        found = []
        for _, hypothesis in tests:
            test = self.wald_test(hypothesis, scalar=scalar)
            df = int(test.df_num if self.use_t else test.df_denom)
            found.append((test.statistic, float(test.pvalue) if scalar else test.pvalue, df))
        columns = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(found, [name for name, _ in tests], columns)
        if self.use_t:
            table["df_denom"] = self.df_resid_inference
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare every pair of a factor's levels, with multiplicity adjustment.

        Parameters
        ----------
        term_name : str
            A main effect of the formula.
        method : str or list of str
            The adjustment, as in ``multipletests``.
        alpha : float
            The significance level.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        MultiCompResult
            As in statsmodels; the table is its ``result_frame``.
        """
        formulas = self._spec.layout.formulas
        codings = formulas.location.info.term_codings if formulas else {}
        factors = {
            term.name(): term
            for term, parts in codings.items()
            if len(term.factors) == 1 and parts[0].contrast_matrices
        }
        if formulas is None or term_name not in factors:
            raise ValueError(
                f"{term_name!r} is not a factor in a formula. {suggestion(term_name, factors)}"
            )
        info, term = formulas.location.info, factors[term_name]
        coding = codings[term][0].contrast_matrices[term.factors[0]].matrix
        levels = factor_labels
        if levels is None:
            levels = info.factor_infos[term.factors[0]].categories
        if len(levels) != len(coding):
            raise ValueError(f"factor_labels needs {len(coding)} labels, one for each level.")
        cells = len(levels) * (len(levels) - 1) // 2 * self.model.nparams
        if cells > _MOST_CONTRAST_CELLS:
            raise ValueError(
                f"The pairs of {len(levels):,} levels need {cells:,} contrast values, and the "
                f"limit is {_MOST_CONTRAST_CELLS:,}. Merge levels, or state some pairs in t_test()."
            )
        first, second = np.triu_indices(len(levels), 1)
        contrasts = np.zeros((len(first), self.model.nparams))
        contrasts[:, self._spec.terms[term_name]] = coding[second] - coding[first]
        labels = [
            f"{levels[j]}-{levels[i]}" for i, j in zip(first.tolist(), second.tolist(), strict=True)
        ]
        frame = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=labels)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term,
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )
