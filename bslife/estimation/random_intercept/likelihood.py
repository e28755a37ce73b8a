"""The likelihood of groups, each with its normal effect integrated out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bslife.blocks import blocks
from bslife.estimation import starts
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.cure import likelihood_of
from bslife.estimation.grouped import Grouped
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.lives import FamilyLives
from bslife.estimation.newton import Solution
from bslife.estimation.pooled import Pooled, Sums
from bslife.estimation.random_intercept.hazards import has_totals, sums_by_totals
from bslife.estimation.random_intercept.law import RandomIntercept
from bslife.estimation.random_intercept.nodes import Nodes, RowIntegrand
from bslife.families.derivatives import Array, widened
from bslife.families.kernels import log_sum_exp

_USUAL_SHARE, _LEAST_SHARE = 0.3, 0.05  # of the variance, between groups
_LEFT_OUT_CELLS = 2048  # draws x rows, each with dozens of nodes
_SMALL_GROUP = 20  # rows; leaving one out of a larger group hardly moves its effect


class RandomGroups(Pooled[RandomIntercept], Grouped[RandomIntercept]):
    """Groups whose rows may differ in their predictors.

    With delayed entry, a group is seen only if all of its units live to enter.
    """

    holds_independence = True

    @property
    def cells_per_row(self) -> int:  # type: ignore[override]
        if has_totals(self.law, self.lifetimes):
            return max(8 * self.ncases // self.nrows, 1)
        return 8

    @property
    def cost(self) -> int:
        return 8 if has_totals(self.law, self.lifetimes) else 40 * self.law.family.cost

    @property
    def by_row(self) -> Cases:
        alone, counts = np.arange(self.nrows), self.sizes * self.counts[..., self.members]
        return _Singly(self.law, self.lifetimes, counts, members=alone, sizes=np.ones(self.nrows))

    def _independent(self) -> Likelihood:
        counts = self.by_row.counts
        return likelihood_of(
            self.law.plain, self.lifetimes, None if (counts == 1).all() else counts
        )

    def _with_sd(self, plain: Array, shared: float = _USUAL_SHARE) -> Array:
        """Add an sd that takes a share of the variance."""
        log_sd = np.log(
            np.sqrt(shared) * self.law.plain.location_units(plain)[0] / starts.NORMAL_IQR
        )
        return np.append(plain, [log_sd] * self.law.predictors[-1].size)

    def start(self) -> Array:
        return self._with_sd(self._independent().start())

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        rows = self._independent()
        plain = rows.search(coordinates.leading(self.law.plain.size), maxiter).theta[0]
        start = self._with_sd(plain)
        if self.law.link.is_log and not rows.has_ridges:
            # The correlation of the rows' scores within groups tells how to split the variance.
            scores = rows.terms(plain, 1).first[0]
            squares, units = self._total(scores**2), self._total(np.ones(self.nrows))
            products = (self._total(scores) ** 2 - squares).sum() / (units @ (units - 1))
            # Zero is a stationary point of the sd, so start well away from it.
            if (shared := min(products * units.sum() / squares.sum(), 0.8)) > _LEAST_SHARE:
                start = self._with_sd(plain, shared)
                start[: len(plain)] = starts.narrowed(rows, plain, np.sqrt(1 - shared))
        return self.climb(coordinates, start[None], maxiter)

    def location_slopes(self, theta: Array) -> Array:
        rows = self._independent().location_slopes(theta)
        return (self._total(rows.T) / self._total(np.ones(self.nrows))).T

    @cached_property
    def _sorted(self) -> tuple[RandomIntercept, Lifetimes, Array, Array]:
        """The law, lifetimes, sizes and members, with the rows in the order of the groups."""
        rows = slice(None) if (np.diff(self.members) >= 0).all() else self._order
        return self.law.take(rows), self.lifetimes.take(rows), self.sizes[rows], self.members[rows]

    def _integrands(self, theta: Array) -> Iterator[tuple[int, RowIntegrand]]:
        """Yield that of the lifetimes, and any of living to enter, with their signs."""
        law, lifetimes, sizes, members = self._sorted
        eta, *log_shapes, log_sd = law.linear(theta)
        rows = replace(lifetimes, entry=None), sizes, members, self._firsts
        seen = RowIntegrand(np.exp(log_sd), law.family, *rows, law.link.location(eta), log_shapes)
        yield 1, seen
        if lifetimes.entry is not None:
            entered = Lifetimes(lifetimes.entry, np.zeros(self.nrows, bool))
            yield (
                -1,
                replace(seen, lifetimes=entered, sizes=seen.sizes * (lifetimes.entry > -np.inf)),
            )

    def sums(self, theta: Array, order: int) -> Sums:
        if self.lifetimes.is_batch:
            theta = np.broadcast_to(theta, (len(self.lifetimes.lower), theta.shape[1]))
        if self.ncases > 1 and order < 2:
            parts = [part for _, part in self.in_blocks(len(theta) * self.cells_per_row)]
            if len(parts) > 1:
                value, shifts, scores, _ = zip(
                    *(part.sums(theta, order) for part in parts), strict=True
                )
                if not order:
                    return Sums(np.hstack(value))
                return Sums(
                    np.hstack(value), list(np.concatenate(shifts, axis=-1)), np.hstack(scores)
                )
        shape, size = (len(theta), self.ncases), self.law.size
        value, shifts = np.zeros(shape), np.zeros((len(self.law.predictors), *shape))
        scores, hessian = np.zeros((*shape, size)), np.zeros((len(theta), size, size))
        for sign, whole in self._integrands(theta):
            for groups, done, found in self._integrated(theta, whole, order):
                value[:, groups] += sign * found.value[:, done]
                if order:
                    shifts[:, :, groups] += sign * np.array(found.shifts)[..., done]
                    scores[:, groups] += sign * found.scores[:, done]
                    hessian += sign * found.hessian
        return Sums(value, list(shifts), scores, hessian)

    def _integrated(
        self, theta: Array, whole: RowIntegrand, order: int
    ) -> Iterator[tuple[Any, Any, Sums]]:
        """Yield the positions of groups, their positions within some sums, and those sums."""
        if has_totals(self.law, self.lifetimes):
            found = sums_by_totals(self._sorted[0], theta, whole, self.counts, order)
            yield slice(None), slice(None), found
            return
        for groups, integrand, nodes in whole.settled(order):
            if (done := ~nodes.unsettled).any():
                found = (
                    self._derivatives(theta, groups, integrand, nodes)
                    if order
                    else Sums(nodes.value)
                )
                yield groups[done], done, found

    def _derivatives(
        self, theta: Array, groups: Array, integrand: RowIntegrand, nodes: Nodes
    ) -> Sums:
        """Return posterior means of the scores, and Louis's Hessian of the settled groups."""
        law, rows = self.law.take(self.rows_of(groups)), nodes.rows
        effects, shares = (
            part[..., integrand.members] for part in (integrand.sd * nodes.v, nodes.shares)
        )
        if not shares.all():
            rows = rows.map(lambda entry: np.where(shares > 0, entry, 0.0))
        with_location = [effects * entry for entry in rows.second[: len(rows.first)]]
        by_sd = effects * rows.first[0]
        twice = by_sd + effects * with_location[0] if rows.second else None
        rows = law.link.chain(widened(rows, by_sd, with_location, twice), law.linear(theta)[0])
        at_nodes = integrand.gradients(law, rows.first)
        scores = np.einsum("nrg,nrgk->rgk", nodes.shares, at_nodes)
        means = [integrand.total(np.einsum("nri,nri->ri", shares, entry)) for entry in rows.first]
        if not rows.second:
            return Sums(nodes.value, means, scores, 0.0)
        counts = self.counts[..., groups] * ~nodes.unsettled
        shares = shares * counts[..., integrand.members]
        hessian = law.hessian([np.einsum("nri,nri->ri", shares, entry) for entry in rows.second])
        spread = (at_nodes - scores) * np.sqrt(nodes.shares * counts)[..., None]
        spread = spread.swapaxes(0, 1).reshape(len(theta), -1, law.size)
        return Sums(nodes.value, means, scores, hessian + spread.mT @ spread)

    @np.errstate(all="ignore")
    def effects(self, theta: Array, count: int = 129) -> tuple[Array, Array]:
        """Return the groups' effects on nodes, with their probabilities given the rows."""
        _, integrand = next(self._integrands(theta))
        nodes = integrand.nodes(integrand.span(), count, 0)
        return integrand.sd * nodes.v, nodes.shares

    @np.errstate(all="ignore")
    def log_predictive(self, theta: Array, rows: slice) -> Array:
        chosen = np.arange(self.nrows)[rows]
        present = np.unique(self.members[chosen])
        whole, places = self.take(present), np.argsort(order := self.rows_of(present))
        return whole.left_out(theta)[:, places[np.searchsorted(order[places], chosen)]]

    def left_out(self, theta: Array) -> Array:
        """Return each unit's log-likelihood given the rest of its group; rows go by group."""
        if len(pieces := blocks(len(theta), self.nrows, _LEFT_OUT_CELLS)) > 1:
            return np.vstack([self.left_out(theta[piece]) for piece in pieces])
        result = np.zeros((len(theta), self.nrows))
        for sign, whole in self._integrands(theta):
            own = np.empty_like(result)
            for groups, integrand, nodes in whole.settled(0, self._lengths <= _SMALL_GROUP):
                if nodes.unsettled.all():
                    continue
                heights = integrand.total(nodes.rows.value) - nodes.v**2 / 2
                others = heights.take(integrand.members, axis=-1)
                others -= nodes.rows.value / np.where(integrand.sizes > 0, integrand.sizes, 1.0)
                total = log_sum_exp(heights)[..., integrand.members]
                rows = np.isin(whole.members, groups)
                own[:, rows] = total - log_sum_exp(np.fmax(others, -np.inf, out=others))
            result += sign * own
        return result

    @np.errstate(all="ignore")
    def draw(self, theta: Array, batch: tuple[int, ...], rng: np.random.Generator) -> Array:
        eta, *log_shapes, log_sd = self.law.linear(theta)
        shape, entry = (*batch, self.ncases), self.lifetimes.entry
        if (entered := dict(self._integrands(theta[None])).get(-1)) is None:
            v = rng.standard_normal(shape)
        else:
            nodes = entered.nodes(entered.span(), 129, 0)
            grid, uniform = nodes.v[:, 0], rng.random(shape)
            places = sum(uniform > share for share in np.cumsum(nodes.shares[:, 0], axis=0))
            v = grid[0] + (grid[1] - grid[0]) * (places + rng.uniform(-0.5, 0.5, shape))
        location = self.law.link.location(eta) + np.exp(log_sd) * v[..., self.members]
        return FamilyLives(self.law.family, location, log_shapes).draw(location.shape, rng, entry)


class _Singly(RandomGroups):
    """Rows that each have a group to themselves."""

    @property
    def groups(self) -> None:  # type: ignore[override]
        return None

    @property
    def by_row(self) -> Cases:
        return self
