"""The estimates of several fits in one table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bslife.reports.tables import TextTable
from bslife.results.base import ResultsBase
from bslife.results.bayes import BayesResults
from bslife.results.competing import CompetingResults
from bslife.results.unwrapped import Delegate

if TYPE_CHECKING:
    from statsmodels.iolib.summary2 import Summary


class _Tested(Delegate):
    """Results whose positive parameters have no test against zero."""

    def __init__(self, results: ResultsBase) -> None:
        super().__init__(results)
        positive = results.outcome.spec.parameters.is_positive
        self.pvalues = np.where(positive, np.nan, results.pvalues)


def summary_col(
    results: Any, float_format: str = "%.4f", model_names: Sequence[str] = (), **keywords: Any
) -> Summary:
    """Set fits side by side, as statsmodels' ``summary_col`` does, with stars only for real tests.

    A positive parameter, such as a shape, cannot be zero, so it gets no stars.

    Parameters
    ----------
    results : LifetimeResults or list of them
        The fits, which may include statsmodels' own.
    float_format : str
        The format of estimates and errors.
    model_names : list of str, optional
        The columns' headings.
    **keywords
        The others of statsmodels' function, such as ``stars=True`` and ``info_dict``.

    Returns
    -------
    summary2.Summary
        It prints as text, shows as HTML in a notebook, and has ``as_latex``.

    Examples
    --------
    >>> import bslife, bslife.formula.api as bsf
    >>> res = bsf.weibull("time ~ karno", bslife.datasets.load("veteran"), status="event").fit()
    >>> bslife.summary_col([res], "%.2f", stars=True).tables[0].loc[["karno", "shape"], "time"]
    karno    0.03***
    shape       0.98
    Name: time, dtype: ...
    """
    from statsmodels.iolib import summary2  # slow to import

    from bslife.reports.frame_summary import FrameSummary

    fits = list(results) if isinstance(results, list | tuple) else [results]
    if any(isinstance(fit, BayesResults | CompetingResults) for fit in fits):
        raise ValueError(
            "summary_col takes the results of one model's fit(). For a posterior use its "
            "summary_frame(), and for failure modes pass list(res.modes.values())."
        )
    tested = [_Tested(fit) if isinstance(fit, ResultsBase) else fit for fit in fits]
    made = summary2.summary_col(tested, float_format, model_names, **keywords)
    table = made.tables[0]
    rows = [list(map(str, row)) for row in table.itertuples(name=None)]
    return FrameSummary([table], [TextTable(rows, ["", *map(str, table.columns)])], made.extra_txt)
