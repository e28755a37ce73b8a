"""The likelihood of a lifetime regression, as a target for the sampler."""

import numpy as np
from scipy import stats

from bslife.bayes import priors
from bslife.bayes.priors import Priors
from bslife.bayes.target import Target
from bslife.estimation import newton, starts
from bslife.estimation.cases import Cases, FamilyCases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.estimators import MaximumLikelihood, is_converged
from bslife.families.derivatives import Array

_LOG_SHAPE_SD = 2.0
_MOST_MAXIMA = 4


class LifetimeTarget(Target[FamilyCases]):
    """A likelihood in its reported and its working coordinates."""

    def __init__(
        self, reported: FamilyCases, working: Cases, coordinates: Coordinates, log_response: bool
    ) -> None:
        held = np.where(coordinates.is_free, np.nan, coordinates.base)
        super().__init__(reported, held, log_response)
        self._working, self._coordinates = working, coordinates
        self.cost = reported.nrows + 8 * int(reported.lifetimes.bracketed.sum())

    def starts(self) -> Array:
        """Return least squares, and the likelihood's distinct finite maxima."""
        working, coordinates, estimator = self._working, self._coordinates, MaximumLikelihood()
        start = working.start()
        found = estimator.search(working, coordinates, newton.MAXITER)
        if working.may_have_several_maxima(found.theta):
            scattered = starts.scattered_starts(working, coordinates, start)
            found = estimator.solve(working, coordinates, np.vstack([found.theta, scattered]))
        found = found.select(is_converged(working, coordinates, found))
        _, distinct = np.unique(-found.value.round(4), return_index=True)
        return coordinates.log_params(np.vstack([found.theta[distinct[:_MOST_MAXIMA]], start]))

    def units(self) -> Array:
        """Return moves of about one spread in the location, or of 1 in a log shape."""
        regression, coordinates = self._working.law, self._coordinates
        spread, eta_unit = regression.location_units(self._working.start())
        unit = spread * eta_unit
        units = regression.with_location_unit(np.where(np.isfinite(unit), unit, 1.0))
        return coordinates.transform[coordinates.is_free] @ coordinates.inverse_root * units

    def default_priors(self) -> Priors:
        """Return normal priors on the coefficients, and lognormal ones on the shapes."""
        regression = self.cases.law
        result = self._location_priors()
        shapes = zip(
            regression.predictors[1:],
            regression.slices[1:],
            regression.family.start(1.0),
            strict=True,
        )
        for predictor, part, centre in shapes:
            if predictor.design is None and not self.is_positive[part.start]:
                result += Priors.of(stats.norm(centre, _LOG_SHAPE_SD))
            elif predictor.design is None:
                result += Priors.of(stats.lognorm(_LOG_SHAPE_SD, scale=np.exp(centre)))
            else:
                result += priors.coefficient_priors(
                    predictor.design, self.counts, self.held[part], centre, _LOG_SHAPE_SD, 1.0
                )
        return result

    def _location_priors(self) -> Priors:
        regression = self.cases.law
        link, (design, _, offset) = regression.link, regression.predictors[0]
        assert design is not None
        held, eta = self.held[regression.slices[0]], link.eta(self.cases.lifetimes.typical)
        residual = eta if offset is None else eta - offset
        if link.is_log:
            return priors.log_life_priors(design, self.counts, held, residual)
        level, sd = priors.mean_and_sd(residual, self.counts)
        # As under the log link, the spread is at least what changes a life by its own size.
        spread = max(sd, np.average(1 / np.abs(link.slope(eta)), weights=self.counts))
        return priors.coefficient_priors(
            design, self.counts, held, float(level), 5 * float(spread), 2.5 * float(spread)
        )
