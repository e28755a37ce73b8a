"""A fit's covariates as the user knows them: to group its rows by, and to vary in figures."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.inputs import syntax
from bslife.inputs.columns import Rows
from bslife.inputs.layout import Covariates
from bslife.inputs.messages import refuse_rows
from bslife.inputs.specifications.base import Specification

_MOST_AUTOMATIC_GROUPS = 7
_FEWEST_UNITS_PER_GROUP = 3


def describe(value: Any) -> str:
    """Return a covariate's value as short text."""
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


class Groups(NamedTuple):
    """Each row's group, numbered in sorted order, and the columns that define the groups."""

    codes: Array
    columns: pd.DataFrame

    @classmethod
    def of(cls, columns: pd.DataFrame) -> "Groups":
        """Group rows by their values in all of the columns."""
        codes = np.zeros(len(columns), int)
        for _, values in columns.items():
            own, levels = pd.factorize(values, sort=True)
            codes = pd.factorize(codes * len(levels) + own, sort=True)[0]
        return cls(codes, columns)

    @property
    def size(self) -> int:
        """The number of groups."""
        return int(self.codes.max()) + 1

    @property
    def title(self) -> str:
        """The columns' names."""
        return ", ".join(map(str, self.columns))

    @property
    def labels(self) -> list[str]:
        """Each group's values; empty text for the one group of all rows."""
        firsts = np.unique(self.codes, return_index=True)[1]
        columns = [values for _, values in self.columns.items()]
        return [", ".join(describe(values.iloc[row]) for values in columns) for row in firsts]


class Variables:
    """The columns that a model's formulas read, or else the columns of its designs."""

    def __init__(self, spec: Specification) -> None:
        self._spec, self._sample = spec, spec.sample
        formulas = spec.layout.formulas
        # A formula that computes from whole columns cannot be evaluated at other values.
        self._formulas = (
            formulas if formulas and formulas.can_vary and not spec.has_histories else None
        )
        self._laws = formulas.location.laws if formulas else []
        self._index = pd.RangeIndex(len(self._sample.rows))

    @cached_property
    def _design_names(self) -> list[list[str]]:
        """Name the designs' columns; one that is in both designs is a single variable."""
        layout, sample = self._spec.layout, self._sample
        names = [layout.exog_names]
        located = list(zip(layout.exog_names, sample.design.matrix.T, strict=True))
        for side, design in sample.sides.items():
            names.append(
                [
                    next((n for n, x in located if np.array_equal(x, z)), f"{side} {name}")
                    for name, z in zip(layout.side_names[side], design.matrix.T, strict=True)
                ]
            )
        return names

    @cached_property
    def _design_columns(self) -> dict[str, Array]:
        matrices = [design.matrix for design in (self._sample.design, *self._sample.sides.values())]
        return {
            name: np.asarray(matrix)[:, j]
            for names, matrix in zip(self._design_names, matrices, strict=False)
            for j, name in enumerate(names)
        }

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """The fitted rows' covariates, without an intercept."""
        if self._formulas:
            return pd.DataFrame(self._formulas.covariates, self._index)
        varying = {name: x for name, x in self._design_columns.items() if np.ptp(x) > 0}
        return pd.DataFrame(varying, self._index)

    @property
    def _offset_name(self) -> str:
        named = self._spec.layout.offset
        if self._formulas and isinstance(named, str):
            return named
        return "offset " if "offset" in self.covariates else "offset"

    @cached_property
    def table(self) -> pd.DataFrame:
        """The covariates, and the offset if there is one that no law supplies."""
        sample = self._sample
        offset = sample.per_row.get("offset") if self._formulas else sample.offset
        if offset is None:
            return self.covariates
        return self.covariates.assign(**{self._offset_name: offset})

    def law(self, table: pd.DataFrame) -> Law:
        """Return the law of rows that have the columns of :attr:`table`."""
        offset = table[self._offset_name].to_numpy(float) if self._offset_name in table else None
        if self._formulas:
            return self._spec.law(self._spec.covariates(table, offset))
        constants = {n: x[0] for n, x in self._design_columns.items() if n not in table}
        exog, *rest = (
            table.assign(**constants)[names].to_numpy(float) for names in self._design_names
        )
        sides, rows = dict(zip(self._sample.sides, rest, strict=True)), Rows(len(table))
        return self._spec.law(
            Covariates(exog, offset, sides.get("dispersion"), rows, sides.get("cure"))
        )

    @property
    def stresses(self) -> list[str]:
        """The covariates that life-stress laws act on."""
        names = syntax.names_in([argument for *_, argument in self._laws]).variables
        return [name for name in names if name in self.covariates]

    def is_factor(self, name: str) -> bool:
        """Tell whether a covariate takes only its levels, and nothing between them."""
        designs = self._formulas.designs if self._formulas else []
        declared = any(name in design.names.declared for design in designs)
        return declared or self.table[name].dtype.kind not in "fiu"

    def scale(self, name: str) -> str:
        """Return "log", "linear" or a unit of temperature: where a stress acts linearly."""
        spellings = (name, f"Q({name!r})")
        for law, call, argument in self._laws:
            if argument in spellings and self._formulas:
                unit = self._formulas.location.unit(call) or "celsius"
                return "log" if law == "inverse_power" else unit
        terms = {term.replace('"', "'") for term in self._spec.layout.exog_names}
        logs = {f"np.{log}({x})" for log in ("log", "log2", "log10") for x in spellings}
        return "log" if terms & logs else "linear"

    def typical(self, name: str) -> Any:
        """Return a covariate's median among the units, or its most common level."""
        counts = pd.Series(self._spec.reported.by_row.counts)
        units = counts.groupby(self.table[name], observed=True).sum()
        return (
            units.idxmax() if self.is_factor(name) else (units.cumsum() >= units.sum() / 2).idxmax()
        )

    def grouped(self, by: Any) -> Groups:
        """Group by a column's name, a list of names, or one label per row; False pools all."""
        if by is False:
            return Groups.of(self.covariates[[]])
        rows, columns = self._sample.rows, {}
        is_names = isinstance(by, list | tuple) and len(by) < len(rows)
        for item in by if is_names and all(isinstance(name, str) for name in by) else [by]:
            name = item if isinstance(item, str) else getattr(item, "name", None) or ""
            if isinstance(item, str) and (item in self.covariates or item in self._sample.columns):
                values = self._sample.columns.get(item, self.covariates.get(item))
            elif isinstance(item, str) and rows.frame is None:
                raise ValueError(
                    f"by={item!r} is none of this fit's covariates, and it keeps no other "
                    "columns. Pass the labels themselves, one for each row."
                )
            else:
                values = rows.align_vector(item, "by")
            columns[name] = pd.Series(values).array
            absent = np.asarray(pd.isna(columns[name]))
            refuse_rows(absent, rows.labels, "by is missing", "Give every row a group.")
        return Groups.of(pd.DataFrame(columns, self._index))

    def levels(self, by: Any) -> Groups:
        """Return the stress levels: by default those of the laws, or else of all covariates."""
        self._spec.refuse("levels")
        if by is not None:
            return self.grouped(by)
        return Groups.of(self.covariates[self.stresses or list(self.covariates)])

    def panels(self, by: Any) -> Groups:
        """Return the groups of a figure: by default the finest few that the covariates give."""
        if by is not None or self._spec.has_histories:
            return self.grouped(False if by is None else by)
        most = min(_MOST_AUTOMATIC_GROUPS, self._spec.nobs / _FEWEST_UNITS_PER_GROUP)
        names = list(self.covariates)
        singles = dict.fromkeys([*self.stresses, *filter(self.is_factor, names), *names])
        for choice in (names, self.stresses, *([name] for name in singles)):
            columns = self.covariates[choice]
            if choice and (columns.nunique() <= most).all():
                groups = Groups.of(columns)
                if 1 < groups.size <= most:
                    return groups
        return self.grouped(False)
