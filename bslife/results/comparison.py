"""Rank fits of the same lifetimes."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.families.derivatives import Array
from bslife.inference import criteria, nested
from bslife.inputs.alerts import warn
from bslife.inputs.columns import Rows
from bslife.inputs.specifications.base import Specification
from bslife.results.base import ResultsBase
from bslife.results.competing import CompetingResults


def compare(fits: Mapping[Any, Any]) -> pd.DataFrame:
    """Rank fits by AIC, or Bayesian fits by LPML.

    Every likelihood is put on the scale of time, so ``bs`` and ``logbs`` tie. The models need
    not be nested, but must describe the same rows, responses, censoring and counts.

    Parameters
    ----------
    fits : dict
        Names and results: all from maximum likelihood, or all from ``fit_bayes``.

    Returns
    -------
    DataFrame
        One row per name, best first. For maximum likelihood the columns are ``k`` (the free
        parameters), ``llf``, ``aic``, ``aicc``, ``bic``, ``delta_aic`` and Akaike's ``weight``.
        For Bayesian fits they are ``k``, ``lpml``, ``delta_lpml`` (the distance below the best)
        and ``weight``, which is proportional to ``exp(lpml)``. A last column, ``note``, is
        empty unless something is wrong with the fit.

    Notes
    -----
    A fit with "no finite maximum" is ranked by the limit of its likelihood, which flatters it
    if it "rests on a few failures". One with an "unbounded likelihood", or a "likelihood still
    rising", has no known limit: it comes last, with NaN for its criteria.

    Examples
    --------
    >>> import bslife, bslife.formula.api as bsf
    >>> data = bslife.datasets.load("biaxial")
    >>> fits = {"bs": bsf.bs("cycles ~ np.log(work)", data).fit(),
    ...         "logbs": bsf.logbs("np.log(cycles) ~ np.log(work)", data).fit()}
    >>> bslife.compare(fits)["aic"].round(3).tolist()
    [635.969, 635.969]
    """
    _check_kinds(fits)
    _check_same_data(fits)
    first = next(iter(fits.values()))
    k = np.array([fit.model.k_free for fit in fits.values()])
    read = _read_posterior if _is_bayesian(first) else _read_maximum
    values, notes = zip(*(read(name, fit) for name, fit in fits.items()), strict=True)
    scores = np.add(values, [_to_time_scale(fit.outcome.spec) for fit in fits.values()])
    if _is_bayesian(first):
        shortfalls, weights = criteria.shortfalls_and_weights(scores)
        columns = {"lpml": scores, "delta_lpml": shortfalls}
    else:
        shortfalls, weights = criteria.shortfalls_and_weights(scores - k)
        penalized = criteria.information_criteria(scores, k, first.model.nobs)
        columns = {"llf": scores, **penalized, "delta_aic": 2 * shortfalls}
    table = pd.DataFrame(
        {"k": k, **columns, "weight": weights, "note": list(notes)},
        pd.Index(list(fits), tupleize_cols=False),
    )
    # Fits that tie to rounding stay in the order given.
    return table.iloc[np.argsort(shortfalls.round(8), kind="stable")]


def _is_bayesian(fit: Any) -> bool:
    return hasattr(type(fit), "lpml")


def _check_kinds(fits: Any) -> None:
    """Refuse anything but maximum likelihood fits alone, or Bayesian fits alone."""
    example = "{'Weibull': bsf.weibull(formula, data).fit()}"
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError(f"fits must map one or more names to results, such as {example}.")
    for name, fit in fits.items():
        if _is_bayesian(fit):
            continue
        if isinstance(fit, CompetingResults):
            raise ValueError(
                f"{name!r} has several failure modes. Each mode's family can be chosen by itself: "
                "compare the fits' .modes[mode], or set their .aic side by side."
            )
        if not isinstance(fit, ResultsBase):
            raise ValueError(
                f"{name!r} is a {type(fit).__name__}, not the results of one of bslife's models. "
                f"Pass what fit() or fit_bayes() returns, such as {example}."
            )
        if fit.estimator != "ml":
            raise ValueError(
                f"{name!r} is a robust fit, which solves estimating equations and maximizes no "
                "likelihood, so it has no AIC. Compare fits with estimator='ml', or draw robust "
                "ones with bslife.plot_comparison."
            )
    by_kind = {_is_bayesian(fit): name for name, fit in fits.items()}
    if len(by_kind) > 1:
        raise ValueError(
            f"{by_kind[True]!r} is a Bayesian fit, ranked by LPML, and {by_kind[False]!r} a "
            "maximum likelihood fit, ranked by AIC. Use fit() for all, or fit_bayes() for all."
        )


def _check_same_data(fits: Mapping[Any, Any]) -> None:
    """Refuse likelihoods that are not probabilities of the same observations."""
    for name, fit in fits.items():
        if not fit.outcome.spec.has_rows:
            raise ValueError(
                f"{name!r} has lost its rows to remove_data(), so they cannot be checked against "
                "those of the other fits. Fit the model again."
            )
    (name, spec), *others = ((name, fit.outcome.spec) for name, fit in fits.items())
    for other_name, other in others:
        if difference := _data_difference(spec, other) or _grouping_difference(spec, other):
            raise ValueError(f"{name!r} and {other_name!r} cannot be compared: {difference}")


def _positions(rows: Rows) -> Array:
    return np.arange(rows.total) if rows.positions is None else rows.positions


def _data_difference(first: Specification, second: Specification) -> str:
    one, two = first.sample, second.sample
    sizes = len(one.rows), len(two.rows)
    # Tied times can hide that each model dropped a different row.
    if sizes[0] != sizes[1] or (
        one.rows.total == two.rows.total
        and not np.array_equal(_positions(one.rows), _positions(two.rows))
    ):
        return (
            f"they use different rows ({sizes[0]:,} and {sizes[1]:,} of them). A missing value in "
            "one model's covariates is a common cause: fit all to the same complete rows."
        )
    if not nested.same_times(one.lifetimes, two.lifetimes):
        return (
            "they use different rows or responses. Give all the same rows in the same order, "
            "with the same unit of time, censoring and entry; only logbs takes log times."
        )
    counts = [sample.per_row.get("freq_weights", 1.0) for sample in (one, two)]
    if not np.allclose(counts[0], counts[1], rtol=1e-12, atol=0.0):
        return "their rows have different counts. Give all the same freq_weights."
    return ""


def _grouping_difference(first: Specification, second: Specification) -> str:
    one, two = first.cuts_of_times, second.cuts_of_times
    if (one is None) != (two is None):
        return (
            "a gamma-process likelihood holds probabilities of grouped times, and the other holds "
            "densities. Compare gamma-process models only with each other."
        )
    if one is not None and two is not None and not np.array_equal(one, two):
        return "they group the times into different intervals. Give both the same cuts."
    return ""


def _to_time_scale(spec: Specification) -> float:
    """Return what turns a log-likelihood of the model's response into one of times."""
    return spec.log_jacobian(to_times=True).sum() if spec.log_response else 0.0


def _read_maximum(name: Any, fit: Any) -> tuple[float, str]:
    """Return a fit's log-likelihood, NaN if that means nothing, and a note."""
    if fit.converged:
        return fit.llf, ""
    record, solved = fit.outcome.record, fit.outcome.fit
    if not record["diverges"]:
        warn(f"{name!r} may be ranked too low. {record['trouble']}", ConvergenceWarning)
        return fit.llf if np.isfinite(fit.llf) else np.nan, "did not converge"
    if solved.cases.is_unbounded(solved.theta):
        note = "unbounded likelihood"
    elif not record["stationary"]:
        note = "likelihood still rising"
    elif solved.cases.rests_on_few(solved.theta):
        return fit.llf, "no finite maximum; rests on a few failures"
    else:
        return fit.llf, "no finite maximum"
    warn(f"{name!r} is not ranked. {record['trouble']}", ConvergenceWarning)
    return np.nan, note


def _read_posterior(name: Any, fit: Any) -> tuple[float, str]:
    """Return a Bayesian fit's LPML and a note, and put its name to any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lpml = fit.lpml
    for warning in caught:
        warn(f"{name!r}: {warning.message}", warning.category)
    notes = ["did not converge"] * (not fit.converged) + ["unstable CPO"] * bool(caught)
    return lpml, "; ".join(notes)
