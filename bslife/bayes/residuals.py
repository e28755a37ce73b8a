"""Each row's place in the distribution that the other cases predict for it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bslife.bayes.deletion import Deletions
from bslife.bayes.target import in_batches
from bslife.diagnostics import residuals
from bslife.estimation.cases import Cases
from bslife.estimation.law import Predictor
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.links import Link
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array
from bslife.families.kernels import SmallestExtreme, log1mexp, log_sum_exp
from bslife.families.location_scale import Exponential

#: The kinds that are measured in log time, where the rest are functions of probabilities.
IN_TIME = ("response", "standardized")
NO_PARAMETERS = np.empty(0)
_FEWEST_DRAWS, _MOST_DRAWS = 100, 1000  # each takes a quadrature
_IMPUTING_DRAWS = 40


@dataclass(frozen=True, eq=False)
class Hazards(Likelihood):
    """Rows whose times are cumulative hazards: unit exponential lives, with no parameter.

    Every residual and tail probability of a likelihood fit then applies as it stands.
    """

    members: Array | None = field(kw_only=True)
    sizes: Array = field(kw_only=True)

    @property
    def groups(self) -> Array | None:
        """Each row's case, where a case is a group."""
        return self.members

    @property
    def by_row(self) -> Likelihood:
        """The rows with their counts within a case."""
        return Likelihood(self.law, self.lifetimes, self.sizes)


def _log_hazards(part: Cases, log_params: Array, log_weights: Array) -> Array:
    """Return the log of the predictive cumulative hazard since entry, at both ends of each row."""
    seen, extreme = part.recorded, SmallestExtreme()

    def at(log_times: Array) -> Array:
        def log_survival(batch: Array) -> Array:
            lives = part.law.at(batch)
            values = np.where(np.isneginf(log_times), 0.0, lives.log_survival(log_times))
            if seen.entry is not None:
                values = values - np.where(seen.entry > -np.inf, lives.log_survival(seen.entry), 0)
            return np.broadcast_to(np.minimum(values, 0.0), (len(batch), seen.nrows))

        logs = in_batches(log_survival, log_params, seen.nrows)
        outlives, fails = (log_sum_exp(log_weights + side) for side in (logs, log1mexp(logs)))
        if np.isneginf(fails[seen.exact]).any():  # so early a failure that its survival is 1
            early = log_sum_exp(log_weights + part.law.at(log_params).log_cdf(log_times))
            fails = np.where(np.isneginf(fails) & seen.exact, early, fails)
        # Each tail keeps its digits only in its own probability.
        return np.where(
            fails < outlives, extreme.from_log_cdf(fails), extreme.from_log_survival(outlives)
        )

    lower = at(seen.lower)
    if seen.bound is None:
        return np.array([lower, lower])
    return np.array([lower, at(np.where(seen.bracketed, seen.bound, seen.lower))])


def predictive_hazards(deletions: Deletions) -> Hazards:
    """Return the rows on the scale of their leave-one-out cumulative hazards."""
    cases, (lower, upper) = deletions.target.cases, deletions.by_row(_log_hazards, 2)
    seen, law = cases.recorded, Regression(Exponential(), Link(), [Predictor(None, 0)])
    bound = None if seen.bound is None else np.where(seen.bracketed, upper, np.inf)
    sizes = replace(cases, weights=None).by_row.counts
    return Hazards(law, Lifetimes(lower, seen.exact, bound), members=cases.groups, sizes=sizes)


@np.errstate(all="ignore")
def in_time(deletions: Deletions, kind: str, rng: np.random.Generator | None, rows: Any) -> Array:
    """Return the leave-one-out mean of some rows' residuals of a kind in :data:`IN_TIME`."""

    def average(part: Cases, log_params: Array, log_weights: Array) -> Array:
        lives = part.law.at(log_params)
        mean, sd = lives.moments() if kind == "standardized" else (0.0, 1.0)
        weights = np.exp(log_weights) / sd
        return np.array([weights.sum(axis=0), (weights * (lives.location + mean)).sum(axis=0)])

    cases, draws = deletions.target.cases.by_row.take(rows), deletions.log_params
    count = max(_MOST_DRAWS // cases.cost, _FEWEST_DRAWS) if kind == "standardized" else len(draws)
    slope, centre = deletions.by_row(average, 2, max(len(draws) // count, 1))[:, rows]
    # Given what was seen of it, a censored life follows the posterior of all cases.
    chosen = draws[:: max(len(draws) // _IMPUTING_DRAWS, 1)]
    if rng is None:
        times = np.mean([_times(cases, theta, None) for theta in chosen], axis=0)
    else:
        times, turns = np.empty(cases.nrows), rng.integers(len(chosen), size=cases.nrows)
        for turn in np.unique(turns):
            times[turns == turn] = _times(cases.take(turns == turn), chosen[turn], rng)
    return slope * times - centre


def _times(cases: Cases, theta: Array, rng: np.random.Generator | None) -> Array:
    """Return the log time that stands for each row."""
    return residuals.residuals(cases, theta, "response", rng) + cases.law.at(theta).location
