"""Mixtures of multivariate t distributions, and their fit to a sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bslife.families.derivatives import Array
from bslife.families.kernels import log_sum_exp

_EM_STEPS = 8


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components ``centre + root @ t``, each with a share and degrees of freedom."""

    shares: Array
    centres: Array
    roots: Array
    df: Array

    @classmethod
    def around(cls, points: Array, memberships: Array, df: float) -> Mixture:
        """Match each component's moments to the points, weighted by a row of `memberships`."""
        size = points.shape[1]
        memberships = memberships[memberships.sum(axis=1) > 2 * size]
        counts = memberships.sum(axis=1)
        centres = memberships @ points / counts[:, None]
        roots = []
        for weights, centre, count in zip(memberships, centres, counts, strict=True):
            deviations = points - centre
            # The points are standardised; a slight ridge stops a collapse onto repeated ones.
            scatter = (deviations.T * weights) @ deviations + 0.05 * np.eye(size)
            roots.append(np.linalg.cholesky(scatter / count))
        return cls(counts / counts.sum(), centres, np.array(roots), np.full(len(counts), df))

    @cached_property
    def _inverse_roots(self) -> Array:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_heights(self) -> Array:
        half = self.centres.shape[1] / 2
        return (
            np.log(self.shares)
            - np.linalg.slogdet(self.roots)[1]
            + special.gammaln(self.df / 2 + half)
            - special.gammaln(self.df / 2)
            - half * np.log(np.pi * self.df)
        )

    def _log_parts(self, points: Array) -> Array:
        standard = (points - self.centres[:, None]) @ self._inverse_roots.mT
        distances = np.einsum("cpi,cpi->cp", standard, standard)
        df = self.df[:, None]
        return self._log_heights[:, None] - (df + points.shape[1]) / 2 * np.log1p(distances / df)

    def log_density(self, points: Array) -> Array:
        """Return the log density of ``(points, size)``."""
        return log_sum_exp(self._log_parts(points))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return independent draws."""
        labels = rng.choice(len(self.shares), count, p=self.shares)
        df = self.df[labels]
        points = rng.standard_normal((count, self.centres.shape[1]))
        points *= np.sqrt(df / rng.chisquare(df))[:, None]
        for label, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[labels == label] = centre + points[labels == label] @ root.T
        return points

    def refitted(self, points: Array, steps: int = _EM_STEPS) -> Mixture:
        """Return the mixture after some steps of expectation and moment matching."""
        mixture = self
        for _ in range(steps):
            parts = mixture._log_parts(points)
            mixture = self.around(points, np.exp(parts - log_sum_exp(parts)), self.df[0])
        return mixture

    def split(self, rng: np.random.Generator) -> Mixture:
        """Return twice the components, each parted into a narrow and a wide one."""
        directions = rng.standard_normal((*self.centres.shape, 1))
        shifts = (self.roots @ directions)[..., 0] / (2 * np.linalg.norm(directions, axis=1))
        return Mixture(
            np.tile(self.shares / 2, 2),
            np.vstack([self.centres - shifts, self.centres + shifts]),
            np.vstack([0.8 * self.roots, 1.1 * self.roots]),
            np.tile(self.df, 2),
        )

    def with_tails(self, share: float, df: float) -> Mixture:
        """Return the mixture with a wide, heavy-tailed component around standardised points."""
        size = self.centres.shape[1]
        return Mixture(
            np.append((1 - share) * self.shares, share),
            np.vstack([self.centres, np.zeros(size)]),
            np.vstack([self.roots, 1.2 * np.eye(size)[None]]),
            np.append(self.df, df),
        )
