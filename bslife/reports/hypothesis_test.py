"""The result of a test."""

from typing import NamedTuple

import numpy as np
from scipy import special


class HypothesisTest(NamedTuple):
    """A test's result, which unpacks as ``statistic, pvalue, df``."""

    #: The test statistic.
    statistic: float
    #: Its p-value.
    pvalue: float
    #: The degrees of freedom.
    df: int


def chi_square_test(statistic: float, df: int, df_denom: float = np.inf) -> HypothesisTest:
    """Refer a statistic to chi-square; with a finite `df_denom`, refer it over `df` to F."""
    if df_denom == np.inf:
        return HypothesisTest(statistic, float(special.chdtrc(df, statistic)), df)
    return HypothesisTest(statistic, float(special.fdtrc(df, df_denom, statistic / df)), df)
