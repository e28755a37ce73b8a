"""Lifetimes whose rates vary between units, or between groups, as gamma variables."""

from typing import Any, ClassVar

from bslife.inputs.specifications.gamma_rates import GammaRatesSpecification, read_gamma_rates
from bslife.models.base import ROW_KEYWORDS
from bslife.models.fitting import FittableModel
from bslife.models.formula_help import own_help
from bslife.results.marginal import MarginalResults


@own_help("gamma_rates", without=("cure",), options=", frailty_mean=None, frailty_var=0")
class GammaRatesModel(FittableModel):
    """Exponential or Weibull lifetimes with gamma-distributed rates (Uêda, 2005).

    ``S(t) = exp(-(rate t)^shape)``, where ``rate ~ Gamma(exp(a), rate exp(x'b))`` and the frailty
    ``a ~ N(frailty_mean, frailty_var)``. A positive coefficient lengthens life. Predictions are
    for a new unit with a rate of its own; its mean life is infinite if the frailty is random.

    Parameters
    ----------
    endog, exog, status, upper, entry, freq_weights, offset, exog_dispersion, fixed, missing
        As in :class:`LifetimeModel`. A dispersion model needs the Weibull baseline.
    baseline : {"exponential", "weibull"}
        The lifetime's distribution, given its rate.
    groups : array_like, optional
        Labels of the rows that share one rate and one frailty. Covariates must be constant
        within a group. A case is then a group: :meth:`loglikeobs`, deletion and influence have
        one value for each, and residuals one for each row.
    frailty_mean : float or None, default 0
        A number holds it; None estimates it.
    frailty_var : float or None, default None
        A number holds it, and 0 removes the frailty; None estimates it.
    """

    _row_keywords = (*ROW_KEYWORDS, "groups")
    _option_defaults: ClassVar[dict[str, Any]] = {
        "baseline": "exponential",
        "frailty_mean": 0,
        "frailty_var": None,
        "fixed": None,
    }
    _results = MarginalResults

    def _specify(self, shared: dict[str, Any], **options: Any) -> GammaRatesSpecification:
        family = read_gamma_rates(**options)
        self.baseline: str = options["baseline"]
        return GammaRatesSpecification(**shared, family=family, located="scale")
