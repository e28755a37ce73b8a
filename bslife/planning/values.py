"""Planning values: a model that is assumed, to judge and to choose accelerated tests by."""

from __future__ import annotations

import re
from collections.abc import Mapping
from copy import copy
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bslife.estimation.coordinates import from_logs
from bslife.hints import Frame, Params
from bslife.inputs.columns import as_floats
from bslife.inputs.frames import as_frame
from bslife.inputs.lookup import column_of
from bslife.inputs.messages import check_choice, check_count, check_positive, listed, refuse_rows
from bslife.inputs.saving import Savable
from bslife.models.base import caller_namespace
from bslife.models.named import builder_of, name_of, need_exact_times
from bslife.planning.levels import MIDDLE_SHARES, StressRange, one_row, whole_counts
from bslife.planning.plans import Goal, Plan
from bslife.reports.derived import basis_of
from bslife.reports.display import Block, Displayed
from bslife.reports.fleet import has_groups


class Values(Displayed, Savable):
    """A life-stress model with assumed parameters, under which tests are planned.

    Parameters
    ----------
    family : str or model class
        A name in ``bslife.formula.api``, such as "weibull" or "bs".
    formula : str
        The right side of a formula, such as ``"~ arrhenius(celsius)"``; a left side is ignored.
    params : dict or array_like
        The parameters as a fit would report them: the coefficients, then the shapes.
    **keywords
        The model's own, such as ``dispersion``; ``fixed`` marks parameters that are known, and
        that the test need not estimate.

    Examples
    --------
    >>> from bslife import planning
    >>> values = planning.Values("weibull", "~ arrhenius(celsius)", [-16.733, 0.7264, 1 / 0.6])
    >>> best = values.optimize(300, 183, {"celsius": 50}, {"celsius": 120}, quantile=0.1)
    >>> best.plan["count"].tolist(), round(best.log_se, 2)
    ([212, 88], 0.38)
    """

    def __init__(self, family: Any, formula: str, params: Params, **keywords: Any) -> None:
        if not isinstance(formula, str):
            raise ValueError(f"formula must be text, such as '~ arrhenius(celsius)': {formula!r}.")
        builder_of(family)
        right, scope = formula.split("~", 1)[-1], caller_namespace(keywords.pop("eval_env", None))
        words = re.findall(r"\w+", " ".join(map(str, [right, *keywords.values()])))
        keywords["eval_env"] = {word: scope[word] for word in words if word in scope}
        self._recipe: Any = family, right, keywords
        self._model: Any = None
        self.params: Any = dict(params) if isinstance(params, Mapping) else copy(params)

    @classmethod
    def from_results(cls, results: Any) -> Self:
        """Take the model and the estimates of a fit, such as a pilot test.

        Parameters
        ----------
        results : LifetimeResults or BayesResults
            A fit from a formula. A posterior gives its means, geometric for positive parameters.

        Returns
        -------
        Values
            Parameters that the fit held stay known.
        """
        if not hasattr(results, "outcome") or results.outcome.spec.layout.formulas is None:
            raise ValueError("Planning values need the results of one model built from a formula.")
        need_exact_times(results.model, "A plan")
        parameters, centre = results.outcome.spec.parameters, basis_of(results.outcome).centre
        values = object.__new__(cls)
        params = pd.Series(from_logs(centre, parameters.is_positive), parameters.names)
        values.__setstate__({"recipe": None, "model": results.model, "params": params})
        return values

    def _caption(self) -> str:
        if self._recipe is None:
            name, right = name_of(type(self._model)), self._model.formula.split("~", 1)[-1]
        else:
            name, right = name_of(self._recipe[0]), self._recipe[1]
        return f"{name or 'a model'} ~ {right.strip()}"

    def _details(self) -> list[Block]:
        advice = "Under these values, evaluate() judges a test plan and optimize() chooses one."
        return [pd.Series(self.params).to_frame("assumed"), advice]

    def __getstate__(self) -> dict[str, Any]:
        return {"recipe": self._recipe, "model": self._model, "params": self.params}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._recipe, self._model, self.params = state["recipe"], state["model"], state["params"]

    def _build(self, stresses: pd.DataFrame) -> Any:
        """Return the model, whose formula is learnt from these stresses."""
        family, right, keywords = self._recipe
        # The times are never used, but a model needs some, and more rows than parameters.
        rows = stresses.iloc[np.arange(len(stresses) + 50) % len(stresses)]
        rows = rows.reset_index(drop=True).assign(planned_time=1.0)
        model = builder_of(family)(f"planned_time ~ {right}", rows, missing="raise", **keywords)
        need_exact_times(model, "A plan")
        designs = model.specification.layout.formulas.designs
        if any(term.transforms for own in designs for term in own.expressions):
            raise ValueError(
                "A term such as center() or a spline is learnt from data, so the parameters would "
                "change their meaning with the plan. Write it out, as I(x - 80), or use "
                "Values.from_results."
            )
        return model

    def _goal(self, stresses: pd.DataFrame, use: pd.DataFrame, quantile: float) -> Goal:
        spec = (self._build(stresses) if self._model is None else self._model).specification
        for name in spec.layout.formulas.covariates.keys() - set(use.columns):
            raise ValueError(f"use needs the value of {name!r} in service: use={{{name!r}: ...}}.")
        if has_groups(spec):
            raise ValueError("A plan takes its units as independent. Use a model without groups.")
        parameters, params, is_held = spec.parameters, self.params, ~spec.parameters.is_free
        held = dict(zip(parameters.named(is_held), parameters.held[is_held], strict=True))
        values = parameters.read(held | params if isinstance(params, dict) else params)
        if not np.allclose(values[is_held], parameters.held[is_held]):
            raise ValueError(f"params and fixed disagree about {listed(held)}. Give one value.")
        return Goal(spec, parameters.read_logs(values), use, quantile)

    def evaluate(self, plan: Frame, use: Frame | None = None, quantile: float = 0.1) -> Plan:
        """Return the precision with which a test will estimate a life at use conditions.

        Parameters
        ----------
        plan : DataFrame or dict
            A row for each level: its stresses, its ``count`` of units, and the time ``stop`` at
            which its survivors are censored.
        use : dict, optional
            The stresses in use; a model without covariates needs none.
        quantile : float
            The share failed at that life; 0.1 is the B10 life.

        Returns
        -------
        Plan
            Its ``log_se`` is the large-sample standard error of the log of that life.
        """
        table, at_use = as_frame(plan, "plan"), one_row(use, "use")
        counts, stops = (as_floats(column_of(table, n, "A plan"), n) for n in ("count", "stop"))
        is_count = (counts >= 0) & (counts < np.inf)
        refuse_rows(~is_count, table.index, "count is negative or missing", "Correct it.")
        refuse_rows(~(stops > 0), table.index, "stop is not positive", "Use inf for no censoring.")
        if not counts.sum() > 0:
            raise ValueError("The plan has no units. Give some level a positive count.")
        moved = table.iloc[:1].copy()
        for name in table.columns.intersection(at_use.columns):
            moved[name] = at_use[name].to_numpy()
        return self._goal(pd.concat([table, moved]), at_use, quantile).assess(table, counts, stops)

    def optimize(
        self,
        n: int,
        stop: float,
        use: Frame,
        highest: Frame | float,
        quantile: float = 0.1,
        kind: Literal["optimum", "compromise"] = "optimum",
    ) -> Plan:
        """Choose the lowest stress and the shares that estimate a life at use most precisely.

        Parameters
        ----------
        n : int
            The number of units.
        stop : float
            The length of the test.
        use : dict
            The stresses in use.
        highest : dict or float
            The highest value at which the model still holds, of the one stress that is raised.
        quantile : float
            As in :meth:`evaluate`.
        kind : {"optimum", "compromise"}
            The optimum has two levels, and cannot check the life-stress law. The compromise
            puts 20% of the units at a third, midway between them in the linear predictor.

        Returns
        -------
        Plan
            Its counts are whole numbers, and its ``share`` the best shares before rounding.
        """
        check_choice("kind", kind, MIDDLE_SHARES)
        check_count("n", n, least=3)
        length = np.inf if stop == np.inf else check_positive("stop", stop)
        stresses = StressRange.read(one_row(use, "use"), highest)
        goal = self._goal(stresses.rows(), stresses.use, quantile)
        table, shares = stresses.best(goal, length, kind)
        counts = whole_counts(n, shares)
        found = goal.assess(
            table.assign(count=counts, stop=stop), counts, np.full(len(table), length)
        )
        found.plan["share"] = shares
        return found
