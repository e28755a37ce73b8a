"""The varying columns of a model's designs, by the names that a user knows."""

from typing import Any

import numpy as np

from bslife.diagnostics.local import Covariate
from bslife.estimation.design import Design
from bslife.families.derivatives import Array
from bslife.inputs.layout import as_matrix
from bslife.inputs.messages import refuse_rows, suggestion
from bslife.inputs.specifications.base import Specification


def varying_columns(spec: Specification) -> dict[str, Covariate]:
    """Return the designs' columns that vary; one that is in several designs appears once."""
    law, found = spec.reported.law, dict[str, Covariate]()
    for index in (0, *spec.side_designs.values()):
        design, part = law.predictors[index].design, law.slices[index]
        design = spec.sample.design.matrix if spec.has_histories and not index else design
        for position, values in enumerate([] if design is None else design.T, part.start):
            parameter = spec.parameters.names[position]
            name = parameter.split(":", 1)[1] if index else parameter
            if name in found and np.array_equal(found[name].values, values):
                found[name] = Covariate(values, {**found[name].coefficients, index: position})
            elif (values != values[0]).any():
                found[parameter if name in found else name] = Covariate(values, {index: position})
    return found


def varying_column(name: Any, known: dict[str, Covariate]) -> Covariate:
    """Return one of the `known` columns."""
    if not known:
        raise ValueError("The model has no covariate that varies.")
    if not isinstance(name, str) or name not in known:
        raise ValueError(
            f"{name!r} is not a varying column of the design. {suggestion(name, known)}"
        )
    return known[name]


def shape_design(spec: Specification, covariates: Any) -> Array:
    """Return a column of ones, then the covariates on which the shape may depend."""
    rows = spec.sample.rows
    names = [covariates] if isinstance(covariates, str) else covariates
    if names is None or (isinstance(names, list | tuple) and all(type(n) is str for n in names)):
        known = varying_columns(spec)
        chosen = [
            column
            for name in (list(known) if names is None else names) or [""]
            for column in _columns_of(name, spec, known)
        ]
        matrix = np.column_stack([varying_column(name, known).values for name in chosen])
    else:
        matrix = as_matrix(rows.align(covariates, "covariates"), "covariates")
        bad = ~np.isfinite(matrix).all(axis=1)
        refuse_rows(bad, rows.labels, "covariates is missing or infinite", "Correct it.")
    design = np.column_stack([np.ones(len(matrix)), matrix])
    # Without an intercept, a full set of dummies repeats the ones.
    while (repeated := Design(design).dependent_column()) is not None:
        design = np.delete(design, repeated, axis=1)
    if design.shape[1] == 1:
        raise ValueError("The covariates are constant, so the shape cannot vary with them.")
    return design


def _columns_of(name: str, spec: Specification, known: dict[str, Covariate]) -> list[str]:
    """Return a column's own name, or the columns of a term such as a factor."""
    terms = spec.terms
    term = terms.get(name, terms.get(f"C({name})"))
    return [name] if name in known or term is None else spec.parameters.names[term]
