"""Monte Carlo studies of estimators, and generators of censored and contaminated data."""

from bslife.simulation.censoring import Censored, censor_random, censor_type1, censor_type2
from bslife.simulation.generators import contaminate, log_symmetric_errors
from bslife.simulation.results import MonteCarloResults
from bslife.simulation.study import monte_carlo

__all__ = [
    "Censored",
    "MonteCarloResults",
    "censor_random",
    "censor_type1",
    "censor_type2",
    "contaminate",
    "log_symmetric_errors",
    "monte_carlo",
]
