"""Fit the samples of one scenario, and keep what can be used of each fit."""

import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.families.derivatives import Array
from bslife.inputs.messages import listed, suggestion
from bslife.results.base import ResultsBase

_NOT_CONVERGED = "did not converge"
_FAILURES = ValueError, ArithmeticError, RuntimeError


class _WithoutConvergenceWarnings:
    """Ignore ConvergenceWarning while any thread is inside.

    The filters belong to the process, so threads that each saved and restored them would
    leave one another's in place.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._saved = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._saved.enter_context(warnings.catch_warnings())
                warnings.simplefilter("ignore", ConvergenceWarning)
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._saved.close()


COUNTING_FAILURES = _WithoutConvergenceWarnings()


class Replicate(NamedTuple):
    """What one fit gave: ``(parameters, 3)`` estimates with limits, and its statistics.

    What it could not give is NaN, and `reasons` says why.
    """

    values: Array
    statistics: Array
    reasons: list[str]


#: Each estimator's replicates.
Replicates = dict[str, list[Replicate]]


def _limits(results: Any, truth: pd.Series, alpha: float) -> Array:
    """Return the estimate and limits of each parameter in `truth`."""
    if truth.empty:
        return np.empty((0, 3))
    params = results.params
    names = list(params.index if isinstance(params, pd.Series) else results.model.exog_names)
    if isinstance(truth.index, pd.RangeIndex):
        if len(truth) != len(names):
            raise ValueError(
                f"truth has {len(truth)} values for the parameters {names}. Pass a dict by name."
            )
        positions = list(truth.index)
    else:
        for name in truth.index.difference(names):
            raise ValueError(
                f"truth names {name!r}, which a fit does not have. {suggestion(name, names)}"
            )
        positions = [names.index(name) for name in truth.index]
    return np.column_stack([params, results.conf_int(alpha=alpha)])[positions]


def _is_on_a_ridge(results: Any) -> bool:
    """Tell whether a fit has settled, apart from parameters that slide without changing it."""
    if not isinstance(results, ResultsBase):
        return False
    outcome = results.outcome
    if not (outcome.record["diverges"] and outcome.record["stationary"] and outcome.spec.has_rows):
        return False
    return not outcome.fit.cases.is_unbounded(outcome.fit.theta)


def _own(sample: Any) -> Any:
    return sample.copy() if isinstance(sample, pd.DataFrame) else sample


class Study(NamedTuple):
    """One scenario of a study; the fields are the arguments of ``monte_carlo``."""

    generate: Callable[..., Any]
    scenario: Mapping[str, Any]
    estimators: Mapping[str, Callable[[Any], Any]]
    truth: Mapping[str, pd.Series]
    statistics: Mapping[str, Callable[[Any, Any], Any]]
    alpha: float

    def run(self, count: int, rng: np.random.Generator) -> Replicates:
        """Draw `count` samples, and give each to every estimator."""
        found: Replicates = {name: [] for name in self.estimators}
        with COUNTING_FAILURES:
            for own_rng in rng.spawn(count):
                sample = self.generate(own_rng, **self.scenario)
                for name, own in found.items():
                    own.append(self._replicate(name, sample))
        return found

    def _replicate(self, name: str, sample: Any) -> Replicate:
        truth = self.truth[name]
        failed = np.full((len(truth), 3), np.nan), np.full(len(self.statistics), np.nan)
        try:
            results = self.estimators[name](_own(sample))
        except _FAILURES as error:
            return Replicate(*failed, [f"{type(error).__name__}: {error}"])
        if not hasattr(results, "params"):
            raise ValueError("Each estimator must return results, not a model: end it with .fit().")
        values = _limits(results, truth, self.alpha)
        lost = np.isnan(values).any(axis=1)
        converged = getattr(results, "converged", True)
        if lost.any() if converged else not _is_on_a_ridge(results):
            return Replicate(*failed, [_NOT_CONVERGED])
        values[lost] = np.nan
        reasons = [f"no finite estimate of {listed(truth.index[lost])}"] if lost.any() else []
        statistics = failed[1]
        for position, (label, statistic) in enumerate(self.statistics.items()):
            try:
                value = statistic(results, _own(sample))
            except _FAILURES as error:
                reasons.append(f"{label}: {type(error).__name__}: {error}")
                continue
            if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
                raise ValueError(f"The statistic {label!r} must return one number, not {value!r}.")
            statistics[position] = np.asarray(value).item()
            if np.isnan(statistics[position]):
                reasons.append(f"{label}: NaN")
        return Replicate(values, statistics, reasons)
