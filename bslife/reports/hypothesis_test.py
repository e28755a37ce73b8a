"""The result of a test."""

from typing import NamedTuple


class HypothesisTest(NamedTuple):
    """A test's result, which unpacks as ``statistic, pvalue, df``."""

    #: The test statistic.
    statistic: float
    #: Its p-value.
    pvalue: float
    #: The degrees of freedom.
    df: int
