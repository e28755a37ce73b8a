"""The models by their names in ``bslife.formula.api``."""

from collections.abc import Callable, Collection
from typing import Any

from bslife.inputs.messages import suggestion
from bslife.models import catalogue
from bslife.models.cox import CoxGammaProcessModel
from bslife.models.gamma_rates import GammaRatesModel

MODELS: dict[str, Any] = {
    "bs": catalogue.BSModel,
    "logbs": catalogue.LogBSModel,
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
    "cox_gamma_process": CoxGammaProcessModel,
}
_OF_EXACT_TIMES = tuple(name for name in MODELS if name not in ("logbs", "cox_gamma_process"))


def builder_of(family: Any, names: Collection[str] = _OF_EXACT_TIMES) -> Callable[..., Any]:
    """Return the ``from_formula`` of one of `names` or of a class; a function stands for itself."""
    if isinstance(family, str) and family in names:
        family = MODELS[family]
    if callable(build := getattr(family, "from_formula", family)):
        return build
    hint = "Use 'bs', with times." if family == "logbs" else suggestion(family, names)
    raise ValueError(f"There is no family {family!r} for this. {hint}")


def name_of(family: Any) -> str | None:
    """Return a family's name in ``bslife.formula.api``, or its class's; None for a function."""
    cls = getattr(builder_of(family, MODELS), "__self__", None)
    names = [name for name, model in MODELS.items() if model is cls]
    return names[0] if names else getattr(cls, "__name__", None)


def need_exact_times(model: Any, what: str) -> None:
    """Refuse a model whose likelihood is not that of times as they were seen."""
    spec = model.specification
    if spec.log_response or spec.cuts_of_times is not None:
        raise ValueError(
            f"{what} needs a model of the times themselves, not of their logs or of intervals "
            "between cuts. Use a family such as 'weibull' or 'bs'."
        )
