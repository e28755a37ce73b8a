"""Ridges on which the density grows a sharp edge that rests on a few failures."""

import numpy as np

from bslife.estimation.likelihood import Likelihood
from bslife.families.derivatives import Array

_EXCESS_CURVATURE = 5.0


@np.errstate(all="ignore")
def has_edge(likelihood: Likelihood, theta: Array) -> Array:
    """Tell which of a batch's curvatures in the location far exceed the scores' variance.

    In a regular model the two agree. At an edge the curvature grows without bound.
    """
    rows = likelihood.rows(theta, 2)
    curvature, variance = (
        likelihood.weighted(terms).sum(axis=-1) for terms in (-rows.second[0], rows.first[0] ** 2)
    )
    return curvature > _EXCESS_CURVATURE * variance


def softened(likelihood: Likelihood, theta: Array, information: Array) -> Array:
    """Return the information with the scores' variance in place of the coefficients' curvature.

    That curvature would give errors near zero, while an edge is known to about 1/n. How the
    coefficients follow the shapes, and what is then known of the shapes, stay as they were.
    """
    location, own = likelihood.regression.predictors[0], likelihood.regression.slices[0]
    squares = likelihood.weighted(likelihood.rows(theta, 1).first[0] ** 2)
    following = np.linalg.pinv(information[:, own, own], hermitian=True) @ information[:, own]
    change = location.cross_total(squares, location) - information[:, own, own]
    return information + following.mT @ change @ following
