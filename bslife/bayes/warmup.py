"""Carry a population of points from the modes to the posterior, and learn a proposal from it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bslife.bayes.mixture import Mixture
from bslife.bayes.modes import LogDensity, Mode
from bslife.bayes.proposal import Blend, Proposal
from bslife.families.derivatives import Array

_SURVIVING_SHARE = 0.4  # of the population, at each rise in the posterior's power
_MOST_STAGES = 40
_MOST_ROUNDS = 16
_EASY_STEPS = 2.0
_BROAD_ROUNDS = 10
_BROAD_SHARE = 0.3


class Population(NamedTuple):
    """Points with their log posterior densities."""

    points: Array
    values: Array

    def take(self, members: Array) -> "Population":
        """Return some of the members."""
        return Population(self.points[members], self.values[members])

    def moved(self, accepted: Array, other: "Population") -> "Population":
        """Return the population with `other`'s members where `accepted`."""
        return Population(
            np.where(accepted[:, None], other.points, self.points),
            np.where(accepted, other.values, self.values),
        )


class Tuning(NamedTuple):
    """A population from the posterior, its proposal, and the steps that one fresh draw takes."""

    population: Population
    proposal: Proposal | Blend
    steps: float


def population_size(size: int) -> int:
    """Return enough points to estimate a covariance of this size closely."""
    return 1000 + 120 * size


def effective_share(log_weights: Array) -> Array:
    """Return Kish's effective sample size as a share of the length of the first axis."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights.mean(axis=0) ** 2 / (weights**2).mean(axis=0)


def local_step(
    log_density: LogDensity,
    target: Callable[[Population], Array],
    state: Population,
    members: Array,
    rng: np.random.Generator,
) -> Population:
    """Give each point one Metropolis step that preserves `target`, scaled by the `members`.

    Half move by a difference of two members, which follows a ridge. The others stretch one
    coordinate from a member's, which crosses a long tail in a few steps.
    """
    count, size = state.points.shape
    first, second = members[rng.integers(len(members), size=(2, count))]
    scales = 2.38 / np.sqrt(2 * size) * np.exp(rng.uniform(-2.0, 0.3, (count, 1)))
    log_stretch = np.eye(size)[rng.integers(size, size=count)] * rng.standard_normal((count, 1))
    stretches = rng.random((count, 1)) < 0.5
    points = state.points + np.where(
        stretches,
        np.expm1(log_stretch) * (state.points - first),
        scales * (first - second),
    )
    near = Population(points, log_density(points))
    log_ratio = target(near) - target(state) + (stretches * log_stretch).sum(axis=1)
    return state.moved(log_ratio > -rng.exponential(size=count), near)


def warm_up(log_density: LogDensity, modes: Sequence[Mode], rng: np.random.Generator) -> Tuning:
    """Temper from t distributions at the modes to the posterior, by sequential Monte Carlo."""
    count, size = len(modes), len(modes[0].point)
    first = Mixture(
        np.full(count, 1 / count),
        np.array([mode.point for mode in modes]),
        np.array([mode.root for mode in modes]),
        np.full(count, 3.0 + size / 2),
    )
    points = first.draw(population_size(size), rng)
    population, power = Population(points, log_density(points)), 0.0
    if np.isfinite(population.values).sum() < 10 * size:
        raise ValueError(
            "The posterior is zero almost everywhere near its mode, so it cannot be sampled. "
            "Widen the priors, hold a parameter with fixed=, or use the log link."
        )

    def tempered(members: Population) -> Array:
        return power * members.values + (1 - power) * first.log_density(members.points)

    for stage in range(_MOST_STAGES):
        ratios = population.values - first.log_density(population.points)
        rise = _next_rise(ratios, 1 - power) if stage < _MOST_STAGES - 1 else 1 - power
        population, power = population.take(_resample(rise * ratios, rng)), power + rise
        if power > 1 - 1e-12:
            break
        population = _move(log_density, tempered, population, rng).population
    return refine(log_density, population, rng)


def refine(
    log_density: LogDensity, population: Population, rng: np.random.Generator, hard: bool = False
) -> Tuning:
    """Move the population and refit the proposal in turn: the harder the posterior, the longer."""
    for rounds in range(1, _MOST_ROUNDS + 1):
        tuning = _move(log_density, lambda members: members.values, population, rng)
        population = tuning.population
        if tuning.steps < _EASY_STEPS * 1.3 ** (rounds - 1):
            break
    return broaden(log_density, tuning, rng) if hard or rounds > 2 else tuning


def broaden(log_density: LogDensity, tuning: Tuning, rng: np.random.Generator) -> Tuning:
    """Blend in a proposal fitted to a flattened posterior.

    A thin arm with 1% of the mass holds too few members to be learnt. Flattening fills it.
    """
    population, main = tuning.population, tuning.proposal
    assert isinstance(main, Proposal)
    size = population.points.shape[1]
    power = max(0.4, 1 - 1 / np.sqrt(size))  # any flatter would miss the mass in many dimensions
    flat = population
    for _ in range(_BROAD_ROUNDS):
        flat = _move(log_density, lambda members: power * members.values, flat, rng).population
    blend = Blend(main, Proposal.fit(flat.points, rng), _BROAD_SHARE)
    points = blend.draw(len(flat.points), rng)
    own = population.values - blend.log_density(population.points)
    offered = log_density(points) - blend.log_density(points)
    return Tuning(population, blend, _steps_per_draw(own, offered))


def _next_rise(ratios: Array, most: float) -> float:
    possible = ratios[np.isfinite(ratios)]

    def surplus(log_rise: float) -> float:
        return float(effective_share(np.exp(log_rise) * possible)) - _SURVIVING_SHARE

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(surplus, -740, np.log(most), xtol=0.01)))


def _resample(log_weights: Array, rng: np.random.Generator) -> Array:
    """Resample systematically. Copies stay adjacent, so a held-out third shares few of them."""
    count = len(log_weights)
    cumulative = np.cumsum(special.softmax(log_weights))
    return np.searchsorted(cumulative / cumulative[-1], (np.arange(count) + rng.random()) / count)


def _move(
    log_density: LogDensity,
    target: Callable[[Population], Array],
    population: Population,
    rng: np.random.Generator,
) -> Tuning:
    """Give every member one independence step and one local step that preserve `target`."""
    count = len(population.points)
    proposal = Proposal.fit(population.points, rng)
    points = proposal.draw(count, rng)
    fresh = Population(points, log_density(points))
    own, offered = (target(p) - proposal.log_density(p.points) for p in (population, fresh))
    population = population.moved(offered - own > -rng.exponential(size=count), fresh)
    population = local_step(log_density, target, population, population.points, rng)
    own = target(population) - proposal.log_density(population.points)
    return Tuning(population, proposal, _steps_per_draw(own, offered))


def _steps_per_draw(own: Array, offered: Array) -> float:
    """Estimate an independence chain's autocorrelation time from its chances of moving."""
    offered = np.sort(offered)
    below = np.searchsorted(offered, own)
    lighter = np.append(-np.inf, np.logaddexp.accumulate(offered))[below]
    chances = (np.exp(lighter - own) + len(offered) - below + 1) / (len(offered) + 1)
    return float(np.mean(2 / chances - 1))
