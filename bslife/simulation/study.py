"""Run a Monte Carlo study, and summarize it."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.parallel import map_replicates
from bslife.hints import Seed
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_alpha, check_count, listed
from bslife.simulation.replicates import COUNTING_FAILURES, Replicates, Study
from bslife.simulation.results import RESERVED, MonteCarloResults

_REPLICATES_PER_TASK = 10


def _check_functions(name: str, functions: Any, example: str) -> None:
    if not (
        isinstance(functions, Mapping) and functions and all(map(callable, functions.values()))
    ):
        raise ValueError(f"{name} must map names to functions, such as {example}.")


def _read_scenarios(scenarios: Any) -> list[dict[str, Any]]:
    """Return every combination of the values, with the last keyword varying fastest."""
    example = "such as {'n': [100, 200], 'outliers': [0, 4]}"
    if not isinstance(scenarios, Mapping) or not all(isinstance(key, str) for key in scenarios):
        raise ValueError(f"scenarios must map keywords of generate to lists of values, {example}.")
    levels = {}
    for name, values in scenarios.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ValueError(f"scenarios[{name!r}] must be a list of values, {example}.")
        levels[name] = own = list(values)
        try:
            distinct = len(set(own))
        except TypeError:
            distinct = -1
        if not 0 < distinct == len(own):
            raise ValueError(
                f"scenarios[{name!r}] must hold distinct values that can label rows: numbers, text "
                "or tuples. Pass a name for anything else, and look it up in generate."
            )
    return [dict(zip(levels, own, strict=True)) for own in product(*levels.values())]


def _read_truth(truth: Any, estimators: list[str], may_be_empty: bool) -> dict[str, pd.Series]:
    """Return the true values of the parameters that each estimator follows."""
    by_estimator = isinstance(truth, Mapping) and any(
        isinstance(own, Mapping) or np.ndim(own) for own in truth.values()
    )
    if by_estimator and set(truth) != set(estimators):
        raise ValueError(
            f"A truth for each estimator needs exactly the keys {listed(estimators)}, but it has "
            f"{listed(truth)}."
        )
    found = {
        name: pd.Series(truth[name] if by_estimator else truth, dtype=float, copy=True)
        for name in estimators
    }
    if not all(np.isfinite(own).all() and (may_be_empty or len(own)) for own in found.values()):
        raise ValueError("truth must give finite true values, such as {'x': -2.0}.")
    return found


def monte_carlo(
    generate: Callable[..., Any],
    estimators: Mapping[str, Callable[[Any], Any]],
    truth: Mapping[str, Any] | ArrayLike | Callable[..., Any] | None,
    nrep: int,
    rng: Seed | None = None,
    n_jobs: int = 1,
    alpha: float = 0.05,
    scenarios: Mapping[str, Iterable[Any]] | None = None,
    statistics: Mapping[str, Callable[[Any, Any], float]] | None = None,
) -> MonteCarloResults:
    """Compare estimators on simulated samples.

    A fit that does not converge, or raises a ValueError, ArithmeticError or RuntimeError, is
    counted as failed and left out of the summaries. Any other exception is taken for a
    mistake in the study, and stops it. A fit on a ridge keeps the estimates that are finite, and
    its statistics; it counts as failed only for the parameters that diverge.

    Parameters
    ----------
    generate : callable
        ``generate(rng, **scenario)`` returns one sample, usually a DataFrame.
    estimators : dict
        Maps names to functions from a sample to results with ``params`` and ``conf_int``.
        All of them see the same samples.
    truth : dict, Series, sequence, callable or None
        The true values of the parameters to follow, by name; or of all, in order. It may be a
        dict of these by estimator, or a function ``truth(**scenario)`` that returns any of them.
        None follows only the `statistics`.
    nrep : int
        The number of samples in each scenario.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Results for a seed do not depend on `n_jobs`.
    n_jobs : int
        The number of joblib workers. Under ``joblib.parallel_config(backend="dask")``, -1
        uses the whole cluster.
    alpha : float
        One minus the confidence level of the limits.
    scenarios : dict, optional
        Keywords of `generate`, each with a list of values. Every combination is run.
    statistics : dict, optional
        Maps names to functions ``statistic(results, sample)`` that return one number to average.

    Returns
    -------
    MonteCarloResults
        With ``summary_frame()``, ``statistics_frame()`` and ``plot()``.
    """
    check_count("nrep", nrep)
    check_alpha(alpha)
    _check_functions("estimators", estimators, "{'ml': lambda d: bsf.bs('t ~ x', d).fit()}")
    statistics = {} if statistics is None else statistics
    if statistics != {}:
        _check_functions("statistics", statistics, "{'aic': lambda res, sample: res.aic}")
    grid = _read_scenarios({} if scenarios is None else scenarios)
    labels = [*RESERVED, *grid[0], *statistics, *(f"{name}_se" for name in statistics)]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(
            f"{twice[0]!r} would label two things in the study's tables. Give the scenario or "
            "statistic another name."
        )
    studies = []
    for scenario in grid:
        given = truth(**scenario) if callable(truth) else truth
        own = _read_truth(given, list(estimators), bool(statistics))
        studies.append(Study(generate, scenario, dict(estimators), own, dict(statistics), alpha))

    rng, runs = np.random.default_rng(rng), []
    with COUNTING_FAILURES:  # held throughout, so that no thread of ours is the last to leave
        for number, study in enumerate(studies, 1):
            title = "Monte Carlo" + f", scenario {number} of {len(grid)}" * (len(grid) > 1)
            pieces = map_replicates(study.run, nrep, _REPLICATES_PER_TASK, rng, n_jobs, title)
            found = {name: [own for piece in pieces for own in piece[name]] for name in estimators}
            runs.append((study, found))
    for study, found in runs:
        _warn_of_nothing(study, found)
    return MonteCarloResults(runs, nrep)


def _warn_of_nothing(study: Study, found: Replicates) -> None:
    """Warn of each estimator that gave no estimate, or no statistic, for any sample."""
    for name, replicates in found.items():
        numbers = np.array([np.append(own.values, own.statistics) for own in replicates])
        missing, count = np.asarray(np.isnan(numbers).all(axis=0)), replicates[0].values.size
        if missing[: count or None].all():
            what = f"Every fit of {name!r} failed"
        elif missing[count:].any():
            what = f"No fit of {name!r} gave {listed(compress(study.statistics, missing[count:]))}"
        else:
            continue
        reason = Counter(why for own in replicates for why in own.reasons).most_common(1)[0][0]
        where = f" in the scenario {study.scenario}" * bool(study.scenario)
        warn(f"{what}{where}. The commonest reason: {reason}", ConvergenceWarning)
