"""The specification of a family under stress that changes with time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bslife.estimation.cases import Cases
from bslife.estimation.design import Design
from bslife.estimation.exposure.law import Continued, Exposure
from bslife.estimation.exposure.likelihood import Histories
from bslife.estimation.exposure.robust import HistoryEstimator
from bslife.estimation.law import Law
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.families.derivatives import Array
from bslife.inputs.columns import Rows
from bslife.inputs.dataset import Sample
from bslife.inputs.frames import as_frame
from bslife.inputs.histories import Traced, Units, gather_units, trace
from bslife.inputs.layout import Layout
from bslife.inputs.messages import listed
from bslife.inputs.response import count_units
from bslife.inputs.schedule import Schedule, read_schedule
from bslife.inputs.specifications.family import FamilySpecification


@dataclass(frozen=True, eq=False, kw_only=True)
class HistorySpecification(FamilySpecification):
    """Units whose histories come from a `schedule`, or else from their rows.

    The `sample` has one row for each unit, with the covariates at which it starts.
    """

    schedule: Schedule | None

    robust_kind = HistoryEstimator

    def __post_init__(self) -> None:
        self.refuse("schedule")
        super().__post_init__()
        if not self.has_rows:
            return
        law = self._law
        design = law.predictors[0].design
        if (
            design is not None
            and (column := Design(law.observed(design)).dependent_column()) is not None
        ):
            raise ValueError(
                f"The plan cannot identify the slope of {self.layout.exog_names[column]!r}: no "
                "unit was observed long enough to meet a second value of it. Leave it out, or "
                "pass its term as offset=."
            )

    @cached_property
    def units(self) -> Units:
        """The fitted units and their histories."""
        rows = super().sample
        if self.schedule is None:
            return gather_units(rows, int(self.data.layout.counts["missing"]))
        every, by = np.arange(len(rows.endog)), self.schedule.by
        frame = pd.DataFrame(
            rows.columns | ({} if by is None else {by: rows.per_row["profile"]}), every
        )
        traced = trace(self.data.layout, self.schedule, frame, rows.per_row.get("offset"))
        return Units(rows.rows.pandas_index, every, every, rows.lifetimes, traced)

    @cached_property
    def sample(self) -> Sample:
        rows, units = super().sample, self.units
        paths, route, nodes, _ = units.traced
        begin = paths.firsts[route] * paths.nodes
        return replace(
            rows,
            endog=rows.endog[units.lasts],
            lifetimes=units.lifetimes,
            design=Design(nodes.exog[begin]),
            sides={
                side: Design(design.matrix[units.firsts]) for side, design in rows.sides.items()
            },
            offset=None if nodes.offset is None else nodes.offset[begin],
            per_row={name: values[units.lasts] for name, values in rows.per_row.items()},
            columns={
                name: values[units.firsts]
                for name, values in rows.columns.items()
                if name not in (self.schedule.stresses if self.schedule else ())
            },
            rows=rows.rows.keep(units.firsts),
        )

    @cached_property
    def layout(self) -> Layout:
        layout = self.data.layout
        if not self.has_rows:
            return layout
        counts = count_units(self.sample.lifetimes, self.sample.per_row.get("freq_weights"))
        return replace(layout, counts=layout.counts | counts)

    @property
    def row_labels(self) -> pd.Index:
        return self.units.labels

    @property
    def has_histories(self) -> bool:
        return True

    def refuse_changing(self, labels: Any, name: str) -> None:
        rows, units = super().sample.rows, self.units
        if units.order is None or not (isinstance(labels, str) or len(labels) == rows.total):
            return
        codes, owners = rows.codes(labels, name), units.traced.paths.owners
        if len(changing := np.unique(owners[codes[units.order] != codes[units.firsts][owners]])):
            raise ValueError(
                f"{name} changes within the history of id {listed(units.labels[changing])}, but a "
                "unit is one case. Give all its rows one label."
            )

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [
            *super().facts,
            ("Cumulative exposure", "by id" if self.schedule is None else "by schedule"),
        ]

    @property
    def notes(self) -> list[str]:
        if not self.has_rows:
            return []
        notes, nodes = [], self.units.traced.nodes
        if self.schedule is None and self.layout.counts["late"]:
            notes.append(
                "A unit whose rows start after 0 is taken to have met its first stress from 0."
            )
        if self._law.has_moved.any() and self._follows_one_plan(nodes.exog):
            notes.append(
                "All units follow one profile, so the slope rests on the family's form: another "
                "family can give a very different one."
            )
        return notes

    def _follows_one_plan(self, exog: Array) -> bool:
        paths = self.units.traced.paths
        if self.schedule is not None:
            return len(paths.lengths) == 1
        same = paths.firsts[paths.lengths.argmax()] + paths.ranks
        return np.array_equal(exog, exog[same]) and np.allclose(paths.starts, paths.starts[same])

    @property
    def simulation_caution(self) -> str:
        if self.schedule is not None or not self._law.has_moved.any():
            return ""
        return (
            "Rows with id= show each unit's stress only until it left, so its last stress is held "
            "from then on. If the stress was due to change, that describes another experiment: "
            "pass the plan as schedule=, or resample with kind='cases'."
        )

    @property
    def refusals(self) -> dict[str, str]:
        past = (
            "Under a stress history only the biweight has weights that use the past alone. Use "
            "estimator='robust'."
        )
        return super().refusals | {
            "standardization": "A stress that changes has no one value to set. Use predict() "
            "with each schedule= in turn.",
            "accuracy": "A unit's history is no covariate that was known at the start, so it "
            "cannot be scored as one. Use plot_exposure() or diagnose().",
            "hazard_ratios": "Under cumulative exposure the hazard depends on past stress too. "
            "Use time_ratios().",
            "rstar": "r* needs a density that is smooth in time, and a change of stress breaks "
            "it. Use method='bootstrap' or 'profile'.",
            "cure": "A cured share has no one stress to depend on. Drop cure=.",
            "huber": past,
            "sinha": past,
            "levels": "A unit with a stress history has no single level of stress. Use "
            "plot_exposure(), or add a square of the stress and compare_lr_test().",
        }

    def _exposure(self, traced: Traced, probe: Array | None = None) -> Exposure:
        law = self.exposure_law(traced)
        return Exposure(law.family, law.predictors, law.paths, law.route, probe)

    @cached_property
    def reported(self) -> Cases:
        traced, latest = self.units.traced, np.zeros(len(self.units.traced.paths.lengths))
        paths = traced.paths
        np.maximum.at(latest, traced.route, np.exp(self.sample.lifetimes.latest))
        # The first moments of a ramp from zero say nothing of the design's scale.
        ends = paths.starts + paths.widths
        met = (paths.starts < latest[paths.owners]) & (
            (paths.nodes == 1) | (ends > np.minimum(latest, paths.period)[paths.owners] / 16)
        )
        return self.cases(self._exposure(traced, met.repeat(paths.nodes)))

    @property
    def _law(self) -> Exposure:
        return cast("Exposure", self.reported.law)

    def cases(self, law: Law) -> Histories:
        assert isinstance(law, Exposure)
        return Histories(law, self.sample.lifetimes, self.sample.per_row.get("freq_weights"))

    def robust_estimator(
        self, name: str = "biweight", c: float | None = None, x_weights: Any = "auto"
    ) -> RobustEstimator:
        self.refuse(name)
        cases = self.reported
        return self.robust_kind.build(name, np.ones((cases.ncases, 1)), cases.weights, c, x_weights)

    def law_of_rows(self, exog: Any, schedule: Any = None, **for_rows: Any) -> tuple[Law, Any]:
        if exog is not None:
            lacks = (
                self.schedule is not None
                and not isinstance(exog, np.ndarray)
                and not any(name in as_frame(exog, "exog") for name in self.schedule.stresses)
            )
            return super().law_of_rows(
                exog, self.schedule if lacks and schedule is None else schedule, **for_rows
            )
        self.covariates(None, **for_rows)  # refuses what describes new rows
        own, rows = self._law, self.sample.rows
        if self.schedule is None:
            frame = (
                None
                if rows.frame is None or rows.positions is None
                else self._frame_of(self.units.lasts)
            )
            rows = Rows(len(own.route), self.row_labels if self.layout.labelled else None, frame)
        if schedule is None:
            return own, rows
        planned, frame = read_schedule(schedule), self._frame_of(self.units.lasts)
        traced = trace(self.layout, planned, frame, self.sample.per_row.get("offset"))
        return Continued(own, self.exposure_law(traced), np.exp(self.sample.lifetimes.latest)), rows

    def _frame_of(self, positions: Array) -> pd.DataFrame:
        """Return what is known of some of the rows as they were given, labelled as units."""
        given = super().sample
        frame = pd.DataFrame(
            {name: values[positions] for name, values in given.columns.items()}, self.row_labels
        )
        if given.rows.frame is not None:
            kept = given.rows.keep(positions)
            frame = given.rows.frame.iloc[kept.positions].set_axis(self.row_labels)
        elif self.schedule is not None and self.schedule.by is not None:
            frame[self.schedule.by] = given.per_row["profile"]
        return frame
