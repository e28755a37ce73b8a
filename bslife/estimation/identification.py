"""Which directions the data determine, and the information's inverse within them."""

from typing import NamedTuple

import numpy as np

from bslife.estimation.coordinates import Coordinates, location_units, with_location_unit
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array

#: A direction is flat when its standard error exceeds 100 spreads (or 100 in a log shape).
FLAT_INFORMATION = 1e-4
_COLLAPSED_SPREAD = 1e-11  # residuals this small are rounding error in the log times


class Identification(NamedTuple):
    """The outcome of :func:`identify`, with the batch shape of its input.

    Attributes
    ----------
    bread : ndarray
        The inverse of the information, restricted to the directions that are identified.
    flat : ndarray
        Square, with one column in ``theta`` for each flat direction and zeros for the rest.
    identified : ndarray of bool
        Whether there is no flat direction.
    """

    bread: Array
    flat: Array
    identified: Array


@np.errstate(all="ignore")
def identify(
    regression: Regression, coordinates: Coordinates, theta: Array, information: Array
) -> Identification:
    """Split the parameter space at `theta` into identified and flat directions.

    A likelihood without a finite maximum levels off, so its information vanishes along the
    way out. The test is made in units of the residuals' spread, whatever the data's units.
    """
    spread, eta_unit = location_units(regression, theta)
    basis = (
        coordinates.inverse_root * with_location_unit(regression, spread * eta_unit)[..., None, :]
    )
    scaled = basis.mT @ information @ basis
    if not (np.isfinite(scaled).all() and (spread > _COLLAPSED_SPREAD).all()):
        basis = np.where(np.isfinite(basis), basis, coordinates.inverse_root)
        scaled = np.where(np.isfinite(scaled).all(axis=(-2, -1), keepdims=True), scaled, 0.0)
        # A distribution that has collapsed to a point has run its shapes to infinity.
        usable = with_location_unit(regression, np.zeros(spread.shape)) == 0
        usable |= (spread > _COLLAPSED_SPREAD)[..., None]
        scaled = scaled * usable[..., None] * usable[..., None, :]
    left, strengths, right = np.linalg.svd(scaled)
    # Opposite singular vectors mark a saddle, which determines nothing either.
    kept = (strengths > FLAT_INFORMATION) & ((left * right.mT).sum(axis=-2) > 0)
    directions = basis @ right.mT
    bread = (directions * np.where(kept, 1 / strengths, 0.0)[..., None, :]) @ (basis @ left).mT
    return Identification(bread, directions * ~kept[..., None, :], kept.all(axis=-1))
