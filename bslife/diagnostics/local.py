"""Local influence (Cook 1986; Poon and Poon 1999), without the n x n curvature matrix."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from bslife.diagnostics import perturbations
from bslife.diagnostics.distance import whitener
from bslife.diagnostics.rows import map_equations, scores_times, squared_lengths, unit_sd
from bslife.estimation.cases import Cases
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array

SCHEMES = ("case_weight", "response", "covariate", "dispersion")


class Covariate(NamedTuple):
    """A column to perturb, and its coefficient's position in each predictor that holds it."""

    values: Array
    coefficients: Mapping[int, int]


class Curvatures(NamedTuple):
    """The curvatures of the likelihood displacement, for one unit of each row."""

    normal: Array
    conformal: Array
    cmax: float
    dmax: Array


def delta_times(fit: Fit, scheme: str, covariate: Covariate | None, matrix: Array) -> Array:
    """Return ``Delta' @ matrix``, with Delta in working coordinates."""
    rows = fit.cases.by_row
    delta: Callable[[Cases], Array]
    if scheme == "case_weight":
        return scores_times(fit, matrix)
    if scheme == "response":
        scale = unit_sd(rows.lifetimes.typical, rows.counts)
        delta = partial(perturbations.response_delta, fit=fit)
    elif covariate is not None:
        scale = unit_sd(covariate.values, rows.counts)
        delta = partial(perturbations.covariate_delta, fit=fit, coefficients=covariate.coefficients)
    else:
        scale, delta = 1.0, partial(perturbations.dispersion_delta, fit=fit)
    return map_equations(fit, lambda part: delta(part) @ (scale * matrix))


@np.errstate(all="ignore")
def curvatures(
    fit: Fit, scheme: str, covariate: Covariate | None = None, chosen: Array | None = None
) -> Curvatures:
    """Return the curvatures for all parameters, or for a mask of `chosen` ones."""
    # B = Delta' V Delta = root @ root.T has the nonzero eigenvalues of root.T @ root.
    root = delta_times(fit, scheme, covariate, fit.bread.T @ whitener(fit, chosen))
    if not root.shape[1]:
        raise ValueError(
            "Local influence needs a parameter with a standard error, and this fit has none. Use "
            "a simpler model."
        )
    values, dmax = spectrum(root, fit.cases.weights)
    if scheme == "case_weight" and not fit.estimator.is_likelihood:
        # In the sandwich's metric B is a projection, whose leading directions tie. Of those, take
        # the one that leads in the metric of the equations' slope, as for a likelihood.
        metric = whitener(fit, chosen, (fit.bread + fit.bread.T) / 2)
        moves = delta_times(fit, scheme, covariate, fit.bread.T @ metric)
        dmax = spectrum(moves, fit.cases.weights)[1] if moves.shape[1] else dmax
    diagonal = squared_lengths(root)
    return Curvatures(2 * diagonal, diagonal / np.linalg.norm(values), float(2 * values[-1]), dmax)


def spectrum(root: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return the nonzero eigenvalues of ``root @ root.T``, and its leading eigenvector."""
    values, axes = np.linalg.eigh((root.T if weights is None else root.T * weights) @ root)
    leading = root @ (axes[:, -1] / np.sqrt(values[-1]))
    leading *= np.sign(leading[np.abs(leading).argmax()])
    return values, leading
