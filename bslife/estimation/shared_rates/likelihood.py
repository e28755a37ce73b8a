"""The likelihood of groups, each with its own rate integrated out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.grouped import Grouped
from bslife.estimation.law import Predictor
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.regression import Regression
from bslife.estimation.shared_rates import grid
from bslife.families.derivatives import Array, Derivatives, Values
from bslife.families.gamma_rates import GammaRates, Rates
from bslife.families.kernels import log1mexp, log_sum_exp
from bslife.families.rate_integrals import RateIntegrals

_GRID_CELLS = 512


@dataclass(frozen=True, eq=False)
class SharedRates(Grouped[Regression]):
    """Groups whose rows have the same predictors, under the family ``GammaRates``."""

    @property
    def family(self) -> GammaRates:
        """The marginal distribution of one row."""
        return cast("GammaRates", self.law.family)

    @property
    def cost(self) -> int:
        return self.family.cost if self.lifetimes.bound is None else 3_000

    @cached_property
    def case_law(self) -> Regression:
        return self.law.take(self._order[self._firsts])

    @property
    def by_row(self) -> Likelihood:
        return Likelihood(self.law, self.lifetimes, self.sizes * self.counts[..., self.members])

    def with_predictors(self, predictors: Sequence[Predictor]) -> Self:
        for predictor in predictors:
            if predictor.design is not None:
                self.of_cases(predictor.design, "Each covariate")
        return super().with_predictors(predictors)

    def start(self) -> Array:
        return self.by_row.start()

    def _log_exposure(self, e: Array, exponent: Values) -> Array:
        """Return the log of each group's sum of ``exp(exponent * e)``."""
        logs = self._for_rows(exponent) * e + np.log(self.sizes)
        top = np.nan_to_num(self._reduce(logs, np.maximum), neginf=0.0)
        return top + np.log(self._reduce(np.exp(logs - self._for_rows(top))))

    def _sufficient(self, location: Array, exponent: Values) -> tuple[Array, Array, Array]:
        """Return the exact failures, the sum of their residuals, and the log exposure."""
        e, exact = self.lifetimes.lower - self._for_rows(location), self.lifetimes.exact
        failed_total = self._total(np.where(exact, e, 0.0))
        return self._total(exact), failed_total, self._log_exposure(e, exponent)

    def _on_grid(self, location: Array, rates: Rates) -> tuple[Array, Array]:
        """Return nodes in the log rate and the integral's terms, with bracketed rows allowed."""
        lifetimes, exponent = self.lifetimes, rates.exponent + np.zeros(location.shape)
        failures, failed_total, log_exposure = self._sufficient(location, exponent)
        powers, own = self._for_rows(exponent), self._for_rows(location)
        log_widths = powers * (lifetimes.upper - own)
        log_widths = log_widths + log1mexp(powers * (lifetimes.lower - lifetimes.upper))
        constant = failures * np.log(exponent) + exponent * failed_total

        def conditional(v: Array, stencil: slice) -> Array:
            power = exponent[stencil, None] * v
            fatal = self.family.kernel.log_cdf(log_widths[stencil, None] + self._for_rows(power))[0]
            closed = constant[stencil, None] + failures * power
            closed = closed - np.exp(log_exposure[stencil, None] + power)
            return closed + self._total(np.where(lifetimes.bracketed, fatal, 0.0))

        guess = -self._log_exposure(lifetimes.typical - own, exponent) / exponent
        return grid.log_rate_terms(conditional, np.where(np.isfinite(guess), guess, 0.0), rates)

    def _log_likelihood(self, location: Array, rates: Rates) -> Array:
        lifetimes = self.lifetimes
        values = rates.log_likelihood(*self._sufficient(location, rates.exponent))
        if lifetimes.bound is not None:
            gridded = log_sum_exp(self._on_grid(location, rates)[1].swapaxes(0, 1))
            values = np.where(self._total(lifetimes.bracketed) > 0, gridded, values)
        if lifetimes.entry is None:
            return values
        # A group is seen only if all of its units live to enter.
        entered = self._log_exposure(lifetimes.entry - self._for_rows(location), rates.exponent)
        return values - np.where(entered > -np.inf, rates.log_likelihood(0.0, 0.0, entered), 0.0)

    def _locate(self, theta: Array) -> tuple[Array, Sequence[Array]]:
        location, log_shapes = self.case_law.locate(theta)
        return location + np.zeros(self.ncases), log_shapes

    @np.errstate(all="ignore")
    def terms(self, theta: Array, order: int = 0) -> Derivatives:
        if self.lifetimes.bound is not None and theta.ndim > 1:
            pieces = blocks(len(theta), self.nrows, _GRID_CELLS)
            if len(pieces) > 1:  # the grid and its stencil multiply the memory by thousands
                parts = [self.select(piece).terms(theta[piece], order) for piece in pieces]
                value, *rest = map(np.concatenate, zip(*(p.entries for p in parts), strict=True))
                return Derivatives(value, rest[: len(parts[0].first)], rest[len(parts[0].first) :])
        location, log_shapes = self._locate(theta)
        return self.family.differenced(
            lambda shift, rates: self._log_likelihood(location + shift, rates),
            log_shapes,
            location.ndim,
            order,
        )

    def _centre(self, theta: Array) -> tuple[Array, Rates]:
        """Return each group's location and parameters, as a stencil of one point."""
        location, log_shapes = self._locate(theta)
        rates = self.family.rates(log_shapes)
        return location[None], rates.map(lambda values: values + np.zeros((1, *location.shape)))

    def log_predictive(self, theta: Array, rows: slice) -> Array:
        chosen = np.arange(self.nrows)[rows]
        present, groups = np.unique(self.members[chosen], return_inverse=True)
        whole = self.take(present)
        if self.lifetimes.bound is None and self.lifetimes.entry is None:
            others = whole.without_unit(theta, groups, self.lifetimes.take(chosen))
        else:
            copies = self.take(self.members[chosen])
            left_out = self.rows_of(self.members[chosen]) == chosen[copies.members]
            others = replace(copies, sizes=copies.sizes - left_out).terms(theta).value
        return whole.terms(theta).value[..., groups] - others

    def without_unit(self, theta: Array, groups: Array, units: Lifetimes) -> Array:
        """Return the log-likelihoods of right-censored `groups`, each less one of the `units`."""
        location, rates = self._centre(theta)
        failures, failed_total, log_exposure = (
            values[..., groups] for values in self._sufficient(location, rates.exponent)
        )
        rates, e = (
            rates.map(lambda values: values[..., groups]),
            units.lower - location[..., groups],
        )
        rest = log_exposure + log1mexp(np.minimum(rates.exponent * e - log_exposure, 0.0))
        return rates.log_likelihood(failures - units.exact, failed_total - units.exact * e, rest)[0]

    def draw_latent(self, theta: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw each group's frailty and log rate, given its rows, at each of a batch."""
        location, rates = self._centre(theta)
        if self.lifetimes.bound is None or not self.lifetimes.bracketed.any():
            failures, _, log_exposure = self._sufficient(location, rates.exponent)
            integrals = RateIntegrals.broadcast(rates.exponent * failures, log_exposure, *rates)
            frailty, v = (part.reshape(location.shape)[0] for part in integrals.draw(rng))
            return frailty, v - location[0]

        def choose(nodes: Array, terms: Array) -> Array:
            chosen = (terms + rng.gumbel(size=terms.shape)).argmax(axis=0)
            return np.take_along_axis(nodes, chosen[None], axis=0)[0]

        nodes, terms = (part[0] for part in self._on_grid(location, rates))
        v = choose(nodes, terms) + (nodes[1] - nodes[0]) * rng.uniform(-0.5, 0.5, nodes.shape[1:])
        found = choose(*grid.frailty_terms(v[None], rates))[0], v - location[0]
        # Without a failure the log rate has a tail that no grid would hold.
        survivors = replace(self, lifetimes=replace(self.lifetimes, bound=None))
        plain, bracketed = survivors.draw_latent(theta, rng), self._total(self.lifetimes.bracketed)
        return np.where(bracketed, found[0], plain[0]), np.where(bracketed, found[1], plain[1])

    @np.errstate(all="ignore")
    def draw(self, theta: Array, batch: tuple[int, ...], rng: np.random.Generator) -> Array:
        (location, log_shapes), entry = self._locate(theta), self.lifetimes.entry
        if entry is None:
            log_rates = (
                self.family.draw_log_rates((*batch, self.ncases), log_shapes, rng) - location
            )
        else:
            entered = replace(self, lifetimes=Lifetimes(entry, np.zeros(self.nrows, bool)))
            log_rates = entered.draw_latent(np.broadcast_to(theta, (*batch, len(theta))), rng)[1]
        exponent = self._for_rows(self.family.rates(log_shapes).exponent)
        drawn = np.log(rng.exponential(size=(*batch, self.nrows)))
        drawn = drawn - exponent * log_rates[..., self.members]
        return (drawn if entry is None else np.logaddexp(drawn, exponent * entry)) / exponent
