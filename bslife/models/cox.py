"""Cox's model for grouped times, with a gamma process as the prior of its baseline."""

from bisect import bisect_left
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bslife.bayes import gamma_process
from bslife.bayes.gamma_process import GammaProcess, StepHazardCurves
from bslife.bayes.posterior import MOST_PARAMETERS
from bslife.bayes.prediction import BY_MEDIAN
from bslife.estimation.coordinates import to_logs
from bslife.estimation.design import Design
from bslife.estimation.regression import Predictor
from bslife.families.derivatives import Array
from bslife.graphics import posterior as figures
from bslife.inference.quantities import AT_TIME, Quantity
from bslife.inputs import messages
from bslife.inputs.alerts import warn
from bslife.inputs.columns import as_floats
from bslife.models.bayesian.marginal import MarginalModel
from bslife.reports.predictions import Request
from bslife.results.bayes import BayesResults
from bslife.results.marginal import MarginalResults

_LARGEST_LOG = 300.0  # of a parameter whose variance can still be represented


class BaselineMethods:
    """The survival of a unit whose covariates and offset are zero."""

    model: Any
    get_prediction: Any

    def baseline_survival(self, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the baseline survival, with pointwise limits.

        Parameters
        ----------
        at : float or sequence of float, optional
            The times; by default the cuts.
        alpha : float
            One minus the level of the limits.

        Returns
        -------
        DataFrame
            Indexed by time, with columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        times = self.model.cuts if at is None else np.atleast_1d(at)
        origin = np.zeros((1, len(self.model._layout.exog_names)))
        found = self.get_prediction(origin, "sf", times, offset=0.0, transform=False)
        return found.summary_frame(alpha).droplevel(0).rename_axis("time")

    def plot_baseline(self, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the baseline survival with its pointwise band.

        Parameters
        ----------
        alpha : float
            One minus the level of the band.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
            The hazard is taken as constant between cuts.
        """
        cuts = self.model.cuts
        times = np.union1d(cuts, np.linspace(0, cuts[-1], 60))
        table = self.baseline_survival(times, alpha).drop(columns="se").to_numpy()
        band = f"{100 * (1 - alpha):g}% limits"
        return figures.plot_band(times, table, self.model.endog_names, band, ax)


class CoxBayesResults(BayesResults, BaselineMethods):
    """:class:`BayesResults` with the baseline survival."""


class CoxResults(MarginalResults, BaselineMethods):
    """:class:`MarginalResults` with the baseline survival."""

    def _terms(self) -> dict[str, slice]:
        terms, layout = super()._terms(), self.model._layout
        if layout.formulas is None or layout.constant is None:
            return terms
        columns = self.model._columns
        return {
            name: slice(bisect_left(columns, part.start), bisect_left(columns, part.stop))
            for name, part in terms.items()
        }

    def t_test_pairwise(self, *arguments: Any, **keywords: Any) -> Any:
        """Refuse: state the comparisons in :meth:`t_test`."""
        raise NotImplementedError(
            "This model drops the formula's intercept, so it has no t_test_pairwise(). State the "
            "comparisons in t_test()."
        )


class CoxGammaProcessModel(MarginalModel):
    """Proportional hazards for times grouped into intervals, with a gamma-process baseline.

    A failure in interval j has probability ``1 - exp(-h_j exp(x'b))`` given survival to its
    start, so a positive coefficient shortens life. A row censored within an interval counts as
    surviving all of it. The baseline takes the place of the intercept, which is dropped.

    Parameters
    ----------
    endog, exog, status, freq_weights, offset, fixed, missing
        As in :class:`LifetimeModel`.
    cuts : sequence of float or int, optional
        The ends of the intervals, which include their upper ends; or how many intervals are to
        share the failures equally. By default the square root of the failures, up to 15.
    on : {"cumhazard", "hazard"}
        What the gamma process describes. The parameters are the cumulative hazard's rises
        ``h1, h2, ...``, or the steps ``delta1, delta2, ...`` of a hazard that never falls.
    prior_mean : callable, optional
        The process's mean as a function of time, rising from 0, where the covariates are zero.
        By default it follows the crude failure rate, at the covariates' means.
    confidence : float, optional
        Each parameter's prior is ``Gamma(confidence * rise of prior_mean, rate confidence)``. By
        default 1 on the cumulative hazard, and one over the median rise on the hazard.

    Attributes
    ----------
    cuts : ndarray
        The intervals' ends, from 0.
    """

    exog: Array
    _row_keywords = ("status", "freq_weights", "offset")
    _option_defaults: ClassVar[dict[str, Any]] = {
        "cuts": None,
        "on": "cumhazard",
        "prior_mean": None,
        "confidence": None,
        "fixed": None,
    }
    #: The likelihood holds probabilities of intervals, which cannot be ranked against densities.
    _grouped_times = True
    _bayes_results, _ml_results = CoxBayesResults, CoxResults
    _ridge_advice = (
        "The usual causes are an interval without failures or without survivors, a group without "
        "failures, and on='hazard' where the hazard falls. Use other cuts, or fit_bayes()."
    )

    def _configure(self, cuts: Any, on: Any, prior_mean: Any, confidence: Any, fixed: Any) -> None:  # type: ignore[override]
        messages.check_choice("on", on, ("cumhazard", "hazard"))
        self._refuse_delayed_entry()
        if self._layout.has_eyring_offset:
            raise ValueError(
                "eyring() adds -log K to the log life, but this model describes the log hazard. "
                "Use arrhenius(), and pass +log K as offset=."
            )
        self.on: str = on
        self.cuts = self._read_cuts(cuts)
        self.cuts.flags.writeable = False
        if confidence is not None:
            confidence = messages.check_positive("confidence", confidence)
        # Plain values can be saved, where a lambda cannot.
        self._options |= {
            "cuts": self.cuts,
            "prior_mean": None if prior_mean is None else _values_at(prior_mean, self.cuts),
            "confidence": confidence,
        }
        layout, prefix = self._layout, "delta" if on == "hazard" else "h"
        self._columns = [j for j in range(len(layout.exog_names)) if j != layout.constant]
        baseline = [f"{prefix}{j}" for j in range(1, len(self.cuts))]
        self._layout = replace(
            layout, exog_names=[layout.exog_names[j] for j in self._columns], constant=None
        )
        self._name_parameters(
            baseline, np.repeat([False, True], [len(self._columns), len(baseline)]), fixed
        )
        self._layout, self._options["fixed"] = layout, fixed and dict(fixed)
        self.exog = self.data.exog = self.exog[:, self._columns]
        self.k_constant, self.data.k_constant, self.data.const_idx = 0, 0, None
        if layout.constant is None and len(self.exog):
            with_ones = Design(np.column_stack([np.ones(len(self.exog)), self.exog]))
            if with_ones.dependent_column() is not None:
                raise ValueError(
                    "The covariates add up to a constant, which the baseline already holds. Keep "
                    "the formula's intercept (it is dropped for you), or leave one level out."
                )

    def _read_cuts(self, cuts: Any) -> Array:
        if cuts is None or isinstance(cuts, Integral):
            if cuts is not None:
                messages.check_count("cuts", cuts)
                _refuse_too_many(int(cuts))
            sample = self._sample
            return gamma_process.default_cuts(
                sample.endog,
                sample.lifetimes.exact,
                self._counts,
                None if cuts is None else int(cuts),
            )
        ends = as_floats(np.atleast_1d(cuts), "cuts")
        if ends.ndim == 1 and ends.size:
            ends = np.append(0.0, ends[1:] if ends[0] == 0 else ends)
        if (
            ends.ndim != 1
            or ends.size < 2
            or not (np.isfinite(ends).all() and (np.diff(ends) > 0).all())
        ):
            raise ValueError(
                "cuts must be finite times that increase, such as [0, 6, 12, 24], or a number of "
                "intervals."
            )
        _refuse_too_many(len(ends) - 1)
        if (sample_or_none := self._dataset.sample) is not None:
            messages.refuse_rows(
                sample_or_none.endog > ends[-1],
                sample_or_none.rows.labels,
                f"The time is beyond the last cut, {ends[-1]:g},",
                f"Add a cut at or after {sample_or_none.endog.max():g}.",
            )
        return ends

    def _predictor(self, exog: Array, offset: Array | None) -> Predictor:
        return Predictor(exog[:, self._columns], len(self._columns), offset)

    def _covariates(
        self, exog: Any, offset: Any = None, exog_dispersion: Any = None, transform: bool = True
    ) -> Any:
        constant = self._layout.constant
        # A design that matches the coefficients lacks the column that was dropped.
        if (
            isinstance(exog, np.ndarray)
            and constant is not None
            and exog.ndim == 2
            and exog.shape[1] == len(self._columns)
        ):
            exog = np.insert(exog, constant, 1.0, axis=1)
        return super()._covariates(exog, offset, exog_dispersion, transform)

    def _likelihood(self, held: Array) -> GammaProcess:
        sample, prior_mean = self._sample, self._options["prior_mean"]
        return GammaProcess(
            self._predictor(sample.design.matrix, sample.offset),
            sample.endog,
            sample.lifetimes.exact,
            self._counts,
            self.cuts,
            self.on == "hazard",
            None if prior_mean is None else np.diff(prior_mean),
            self._options["confidence"],
            self._is_positive,
            held,
        )

    def _curves(self, predictor: Predictor, log_params: Array) -> StepHazardCurves:
        coefficients, baseline = np.split(log_params, [predictor.size], axis=1)
        log_rises = gamma_process.log_increments(baseline, self.cuts, self.on == "hazard")
        return StepHazardCurves(predictor.values(coefficients), log_rises, self.cuts)

    def _prediction_cost(self, quantity: Quantity) -> float:
        return float(len(self.cuts))

    def _check_predictions(self, request: Request, predicted: Array) -> None:
        which, last = request.quantities[0].which, self.cuts[-1]
        if (
            which in ("mean", "mrl")
            or (which in BY_MEDIAN and (predicted > last).any())
            or (which in AT_TIME and any(quantity.at > last for quantity in request.quantities))
        ):
            warn(
                f"Some of these predictions reach beyond the last cut, {last:g}, where the model "
                "only continues the last interval's hazard. Predict 'sf' or 'rmst' up to that "
                "time to avoid extrapolating.",
                UserWarning,
            )

    def _check_estimates(self, log_params: Array) -> None:
        predictor = self._predictor(self._sample.design.matrix, self._sample.offset)
        if abs(predictor.values(log_params[: predictor.size]).mean()) > _LARGEST_LOG:
            warn(
                "The baseline describes covariates of zero, which are so far from the data that "
                "its parameters overflow or underflow. Centre the covariates; the coefficients "
                "and predictions are not affected.",
                UserWarning,
            )

    @np.errstate(all="ignore")
    def simulate(self, params: Any, rng: Any = None) -> Any:
        """Draw one uncensored time for each row.

        Parameters
        ----------
        params : array_like
            All reported parameters.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        Series or ndarray
            The hazard is constant within an interval, and the last one continues past its cut.
        """
        point, sample = to_logs(self._read_valid_params(params), self._is_positive), self._sample
        curves = self._curves(self._predictor(sample.design.matrix, sample.offset), point[None])
        drawn = np.random.default_rng(rng).exponential(size=len(sample.endog))
        return self._by_row(curves.time_at(drawn)[0], self.endog_names)

    def _describe(self) -> tuple[str, list[tuple[str, str]]]:
        return "Grouped Cox Regression", [
            ("Process on", self.on),
            ("Intervals", str(len(self.cuts) - 1)),
        ]


def _refuse_too_many(intervals: int) -> None:
    if intervals > MOST_PARAMETERS:
        raise ValueError(
            f"cuts gives {intervals:,} intervals, and the limit is {MOST_PARAMETERS}. Use fewer."
        )


def _values_at(prior_mean: Any, cuts: Array) -> Array:
    """Return the prior mean at the cuts, from a function or from those values themselves."""
    with np.errstate(all="ignore"):
        given = [prior_mean(cut) for cut in cuts] if callable(prior_mean) else prior_mean
    values = as_floats(np.array(given), "prior_mean")
    if values.shape != cuts.shape:
        raise ValueError(
            "prior_mean must be a function that gives one number for a time, such as lambda t: "
            "0.1 * t."
        )
    if values[0] != 0 or not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise ValueError(
            "prior_mean must be 0 at time 0 and rise over every interval, as a gamma process "
            f"does, but at the cuts it is {messages.listed(values)}. Give the mean of the process "
            "itself, such as lambda t: 0.1 * t."
        )
    return values
