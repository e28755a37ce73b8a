"""Twelve classic lifetime data sets, with their columns, units and credit."""

from importlib import resources

import pandas as pd

from bslife.datasets.catalogue import CATALOGUE

__all__ = ["describe", "load", "names"]


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str
        The names that :func:`load` and :func:`describe` take.
    """
    return sorted(CATALOGUE)


def _check(name: str) -> None:
    if name not in CATALOGUE:
        raise ValueError(f"There is no data set {name!r}. Choose one of: {', '.join(names())}.")


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of :func:`names`.

    Returns
    -------
    DataFrame
        A fresh copy, in the source's row order. Row labels count from 0, so the
        literature's case 85 has the label 84.
    """
    _check(name)
    with (resources.files(__name__) / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def describe(name: str) -> str:
    """Describe a bundled data set.

    Parameters
    ----------
    name : str
        One of :func:`names`.

    Returns
    -------
    str
        What was measured, each column with its unit, and whom to credit.
    """
    _check(name)
    entry = CATALOGUE[name]
    width = max(map(len, entry.columns))
    columns = "\n".join(f"  {column:<{width}}  {text}" for column, text in entry.columns.items())
    return f"{name}: {entry.about}\n\n{columns}\n\nCredit: {entry.credit}\nSource: {entry.source}"
