"""A short cut for Weibull groups: an effect multiplies the hazards, so two totals hold the rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bslife.estimation.lifetimes import Lifetimes
from bslife.estimation.pooled import Sums
from bslife.estimation.random_intercept.law import RandomIntercept
from bslife.estimation.random_intercept.nodes import Integrand, Nodes, RowIntegrand
from bslife.families.derivatives import Array, Derivatives
from bslife.families.location_scale import Exponential, Weibull


@dataclass(frozen=True, eq=False)
class Totals(Integrand):
    """Each group's `failures` and log cumulative hazard; `sd` is on the scale of log hazards."""

    failures: Array
    log_hazard: Array

    @property
    def ngroups(self) -> int:
        return self.log_hazard.shape[-1]

    def terms(self, v: Array, order: int) -> Derivatives:
        effect = self.sd * v
        hazard = np.exp(self.log_hazard - effect)
        value = -self.failures * effect - hazard
        if not order:
            return Derivatives(value)
        return Derivatives(value, [hazard - self.failures], [-hazard] if order > 1 else ())

    def take(self, groups: Array) -> Self:
        return type(self)(self.sd, self.failures[..., groups], self.log_hazard[..., groups])

    def first_guess(self) -> Array:
        # The peak solves v = sd (hazard - failures), which is Lambert's equation.
        pull = self.sd**2 * self.failures
        peak = special.wrightomega(2 * np.log(self.sd) + self.log_hazard + pull) - pull
        return np.where(np.isfinite(peak) & (self.sd > 0), peak / self.sd, 0.0)

    def derivatives(self, nodes: Nodes, order: int) -> Derivatives:
        """Return the log integrals, with Louis's derivatives in the log hazard and the log sd."""
        if not order:
            return Derivatives(nodes.value)

        def mean(*factors: Array) -> Array:
            return np.einsum(
                ",".join(["nrg"] * (1 + len(factors))) + "->rg", nodes.shares, *factors
            )

        effect, excess = self.sd * nodes.v, nodes.rows.first[0]
        if not nodes.shares.all():
            excess = np.where(nodes.shares > 0, excess, 0.0)
        by_sd = effect * excess
        first = [-mean(excess) - self.failures, mean(by_sd)]
        if order == 1:
            return Derivatives(nodes.value, first)
        pull = by_sd + effect * self.failures
        excess, by_sd = excess + (first[0] + self.failures), by_sd - first[1]
        second = [
            first[0] + mean(excess, excess),
            mean(pull) - mean(excess, by_sd),
            first[1] - mean(effect, pull) + mean(by_sd, by_sd),
        ]
        return Derivatives(nodes.value, first, second)

    def integrated(self, order: int) -> Derivatives:
        """Return :meth:`derivatives`, each group's from as many nodes as it needs."""
        rounds = self.settled(min(order, 1))
        found = self.derivatives(next(rounds)[2], order)
        for groups, part, nodes in rounds:
            finer = part.derivatives(nodes, order)
            for target, source in zip(found.entries, finer.entries, strict=True):
                target[:, groups] = source
        return found


def has_totals(law: RandomIntercept, lifetimes: Lifetimes) -> bool:
    """Tell whether the rows' hazards are proportional, and their times exact or right-censored."""
    return (
        type(law.family) in (Weibull, Exponential)
        and lifetimes.bound is None
        and all(shape.design is None and not np.ndim(shape.offset) for shape in law.predictors[1:])
    )


def sums_by_totals(
    law: RandomIntercept, theta: Array, rows: RowIntegrand, counts: Array, order: int
) -> Sums:
    """Integrate groups, of the given `counts`, whose rows have the `law` and :func:`has_totals`."""
    e = rows.lifetimes.lower - rows.location
    z, log_slope = rows.family.standardize(e, rows.log_shapes, order)
    failed, logs = rows.sizes * rows.lifetimes.exact, z.value
    if not (present := rows.sizes > 0).all():
        z, logs = (
            z.map(lambda entry: np.where(present, entry, 0.0)),
            np.where(present, logs, -np.inf),
        )
    peak = np.fmax(np.maximum.reduceat(logs, rows.firsts, axis=-1), -1e300)
    hazards = rows.sizes * np.exp(logs - peak.take(rows.members, axis=1))
    total = rows.total(hazards)
    sd = rows.sd * np.exp(log_slope.value)
    integrals = Totals(sd, rows.total(failed), peak + np.log(total)).integrated(order)
    value = integrals.value + rows.total(failed * (z.value + log_slope.value))
    if not order:
        return Sums(value)

    # But for the spread of the effects, each row counts as if it had its posterior mean hazard.
    shares = hazards / np.where(total > 0, total, 1.0).take(rows.members, axis=1)
    by_hazard, by_sd = integrals.first
    expected, eta = -by_hazard.take(rows.members, axis=1) * shares, law.linear(theta)[0]
    terms = law.link.chain(
        z.chain(0.0, failed - expected, -expected) + log_slope.scaled(failed), eta
    )

    # The sd of the log hazards is the shape times group_sd.
    in_sd = np.append(0.0, np.ones(len(rows.log_shapes) + 1))
    sd_gradient = in_sd.repeat([predictor.size for predictor in law.predictors])
    own_shifts = zip([*map(rows.total, terms.first), 0.0], in_sd, strict=True)
    shifts = [shift + power * by_sd for shift, power in own_shifts]
    scores = rows.gradients(law, terms.first) + by_sd[..., None] * sd_gradient
    if order == 1:
        return Sums(value, shifts, scores, 0.0)
    twice_hazard, mixed, twice_sd = (counts * entry for entry in integrals.second)
    gradient = rows.gradients(law, law.link.chain(z.up_to(1).scaled(shares), eta).first)
    hessian = (gradient.mT * (twice_hazard - counts * by_hazard)[:, None]) @ gradient
    cross = (mixed[:, None] @ gradient + twice_sd.sum(axis=-1)[:, None, None] * sd_gradient / 2).mT
    hessian += cross * sd_gradient + (cross * sd_gradient).mT
    if (counts != 1).any():
        terms = terms.scaled(counts[..., rows.members])
    hessian[:, : law.plain.size, : law.plain.size] += law.plain.hessian(terms.second)
    return Sums(value, shifts, scores, hessian)
