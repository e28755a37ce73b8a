"""Read the arguments of ``fit`` that choose an estimator and a covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bslife.estimation.covariance import KINDS, Covariance
from bslife.estimation.estimators import Estimator, MaximumLikelihood
from bslife.estimation.robust.estimator import SCORES, RobustEstimator
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.dataset import Sample
from bslife.inputs.messages import check_choice, check_positive, refuse_rows, refuse_unknown


def read_estimator(name: Any, keywords: Mapping[str, Any] | None, sample: Sample) -> Estimator:
    """Return the estimator that `name` and its keywords ask for."""
    check_choice("estimator", name, ("ml", "robust", *SCORES))
    keywords = keywords or {}
    refuse_unknown(keywords, () if name == "ml" else ("c", "x_weights"), f"estimator={name!r}")
    if name == "ml":
        return MaximumLikelihood()
    if name == "sinha" and not (sample.lifetimes.bound is None and sample.lifetimes.entry is None):
        raise ValueError(
            "The sinha estimator is defined only for right censoring without delayed entry. "
            "Use estimator='huber' or 'robust'."
        )
    c = None if keywords.get("c") is None else check_positive("c", keywords["c"])
    x_weights = keywords.get("x_weights", "auto")
    if x_weights is not None and not (isinstance(x_weights, str) and x_weights == "auto"):
        x_weights = np.array(
            as_floats(sample.rows.align_vector(x_weights, "x_weights"), "x_weights")
        )
        invalid = ~((x_weights >= 0) & (x_weights < np.inf))
        refuse_rows(
            invalid,
            sample.rows.labels,
            "x_weights is negative, infinite or missing",
            "Use weights from 0 to 1.",
        )
    counts = sample.per_row.get("freq_weights")
    return RobustEstimator.build(
        "biweight" if name == "robust" else name, sample.design.matrix, counts, c, x_weights
    )


def read_covariance(
    kind: Any, keywords: Mapping[str, Any] | None, is_ml: bool, rows: Rows
) -> Covariance:
    """Return the covariance that `kind` and its keywords ask for; a missing cluster is -1."""
    keywords = keywords or {}
    if kind is None:
        kind = "nonrobust" if is_ml else "HC0"
    kind = {"sandwich": "HC0", "hc0": "HC0", "hc1": "HC1", "hc3": "HC3"}.get(kind, kind)
    check_choice("cov_type", kind, (*KINDS, "sandwich"))
    if kind == "nonrobust" and not is_ml:
        raise ValueError(
            "A robust fit has no observed information, so cov_type='nonrobust' would be wrong. "
            "Use the default sandwich, 'HC1', 'HC3' or 'cluster'."
        )
    known = ("groups", "use_correction") if kind == "cluster" else ()
    refuse_unknown(keywords, known, f"cov_type={kind!r}")
    if kind != "cluster":
        return Covariance(kind)
    if keywords.get("groups") is None:
        raise ValueError(
            "cov_type='cluster' needs cov_kwds={'groups': a column name or one label per row}."
        )
    groups = rows.codes(keywords["groups"], "groups")
    if groups.max() < 1:
        raise ValueError(
            "A cluster covariance needs at least two groups, and is reliable only with many."
        )
    return Covariance(kind, groups, bool(keywords.get("use_correction", True)))
