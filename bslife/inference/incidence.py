"""The cumulative incidence of each failure mode, without a model."""

from collections.abc import Sequence

import numpy as np

from bslife.estimation.lifetimes import Lifetimes
from bslife.families.derivatives import Array
from bslife.inference.nonparametric import ObservedSurvival


def aalen_johansen(
    curve: ObservedSurvival, modes: Sequence[Lifetimes], counts: Array
) -> list[Array]:
    """Return each mode's incidence at the failure times of the Kaplan-Meier `curve` of them all.

    Each fall of that curve is shared among the modes that caused it.
    """
    failures = []
    for lifetimes in modes:
        counted = lifetimes.exact & np.isin(lifetimes.lower, curve.upper)
        places = np.searchsorted(curve.upper, lifetimes.lower[counted])
        failures.append(np.bincount(places, counts[counted], len(curve.upper)))
    falls = (curve.before - curve.survival) / np.sum(failures, axis=0)
    return [np.cumsum(falls * own) for own in failures]
