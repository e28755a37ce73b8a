"""The posterior of a step hazard, with a gamma process as the prior of its baseline."""

import numpy as np
from scipy import linalg, stats

from bslife.bayes.defaults import slope_priors
from bslife.bayes.priors import Priors
from bslife.bayes.target import Target, design_units
from bslife.estimation.step_hazard.likelihood import GroupedTimes
from bslife.families.derivatives import Array

_EFFECT_SD = 2.5


class GammaProcessTarget(Target[GroupedTimes]):
    """The grouped likelihood, with the process's prior as its default one.

    Parameters
    ----------
    cases, held
        As in :class:`Target`.
    prior_rises : ndarray or None
        The prior mean of each baseline parameter, where the covariates are zero. None chooses
        them from the data, at the covariates' means.
    confidence : float or None
        The rate of the gamma priors; None chooses it.
    """

    def __init__(
        self, cases: GroupedTimes, held: Array, prior_rises: Array | None, confidence: float | None
    ) -> None:
        super().__init__(cases, held)
        self.prior_rises, self.confidence = prior_rises, confidence
        design, self._size, _ = cases.law.predictors[0]
        self._design = np.empty((cases.nrows, 0)) if design is None else design
        self._means = np.average(self._design, axis=0, weights=self.counts)
        self.cost = 2 * cases.nrows + 2 * len(cases.law.cuts)

    def starts(self) -> Array:
        """Return no effects, and the default prior's baseline."""
        coefficients = np.nan_to_num(self.held[: self._size])
        baseline = np.log(self.cases.crude_baseline()) - self._means @ coefficients
        return np.where(np.isnan(self.held), np.append(coefficients, baseline), self.held)[None]

    def units(self) -> Array:
        """Return moves of 1 in a log baseline, or in the predictor about the covariates' means."""
        free = np.isnan(self.held)
        slopes = free[: self._size]
        turned = design_units((self._design - self._means)[:, slopes])
        units = linalg.block_diag(turned, np.eye(free[self._size :].sum()))
        units[len(turned) :, : len(turned)] = -self._means[slopes] @ turned
        return units

    def default_priors(self) -> Priors:
        """Return normal priors on the log hazard ratios, and the gamma process."""
        rises = self.cases.crude_baseline() if self.prior_rises is None else self.prior_rises
        # On the hazard, the confidence is a time; this one gives a typical step a shape of 1.
        confidence = self.confidence or (1 / np.median(rises) if self.cases.law.on_hazard else 1.0)
        process = Priors.of(*(stats.gamma(confidence * r, scale=1 / confidence) for r in rises))
        process.is_default[:] = self.prior_rises is None and self.confidence is None
        result = slope_priors(self._design, self.counts, self.held[: self._size], _EFFECT_SD)
        result += process.needed()
        if self.prior_rises is None:
            result.centring[self._size :, : self._size] = self._means
            result.centring[~np.isnan(self.held)] = 0.0
        return result
