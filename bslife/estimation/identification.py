"""Which directions the data determine, and the information's inverse within them."""

from typing import NamedTuple

import numpy as np

from bslife.estimation.coordinates import Coordinates
from bslife.estimation.law import Law
from bslife.families.derivatives import Array

#: A direction is flat when its standard error exceeds 100 spreads (or 100 in a log shape).
FLAT_INFORMATION = 1e-4
_COLLAPSED_SPREAD = 1e-11  # residuals this small are rounding error in the log times
_NOTICEABLE = 0.02  # a parameter that moves by less, in its natural unit, has settled
_MARGIN = 5.0  # room for a sandwich error to exceed the model's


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
    law: Law,
    coordinates: Coordinates,
    theta: Array,
    information: Array,
    stopped: Array | None = None,
) -> Identification:
    """Split the parameter space at `theta` into identified and flat directions.

    A likelihood without a finite maximum levels off, so its information vanishes along the
    way out. The test is made in units of the residuals' spread, whatever the data's units.
    For a family with ridges, `stopped` marks the shapes that are followed no further.
    """
    spread, eta_unit = law.location_units(theta)
    basis = coordinates.inverse_root * law.with_location_unit(spread * eta_unit)[..., None, :]
    scaled = basis.mT @ information @ basis
    if not (np.isfinite(scaled).all() and (spread > _COLLAPSED_SPREAD).all()):
        basis = np.where(np.isfinite(basis), basis, coordinates.inverse_root)
        scaled = np.where(np.isfinite(scaled).all(axis=(-2, -1), keepdims=True), scaled, 0.0)
        # A distribution that has collapsed to a point has run its shapes to infinity.
        usable = law.with_location_unit(np.zeros(spread.shape)) == 0
        usable |= (spread > _COLLAPSED_SPREAD)[..., None]
        scaled = scaled * usable[..., None] * usable[..., None, :]
    if stopped is not None:
        return _identify_shapes_last(law, coordinates, stopped, scaled, basis)
    found = _split(scaled, basis, basis)
    if law.has_boundary and found.flat.any():
        # Just short of a boundary the other predictors still creep, yet they have settled.
        natural = np.linalg.solve(basis, found.flat)
        for part in law.slices:
            size = np.linalg.norm(natural[..., part, :], axis=-2, keepdims=True)
            found.flat[..., part, :] *= size > _NOTICEABLE
    return found


def _split(scaled: Array, basis: Array, equation_basis: Array) -> Identification:
    """Invert ``scaled = equation_basis' information basis`` where it is not flat."""
    left, strengths, right = np.linalg.svd(scaled)
    # Opposite singular vectors mark a saddle, which determines nothing either.
    kept = (strengths > FLAT_INFORMATION) & ((left * right.mT).sum(axis=-2) > 0)
    directions = basis @ right.mT
    inverse = np.where(kept, 1 / strengths, 0.0)[..., None, :]
    bread = (directions * inverse) @ (equation_basis @ left).mT
    return Identification(bread, directions * ~kept[..., None, :], kept.all(axis=-1))


def _identify_shapes_last(
    law: Law, coordinates: Coordinates, stopped: Array, scaled: Array, basis: Array
) -> Identification:
    """Judge the coefficients at given shapes, then the shapes with the coefficients following.

    On a ridge the intercept moves by thousands of spreads for each unit of a log shape, so a
    joint test would mistake the one for the other. A shape at its limit counts as flat.
    """
    identity, own = np.eye(law.size), law.slices[0]
    shapes = slice(own.stop, None)
    given = _split(scaled[..., own, own], identity[:, own], identity[:, own])
    following = (identity - given.bread @ scaled)[..., shapes]
    equations = (identity - given.bread.mT @ scaled.mT)[..., shapes]
    stopped = stopped[..., None, shapes]
    inside, inside_equations = following * ~stopped, equations * ~stopped
    profile = inside_equations.mT @ scaled @ inside + stopped * identity[shapes, shapes]
    rest = _split(profile, inside, inside_equations)
    bread = given.bread + rest.bread
    onwards = (identity - bread @ scaled) @ following * stopped
    # The two sets of columns may overlap, and there is room for only one per shape.
    both = np.concatenate([rest.flat, onwards], axis=-1)
    order = np.argsort(~both.any(axis=-2), axis=-1, kind="stable")[..., : following.shape[-1]]
    ridges = basis @ np.take_along_axis(both, order[..., None, :], axis=-1)
    bread = basis @ bread @ basis.mT
    flat = np.concatenate([basis @ given.flat, _shortened(ridges, coordinates, basis, bread)], -1)
    return Identification(bread, flat, given.identified & rest.identified & ~stopped.any((-2, -1)))


def _shortened(ridges: Array, coordinates: Coordinates, basis: Array, bread: Array) -> Array:
    """Shorten each ridge direction until it only just marks every parameter that diverges.

    A quantity has no error if it moves along a flat column by a hundredth of that error.
    Slopes and predictions still creep where the climb stops, and must not be marked for it.
    """
    transform = coordinates.transform
    moves = np.abs(transform @ ridges)
    units = np.linalg.norm(transform @ basis, axis=-1, keepdims=True)
    errors = np.sqrt(np.abs(((transform @ bread) * transform).sum(axis=-1, keepdims=True)))
    needed = np.where(moves > _NOTICEABLE * units, errors / moves, 0.0).max(axis=-2, keepdims=True)
    needed *= _MARGIN * np.sqrt(FLAT_INFORMATION)
    length = np.clip(needed, 1e-4, 1.0)
    settled = moves <= _NOTICEABLE * units
    blamed = settled & (2 * moves * length > np.sqrt(FLAT_INFORMATION) * errors)
    if not blamed.any():
        return ridges * length
    # No length spares the settled and marks the rest, so the creep of the settled is taken out.
    mixed = blamed.any(axis=-2, keepdims=True)
    rows = (mixed & settled).mT[..., None] * transform
    natural = np.linalg.pinv(rows @ basis[..., None, :, :]) @ rows @ ridges.mT[..., None]
    return (ridges - basis @ natural[..., 0].mT) * np.where(
        mixed, np.maximum(_MARGIN * needed, length), length
    )
