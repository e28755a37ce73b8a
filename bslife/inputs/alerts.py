"""Warnings that point at the user's own line, and the classes of ours."""

import functools
import os
import sys
import warnings

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

# Decorators and cached properties put other modules' frames between ours.
_INTERNAL = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    os.path.dirname(np.__file__) + os.sep,
    functools.__file__,
)


class NoFiniteEstimateWarning(ConvergenceWarning):
    """Some parameters run to infinity, or to zero if they are positive."""


class NotAvailableError(NotImplementedError, AttributeError):
    """Something that only other kinds of fit offer; ``hasattr`` sees that it is absent."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's own line."""
    level, frame = 1, sys._getframe()  # noqa: SLF001  (documented by Python)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_if(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, unless there is nothing to say."""
    if message:
        warn(message, category)
