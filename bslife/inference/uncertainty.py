"""The uncertainty of any function of the parameters: by the delta method, or over draws.

A *form* holds what is known of one number, on its last axis: its value and gradient for an
estimate, or its value at each draw for a posterior. Differences of forms are forms.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from scipy import linalg, special

from bslife.blocks import spread_subsample
from bslife.estimation.estimate import Estimate, delta_errors
from bslife.families.derivatives import Array, Values
from bslife.inference.prediction import critical
from bslife.inference.totals import Total

_STEP = 1e-3  # in standard errors
_WORK = 6e7  # in rows of an ordinary likelihood: a second or two
_MOST_WORK = 10 * _WORK
_FEWEST_DRAWS, _FEWEST_ROWS = 1_000, 32


class Scale(NamedTuple):
    """A map onto the line on which Wald limits are built, with its slope and its inverse."""

    forward: Callable[[Array], Array]
    slope: Callable[[Array], Any]
    inverse: Callable[[Array], Array]
    bounds: tuple[float, float]


SCALES = {
    "identity": Scale(np.positive, np.ones_like, np.positive, (-np.inf, np.inf)),
    "log": Scale(np.log, np.reciprocal, np.exp, (0.0, np.inf)),
    "logit": Scale(special.logit, lambda p: 1 / (p * (1 - p)), special.expit, (0.0, 1.0)),
    "sf": Scale(
        lambda s: -np.log(-np.log(s)),
        lambda s: -1 / (s * np.log(s)),
        lambda z: np.exp(-np.exp(-z)),
        (0.0, 1.0),
    ),
    "cdf": Scale(
        lambda p: np.log(-np.log1p(-p)),
        lambda p: 1 / ((p - 1) * np.log1p(-p)),
        lambda z: -np.expm1(-np.exp(z)),
        (0.0, 1.0),
    ),
}


class Target(Protocol):
    """One number that depends on the parameters through some rows."""

    def linearized(self, estimate: Estimate) -> tuple[float, Array]:
        """Return its value at an estimate, and its gradient in ``log_params``."""

    def over(self, draws: Array, most_rows: int) -> Array:
        """Return its value at each draw, evaluating about so many rows at each."""


@dataclass(frozen=True, eq=False)
class Answers:
    """Numbers with their errors; limits come from `draws` if there are any, or from `scale`.

    `within` holds the least and the greatest values that they can have, beside the scale's own.
    `df` is the degrees of freedom of Wald limits.
    """

    values: Array
    errors: Array
    scale: str
    draws: Array | None = None
    within: tuple[Values, Values] = (-np.inf, np.inf)
    df: float = np.inf

    @property
    def bounds(self) -> Array:
        """The ``(numbers, 2)`` ends of their range."""
        ends = np.stack(np.broadcast_arrays(*self.within, self.values)[:2], axis=-1)
        return np.clip(ends, *SCALES[self.scale].bounds)

    @np.errstate(all="ignore")
    def limits(self, alpha: float) -> Array:
        """Return ``(numbers, 2)`` limits with half of `alpha` beyond each; `alpha` is below 2."""
        levels = np.array([alpha / 2, 1 - alpha / 2])
        if self.draws is not None:
            # Order statistics, since interpolating beside an infinite draw gives NaN.
            return np.quantile(self.draws, levels, axis=-1, method="inverted_cdf").T
        scale, values = SCALES[self.scale], np.clip(self.values, *SCALES[self.scale].bounds)
        reach = np.outer(self.errors * scale.slope(values), critical(levels, self.df))
        found = scale.forward(values)[:, None] + reach
        settled = (self.errors == 0) | (np.isin(values, scale.bounds) & np.isfinite(self.errors))
        found = np.where(settled[..., None], values[..., None], scale.inverse(found))
        return np.clip(found, self.bounds[:, :1], self.bounds[:, 1:])


@dataclass(frozen=True, eq=False)
class Estimated:
    """The parameters as a likelihood or robust fit knows them, on `df` degrees of freedom."""

    estimate: Estimate
    df: float = np.inf

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> Self:
        """Return independent estimates as one."""
        own = [part.estimate for part in parts]
        ends = np.concatenate([e.log_params for e in own]), np.hstack([e.is_positive for e in own])
        matrices = zip(*((e.transform, e.cov, e.flat) for e in own), strict=True)
        estimate = Estimate(*ends, *(linalg.block_diag(*blocks) for blocks in matrices))
        return cls(estimate, min(part.df for part in parts))

    @property
    def centre(self) -> Array:
        """The estimate's ``log_params``."""
        return self.estimate.log_params

    def forms(self, targets: Sequence[Target], cost: float) -> Array:
        """Return a form for each target; `cost` is the work of one row of one of them."""
        found = [target.linearized(self.estimate) for target in targets]
        return np.array([[value, *slopes @ self.estimate.transform] for value, slopes in found])

    def row_forms(self, total: Total, cost: float) -> Array:
        """Return a form for each row of a total."""
        slopes = total.row_gradients(self.centre) @ self.estimate.transform
        return np.column_stack([total.estimated(self.estimate), slopes])

    def forms_of(self, function: Callable[[Array], Array]) -> Array:
        """Return a form for each entry of a function of one vector of ``log_params``."""
        estimate, columns = self.estimate, [function(self.centre)]
        # Working coordinates lose no digits to a covariate that is far from its origin.
        sizes = _STEP * np.clip(np.sqrt(np.abs(np.diag(estimate.cov))), 1e-4, 0.1)
        for size, direction in zip(sizes, estimate.transform.T, strict=True):
            above, below = (function(self.centre + s * direction) for s in (size, -size))
            with np.errstate(invalid="ignore"):
                columns.append((above - below) / (2 * size))
        return np.column_stack(columns)

    @staticmethod
    @np.errstate(all="ignore")
    def ratio(top: Array, bottom: Array) -> Array:
        """Return the form of a quotient."""
        value = top[..., :1] / bottom[..., :1]
        slopes = (top[..., 1:] - value * bottom[..., 1:]) / bottom[..., :1]
        return np.concatenate([value, slopes], axis=-1)

    def answers(self, forms: Array, scale: str, by_median: bool = False) -> Answers:
        """Summarize ``(numbers, ...)`` forms."""
        errors = delta_errors(forms[:, 1:], self.estimate.cov, self.estimate.flat)
        errors = np.where(np.isfinite(forms[:, 0]), errors, np.nan)
        return Answers(forms[:, 0], errors, scale, df=self.df)


@dataclass(frozen=True, eq=False)
class Drawn:
    """The parameters as a posterior knows them: ``(draws, parameters)`` of ``log_params``."""

    draws: Array

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> Self:
        """Return independent draws as one set."""
        count = min(len(part.draws) for part in parts)
        return cls(np.hstack([part.draws[:count] for part in parts]))

    @property
    def centre(self) -> Array:
        """The posterior mean of ``log_params``."""
        return self.draws.mean(axis=0)

    def thinned(self, most: int) -> Array:
        """Return at most so many draws, from all parts of the chains."""
        count = len(self.draws)
        return self.draws if count <= most else self.draws[spread_subsample(count, most)]

    def forms(self, targets: Sequence[Target], cost: float) -> Array:
        """Return a form for each target; `cost` is the work of one row of one of them."""
        cells = _WORK / (cost * len(targets))
        draws = self.thinned(max(int(cells / _FEWEST_ROWS), _FEWEST_DRAWS))
        most_rows = max(int(cells / len(draws)), _FEWEST_ROWS)
        return np.array([target.over(draws, most_rows) for target in targets])

    def row_forms(self, total: Total, cost: float) -> Array:
        """Return a form for each row of a total; `cost` is the work of all that will be asked."""
        draws = self.thinned(max(int(_WORK / cost), _FEWEST_DRAWS))
        if cost * len(draws) > _MOST_WORK:
            raise ValueError(
                f"These predictions, at each of {len(draws):,} draws, are "
                f"{cost * len(draws) / _MOST_WORK:.1f} times the limit. Predict for fewer rows or "
                "values of at=."
            )
        return total.rows(draws).T

    def forms_of(self, function: Callable[[Array], Array]) -> Array:
        """Return a form for each entry of a function of one vector of ``log_params``."""
        return np.column_stack([function(draw) for draw in self.draws])

    @staticmethod
    @np.errstate(all="ignore")
    def ratio(top: Array, bottom: Array) -> Array:
        """Return the form of a quotient."""
        return top / bottom

    @np.errstate(all="ignore")
    def answers(self, forms: Array, scale: str, by_median: bool = False) -> Answers:
        """Summarize ``(numbers, draws)`` forms; use the median where a mean need not exist."""
        forms = np.clip(forms, *SCALES[scale].bounds)
        mean = forms.mean(axis=1)
        errors = np.where(np.isinf(mean), np.inf, forms.std(axis=1))
        values = np.quantile(forms, 0.5, axis=1, method="inverted_cdf") if by_median else mean
        return Answers(values, errors, scale, forms)


#: What is known of the parameters.
Basis: TypeAlias = Estimated | Drawn
