"""Coordinates in which a likelihood's ridges are nearly straight.

Along a ridge the fitted distribution hardly changes, while its parameters follow a curve that
Newton's method can only creep along. So the location is replaced by a central quantile, and a
scale parameter by the distance between two quantiles: both settle on any ridge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bslife.estimation.likelihood import Likelihood
from bslife.estimation.regression import Predictor, Regression
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values
from bslife.families.flexible import FlexibleFamily

# The quantiles are those of the failures, since the data say nothing about later ones.
_SHARES_OF_FAILURES = np.array([0.2, 0.45, 0.7])


class Shear:
    """Take a function of the other log shapes away from one predictor, as far as it can follow."""

    def __init__(
        self, regression: Regression, index: int, function: Callable[[LogShapes], Derivatives]
    ) -> None:
        self.function, self.target = function, regression.slices[index]
        inputs = [j for j in range(1, len(regression.predictors)) if j != index]
        self.shapes = Regression(
            regression.family,
            regression.link,
            [p if j in inputs else Predictor(None, 0) for j, p in enumerate(regression.predictors)],
        )
        self.columns = np.r_[tuple(regression.slices[j] for j in inputs)].astype(int)
        by_row = any(values.size > 1 for values in self.shapes.linear(np.zeros(self.shapes.size)))
        self.projection = _projection(regression.predictors[index], by_row)

    def shift(self, point: Array, active: Values) -> tuple[Array, Derivatives]:
        """Return what is taken from the predictor's coefficients, and the function by row."""
        rows = self.function(self.shapes.linear(point[:, self.columns])[1:])
        ones = np.ones((len(point), self.projection.shape[1])) * active
        rows = rows.map(lambda entry: entry * ones)
        return rows.value @ self.projection.T, rows

    def pull_back(self, rows: Derivatives, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Carry a gradient and Hessian from after the shear to before it."""
        jacobian = np.tile(np.eye(gradient.shape[1]), (len(gradient), 1, 1))
        jacobian[:, self.target, self.columns] = -self.projection @ self.shapes.spread_out(
            rows.first
        )
        weights = gradient[:, self.target] @ self.projection
        hessian = jacobian.mT @ hessian @ jacobian
        hessian[:, self.columns[:, None], self.columns] -= self.shapes.hessian(
            [weights * entry for entry in rows.second]
        )
        return (gradient[:, None, :] @ jacobian)[:, 0], hessian


def _projection(predictor: Predictor, by_row: bool) -> Array:
    """Return the matrix that turns a change in the predictor into one in its coefficients."""
    design = predictor.design
    if design is None:
        return np.ones((predictor.size, 1))
    inverse = np.linalg.pinv(design.T @ design, hermitian=True, rtol=0.0) @ design.T
    constant = inverse.sum(axis=1, keepdims=True)
    # Without an intercept, the predictor cannot make up for a change of shape.
    return (inverse if by_row else constant) * np.allclose(design @ constant, 1.0, atol=1e-6)


class Evaluation(NamedTuple):
    """A batch of points in a chart, with the log-likelihood and its derivatives there."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array
    #: The same points, and minus the Hessian, in working coordinates.
    theta: Array
    information: Array


class Chart:
    """The straightened coordinates of one likelihood.

    Methods take `rescaled`: for each member of a batch, whether its scale parameter is
    replaced too. It must not be when that parameter is held.
    """

    def __init__(self, likelihood: Likelihood, family: FlexibleFamily) -> None:
        self.likelihood, regression = likelihood, likelihood.regression
        failed, counts = np.broadcast_arrays(likelihood.lifetimes.failed, likelihood.counts)
        share = max((failed * counts).sum(), 1e-3) / counts.sum()
        low, centre, high = family.kernel.from_log_cdf(np.log(share * _SHARES_OF_FAILURES))
        ends = np.array([low, high])[:, None, None]

        def log_width(log_shapes: LogShapes) -> Derivatives:
            width = family.quantile(ends, log_shapes).map(
                lambda entry: entry[1] - entry[0] if np.ndim(entry) else 0.0
            )
            return width.chain(np.log(width.value), 1 / width.value, -1 / width.value**2)

        self.centring = Shear(regression, 0, lambda shapes: family.quantile(centre, shapes))
        self.scaling = None
        if family.scale_name is not None:
            index = 1 + family.shape_names.index(family.scale_name)
            if regression.predictors[index].size:
                self.scaling = Shear(regression, index, log_width)

    def _shears(self, rescaled: Array) -> list[tuple[Shear, Values]]:
        scaling = [] if self.scaling is None else [(self.scaling, rescaled[:, None])]
        return [*scaling, (self.centring, 1.0)]

    def point(self, theta: Array, rescaled: Array) -> Array:
        """Return the points that stand for a batch of working coordinates."""
        point = theta.copy()
        for shear, active in reversed(self._shears(rescaled)):
            point[:, shear.target] += shear.shift(point, active)[0]
        return point

    def evaluate(self, point: Array, rescaled: Array, replicates: Array | None) -> Evaluation:
        """Evaluate the likelihood of some replicates, each at its own point."""
        theta, applied = point.copy(), []
        for shear, active in self._shears(rescaled):
            shift, rows = shear.shift(theta, active)
            theta[:, shear.target] -= shift
            applied.append((shear, rows))
        value, gradient, hessian = self.likelihood.evaluate(theta, replicates)
        information = -hessian
        for shear, rows in reversed(applied):
            gradient, hessian = shear.pull_back(rows, gradient, hessian)
        value = np.where(np.isfinite(value + hessian.sum(axis=(1, 2))), value, -np.inf)
        return Evaluation(point, value, gradient, hessian, theta, information)
