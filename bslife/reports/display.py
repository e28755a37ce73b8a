"""What an object shows as the last line of a notebook's cell, in text and in HTML."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bslife.diagnostics.rows import largest
from bslife.inputs.specifications.base import Specification
from bslife.reports.tables import html_text, wrapped

Block: TypeAlias = str | pd.DataFrame
_LEADING_CASES = 5


def blocks_as_html(heading: str, blocks: Sequence[Block]) -> str:
    """Return a heading, then sentences and tables; pandas cuts a long table short."""

    def html(block: Block) -> str:
        if isinstance(block, str):
            return f"<p>{html_text(block)}</p>"
        most = pd.get_option("display.max_rows")
        if most and len(block) > most:
            most = pd.get_option("display.min_rows") or most
        table = block.to_html(max_rows=most, show_dimensions="truncate", border=0)
        return table.replace("$", html_text("$"))

    return "\n".join([f"<p><strong>{html_text(heading)}</strong></p>", *map(html, blocks)])


class Displayed:
    """An object that shows its class, a caption, and any tables and remarks."""

    def _caption(self) -> str:
        raise NotImplementedError

    def _details(self) -> list[Block]:
        return []

    def __repr__(self) -> str:
        details = (
            f"\n{wrapped([block])[0]}" if isinstance(block, str) else repr(block)
            for block in self._details()
        )
        return "\n".join([f"<{type(self).__name__}: {self._caption()}>", *details])

    def _repr_html_(self) -> str:
        return blocks_as_html(f"{type(self).__name__}: {self._caption()}", self._details())


def leading_cases(spec: Specification, measures: Mapping[str, Any], advice: str) -> list[Block]:
    """Return the few cases that lead in the first of some measures, and what to call next."""
    columns = {name: np.asarray(values) for name, values in measures.items()}
    rows = largest(next(iter(columns.values())), _LEADING_CASES)
    table = {name: values[rows] for name, values in columns.items()}
    return [pd.DataFrame(table, spec.case_labels[rows]), f"These cases lead. {advice}"]


def counted(count: float, noun: str) -> str:
    """Return a number with its noun."""
    return f"{count:,.10g} {noun}{'s' * bool(count != 1)}"


def count_failures(spec: Specification) -> float:
    """Return the number of units that are known to have failed."""
    counts = spec.layout.counts
    return counts["exact"] + counts["left"] + counts["interval"]


def model_caption(spec: Specification) -> str:
    """Say in one line which model of which data this is."""
    layout = spec.layout
    subject = layout.formulas.location.formula if layout.formulas else layout.endog_name
    parts = [
        f"{'Log-' * spec.log_response}{spec.name}",
        " ".join(subject.split()),
        counted(layout.counts["units"], "unit"),
        f"{count_failures(spec):,.10g} failed",
    ]
    return ", ".join(parts + ["data removed"] * (not spec.has_rows))
