"""The numbers behind Hubert and Vandervieren's boxplot for skewed data."""

from typing import NamedTuple

import numpy as np

from bslife.families.derivatives import Array

#: The medcouple compares all pairs across the median; more values are thinned to this many.
MOST_VALUES = 3_001


class AdjustedBox(NamedTuple):
    """Quartiles, the medcouple, and the most extreme values inside the adjusted fences."""

    lower_whisker: float
    lower_quartile: float
    median: float
    upper_quartile: float
    upper_whisker: float
    medcouple: float


def adjusted_box(values: Array) -> AdjustedBox:
    """Summarize finite values."""
    from statsmodels.stats.stattools import medcouple

    values = np.sort(values)
    count = min(len(values), MOST_VALUES)
    spaced = values[((np.arange(count) + 0.5) * len(values) / count).astype(int)]
    skew = float(medcouple(spaced, use_fast=False)) if count > 2 else 0.0
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    below, above = 1.5 * (high - low) * np.exp(skew * np.array([-4, 3] if skew >= 0 else [-3, 4]))
    inside = values[(values >= low - below) & (values <= high + above)]
    return AdjustedBox(inside.min(initial=low), low, median, high, inside.max(initial=high), skew)
