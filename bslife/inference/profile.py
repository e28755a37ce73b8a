"""Profile-likelihood limits of any smooth function of the parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bslife.estimation import newton
from bslife.estimation.fit import Fit
from bslife.estimation.ridges.rivals import rivals
from bslife.families.derivatives import Array, Values
from bslife.inference.estimands import Target

_STIFFNESS, _FIRMEST = 10.0, 256.0
_MOST_STEPS = 100
_MOST_STALLS = 3


class Landing(NamedTuple):
    """Points on the profiles, with the targets there, the roots and the outward slopes."""

    objective: newton.Objective
    solution: newton.Solution
    reached: Array
    gradient: Array
    root: Array
    pull: Array


#: ``revise(members, landing)`` gives the roots that some members of a search should now aim at;
#: NaN gives a member up.
Revision: TypeAlias = Callable[[Array, Landing], Array]


class Profiles:
    """The profile likelihoods of `count` targets, followed outwards from one maximum.

    A maximum of the likelihood under a penalty that pulls a target towards an aim lies exactly
    on that target's profile.
    """

    @np.errstate(all="ignore")
    def __init__(self, fit: Fit, target: Target, count: int) -> None:
        self.fit, self.target = fit, target
        self.centre, gradient, _ = target(np.tile(fit.theta, (count, 1)), np.arange(count))
        error = np.sqrt(((gradient @ fit.bread) * gradient).sum(axis=1))
        flat = fit.identification.flat
        diverges = np.linalg.norm(gradient @ flat, axis=1) > 1e-2 * error
        # A ridge's direction has been shortened; a step along it changes some log shape by one.
        reach = np.abs(flat[fit.cases.law.slices[0].stop :]).max(axis=0, initial=0)
        flat = flat / np.where(fit.cases.has_ridges & (reach > 0), reach, 1.0)
        drift = np.linalg.norm(gradient @ flat, axis=1)
        #: The size of a step in each target: its error, unless it diverges.
        self.unit = np.where(diverges, np.maximum(drift, error), error)
        self.moves = (self.unit > 0) & np.isfinite(self.centre)

    def land(
        self,
        start: Array,
        owner: Array,
        side: Array,
        goal: Array,
        root: Array,
        slope: Array,
        firmness: Values = 1.0,
    ) -> Landing:
        """Climb to points about `goal` out, where the root should be `root` and rise by `slope`."""
        fit, unit = self.fit, self.unit[owner]
        stiffness = (
            firmness * _STIFFNESS / np.clip(1 / slope, unit / 100, np.maximum(unit, goal)) ** 2
        )
        # Aim beyond the goal by as much as the likelihood is expected to pull back.
        aim = self.centre[owner] + side * (goal + root * slope / stiffness)
        objective = self._penalized(owner, aim, stiffness)
        solution = fit.cases.climb(
            fit.coordinates, fit.cases.law.inward(start), newton.MAXITER, objective
        )
        reached, gradient, _ = self.target(solution.theta, owner)
        root = np.sqrt(2 * np.maximum(fit.solution.value - fit.cases.value(solution.theta), 0.0))
        return Landing(
            objective, solution, reached, gradient, root, stiffness * side * (aim - reached)
        )

    def _penalized(self, owner: Array, aim: Array, stiffness: Array) -> newton.Objective:
        def objective(theta: Array, members: Any) -> tuple[Array, Array, Array]:
            members = slice(None) if members is None else members
            value, gradient, hessian = self.fit.cases.evaluate(theta)
            reached, slope, curvature = self.target(theta, owner[members])
            spring, gap = stiffness[members], reached - aim[members]
            bend = slope[:, :, None] * slope[:, None, :] + gap[:, None, None] * curvature
            return (
                value - spring * gap**2 / 2,
                gradient - (spring * gap)[:, None] * slope,
                hessian - spring[:, None, None] * bend,
            )

        return objective

    @np.errstate(all="ignore")
    def search(self, owner: Array, roots: Array, revise: Revision | None = None) -> Array:
        """Return where the targets `owner` have these signed roots, all in one batch.

        The result is infinite where there is no such value, and NaN where none was found.
        """
        side, critical = np.where(roots < 0, -1.0, 1.0), np.abs(roots)
        centre, unit, count = self.centre[owner], self.unit[owner], len(owner)
        theta = np.tile(self.fit.theta, (count, 1))
        result = np.where(unit == 0, centre, np.nan)
        # Outward distances: the furthest known to be inside, and the nearest outside.
        inside, outside = np.zeros(count), np.full(count, np.inf)
        inner_root, goal, slope = np.zeros(count), critical * unit, 1 / unit
        active, stalls = np.flatnonzero(self.moves[owner] & (critical >= 0)), np.zeros(count, int)
        firmness, last_gap = np.ones(count), np.zeros(count)
        for _ in range(_MOST_STEPS):
            if not active.size:
                break
            landing = self.land(
                *(a[active] for a in (theta, owner, side, goal, critical, slope, firmness))
            )
            objective, solution, reached, _, root, pull = landing
            if revise is not None:
                critical[active] = revise(active, landing)
            distance, gap = side[active] * (reached - centre[active]), critical[active] - root

            # Where a profile flattens, a soft spring lets the landings swing about the goal.
            swings = (gap * last_gap[active] < 0) & (np.abs(gap) > np.abs(last_gap[active]) / 2)
            firmness[active] = np.minimum(firmness[active] * np.where(swings, 4, 1), _FIRMEST)
            last_gap[active], within = gap, gap > 0
            lost = ~solution.stationary & ~within
            near = within | (solution.stationary & (gap > -0.5))
            theta[active[near]] = solution.theta[near]
            level = within & (root - inner_root[active] < 1e-6) & (distance > 100 * unit[active])
            level |= within & (distance > 1e4 * unit[active])
            inside[active] = np.where(within, np.maximum(inside[active], distance), inside[active])
            inner_root[active] = np.where(within, root, inner_root[active])
            nearest = np.where(lost, goal[active], distance)
            outside[active] = np.where(
                within, outside[active], np.minimum(outside[active], nearest)
            )
            slope[active] = np.where(
                solution.stationary & (root > 1e-3) & (pull > 0), pull / root, slope[active] / 3
            )

            step, close = gap / slope[active], np.abs(gap) < 1e-4
            if revise is not None:
                # A revised root can jump, so that a bracket closes on no exact solution.
                jumps = outside[active] - inside[active] < 1e-4 * unit[active]
                step, close = np.where(jumps, 0.0, step), jumps | (np.abs(gap) < 2e-3)
            found = solution.stationary & close & ~np.isnan(gap)
            # The target would go on along a ridge, beyond where that is followed.
            level |= (within | found) & self.fit.cases.is_held_back(objective, solution)
            result[active[found]] = (reached + side[active] * step)[found]
            result[active[level]] = side[active[level]] * np.inf
            proposal = np.minimum(distance + step, 3 * np.maximum(distance, unit[active]))
            usable = ~lost & (proposal > inside[active]) & (proposal < outside[active])
            halfway = np.minimum((inside[active] + outside[active]) / 2, 3 * goal[active])
            goal[active] = np.where(usable, proposal, halfway)
            stalled = ~solution.stationary & (solution.iterations >= newton.MAXITER)
            stalled |= (root == 0) & (pull * unit[active] > 1e-3)  # on the side of a higher maximum
            stalls[active] = np.where(stalled, stalls[active] + 1, 0)
            active = active[~(found | level | np.isnan(gap)) & (stalls[active] < _MOST_STALLS)]
        return result


def both_sides(count: int, critical: float) -> tuple[Array, Array]:
    """Return the owner and the signed root of each of the two limits of `count` targets."""
    return np.repeat(np.arange(count), 2), np.tile([-critical, critical], count)


def limits(fit: Fit, target: Target, count: int, alpha: float) -> Array:
    """Return ``(count, 2)`` limits: infinite where there is none, NaN where none was found."""
    critical = -special.ndtri(alpha / 2)
    found = Profiles(fit, target, count).search(*both_sides(count, critical))
    return spanning_rivals(found.reshape(count, 2), fit, target, critical)


@np.errstate(all="ignore")
def spanning_rivals(found: Array, fit: Fit, target: Target, critical: float) -> Array:
    """Widen limits to hold the region about each other maximum that the likelihood accepts."""
    outwards, count = np.array([-1.0, 1.0]), len(found)
    for rival in rivals(fit, critical**2 / 2) if critical > 0 else []:
        around = Profiles(replace(fit, solution=rival), target, count)
        depth = np.sqrt(critical**2 + 2 * (rival.value - fit.solution.value))
        own = outwards * around.search(*both_sides(count, depth)).reshape(-1, 2)
        centre = outwards * Profiles(fit, target, count).centre[:, None]
        reach = outwards * found
        # A search that was lost has climbed into the rival's region, if that lies on its side.
        reach = np.where(np.isnan(reach) & (own > centre), own, np.where(own > reach, own, reach))
        missed = np.isnan(own) & (outwards * around.centre[:, None] > reach)
        found = np.where(missed, np.nan, outwards * reach)
    return found
