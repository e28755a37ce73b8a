"""The specification of Cox's model for grouped times."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bslife.bayes.gamma_process import GammaProcessTarget
from bslife.bayes.posterior import MOST_PARAMETERS
from bslife.bayes.prediction import BY_MEDIAN
from bslife.estimation.coordinates import to_logs
from bslife.estimation.design import Design
from bslife.estimation.law import Law
from bslife.estimation.step_hazard.law import StepHazard
from bslife.estimation.step_hazard.likelihood import GroupedTimes, default_cuts
from bslife.estimation.step_hazard.robust import StepHazardEstimator
from bslife.families.derivatives import Array
from bslife.inference.quantities import AT_TIME, Quantity
from bslife.inputs import messages
from bslife.inputs.columns import as_floats
from bslife.inputs.dataset import Sample
from bslife.inputs.layout import Covariates
from bslife.inputs.requests import Request
from bslife.inputs.specifications.base import Specification

_LARGEST_LOG = 300.0  # of a parameter whose variance can still be represented


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxSpecification(Specification):
    """A step hazard between `cuts`; `prior_mean` holds the gamma process's mean at each."""

    cuts: Array
    on: str
    prior_mean: Array | None
    confidence: float | None

    robust_kind = StepHazardEstimator

    def __post_init__(self) -> None:
        messages.check_choice("on", self.on, ("cumhazard", "hazard"))
        if self.layout.has_eyring_offset:
            raise ValueError(
                "eyring() adds -log K to the log life, but this model describes the log hazard. "
                "Use arrhenius(), and pass +log K as offset=."
            )
        if self.layout.constant is None and self.has_rows:
            matrix = self.sample.design.matrix
            if Design(np.insert(matrix, 0, 1.0, axis=1)).dependent_column() is not None:
                raise ValueError(
                    "The covariates add up to a constant, which the baseline already holds. Keep "
                    "the formula's intercept (it is dropped for you), or leave one level out."
                )

    @property
    def name(self) -> str:
        return "Grouped Cox"

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Process on", self.on), ("Intervals", str(len(self.cuts) - 1))]

    @property
    def refusals(self) -> dict[str, str]:
        return {
            "dispersion": "A step hazard has no dispersion parameter: no shape to model, perturb "
            "or compare. Use a family such as weibull.",
            "cure": "A step hazard can level off by itself, so a cured share could not be told "
            "from it. Use a family such as weibull with cure=.",
            "schedule": "Cox's model has no life for a stress to use up. Use a family such as "
            "weibull, or Surv(start, stop, event) rows, which here mean changing covariates.",
            "response": "Grouped times do not respond to a small change in a time. Use "
            "scheme='case_weight' or 'covariate'.",
            "time_ratios": "This model's coefficients are log hazard ratios, and multiply no "
            "time. Use np.exp(res.conf_int()), or acceleration_factor() for a ratio of medians.",
            "sinha": "The sinha estimator bounds the residuals of exact times, which grouped "
            "times lack. Use estimator='huber' or 'robust'.",
        }

    @property
    def columns(self) -> list[int]:
        return [column for column in super().columns if column != self.layout.constant]

    @property
    def own_parameters(self) -> list[tuple[str, bool]]:
        prefix = "delta" if self.on == "hazard" else "h"
        return [(f"{prefix}{j}", True) for j in range(1, len(self.cuts))]

    @property
    def cuts_of_times(self) -> Array:
        return self.cuts

    def covariates(self, exog: Any, *arguments: Any, **keywords: Any) -> Covariates:
        constant, is_matrix = self.layout.constant, isinstance(exog, np.ndarray) and exog.ndim == 2
        # A design that matches the coefficients lacks the column that was dropped.
        if is_matrix and constant is not None and exog.shape[1] == len(self.columns):
            exog = np.insert(exog, constant, 1.0, axis=1)
        return super().covariates(exog, *arguments, **keywords)

    def law(self, covariates: Covariates) -> StepHazard:
        exog = covariates.exog[:, self.columns]
        return StepHazard.from_design(self.cuts, self.on == "hazard", exog, covariates.offset)

    def cases(self, law: Law) -> GroupedTimes:
        assert isinstance(law, StepHazard)
        return GroupedTimes(law, self.sample.lifetimes, self.sample.per_row.get("freq_weights"))

    def target(self) -> GammaProcessTarget:
        held = to_logs(self.parameters.held, self.parameters.is_positive)
        rises = None if self.prior_mean is None else np.diff(self.prior_mean)
        return GammaProcessTarget(self.cases(self.reported.law), held, rises, self.confidence)

    def prediction_cost(self, quantity: Quantity) -> float:
        return float(len(self.cuts))

    def prediction_caution(self, request: Request, predicted: Array, log_params: Array) -> str:
        which, last = request.quantities[0].which, self.cuts[-1]
        if not (
            which in ("mean", "mrl")
            or (which in BY_MEDIAN and (predicted > last).any())
            or (which in AT_TIME and any(np.any(q.at > last) for q in request.quantities))
        ):
            return ""
        return (
            f"Some of these predictions reach beyond the last cut, {last:g}, where the model only "
            "continues the last interval's hazard. Predict 'sf' or 'rmst' up to that time to "
            "avoid extrapolating."
        )

    def estimate_caution(self, log_params: Array) -> str:
        if not abs(self.reported.law.linear(log_params)[0].mean()) > _LARGEST_LOG:
            return ""
        return (
            "The baseline describes covariates of zero, which are so far from the data that its "
            "parameters overflow or underflow. Centre the covariates; the coefficients and "
            "predictions are not affected."
        )


def _last_seen(sample: Sample) -> Array:
    """Return each row's time, or the upper end of its interval."""
    upper = sample.per_row.get("upper")
    return sample.endog if upper is None else np.where(np.isfinite(upper), upper, sample.endog)


def read_cuts(cuts: Any, sample: Sample | None) -> Array:
    """Return the intervals' ends from 0, given them, their number or neither."""
    if sample is not None and (cuts is None or isinstance(cuts, Integral)):
        if cuts is not None:
            messages.check_count("cuts", cuts)
            _refuse_too_many(cuts := int(cuts))
        counts = sample.per_row.get("freq_weights", np.ones(len(sample.endog)))
        return default_cuts(_last_seen(sample), sample.lifetimes.failed, counts, cuts)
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
    if sample is not None:
        messages.refuse_rows(
            _last_seen(sample) > ends[-1],
            sample.rows.labels,
            f"The time is beyond the last cut, {ends[-1]:g},",
            f"Add a cut at or after {_last_seen(sample).max():g}.",
        )
    return ends


def _refuse_too_many(intervals: int) -> None:
    if intervals > MOST_PARAMETERS:
        raise ValueError(
            f"cuts gives {intervals:,} intervals, and the limit is {MOST_PARAMETERS}. Use fewer."
        )


def read_prior_mean(prior_mean: Any, cuts: Array) -> Array:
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
