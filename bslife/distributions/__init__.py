"""The families as ``scipy.stats`` distributions, and functions of any frozen distribution."""

from bslife.distributions.catalogue import (
    bs,
    bs_mean,
    bs_student,
    gamma,
    gengamma,
    leil2,
    mole,
    sinh_normal,
)
from bslife.distributions.functions import (
    bowley_skewness,
    cumhazard,
    hazard,
    mean_residual_life,
    moors_kurtosis,
    renyi_entropy,
)
from bslife.distributions.order_statistics import order_statistic

__all__ = [
    "bowley_skewness",
    "bs",
    "bs_mean",
    "bs_student",
    "cumhazard",
    "gamma",
    "gengamma",
    "hazard",
    "leil2",
    "mean_residual_life",
    "mole",
    "moors_kurtosis",
    "order_statistic",
    "renyi_entropy",
    "sinh_normal",
]
