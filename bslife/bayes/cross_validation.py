"""Conditional predictive ordinates: each row's density given all the others."""

from typing import NamedTuple

import numpy as np

from bslife.bayes.posterior import Posterior, least_work
from bslife.bayes.warmup import effective_share
from bslife.blocks import blocks
from bslife.estimation.condensed import Condensed
from bslife.estimation.parallel import progress_bar
from bslife.families.derivatives import Array
from bslife.families.kernels import log_sum_exp

_BLOCK_CELLS = 1_000_000
_EVEN_SHARE = 0.6  # weights this even need no smoothing
_CROWD_SHARE = 0.99  # a survivor with weights this even is read off its neighbours
# Pareto's k is noisy, and can pass weights that miss the tail; their unevenness still shows.
_DOUBTFUL_SHARE, _UNSTABLE_SHARE = 0.15, 0.05
_MOST_PARETO_K = 0.7
_LEAST_EFFECTIVE = 50
_MOST_REFITS = 5
_REFIT_WORK = 3e8
_REFIT_DRAWS, _REFIT_CHAINS = 500, 2


class Ordinates(NamedTuple):
    """Each row's log CPO, and whether its estimate is unstable."""

    log_cpo: Array
    unstable: Array


@np.errstate(all="ignore")
def leave_one_out(posterior: Posterior, log_params: Array, rng: np.random.Generator) -> Ordinates:
    """Estimate the ordinates by Pareto-smoothed importance sampling, and refit where it fails."""
    target, alike = posterior.target, posterior.target.alike
    own = np.arange(len(target.counts)) if alike is None else alike.firsts
    nrows, removed = len(own), np.minimum(target.counts[own], 1.0)
    log_cpo, unstable, evenness = np.empty(nrows), np.zeros(nrows, bool), np.empty(nrows)
    left = np.arange(nrows)
    if few := target.few:
        found, shares = (few.interpolated(each) for each in _at_nodes(few, log_params))
        is_easy = (shares > _CROWD_SHARE) & (removed[few.crowd] == 1)
        done = few.crowd[is_easy]
        log_cpo[done], evenness[done], left = found[is_easy], shares[is_easy], np.delete(left, done)
    with progress_bar(len(left), "Leaving one out") as bar:
        for block in blocks(len(left), len(log_params), _BLOCK_CELLS):
            rows = left[block]
            whole = alike is None and not few
            densities = target.log_predictive(log_params, block if whole else own[rows])
            log_weights, evenness[rows], unstable[rows] = smoothed(-removed[rows] * densities)
            log_cpo[rows] = log_sum_exp(log_weights + densities) - log_sum_exp(log_weights)
            bar.update(len(rows))

    affordable = _REFIT_WORK // least_work(target, _REFIT_DRAWS * _REFIT_CHAINS)
    doubtful = np.flatnonzero(unstable | (evenness < _DOUBTFUL_SHARE)).tolist()
    worst_first = sorted(doubtful, key=lambda row: (not unstable[row], evenness[row]))
    for row in worst_first[: int(min(_MOST_REFITS, affordable))]:
        log_cpo[row], unstable[row] = _refitted(posterior, log_params, own[row], rng)
    kinds = own if alike is None else alike.kinds
    return Ordinates(log_cpo[kinds], (unstable | ~np.isfinite(log_cpo))[kinds])


def _at_nodes(few: Condensed, log_params: Array) -> Array:
    """Return the log CPO of a survivor at each node, and the evenness of its weights."""
    nodes, found = few.cases.take(few.nodes), []
    for block in blocks(nodes.nrows, len(log_params), _BLOCK_CELLS):
        densities = nodes.log_predictive(log_params, block)
        found.append(
            [np.log(len(log_params)) - log_sum_exp(-densities), effective_share(-densities)]
        )
    return np.hstack(found)


def smoothed(log_weights: Array) -> tuple[Array, Array, Array]:
    """Smooth the uneven columns in place; return them, their evenness, and which are unstable."""
    evenness, unstable = effective_share(log_weights), np.zeros(log_weights.shape[1], bool)
    for column in np.flatnonzero(evenness < _EVEN_SHARE):
        log_weights[:, column], unstable[column] = _smoothed(log_weights[:, column])
    return log_weights, evenness, unstable


def _smoothed(log_weights: Array) -> tuple[Array, bool]:
    """Return Pareto-smoothed log weights, and whether they are too uneven to trust."""
    from arviz_stats.base import array_stats

    try:
        tamed, pareto_k = array_stats.psislw(-log_weights)
    except ValueError:  # the tail is one repeated draw, or too short to fit
        return log_weights, True
    if not np.isfinite(tamed).all():
        return log_weights, True
    few = effective_share(tamed) < max(_UNSTABLE_SHARE, _LEAST_EFFECTIVE / len(tamed))
    return tamed, bool(few or not pareto_k <= _MOST_PARETO_K)


def _refitted(
    posterior: Posterior, log_params: Array, row: int, rng: np.random.Generator
) -> tuple[float, bool]:
    """Return a row's log CPO from draws with and without it."""
    target = posterior.target
    removed = min(target.counts[row], 1.0)
    others = posterior.sample(_REFIT_DRAWS, _REFIT_CHAINS, rng, without=row).points
    full, reduced = (
        target.log_predictive(draws, slice(row, row + 1))[:, 0]
        for draws in (log_params, others.reshape(-1, log_params.shape[1]))
    )
    log_ratio, unstable = bridge(removed * full, removed * reduced)
    return log_ratio + _log_mean((1 - removed) * full), unstable


def bridge(full: Array, reduced: Array) -> tuple[float, bool]:
    """Return the log mean of a likelihood under the posterior without it (Meng and Wong).

    Its logs are given at draws with it and without it. Also tell whether they overlap too little.
    """
    log_ratio = np.median(full)
    for _ in range(100):
        up = reduced - np.logaddexp(reduced, log_ratio)
        down = -np.logaddexp(full, log_ratio)
        log_ratio = (log_ratio + _log_mean(up) - _log_mean(down)) / 2
    overlap = min(effective_share(terms) * len(terms) for terms in (up, down))
    return log_ratio, not overlap >= _LEAST_EFFECTIVE / 2


def _log_mean(logs: Array) -> float:
    return float(log_sum_exp(logs) - np.log(len(logs)))
