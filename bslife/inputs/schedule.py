"""A planned profile of stress over time."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.exposure.paths import gauss_rule
from bslife.families.derivatives import Array
from bslife.hints import Frame
from bslife.inputs.columns import as_floats
from bslife.inputs.frames import as_frame
from bslife.inputs.lookup import column_of
from bslife.inputs.messages import check_positive, listed, suggestion

_RAMP_NODES, _EVEN_PIECES = 8, 8
_FINEST = 2.0**-34  # of a ramp's length, beside a stress of zero
_MOST_SHOWN = 20  # rows


class Schedule:
    """The stress that units meet over time: steps, ramps or cycles.

    Parameters
    ----------
    steps : DataFrame or dict
        A column ``start``, from 0, and the covariates that change. Each row holds until the next.
    by : str, optional
        A column, here and in the data, that picks each unit's profile.
    ramp : str or sequence of str
        The covariates that move linearly between rows, and go on at the last rate.
    period : float, optional
        The time after which the profile repeats. A ramp then returns to its first value, unless
        a row at `period` gives another.

    Examples
    --------
    >>> import bslife
    >>> bslife.Schedule({"start": [0, 500], "celsius": [20, 80]})
    <Schedule: celsius in 2 rows>
     start  celsius
       0.0       20
     500.0       80
    Each row holds until the next. The last holds for ever.
    """

    def __init__(
        self,
        steps: Frame,
        by: str | None = None,
        ramp: str | Sequence[str] = (),
        period: float | None = None,
    ) -> None:
        frame = as_frame(steps, "steps")
        self.by, self.ramp = by, (ramp,) if isinstance(ramp, str) else tuple(ramp)
        self.period = None if period is None else check_positive("period", period)
        start = as_floats(column_of(frame, "start", "A schedule"), "start")
        keys = [] if by is None else [column_of(frame, by, "by").name]
        self.steps = (
            frame.assign(start=start).sort_values("start", kind="stable").reset_index(drop=True)
        )
        self.stresses = [name for name in frame if name not in ("start", *keys)]
        if not self.stresses or not len(frame) or frame.isna().any(axis=None):
            raise ValueError(
                "steps needs a column start and one for each covariate that changes, without "
                "missing values, such as {'start': [0, 500], 'celsius': [20, 80]}."
            )
        for name in self.ramp:
            if name not in self.stresses:
                raise ValueError(
                    f"ramp names {name!r}, which does not change. {suggestion(name, self.stresses)}"
                )
            self.steps[name] = as_floats(self.steps[name], f"The ramp {name!r}")
        for label, rows in self._profiles().items():
            self._check(rows["start"].to_numpy(), "" if by is None else f" of profile {label!r}")

    def _check(self, start: Array, whose: str) -> None:
        if start[0] != 0 or not np.isfinite(start).all() or (np.diff(start) == 0).any():
            raise ValueError(
                f"The starts{whose} must be distinct finite times from 0, but are {listed(start)}. "
                "Give the stress from the beginning, and name the column of several profiles in "
                "by=."
            )
        if self.period is not None and (
            start[-1] > self.period or (start[-1] == self.period and not self.ramp)
        ):
            raise ValueError(
                f"The starts{whose} must lie within the period, {self.period:g}. Drop the later "
                "rows."
            )
        if self.ramp and self.period is None and len(start) < 2:
            raise ValueError(f"A ramp{whose} needs two rows to give its rate. Add one.")

    def _shown(self) -> tuple[str, pd.DataFrame, str]:
        """Return a heading, the rows of each profile in turn, and how to read them."""
        stresses, nrows = ", ".join(map(str, self.stresses)), len(self.steps)
        heading = f"Schedule: {stresses} in {nrows:,} row{'s' * (nrows > 1)}"
        heading += "" if self.by is None else f", by {self.by}"
        between, after = "Each row holds until the next.", "The last holds for ever."
        if self.ramp:
            between = f"Ramped linearly between rows: {', '.join(map(str, self.ramp))}."
            after = "The last rate goes on."
        if self.period is not None:
            after = f"The profile repeats with a period of {self.period:g}."
        return heading, pd.concat(self._profiles().values()), f"{between} {after}"

    def __repr__(self) -> str:
        heading, rows, reading = self._shown()
        return f"<{heading}>\n{rows.to_string(index=False, max_rows=_MOST_SHOWN)}\n{reading}"

    def _repr_html_(self) -> str:
        heading, rows, reading = self._shown()
        table = rows.to_html(index=False, max_rows=_MOST_SHOWN, border=0)
        html = f"<p><strong>{escape(heading)}</strong></p>\n{table}\n<p>{escape(reading)}</p>"
        return html.replace("$", "<span>$</span>")  # or a notebook would typeset a formula

    def _profiles(self) -> dict[Any, pd.DataFrame]:
        if self.by is None:
            return {None: self.steps}
        return dict(iter(self.steps.groupby(self.by, sort=False, observed=True)))

    @property
    def nodes(self) -> int:
        """The number of points that describe each piece.

        :meta private:
        """
        return _RAMP_NODES if self.ramp else 1

    def profile_of(self, labels: Any, nrows: int) -> Array:
        """Return the number of each row's profile.

        :meta private:
        """
        if self.by is None:
            return np.zeros(nrows, int)
        found = pd.Index(list(self._profiles()), tupleize_cols=False).get_indexer(
            pd.Index(np.asarray(labels, object))
        )
        if (found < 0).any():
            lacking = pd.unique(np.asarray(labels, object)[found < 0])
            raise ValueError(
                f"The schedule has no profile for {self.by} = {listed(lacking)}. Add its rows to "
                "steps."
            )
        return found

    def pieces(self, horizon: float) -> list[tuple[Array, pd.DataFrame]]:
        """Return each profile's pieces: their starts, and the stresses at their nodes.

        An open ramp is followed until `horizon`, and then held.

        :meta private:
        """
        return [self._pieces(rows, horizon) for rows in self._profiles().values()]

    def _pieces(self, rows: pd.DataFrame, horizon: float) -> tuple[Array, pd.DataFrame]:
        knots = rows["start"].to_numpy()
        if not self.ramp:
            return knots, rows[self.stresses]
        values = rows[list(self.ramp)].to_numpy()
        if self.period is None:
            end = max(horizon, knots[-1] * (1 + 1e-6))
            rate = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
            values = np.vstack([values, values[-1] + rate * (end - knots[-1])])
            knots = np.append(knots, end)
        elif knots[-1] < self.period:
            knots, values = np.append(knots, self.period), np.vstack([values, values[0]])
        cuts = [
            knots[j]
            + (knots[j + 1] - knots[j])
            * _shares(values[j], values[j + 1], self.period is None and j == len(knots) - 2)
            for j in range(len(knots) - 1)
        ]
        edges = np.unique(np.concatenate([*cuts, knots]))
        if self.period is None:
            edges = np.append(edges, edges[-1])
        times = (edges[:-1, None] + np.diff(edges)[:, None] * gauss_rule(_RAMP_NODES)[0]).ravel()
        held = np.searchsorted(rows["start"], edges[:-1], side="right").repeat(_RAMP_NODES) - 1
        moving = {
            name: np.interp(times, knots, own)
            for name, own in zip(self.ramp, values.T, strict=True)
        }
        return edges[:-1], rows[self.stresses].iloc[held].assign(**moving)

    def __getstate__(self) -> dict[str, Any]:
        return {"steps": self.steps, "by": self.by, "ramp": self.ramp, "period": self.period}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Schedule.__init__(self, **state)


def _shares(first: Array, last: Array, is_open: bool) -> Array:
    """Return where to cut a ramp: evenly, and ever closer to an end where a stress nears zero."""
    if (first == last).all():
        return np.zeros(1)
    moving, graded = first != last, np.sqrt(0.5) ** np.arange(1, -2 * np.log2(_FINEST) + 1)
    near_first, near_last = (
        np.min(np.abs(end / np.where(moving, last - first, np.nan))[moving])
        for end in (first, last)
    )
    cuts = graded[graded > near_first / 4 * (not is_open)], 1 - graded[graded > near_last / 4]
    return np.concatenate([np.arange(_EVEN_PIECES) / _EVEN_PIECES, *cuts])


def read_schedule(schedule: Any) -> Schedule:
    """Return a schedule, from itself or from its saved state."""
    if isinstance(schedule, Mapping) and "steps" in schedule:
        return Schedule(**schedule)
    if not isinstance(schedule, Schedule):
        raise ValueError("schedule must be a bslife.Schedule. Pass bslife.Schedule(steps).")
    return schedule
