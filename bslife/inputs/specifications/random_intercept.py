"""The specification of a family with a normal random intercept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.law import Law
from bslife.estimation.random_intercept.known_group import KnownGroup
from bslife.estimation.random_intercept.law import RandomIntercept
from bslife.estimation.random_intercept.likelihood import RandomGroups
from bslife.families.derivatives import Array
from bslife.inference.quantities import Quantity
from bslife.inputs.layout import Covariates
from bslife.inputs.messages import check_choice, refuse_rows
from bslife.inputs.specifications.groups import GroupSpecification


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomInterceptSpecification(GroupSpecification):
    """Groups that each shift their rows' log lives. `column` names the groups, if a name did."""

    column: str | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.grouping is not None and len(self.grouping[1]) < 2:
            raise ValueError(
                "groups has a single label, so nothing shows how groups vary. Drop groups=."
            )

    @property
    def facts(self) -> list[tuple[str, str]]:
        count = "by group" if self.grouping is None else f"{len(self.grouping[1])} groups"
        return [*super().facts, ("Random intercept", count)]

    @property
    def refusals(self) -> dict[str, str]:
        return super().refusals | {
            "cure": "A group of survivors could be cured or merely long-lived, so a cured share is "
            "not offered with groups=. Use cure= with cov_type='cluster'.",
            "schedule": "A random intercept is not offered with a stress history. Use id= or "
            "schedule= with cov_type='cluster'.",
        }

    @property
    def own_parameters(self) -> list[tuple[str, bool]]:
        return [*super().own_parameters, ("group_sd", True)]

    def law(self, covariates: Covariates) -> RandomIntercept:  # type: ignore[override]
        return RandomIntercept.around(super().law(covariates))

    def cases(self, law: Law) -> RandomGroups:
        assert isinstance(law, RandomIntercept)
        assert self.grouping is not None
        return RandomGroups(law, self.sample.lifetimes, members=self.grouping[0], sizes=self.sizes)

    def prediction_cost(self, quantity: Quantity) -> float:
        return 50 * super().prediction_cost(quantity)

    def group_effects(self, log_params: Array) -> Array:
        fitted, sums = self.cases(self.reported.law), np.zeros((2, len(self.case_labels)))
        for groups, part in fitted.in_blocks(32):
            for point in log_params:
                effects, shares = (own[:, 0] for own in part.effects(point[None], 65))
                sums[:, groups] += [(shares * effects**power).sum(axis=0) for power in (1, 2)]
        mean, square = sums / len(log_params)
        return np.column_stack([mean, np.sqrt(np.maximum(square - mean**2, 0.0))])

    def law_of_rows(
        self,
        exog: Any,
        schedule: Any = None,
        effect: Any = None,
        groups: Any = None,
        **for_rows: Any,
    ) -> tuple[Law, Any]:
        if schedule is not None:
            self.refuse("schedule")
        effect = "marginal" if effect is None else effect
        check_choice("effect", effect, ("marginal", "group", "zero"))
        new = self.covariates(exog, **for_rows)
        law = RandomIntercept.around(self.law(new).plain, effect != "zero")
        if effect != "group":
            if groups is not None:
                raise ValueError("groups= names fitted groups to predict for. Add effect='group'.")
            return law, new.rows
        fitted = self.cases(self.reported.law)
        if exog is None and groups is None:
            return KnownGroup(law, fitted, fitted.members), new.rows
        if (groups := self.column if groups is None else groups) is None:
            raise ValueError("effect='group' needs each new row's group. Pass groups=.")
        labels = np.asarray(new.rows.align_vector(groups, "groups"), object)
        members = self.case_labels.get_indexer(pd.Index(labels, tupleize_cols=False))
        refuse_rows(
            members < 0,
            new.rows.labels,
            "The group was not fitted",
            "Use effect='marginal' for a new group.",
        )
        return KnownGroup(law, fitted, members), new.rows
