"""Maximum likelihood by one of statsmodels' general optimisers."""

import warnings
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel

from bslife.estimation import newton
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.families.derivatives import Array

METHODS = ("bfgs", "lbfgs", "nm", "powell", "cg", "ncg", "basinhopping", "minimize")
MAXITER = 5_000
_CLOSE_ENOUGH = 1e-3  # a Newton decrement that leaves 0.03 standard errors to go


class _Whitened(LikelihoodModel):
    """The likelihood as statsmodels sees it: about the start, in uncorrelated coordinates."""

    def __init__(self, cases: Cases, start: Array, basis: Array) -> None:
        self.cases, self.start, self.basis = cases, start, basis
        self.endog = cases.lifetimes.lower

    def theta(self, params: Array) -> Array:
        return (self.start + self.basis @ params)[None]

    def loglike(self, params: Array) -> float:
        return max(float(self.cases.value(self.theta(params))[0]), -1e300)

    def score(self, params: Array) -> Array:
        return np.nan_to_num(self.cases.evaluate(self.theta(params))[1][0] @ self.basis)

    def hessian(self, params: Array) -> Array:
        return self.basis.T @ self.cases.evaluate(self.theta(params))[2][0] @ self.basis


@np.errstate(all="ignore")
def optimize(
    cases: Cases,
    coordinates: Coordinates,
    start: Array | None,
    method: str,
    maxiter: int,
    **options: Any,
) -> newton.Solution:
    """Run an optimiser, and judge where it stopped by the Newton decrement."""
    if start is None:
        start = cases.start()
    steps = coordinates.longest_steps(cases.law, start)
    lengths = np.linalg.norm(coordinates.inverse_root, axis=1)
    problem = _Whitened(cases, start, coordinates.inverse_root * (steps / lengths / 5))
    with warnings.catch_warnings():
        # The optimisers' own verdicts are replaced by the one below.
        warnings.simplefilter("ignore", RuntimeWarning)
        result = problem.fit(
            # Nelder-Mead sizes its first simplex from the start, so that may not be zero.
            np.full(len(start), 0.1 if method == "nm" else 0.0),
            method=method,
            maxiter=maxiter,
            skip_hessian=True,
            warn_convergence=False,
            **{"disp": False} | options,
        )
    theta = problem.theta(result.params)
    value, gradient, hessian = cases.evaluate(theta)
    finite = np.isfinite(hessian).all()
    decrement = gradient[0] @ np.linalg.lstsq(-hessian[0], gradient[0])[0] if finite else np.inf
    iterations = result.mle_retvals.get("iterations", result.mle_retvals.get("fcalls", 0))
    return newton.Solution(
        theta, value, -hessian, np.array([abs(decrement) < _CLOSE_ENOUGH]), np.array([iterations])
    )
