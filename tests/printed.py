"""Compare with values that are known only to their printed digits."""

import numpy as np


def assert_printed(actual, printed, rtol=1e-5):
    """Assert agreement to `rtol`, or to the digits of each number in `printed`."""
    words = printed.split()
    expected = np.array(words, float)
    rounding = np.array([0.51 * 10.0 ** -len(word.partition(".")[2]) for word in words])
    actual = np.ravel(actual)
    assert actual.shape == expected.shape
    assert (np.abs(actual - expected) <= np.maximum(rounding, rtol * np.abs(expected))).all(), (
        actual
    )
