"""A planned test, with the precision that it will give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.hints import Side
from bslife.inference import design, prediction
from bslife.inference.uncertainty import Answers
from bslife.inputs.messages import check_probability
from bslife.inputs.specifications.base import Specification
from bslife.reports.derived import DerivedResults
from bslife.reports.display import Block, Displayed
from bslife.reports.new_units import refuse_undefined

_FEW_FAILURES = 30


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """A life test and its large-sample precision, as :class:`Values` returns it.

    Attributes
    ----------
    plan : DataFrame
        The stresses, ``count`` and ``stop`` of each level, with its ``share`` of the units, the
        chance ``p_fail`` that one of them fails, and its ``expected_failures``.
    quantile : float
        The share failed at the life to be estimated.
    predicted : float
        That life at use conditions, under the planning values.
    log_se : float
        The standard error of its log, which is about its relative error.
    bse : Series
        The standard errors of the parameters; inf for one that the plan cannot estimate.
    """

    plan: pd.DataFrame
    quantile: float
    predicted: float
    log_se: float
    bse: pd.Series

    def _caption(self) -> str:
        return (
            f"the {self.quantile:g} quantile at use is {self.predicted:.5g}, and the error "
            f"of its log {self.log_se:.3f}"
        )

    def _details(self) -> list[Block]:
        few = bool(self.plan["expected_failures"].sum() < _FEW_FAILURES)
        caution = "With so few failures, the real error is likely to be larger."
        return [self.plan.round(3), *[caution] * few]

    def summary_frame(self, alpha: float = 0.05, side: Side = "both") -> pd.DataFrame:
        """Tabulate what the test would report, if its estimates were the planning values.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            Two-sided limits, or a one-sided bound.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper`` of the life at use conditions.
        """
        life = np.array([self.predicted])
        index = pd.Index([self.quantile], name="quantile")
        found = DerivedResults(Answers(life, life * self.log_se, "log"), index)
        return found.summary_frame(alpha, side)


@dataclass(frozen=True, eq=False)
class Goal:
    """A quantile at use conditions, to be estimated under a model at assumed ``log_params``."""

    spec: Specification
    log_params: Array
    use: pd.DataFrame
    quantile: float

    def law(self, stresses: pd.DataFrame) -> Law:
        """Return the law of some levels."""
        request = self.spec.request(stresses, "median")
        refuse_undefined(request, self.log_params)
        return request.law

    def life(self) -> tuple[float, Array]:
        """Return the quantile, and the gradient of its log in the free parameters."""
        check_probability("quantile", self.quantile, "0.1 for the B10 life")
        quantity = self.spec.request(self.use, "quantile", self.quantile).quantities[0]
        arguments = quantity, self.law(self.use), self.log_params
        if not np.isfinite(log_life := prediction.evaluate(*arguments).item()):
            raise ValueError("So large a share does not fail in use. Choose a lower quantile.")
        gradient = prediction.gradient(*arguments)[0, self.spec.parameters.is_free]
        return float(np.exp(log_life)), gradient

    def roots(self, stresses: pd.DataFrame, stops: Array) -> Array:
        """Return the root of one unit's information at each level."""
        law, free = self.law(stresses), self.spec.parameters.is_free
        if law.has_plateau and np.isinf(stops).any():
            raise ValueError("Some units never fail, so the test must stop. Give a finite stop.")
        return design.information_roots(law, self.log_params, np.log(stops), free)

    @np.errstate(all="ignore")
    def assess(self, table: pd.DataFrame, counts: Array, stops: Array) -> Plan:
        """Return the precision of a test."""
        parameters, (life, gradient) = self.spec.parameters, self.life()
        wanted = np.vstack([gradient, np.eye(parameters.k_free)])
        error, *others = np.sqrt(design.variances(self.roots(table, stops), counts, wanted))
        if error == np.inf:
            raise ValueError(
                "This plan cannot estimate the life at use conditions: too few of its levels can "
                "give failures. Add a level, or test for longer."
            )
        bse = pd.Series(0.0, parameters.names)
        bse[parameters.is_free] = others
        bse *= np.where(parameters.is_positive, np.exp(self.log_params), 1.0)
        failing = np.exp(self.law(table).at(self.log_params).log_cdf(np.log(stops)))
        shares = counts / counts.sum()
        table = table.assign(share=shares, p_fail=failing, expected_failures=counts * failing)
        return Plan(table, float(self.quantile), life, float(error), bse)
