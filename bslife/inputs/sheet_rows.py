"""Rows of a spreadsheet that are not units: a row of units, a total, or a mean."""

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import text_numbers
from bslife.inputs.alerts import warn
from bslife.inputs.columns import Rows
from bslife.inputs.messages import listed

_LONGEST_SHEET = 100_000  # rows; in longer data only a final total is looked for
_FEWEST_SUMMED = 5  # among fewer whole numbers, one can easily be the sum of the others
_ROUNDING = 0.005


def refuse_units_row(frame: pd.DataFrame) -> None:
    """Refuse a first row that has words above the numbers of several columns."""
    words = [
        column.iloc[0]
        for _, column in frame.head(20).items()
        if len(column) > 2
        and isinstance(column.iloc[0], str)
        and not any(map(str.isdigit, column.iloc[0][:2]))
        and all(text_numbers.PLAIN.fullmatch(str(cell)) for cell in column.iloc[1:].dropna())
        and column.iloc[1:].notna().any()
    ]
    if len(words) > 1 and not all(map(text_numbers.PLACEHOLDERS.fullmatch, words)):
        raise ValueError(
            f"The first row holds {listed(words)} above columns of numbers, so it looks like a "
            "row of units or a second header, and has left the numbers read as text. Read the "
            "file with skiprows=[1]."
        )


def question_summary_row(time: Array, rows: Rows, log_response: bool) -> None:
    """Refuse a row that is called a total or a mean, and is one.

    Warn of a last row that is exactly the sum of the others without being called so.
    """
    is_sheet = rows.frame is not None and len(time) <= _LONGEST_SHEET
    # A total is at least the sum of some of the others, which spares most data a pass.
    some = time[: -1 : 1 + len(time) // (16 if len(time) < 10_000 else 256)]
    bound = np.logaddexp.reduce(some) if log_response else sum(some.tolist())
    if len(time) < 3 or not (is_sheet or time.item(-1) >= bound - 1e-6 * abs(bound)):
        return
    with np.errstate(all="ignore"):
        time = np.exp(time) if log_response else time
        last, others = len(time) - 1, time[:-1].sum()
        is_total = len(time) > _FEWEST_SUMMED and abs(time[last] - others) < 1e-9 * others
        suspects = _summing_rows(time) if is_sheet or is_total else []
    for position in suspects:
        label = rows.pandas_index[[position]].tolist()[0]
        if word := _summary_word(label, rows, position):
            named, code = f"Row {label!r}", f"data = data.drop(index=[{label!r}])"
            if word != label:
                named, code = f"{named}, called {word!r},", rows.code_to_drop(position)
            raise ValueError(
                f"{named} has a time that sums up other rows, so it is not a unit. Drop it: {code}."
            )
    if is_total:
        warn(
            f"The time in the last row, {listed(rows.pandas_index[-1:])}, is the sum of all the "
            f"others. If it is a total and not a unit, drop it: {rows.code_to_drop(last)}.",
            UserWarning,
        )


def _summing_rows(time: Array) -> list[int]:
    """Return the last row if it is the others' mean, and the longest if it is a (sub)total."""
    last, longest, whole = len(time) - 1, int(time.argmax()), time.sum()
    is_mean = abs(time[last] - whole / len(time)) <= _ROUNDING * time[last]
    sums = np.append(time[:longest][::-1].cumsum()[1:], whole - time[longest])
    is_sum = (np.abs(sums - time[longest]) <= _ROUNDING * time[longest]).any()
    return [longest] * bool(is_sum) + [last] * bool(is_mean)


def _summary_word(label: object, rows: Rows, position: int) -> str | None:
    """Return the word for a summary in a row's label or cells, unless it may be a level."""
    *_, own = label if isinstance(label, tuple) else [label]
    if _is_summary(own) and (rows.pandas_index.is_unique or "total" in str(own).lower()):
        return str(own)
    if (frame := rows.frame) is None:
        return None
    row = position if rows.positions is None else rows.positions[position]
    for column, cell in enumerate(frame.iloc[row]):
        if _is_summary(cell) and frame.iloc[:, column].eq(cell).sum() == 1:
            return cell
    return None


def _is_summary(cell: object) -> bool:
    return isinstance(cell, str) and bool(text_numbers.SUMMARY_WORDS.fullmatch(cell))
