"""The posterior without each case: by reweighting the draws, or by sampling it again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from bslife.bayes.cross_validation import bridge, smoothed
from bslife.bayes.posterior import Posterior, least_work
from bslife.bayes.priors import Priors
from bslife.bayes.target import Target, in_batches
from bslife.blocks import blocks
from bslife.diagnostics.rows import largest
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import from_logs
from bslife.estimation.parallel import progress_bar
from bslife.families.derivatives import Array
from bslife.families.kernels import log_sum_exp

_BLOCK_CELLS = 500_000
_UNEVEN_SHARE = 0.2  # weights worth less of the draws are replaced by a refit
_MOST_REFITS, _REFIT_WORK = 10, 1e9
_REFIT_DRAWS, _REFIT_CHAINS = 1000, 2

#: Maps cases, draws and the ``(draws, rows)`` log weights of those to ``(..., rows)`` values.
Average = Callable[[Cases, Array, Array], Array]


def case_blocks(cases: Cases, ndraws: int) -> list[slice]:
    """Split the cases into runs that can be evaluated at every draw."""
    return blocks(cases.ncases, ndraws * cases.nrows // cases.ncases, _BLOCK_CELLS)


def _own_terms(part: Cases, log_params: Array) -> Array:
    """Return the ``(draws, cases)`` log-likelihoods of what deleting each case removes."""
    terms = in_batches(lambda batch: part.terms(batch).value, log_params, part.nrows)
    return terms * np.minimum(part.counts, 1.0)


def _distinct(target: Target) -> tuple[Cases, Any]:
    """Return one case of each kind, and the index that gives every case its kind's value."""
    if target.alike is None:
        return target.cases, slice(None)
    return target.cases.take(target.alike.firsts), target.alike.kinds


@dataclass(frozen=True, eq=False)
class Deletions:
    """What leaving out one unit of each case does to a posterior.

    Attributes
    ----------
    target, log_params
        The likelihood, and the draws given all cases.
    divergence : ndarray
        The Kullback-Leibler divergence from the posterior to that without each case.
    means : ndarray
        The ``(cases, parameters)`` posterior means without it, as they are reported.
    unstable : ndarray of bool
        Which of these rest on a few draws.
    refits : dict
        The draws without each of the distinct cases that were sampled again.
    """

    target: Target
    log_params: Array
    divergence: Array
    means: Array
    unstable: Array
    refits: dict[int, Array]

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, target: Target, priors: Priors | None, log_params: Array, rng: np.random.Generator
    ) -> Self:
        """Delete every case. Without the `priors`, none can be sampled again."""
        (cases, kinds), params = _distinct(target), from_logs(log_params, target.is_positive)
        divergence, evenness = np.empty((2, cases.ncases))
        means, unstable = np.empty((cases.ncases, params.shape[1])), np.empty(cases.ncases, bool)
        with progress_bar(cases.ncases, "Leaving one out") as bar:
            for run in case_blocks(cases, len(log_params)):
                terms = _own_terms(cases.take(run), log_params)
                terms -= terms.mean(axis=0)
                log_weights, evenness[run], unstable[run] = smoothed(-terms)
                log_weights -= log_sum_exp(log_weights)
                divergence[run] = -log_sum_exp(log_weights + terms)
                means[run] = np.exp(log_weights).T @ params
                bar.update(run.stop - run.start)

        refits, work = {}, least_work(target, _REFIT_DRAWS * _REFIT_CHAINS)
        count = int(min(_MOST_REFITS, _REFIT_WORK // work))
        for case in largest(unstable - evenness, count, -_UNEVEN_SHARE).tolist():
            if priors is None:
                break
            reduced = target.without(case if target.alike is None else target.alike.firsts[case])
            drawn = Posterior(reduced, priors).sample(_REFIT_DRAWS, _REFIT_CHAINS, rng).points
            refits[case] = drawn = np.concatenate(drawn)
            own = partial(_own_terms, cases.take(slice(case, case + 1)))
            full = own(log_params)[:, 0]
            log_mean, doubtful = bridge(full, own(drawn)[:, 0])
            divergence[case] = full.mean() - log_mean
            means[case] = from_logs(drawn, target.is_positive).mean(axis=0)
            unstable[case] = doubtful
        divergence = np.maximum(divergence, 0.0)
        return cls(target, log_params, divergence[kinds], means[kinds], unstable[kinds], refits)

    @property
    def is_refitted(self) -> Array:
        """Whether each case was left out and sampled again."""
        cases, kinds = _distinct(self.target)
        return np.isin(np.arange(cases.ncases), list(self.refits))[kinds]

    @np.errstate(all="ignore")
    def by_row(self, average: Average, count: int, stride: int = 1) -> Array:
        """Return `count` averages for each row, over every `stride`-th draw without its case."""
        (cases, kinds), draws = _distinct(self.target), self.log_params[::stride]
        found, rows = np.empty((count, cases.nrows)), np.arange(cases.nrows)

        def fill(run: slice, log_params: Array, reweighted: bool) -> None:
            part = cases.take(run)
            log_weights = np.zeros((len(log_params), part.ncases))
            if reweighted:
                log_weights = smoothed(-_own_terms(part, log_params))[0]
            log_weights -= log_sum_exp(log_weights)
            if part.groups is not None:
                log_weights = log_weights[:, part.groups]
            found[:, rows[cases.rows_of(run)]] = average(part, log_params, log_weights)

        for run in case_blocks(cases, len(draws)):
            fill(run, draws, True)
        for case, drawn in self.refits.items():
            fill(slice(case, case + 1), drawn[::stride], False)
        return found[:, kinds]
