"""A model's parameters: their names and kinds, the held ones, and values given for them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bslife.estimation.coordinates import to_logs
from bslife.families.derivatives import Array
from bslife.inputs.columns import as_floats
from bslife.inputs.messages import listed, suggestion


@dataclass(frozen=True, eq=False)
class Parameters:
    """The coefficients, then the law's own parameters.

    Attributes
    ----------
    names, coefficients : list of str
        The names of all, and of the coefficients alone.
    is_positive : ndarray of bool
        Which are positive.
    held : ndarray
        The values of the fixed ones, and NaN for the rest.
    """

    names: list[str]
    coefficients: list[str]
    is_positive: Array
    held: Array

    @classmethod
    def of(cls, coefficients: list[str], own: list[tuple[str, bool]], fixed: Any) -> Self:
        """Join the coefficients to others, each with whether it is positive, and hold some."""
        for name in set(coefficients) & set(dict(own)):
            raise ValueError(
                f"The covariate {name!r} has the name of one of the model's parameters. Write "
                f'Q("{name}") in the formula, or rename the column.'
            )
        names = [*coefficients, *(name for name, _ in own)]
        is_positive = np.array([False] * len(coefficients) + [kind for _, kind in own], bool)
        held = _read_fixed({} if fixed is None else fixed, names, is_positive)
        return cls(names, coefficients, is_positive, held)

    @cached_property
    def is_free(self) -> Array:
        """Whether each is estimated."""
        return np.isnan(self.held)

    @cached_property
    def k_free(self) -> int:
        """The number that are estimated."""
        return int(self.is_free.sum())

    def named(self, chosen: Array) -> list[str]:
        """Return the names under a mask."""
        return [name for name, wanted in zip(self.names, chosen, strict=True) if wanted]

    def read(self, params: Any, name: str = "params") -> Array:
        """Return one number per parameter; a Series or a dict is matched by name."""
        names = self.names
        if isinstance(params, Mapping) or (
            isinstance(params, pd.Series) and params.index.isin(names).any()
        ):
            if set(params.keys()) != set(names):
                raise ValueError(f"{name} must have exactly the labels {listed(names)}.")
            params = [params[label] for label in names]
        values = as_floats(np.asarray(params), name)
        if values.shape != (len(names),):
            raise ValueError(
                f"{name} needs {len(names)} values, for {listed(names)}; it has shape "
                f"{values.shape}."
            )
        return values

    def read_logs(self, params: Any, name: str = "params") -> Array:
        """Return ``log_params`` from values that must lie in the parameter space."""
        values = self.read(params, name)
        if (invalid := ~np.isfinite(values) | (self.is_positive & (values <= 0))).any():
            raise ValueError(
                f"{name} must be finite, and positive for positive parameters; check "
                f"{listed(self.named(invalid))}."
            )
        return to_logs(values, self.is_positive)


def _read_fixed(fixed: Any, names: list[str], is_positive: Array) -> Array:
    """Return each parameter's held value, or NaN where it is free."""
    if not isinstance(fixed, Mapping):
        raise ValueError(f"fixed must map parameter names to values, such as {{{names[-1]!r}: 1}}.")
    values = np.full(len(names), np.nan)
    for name, value in fixed.items():
        if name not in names:
            raise ValueError(
                f"fixed names {name!r}, which is not a parameter. {suggestion(name, names)}"
            )
        index = names.index(name)
        least = 0.0 if is_positive[index] else -np.inf
        if not isinstance(value, int | float | np.number) or not least < value < np.inf:
            kind = "positive" if is_positive[index] else "finite"
            raise ValueError(f"fixed[{name!r}] must be a {kind} number, not {value!r}.")
        values[index] = value
    return values
