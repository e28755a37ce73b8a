"""What the specifications of grouped rows share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs.columns import numbered
from bslife.inputs.messages import refuse_rows
from bslife.inputs.specifications.family import FamilySpecification


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSpecification(FamilySpecification):
    """A family whose cases are the rows' ``groups``, if they have any."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.grouping is not None:
            refuse_rows(
                self.sizes % 1 != 0,
                self.sample.rows.labels,
                "freq_weights is not a whole number",
                "With groups it counts the units within a group.",
            )

    @cached_property
    def grouping(self) -> tuple[Array, pd.Index] | None:
        """Each row's group as a number, and the groups' labels in order."""
        if not self.has_rows or (labels := self.sample.per_row.get("groups")) is None:
            return None
        return numbered(labels, "group")

    @property
    def sizes(self) -> Array:
        """The number of units that each row stands for."""
        return self.sample.per_row.get("freq_weights", np.ones(len(self.sample.endog)))

    @property
    def case_labels(self) -> pd.Index:
        return self.row_labels if self.grouping is None else self.grouping[1]

    @property
    def refusals(self) -> dict[str, str]:
        if self.grouping is None:
            return super().refusals
        return super().refusals | {
            "robust": "With groups a case is a group, which has no single residual to weigh, so "
            "there is no robust fit. Drop groups= and pass them to cov_type='cluster', or find the "
            "groups that decide the fit with get_influence()."
        }
