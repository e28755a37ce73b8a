"""The counterpart of statsmodels' ``summary2``, whose tables are data frames."""

from collections.abc import Sequence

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

    def as_text(self) -> str:
        """Return the summary as text."""
        return tables.TextSummary(self._shown, self.extra_txt).as_text()

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return tables.as_html(self._shown, self.extra_txt)

    def as_latex(self, label: str = "") -> str:
        """Return the summary as LaTeX."""
        body = tables.as_latex(self._shown, self.extra_txt)
        return f"{body}\n\\label{{{label}}}" if label else body
