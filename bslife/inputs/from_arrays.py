"""Read a model's data from arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bslife.estimation.design import Design
from bslife.families.derivatives import Array
from bslife.inputs import dataset
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.formula_design import check_size
from bslife.inputs.layout import Layout, as_matrix
from bslife.inputs.response import count_units, read_lifetimes

#: Smaller inputs are copied, so that editing them later cannot change a fit.
_LARGEST_COPIED_BYTES = 8_000_000


def _private(values: Array) -> Array:
    return values.copy() if values.nbytes <= _LARGEST_COPIED_BYTES else values


def _names(given: Any, count: int, constant: int | None) -> list[str]:
    """Return a frame's column names, or statsmodels' defaults."""
    if isinstance(given, pd.DataFrame):
        return [str(name) for name in given.columns]
    if isinstance(given, patsy.DesignMatrix) and hasattr(given, "design_info"):
        return list(given.design_info.column_names)
    if isinstance(given, pd.Series) and given.name is not None:
        return [str(given.name)]
    names = [f"x{number}" for number in range(1, count + (constant is None))]
    if constant is not None:
        names.insert(constant, "const")
    return names


def read_arrays(
    endog: Any,
    exog: Any,
    exog_dispersion: Any,
    keywords: Mapping[str, Any],
    missing: str,
    log_response: bool,
) -> dataset.Dataset:
    """Validate a response, designs and per-row keywords; no `exog` means an intercept."""
    if isinstance(endog, str) or np.ndim(endog) == 0:
        raise ValueError(
            "endog must hold the times. For a formula, use bslife.formula.api or from_formula."
        )
    indexed = [given for given in (endog, exog) if isinstance(given, pd.Series | pd.DataFrame)]
    rows = Rows(len(endog), indexed[0].index if indexed and len(indexed[0]) == len(endog) else None)
    title = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
    endog_name = "y" if title is None else str(title)
    arrays = {"endog": as_floats(rows.align_vector(endog, "endog"), f"The time {endog_name!r}")}
    arrays["exog"] = (
        np.ones((len(rows), 1)) if exog is None else as_matrix(rows.align(exog, "exog"), "exog")
    )
    if exog_dispersion is not None:
        arrays["exog_dispersion"] = as_matrix(
            rows.align(exog_dispersion, "exog_dispersion"), "exog_dispersion"
        )
    check_size(*arrays["exog"].shape)
    arrays |= dataset.read_per_row(keywords, rows)
    arrays = {name: _private(values) for name, values in arrays.items()}
    dataset.refuse_no_rows(rows)

    # The Gram matrix is needed anyway, and shows a NaN without another pass over the design.
    design = Design(arrays["exog"])
    suspects = dataset.needed(arrays)
    if np.isfinite(design.gram).all():
        del suspects["exog"]
    dropped = {"missing": 0, "empty": 0}
    reason, unusable = "missing", dataset.incomplete_rows(suspects, rows, missing)
    while True:
        if unusable is not None:
            dropped[reason] = int(unusable.sum())
            rows, arrays = (
                rows.keep(~unusable),
                {name: values[~unusable] for name, values in arrays.items()},
            )
            dataset.refuse_no_rows(rows)
        lifetimes, unusable = read_lifetimes(
            arrays["endog"], endog_name, arrays, rows.labels, log_response
        )
        reason = "empty"
        if unusable is None:
            break

    time, matrix = arrays.pop("endog"), arrays.pop("exog")
    design = design if matrix is design.matrix else Design(matrix)
    dispersion = None if exog_dispersion is None else Design(arrays.pop("exog_dispersion"))
    constant = design.constant_column()
    layout = Layout(
        endog_name,
        _names(exog, matrix.shape[1], constant),
        _names(exog_dispersion, len(dispersion.gram), dispersion.constant_column())
        if dispersion
        else None,
        constant,
        labelled=rows.index is not None,
        offset="offset" in arrays,
        counts=count_units(lifetimes, arrays.get("freq_weights")) | dropped,
    )
    sample = dataset.Sample(
        time, lifetimes, design, dispersion, arrays.get("offset"), arrays, {}, rows
    )
    dataset.check_sample(sample, layout)
    return dataset.Dataset(layout, sample)
