"""Run a Monte Carlo study, and summarize it."""

from __future__ import annotations

import threading
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.parallel import map_replicates
from bslife.families.derivatives import Array
from bslife.graphics.study import plot_study
from bslife.hints import Seed
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_alpha, check_count, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPLICATES_PER_TASK = 10
_NOT_CONVERGED = "did not converge"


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


_COUNTING_FAILURES = _WithoutConvergenceWarnings()


class MonteCarloResults:
    """The outcome of :func:`monte_carlo`.

    Attributes
    ----------
    estimates : DataFrame
        Every replicate's ``estimate``, ``lower`` and ``upper`` limit, indexed by (estimator,
        parameter, replicate); NaN where the fit failed.
    failures : DataFrame
        How often each estimator failed, by ``reason``.
    truth : Series
        The true values.
    nrep : int
        The number of replicates.
    alpha : float
        One minus the limits' confidence level.
    """

    def __init__(
        self,
        values: Array,
        reasons: list[list[str]],
        names: list[str],
        truth: pd.Series,
        alpha: float,
    ) -> None:
        self.truth, self.nrep, self.alpha = truth, len(values), alpha
        index = pd.MultiIndex.from_product(
            [names, truth.index, range(self.nrep)], names=["estimator", "parameter", "replicate"]
        )
        self.estimates = pd.DataFrame(
            np.moveaxis(values, 0, 2).reshape(-1, 3), index, ["estimate", "lower", "upper"]
        )
        counts = Counter(
            pair for row in reasons for pair in zip(names, row, strict=True) if pair[1]
        )
        self.failures = pd.DataFrame(
            [(*pair, n) for pair, n in counts.most_common()],
            columns=["estimator", "reason", "count"],
        )

    def summary_frame(self) -> pd.DataFrame:
        """Summarize each estimator and parameter over the fits that succeeded.

        Returns
        -------
        DataFrame
            ``bias``, ``mse``, ``coverage`` and mean ``length`` of the limits, ``n_failed``, and
            the Monte Carlo standard errors ``bias_se``, ``mse_se``, ``coverage_se``, ``length_se``.
        """
        estimate, lower, upper = (self.estimates[column] for column in self.estimates)
        truth = self.truth.loc[self.estimates.index.get_level_values("parameter")].to_numpy()
        covered = ((lower <= truth) & (truth <= upper)).astype(float).where(estimate.notna())
        measures = {
            "bias": estimate - truth,
            "mse": (estimate - truth) ** 2,
            "coverage": covered,
            "length": upper - lower,
        }
        groups = pd.DataFrame(measures).groupby(["estimator", "parameter"], sort=False)
        with np.errstate(invalid="ignore"):  # an infinite limit has no error of its length
            means, errors = groups.mean(), groups.sem().add_suffix("_se")
        return means.assign(n_failed=self.nrep - groups["bias"].count()).join(errors)

    def __repr__(self) -> str:
        table = self.summary_frame()[["bias", "mse", "coverage", "length", "n_failed"]]
        text = f"Monte Carlo study, {self.nrep} replicates\n{table.round(4).to_string()}"
        return (
            text
            if self.failures.empty
            else f"{text}\n\nFailed fits\n{self.failures.to_string(index=False)}"
        )

    def plot(self) -> Figure:
        """Draw each parameter's estimates and coverage, by estimator.

        Returns
        -------
        Figure
            One column of panels for each parameter.
        """
        return plot_study(
            self.estimates["estimate"], self.summary_frame(), self.truth, 1 - self.alpha
        )


def _limits(results: Any, truth: pd.Series, alpha: float) -> Array:
    """Return the estimate and limits of each parameter in `truth`."""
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


def _replicates(
    generate: Callable[[np.random.Generator], Any],
    estimators: list[Callable[[Any], Any]],
    truth: pd.Series,
    alpha: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, list[list[str]]]:
    """Return ``(replicates, estimators, parameters, 3)`` results, and why each fit failed."""
    values = np.full((count, len(estimators), len(truth), 3), np.nan)
    reasons = [[""] * len(estimators) for _ in range(count)]
    with _COUNTING_FAILURES:
        for replicate, own_rng in enumerate(rng.spawn(count)):
            data = generate(own_rng)
            for position, estimator in enumerate(estimators):
                try:
                    results = estimator(data.copy() if isinstance(data, pd.DataFrame) else data)
                except (ValueError, ArithmeticError, RuntimeError) as error:
                    reasons[replicate][position] = f"{type(error).__name__}: {error}"
                    continue
                if not hasattr(results, "params"):
                    raise ValueError(
                        "Each estimator must return results, not a model: end it with .fit()."
                    )
                found = _limits(results, truth, alpha)
                if getattr(results, "converged", True) and not np.isnan(found).any():
                    values[replicate, position] = found
                else:
                    reasons[replicate][position] = _NOT_CONVERGED
    return values, reasons


def monte_carlo(
    generate: Callable[[np.random.Generator], Any],
    estimators: Mapping[str, Callable[[Any], Any]],
    truth: Mapping[str, float] | pd.Series,
    nrep: int,
    rng: Seed | None = None,
    n_jobs: int = 1,
    alpha: float = 0.05,
) -> MonteCarloResults:
    """Compare estimators on simulated samples.

    A fit that does not converge, or raises a ValueError, ArithmeticError or RuntimeError, is
    counted as failed and left out of the summaries. Any other exception is taken for a
    mistake in the study, and stops it.

    Parameters
    ----------
    generate : callable
        ``generate(rng)`` returns one sample, usually a DataFrame.
    estimators : dict
        Maps names to functions from a sample to results with ``params`` and ``conf_int``.
        All of them see the same samples.
    truth : dict, Series or sequence
        The true values of the parameters to follow, by name; or of all, in order.
    nrep : int
        The number of samples.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Results for a seed do not depend on `n_jobs`.
    n_jobs : int
        The number of joblib workers. Under ``joblib.parallel_config(backend="dask")``, -1
        uses the whole cluster.
    alpha : float
        One minus the confidence level of the limits.

    Returns
    -------
    MonteCarloResults
        With ``summary_frame()`` and ``plot()``.
    """
    check_count("nrep", nrep)
    check_alpha(alpha)
    if not (
        isinstance(estimators, Mapping) and estimators and all(map(callable, estimators.values()))
    ):
        raise ValueError(
            "estimators must map names to functions, such as "
            "{'ml': lambda d: bsf.bs('t ~ x', d).fit()}."
        )
    truth = pd.Series(truth, dtype=float, copy=True)
    if truth.empty or not np.isfinite(truth).all():
        raise ValueError("truth must give finite true values, such as {'x': -2.0}.")
    work = partial(_replicates, generate, list(estimators.values()), truth, alpha)
    with _COUNTING_FAILURES:  # held throughout, so that no thread of ours is the last to leave
        pieces = map_replicates(
            work, nrep, _REPLICATES_PER_TASK, np.random.default_rng(rng), n_jobs, "Monte Carlo"
        )
    values = np.concatenate([piece[0] for piece in pieces])
    results = MonteCarloResults(
        values, [row for piece in pieces for row in piece[1]], list(estimators), truth, alpha
    )
    for name, failures in results.failures.groupby("estimator"):
        if failures["count"].sum() == nrep:
            warn(
                f"Every fit of {name!r} failed. The commonest reason: {failures['reason'].iloc[0]}",
                ConvergenceWarning,
            )
    return results
