"""The lifetime families by their names in ``bslife.formula.api``."""

from collections.abc import Callable
from typing import Any

from bslife.inputs.messages import suggestion
from bslife.models import catalogue
from bslife.models.gamma_rates import GammaRatesModel

_MODELS = {
    "bs": catalogue.BSModel,
    "bsr": catalogue.BSMeanModel,
    "bst": catalogue.BSStudentModel,
    "weibull": catalogue.WeibullModel,
    "exponential": catalogue.ExponentialModel,
    "lognormal": catalogue.LogNormalModel,
    "loglogistic": catalogue.LogLogisticModel,
    "gamma": catalogue.GammaModel,
    "gengamma": catalogue.GeneralizedGammaModel,
    "leil2": catalogue.LEIL2Model,
    "mole": catalogue.MOLEModel,
    "gamma_rates": GammaRatesModel,
}


def builder_of(family: Any) -> Callable[..., Any]:
    """Return the ``from_formula`` of a name or a model class; a function stands for itself."""
    if isinstance(family, str) and family in _MODELS:
        family = _MODELS[family]
    if callable(build := getattr(family, "from_formula", family)):
        return build
    hint = "Use 'bs', with times." if family == "logbs" else suggestion(family, _MODELS)
    raise ValueError(f"There is no family {family!r} for this. {hint}")


def need_exact_times(model: Any, what: str) -> None:
    """Refuse a model whose likelihood is not that of times as they were seen."""
    spec = model.specification
    if spec.log_response or spec.cuts_of_times is not None:
        raise ValueError(
            f"{what} needs a model of the times themselves, not of their logs or of intervals "
            "between cuts. Use a family such as 'weibull' or 'bs'."
        )
