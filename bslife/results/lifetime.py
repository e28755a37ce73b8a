"""The results of a likelihood or robust fit, gathered from one module for each topic."""

from bslife.results.answers import AnswerMethods
from bslife.results.diagnostics import DiagnosticMethods
from bslife.results.hypotheses import HypothesisMethods
from bslife.results.life_tests import LifeTestMethods
from bslife.results.plots import PlotMethods
from bslife.results.structures import StructureMethods
from bslife.results.summaries import SummaryMethods


class LifetimeResults(
    SummaryMethods,
    HypothesisMethods,
    LifeTestMethods,
    PlotMethods,
    DiagnosticMethods,
    StructureMethods,
    AnswerMethods,
):
    """A fitted lifetime regression, as :meth:`LifetimeModel.fit` returns it.

    Outputs are pandas objects for a model built from a formula or from pandas objects, and
    plain arrays for one built from arrays.

    Attributes
    ----------
    model : LifetimeModel
        The model that was fitted.
    converged : bool
        Whether a finite maximum or root was reached.
    estimator : str
        "ml", "biweight", "huber" or "sinha".
    cov_type : str
        The kind of covariance behind every standard error and Wald test.
    nobs : int
        The number of units: rows, or the sum of their counts.
    """
