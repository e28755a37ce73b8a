"""The methods of confidence limits, each of which serves any estimand."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from bslife.blocks import blocks
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array
from bslife.inference import bootstrap, profile, rstar
from bslife.inference.canonical import CanonicalParameter
from bslife.inference.estimands import Estimand
from bslife.inference.prediction import wald_limits

SIDES = ("both", "lower", "upper")


class Method(Protocol):
    """A way to find limits."""

    @property
    def name(self) -> str:
        """What ``method=`` calls it."""

    def limits(self, estimand: Estimand, centre: Array, errors: Array, alpha: float) -> Array:
        """Return ``(count, 2)`` equal-tailed limits, given the estimates and their errors."""


@dataclass(frozen=True)
class Wald:
    """The estimate plus and minus a multiple of its error, from Student's t if `df` is finite."""

    df: float = np.inf
    name: ClassVar[str] = "wald"

    def limits(self, estimand: Estimand, centre: Array, errors: Array, alpha: float) -> Array:
        """Return the limits."""
        return wald_limits(centre, errors, alpha, self.df)


#: The default method.
NORMAL = Wald()


@dataclass(frozen=True, eq=False)
class SignedRoot:
    """Where the likelihood ratio's root is critical; with a canonical parameter, that is r*."""

    fit: Fit
    canonical: CanonicalParameter | None = None

    @property
    def name(self) -> str:
        """What ``method=`` calls it."""
        return "profile" if self.canonical is None else "rstar"

    def _search(self, estimand: Estimand, alpha: float) -> Array:
        arguments = estimand.target(self.fit), estimand.count, alpha
        if self.canonical is None:
            return profile.limits(self.fit, *arguments)
        return rstar.limits(self.fit, self.canonical, *arguments)

    def limits(self, estimand: Estimand, centre: Array, errors: Array, alpha: float) -> Array:
        """Return the limits."""
        found = self._search(estimand, alpha)
        lost = np.isnan(found[:, 0]) & np.isfinite(found[:, 1])
        if lost.any() and estimand.vanishing is not None:
            found[lost & (self._search(estimand.vanishing, alpha)[:, 0] <= 0), 0] = -np.inf
        return found


@dataclass(frozen=True, eq=False)
class Studentized:
    """The bootstrap-t."""

    replicates: bootstrap.Replicates
    name: ClassVar[str] = "bootstrap"

    @np.errstate(all="ignore")
    def limits(self, estimand: Estimand, centre: Array, errors: Array, alpha: float) -> Array:
        """Return the limits."""
        found, drawn = np.empty((estimand.count, 2)), self.replicates.log_params
        for rows in blocks(estimand.count, len(drawn), 65_536):
            values, gradients = estimand.crossed(drawn, rows)
            spread = self.replicates.standard_errors(gradients)
            found[rows] = bootstrap.studentized_limits(
                centre[rows], errors[rows], values, spread, alpha
            )
        return found


def sided(
    limits: Callable[[float], Array], alpha: float, side: str, bounds: Array | None = None
) -> Array:
    """Return limits on a last axis: both of `limits`, or one with all of `alpha` beyond it.

    The other end is then that of `bounds`, which are infinite by default.
    """
    if side == "both":
        return limits(alpha)
    found, end = limits(2 * min(alpha, 1 - alpha)), int(side == "upper")
    # A bound with less than even odds lies on the other side of the median.
    bound = found[..., end if alpha <= 0.5 else 1 - end]
    result = np.full(found.shape, [-np.inf, np.inf] if bounds is None else bounds, float)
    result[..., end] = bound
    result[np.isnan(found).all(axis=-1)] = np.nan
    return result
