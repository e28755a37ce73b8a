"""Find a column by its name, or explain why it is not in the frame."""

import unicodedata
from typing import Any

import pandas as pd

from bslife.inputs.messages import suggestion


def label_of(frame: pd.DataFrame, name: Any) -> Any:
    """Return the label of the column that `name` means, or None.

    Python reads a formula's names in one Unicode form, which the labels may not have.
    """
    if name in frame.columns:
        return name
    if not isinstance(name, str) or name.isascii():
        return None
    wanted = unicodedata.normalize("NFKC", name)
    same = [label for label in frame if unicodedata.normalize("NFKC", str(label)) == wanted]
    return same[0] if len(same) == 1 else None


def column_of(frame: pd.DataFrame, name: Any, wanted_by: str) -> pd.Series:
    """Return one column of a frame, or say which was probably meant."""
    if (label := label_of(frame, name)) is None:
        raise ValueError(
            f"{wanted_by} needs the column {name!r}, which is not in the data. "
            + _where_is(frame, name)
        )
    column = frame[label]
    if column.ndim > 1:
        raise ValueError(
            f"The data have several columns named {name!r}. Rename or drop all but one."
        )
    return column


def _where_is(frame: pd.DataFrame, name: Any) -> str:
    """Explain a missing column by the way that its file was read, or suggest another."""
    labels = [str(label) for label in frame.columns]
    if name in frame.index.names:
        return "It is the index; make it a column with data = data.reset_index()."
    if any(label != name and label.strip() == name for label in labels):
        return "Its name has spaces around it; remove them with data.rename(columns=str.strip)."
    for separator in ";\t|,":
        if any(separator in label and name in _fields(label, separator) for label in labels):
            return f"The file was not split into columns; read it with sep={separator!r}."
    for row in frame.head(10).itertuples():
        cells = [part for cell in row for part in (cell if isinstance(cell, tuple) else [cell])]
        if any(isinstance(cell, str) and name in _fields(cell, ";") for cell in cells):
            return (
                "Its name stands in one of the first rows, so the file has lines above its "
                "header. Read it with skiprows= set to their number."
            )
    return suggestion(name, frame.columns)


def _fields(line: str, separator: str) -> list[str]:
    return [field.strip(' "') for field in line.split(separator)]
