"""The likelihood of groups, each with its normal effect integrated out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.cure import likelihood_of
from bslife.estimation.grouped import Grouped
from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.likelihood import Likelihood
from bslife.estimation.lives import FamilyLives
from bslife.estimation.newton import Solution
from bslife.estimation.pooled import Pooled, Sums
from bslife.estimation.random_intercept.law import RandomIntercept
from bslife.estimation.random_intercept.nodes import FEWEST_NODES, MOST_NODES, Integrand, Nodes
from bslife.families.derivatives import Array, widened

_SMALL_GROUP = 20  # rows; leaving one out of a larger group hardly moves its effect


class RandomGroups(Pooled[RandomIntercept], Grouped[RandomIntercept]):
    """Groups whose rows may differ in their predictors.

    With delayed entry, a group is seen only if all of its units live to enter.
    """

    holds_independence = True
    cells_per_row = 8

    @property
    def cost(self) -> int:
        return 40 * self.law.family.cost

    @property
    def by_row(self) -> Cases:
        alone, counts = np.arange(self.nrows), self.sizes * self.counts[..., self.members]
        return _Singly(self.law, self.lifetimes, counts, members=alone, sizes=np.ones(self.nrows))

    def _independent(self) -> Likelihood:
        return likelihood_of(self.law.plain, self.lifetimes, self.by_row.counts)

    def _with_sd(self, plain: Array) -> Array:
        log_sd = np.log(0.4 * self.law.plain.location_units(plain)[0])
        return np.append(plain, [log_sd] * self.law.predictors[-1].size)

    def start(self) -> Array:
        return self._with_sd(self._independent().start())

    def search(self, coordinates: Coordinates, maxiter: int) -> Solution:
        # Zero is a stationary point of the sd, so start well away from it.
        plain = self._independent().search(coordinates.leading(self.law.plain.size), maxiter)
        return self.climb(coordinates, self._with_sd(plain.theta[0])[None], maxiter)

    def location_slopes(self, theta: Array) -> Array:
        rows = self._independent().location_slopes(theta)
        return (self._total(rows.T) / self._total(np.ones(self.nrows))).T

    def _integrands(self, theta: Array) -> tuple[Integrand, Integrand | None]:
        """Return that of the lifetimes, and that of living to enter; rows go by group."""
        order, lifetimes = self._order, self.lifetimes.take(self._order)
        eta, *log_shapes, log_sd = self.law.take(order).linear(theta)
        own = (
            self.members[order],
            self._firsts,
            self.law.link.location(eta),
            log_shapes,
            np.exp(log_sd),
        )
        seen = Integrand(self.law.family, replace(lifetimes, entry=None), self.sizes[order], *own)
        if lifetimes.entry is None:
            return seen, None
        entered = Lifetimes(lifetimes.entry, np.zeros(self.nrows, bool))
        return seen, seen._replace(
            lifetimes=entered, sizes=seen.sizes * (lifetimes.entry > -np.inf)
        )

    def _settled(
        self, integrand: Integrand, order: int, wide: Any = False
    ) -> Iterator[tuple[Array, Integrand, Nodes]]:
        """Yield groups' positions, integrand and nodes; those left unsettled come again, finer."""
        wide = wide | np.any(self.law.family.may_have_several_maxima(integrand.log_shapes))
        groups, count, span = np.arange(self.ncases), FEWEST_NODES, integrand.span(wide)
        while True:
            nodes = integrand.nodes(span, count, order)
            again, count = nodes.unsettled & (count < MOST_NODES), 2 * count - 1
            yield groups, integrand, nodes._replace(unsettled=again)
            if not again.any():
                return
            groups, integrand = groups[again], integrand.take(again)
            span = span[0][:, again], span[1][:, again]

    def sums(self, theta: Array, order: int) -> Sums:
        if self.lifetimes.is_batch:
            theta = np.broadcast_to(theta, (len(self.lifetimes.lower), theta.shape[1]))
        if len(theta) * self.nrows > 4096 and self.ncases > 1 and order < 2:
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
        shifts = np.zeros((len(self.law.predictors), *shape))
        value, scores, hessian = (
            np.zeros(shape),
            np.zeros((*shape, size)),
            np.zeros((len(theta), size, size)),
        )
        for sign, whole in zip((1, -1), self._integrands(theta), strict=True):
            for groups, integrand, nodes in () if whole is None else self._settled(whole, order):
                done = ~nodes.unsettled
                value[:, groups[done]] += sign * nodes.value[:, done]
                if order and done.any():
                    found = self._derivatives(theta, groups, integrand, nodes)
                    shifts[:, :, groups[done]] += sign * np.array(found.shifts)[..., done]
                    scores[:, groups[done]] += sign * found.scores[:, done]
                    hessian += sign * found.hessian
        return Sums(value, list(shifts), scores, hessian)

    def _derivatives(self, theta: Array, groups: Array, integrand: Integrand, nodes: Nodes) -> Sums:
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
        shifts = [integrand.total(entry) for entry in rows.first]
        at_nodes = np.empty((*nodes.v.shape, law.size))
        for predictor, part, entry, shift in zip(
            law.predictors, law.slices, rows.first, shifts, strict=True
        ):
            if predictor.design is None:
                at_nodes[..., part] = shift[..., None]
            else:
                for column, values in enumerate(predictor.design.T, part.start):
                    at_nodes[..., column] = integrand.total(entry * values)
        scores = np.einsum("nrg,nrgk->rgk", nodes.shares, at_nodes)
        means = [(nodes.shares * shift).sum(axis=0) for shift in shifts]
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
        integrand, _ = self._integrands(theta)
        wide = np.any(self.law.family.may_have_several_maxima(integrand.log_shapes))
        nodes = integrand.nodes(integrand.span(bool(wide)), count, 0)
        return integrand.sd * nodes.v, nodes.shares

    @np.errstate(all="ignore")
    def log_predictive(self, theta: Array, rows: slice) -> Array:
        chosen = np.arange(self.nrows)[rows]
        present = np.unique(self.members[chosen])
        whole, places = self.take(present), np.argsort(order := self.rows_of(present))
        return whole.left_out(theta)[:, places[np.searchsorted(order[places], chosen)]]

    def left_out(self, theta: Array) -> Array:
        """Return each unit's log-likelihood given the rest of its group; rows go by group."""
        result = np.zeros((len(theta), self.nrows))
        for sign, whole in zip((1, -1), self._integrands(theta), strict=True):
            if whole is None:
                continue
            own = np.empty_like(result)
            for groups, integrand, nodes in self._settled(whole, 0, self._lengths <= _SMALL_GROUP):
                unit = np.where(integrand.sizes > 0, nodes.rows.value / integrand.sizes, 0.0)
                heights = integrand.total(nodes.rows.value) - nodes.v**2 / 2
                others = np.nan_to_num(heights[..., integrand.members] - unit, nan=-np.inf)
                total = np.logaddexp.reduce(heights)[..., integrand.members]
                own[:, np.isin(whole.members, groups)] = total - np.logaddexp.reduce(others)
            result += sign * own
        return result

    @np.errstate(all="ignore")
    def draw(self, theta: Array, batch: tuple[int, ...], rng: np.random.Generator) -> Array:
        eta, *log_shapes, log_sd = self.law.linear(theta)
        shape, entry = (*batch, self.ncases), self.lifetimes.entry
        if (entered := self._integrands(theta[None])[1]) is None:
            v = rng.standard_normal(shape)
        else:
            nodes = entered.nodes(entered.span(False), 129, 0)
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
