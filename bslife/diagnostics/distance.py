"""The size of a change in the estimate, in units of its uncertainty."""

import numpy as np

from bslife.estimation.covariance import Covariance
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array

_NEGLIGIBLE_VARIANCE = 1e-12


def reference_cov(fit: Fit) -> Array:
    """Return the inverse information, or a robust fit's sandwich, whatever `cov_type` is."""
    kind = "nonrobust" if fit.estimator.is_likelihood else "HC0"
    if fit.covariance.kind == kind:
        return fit.cov
    return Covariance(kind).compute(fit.cases, fit.estimator, fit.theta, fit.bread)


def whitener(fit: Fit, chosen: Array | None = None, cov: Array | None = None) -> Array:
    """Return W such that ``|change @ W|^2`` is Cook's distance of a change in ``theta``.

    With a mask of `chosen` reported parameters it is their block's, ``d_b' (V_bb)^-1 d_b``.
    On a ridge, only the identified directions count. `cov` replaces :func:`reference_cov`.
    """
    rows = np.eye(len(fit.theta)) if chosen is None else fit.coordinates.transform[chosen]
    # Work with square roots and unit variances, so that the covariates' units cost no digits.
    cov = reference_cov(fit) if cov is None else cov
    sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), 1.0))
    variances, axes = np.linalg.eigh(cov / np.outer(sd, sd))
    kept = variances > _NEGLIGIBLE_VARIANCE
    root = rows @ (sd[:, None] * axes[:, kept] * np.sqrt(variances[kept]))
    lengths = np.linalg.norm(root, axis=1, keepdims=True)
    lengths[lengths == 0] = 1.0
    return (np.linalg.pinv(root / lengths) @ (rows / lengths)).T
