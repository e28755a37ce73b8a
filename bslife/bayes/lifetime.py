"""The likelihood of a lifetime regression, as a target for the sampler."""

from functools import cached_property

import numpy as np
from scipy import stats

from bslife.bayes import defaults
from bslife.bayes.defaults import Scales
from bslife.bayes.priors import Priors
from bslife.bayes.target import Target
from bslife.estimation import newton, starts
from bslife.estimation.cases import Cases, FamilyCases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.estimators import MaximumLikelihood, is_converged
from bslife.families.cured import CURE
from bslife.families.derivatives import Array

_LOG_SHAPE_SD = 2.0
_CURE_EFFECT_SD = 2.5
_GROUP_SHARE, _LOG_GROUP_SD = 0.3, 1.5
_MOST_MAXIMA = 4
_FARTHEST = 30.0  # in log time, beyond the censored times


class LifetimeTarget(Target[FamilyCases]):
    """A likelihood in its reported and its working coordinates."""

    def __init__(
        self, reported: FamilyCases, working: Cases, coordinates: Coordinates, log_response: bool
    ) -> None:
        held = np.where(coordinates.is_free, np.nan, coordinates.base)
        super().__init__(reported, held, log_response)
        self._working, self._coordinates = working, coordinates
        self.merge_alike(lambda: coordinates.log_params(working.start()))
        self.cost = self.summed.nrows + 8 * int(self.summed.lifetimes.bracketed.sum())
        self.cost *= reported.cost / reported.law.family.cost  # integrals over groups or histories

    @cached_property
    @np.errstate(all="ignore")
    def maxima(self) -> Array:
        """The highest few, from a search and from scattered starts."""
        working, coordinates, estimator = self._working, self._coordinates, MaximumLikelihood()
        found = estimator.search(working, coordinates, newton.MAXITER)
        if working.may_have_several_maxima(found.theta):
            scattered = starts.scattered_starts(working, coordinates, working.start())
            found = estimator.solve(working, coordinates, np.vstack([found.theta, scattered]))
        found = found.select(is_converged(working, coordinates, found))
        _, distinct = np.unique(-found.value.round(4), return_index=True)
        return coordinates.log_params(found.theta[distinct[:_MOST_MAXIMA]])

    def starts(self) -> Array:
        """Return the likelihood's maxima, and least squares."""
        return np.vstack([self.maxima, self._coordinates.log_params(self._working.start())])

    def units(self) -> Array:
        """Return moves of about one spread in the location, or of 1 in a log shape."""
        regression, coordinates = self._working.law, self._coordinates
        spread, eta_unit = regression.location_units(self._working.start())
        unit = spread * eta_unit
        units = regression.with_location_unit(np.where(np.isfinite(unit), unit, 1.0))
        return coordinates.transform[coordinates.is_free] @ coordinates.inverse_root * units

    def default_priors(self) -> Priors:
        """Return normal priors on the coefficients, and lognormal ones on the shapes."""
        law, lifetimes = self.cases.law, self.cases.lifetimes
        family, offset = law.family, law.predictors[0].offset
        if offset is not None and law.has_histories:
            offset = law.observed(offset).mean()
        net = lifetimes.typical - (offset if offset is not None and law.link.is_log else 0.0)
        scales = Scales.of(net, lifetimes, self.counts)
        result = self._location_priors(scales)
        shapes = zip(family.shape_names, family.start(scales.typical), strict=True)
        for index, (name, centre) in enumerate(shapes, 1):
            own = self._cure_priors(index) if name == CURE else self._shape_priors(index, centre)
            result += own.needed(self.cases.has_ridges or name == family.boundary_name)
        for index in range(1 + len(family.shape_names), len(law.predictors)):  # a group's sd
            centre = np.log(_GROUP_SHARE * scales.typical)
            result += self._shape_priors(index, centre, _LOG_GROUP_SD).needed(True)
        return result

    def _location_priors(self, scales: Scales) -> Priors:
        law, log_times = self.cases.law, self.cases.lifetimes.typical
        link, (design, _, offset) = law.link, law.predictors[0]
        assert design is not None
        held, counts = self.held[law.slices[0]], self.counts
        if law.has_histories:  # the stresses that the units met stand in for rows
            design = law.observed(design)
            counts = np.ones(len(design))
        if link.is_log:
            return defaults.log_life_priors(design, counts, held, scales)
        level, sd = defaults.mean_and_sd(
            link.eta(log_times) - (0 if offset is None else offset), counts
        )
        # As under the log link, the unit is at least what changes a life by its own size.
        units = [
            np.average(1 / np.abs(link.slope(link.eta(log_times + beyond))), weights=counts)
            for beyond in (0.0, min(scales.depth * scales.spread, _FARTHEST))
        ]
        widths = scales.widths(max(float(sd), *units))
        return defaults.coefficient_priors(design, counts, held, float(level), *widths)

    def _shape_priors(
        self, index: int, centre: float, sd: float = _LOG_SHAPE_SD, effect_sd: float = _LOG_SHAPE_SD
    ) -> Priors:
        design, part = self.cases.law.predictors[index].design, self.cases.law.slices[index]
        if design is not None:
            held = self.held[part]
            return defaults.coefficient_priors(design, self.counts, held, centre, sd, effect_sd)
        if self.is_positive[part.start]:
            return Priors.of(stats.lognorm(sd, scale=np.exp(centre)))
        return Priors.of(stats.norm(centre, sd))

    def _cure_priors(self, index: int) -> Priors:
        """Return a prior that spans both an even chance of cure and the share that survived."""
        failures = self.counts @ self.cases.lifetimes.failed
        half = np.log((self.counts.sum() - failures + 0.5) / (failures + 0.5)) / 2
        return self._shape_priors(index, half, _LOG_SHAPE_SD + abs(half), _CURE_EFFECT_SD)
