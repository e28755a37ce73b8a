"""Accelerated life tests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bslife.families.derivatives import Array
from bslife.hints import LimitMethod, NewRows, PerRow, Side
from bslife.inference import acceleration, levels
from bslife.inference.estimands import Predictions
from bslife.inference.quantities import Quantity
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_choice, listed
from bslife.inputs.sizes import check_size
from bslife.inputs.variables import Groups, Variables
from bslife.reports.hypothesis_test import HypothesisTest, chi_square_test
from bslife.reports.limits import check_level, limits_of
from bslife.reports.predictions import predicted_table
from bslife.results.predictions import PredictionMethods

_MOST_LEVELS = 200
_FEWEST_UNITS_PER_LEVEL = 3


def _pair(values: Any, keyword: str) -> tuple[Any, Any]:
    if values is None:
        return None, None
    if not isinstance(values, tuple | list) or len(values) != 2:
        raise ValueError(f"{keyword} must be a pair: its value at use, and its value at test.")
    return values[0], values[1]


class LifeTestMethods(PredictionMethods):
    """Acceleration factors and checks of a life-stress law."""

    def acceleration_factor(
        self,
        use: NewRows,
        test: NewRows,
        alpha: float = 0.05,
        method: LimitMethod = "wald",
        *,
        side: Side = "both",
        which: str | None = None,
        at: float | None = None,
        offset: Sequence[ArrayLike] | None = None,
        exog_dispersion: Sequence[ArrayLike] | None = None,
        exog_cure: Sequence[ArrayLike] | None = None,
        **keywords: Any,
    ) -> pd.DataFrame:
        """Return the life at use conditions divided by the life at test conditions.

        With a cured share, the lives are those of the units that can fail.

        Parameters
        ----------
        use, test : dict, DataFrame or array_like
            The covariates, as in :meth:`predict`. Rows are paired by position, and a single
            row is paired with every row of the other.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "rstar", "bootstrap"}
            How the limits are found, on the log scale; see :meth:`conf_int`.
        side : {"both", "lower", "upper"}
            Both limits, or a one-sided bound.
        which : {"median", "mean", "quantile"}, optional
            The life to compare; by default the one that :meth:`predict` gives. It matters
            only if a dispersion model gives the two conditions different shapes.
        at : float, optional
            The probability for "quantile".
        offset, exog_dispersion, exog_cure : pair, optional
            Their values at use and at test, where :meth:`predict` would need them.
        **keywords
            Those of :meth:`conf_int` for the method.

        Returns
        -------
        DataFrame
            Columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, with the index of
            `test`, or of `use` if that has more rows. For ``logbs`` too it is a ratio of
            times, not of log times.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("motors")
        >>> res = bsf.weibull("hours ~ arrhenius(celsius)", data, status="event").fit()
        >>> res.acceleration_factor({"celsius": 130}, {"celsius": 190}).round(1)
           predicted   se  ci_lower  ci_upper
        0       22.8  5.1      14.7      35.3
        """
        check_level(alpha, side)
        ratio, index, unknown = self._life_ratio(
            use,
            test,
            which,
            at,
            offset=offset,
            exog_dispersion=exog_dispersion,
            exog_cure=exog_cure,
        )
        chosen, estimate = self._limit_method(method, keywords, len(index)), self._estimate
        centre, gradient = ratio.crossed(estimate.log_params, slice(None))
        centre, errors = np.where(unknown, np.nan, centre), estimate.standard_errors(gradient)
        limits = limits_of(self.outcome, chosen, ratio, centre, errors, alpha, side)
        with np.errstate(all="ignore"):
            table = np.column_stack([np.exp(centre), np.exp(centre) * errors, np.exp(limits)])
        table[unknown] = np.nan
        return pd.DataFrame(table, index, ["predicted", "se", "ci_lower", "ci_upper"])

    def _life_ratio(
        self, use: Any, test: Any, which: str | None, at: Any, **pairs: Any
    ) -> tuple[acceleration.LogLifeRatio, pd.Index, Array]:
        """Validate the two conditions; return their pairs, the labels, and which lack a life."""
        which = self._spec.default_prediction if which is None else which
        check_choice("which", which, ("median", "mean", "quantile"))
        if use is None or test is None:
            raise ValueError("use and test must both give stresses, such as {'celsius': 130}.")
        sides = [{name: _pair(pair, name)[j] for name, pair in pairs.items()} for j in (0, 1)]
        requests = [
            self._spec.request(exog, which, at, susceptible=True, **side)
            for exog, side in zip((use, test), sides, strict=True)
        ]
        probability = requests[0].quantities[0].at
        if at is not None and (np.ndim(at) or not 0 < probability < 1):
            raise ValueError("at must be one probability between 0 and 1, such as 0.1.")
        sizes = [len(request.rows) for request in requests]
        if 0 in sizes or (1 not in sizes and sizes[0] != sizes[1]):
            raise ValueError(
                f"use has {sizes[0]} rows and test has {sizes[1]}. Give them as many rows each, "
                "or one of them a single row."
            )
        unknown = np.zeros(max(sizes), bool)
        for request in requests:
            _, lives = predicted_table(self.outcome, request)  # warns of rows without one
            unknown |= np.isnan(lives[:, 0])
            if which == "mean" and np.isinf(lives).any():
                raise ValueError("This fit has no finite mean life. Use which='median'.")
        at_use, at_test = (
            request.law.take(np.arange(max(sizes)) % size)
            for request, size in zip(requests, sizes, strict=True)
        )
        life = Quantity(which, at_use.kernel, at=probability, susceptible=True)
        index = requests[sizes[1] >= sizes[0]].index
        over, under = (Predictions(life, law, len(index)) for law in (at_use, at_test))
        return acceleration.LogLifeRatio(over, under, len(index)), index, unknown

    def _levels(self, by: Any, test: str) -> Groups:
        """Return the stress levels, if a likelihood-ratio test over them makes sense."""
        self.outcome.need_likelihood(test)
        self.outcome.need_solution(test)
        groups = Variables(self._spec).levels(by)
        if groups.size > min(_MOST_LEVELS, self.nobs / _FEWEST_UNITS_PER_LEVEL):
            raise ValueError(
                f"{test} needs at most {_MOST_LEVELS} levels, with {_FEWEST_UNITS_PER_LEVEL} or "
                f"more units each on average, but the {self.nobs:,.10g} units have {groups.size:,} "
                "levels. Name the stress with by=, or group it: by=pd.qcut(stress, 4)."
            )
        check_size(len(groups.codes), groups.size, test)
        self.outcome.warn_of_ignored_covariance(
            test, "For a test with this covariance, add terms to the model and use wald_test."
        )
        return groups

    def life_stress_test(self, by: PerRow | list[str] | None = None) -> HypothesisTest:
        """Test the life-stress law against one location per level, by the likelihood ratio.

        Other covariates and the model of the shape are kept. A level without failures counts
        as a level, which makes the test conservative if few were to be expected there.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            The columns that define the levels, or one label per row. By default the stresses
            in the formula's laws; without a law, all covariates.

        Returns
        -------
        statistic, pvalue : float
            Twice the gain in log-likelihood, and its chi-square p-value.
        df : int
            The number of parameters that the levels add.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("motors")
        >>> res = bsf.weibull("hours ~ arrhenius(celsius)", data, status="event").fit()
        >>> round(res.life_stress_test().pvalue, 2)
        0.12
        """
        groups = self._levels(by, "The test of the life-stress law")
        statistic, df = levels.lack_of_fit(self._fit, groups.codes)
        return chi_square_test(statistic, df)

    def common_shape_test(self, by: PerRow | list[str] | None = None) -> HypothesisTest:
        """Test one shape for all levels against one for each, by the likelihood ratio.

        The shape is the parameter that ``dispersion=`` would model; the fit's own dispersion
        model plays no part. Each level has its own location under both hypotheses, so a wrong
        law does not disturb the test. A level without failures says nothing about the shape.

        Parameters
        ----------
        by : str, list of str or array_like, optional
            The levels, as in :meth:`life_stress_test`.

        Returns
        -------
        statistic, pvalue : float
            Twice the gain in log-likelihood, and its chi-square p-value.
        df : int
            The number of levels that show a shape, less one.
        """
        self._spec.refuse("dispersion")
        groups = self._levels(by, "The test of a common shape")
        cases = self._fit.cases
        predictor, name = cases.law.dispersion, self._spec.dispersion_name
        assert predictor is not None
        if not cases.law.predictors[predictor].size:
            raise ValueError(f"{name} is held by fixed=. Refit with it free.")
        usable = levels.shows_spread(cases.lifetimes, groups.codes)
        if usable.sum() < 2:
            raise ValueError(
                "Comparing shapes needs two or more levels with enough failures to show their "
                f"spread, but there are {usable.sum()}. Choose other levels with by=."
            )
        left_out = ~usable & (np.bincount(groups.codes, cases.lifetimes.failed) > 0)
        if left_out.any():
            warn(
                f"The test leaves out the level(s) {listed(np.array(groups.labels)[left_out])}: "
                "all lives there could be equal, so they have no shape of their own.",
                UserWarning,
            )
        kept = np.flatnonzero(usable[cases.of_cases(groups.codes, "The level")])
        codes = groups.codes[cases.rows_of(kept)]
        statistic, df = levels.common_shape(self._fit.take(kept), codes, predictor)
        return chi_square_test(statistic, df)
