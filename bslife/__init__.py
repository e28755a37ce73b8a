"""Lifetime regression for censored data, with robust fits and influence diagnostics."""

from bslife import datasets, distributions, graphics, simulation
from bslife.formula.comparison import compare_families
from bslife.models.bayesian.cox import CoxGammaProcessModel
from bslife.models.bayesian.gamma_rates import GammaRatesModel
from bslife.models.bayesian.results import BayesResults
from bslife.models.catalogue import (
    BSMeanModel,
    BSModel,
    BSStudentModel,
    ExponentialModel,
    LEIL2Model,
    LogBSModel,
    LogLogisticModel,
    LogNormalModel,
    MOLEModel,
    WeibullModel,
)
from bslife.models.comparison import compare
from bslife.models.comparison_plots import plot_comparison, plot_comparison_quantiles
from bslife.models.inputs.transforms import Surv, arrhenius, eyring, inverse_power
from bslife.models.lifetime import LifetimeModel
from bslife.models.results import LifetimeResults
from bslife.models.saving import load
from bslife.models.trouble import NoFiniteEstimateWarning

__version__ = "0.1.0"

__all__ = [
    "BSMeanModel",
    "BSModel",
    "BSStudentModel",
    "BayesResults",
    "CoxGammaProcessModel",
    "ExponentialModel",
    "GammaRatesModel",
    "LEIL2Model",
    "LifetimeModel",
    "LifetimeResults",
    "LogBSModel",
    "LogLogisticModel",
    "LogNormalModel",
    "MOLEModel",
    "NoFiniteEstimateWarning",
    "Surv",
    "WeibullModel",
    "arrhenius",
    "compare",
    "compare_families",
    "datasets",
    "distributions",
    "eyring",
    "graphics",
    "inverse_power",
    "load",
    "plot_comparison",
    "plot_comparison_quantiles",
    "simulation",
]
