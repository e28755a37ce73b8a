"""Local influence on a posterior: the covariance of the log-likelihood's responses."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bslife.bayes.deletion import case_blocks
from bslife.bayes.priors import triangular
from bslife.bayes.target import in_batches
from bslife.diagnostics.local import Covariate, Curvatures, spectrum
from bslife.diagnostics.rows import unit_sd
from bslife.estimation.cases import Cases
from bslife.families.derivatives import Array

_MOST_CELLS, _MOST_SIDE, _FEWEST_DRAWS = 10_000_000, 1000, 100


class Perturbation(NamedTuple):
    """A scheme of ``diagnostics.local``, applied to cases at their posterior draws."""

    cases: Cases
    log_params: Array
    scheme: str
    covariate: Covariate | None

    def _response(self, part: Cases, batch: Array) -> Array:
        """Return the ``(draws, cases)`` derivatives of the log-likelihood in the perturbation."""
        if self.scheme == "case_weight":
            return part.terms(batch).value
        if self.scheme == "response":
            centre = self.log_params[0]
            return part.differenced_in_time(lambda moved: [moved.terms(batch).value], centre)[0]
        scores = part.terms(batch, 1).first
        if self.covariate is None:
            assert part.law.dispersion is not None
            return -scores[part.law.dispersion]
        pairs = self.covariate.coefficients.items()
        return np.sum([batch[:, [place]] * scores[index] for index, place in pairs], axis=0)

    def responses(self) -> Iterator[Array]:
        """Yield the centred responses of runs of cases, scaled as for a likelihood fit."""
        rows, scale = self.cases.by_row, 1.0
        if self.scheme == "response":
            scale = unit_sd(rows.lifetimes.typical, rows.counts)
        elif self.covariate is not None:
            scale = unit_sd(self.covariate.values, rows.counts)
        for run in case_blocks(self.cases, len(self.log_params)):
            part = self.cases.take(run)
            values = in_batches(partial(self._response, part), self.log_params, part.nrows)
            yield scale * (values - values.mean(axis=0))

    @np.errstate(all="ignore")
    def slopes(self, columns: Array) -> tuple[Array, Array]:
        """Regress each response on `columns` of draws; return the slopes, and them whitened."""
        axes, triangle = np.linalg.qr(columns - columns.mean(axis=0))
        along = np.hstack([axes.T @ values for values in self.responses()])
        return np.linalg.solve(triangle, along).T, along.T / np.sqrt(len(columns))

    @np.errstate(all="ignore")
    def curvatures(self, chosen: Array | None) -> Curvatures:
        """Return the curvatures of twice the divergence, for all or the `chosen` parameters."""
        count, ndraws = self.cases.ncases, len(self.log_params)
        if chosen is not None:
            root = self.slopes(self.log_params[:, chosen])[1]
            diagonal = (root**2).sum(axis=1)
        else:
            # Each case's own curvature takes every draw; the spectrum, as many as are affordable.
            most = ndraws if count <= _MOST_SIDE else min(_MOST_SIDE, _MOST_CELLS // count)
            stride = -(-ndraws // max(most, _FEWEST_DRAWS))
            parts = [(v.var(axis=0), v[::stride].T.copy()) for v in self.responses()]
            diagonal, root = map(np.concatenate, zip(*parts, strict=True))
            root /= np.sqrt(root.shape[1])
        if count < root.shape[1]:  # the same products from fewer columns
            root = triangular(root.T).T
        values, dmax = spectrum(root, self.cases.weights)
        conformal = diagonal / np.linalg.norm(values)
        return Curvatures(2 * diagonal, conformal, float(2 * values[-1]), dmax)
