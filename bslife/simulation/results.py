"""The tables and figures of a Monte Carlo study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bslife.graphics.study import plot_scenarios, plot_study
from bslife.hints import Names
from bslife.inputs.messages import check_choice
from bslife.reports.display import Block, blocks_as_html
from bslife.simulation.replicates import Replicates, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = ("bias", "mse", "coverage", "length")
#: The labels of the tables, which no scenario or statistic may take.
RESERVED = (
    *_MEASURES,
    *(f"{measure}_se" for measure in _MEASURES),
    *("n_failed", "estimator", "parameter", "replicate", "reason", "count"),
)
_MOST_PANELS = 36


def _index(keys: list[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    columns = list(zip(*keys, strict=True)) or [()] * len(names)
    levels = [pd.Index(column, tupleize_cols=False) for column in map(list, columns)]
    return pd.MultiIndex.from_arrays(levels, names=names)


def _means(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the means over the replicates, their standard errors, and their numbers."""
    groups = table.groupby(table.index.names[:-1], sort=False, dropna=False)
    with np.errstate(invalid="ignore"):  # an infinite value has no error
        return groups.mean(), groups.sem().add_suffix("_se"), groups.count()


class MonteCarloResults:
    """The outcome of :func:`monte_carlo`.

    With scenarios, the index of every table begins with a level for each of their keywords.

    Attributes
    ----------
    estimates : DataFrame
        Every replicate's ``estimate``, ``lower`` and ``upper`` limit, indexed by (estimator,
        parameter, replicate); NaN where there is none.
    statistics : DataFrame
        Every replicate's statistics, indexed by (estimator, replicate).
    failures : DataFrame
        How often each estimator failed, wholly or in part, by ``reason``.
    truth : Series
        The true values by parameter; indexed as the summary is if they differ between estimators
        or scenarios.
    nrep : int
        The number of replicates in each scenario.
    alpha : float
        One minus the limits' confidence level.
    """

    def __init__(self, runs: Sequence[tuple[Study, Replicates]], nrep: int) -> None:
        first = runs[0][0]
        self.nrep, self.alpha, self._keywords = nrep, first.alpha, list(first.scenario)
        cells = [
            ((*study.scenario.values(), name), study.truth[name], own)
            for study, found in runs
            for name, own in found.items()
        ]
        levels = [*self._keywords, "estimator"]
        keys = [(*key, label) for key, truth, _ in cells for label in truth.index]
        values = np.concatenate([truth for _, truth, _ in cells])
        self._truth = pd.Series(values, _index(keys, [*levels, "parameter"]))
        shared = all(truth.equals(cells[0][1]) for _, truth, _ in cells)
        self.truth = cells[0][1] if shared else self._truth
        self.estimates = pd.DataFrame(
            np.concatenate([np.stack([r.values for r in own], 1) for *_, own in cells]).reshape(
                -1, 3
            ),
            _index(
                [(*key, r) for key in keys for r in range(nrep)],
                [*levels, "parameter", "replicate"],
            ),
            ["estimate", "lower", "upper"],
        )
        self.statistics = pd.DataFrame(
            np.array([r.statistics for *_, own in cells for r in own]),
            _index([(*key, r) for key, *_ in cells for r in range(nrep)], [*levels, "replicate"]),
            list(first.statistics),
        )
        counts = Counter((*key, why) for key, _, own in cells for r in own for why in r.reasons)
        self.failures = pd.DataFrame(
            [(*key, count) for key, count in counts.most_common()],
            columns=[*levels, "reason", "count"],
        )

    def summary_frame(self) -> pd.DataFrame:
        """Summarize each estimator and parameter over the fits that estimated it.

        Returns
        -------
        DataFrame
            ``bias``, ``mse``, ``coverage`` and mean ``length`` of the limits, ``n_failed``, and
            the Monte Carlo standard errors ``bias_se``, ``mse_se``, ``coverage_se``, ``length_se``.
            Then come the columns of :meth:`statistics_frame`, the same for each parameter; if no
            parameter is followed, that table is all.
        """
        if self._truth.empty:
            return self.statistics_frame()
        estimate, lower, upper = (self.estimates[column] for column in self.estimates)
        truth = self._truth.to_numpy().repeat(self.nrep)
        covered = ((lower <= truth) & (truth <= upper)).astype(float).where(estimate.notna())
        measures = estimate - truth, (estimate - truth) ** 2, covered, upper - lower
        means, errors, counts = _means(pd.DataFrame(dict(zip(_MEASURES, measures, strict=True))))
        table = pd.concat([means.assign(n_failed=self.nrep - counts["bias"]), errors], axis=1)
        if self.statistics.empty:
            return table
        own = self.statistics_frame().reindex(table.index.droplevel("parameter"))
        return pd.concat([table, own.set_axis(table.index)], axis=1)

    def statistics_frame(self) -> pd.DataFrame:
        """Average each statistic over the fits that gave it.

        Returns
        -------
        DataFrame
            A row for each estimator, with the mean of each statistic, and then its Monte Carlo
            standard error under the name with ``_se``.
        """
        return pd.concat(_means(self.statistics)[:2], axis=1)

    def _tables(self) -> list[pd.DataFrame]:
        tables = [] if self.statistics.empty else [self.statistics_frame()[self.statistics.columns]]
        if not self._truth.empty:
            tables.insert(0, self.summary_frame()[[*_MEASURES, "n_failed"]])
        return [table.round(4) for table in tables]

    def _repr_html_(self) -> str:
        failed: list[Block] = [] if self.failures.empty else ["Failed fits", self.failures]
        heading = f"Monte Carlo study, {self.nrep} replicates"
        return blocks_as_html(heading, [*self._tables(), *failed])

    def __repr__(self) -> str:
        body = "\n\n".join(table.to_string() for table in self._tables())
        text = f"Monte Carlo study, {self.nrep} replicates\n{body}"
        if self.failures.empty:
            return text
        return f"{text}\n\nFailed fits\n{self.failures.to_string(index=False)}"

    def plot(self, measures: Names | None = None, against: str | None = None) -> Figure:
        """Draw the study.

        Without scenarios or arguments, it shows each parameter's estimates and coverage by
        estimator. Otherwise each panel has one measure with two Monte Carlo errors on each side,
        and a line for each estimator.

        Parameters
        ----------
        measures : str or list of str, optional
            Of "bias", "mse", "coverage", "length" and the names of the statistics. By default
            the first three, and every statistic.
        against : str, optional
            The scenarios' keyword along the x axis; by default the last. The others set the style
            of the lines.

        Returns
        -------
        Figure
            One column of panels for each parameter.
        """
        statistics, own = list(self.statistics), _MEASURES * (not self._truth.empty)
        if own and not self._keywords and measures is None and against is None:
            estimates = self.estimates["estimate"]
            return plot_study(estimates, self.summary_frame(), self._truth, 1 - self.alpha)
        chosen = (
            [measures] if isinstance(measures, str) else list(measures or [*own[:3], *statistics])
        )
        for measure in chosen:
            check_choice("measures", measure, (*own, *statistics))
        if against is not None:
            check_choice("against", against, (*self._keywords, "estimator"))
        rows: list[list[tuple[str, str, pd.DataFrame]]] = []
        if by_parameter := [measure for measure in chosen if measure in own]:
            groups = self.summary_frame().groupby("parameter", sort=False)
            parts = [(str(name), part.droplevel("parameter")) for name, part in groups]
            rows = [[(measure, *part) for part in parts] for measure in by_parameter]
        panels = [(name, "", self.statistics_frame()) for name in chosen if name not in own]
        if len(rows) and len(rows[0]) == 1:  # one parameter's measures go side by side
            rows, panels = [], [row[0] for row in rows] + panels
        width = max(len(rows[0]), 3) if rows else 3
        rows += [panels[first : first + width] for first in range(0, len(panels), width)]
        if sum(map(len, rows)) > _MOST_PANELS:
            raise ValueError(f"A figure shows at most {_MOST_PANELS} panels. Pass fewer measures=.")
        return plot_scenarios(rows, against or ["estimator", *self._keywords][-1], 1 - self.alpha)
