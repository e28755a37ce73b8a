"""Exponential or Weibull lifetimes with gamma-distributed rates, which are integrated out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, stats

from bslife.bayes import priors
from bslife.bayes.priors import Priors
from bslife.bayes.rate_integrals import RateIntegrals
from bslife.bayes.target import Target, design_units, in_batches
from bslife.estimation.blocks import blocks
from bslife.estimation.regression import Predictor
from bslife.families.derivatives import Array
from bslife.families.kernels import log1mexp

_LATENT_CELLS = 200_000


@dataclass(frozen=True)
class RateParameters:
    """Which parameters follow the coefficients; a frailty's moment is None if it is estimated."""

    weibull: bool
    frailty_mean: float | None
    frailty_var: float | None

    @property
    def names(self) -> list[str]:
        """Their names."""
        frailty = [name for name in ("frailty_mean", "frailty_var") if getattr(self, name) is None]
        return ["shape"] * self.weibull + frailty

    def split(self, log_params: Array) -> tuple[Array, Array | None, Array, Array]:
        """Return the coefficients, then the shape and the frailty's mean and sd as columns."""
        size = log_params.shape[1] - len(self.names)
        own = dict(zip(self.names, log_params.T[size:, :, None], strict=True))
        ones = np.ones((len(log_params), 1))
        mean = own["frailty_mean"] if self.frailty_mean is None else self.frailty_mean * ones
        var = np.exp(own["frailty_var"]) if self.frailty_var is None else self.frailty_var * ones
        shape = np.exp(own["shape"]) if self.weibull else None
        return log_params[:, :size], shape, mean, np.sqrt(var)


@dataclass(eq=False)
class GammaRates(Target):
    """The marginal likelihood. Without `groups`, which count from 0, each unit has its own rate."""

    parameters: RateParameters
    predictor: Predictor
    log_times: Array
    failed: Array
    counts: Array
    groups: Array | None
    is_positive: Array
    held: Array

    def __post_init__(self) -> None:
        if self.groups is None:
            self._failures, self._leaders = 1.0 * self.failed, self.predictor
        else:
            self._order = np.argsort(self.groups, kind="stable")
            self._firsts = np.flatnonzero(np.diff(self.groups[self._order], prepend=-1))
            self._failures = np.bincount(self.groups, self.counts * self.failed).astype(float)
            self._leaders = self.predictor.take(self._order[self._firsts])
            self._sizes = np.diff(self._firsts, append=len(self.groups))
            self._longest = np.maximum.reduceat(self.log_times[self._order], self._firsts)
        nodes = 1 if self.parameters.frailty_var == 0 else 10 if self.groups is None else 30
        self._integral_cost = nodes * (12 if self.parameters.weibull else 1)
        self.cost = len(self.counts) + len(self._failures) * self._integral_cost

    @property
    def predictive_cost(self) -> float:
        """Every row takes an integral of its own, even within a group."""
        return len(self.counts) * (1 + self._integral_cost)

    def _log_totals(self, shape: Any, groups: Any) -> Array:
        """Return the log of the sum of ``time^shape`` in some of the groups."""
        if self.groups is None:
            return shape * self.log_times[groups]
        if self.parameters.weibull:
            return self._log_power_sums(shape, groups)
        return self._log_exposures[:, groups]

    @cached_property
    def _log_exposures(self) -> Array:
        return self._log_power_sums(np.ones((1, 1)), slice(None))

    def _log_power_sums(self, shape: Array, groups: Any) -> Array:
        sizes, longest = self._sizes[groups], self._longest[groups]
        firsts = np.cumsum(sizes) - sizes
        rows = self._order[(self._firsts[groups] - firsts).repeat(sizes) + np.arange(sizes.sum())]
        counts, relative = self.counts[rows], self.log_times[rows] - longest.repeat(sizes)

        def sums(batch: Array) -> Array:
            return np.add.reduceat(counts * np.exp(batch * relative), firsts, axis=1)

        return np.log(in_batches(sums, shape, len(rows))) + shape * longest

    def _integrals(
        self, log_params: Array, eta: Array, failures: Array, log_totals: Array
    ) -> RateIntegrals:
        _, shape, mean, sd = self.parameters.split(log_params)
        exponent = 1.0 if shape is None else shape
        return RateIntegrals.broadcast(
            exponent * failures, log_totals - exponent * eta, shape, mean, sd
        )

    def _pieces(self, log_params: Array) -> tuple[Array, Any]:
        coefficients, shape, _, _ = self.parameters.split(log_params)
        return coefficients, 1.0 if shape is None else shape

    def _log_factors(self, shape: Any, eta: Array, rows: Any) -> Array:
        """Return the part of each row's log density that is free of its rate."""
        log_times = self.log_times[rows]
        return np.where(
            self.failed[rows], np.log(shape) + shape * (log_times - eta) - log_times, 0.0
        )

    def loglikeobs(self, log_params: Array) -> Array:
        """Return the log-likelihood of each group, or of each row times its count."""
        if self.groups is None:
            return self._predictive(log_params, slice(None)) * self.counts
        coefficients, shape = self._pieces(log_params)
        eta = self._leaders.values(coefficients)
        factors = self.counts * self._log_factors(shape, eta[:, self.groups], slice(None))
        integrals = self._integrals(
            log_params, eta, self._failures, self._log_totals(shape, slice(None))
        )
        sums = np.add.reduceat(factors[:, self._order], self._firsts, axis=1)
        return sums + integrals.log_values().reshape(eta.shape)

    def loglike(self, log_params: Array) -> Array:
        """Return the log-likelihood on the response's scale."""
        return in_batches(lambda b: self.loglikeobs(b).sum(axis=1), log_params, len(self.counts))

    def _predictive(self, log_params: Array, rows: slice) -> Array:
        coefficients, shape = self._pieces(log_params)
        eta = self.predictor.take(rows).values(coefficients)
        own, factors = shape * self.log_times[rows], self._log_factors(shape, eta, rows)
        if self.groups is None:
            integrals = self._integrals(log_params, eta, self._failures[rows], own)
            return factors + integrals.log_values().reshape(eta.shape)
        present, groups = np.unique(self.groups[rows], return_inverse=True)
        failures, totals = self._failures[present], self._log_totals(shape, present)
        group_eta = self._leaders.take(present).values(coefficients)
        whole = self._integrals(log_params, group_eta, failures, totals).log_values()
        rest = totals[..., groups] + log1mexp(np.minimum(own - totals[..., groups], 0.0))
        others = self._integrals(log_params, eta, failures[groups] - self.failed[rows], rest)
        ratios = whole.reshape(group_eta.shape)[:, groups] - others.log_values().reshape(eta.shape)
        return factors + ratios

    def log_predictive(self, log_params: Array, rows: slice) -> Array:
        """Return each row's log density, given the rest of its group."""
        cells = len(self.counts[rows])
        return in_batches(lambda batch: self._predictive(batch, rows), log_params, cells)

    @np.errstate(all="ignore")
    def latent(self, log_params: Array, rng: np.random.Generator) -> Array:
        """Return each group's rate (mean, sd, 2.5%, 97.5%) and frailty (mean, sd) in a row."""
        coefficients, shape = self._pieces(log_params)
        tables = []
        for groups in blocks(len(self._failures), len(log_params), _LATENT_CELLS):
            eta = self._leaders.take(groups).values(coefficients)
            totals = self._log_totals(shape, groups)
            integrals = self._integrals(log_params, eta, self._failures[groups], totals)
            frailties, log_rates = (part.reshape(eta.shape) for part in integrals.draw(rng))
            rates = np.exp(log_rates - eta)
            columns = [
                rates.mean(axis=0),
                rates.std(axis=0),
                *np.quantile(rates, [0.025, 0.975], axis=0),
            ]
            tables.append(
                np.column_stack([*columns, frailties.mean(axis=0), frailties.std(axis=0)])
            )
        return np.vstack(tables)

    def simulate(self, log_params: Array, rng: np.random.Generator) -> Array:
        """Draw each group's rate, and then each row's time."""
        coefficients, shape, mean, sd = self.parameters.split(log_params[None])
        frailties = rng.normal(mean[0], sd[0], len(self._failures))
        rates = rng.gamma(np.exp(frailties)) * np.exp(-self._leaders.values(coefficients[0]))
        times = rng.weibull(1.0 if shape is None else shape[0], len(self.counts))
        return times / (rates if self.groups is None else rates[self.groups])

    @property
    def _design(self) -> Array:
        assert self.predictor.design is not None
        return self.predictor.design

    @property
    def _net_log_times(self) -> Array:
        """What the coefficients must explain: a rate's mean is ``exp(frailty - eta)``."""
        offset = 0.0 if self.predictor.offset is None else self.predictor.offset
        return self.log_times - offset + (self.parameters.frailty_mean or 0.0)

    def starts(self) -> Array:
        """Return least squares on the log times, with a shape of 1 and a modest frailty."""
        own = [-1.0 if name == "frailty_var" else 0.0 for name in self.parameters.names]
        size = self.predictor.size
        start = np.where(np.isnan(self.held), np.append(np.zeros(size), own), self.held)
        free = np.flatnonzero(np.isnan(self.held[:size]))
        units, residuals = (
            design_units(self._design[:, free]),
            self._net_log_times - self._design @ start[:size],
        )
        start[free] = units @ ((self._design[:, free] @ units).T @ residuals) / len(residuals)
        return start[None]

    def units(self) -> Array:
        """Return moves of about 1 in the log life, and in each of the other parameters."""
        free, size = np.isnan(self.held), self.predictor.size
        return linalg.block_diag(
            design_units(self._design[:, free[:size]]), np.eye(free[size:].sum())
        )

    def default_priors(self) -> Priors:
        """Return the priors of a log life, and moderate ones for what a rate can imitate."""
        # A larger shape trades against more varied rates, so the data bound these only weakly.
        own = {
            "shape": stats.lognorm(1.0),
            "frailty_mean": stats.norm(0.0, 2.0),
            "frailty_var": stats.gamma(1.0, scale=0.5),
        }
        held = self.held[: self.predictor.size]
        coefficients = priors.log_life_priors(self._design, self.counts, held, self._net_log_times)
        return coefficients + Priors.of(*(own[name] for name in self.parameters.names))
