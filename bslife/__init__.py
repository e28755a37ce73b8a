"""Lifetime regression for censored data, with robust fits and influence diagnostics.

Fit a model from a formula, and then ask whether it can be trusted::

    import bslife.formula.api as bsf

    res = bsf.weibull("time ~ x", data, status="event").fit()
    print(res.summary())
    print(res.diagnose())
    res.get_prediction({"x": 1}, "quantile", at=0.1)  # the B10 life

``help(bsf.weibull)`` lists a model's options, and ``bslife.datasets`` has data to try.
"""

from bslife import datasets, distributions, graphics, planning, simulation
from bslife.formula.comparison import compare_families
from bslife.inference.accuracy import Concordance
from bslife.inputs.alerts import NoFiniteEstimateWarning
from bslife.inputs.saving import load
from bslife.inputs.schedule import Schedule
from bslife.inputs.transforms import Surv, arrhenius, eyring, inverse_power
from bslife.models.catalogue import (
    BSMeanModel,
    BSModel,
    BSStudentModel,
    ExponentialModel,
    GammaModel,
    GeneralizedGammaModel,
    LEIL2Model,
    LogBSModel,
    LogLogisticModel,
    LogNormalModel,
    MOLEModel,
    WeibullModel,
)
from bslife.models.competing import CompetingModel
from bslife.models.cox import CoxGammaProcessModel
from bslife.models.gamma_rates import GammaRatesModel
from bslife.models.lifetime import LifetimeModel
from bslife.reports.bootstrap import BootstrapResults
from bslife.reports.derived import DerivedResults
from bslife.reports.diagnostics import DiagnosticReport
from bslife.reports.envelope import Envelope
from bslife.reports.forecast import ForecastResults
from bslife.reports.hypothesis_test import HypothesisTest
from bslife.reports.influence import Influence
from bslife.reports.local_influence import LocalInfluence
from bslife.reports.posterior_diagnosis import BayesDiagnosticReport
from bslife.reports.posterior_influence import BayesInfluence
from bslife.reports.predictions import PredictionResults
from bslife.reports.standardized import StandardizedResults
from bslife.results.bayes import BayesResults
from bslife.results.comparison import compare
from bslife.results.comparison_plots import (
    plot_comparison,
    plot_comparison_cpo,
    plot_comparison_quantiles,
)
from bslife.results.competing import CompetingResults
from bslife.results.lifetime import LifetimeResults
from bslife.results.marginal import CoxBayesResults, CoxResults, MarginalResults
from bslife.results.side_by_side import summary_col

__version__ = "0.2.0"

__all__ = [
    "BSMeanModel",
    "BSModel",
    "BSStudentModel",
    "BayesDiagnosticReport",
    "BayesInfluence",
    "BayesResults",
    "BootstrapResults",
    "CompetingModel",
    "CompetingResults",
    "Concordance",
    "CoxBayesResults",
    "CoxGammaProcessModel",
    "CoxResults",
    "DerivedResults",
    "DiagnosticReport",
    "Envelope",
    "ExponentialModel",
    "ForecastResults",
    "GammaModel",
    "GammaRatesModel",
    "GeneralizedGammaModel",
    "HypothesisTest",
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
    "Schedule",
    "StandardizedResults",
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
    "planning",
    "plot_comparison",
    "plot_comparison_cpo",
    "plot_comparison_quantiles",
    "simulation",
    "summary_col",
]
