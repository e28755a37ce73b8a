"""Build models from formulas: ``bsf.bs("time ~ x", data, status="event")``.

Each name but ``competing`` is the ``from_formula`` of a model class.
"""

from bslife.models import catalogue
from bslife.models.competing import competing
from bslife.models.cox import CoxGammaProcessModel
from bslife.models.gamma_rates import GammaRatesModel

bs = catalogue.BSModel.from_formula
logbs = catalogue.LogBSModel.from_formula
bsr = catalogue.BSMeanModel.from_formula
bst = catalogue.BSStudentModel.from_formula
weibull = catalogue.WeibullModel.from_formula
exponential = catalogue.ExponentialModel.from_formula
lognormal = catalogue.LogNormalModel.from_formula
loglogistic = catalogue.LogLogisticModel.from_formula
gamma = catalogue.GammaModel.from_formula
gengamma = catalogue.GeneralizedGammaModel.from_formula
leil2 = catalogue.LEIL2Model.from_formula
mole = catalogue.MOLEModel.from_formula
gamma_rates = GammaRatesModel.from_formula
cox_gamma_process = CoxGammaProcessModel.from_formula

__all__ = [
    "bs",
    "bsr",
    "bst",
    "competing",
    "cox_gamma_process",
    "exponential",
    "gamma",
    "gamma_rates",
    "gengamma",
    "leil2",
    "logbs",
    "loglogistic",
    "lognormal",
    "mole",
    "weibull",
]
