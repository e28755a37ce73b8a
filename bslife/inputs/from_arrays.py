"""Read a model's data from arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bslife.estimation.design import Design
from bslife.families.derivatives import Array
from bslife.inputs import dataset, doubts, sheet_rows
from bslife.inputs.columns import Rows, as_floats, as_vector
from bslife.inputs.layout import Layout, as_matrix, by_side
from bslife.inputs.messages import check_choice
from bslife.inputs.response import count_units, read_lifetimes
from bslife.inputs.sizes import check_size

#: Smaller inputs are copied, so that editing them later cannot change a fit.
_LARGEST_COPIED_BYTES = 8_000_000
_LABELLED = (pd.Series, pd.DataFrame)


def _private(values: Array) -> Array:
    return values.copy() if values.nbytes <= _LARGEST_COPIED_BYTES else values


def _names(given: Any, count: int, constant: int | None) -> list[str]:
    """Return a frame's column names, or statsmodels' defaults."""
    if isinstance(given, pd.DataFrame):
        return [str(name) for name in given.columns]
    if isinstance(given, patsy.DesignMatrix) and hasattr(given, "design_info"):
        return list(given.design_info.column_names)
    if isinstance(given, pd.Series) and given.name not in (None, ""):
        return [str(given.name)]
    names = [f"x{number}" for number in range(1, count + (constant is None))]
    if constant is not None:
        names.insert(constant, "const")
    return names


def _rows_of(endog: Any, exog: Any) -> Rows:
    """Label the rows as the first pandas object does; number them for another library's frame."""
    if isinstance(endog, str) or not (getattr(endog, "shape", ()) or np.ndim(endog)):
        raise ValueError(
            "endog must hold the times. For a formula, use bslife.formula.api or from_formula."
        )
    total = len(endog)
    for given in (endog, exog):
        if isinstance(given, _LABELLED):
            return Rows(total, given.index if len(given) == total else None)
    return Rows(total, pd.RangeIndex(total) if hasattr(exog, "columns") else None)


def read_arrays(
    endog: Any,
    exog: Any,
    exog_dispersion: Any,
    keywords: Mapping[str, Any],
    missing: str,
    log_response: bool,
    exog_cure: Any = None,
) -> dataset.Dataset:
    """Validate a response, designs and per-row keywords; no `exog` means an intercept."""
    check_choice("missing", missing, dataset.ON_MISSING)
    sides = by_side(exog_dispersion, exog_cure)
    layout, sample = data = assemble(endog, exog, sides, keywords, missing, log_response)
    assert sample is not None
    sheet_rows.question_summary_row(sample.endog, sample.rows, log_response)
    dataset.check_sample(sample, layout)
    return data


def assemble(
    endog: Any,
    exog: Any,
    sides: Mapping[str, Any],
    keywords: Mapping[str, Any],
    missing: str,
    log_response: bool,
) -> dataset.Dataset:
    """Align the arrays, and drop the rows that are incomplete or say nothing."""
    rows = _rows_of(endog, exog)
    rows.refuse_none()
    endog = rows.align(endog, "endog")
    title = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
    endog_name = "y" if title in (None, "") else str(title)
    given = {"exog": np.ones((rows.total, 1)) if exog is None else exog}
    given |= {f"exog_{side}": values for side, values in sides.items()}
    arrays = {"endog": as_floats(as_vector(endog, "endog"), f"The time {endog_name!r}")}
    for keyword, values in given.items():
        aligned = rows.align(values, keyword)
        check_size(rows.total, aligned.shape[1] if aligned.ndim == 2 else 1, keyword)
        given[keyword] = aligned if isinstance(aligned, _LABELLED) else values
        arrays[keyword] = as_matrix(aligned, keyword)
    arrays |= dataset.read_per_row(keywords, rows)
    arrays = {name: _private(values) for name, values in arrays.items()}

    # The Gram matrix is needed anyway, and shows a NaN without another pass over the design.
    design, suspects = Design(arrays["exog"]), dict(arrays)
    if dataset.is_finite(design):
        del suspects["exog"]
    dropped, reason, unusable = {"missing": 0, "empty": 0}, "missing", None
    if lost := dataset.blank_values(suspects):
        doubt = doubts.about_gaps(lost, arrays["endog"], arrays, log_response)
        unusable = dataset.incomplete_rows(_named(lost, given, arrays), rows, missing, doubt)
    while True:
        if unusable is not None:
            kept = np.flatnonzero(~unusable)
            dropped[reason], rows = len(rows) - len(kept), rows.keep(kept)
            arrays = {name: values.take(kept, axis=0) for name, values in arrays.items()}
            rows.refuse_none()
        lifetimes, unusable = read_lifetimes(
            arrays["endog"], endog_name, arrays, rows.labels, log_response
        )
        reason = "empty"
        if unusable is None:
            break

    time, matrix = arrays.pop("endog"), arrays.pop("exog")
    design = design if matrix is design.matrix else Design(matrix)
    others = {side: Design(arrays.pop(f"exog_{side}")) for side in sides}
    constant = design.constant_column()
    layout = Layout(
        endog_name,
        _names(given["exog"], matrix.shape[1], constant),
        {
            side: _names(given[f"exog_{side}"], len(other.gram), other.constant_column())
            for side, other in others.items()
        },
        constant,
        labelled=rows.index is not None,
        offset="offset" in arrays,
        counts=count_units(lifetimes, arrays.get("freq_weights")) | dropped,
    )
    sample = dataset.Sample(time, lifetimes, design, others, arrays.get("offset"), arrays, {}, rows)
    return dataset.Dataset(layout, sample)


def _named(
    lost: dict[str, Array], given: Mapping[str, Any], arrays: Mapping[str, Array]
) -> dict[str, Array]:
    """Put the mask of a design with an empty column under that column's name."""
    for keyword in given.keys() & lost.keys():
        matrix = arrays[keyword]
        if lost[keyword][0] and (empty := np.isnan(matrix).all(axis=0)).any():
            name = _names(given[keyword], matrix.shape[1], None)[empty.argmax()]
            return {f"Column {name!r} of {keyword}": lost[keyword]}
    return lost
