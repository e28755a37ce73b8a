"""Coordinates in which a likelihood's ridges are nearly straight.

Along a ridge the fitted distribution hardly changes, while its parameters follow a curve that
Newton's method can only creep along. So the location is replaced by a low quantile, and a
scale parameter by the distance between two quantiles: both settle on any ridge.
"""

import numpy as np

from bslife.blocks import spread_subsample
from bslife.estimation.cases import FamilyCases
from bslife.estimation.law import Predictor
from bslife.estimation.regression import Regression
from bslife.estimation.ridges.limits import ridges_of
from bslife.families.derivatives import Array, Derivatives, LogShapes, Values

_PROBE_ROWS = 1024
# The earliest failure, where a ridge may form an edge, and the failures' upper quartile.
_ANCHORS = np.array([0.0, 0.75])
_FURTHEST_LEVEL = 30.0
_CLOSEST_LEVELS = 0.05


class Shear:
    """Takes a function of the other log shapes away from one predictor."""

    def __init__(self, regression: Regression, index: int) -> None:
        self.target = regression.slices[index]
        inputs = [
            j for j in range(1, len(regression.predictors) - regression.has_plateau) if j != index
        ]
        self.shapes = Regression(
            regression.family,
            regression.link,
            [p if j in inputs else Predictor(None, 0) for j, p in enumerate(regression.predictors)],
        )
        self.columns = np.r_[tuple(regression.slices[j] for j in inputs)].astype(int)
        by_row = any(values.size > 1 for values in self.log_shapes(np.zeros((1, regression.size))))
        self.projection = _projection(regression.predictors[index], by_row)

    def log_shapes(self, theta: Array) -> LogShapes:
        """Return the function's arguments, with zero for the predictor's own shape."""
        return self.shapes.linear(theta[:, self.columns])[1:]

    def pull_back(self, rows: Derivatives, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Carry a gradient and Hessian back through the shear by the function `rows`."""
        ones = np.ones((len(gradient), self.projection.shape[1]))
        slopes = self.shapes.spread_out([ones, *rows.first[1:]])
        jacobian = np.tile(np.eye(gradient.shape[1]), (len(gradient), 1, 1))
        jacobian[:, self.target, self.columns] = -self.projection @ slopes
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


class Atlas:
    """What the charts of one likelihood share."""

    def __init__(self, cases: FamilyCases) -> None:
        regression, family = cases.law, cases.law.family.susceptible
        self.family, self.centring, self.scaling = family, Shear(regression, 0), None
        if (scale_name := ridges_of(regression).scale_name) is not None:
            index = 1 + family.shape_names.index(scale_name)
            if regression.predictors[index].size:
                self.scaling = Shear(regression, index)
        failed = np.atleast_2d(cases.lifetimes.failed).any(axis=0)
        rows = np.flatnonzero(failed | ~failed.any())
        if len(rows) > _PROBE_ROWS:
            rows = rows[spread_subsample(len(rows), _PROBE_ROWS)]
        self.probe = cases.take(rows)

    def levels(self, theta: Array, replicates: Array) -> Array:
        """Return ``(2, replicates, 1)`` standardised residuals, of an early and a late failure.

        Quantiles at fixed probabilities could lie where there are no data, and run away there.
        """
        probe = self.probe.select(replicates)
        location, log_shapes = probe.law.locate(theta)
        z = self.family.standardized(probe.lifetimes.typical - location, log_shapes).value
        seen = np.broadcast_to(probe.lifetimes.failed, z.shape)
        ranks = (seen.sum(axis=1, keepdims=True) * _ANCHORS).astype(int)
        anchors = np.take_along_axis(np.sort(np.where(seen, z, np.inf), axis=1), ranks, axis=1)
        levels = np.clip(anchors, -_FURTHEST_LEVEL, _FURTHEST_LEVEL).T[:, :, None]
        levels[0] = np.minimum(levels[0], levels[1] - _CLOSEST_LEVELS)
        return levels


class Chart:
    """Straightened coordinates about each member of a batch.

    Parameters
    ----------
    atlas : Atlas
        That of the likelihood.
    theta : ndarray
        ``(members, size)`` working coordinates, which are the charts' origins.
    replicates : ndarray of int
        Which replicates of the likelihood the members belong to.
    held : ndarray of bool
        The coordinates that each member may not change.
    """

    def __init__(self, atlas: Atlas, theta: Array, replicates: Array, held: Array) -> None:
        self.atlas, self.theta = atlas, theta
        self.levels = atlas.levels(theta, replicates)
        self.shears = [shear for shear in (atlas.scaling, atlas.centring) if shear is not None]
        self.held = held
        self.functions = [self._function(shear, theta, 2) for shear in self.shears]

    def _function(self, shear: Shear, theta: Array, order: int) -> Derivatives:
        """Return the early quantile, or the log distance from it to the late one."""
        family, log_shapes = self.atlas.family, shear.log_shapes(theta)
        if shear is self.atlas.centring:
            return family.quantile(self.levels[0], log_shapes, order)
        width = family.quantile(self.levels, log_shapes, order).map(_difference)
        log_width = width.chain(np.log(width.value), 1 / width.value, -1 / width.value**2)
        return log_width.scaled(~self.held[:, shear.target].any(axis=1, keepdims=True))

    def pull_back(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """Return the gradient and Hessian in the chart, from those in working coordinates."""
        for shear, rows in zip(self.shears[::-1], self.functions[::-1], strict=True):
            gradient, hessian = shear.pull_back(rows, gradient, hessian)
        return gradient, hessian

    def move(self, step: Array) -> Array:
        """Return the working coordinates that lie a step away in the chart."""
        theta = self.theta + step
        for shear, before in zip(self.shears, self.functions, strict=True):
            change = self._function(shear, theta, 0).value - before.value
            theta[:, shear.target] -= change @ shear.projection.T
        return theta


def _difference(pair: Values) -> Values:
    return pair[1] - pair[0] if np.ndim(pair) else 0.0
