"""The map between the coordinates that are solved in and the parameters that are reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bslife.estimation.design import Design
from bslife.estimation.regression import Predictor, Regression
from bslife.families.derivatives import Array

_PROBE_ROWS = 256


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
        free = to_logs(params, self.is_positive)[..., self.is_free]
        return np.linalg.solve(self.transform[self.is_free], free[..., None])[..., 0]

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


def working_regression(
    reported: Regression, fixed: Array, designs: Sequence[Design | None] | None = None
) -> tuple[Regression, Coordinates]:
    """Return the regression to solve in, and its coordinates.

    Parameters
    ----------
    reported : Regression
        The regression whose ``theta`` is ``log_params``.
    fixed : ndarray
        The held values of the reported parameters; NaN where they are free.
    designs : sequence, optional
        Each predictor's design, where its Gram matrix has been computed already.
    """
    is_free, is_positive = np.isnan(fixed), reported.is_log_shape
    base = np.where(is_free, 0.0, to_logs(fixed, is_positive))
    size = int(is_free.sum())
    transform, root, inverse_root = np.zeros((len(fixed), size)), np.eye(size), np.eye(size)
    predictors, first = [], 0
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
        if matrix is None:
            transform[free, own] = 1.0
        else:
            matrix, transform[free, own], root[own, own], inverse_root[own, own] = (
                design or Design(matrix)
            ).working()
        predictors.append(Predictor(matrix, len(free), offset))
    coordinates = Coordinates(base, transform, is_positive, is_free, root, inverse_root)
    return Regression(reported.family, reported.link, predictors), coordinates


def location_units(regression: Regression, theta: Array) -> tuple[Array, Array]:
    """Return the residuals' typical spread, and the change in ``eta`` per unit of location.

    Both have the batch shape of `theta`.
    """
    nrows = len(design) if (design := regression.predictors[0].design) is not None else 0
    if nrows > _PROBE_ROWS:
        regression = regression.take(slice(None, None, nrows // _PROBE_ROWS + 1))
    eta, *log_shapes = regression.linear(theta)
    typical = [
        shape[..., 0] if shape.shape[-1] == 1 else shape.mean(axis=-1) for shape in log_shapes
    ]
    ones = np.ones(theta.shape[:-1])
    if regression.link.is_log:
        return regression.family.spread(typical) * ones, ones
    eta_unit = (1 / np.abs(regression.link.slope(eta))).mean(axis=-1)
    return regression.family.spread(typical) * ones, eta_unit


def with_location_unit(regression: Regression, unit: Array) -> Array:
    """Return ``(..., size)`` units for ``theta``: `unit` for the coefficients, else 1."""
    units = np.ones((*np.shape(unit), regression.size))
    units[..., regression.slices[0]] = np.asarray(unit)[..., None]
    return units
