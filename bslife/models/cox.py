"""Cox's model for grouped times, with a gamma process as the prior of its baseline."""

from typing import Any, ClassVar

from bslife.inputs.messages import check_positive
from bslife.inputs.specifications.cox import CoxSpecification, read_cuts, read_prior_mean
from bslife.models.fitting import FittableModel
from bslife.models.formula_help import own_help
from bslife.results.marginal import CoxBayesResults, CoxResults


@own_help("cox_gamma_process", without=("dispersion", "cure"), options=", cuts=5")
class CoxGammaProcessModel(FittableModel):
    """Proportional hazards for times grouped into intervals, with a gamma-process baseline.

    A failure in interval j has probability ``1 - exp(-h_j exp(x'b))`` given survival to its
    start, so a positive coefficient shortens life. A row that is censored or enters within an
    interval is at risk for all of it, and the ends of a censoring interval move out to the cuts.
    The baseline takes the place of the intercept, which is dropped.

    Parameters
    ----------
    endog, exog, status, upper, entry, freq_weights, offset, fixed, missing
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

    _option_defaults: ClassVar[dict[str, Any]] = {
        "cuts": None,
        "on": "cumhazard",
        "prior_mean": None,
        "confidence": None,
        "fixed": None,
    }
    _results, _bayes_results = CoxResults, CoxBayesResults

    def _specify(  # type: ignore[override]
        self, shared: dict[str, Any], cuts: Any, on: Any, prior_mean: Any, confidence: Any
    ) -> CoxSpecification:
        self.on: str = on
        self.cuts = read_cuts(cuts, shared["data"].sample)
        self.cuts.flags.writeable = False
        # Plain values can be saved, where a lambda cannot.
        plain: dict[str, Any] = {
            "cuts": self.cuts,
            "prior_mean": None if prior_mean is None else read_prior_mean(prior_mean, self.cuts),
            "confidence": None if confidence is None else check_positive("confidence", confidence),
        }
        self._options |= plain
        return CoxSpecification(**shared, **plain, on=on)
