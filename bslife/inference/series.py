"""A system that fails as soon as one of its independent failure modes does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import accumulate, product
from typing import Any, Self

import numpy as np
from scipy import special

from bslife.blocks import blocks
from bslife.estimation.law import Law, Predictor
from bslife.estimation.lives import Lives
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.kernels import SmallestExtreme, log1mexp, log_sum_exp
from bslife.inference.quantities import Quantity
from bslife.inference.roots import solve_increasing

_ONSET, _FAR_TAIL = -1e-3, -36.0  # log survivals
_BLOCK_CELLS = 65_536
_NODES, _WEIGHTS = special.roots_sh_legendre(32)
# A tanh-sinh rule over probabilities, which runs far into the upper tail for the sake of means.
_STEP = 1 / 32
_ABSCISSAE = np.arange(-3.25, 6.5, _STEP)
_LOGITS = np.pi * np.sinh(_ABSCISSAE)
_LOG_WIDTHS = np.log(np.pi * _STEP * np.cosh(_ABSCISSAE))


def _by_node(values: Array, ndim: int) -> Array:
    """Put a rule's nodes on a new first axis, before `ndim` others."""
    return values.reshape(-1, *[1] * ndim)


class SeriesLives(Lives):
    """The least of some independent lives, whose cumulative hazards add up."""

    kernel = SmallestExtreme()

    def __init__(self, modes: Sequence[Lives]) -> None:
        self.modes = modes

    @cached_property
    def location(self) -> Array:  # type: ignore[override]
        """The log median."""
        return self.median()

    @property
    def undefined(self) -> Array:
        """Whether any mode lacks a covariate, or a positive life."""
        return reduce(np.logical_or, (mode.undefined for mode in self.modes))

    def log_survival(self, log_time: Values) -> Array:
        """Return the log chance that no mode has struck."""
        return reduce(np.add, (mode.log_survival(log_time) for mode in self.modes))

    def log_hazard(self, log_time: Values) -> Array:
        """Return the log of the sum of the modes' hazards."""
        return reduce(np.logaddexp, (mode.log_hazard(log_time) for mode in self.modes))

    def standardize(self, log_time: Values) -> Array:
        """Return the log cumulative hazard."""
        return np.log(-self.log_survival(log_time))

    def cure_logit(self, log_time: Values) -> Values:
        """Return the log odds that no mode will ever strike a unit that has lived so long."""
        return special.logit(np.exp(self.log_survival(np.inf) - self.log_survival(log_time)))

    def unstandardize(self, z: Values) -> Array:
        """Return the log time at which the log cumulative hazard reaches `z`."""

        # One mode alone reaches the hazard last, and none can reach its even share before.
        def first(log_survival: Values) -> Array:
            return reduce(np.minimum, (m.from_log_survival(log_survival) for m in self.modes))

        low, high = first(-np.exp(z) / len(self.modes)), first(-np.exp(z))
        if (unbounded := np.isposinf(high)).any():  # plateaus, which the system may still pass
            ends = (mode.susceptible.from_log_survival(_FAR_TAIL) for mode in self.modes)
            passes = self.standardize(np.inf) > z
            high = np.where(unbounded & passes, reduce(np.maximum, ends), high)

        def gap(log_time: Array) -> tuple[Array, Array]:
            reached = self.standardize(log_time)
            return reached - z, np.exp(self.log_hazard(log_time) - reached)

        return solve_increasing(gap, low, high)

    def _nodes(self, start: Values, end: Values) -> Any:
        """Yield runs of log lives between two log times, and their log weights given the first."""
        survived = self.log_survival(start)
        drop = self.log_survival(end) - survived
        log_mass = log1mexp(drop)
        for run in blocks(len(_LOGITS), drop.size, _BLOCK_CELLS):
            below, above, width = (
                _by_node(values[run], drop.ndim)
                for values in (special.log_expit(_LOGITS), special.log_expit(-_LOGITS), _LOG_WIDTHS)
            )
            failed = log_mass + below
            left = np.where(failed < -1, log1mexp(failed), np.logaddexp(drop, log_mass + above))
            times = self.from_log_survival(survived + left)
            usable = np.isfinite(times)
            yield np.where(usable, times, 0.0), np.where(usable, failed + above + width, -np.inf)

    def moments(self) -> tuple[Array, Array]:
        """Return the mean of the log time less the location, and its standard deviation."""
        runs = [
            [(np.exp(logs) * (times - self.location) ** k).sum(axis=0) for k in (1, 2)]
            for times, logs in self._nodes(-np.inf, np.inf)
        ]
        first, second = np.sum(runs, axis=0)
        return first, np.sqrt(second - first**2)

    def log_expected(self, start: Values, end: Values, origin: Values = None) -> Array:
        """Return the log mean of the life cut off at `end`, less any `origin`, given `start`."""

        def less_origin(times: Values) -> Values:
            return times if origin is None else times + log1mexp(np.minimum(origin - times, 0.0))

        beyond = self.log_survival(end) - self.log_survival(start)
        total = np.where(np.isneginf(beyond), beyond, beyond + less_origin(end))
        for times, log_weights in self._nodes(start, end):
            terms = less_origin(times) + log_weights
            total = np.logaddexp(total, log_sum_exp(terms))
        # Where the mean does not exist, the terms of the far tail do not die away.
        return np.where(np.isposinf(end) & (terms[-1] > total - 12), np.inf, total)

    def log_incidence(self, mode: int, start: Values, end: Values) -> Array:
        """Return the log chance of failing from one mode by `end`, given survival to `start`."""
        own, rest = self.modes[mode], [m for j, m in enumerate(self.modes) if j != mode]
        survived, end = own.log_survival(start), np.maximum(start, end)
        if not rest:
            return log1mexp(own.log_survival(end) - survived)
        others = SeriesLives(rest)
        spared = others.log_survival(start)

        def score_at(log_time: Array) -> Array:
            """Return the normal score of the mode's own chance, which is the variable."""
            return -special.ndtri_exp(np.clip(own.log_survival(log_time) - survived, _FAR_TAIL, 0))

        def first_other(fall: float) -> Array:
            return reduce(
                np.minimum, (m.from_log_survival(m.log_survival(start) + fall) for m in rest)
            )

        # Nothing happens once another mode has surely struck, and its onset may be sudden.
        last = score_at(np.minimum(end, first_other(_FAR_TAIL)))
        first = -np.sqrt(np.minimum(last, 0.0) ** 2 + 64)
        onset = np.clip(
            score_at(first_other(_ONSET)), (2 * first + last) / 3, (first + 7 * last) / 8
        )
        total = np.full(last.shape, -np.inf)
        runs = blocks(len(_NODES), last.size, _BLOCK_CELLS)
        for (low, high), run in product([(first, onset), (onset, last)], runs):
            scores = low + (high - low) * _by_node(_NODES[run], last.ndim)
            times = own.from_log_survival(survived + special.log_ndtr(-scores))
            weights = _by_node(_WEIGHTS[run], last.ndim) * (high - low) / np.sqrt(2 * np.pi)
            terms = np.log(weights) - scores**2 / 2 + others.log_survival(times) - spared
            total = np.logaddexp(total, log_sum_exp(terms))
        return np.where(np.isneginf(last), last, np.minimum(total, 0.0))


@dataclass(frozen=True)
class Incidence(Quantity):
    """The chance of failing from the mode at one position; a "cdf" on the logistic kernel."""

    mode: int = 0

    def unbounded(self, lives: Lives) -> Array:
        """Return its logit."""
        assert isinstance(lives, SeriesLives)
        found = lives.log_incidence(self.mode, self._log_time(self.given), self._log_time(self.at))
        return found - log1mexp(found)


class SeriesLaw(Law):
    """The modes' laws for the same rows, with their parameters end to end.

    Only the modes at the `active` positions can strike. The rest keep their parameters, so that
    a system can be compared with itself less a mode.
    """

    kernel = SmallestExtreme()

    def __init__(self, laws: Sequence[Law], active: Sequence[int]) -> None:
        super().__init__(laws[0].link, [own for law in laws for own in law.predictors])
        self.laws, self.active = laws, active
        self.has_plateau = all(laws[mode].has_plateau for mode in active)
        ends = list(accumulate((len(law.predictors) for law in laws), initial=0))
        self._parts = list(map(slice, ends, ends[1:]))

    def _thetas(self, theta: Array) -> list[Array]:
        return np.split(theta, list(accumulate(law.size for law in self.laws))[:-1], axis=-1)

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        """Return the same system with other predictors."""
        pairs = zip(self.laws, self._parts, strict=True)
        return type(self)([law.with_predictors(predictors[own]) for law, own in pairs], self.active)

    def take(self, rows: Any) -> Self:
        """Return the law of some of the rows."""
        return type(self)([law.take(rows) for law in self.laws], self.active)

    def lives(self, linear: Sequence[Array]) -> SeriesLives:
        """Return the system's lives at given values of every mode's predictors."""
        return SeriesLives([self.laws[j].lives(linear[self._parts[j]]) for j in self.active])

    def slopes(self, function: Callable[[Lives], Array], linear: Sequence[Array]) -> list[Array]:
        """Return a function's derivatives in each predictor, as each mode's law takes them."""
        modes, found = list(self.lives(linear).modes), []

        def with_one(place: int, own: Lives) -> Array:
            return function(SeriesLives([*modes[:place], own, *modes[place + 1 :]]))

        for mode, (law, part) in enumerate(zip(self.laws, self._parts, strict=True)):
            if mode in self.active:
                found += law.slopes(partial(with_one, self.active.index(mode)), linear[part])
            else:
                found += [np.zeros(1)] * len(law.predictors)
        return found

    def embed(self, other: Law, theta: Array, nrows: int) -> None:
        """Return None: systems are compared mode by mode."""

    def paper(self, theta: Array) -> tuple[Family, LogShapes]:
        """Return the paper of the first mode that can strike."""
        return self.laws[self.active[0]].paper(self._thetas(theta)[self.active[0]])

    def ridge_advice(self, theta: Array) -> str:
        """Return the advice of every mode."""
        pairs = zip(self.laws, self._thetas(theta), strict=True)
        return " ".join(dict.fromkeys(law.ridge_advice(own) for law, own in pairs))
