"""Limits from the modified signed root r* = r + log(u/r)/r, which is nearly standard normal."""

from typing import Any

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
_SAME_SHIFT = 2e-3


def _log_bordered(matrix: Array, column: Array, row: Array) -> tuple[Array, Array]:
    """Return the sign and the log of ``det(matrix) row' matrix^-1 column``, singular or not."""
    bordered = np.zeros((len(matrix), row.shape[1] + 1, row.shape[1] + 1))
    bordered[:, :-1, :-1], bordered[:, :-1, -1], bordered[:, -1, :-1] = matrix, column, -row
    return np.linalg.slogdet(bordered)


class _Modification:
    """What r* adds to the signed root, which here rises with its target."""

    def __init__(self, profiles: Profiles, canonical: CanonicalParameter) -> None:
        self.profiles, self.canonical, fit = profiles, canonical, profiles.fit
        self.phi, jacobian = canonical.at_estimate
        self.sign, log_jacobian = np.linalg.slogdet(jacobian)
        information = -fit.cases.evaluate(fit.theta[None])[2][0]
        self.log_scale = np.linalg.slogdet(information)[1] / 2 - log_jacobian

    def shifts(self, side: Array, landing: Landing, members: Any = slice(None)) -> Array:
        """Return log(u/r)/r; NaN where the constrained maximum is not a regular one."""
        fit, solution = self.profiles.fit, landing.solution.select(members)
        side, slope, root = side[members], landing.gradient[members], landing.root[members]
        phi, jacobian = self.canonical.at(solution.theta)
        sign, log_move = _log_bordered(jacobian, phi - self.phi, slope)
        # Along the constraint, the penalised information is that of the nuisance parameters.
        bend, log_bend = _log_bordered(solution.information, slope, slope)
        log_u = log_move + self.log_scale - log_bend / 2
        regular = (sign * self.sign == side) & (bend > 0) & np.isfinite(log_u)
        regular &= is_converged(fit.cases, fit.coordinates, solution)
        return np.where(regular, (log_u - np.log(root)) / (side * root), np.nan)

    def _near_estimate(self, owner: Array) -> tuple[Array, Array]:
        """Return the shift at the estimate, and its slope in the root, from one on each side."""
        distinct, places = np.unique(owner, return_inverse=True)
        profiles, twice, side = self.profiles, *profile.both_sides(len(distinct), 1.0)
        unit, start = profiles.unit[distinct[twice]], np.tile(profiles.fit.theta, (len(side), 1))
        landing = profiles.land(
            start, distinct[twice], side, _NEAR * unit, _NEAR * side**2, 1 / unit
        )
        roots, shifts = side * landing.root, self.shifts(side, landing)
        tilt = np.diff(shifts)[::2] / np.diff(roots)[::2]
        return (shifts[::2] - tilt * roots[::2])[places], tilt[places]

    def solve(self, owner: Array, goals: Array) -> Array:
        """Return the values of the targets `owner` at which r* is `goals`."""
        # Most limits lie far from the estimate, and are found without the shift there.
        unknown = np.full(len(owner), np.nan)
        found = self._search(owner, np.where(np.abs(goals) > 1, goals, np.nan), unknown, unknown)
        if (again := np.isnan(found) & self.profiles.moves[owner]).any():
            at_zero, tilt = self._near_estimate(owner[again])
            found[again] = self._search(owner[again], goals[again], at_zero, tilt)
        return found

    def _search(self, owner: Array, goals: Array, at_zero: Array, tilt: Array) -> Array:
        """Solve by secants; a member that needs a shift which is NaN is given up."""
        gain = np.clip(1 + np.nan_to_num(tilt), 0.5, 2)
        first = (goals - np.nan_to_num(at_zero)) / gain
        side, last_root, last_shift = np.where(first < 0, -1.0, 1.0), 0 * gain, at_zero.copy()

        def revise(members: Array, landing: Landing) -> Array:
            root = side[members] * landing.root
            moved, is_near = root - last_root[members], landing.root < _NEAR / 2
            shift = np.where(is_near, at_zero[members] + tilt[members] * root, last_shift[members])
            # A shift changes in proportion to its size, so a small one outlasts a small move.
            stale = ~is_near & ~(np.abs(moved) * (np.abs(shift) + 0.02) < _SAME_SHIFT)
            if stale.any():
                fresh = self.shifts(side[members], landing, stale)
                # Where a nuisance parameter has run to infinity, the last regular shift is kept.
                shift[stale] = np.where(np.isnan(fresh), shift[stale], fresh)
            secant = np.clip(1 + (shift - last_shift[members]) / moved, 0.3, 3)
            gain[members] = np.where(stale & ~np.isnan(secant), secant, gain[members])
            last_root[members[stale]], last_shift[members[stale]] = root[stale], shift[stale]
            revised = root + (goals[members] - root - shift) / gain[members]
            return np.maximum(side[members] * revised, landing.root / 4)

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
