"""Predictions from a fit, with their limits."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from bslife.hints import LimitMethod, NewRows, PerRow, Table, Vector, Which
from bslife.inputs.messages import refuse_unknown
from bslife.inputs.requests import PREDICTION_KEYWORDS
from bslife.reports.predictions import (
    PredictionResults,
    predicted_table,
    refuse_misplaced,
    with_limits,
)
from bslife.results.intervals import IntervalMethods


class PredictionMethods(IntervalMethods):
    """``predict`` and ``get_prediction``."""

    def predict(
        self,
        exog: NewRows | None = None,
        which: Which | None = None,
        at: ArrayLike | None = None,
        given: PerRow | None = None,
        **keywords: Any,
    ) -> Vector | Table:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The covariates. A row with a missing value is predicted as NaN. For a formula
            without covariates, ``{}`` gives one row in place of one for each unit.
        which : str, optional
            "median" (the default; "mean" for ``bsr``), "mean", "linear", "quantile", "sf",
            "cdf", "pdf", "hazard", "cumhazard", "rmst" (the mean of life cut off at `at`) or
            "mrl" (the mean life that remains at age `at`). With a cured share, "cure" is the
            chance of never failing; the mean, and a quantile beyond the plateau, are infinite.
            "scale" is the inverse link of the predictor: Weibull's characteristic life.
        at : float, sequence of float or str, optional
            The probability for "quantile"; the time for "sf" and those after it. A column's
            name gives each row its own. For "mrl" it defaults to `given`.
        given : float, str or array_like, optional
            The age already survived, for all rows or for each. `at` and predicted times stay
            total ages; only "mrl" is a remaining time.
        **keywords
            ``offset``, unless the model read it from a column; ``exog_dispersion`` and
            ``exog_cure``, for a model built from arrays; ``transform=False`` to pass a design
            matrix to a formula fit; and ``susceptible=True`` for the units that can fail.

        Returns
        -------
        Series, DataFrame or ndarray
            One value per row, or a table of rows by `at` if that is a sequence.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ karno", data, status="event").fit()
        >>> res.predict({"karno": [40, 80]}, "sf", at=90).round(2).tolist()
        [0.21, 0.67]
        >>> alike = bsf.weibull("time ~ 1", data, status="event").fit()
        >>> alike.predict({}, "quantile", at=0.1).round(1).tolist()  # the B10 life
        [8.6]
        """
        refuse_misplaced(keywords)
        refuse_unknown(
            keywords, ("exog", "which", "at", "given", *PREDICTION_KEYWORDS), "predict()"
        )
        request = self._spec.request(exog, which, at, given, **keywords)
        return request.label(predicted_table(self.outcome, request)[1])

    @property
    def fittedvalues(self) -> Vector:
        """The default prediction for the fitted rows."""
        return self.predict()

    def get_prediction(
        self,
        exog: NewRows | None = None,
        which: Which | None = None,
        at: ArrayLike | None = None,
        given: PerRow | None = None,
        method: LimitMethod = "wald",
        **keywords: Any,
    ) -> PredictionResults:
        """Predict with standard errors and confidence limits.

        Limits are built on a scale that respects the bounds: the log for times and rates,
        and the family's standardised variable for probabilities.

        Parameters
        ----------
        exog, which, at, given
            As in :meth:`predict`.
        method : {"wald", "profile", "rstar", "bootstrap"}
            How the limits are found; see :meth:`conf_int`. ``se`` is always the delta method's.
        **keywords
            Those of :meth:`predict`, and those of :meth:`conf_int` for the method.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha, side)`` tabulates the predictions and limits.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> data = bslife.datasets.load("veteran")
        >>> res = bsf.weibull("time ~ karno", data, status="event").fit()
        >>> b10 = res.get_prediction({"karno": 80}, "quantile", at=0.1)
        >>> b10.summary_frame(alpha=0.1, side="lower").round(1)
           predicted   se  ci_lower  ci_upper
        0       23.2  5.1      17.5       inf
        """
        refuse_misplaced(keywords)
        for_rows = {name: keywords.pop(name) for name in PREDICTION_KEYWORDS if name in keywords}
        request = self._spec.request(exog, which, at, given, **for_rows)
        count = len(request.rows) * len(request.quantities)
        return with_limits(self.outcome, request, self._limit_method(method, keywords, count))
