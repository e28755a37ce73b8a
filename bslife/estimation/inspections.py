"""Observe simulated lifetimes through the inspections that the censored data show."""

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array


@np.errstate(all="ignore")
def inspect(
    observed: Lifetimes, drawn: Array, stops: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the lower and upper log times that would be recorded for `drawn` ones.

    The data show only the inspections next to each failure, so the rest are inferred. They
    are one shared schedule if every interval is a step of it. Otherwise there is a limit of
    detection (left-censored and exact rows), one inspection per unit (left- and
    right-censored rows), or each unit has regular visits of its own.
    """
    first = -np.inf if observed.entry is None else observed.entry
    between = observed.bracketed & (observed.lower > first)
    if not between.any():
        if observed.exact.any():
            limits = _detection_limits(observed, drawn.shape, rng)
            return _recorded(drawn, stops, -np.inf, limits, drawn > limits)
        visit = np.where(observed.bracketed, observed.upper, observed.lower)
        return np.where(drawn <= visit, -np.inf, visit), np.where(drawn <= visit, visit, np.inf)

    # Whether a survivor's failure would have been timed exactly is not known.
    exact_share = observed.exact.sum() / observed.failed.sum()
    timed = np.where(observed.failed, observed.exact, rng.random(drawn.shape) < exact_share)
    schedule = np.unique([observed.lower[between], observed.upper[between]])
    steps = np.searchsorted(schedule, [observed.lower[between], observed.upper[between]])
    if (np.diff(steps, axis=0) == 1).all():
        schedule = np.concatenate([[-np.inf], schedule, [np.inf]])
        step = np.searchsorted(schedule, drawn)
        return _recorded(drawn, stops, schedule[step - 1], schedule[step], timed)
    return _recorded(drawn, stops, *_regular_visits(observed, between, drawn, rng), timed)


def _recorded(
    drawn: Array, stops: Array, before: Array | float, after: Array, timed: Array
) -> tuple[Array, Array]:
    """Combine the inspections around each lifetime with the end of its observation."""
    lower = np.where(timed, drawn, before)
    upper = np.where(timed, drawn, np.minimum(after, stops))
    survived = drawn > stops
    return np.where(survived, stops, lower), np.where(survived, np.inf, upper)


def _detection_limits(
    observed: Lifetimes, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Keep the limits that were met, and give other rows one of those below their time."""
    limits = np.sort(observed.upper[observed.bracketed])
    below = np.searchsorted(limits, observed.lower, side="right")
    borrowed = np.where(below > 0, limits[(rng.random(shape) * below).astype(int)], -np.inf)
    return np.where(observed.bracketed, observed.upper, borrowed)


def _regular_visits(
    observed: Lifetimes, between: Array, drawn: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Continue each unit's known visits in both directions, at its own or a borrowed spacing."""
    lower, upper = np.exp(observed.lower), np.exp(observed.upper)
    widths = upper - lower
    spacing = np.where(observed.bracketed, widths, rng.choice(widths[between], drawn.shape))
    known_visit = np.where(observed.bracketed, upper, lower)
    after = known_visit + spacing * np.ceil((np.exp(drawn) - known_visit) / spacing)
    before = after - spacing
    return np.where(before > 1e-9 * spacing, np.log(before), -np.inf), np.log(after)
