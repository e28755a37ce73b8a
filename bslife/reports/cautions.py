"""Say where Wald limits are shorter than they claim to be."""

from typing import Any

import numpy as np

from bslife.inputs.specifications.base import Specification
from bslife.reports.display import count_failures, counted

#: Below this many failures, and as many more for each slope, a tail errs far too often.
_FEWEST_FAILURES, _PER_SLOPE = 30, 8
_FEWEST_CLUSTERS = 30


def few_failures(spec: Specification, record: dict[str, Any]) -> str:
    """Return a caution if there are too few failures, with the method that applies instead."""
    failures, parameters = count_failures(spec), spec.parameters
    is_slope = np.isin(parameters.names, parameters.coefficients) & parameters.is_free
    slopes = is_slope.sum() - (spec.intercept is not None and is_slope[spec.intercept])
    if failures >= _FEWEST_FAILURES + _PER_SLOPE * slopes:
        return ""
    grouped = spec.reported.groups is not None if spec.has_rows else record.get("grouped")
    has_rstar = not (grouped or "rstar" in spec.refusals)
    if record["cov_type"] != "nonrobust":
        remedy = 'method="bootstrap"'
        remedy += ', or method="rstar" on a plain maximum-likelihood fit' * has_rstar
    elif record["trouble"] or not has_rstar:
        remedy = 'method="profile", since method="rstar" does not apply to this fit'
    else:
        remedy = 'method="rstar"'
    return (
        f"With only {counted(failures, 'failure')}, Wald limits can miss far more "
        f"often than they claim, above all the lower limit of an early life; use {remedy}."
    )


def few_clusters(record: dict[str, Any]) -> str:
    """Return a caution if a cluster covariance rests on few clusters."""
    clusters = record["n_groups"]
    if not clusters or clusters >= _FEWEST_CLUSTERS:
        return ""
    if record.get("use_t"):
        return (
            f"With only {clusters} clusters, limits for a covariate that is constant within "
            "clusters are too short, even with t."
        ) * (clusters < _FEWEST_CLUSTERS / 2)
    return (
        f"With only {clusters} clusters, Wald limits are too short and p-values too small; "
        "refit with use_t=True."
    )
