"""The likelihood of a lifetime regression, as a target for the sampler."""

import numpy as np
from scipy import stats

from bslife.bayes import priors
from bslife.bayes.priors import Priors
from bslife.bayes.target import Target, in_batches
from bslife.estimation import newton, starts
from bslife.estimation.coordinates import Coordinates, location_units, with_location_unit
from bslife.estimation.estimators import MaximumLikelihood, is_converged
from bslife.estimation.likelihood import Likelihood
from bslife.families.derivatives import Array

_LOG_SHAPE_SD = 2.0
_MOST_MAXIMA = 4


class LifetimeTarget(Target):
    """A likelihood in its reported and its working coordinates."""

    def __init__(
        self,
        reported: Likelihood,
        working: Likelihood,
        coordinates: Coordinates,
        log_response: bool,
    ) -> None:
        self._reported, self._working, self._coordinates = reported, working, coordinates
        self._log_response = log_response
        self.counts, self.is_positive = reported.counts, coordinates.is_positive
        self.held = np.where(coordinates.is_free, np.nan, coordinates.base)
        self.cost = reported.nrows + 8 * int(reported.lifetimes.bracketed.sum())

    def loglike(self, log_params: Array) -> Array:
        """Return the log-likelihood of the log times."""
        return in_batches(self._reported.value, log_params, self._reported.nrows)

    def log_predictive(self, log_params: Array, rows: slice) -> Array:
        """Return the rows' own log-likelihoods, on the response's scale."""
        part = self._reported.take(rows)
        values = in_batches(lambda batch: part.rows(batch).value, log_params, part.nrows)
        if self._log_response:
            return values
        return values - np.where(part.lifetimes.exact, part.lifetimes.lower, 0.0)

    def starts(self) -> Array:
        """Return least squares, and the likelihood's distinct finite maxima."""
        working, coordinates, estimator = self._working, self._coordinates, MaximumLikelihood()
        start = starts.default_start(working)
        found = estimator.search(working, coordinates, newton.MAXITER)
        log_shapes = working.regression.linear(found.theta)[1:]
        if np.any(working.regression.family.may_have_several_maxima(log_shapes)):
            scattered = starts.scattered_starts(working, coordinates, start)
            found = estimator.solve(working, coordinates, np.vstack([found.theta, scattered]))
        found = found.select(is_converged(working, coordinates, found))
        _, distinct = np.unique(-found.value.round(4), return_index=True)
        return coordinates.log_params(np.vstack([found.theta[distinct[:_MOST_MAXIMA]], start]))

    def units(self) -> Array:
        """Return moves of about one spread in the location, or of 1 in a log shape."""
        regression, coordinates = self._working.regression, self._coordinates
        spread, eta_unit = location_units(regression, starts.default_start(self._working))
        unit = spread * eta_unit
        units = with_location_unit(regression, np.where(np.isfinite(unit), unit, 1.0))
        return coordinates.transform[coordinates.is_free] @ coordinates.inverse_root * units

    def default_priors(self) -> Priors:
        """Return normal priors on the coefficients, and lognormal ones on the shapes."""
        regression = self._reported.regression
        result = self._location_priors()
        shapes = zip(
            regression.predictors[1:],
            regression.slices[1:],
            regression.family.start(1.0),
            strict=True,
        )
        for predictor, part, centre in shapes:
            if predictor.design is None:
                result += Priors.of(stats.lognorm(_LOG_SHAPE_SD, scale=np.exp(centre)))
            else:
                result += priors.coefficient_priors(
                    predictor.design, self.counts, self.held[part], centre, _LOG_SHAPE_SD, 1.0
                )
        return result

    def _location_priors(self) -> Priors:
        regression = self._reported.regression
        link, (design, _, offset) = regression.link, regression.predictors[0]
        assert design is not None
        held, eta = self.held[regression.slices[0]], link.eta(self._reported.lifetimes.typical)
        residual = eta if offset is None else eta - offset
        if link.is_log:
            return priors.log_life_priors(design, self.counts, held, residual)
        level, sd = priors.mean_and_sd(residual, self.counts)
        # As under the log link, the spread is at least what changes a life by its own size.
        spread = max(sd, np.average(1 / np.abs(link.slope(eta)), weights=self.counts))
        return priors.coefficient_priors(
            design, self.counts, held, float(level), 5 * float(spread), 2.5 * float(spread)
        )
