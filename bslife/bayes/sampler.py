"""Metropolis-Hastings chains whose proposals are evaluated thousands at a time.

An independence proposal does not depend on the chain's state, so a whole run of them is one
batch, and only the comparisons are sequential. Random-walk steps in between free a chain
from places that the proposal visits too seldom. Nothing adapts while draws are kept.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from bslife.bayes import warmup
from bslife.bayes.convergence import Convergence
from bslife.bayes.modes import LogDensity, Mode
from bslife.bayes.warmup import Population, Tuning
from bslife.blocks import blocks
from bslife.estimation.parallel import progress_bar
from bslife.families.derivatives import Array

_BURN_IN = 20
_BATCH = 4096
_STEPS_BETWEEN_LOCAL = 32
_MOST_THINNING = 150
_POLISHING_RUNS, _MOST_RUNS = 3, 6
_WANTED_SHARE = 0.35  # of the draws, as effective sample size


class Chains(NamedTuple):
    """``(chains, draws, size)`` points, and the independence steps between two of them."""

    points: Array
    thinning: int


@np.errstate(all="ignore")
def sample(
    log_density: LogDensity,
    modes: Sequence[Mode],
    draws: int,
    chains: int,
    rng: np.random.Generator,
    affordable: float = np.inf,
) -> Chains:
    """Draw from a density, thinning so that the draws are nearly independent.

    A run that mixes badly becomes more warm-up for a longer one. `affordable` bounds the
    evaluations in one run.
    """
    most = int(np.clip(affordable / (draws * chains), 1, _MOST_THINNING))
    with _counted(log_density) as counted:
        tuning, least = warmup.warm_up(counted, modes, rng), 1
    for run in range(1, _MOST_RUNS + 1):
        thinning = min(most, max(least, int(np.ceil(tuning.steps))))
        points, values = _run(log_density, tuning, draws, chains, thinning, rng)
        if run == _MOST_RUNS or thinning == most or _is_good_enough(points, run):
            break
        visited = Population(points.reshape(-1, points.shape[-1]), values.ravel())
        pooled = Population(*map(np.concatenate, zip(visited, tuning.population, strict=True)))
        count = min(len(pooled.values), 2 * len(tuning.population.values))
        kept = rng.choice(len(pooled.values), count, replace=False)
        with _counted(log_density) as counted:
            tuning = warmup.refine(counted, pooled.take(np.sort(kept)), rng, hard=True)
        least = 2 * thinning
    return Chains(points, thinning)


@contextmanager
def _counted(log_density: LogDensity) -> Iterator[LogDensity]:
    """Show the evaluations of a long warm-up, whose total is not known beforehand."""
    with progress_bar(0, "Warming up") as bar:

        def counted(points: Array) -> Array:
            bar.update(len(points))
            return log_density(points)

        yield counted


def _is_good_enough(points: Array, run: int) -> bool:
    """Ask the first runs for nearly independent draws, and later ones only to converge."""
    found, total = Convergence.of(points), points[..., 0].size
    if run >= _POLISHING_RUNS and not found.poor.any():
        return True
    enough = min(found.bulk.min(), found.tail.min()) > _WANTED_SHARE * total
    # Short chains scatter R-hat above 1 however well they mix.
    return bool(enough and not found.rhat.max() > 1.005 + 4 / points.shape[1])


def _run(
    log_density: LogDensity,
    tuning: Tuning,
    draws: int,
    chains: int,
    thinning: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    population, proposal, _ = tuning
    state = population.take(rng.integers(len(population.values), size=chains))
    total, size = _BURN_IN + draws, state.points.shape[1]
    points, values = np.empty((chains, total, size)), np.empty((chains, total))
    each = np.arange(chains)[:, None]
    with progress_bar(total, "Sampling") as bar:
        for batch in blocks(total, chains * thinning, _BATCH):
            count = batch.stop - batch.start
            fresh = proposal.draw(chains * count * thinning, rng)
            heights = log_density(fresh)
            weights = (heights - proposal.log_density(fresh)).reshape(chains, -1)
            fresh, heights = fresh.reshape(chains, -1, size), heights.reshape(chains, -1)
            for part in blocks(count, thinning, _STEPS_BETWEEN_LOCAL):
                steps = slice(part.start * thinning, part.stop * thinning)
                own = state.values - proposal.log_density(state.points)
                held = _scan(own, weights[:, steps], rng)[:, thinning - 1 :: thinning]
                kept = slice(batch.start + part.start, batch.start + part.stop)
                points[:, kept] = np.hstack([state.points[:, None], fresh[:, steps]])[each, held]
                values[:, kept] = np.hstack([state.values[:, None], heights[:, steps]])[each, held]
                state = Population(points[:, kept.stop - 1], values[:, kept.stop - 1])
                state = warmup.local_step(
                    log_density, lambda p: p.values, state, population.points, rng
                )
            bar.update(count)
    return points[:, _BURN_IN:], values[:, _BURN_IN:]


def _scan(own: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Return which proposal each chain holds after each step, from 1; 0 is its starting state."""
    bids = weights + rng.exponential(size=weights.shape)
    held = np.zeros(weights.shape, int)
    for chain, current in enumerate(own.tolist()):
        offers = zip(bids[chain].tolist(), weights[chain].tolist(), strict=True)
        for step, (bid, weight) in enumerate(offers):
            if bid > current:
                current, held[chain, step] = weight, step + 1
    return np.maximum.accumulate(held, axis=1)
