"""Functions of the parameters, in the two forms that the methods of limits need."""

# ruff: noqa: D102  (overrides inherit the interface's docstrings)

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.fit import Fit
from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.inference import prediction
from bslife.inference.quantities import Quantity

#: ``target(theta, members)`` gives, for each member of a batch, its own function's value,
#: gradient and Hessian in the working coordinates.
Target: TypeAlias = Callable[[Array, Array], tuple[Array, Array, Array]]

_DIFFERENCE = 1e-4
_NUDGE = 0.1  # the share of that step over which a slope is taken


class Estimand(ABC):
    """Some smooth functions of ``log_params``, each on an unbounded scale.

    A subclass gives :meth:`paired`; it overrides the rest only to be faster.
    """

    #: The number of functions.
    count: int

    @abstractmethod
    def paired(self, log_params: Array, members: Array) -> tuple[Array, Array]:
        """Return the value and gradient of function ``members[i]`` at ``log_params[i]``."""

    def crossed(self, log_params: Array, members: slice) -> tuple[Array, Array]:
        """Return the values and gradients of a run of the functions, at each of a batch."""
        found = [
            self.paired(log_params, np.full(len(log_params), member))
            for member in range(self.count)[members]
        ]
        values, gradients = zip(*found, strict=True)
        return np.stack(values, axis=1), np.stack(gradients, axis=1)

    def target(self, fit: Fit) -> Target:
        """Return the functions of a fit's working coordinates, with their second derivatives."""
        coordinates = fit.coordinates
        steps = _DIFFERENCE * (coordinates.inverse_root * fit.cases.law.units(fit.theta)).T
        moves = np.vstack([np.zeros(len(steps)), steps])

        def target(theta: Array, members: Array) -> tuple[Array, Array, Array]:
            moved = coordinates.log_params(theta[:, None] + moves)
            values, slopes = self.paired(np.concatenate(moved), members.repeat(len(moves)))
            slopes = slopes.reshape(moved.shape) @ coordinates.transform
            bend = np.linalg.solve(steps, slopes[:, 1:] - slopes[:, :1])
            return values[:: len(moves)], slopes[:, 0], (bend + bend.mT) / 2

        return target

    @property
    def vanishing(self) -> "Estimand | None":
        """Other functions, if these are -inf wherever those are not positive."""
        return None


@dataclass(frozen=True, eq=False)
class LogParameters(Estimand):
    """The entries of ``log_params`` themselves."""

    count: int

    def paired(self, log_params: Array, members: Array) -> tuple[Array, Array]:
        return log_params[np.arange(len(members)), members], np.eye(self.count)[members]

    def crossed(self, log_params: Array, members: slice) -> tuple[Array, Array]:
        return log_params[:, members], np.eye(self.count)[members]

    def target(self, fit: Fit) -> Target:
        base, transform = fit.coordinates.base, fit.coordinates.transform

        def target(theta: Array, members: Array) -> tuple[Array, Array, Array]:
            rows = transform[members]
            return base[members] + (rows * theta).sum(axis=1), rows, np.zeros((len(theta), 1, 1))

        return target


@dataclass(frozen=True, eq=False)
class Predictions(Estimand):
    """One quantity for each of the `count` rows of a law."""

    quantity: Quantity
    law: Law
    count: int

    @cached_property
    def _affine(self) -> tuple[Array, Array]:
        """The rows' ``(predictors, rows, size)`` designs, and their offsets."""
        law, ones = self.law, np.ones(self.count)
        offsets = np.array([at * ones for at in law.linear(np.zeros(law.size))])
        designs = [law.spread_out(list(np.outer(unit, ones))) for unit in np.eye(len(offsets))]
        return np.array(designs), offsets

    def _derivatives(self, log_params: Array, members: Array) -> tuple[Array, Array, Array, Array]:
        """Return the values, two orders of derivatives in the predictors, and their designs."""
        designs, offsets = (part[:, members] for part in self._affine)
        linear = offsets + (designs * log_params).sum(axis=2)
        runs = blocks(len(members), len(linear) ** 3, 65_536)
        parts = [self._differences(linear[:, run], members[run]) for run in runs]
        values, slopes, bends = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return values, slopes, bends, designs

    def _differences(self, linear: Array, members: Array) -> tuple[Array, Array, Array]:
        own, rows = self.quantity.take(members), self.law.take(members)
        steps = np.array([step + 0 * linear[0] for step in rows.steps(list(linear), _DIFFERENCE)])
        # Each predictor is moved in turn, and then each again for the slopes, all in one batch.
        eye = np.eye(len(linear))
        moves = np.hstack([0 * eye[:, :1], eye])[:, :, None]
        nudges = np.hstack([0 * eye[:, :1], eye, -eye])[:, :, None] * _NUDGE
        stencil = (moves[:, :, None] + nudges[:, None]) * steps[:, None, None]
        points = (linear[:, None, None] + stencil).reshape(len(linear), -1, len(members))
        values = prediction.at_predictors(own, rows, list(points)).reshape(stencil.shape[1:])
        above, below = values[:, 1 : 1 + len(eye)], values[:, 1 + len(eye) :]
        slopes = np.where(above == below, 0.0, (above - below) / (2 * _NUDGE * steps))
        bends = (slopes[1:] - slopes[0]) / steps[:, None]
        return values[0, 0], slopes[0], (bends + bends.swapaxes(0, 1)) / 2

    def paired(self, log_params: Array, members: Array) -> tuple[Array, Array]:
        values, slopes, _, designs = self._derivatives(log_params, members)
        return values, np.einsum("am,amk->mk", slopes, designs)

    def crossed(self, log_params: Array, members: slice) -> tuple[Array, Array]:
        arguments = self.quantity.take(members), self.law.take(members), log_params
        return prediction.evaluate(*arguments), prediction.gradient(*arguments)

    def target(self, fit: Fit) -> Target:
        coordinates = fit.coordinates

        def target(theta: Array, members: Array) -> tuple[Array, Array, Array]:
            values, slopes, bends, designs = self._derivatives(
                coordinates.log_params(theta), members
            )
            working = (designs @ coordinates.transform).swapaxes(0, 1)
            hessian = working.mT @ bends.transpose(2, 0, 1) @ working
            return values, (slopes.T[:, None] @ working)[:, 0], hessian

        return target

    @property
    def vanishing(self) -> Self | None:
        quantity = self.quantity
        is_life = (
            quantity.which in ("median", "mean", "quantile", "scale") and quantity.given is None
        )
        if not is_life or self.law.link.is_log:
            return None
        return replace(self, quantity=Quantity("linear", quantity.kernel))
