"""Tests with a known shape and few failures, or none."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from bslife.estimation.lives import Lives
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.messages import (
    check_alpha,
    check_count,
    check_positive,
    check_probability,
    listed,
)
from bslife.models.named import builder_of, need_exact_times
from bslife.reports.new_units import read_counts

_MOST_UNITS = 1e15


def _unit_lives(family: Any, shape: Any) -> Lives:
    """Return a family's distribution at a scale of 1."""
    model = builder_of(family)("time ~ 1", pd.DataFrame({"time": np.arange(1.0, 11)}))
    need_exact_times(model, "A plan")
    spec = model.specification
    names = spec.parameters.names[1:]
    if not isinstance(shape, Mapping):
        values = [] if shape is None else list(np.atleast_1d(shape))
        shape = dict(zip(names, values, strict=True)) if len(values) == len(names) else None
    if shape is None or set(shape) != set(names):
        wanted = f"the known value of {listed(names)}" if names else "None, as it has no shape"
        raise ValueError(f"For the {spec.name} family, shape must be {wanted}.")
    log_params = spec.parameters.read_logs({"Intercept": 0.0, **shape}, "shape")
    law = spec.reported.law.take([0])
    log_params[0] = law.link.eta(np.zeros(1))[0]
    return law.at(log_params)


@np.errstate(all="ignore")
def zero_failure_bound(
    times: ArrayLike,
    family: Any,
    shape: float | Mapping[str, float] | None = None,
    alpha: float = 0.05,
    freq_weights: ArrayLike | None = None,
) -> float:
    """Return a lower confidence bound of the scale, from a test in which nothing failed.

    At that scale, the chance that every unit survives is `alpha`.

    Parameters
    ----------
    times : array_like
        How long each unit ran.
    family : str or model class
        A name in ``bslife.formula.api``, such as "weibull" or "bs".
    shape : float or dict
        The family's other parameters, which must be known; by name if there are several.
    alpha : float
        One minus the confidence level.
    freq_weights : array_like, optional
        The number of units at each time.

    Returns
    -------
    float
        The bound of what ``predict(which="scale")`` gives: the characteristic life for Weibull,
        and the median for lognormal and Birnbaum-Saunders.

    Examples
    --------
    >>> from bslife import planning
    >>> round(planning.zero_failure_bound([1000], "weibull", 2, freq_weights=[20]))
    2584
    """
    check_alpha(alpha)
    lives, ran = _unit_lives(family, shape), as_floats(np.atleast_1d(times), "times")
    if ran.ndim != 1 or not ((ran >= 0) & (ran < np.inf)).all():
        raise ValueError("times must be a flat sequence of finite times that are not negative.")
    labels = times.index if isinstance(times, pd.Series) else None
    counts = read_counts(freq_weights, Rows(len(ran), labels))
    if not (used := (ran > 0) & (counts > 0)).any():
        raise ValueError("No unit has run for any time, so there is no bound. Check times.")
    logs, counts = np.log(ran[used]), counts[used]
    # The bound lies between those of all the units at the shortest and at the longest time.
    each = lives.from_log_survival(np.log(alpha) / counts.sum()).item()
    if not np.isfinite(each):
        raise ValueError("So many would survive at any scale that there is no bound. Test more.")

    def excess(location: float) -> float:
        return lives.log_survival(logs - location) @ counts - np.log(alpha)

    ends = logs.min() - each - 1e-3, logs.max() - each + 1e-3
    return float(np.exp(optimize.bisect(excess, *ends, xtol=1e-14, maxiter=200)))


@np.errstate(all="ignore")
def demonstration_size(
    reliability: float,
    at: float,
    test_time: float,
    family: Any,
    shape: float | Mapping[str, float] | None = None,
    failures: int = 0,
    alpha: float = 0.05,
) -> int:
    """Return the fewest units with which a test can demonstrate a reliability.

    A product that only just meets the requirement passes with probability `alpha` at most, so
    it must be well above the requirement to pass reliably.

    Parameters
    ----------
    reliability, at : float
        The requirement: this share survives to this time.
    test_time : float
        How long each unit is tested.
    family, shape
        As in :func:`zero_failure_bound`.
    failures : int
        The most failures with which the test is passed.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    int
        The number of units.

    Examples
    --------
    >>> from bslife import planning
    >>> planning.demonstration_size(0.9, at=100, test_time=48, family="weibull", shape=1.5)
    86
    """
    check_alpha(alpha)
    check_probability("reliability", reliability, "0.9 for 90%")
    check_count("failures", failures, least=0)
    stretch = np.log(check_positive("test_time", test_time) / check_positive("at", at))
    lives = _unit_lives(family, shape)
    chance = np.exp(lives.log_cdf(lives.from_log_survival(np.log(reliability)) + stretch)).item()

    def is_enough(units: int) -> bool:
        return special.betaincc(failures + 1, units - failures, chance) <= alpha

    too_few, enough = int(failures), int(failures) + 1
    while not is_enough(enough):
        too_few, enough = enough, 2 * enough
        if enough > _MOST_UNITS:
            raise ValueError(
                "So few would fail in so short a test that no number of units can demonstrate "
                "this. Use a longer test_time."
            )
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough
