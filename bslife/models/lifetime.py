"""The model that every lifetime family shares."""

from typing import Any, ClassVar

from bslife.families.base import Family
from bslife.families.cured import Cured
from bslife.inputs.fit_options import refuse_too_few_rows
from bslife.inputs.links import read_link
from bslife.inputs.specifications.base import Specification
from bslife.inputs.specifications.family import FamilySpecification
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

    def _specify(self, shared: dict[str, Any], link: Any = "log") -> Specification:  # type: ignore[override]
        link, saved_link = read_link(link)
        if "link" in self._options:
            self._options["link"] = saved_link
        spec = FamilySpecification(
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
