"""Limits from the modified signed root r* = r + log(u/r)/r, which is nearly standard normal."""

import numpy as np
from scipy import special

from bslife.estimation.estimators import is_converged
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array
from bslife.inference import profile
from bslife.inference.canonical import CanonicalParameter
from bslife.inference.estimands import Target
from bslife.inference.profile import Landing, Profiles

_NEAR = 0.2  # within this root log(u/r)/r is nearly 0/0, and is interpolated


def _log_bordered(matrix: Array, column: Array, row: Array) -> tuple[Array, Array]:
    """Return the sign and the log of ``det(matrix) row' matrix^-1 column``, singular or not."""
    bordered = np.zeros((len(matrix), row.shape[1] + 1, row.shape[1] + 1))
    bordered[:, :-1, :-1], bordered[:, :-1, -1], bordered[:, -1, :-1] = matrix, column, -row
    return np.linalg.slogdet(bordered)


class _Modification:
    """What r* adds to the signed root, which here rises with its target."""

    def __init__(self, profiles: Profiles, canonical: CanonicalParameter) -> None:
        self.profiles, self.canonical = profiles, canonical
        fit, count = profiles.fit, len(profiles.centre)
        self.phi, jacobian = canonical.at_estimate
        self.sign, log_jacobian = np.linalg.slogdet(jacobian)
        information = -fit.cases.evaluate(fit.theta[None])[2][0]
        self.log_scale = np.linalg.slogdet(information)[1] / 2 - log_jacobian

        self.at_zero, self.tilt = np.zeros(count), np.zeros(count)
        if (moving := np.flatnonzero(profiles.moves)).size:
            owner, side = moving.repeat(2), np.tile([-1.0, 1.0], len(moving))
            unit, start = profiles.unit[owner], np.tile(fit.theta, (len(owner), 1))
            landing = profiles.land(start, owner, side, _NEAR * unit, _NEAR * abs(side), 1 / unit)
            roots, shifts = side * landing.root, self.shifts(side, landing)
            self.tilt[moving] = np.diff(shifts)[::2] / np.diff(roots)[::2]
            self.at_zero[moving] = shifts[::2] - self.tilt[moving] * roots[::2]

    def shifts(self, side: Array, landing: Landing) -> Array:
        """Return log(u/r)/r; NaN where the constrained maximum is not a regular one."""
        fit, slope = self.profiles.fit, landing.gradient
        phi, jacobian = self.canonical.at(landing.solution.theta)
        sign, log_move = _log_bordered(jacobian, phi - self.phi, slope)
        # Along the constraint, the penalised information is that of the nuisance parameters.
        bend, log_bend = _log_bordered(landing.solution.information, slope, slope)
        log_u = log_move + self.log_scale - log_bend / 2
        regular = (sign * self.sign == side) & (bend > 0) & np.isfinite(log_u)
        regular &= is_converged(fit.cases, fit.coordinates, landing.solution)
        return np.where(regular, (log_u - np.log(landing.root)) / (side * landing.root), np.nan)

    def solve(self, owner: Array, goals: Array) -> Array:
        """Return the values of the targets `owner` at which r* is `goals`."""
        at_zero, tilt = self.at_zero[owner], self.tilt[owner]
        side = np.where(goals < at_zero, -1.0, 1.0)
        last_root, last_shift, gain = np.zeros(len(owner)), at_zero.copy(), 1 + tilt

        def revise(members: Array, landing: Landing) -> Array:
            root = side[members] * landing.root
            shift = np.where(
                landing.root < _NEAR / 2,
                at_zero[members] + tilt[members] * root,
                self.shifts(side[members], landing),
            )
            # Where a nuisance parameter has run to infinity, the last regular shift is kept.
            shift = np.where(np.isnan(shift), last_shift[members], shift)
            moved = root - last_root[members]
            secant = 1 + (shift - last_shift[members]) / moved
            gain[members] = np.where(np.abs(moved) > 1e-3, np.clip(secant, 0.3, 3), gain[members])
            last_root[members], last_shift[members] = root, shift
            revised = root + (goals[members] - root - shift) / gain[members]
            return np.maximum(side[members] * revised, landing.root / 4)

        first = (goals - at_zero) / np.clip(gain, 0.5, 2)
        return self.profiles.search(owner, first, revise)


@np.errstate(all="ignore")
def limits(
    fit: Fit, canonical: CanonicalParameter, target: Target, count: int, alpha: float
) -> Array:
    """Return ``(count, 2)`` limits; at an `alpha` of 1 both are the median-unbiased estimate."""
    critical = -special.ndtri(alpha / 2)
    modification = _Modification(Profiles(fit, target, count), canonical)
    found = modification.solve(*profile.both_sides(count, critical))
    return profile.spanning_rivals(found.reshape(count, 2), fit, target, critical)
