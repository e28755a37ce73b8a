"""The specification of a regression with a lifetime family."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bslife.bayes.lifetime import LifetimeTarget
from bslife.bayes.target import Target
from bslife.estimation.cases import Cases
from bslife.estimation.cure import likelihood_of
from bslife.estimation.exposure.law import Exposure
from bslife.estimation.law import Law
from bslife.estimation.links import Link
from bslife.estimation.regression import Regression
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.estimation.robust.families import FamilyEstimator
from bslife.families.base import Family
from bslife.families.cured import CURE
from bslife.families.derivatives import Array
from bslife.inputs.alerts import warn
from bslife.inputs.columns import Rows
from bslife.inputs.frames import as_frame
from bslife.inputs.histories import Traced, trace
from bslife.inputs.layout import Covariates
from bslife.inputs.messages import refuse_unknown
from bslife.inputs.requests import Request
from bslife.inputs.schedule import read_schedule
from bslife.inputs.specifications.base import Specification


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilySpecification(Specification):
    """Independent rows from a family, whose location has a link."""

    family: Family
    link: Link = field(default_factory=Link)

    robust_kind: ClassVar[type[RobustEstimator]] = FamilyEstimator

    def __post_init__(self) -> None:
        if not self.link.is_log and self.layout.has_eyring_offset:
            raise ValueError("eyring() adds -log K to the log life, so it needs link='log'.")

    @property
    def name(self) -> str:
        return self.family.name

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Link", f"{self.link.name} of the {self.located}")]

    @property
    def refusals(self) -> dict[str, str]:
        reasons, counts = {}, self.layout.counts
        if self.family.dispersion_name is None:
            reasons["dispersion"] = (
                f"The {self.name} family has no shape parameter, so no dispersion parameter to "
                "model, perturb or compare. Use weibull, with fixed={'shape': 1} to hold its shape."
            )
        if not self.link.is_log:
            reasons["time_ratios"] = (
                "Coefficients are log time ratios only under link='log'. Compare predictions "
                "instead."
            )
        if counts["left"] or counts["interval"] or counts["late"]:
            reasons["sinha"] = (
                "The sinha estimator is defined only for right censoring without delayed entry. "
                "Use estimator='huber' or 'robust'."
            )
        if self.family.has_plateau:
            reasons["standardized residuals"] = reasons["sinha"] = (
                "With a cured share the log life has no mean or sd, so there is no standardized "
                "residual, and no sinha estimator. Use quantile residuals, and estimator='robust'."
            )
        if not self.link.is_log or self.log_response:
            reasons["schedule"] = (
                "Exposure adds up over time at the rate exp(-x'b), so a stress history needs "
                "times and the log link. Use bs with link='log'."
            )
        elif self.family.has_plateau:
            reasons["schedule"] = (
                "A cured share has no stress of its own to depend on when the stress changes, so "
                "it is not offered with a history. Use cure= at constant stresses."
            )
        return reasons

    @property
    def dispersion_name(self) -> str | None:
        return self.family.dispersion_name

    @property
    def side_designs(self) -> dict[str, int]:
        shapes = {"dispersion": str(self.dispersion_name), "cure": CURE}
        return {
            side: 1 + self.family.shape_names.index(shapes[side]) for side in self.layout.side_names
        }

    @property
    def own_parameters(self) -> list[tuple[str, bool]]:
        own, layout = [], self.layout
        for shape in self.family.shape_names:
            if shape == self.dispersion_name and layout.dispersion_names is not None:
                own += [(f"log_{shape}:{column}", False) for column in layout.dispersion_names]
            elif shape == CURE and layout.cure_names is not None:
                own += [(f"cure:{column}", False) for column in layout.cure_names]
            else:
                own.append((shape, shape not in self.family.real_shapes))
        return own

    def law(self, covariates: Covariates) -> Regression:
        exog, offset, dispersion, _, cure = covariates
        return Regression.from_designs(self.family, self.link, exog, offset, dispersion, cure)

    def exposure_law(self, traced: Traced) -> Exposure:
        """Return the law of units with these histories."""
        paths, route, (exog, offset, dispersion, *_), _ = traced
        if dispersion is not None:
            begin = paths.firsts * paths.nodes
            if not np.allclose(
                dispersion, dispersion[begin][paths.owners.repeat(paths.nodes)], equal_nan=True
            ):
                raise ValueError(
                    "The shape must be constant within a unit, but the dispersion model uses a "
                    "covariate that the schedule changes. Leave it out of dispersion=."
                )
            dispersion = dispersion[begin[route]]
        law = Regression.from_designs(self.family, self.link, exog, offset, dispersion)
        return Exposure(self.family, law.predictors, paths, route)

    def law_of_rows(self, exog: Any, schedule: Any = None, **for_rows: Any) -> tuple[Law, Rows]:
        if schedule is None:
            return super().law_of_rows(exog, **for_rows)
        self.refuse("schedule")
        planned, offset = read_schedule(schedule), for_rows.pop("offset", None)
        refuse_unknown(for_rows.keys() - {"transform"}, (), "A prediction under a schedule")
        if exog is None:
            raise ValueError("schedule= needs exog: the other covariates, or {} if there are none.")
        frame = as_frame(exog, "exog")
        rows = Rows(len(frame), frame.index, frame)
        traced = trace(self.layout, planned, frame, self.layout.read_offset(offset, rows))
        return self.exposure_law(traced), rows

    def cases(self, law: Law) -> Cases:
        assert isinstance(law, Regression)
        return likelihood_of(law, self.sample.lifetimes, self.sample.per_row.get("freq_weights"))

    def target(self) -> Target:
        return LifetimeTarget(self.reported, *self.working, self.log_response)

    @np.errstate(all="ignore")
    def prediction_caution(self, request: Request, predicted: Array, log_params: Array) -> str:
        if self.link.is_log:
            return ""
        complete = ~np.isnan(sum(request.law.linear(np.ones(request.law.size))))
        if not (lost := np.isnan(predicted).any(axis=1) & complete).any():
            return ""
        return (
            f"Under the {self.link.name} link, {lost.sum()} of these rows have no positive life"
            f"{' at some draws' * (log_params.ndim > 1)}, so their predictions are NaN. The log "
            "link extrapolates safely."
        )

    def warn_of_raw_times(self) -> None:
        """Warn if log times would be lives that span more than six orders of magnitude."""
        if not (self.log_response and self.has_rows):
            return
        times = self.sample.endog
        if times.min() >= 0 and max(np.ptp(times), times.max() / 5) > 15:
            warn(
                f"{self.layout.endog_name!r} runs from {times.min():g} to {times.max():g}, which "
                "looks like raw times, but logbs models log times. Write np.log() around the "
                "response, or use bs.",
                UserWarning,
            )
