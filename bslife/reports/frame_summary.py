"""The counterpart of statsmodels' ``summary2``, whose tables are data frames."""

from collections.abc import Sequence
from copy import copy

import pandas as pd
from statsmodels.iolib.summary2 import Summary

from bslife.reports import tables


class FrameSummary(Summary):
    """A ``summary2.Summary`` that shows `shown`, and keeps the numbers in ``tables``."""

    def __init__(
        self,
        frames: Sequence[pd.DataFrame],
        shown: Sequence[tables.TextTable],
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        self.title, self._shown = shown[0].title, shown
        for position, frame in enumerate(frames):
            self.add_df(frame, index=position > 0, header=position > 0)
        self.extra_txt = list(notes)

    def _all_shown(self) -> list[tables.TextTable]:
        """Return our own tables under the current title, then any that were added."""
        header = copy(self._shown[0])
        header.title = self.title
        added = list(zip(self.tables, self.settings, strict=True))[len(self._shown) :]
        return [header, *self._shown[1:], *(_as_table(frame, **how) for frame, how in added)]

    def as_text(self) -> str:
        """Return the summary as text."""
        return tables.TextSummary(self._all_shown(), self.extra_txt).as_text()

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return tables.as_html(self._all_shown(), self.extra_txt)

    def as_latex(self, label: str = "") -> str:
        """Return the summary as LaTeX."""
        body = tables.as_latex(self._all_shown(), self.extra_txt)
        return f"{body}\n\\label{{{label}}}" if label else body


def _as_table(
    frame: pd.DataFrame, index: bool, header: bool, float_format: str, align: str
) -> tables.TextTable:
    def text(value: object) -> str:
        return float_format % value if isinstance(value, float) else str(value)

    rows = [list(map(text, row)) for row in frame.itertuples(index=index, name=None)]
    return tables.TextTable(rows, [""] * index + list(map(str, frame.columns)) if header else None)
