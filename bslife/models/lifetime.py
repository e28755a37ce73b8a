"""The model that every lifetime family shares."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from bslife.families.base import Family
from bslife.families.cured import Cured
from bslife.inputs.dataset import Dataset
from bslife.inputs.fit_options import refuse_too_few_rows
from bslife.inputs.histories import with_stand_ins
from bslife.inputs.links import read_link
from bslife.inputs.schedule import read_schedule
from bslife.inputs.specifications.base import Specification
from bslife.inputs.specifications.family import FamilySpecification
from bslife.inputs.specifications.histories import HistorySpecification
from bslife.inputs.specifications.random_intercept import RandomInterceptSpecification
from bslife.models.base import ROW_KEYWORDS
from bslife.models.fitting import FittableModel


class LifetimeModel(FittableModel):
    """Regression for censored lifetimes; the base class of every family's model.

    Parameters
    ----------
    endog : array_like
        The time of failure or censoring, or the lower end of an interval.
    exog : array_like, optional
        The design, with its own column of ones for an intercept. By default only that.
    status : array_like, optional
        1 or True for a failure, 0 or False for right censoring. By default all failures.
    upper : array_like, optional
        In place of `status`: the failure lies in ``(endog, upper]``. Equal ends give an exact
        time, NaN or inf is right censoring, and an `endog` of 0 is left censoring.
    entry : array_like, optional
        The age at which observation began (delayed entry, or left truncation).
    freq_weights : array_like, optional
        The number of identical units that each row stands for.
    offset : array_like, optional
        Added to the linear predictor.
    exog_dispersion : array_like, optional
        The design of a log-linear model for the family's shape.
    exog_cure : array_like, optional
        The design of a logit model for the share of units that never fail.
    groups : array_like, optional
        Labels of the rows that share a normal random intercept on the log life.
    id : array_like, optional
        Labels of the rows, each from `entry` to `endog`, that make up one unit's stress history.
    fixed : dict, optional
        Parameters to hold at given values, by name.
    missing : {"none", "raise", "drop"}
        With "drop", incomplete rows are left out; otherwise they are an error.

    Notes
    -----
    Series are aligned by index. Rows that carry no information (censored at 0, entering as
    they leave, or with a count of 0) are left out; :attr:`rows_used` lists the rest. Arrays
    above 8 MB are not copied, so do not edit them while the model is in use.
    """

    family: Family
    #: What ``predict`` gives by default.
    _default_prediction: ClassVar[str] = "median"
    #: What the inverse link of the linear predictor is, in summaries.
    _located: ClassVar[str] = "median"

    _row_keywords = (*ROW_KEYWORDS, "groups", "id")
    _structure_keywords = ("schedule",)

    @classmethod
    def _with_structure(cls, data: Any, per_row: dict[str, Any], options: dict[str, Any]) -> Any:
        if isinstance(column := per_row.get("groups"), str):
            options["structure"] = {"groups": column}
        if (schedule := options.pop("schedule", None)) is None:
            return data
        if data is None or per_row.get("id") is not None or per_row.get("groups") is not None:
            raise ValueError(
                "schedule= takes a formula and one row per unit, without id= or groups=. Use "
                "either it or id=; for groups use cov_type='cluster'."
            )
        schedule = read_schedule(schedule)
        options["structure"] = {"schedule": schedule.__getstate__()}
        per_row["profile"] = schedule.by
        return with_stand_ins(data, schedule)

    def _kind(
        self, data: Dataset, structure: dict[str, Any] | None
    ) -> Callable[..., FamilySpecification]:
        """Return the kind of specification, and note it for when the rows have been removed."""
        given = {} if data.sample is None else data.sample.per_row
        structure = {name: None for name in ("groups", "id") if name in given} | (structure or {})
        if not structure:
            return FamilySpecification
        self._options["structure"] = structure
        if "groups" not in structure:
            schedule = structure.get("schedule")
            return partial(HistorySpecification, schedule=schedule and read_schedule(schedule))
        if "id" in structure:
            raise ValueError(
                "A random intercept is not offered with a stress history. Use id= with "
                "cov_type='cluster'."
            )
        return partial(RandomInterceptSpecification, column=structure["groups"])

    def _specify(  # type: ignore[override]
        self, shared: dict[str, Any], link: Any = "log", structure: Any = None
    ) -> Specification:
        link, saved_link = read_link(link)
        if "link" in self._options:
            self._options["link"] = saved_link
        spec = self._kind(shared["data"], structure)(
            **shared,
            family=Cured(self.family) if shared["data"].layout.cure_names else self.family,
            link=link,
            log_response=self._log_response,
            default_prediction=self._default_prediction,
            located=self._located,
        )
        refuse_too_few_rows(spec)
        spec.warn_of_raw_times()
        return spec
