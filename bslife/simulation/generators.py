"""Outliers and heavy-tailed errors for simulated data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.hints import Seed
from bslife.inputs.columns import as_floats
from bslife.inputs.frames import as_frame
from bslife.inputs.lookup import column_of
from bslife.inputs.messages import check_choice, check_count, check_positive, refuse_unknown

_ERROR_DEFAULTS: dict[str, dict[str, float]] = {
    "normal": {},
    "hyperbolic": {"nu": 1.0},
    "slash": {"nu": 2.0},
    "contaminated_normal": {"share": 0.1, "inflation": 3.0},
}


def contaminate(
    data: pd.DataFrame,
    count: int,
    shift: Mapping[str, float] | None = None,
    log_shift: Mapping[str, float] | None = None,
    rng: Seed | None = None,
) -> pd.DataFrame:
    """Move some randomly chosen rows.

    Parameters
    ----------
    data : DataFrame
        The clean sample, which is not changed.
    count : int
        How many rows to move.
    shift : dict, optional
        What to add to each named column: ``{"x": 2}`` makes leverage points.
    log_shift : dict, optional
        What to add to each named column's log: ``{"time": 5}`` makes late outliers, and a
        negative value early failures.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    DataFrame
        A copy, with a boolean column ``outlier`` that marks the rows moved.
    """
    check_count("count", count, least=0)
    data = as_frame(data, "data")
    if count > len(data):
        raise ValueError(f"count={count} exceeds the number of rows, {len(data)}.")
    if not (shift or log_shift):
        raise ValueError("Say how the rows move, such as shift={'x': 2} or log_shift={'time': 5}.")
    moved = np.zeros(len(data), bool)
    moved[np.random.default_rng(rng).choice(len(data), count, replace=False)] = True
    result = data.assign(outlier=moved | np.asarray(data.get("outlier", False), bool))
    for name, amount in (shift or {}).items():
        result[name] = as_floats(column_of(result, name, "shift"), name) + amount * moved
    for name, amount in (log_shift or {}).items():
        result[name] = as_floats(column_of(result, name, "log_shift"), name) * np.exp(
            amount * moved
        )
    return result


def log_symmetric_errors(
    kind: str, size: int, rng: Seed | None = None, **parameters: float
) -> Array:
    """Draw symmetric errors for log times: ``time = median * exp(sigma * errors)``.

    Parameters
    ----------
    kind : {"normal", "hyperbolic", "slash", "contaminated_normal"}
        Each is a scale mixture of standard normals. The hyperbolic density is proportional
        to ``exp(-nu sqrt(1 + e^2))``. A slash error is a normal divided by ``U^(1/(2 nu))``, U
        uniform. A contaminated normal has sd `inflation` with probability `share`.
    size : int
        The number of errors.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    **parameters
        ``nu`` (1 for "hyperbolic", 2 for "slash"), or ``share`` (0.1) and ``inflation`` (3).

    Returns
    -------
    ndarray
        Errors with median 0.
    """
    check_choice("kind", kind, _ERROR_DEFAULTS)
    check_count("size", size, least=0)
    refuse_unknown(parameters, _ERROR_DEFAULTS[kind], f"kind={kind!r}")
    values = {
        name: check_positive(name, value)
        for name, value in (_ERROR_DEFAULTS[kind] | parameters).items()
    }
    if values.get("share", 0) > 1:
        raise ValueError(f"share is a probability, so it cannot be {values['share']}.")
    rng = np.random.default_rng(rng)
    if kind == "hyperbolic":
        from scipy import stats

        return stats.genhyperbolic.rvs(1, values["nu"], 0, size=size, random_state=rng)
    errors = rng.standard_normal(size)
    if kind == "slash":
        return errors / (1 - rng.random(size)) ** (0.5 / values["nu"])
    if kind == "contaminated_normal":
        return errors * np.where(rng.random(size) < values["share"], values["inflation"], 1.0)
    return errors
