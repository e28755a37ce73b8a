"""Run seeded pieces of work through joblib, with a progress bar when they take long."""

from collections.abc import Callable, Iterable
from itertools import starmap
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from bslife.blocks import blocks

Result = TypeVar("Result")
_PATIENCE_SECONDS = 2.0


def progress_bar(total: int, description: str) -> Any:
    """Return a tqdm bar that appears only after two seconds, and clears itself."""
    from tqdm import tqdm

    return tqdm(total=total, desc=description, delay=_PATIENCE_SECONDS, leave=False)


def _in_workers(
    work: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterable[Result]:
    """Give the results in order, as they arrive if the back end can do that."""
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    if backend.supports_return_generator:
        pool = joblib.Parallel(n_jobs, return_as="generator")
    else:  # multiprocessing, whose plain pickle cannot send a lambda either
        pool, work = joblib.Parallel(n_jobs), joblib.wrap_non_picklable_objects(work, False)
    return pool(joblib.delayed(work)(*task) for task in tasks)


def map_replicates(
    work: Callable[[int, np.random.Generator], Result],
    nrep: int,
    per_piece: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    description: str,
) -> list[Result]:
    """Call ``work(count, rng)`` for pieces of `nrep` replicates, and return the results in order.

    Each piece has its own stream of random numbers, so results do not depend on `n_jobs`.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    counts = [piece.stop - piece.start for piece in blocks(nrep, 1, per_piece)]
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2)).spawn(len(counts))
    tasks = zip(counts, map(np.random.default_rng, seeds), strict=True)
    running = starmap(work, tasks) if n_jobs == 1 else _in_workers(work, tasks, n_jobs)
    results = []
    with progress_bar(nrep, description) as bar:
        for result, count in zip(running, counts, strict=True):
            results.append(result)
            bar.update(count)
    return results
