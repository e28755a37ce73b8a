"""One model class for each family."""

from typing import Any, ClassVar

from bslife.families.birnbaum_saunders import (
    BirnbaumSaunders,
    BirnbaumSaundersMean,
    BirnbaumSaundersStudent,
)
from bslife.families.gamma import Gamma, GeneralizedGamma
from bslife.families.leil2 import LEIL2
from bslife.families.location_scale import Exponential, LogLogistic, LogNormal, Weibull
from bslife.families.mole import MOLE
from bslife.inputs.messages import check_positive
from bslife.inputs.specifications.base import Specification
from bslife.models.formula_help import own_help
from bslife.models.lifetime import LifetimeModel


@own_help("bs", options=', link="log"')
class BSModel(LifetimeModel):
    """Birnbaum-Saunders (fatigue life) regression for the median, with shape ``alpha``.

    ``F(t) = Phi((sqrt(t/m) - sqrt(m/t))/alpha)``, where ``link(m)`` is the linear predictor.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    link : {"log", "identity", "sqrt"} or statsmodels link
        The link of the median.
    """

    family = BirnbaumSaunders()
    _option_defaults: ClassVar[dict[str, Any]] = {"fixed": None, "link": "log"}


@own_help("logbs", without=("id", "schedule"), response="np.log(time)")
class LogBSModel(LifetimeModel):
    """Sinh-normal regression for a response that is already a log time (Rieck and Nedelman).

    The estimates are those of :class:`BSModel` with the log link. The likelihood,
    predictions, `upper` and `entry` are on the log scale, where -inf is left censoring.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    """

    family = BirnbaumSaunders()
    _log_response = True


@own_help("bsr")
class BSMeanModel(LifetimeModel):
    """Birnbaum-Saunders regression for the mean, with precision ``delta = 2/alpha^2``.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    link : {"log", "identity", "sqrt"} or statsmodels link
        The link of the mean.
    """

    family = BirnbaumSaundersMean()
    _option_defaults: ClassVar[dict[str, Any]] = {"fixed": None, "link": "log"}
    _default_prediction = _located = "mean"


@own_help("bst", options=", df=5")
class BSStudentModel(LifetimeModel):
    """Birnbaum-Saunders regression for the log median with Student's t in place of the normal.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    df : float, default 4
        The degrees of freedom, which are given and not estimated.
    """

    family = BirnbaumSaundersStudent(4.0)
    _option_defaults: ClassVar[dict[str, Any]] = {"fixed": None, "df": 4}

    def _specify(self, shared: dict[str, Any], df: Any, **others: Any) -> Specification:  # type: ignore[override]
        self.df = check_positive("df", df)
        self.family = BirnbaumSaundersStudent(self.df)
        self.family.name += f" ({self.df:g} df)"
        return super()._specify(shared, **others)


@own_help("weibull")
class WeibullModel(LifetimeModel):
    """Weibull regression for the log scale: ``S(t) = exp(-(t/scale)^shape)``.

    The scale is the characteristic life, by which 63.2% have failed. ``predict(which="scale")``
    gives it; the results' ``scale`` attribute is statsmodels' own, and is always 1.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    """

    family = Weibull()
    _located = "scale"


@own_help("exponential", without=("dispersion",))
class ExponentialModel(LifetimeModel):
    """Exponential regression for the log mean: ``S(t) = exp(-t/mean)``.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`. There is no shape for a dispersion model.
    """

    family = Exponential()
    _located = "mean"


@own_help("lognormal")
class LogNormalModel(LifetimeModel):
    """Lognormal regression for the log median: ``F(t) = Phi(log(t/median)/sigma)``.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    """

    family = LogNormal()


@own_help("loglogistic")
class LogLogisticModel(LifetimeModel):
    """Log-logistic regression for the log scale: ``S(t) = 1/(1 + (t/scale)^shape)``.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    """

    family = LogLogistic()
    _located = "scale"


@own_help("leil2", options=', fixed={"sigma": 1, "alpha": 1}')
class LEIL2Model(LifetimeModel):
    """Lehmann type II logistic inverse exponential regression for the log scale.

    ``S(t) = (1 + (exp(u) - 1)^-gamma)^-alpha`` with ``u = (scale/t)^(1/sigma)``.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`. ``fixed={"sigma": 1}`` is the plain distribution;
        holding ``alpha`` at 1 too gives the logistic inverse exponential (LEI), and holding
        all three the inverse exponential.

    Notes
    -----
    The likelihood often has no finite maximum. The fit then warns and gives NaN errors to the
    parameters that diverge; slopes and predictions keep theirs.
    """

    family = LEIL2()
    _located = "scale"


@own_help("mole", options=', fixed={"shape": 1}')
class MOLEModel(LifetimeModel):
    """Marshall-Olkin logistic-exponential regression for the log scale.

    ``S(t) = tilt/(tilt + (exp(t/scale) - 1)^shape)``.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`. ``fixed={"shape": 1}`` is the Marshall-Olkin exponential
        (MOE), and ``fixed={"tilt": 1}`` the logistic-exponential (LE).

    Notes
    -----
    The likelihood may have no finite maximum, as with :class:`LEIL2Model`.
    """

    family = MOLE()
    _located = "scale"


@own_help("gamma")
class GammaModel(LifetimeModel):
    """Gamma regression for the log mean: ``shape t/mean`` is a standard gamma variate.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`.
    """

    family = Gamma()
    _located = "mean"


@own_help("gengamma")
class GeneralizedGammaModel(LifetimeModel):
    """Generalized gamma regression in Prentice's form, with ``sigma`` and a real ``Q``.

    With ``w = log(t/scale)/sigma``, ``exp(Q w)/Q^2`` is a gamma variate of shape ``1/Q^2``.

    Parameters
    ----------
    endog, exog, **keywords
        As in :class:`LifetimeModel`. ``fixed={"Q": 0}`` is the lognormal and ``fixed={"Q": 1}``
        the Weibull; ``Q = sigma`` is the gamma. A dispersion model acts on ``sigma``.

    Notes
    -----
    The fit climbs from the lognormal, and keeps the maximum that it meets. If there is none it
    stops at ``|Q| = 100`` and warns; slopes and predictions keep their errors.
    """

    family = GeneralizedGamma()
    _located = "scale"
