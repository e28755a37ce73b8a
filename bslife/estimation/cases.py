"""Cases: a log-likelihood that is a sum over independent rows, or groups of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from bslife.blocks import BLOCK_CELLS, ONE_BLOCK_CELLS, blocks
from bslife.estimation import newton
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.identification import Identification, identify
from bslife.estimation.law import Law, Predictor, Predictors
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.newton import Objective, Solution
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array, Derivatives, Values

_AS_BATCH = itemgetter(None)
_FEWEST_BLOCK_ROWS = 512
_MOST_EXPANDED_ROWS = 5_000_000
_DIFFERENCE = 1e-5

OwnLaw = TypeVar("OwnLaw", bound=Law, covariant=True)


@dataclass(frozen=True, eq=False)
class Cases(ABC, Generic[OwnLaw]):
    """The log-likelihood of log lifetimes. Unless a subclass groups them, each row is a case.

    A subclass gives :meth:`terms` and :meth:`start`. `lifetimes` and `weights` may have a
    leading axis of replicates, which then matches the leading axis of ``theta``.

    Attributes
    ----------
    law : Law
        Each row's own distribution.
    lifetimes : Lifetimes
        What was seen of each row.
    weights : ndarray, optional
        How often each case occurs.
    """

    law: OwnLaw
    lifetimes: Lifetimes
    weights: Array | None = None

    #: Whether the shapes can slide far while the fit hardly changes.
    has_ridges: ClassVar[bool] = False
    #: Whether a group's rows are independent for some value of the parameters.
    holds_independence: ClassVar[bool] = False
    #: Whether the likelihood responds to a small change in the times.
    has_time_response: ClassVar[bool] = True

    @abstractmethod
    def terms(self, theta: Array, order: int = 0) -> Derivatives:
        """Return each case's unweighted log-likelihood, with derivatives in its predictors."""

    @abstractmethod
    def start(self) -> Array:
        """Return parameters from which a general optimiser can climb."""

    @property
    def cost(self) -> int:
        """The work of a fit, relative to one of a family with two parameters."""
        return 1

    @property
    def nrows(self) -> int:
        """The number of rows."""
        return self.lifetimes.nrows

    @property
    def ncases(self) -> int:
        """The number of cases."""
        return self.lifetimes.nrows

    @property
    def counts(self) -> Array:
        """The weights, which are ones by default."""
        return np.ones(self.ncases) if self.weights is None else self.weights

    @property
    def recorded(self) -> Lifetimes:
        """The lifetimes as the likelihood reads them."""
        return self.lifetimes

    @property
    def groups(self) -> Array | None:
        """Each row's case, numbered from 0; None where they are the same."""
        return None

    @property
    def has_plain_rows(self) -> bool:
        """Whether each case is one row of the designs, so that alike rows can be merged."""
        return self.groups is None and not self.law.has_histories

    @property
    def case_law(self) -> Predictors:
        """The predictors, with one row for each case, in which :meth:`terms` has derivatives."""
        return self.law

    @property
    def by_row(self) -> Cases:
        """The rows with their counts, as if each were a case."""
        return self

    @property
    def failures(self) -> Array:
        """The number of failures within each case."""
        return self.lifetimes.failed

    def rows_of(self, cases: Any) -> Any:
        """Return the rows of some of the cases, in the order that :meth:`take` gives them."""
        return cases

    def of_cases(self, values: Array, name: str) -> Array:
        """Return each case's value from its rows' values, which must agree."""
        return values

    def take(self, cases: Any) -> Self:
        """Return some of the cases, by slice, positions or mask."""
        weights = None if self.weights is None else self.weights[..., cases]
        return type(self)(self.law.take(cases), self.lifetimes.take(cases), weights)

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        """Return the same cases under other predictors."""
        return replace(self, law=self.law.with_predictors(predictors))

    def unit_rows(self) -> Array:
        """Return each row's position as often as its count says."""
        counts = self.by_row.counts
        if (counts != np.round(counts)).any():
            raise ValueError(
                "Simulation needs whole numbers of units, but freq_weights has fractions."
            )
        if counts.sum() > _MOST_EXPANDED_ROWS:
            raise ValueError(
                f"Simulation draws every unit, and is limited to {_MOST_EXPANDED_ROWS:,} of "
                f"them; these data have {counts.sum():,.0f}. Use Wald or profile inference."
            )
        return np.repeat(np.arange(len(counts)), counts.astype(int))

    def expanded(self) -> tuple[Self, Any]:
        """Return the cases with one row per unit in place of counts, and where each came from."""
        if self.weights is None:
            return self, slice(None)
        rows = self.unit_rows()
        return replace(self.take(rows), weights=None), rows

    def select(self, replicates: Any) -> Self:
        """Return some of the replicates; None selects all."""
        batched_weights = self.weights is not None and self.weights.ndim > 1
        if replicates is None or not (batched_weights or self.lifetimes.is_batch):
            return self
        weights = self.counts[replicates] if batched_weights else self.weights
        return replace(self, lifetimes=self.lifetimes.select(replicates), weights=weights)

    def in_blocks(self, cells_per_row: int = 1) -> Iterator[tuple[slice, Self]]:
        """Yield cache-sized runs of cases, with their positions."""
        cells_per_row = min(cells_per_row, BLOCK_CELLS // _FEWEST_BLOCK_ROWS)
        if self.nrows * cells_per_row <= ONE_BLOCK_CELLS:
            yield slice(None), self
        else:
            for rows in blocks(self.ncases, cells_per_row * self.nrows // self.ncases):
                yield rows, self.take(rows)

    def weighted(self, rows: Array) -> Array:
        """Apply the weights; a case of weight zero counts for nothing, even if it is infinite."""
        if self.weights is None:
            return rows
        product = rows * self.weights
        if np.isnan(product.sum()):
            return np.where(self.weights == 0, 0.0, product)
        return product

    @np.errstate(all="ignore")
    def value(self, theta: Array) -> Array:
        """Return the log-likelihood at ``(..., size)`` parameters; -inf where impossible."""
        total = sum(
            part.weighted(part.terms(theta).value).sum(axis=-1)
            for _, part in self.in_blocks(theta[..., 0].size if theta.size else 1)
        )
        return np.where(np.isnan(total), -np.inf, total)

    def evaluate(self, theta: Array, replicates: Any = None) -> tuple[Array, Array, Array]:
        """Return the value, gradient and Hessian at ``(replicates, size)`` parameters."""
        totals: Any = None
        for _, part in self.select(replicates).in_blocks(len(theta)):
            if len(theta) == 1 and not part.lifetimes.is_batch:
                # On few rows, numpy takes twice as long to broadcast as to use vectors and scalars.
                rows = part.terms(theta[0], 2).map(_AS_BATCH)
            else:
                rows = part.terms(theta, 2)
            if part.weights is not None:
                rows = rows.map(part.weighted)
            sums = (
                rows.value.sum(axis=-1),
                part.case_law.gradient(rows.first),
                part.case_law.hessian(rows.second),
            )
            totals = sums if totals is None else tuple(map(np.add, totals, sums))
        return totals

    def shift_response(self, theta: Array, predictor: int) -> tuple[Array, list[Array]]:
        """Return each case's score in one predictor, and how every score responds to that one."""
        terms = self.terms(theta, 2)
        return terms.first[predictor], terms.second_with(predictor)

    def predictor_step(self, theta: Array, predictor: int, size: float) -> tuple[Values, Values]:
        """Return a small step in one predictor, for its rows and for the cases."""
        step = self.law.steps(self.law.linear(theta), size)[predictor] * np.ones(self.nrows)
        return step, step

    def differenced_in_predictor(
        self, function: Callable[[Self], Sequence[Array]], theta: Array, predictor: int
    ) -> list[Array]:
        """Return the derivatives of a function of the cases in one of their predictors."""
        step, of_cases = self.predictor_step(
            theta, predictor, max(_DIFFERENCE, np.sqrt(self.law.noise))
        )

        def moved(change: Values) -> Sequence[Array]:
            predictors, own = list(self.law.predictors), self.law.predictors[predictor]
            predictors[predictor] = own._replace(
                offset=change if own.offset is None else own.offset + change
            )
            return function(self.with_predictors(predictors))

        return [(a - b) / (2 * of_cases) for a, b in zip(moved(step), moved(-step), strict=True)]

    def location_slopes(self, theta: Array) -> Array:
        """Return the derivatives of each case's location in the first predictor's coefficients."""
        effect = self.case_law.predictors[0]
        if effect.design is None:
            return np.zeros((self.ncases, effect.size))
        slope = self.law.link.slope(effect.values(theta[self.law.slices[0]]))
        return effect.design * np.asarray(slope)[..., None]

    def time_response(self, theta: Array) -> list[Array]:
        """Return how each case's scores respond to its log times; entry times stay."""
        return self.differenced_in_time(lambda moved: moved.terms(theta, 1).first, theta)

    def differenced_in_time(
        self, function: Callable[[Self], Sequence[Array]], theta: Array
    ) -> list[Array]:
        """Return the derivatives of a function of the cases in their log times."""
        step = max(_DIFFERENCE, np.sqrt(self.law.noise)) * float(self.law.location_units(theta)[0])
        above, below = (
            function(replace(self, lifetimes=self.lifetimes.later(s))) for s in (step, -step)
        )
        return [(a - b) / (2 * step) for a, b in zip(above, below, strict=True)]

    def log_predictive(self, theta: Array, rows: slice) -> Array:
        """Return the log-likelihood of one unit of each of some rows, given all other units."""
        return self.take(rows).terms(theta).value

    @np.errstate(all="ignore")
    def draw(self, theta: Array, batch: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Return ``(*batch, rows)`` uncensored log lifetimes, given survival to entry."""
        return self.law.at(theta).draw((*batch, self.nrows), rng, self.recorded.entry)

    def climb(
        self,
        coordinates: Coordinates,
        start: Array,
        maxiter: int,
        objective: Objective | None = None,
    ) -> Solution:
        """Climb the likelihood, or a penalised `objective`, from each of a batch of starts."""
        # The Hessian's relative error at the stop is about sqrt(tolerance / rows).
        tolerance = newton.TOLERANCE if objective else min(1e-17 * self.nrows**2, 1e-5)
        return newton.maximize(
            objective or self.evaluate,
            start,
            coordinates.longest_steps(self.law, start[0]),
            maxiter,
            tolerance,
            self.law.noise * self.nrows,
        )

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        """Find the highest maximum of one sample; return a batch of one."""
        return self.climb(coordinates, self.start()[None], maxiter)

    def identify(
        self, coordinates: Coordinates, theta: Array, information: Array
    ) -> Identification:
        """Split the parameter space at `theta` into identified and flat directions."""
        return identify(self.law, coordinates, theta, information)

    def may_have_several_maxima(self, theta: Array) -> bool:
        """Tell whether a maximum found at `theta` could be only a local one."""
        return False

    def is_held_back(self, objective: Objective, solution: Solution) -> Array:
        """Tell which members of a batch stopped only because a shape reached its limit."""
        return np.zeros(len(solution.theta), bool)

    def has_spike(self, theta: Array) -> bool:
        """Tell whether the density has a narrow peak on a few failures, or on tied ones."""
        return False

    def rests_on_few(self, theta: Array) -> bool:
        """Tell whether the density has an edge, so that chi-square theory fails."""
        return False

    @np.errstate(all="ignore")
    def is_unbounded(self, theta: Array) -> bool:
        """Tell whether a diverging fit owes its likelihood to a density that collapses."""
        collapsed = (self.law.at(theta).spread() < 1e-8) & self.recorded.exact
        return bool(collapsed.any()) or self.has_spike(theta)


#: Cases whose rows follow a family.
FamilyCases: TypeAlias = Cases[Regression]
