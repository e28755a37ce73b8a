"""Priors: their densities on the sampling scale, their text, and how they are saved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bslife.families.derivatives import Array


def arguments(frozen: Any) -> dict[str, Any]:
    """Return the arguments that a frozen scipy distribution was given, by name."""
    shapes = frozen.dist.shapes.replace(",", " ").split() if frozen.dist.shapes else []
    return dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds


def describe(prior: Any) -> str:
    """Return a prior as one would type it."""
    if not hasattr(prior, "dist"):
        return " ".join(str(prior).split())
    given = ", ".join(f"{name}={float(value):.4g}" for name, value in arguments(prior).items())
    return f"{prior.dist.name}({given})"


def log_density_function(prior: Any, of_log: bool) -> Any:
    """Return the log density of a parameter, or of its log, up to a constant.

    The usual priors are written out: a vague gamma has much of its mass where the parameter
    underflows and only its log can be represented.
    """
    kind = type(getattr(prior, "dist", None))
    given = arguments(prior) if hasattr(prior, "dist") else {}
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    if kind is type(stats.norm) and not of_log:
        return lambda x: -0.5 * ((x - loc) / scale) ** 2
    if of_log and loc == 0:
        origin = np.log(scale)
        if kind is type(stats.lognorm):
            return lambda x: -0.5 * ((x - origin) / given["s"]) ** 2
        if kind in (type(stats.gamma), type(stats.invgamma)):
            sign = 1 if kind is type(stats.gamma) else -1
            return lambda x: given["a"] * sign * (x - origin) - np.exp(sign * (x - origin))
    return (lambda x: prior.logpdf(np.exp(x)) + x) if of_log else prior.logpdf


def triangular(matrix: Array) -> Array:
    """Return an upper triangle whose columns have the same products as those of `matrix`."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class JointNormal(NamedTuple):
    """The prior under which ``matrix @ log_params[columns] - centre`` is standard normal.

    Its `members` are the first columns, one for each row of `matrix`. It is conditional on
    any further ones.
    """

    columns: Array
    matrix: Array
    centre: Array

    @classmethod
    def of(cls, columns: Array, mean: Array, cov: Array) -> JointNormal:
        """Return the prior with this mean and covariance."""
        matrix = np.linalg.inv(np.linalg.cholesky(cov))
        return cls(columns, matrix, matrix @ mean)

    @property
    def members(self) -> Array:
        """The parameters whose prior this is."""
        return self.columns[: len(self.matrix)]

    def given(self, others: Any) -> JointNormal:
        """Return the prior of the members that remain when `others` are known."""
        known = np.isin(self.columns, others)
        order, size = np.argsort(known, kind="stable"), int((~known).sum())
        triangle = triangular(np.column_stack([self.matrix[:, order], self.centre]))
        return JointNormal(self.columns[order], triangle[:size, :-1], triangle[:size, -1])

    def log_density(self, log_params: Array) -> Array:
        """Return the log density of each of a batch, up to a constant."""
        deviations = log_params[:, self.columns] @ self.matrix.T - self.centre
        return -0.5 * (deviations**2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Priors:
    """A prior for each parameter, and the covariates' values at which it is meant.

    Attributes
    ----------
    distributions : list
        Frozen scipy distributions. A held parameter's is ignored, and that of a member of a
        joint prior is only its margin.
    centring : ndarray
        `distributions` describe ``log_params + centring @ log_params``. An intercept's row holds
        the covariates' means. Rows and columns in use never overlap, so subtracting undoes it.
    joints : tuple of JointNormal
        The priors of several parameters together.
    is_default : ndarray of bool
        Which priors the user did not choose.
    is_needed : ndarray of bool
        Which parameters the likelihood seldom bounds, so that some prior has to.
    """

    distributions: list[Any]
    centring: Array
    joints: tuple[JointNormal, ...]
    is_default: Array
    is_needed: Array

    @classmethod
    def of(cls, *distributions: Any) -> Priors:
        """Return independent default priors on the parameters as they are."""
        size = len(distributions)
        flags = np.ones(size, bool), np.zeros(size, bool)
        return cls(list(distributions), np.zeros((size, size)), (), *flags)

    def needed(self, is_needed: bool = True) -> Priors:
        """Return these priors, marked as holding what the likelihood seldom bounds."""
        return replace(self, is_needed=np.full(len(self.is_needed), is_needed))

    def __add__(self, other: Priors) -> Priors:
        size = len(self.distributions)
        return Priors(
            [*self.distributions, *other.distributions],
            np.block(
                [
                    [self.centring, np.zeros((size, len(other.centring)))],
                    [np.zeros((len(other.centring), size)), other.centring],
                ]
            ),
            (*self.joints, *(j._replace(columns=j.columns + size) for j in other.joints)),
            np.append(self.is_default, other.is_default),
            np.append(self.is_needed, other.is_needed),
        )

    @property
    def is_joint(self) -> Array:
        """Whether each parameter is a member of a joint prior."""
        members = [member for joint in self.joints for member in joint.members]
        return np.isin(np.arange(len(self.distributions)), members)

    def replaced(self, given: Mapping[tuple[int, ...], Any]) -> Priors:
        """Return these priors with the user's, which describe the parameters as reported.

        What remains of a joint default is conditional on those parameters, and so still the
        same in any basis.
        """
        chosen = [position for key in given for position in key]
        distributions, centring = list(self.distributions), self.centring.copy()
        joints = [joint.given(chosen) for joint in self.joints]
        for key, prior in given.items():
            if is_multivariate(prior):
                joints.append(JointNormal.of(np.array(key), prior.mean, prior.cov))
                margins = list(map(stats.norm, prior.mean, np.sqrt(np.diag(prior.cov))))
            else:
                margins = [prior]
            for position, margin in zip(key, margins, strict=True):
                distributions[position] = margin
        centring[chosen] = 0.0
        is_default = self.is_default & ~np.isin(np.arange(len(distributions)), chosen)
        kept = tuple(joint for joint in joints if len(joint.members))
        return Priors(distributions, centring, kept, is_default, self.is_needed)

    def texts(self) -> list[str]:
        """Return each prior as one would type it, and say which are only margins."""
        texts = list(map(describe, self.distributions))
        for joint in self.joints:
            turned = joint.matrix @ (np.eye(len(texts)) - self.centring)[joint.columns]
            lengths = np.linalg.norm(turned := turned[:, joint.columns], axis=0)
            cancelled = lengths <= 1e-9 * np.linalg.norm(joint.matrix, axis=0)
            turned = turned / np.where(cancelled, np.inf, lengths)
            partners = (np.abs(turned.T @ turned) > 1e-6).sum(axis=1)
            for member, count in zip(joint.members, partners, strict=False):
                texts[member] += ", correlated" * int(count > 1)
        return [
            text + " at the covariates' means" * bool(row.any())
            for text, row in zip(texts, self.centring, strict=True)
        ]

    def to_state(self) -> dict[str, Any] | None:
        """Return plain data to save; None if scipy does not know some prior by name."""
        named = []
        for prior in self.distributions:
            name = prior.dist.name if hasattr(prior, "dist") else ""
            if not name or type(getattr(stats, name, None)) is not type(prior.dist):
                return None
            named.append([name, {key: float(v) for key, v in arguments(prior).items()}])
        return vars(self) | {"distributions": named, "joints": list(map(list, self.joints))}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Priors:
        """Invert :meth:`to_state`."""
        distributions = [getattr(stats, name)(**given) for name, given in state["distributions"]]
        joints = tuple(JointNormal(*joint) for joint in state["joints"])
        return cls(**{**state, "distributions": distributions, "joints": joints})


def is_multivariate(prior: Any) -> bool:
    """Tell whether a prior is a frozen multivariate normal."""
    return isinstance(prior, type(stats.multivariate_normal()))
