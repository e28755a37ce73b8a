"""The map between the coordinates that are solved in and the parameters that are reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bslife.estimation.design import Design
from bslife.estimation.law import AnyLaw, Law, Predictor
from bslife.families.derivatives import Array


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Three descriptions of one point, each with any leading batch axes.

    ``params`` are reported. ``log_params`` are the same with positive parameters as logs.
    ``theta`` holds only the free ones, in well-conditioned coordinates:
    ``log_params = base + transform @ theta``.

    Attributes
    ----------
    base, transform : ndarray
        The affine map above. `base` holds the fixed parameters and zeros.
    is_positive, is_free : ndarray of bool
        Which reported parameters are positive, and which are estimated.
    root, inverse_root : ndarray
        ``|root @ step|`` is the root mean square change that a step makes in the predictors.
    """

    base: Array
    transform: Array
    is_positive: Array
    is_free: Array
    root: Array
    inverse_root: Array

    def log_params(self, theta: Array) -> Array:
        """Return all parameters, with the positive ones as logs."""
        return self.base + theta @ self.transform.T

    def params(self, theta: Array) -> Array:
        """Return the reported parameters."""
        return from_logs(self.log_params(theta), self.is_positive)

    def theta(self, params: Array) -> Array:
        """Return the working coordinates of reported parameters."""
        return self.theta_of_logs(to_logs(params, self.is_positive))

    def theta_of_logs(self, log_params: Array) -> Array:
        """Invert :meth:`log_params`."""
        free = log_params[..., self.is_free]
        return np.linalg.solve(self.transform[self.is_free], free[..., None])[..., 0]

    def longest_steps(self, law: Law, theta: Array) -> Array:
        """Return step limits that move log shapes by about 2, and locations by about 5."""
        eta_unit = 1.0 if law.link.is_log else law.location_units(theta)[1]
        lengths = np.sqrt((self.inverse_root**2).sum(axis=1))
        return 2 * lengths * law.with_location_unit(np.asarray(2.5 * eta_unit))

    def leading(self, size: int) -> Coordinates:
        """Return the coordinates of the first entries of ``theta``, for a smaller model."""
        root, inverse_root = self.root[:size, :size], self.inverse_root[:size, :size]
        return replace(
            self, transform=self.transform[:, :size], root=root, inverse_root=inverse_root
        )

    def jacobian(self, theta: Array) -> Array:
        """Return the derivative of the reported parameters in ``theta``."""
        return np.where(self.is_positive, self.params(theta), 1.0)[..., None] * self.transform


def to_logs(params: Array, is_positive: Array) -> Array:
    """Replace the positive parameters by their logs."""
    return np.log(params, out=np.array(params, dtype=float), where=is_positive)


@np.errstate(over="ignore")
def from_logs(log_params: Array, is_positive: Array) -> Array:
    """Invert :func:`to_logs`."""
    return np.exp(log_params, out=np.array(log_params, dtype=float), where=is_positive)


def working_law(
    reported: AnyLaw, fixed: Array, designs: Sequence[Design | None] | None = None
) -> tuple[AnyLaw, Coordinates]:
    """Return the law to solve in, and its coordinates.

    Parameters
    ----------
    reported : Law
        The law whose ``theta`` is ``log_params``.
    fixed : ndarray
        The held values of the reported parameters; NaN where they are free.
    designs : sequence, optional
        Each predictor's design, where its Gram matrix has been computed already.
    """
    is_free, is_positive = np.isnan(fixed), reported.is_positive
    base = np.where(is_free, 0.0, to_logs(fixed, is_positive))
    size = int(is_free.sum())
    transform, root, inverse_root = np.zeros((len(fixed), size)), np.eye(size), np.eye(size)
    predictors, first, means = [], 0, None
    for index, (predictor, part) in enumerate(
        zip(reported.predictors, reported.slices, strict=True)
    ):
        matrix, _, offset = predictor
        free = part.start + np.flatnonzero(is_free[part])
        own = slice(first, first + len(free))
        first = own.stop
        design = designs[index] if designs else None
        if len(free) < predictor.size:  # fixed parameters become an offset
            offset = base[part.start] if matrix is None else predictor.values(base[part])
            matrix = matrix[:, is_free[part]] if matrix is not None and len(free) else None
            design = None
        if (
            matrix is not None
            and not index
            and reported.holds_intercept
            and is_free[part.stop :].all()
        ):
            # The other parameters are solved for at the covariates' means.
            means = matrix.mean(axis=0)
            matrix, design = matrix - means, None
        if matrix is None:
            transform[free, own] = 1.0
        elif not index and reported.has_histories:
            _, transform[free, own], root[own, own], inverse_root[own, own] = Design(
                reported.observed(matrix)
            ).working()
            matrix = matrix @ transform[free, own]
        else:
            matrix, transform[free, own], root[own, own], inverse_root[own, own] = (
                design or Design(matrix)
            ).working()
        predictors.append(Predictor(matrix, len(free), offset))
    if means is not None:
        count, others = len(means), slice(reported.slices[0].stop, None)
        transform[others, :count] = -means @ transform[is_free][:count, :count]
    coordinates = Coordinates(base, transform, is_positive, is_free, root, inverse_root)
    return reported.with_predictors(predictors), coordinates
