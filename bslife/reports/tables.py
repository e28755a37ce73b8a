"""Summary tables in which the user's text stays text, in HTML and in LaTeX."""

from collections.abc import Callable, Sequence
from html import escape
from itertools import zip_longest
from textwrap import fill
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}"}
)


def html_text(text: Any) -> str:
    """Escape text for HTML; a dollar sign is isolated so that notebooks typeset no formula."""
    return escape(str(text)).replace("$", "<span>$</span>")


def number(value: float, digits: int = 4) -> str:
    """Format a number so that neither a tiny nor a huge one loses its leading digits."""
    if value == 0 or not np.isfinite(value):
        return f"{value:g}"
    if abs(value) >= 1e5:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{digits}f}" if abs(value) >= 10 ** (2 - digits) else f"{value:#.{digits - 1}g}"


def formatter(float_format: str | None) -> Callable[[float], str]:
    """Return the way to show numbers: :func:`number`, or a user's format."""
    if float_format is None:
        return number
    try:
        float_format % 1.0
    except (TypeError, ValueError):
        raise ValueError(
            f"float_format must be a format such as '%.3f', not {float_format!r}."
        ) from None
    return float_format.__mod__


class TextTable(SimpleTable):
    """A ``SimpleTable`` of strings that escapes every cell.

    Parameters
    ----------
    rows : sequence of sequences of str
        The cells; the first column holds the rows' names.
    headers : sequence of str, optional
        One heading per column. Without them, columns alternate between name and value.
    title : str, optional
        The caption.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        headers: Sequence[str] | None = None,
        title: str | None = None,
    ) -> None:
        self._rows, self._headers = rows, headers
        count = len(rows[0]) if rows else len(headers or ())
        self._aligns = "l" + "r" * (count - 1) if headers else ("lr" * count)[:count]
        widths = [
            max(map(len, column))
            for column in zip(*rows, *([headers] if headers else []), strict=True)
        ]
        spare = max(0, WIDTH - sum(widths) - 2 * (count - 1))
        widths = [width + (spare + index) // count for index, width in enumerate(widths)]
        text = {
            "data_aligns": self._aligns,
            "header_align": "r",
            "colsep": "  ",
            "colwidths": widths,
        }
        text |= {"table_dec_above": "=", "table_dec_below": "=", "data_fmts": ["%s"]}
        super().__init__(list(rows), headers and list(headers), title=title or "", txt_fmt=text)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._rows, self._headers, self.title)

    def as_html(self, **_: Any) -> str:
        """Return the table as HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html_text(self.title)}</caption>")
        if self._headers:
            lines.append(
                "<tr>" + "".join(f"<th>{html_text(cell)}</th>" for cell in self._headers) + "</tr>"
            )
        for row in self._rows:
            tags = ["th" if align == "l" else "td" for align in self._aligns]
            cells = (
                f"<{tag}>{html_text(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Return the table as a LaTeX tabular, which needs the booktabs package."""

        def line(row: Sequence[str]) -> str:
            return " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"

        lines = [rf"\begin{{tabular}}{{{self._aligns}}}"]
        if self.title:
            lines.append(
                rf"\multicolumn{{{len(self._aligns)}}}{{c}}{{{self.title.translate(_LATEX)}}} \\"
            )
        lines += [r"\toprule", *([line(self._headers), r"\midrule"] if self._headers else [])]
        lines += [*map(line, self._rows), r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


def fact_rows(left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]) -> list[list[str]]:
    """Lay two lists of (name, value) side by side."""
    pairs = zip_longest(left, right, fillvalue=("", ""))
    return [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]


def as_html(tables: Sequence[SimpleTable], notes: Sequence[str]) -> str:
    """Return tables followed by notes, as HTML."""
    return "\n".join(
        [*(table.as_html() for table in tables), *(f"<p>{html_text(note)}</p>" for note in notes)]
    )


def as_latex(tables: Sequence[SimpleTable], notes: Sequence[str]) -> str:
    """Return tables followed by notes, as LaTeX."""
    return "\n\n".join(
        [
            *(table.as_latex_tabular() for table in tables),
            *(note.translate(_LATEX) for note in notes),
        ]
    )


class TextSummary(Summary):
    """A statsmodels ``Summary`` of :class:`TextTable` objects and notes."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.extra_txt = "\n\n".join(wrapped(notes)) or None

    def _notes(self) -> list[str]:
        return [note.replace("\n", " ") for note in (self.extra_txt or "").split("\n\n") if note]

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return as_html(self.tables, self._notes())

    def as_latex(self) -> str:
        """Return the summary as LaTeX."""
        return as_latex(self.tables, self._notes())


def wrapped(notes: Sequence[str]) -> list[str]:
    """Wrap notes to the tables' width, without splitting names."""
    return [fill(note, WIDTH, break_long_words=False, break_on_hyphens=False) for note in notes]
