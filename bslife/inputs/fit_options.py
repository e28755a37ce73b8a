"""Read the arguments of ``fit`` that choose a solver, an estimator and a covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bslife.estimation import newton, optimizers
from bslife.estimation.cases import Cases
from bslife.estimation.covariance import KINDS, Covariance
from bslife.estimation.estimators import Estimator, MaximumLikelihood
from bslife.estimation.robust.estimator import SCORES
from bslife.families.derivatives import Array
from bslife.inputs import stored
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.dataset import Dataset
from bslife.inputs.messages import (
    check_choice,
    check_count,
    check_positive,
    listed,
    refuse_rows,
    refuse_unknown,
)
from bslife.inputs.specifications.base import Specification

# statsmodels' own code passes these; Newton's method has no use for them.
_IGNORED_BY_NEWTON = ("disp", "full_output", "skip_hessian")
_FIT_KEYWORDS = (
    "start_params",
    "method",
    "maxiter",
    "cov_type",
    "cov_kwds",
    "estimator",
    "estimator_kwds",
    "use_t",
)
_OPTIMIZER_KEYWORDS = (
    *("gtol", "xtol", "ftol", "pgtol", "avextol", "factr", "tol", "maxfun", "m", "norm", "epsilon"),
    *("min_method", "niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed"),
)
_MOST_WORK = 2_000_000_000


def read_estimator(name: Any, keywords: Mapping[str, Any] | None, spec: Specification) -> Estimator:
    """Return the estimator that `name` and its keywords ask for."""
    check_choice("estimator", name, ("ml", "robust", *SCORES))
    keywords = keywords or {}
    refuse_unknown(keywords, () if name == "ml" else ("c", "x_weights"), f"estimator={name!r}")
    if name == "ml":
        return MaximumLikelihood()
    sample = spec.sample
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
    return spec.robust_estimator("biweight" if name == "robust" else name, c, x_weights)


def read_method(
    method: Any, maxiter: Any, estimator: Any, options: Mapping[str, Any]
) -> tuple[int, dict[str, Any]]:
    """Return the most iterations, and the options to pass on to a general optimiser."""
    check_choice("method", method, ("newton", *optimizers.METHODS))
    passed_on = () if method == "newton" else _OPTIMIZER_KEYWORDS
    refuse_unknown(options, (*_FIT_KEYWORDS, *_IGNORED_BY_NEWTON, *passed_on), "fit()")
    if maxiter is None:
        maxiter = newton.MAXITER if method == "newton" else optimizers.MAXITER
    check_count("maxiter", maxiter, least=0)
    if method != "newton" and estimator != "ml":
        raise ValueError(
            f"A robust fit solves equations, which method={method!r} cannot. Use method='newton'."
        )
    return maxiter, {name: options[name] for name in options if name in ("disp", *passed_on)}


def refuse_no_failures(spec: Specification) -> None:
    """Raise an error if every unit survived."""
    if not np.count_nonzero(spec.sample.lifetimes.failed):
        raise ValueError(
            "There are no failures: every row is right-censored, so the likelihood has no "
            "maximum. Check that status is 1 for a failure. If none failed, use fit_bayes() with "
            "priors of your own, or bslife.planning.zero_failure_bound() for a known shape."
        )


def refuse_too_few_rows(spec: Specification) -> None:
    """Raise an error if there are more parameters to estimate than units."""
    if spec.nobs < spec.parameters.k_free:
        raise ValueError(
            f"There are fewer rows ({spec.nobs:g}) than parameters ({spec.parameters.k_free}). "
            "Use a smaller model, or hold parameters with fixed=."
        )


def read_use_t(use_t: Any, spec: Specification) -> bool:
    """Return whether to refer to Student's t."""
    if use_t is not None and not isinstance(use_t, bool | np.bool_):
        raise ValueError(f"use_t must be True or False, not {use_t!r}.")
    if use_t and spec.nobs <= spec.parameters.k_free:
        raise ValueError("use_t=True needs more rows than parameters. Use a smaller model.")
    return bool(use_t)


def refuse_too_much_work(cases: Cases) -> None:
    """Raise an error if a fit would not finish."""
    if cases.ncases * cases.cost > _MOST_WORK:
        raise ValueError(
            f"{cases.ncases:,} cases exceed this model's limit of work, which is "
            f"{_MOST_WORK // cases.cost:,} of them. Merge identical rows with freq_weights=, or "
            "use a simpler model."
        )


def without_unlabelled(spec: Specification, unlabelled: Array, missing: str) -> Dataset:
    """Return the data without the rows whose cluster label is missing, if those may go."""
    rows = spec.sample.rows
    if "id" in spec.sample.per_row:
        raise ValueError(
            f"groups is missing for id {listed(spec.row_labels[unlabelled])}. Fill it in, or drop "
            "all the rows of those units."
        )
    if missing != "drop":
        remedy = "Build the model with missing='drop' to leave such rows out."
        refuse_rows(unlabelled, rows.labels, "groups is missing", remedy)
    return stored.without_incomplete(spec.data, unlabelled, rows, spec.log_response)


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
