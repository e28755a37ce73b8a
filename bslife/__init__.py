"""Lifetime regression for censored data, with robust fits and influence diagnostics."""

from bslife import datasets, distributions, graphics, simulation
from bslife.formula.comparison import compare_families
from bslife.models.bayesian.cox import CoxBayesResults, CoxGammaProcessModel, CoxResults
from bslife.models.bayesian.gamma_rates import GammaRatesModel
from bslife.models.bayesian.marginal_results import MarginalResults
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
from bslife.models.diagnosis.envelope import Envelope
from bslife.models.diagnosis.influence import Influence, LocalInfluence
from bslife.models.diagnosis.report import DiagnosticReport
from bslife.models.figures.comparison import plot_comparison, plot_comparison_quantiles
from bslife.models.inputs.transforms import Surv, arrhenius, eyring, inverse_power
from bslife.models.lifetime import LifetimeModel
from bslife.models.predicting import PredictionResults
from bslife.models.results import LifetimeResults
from bslife.models.results.intervals import BootstrapResults
from bslife.models.saving import load
from bslife.models.trouble import NoFiniteEstimateWarning

__version__ = "0.1.0"

__all__ = [
    "BSMeanModel",
    "BSModel",
    "BSStudentModel",
    "BayesResults",
    "BootstrapResults",
    "CoxBayesResults",
    "CoxGammaProcessModel",
    "CoxResults",
    "DiagnosticReport",
    "Envelope",
    "ExponentialModel",
    "GammaRatesModel",
    "Influence",
    "LEIL2Model",
    "LifetimeModel",
    "LifetimeResults",
    "LocalInfluence",
    "LogBSModel",
    "LogLogisticModel",
    "LogNormalModel",
    "MOLEModel",
    "MarginalResults",
    "NoFiniteEstimateWarning",
    "PredictionResults",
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
