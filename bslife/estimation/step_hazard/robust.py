"""Robust equations for grouped times, whose weights are known before each interval begins."""

import numpy as np

from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates
from bslife.estimation.newton import Solution
from bslife.estimation.robust.estimator import ROUGH_TOLERANCE, RobustEstimator
from bslife.estimation.step_hazard.likelihood import GroupedTimes
from bslife.families.derivatives import Array
from bslife.families.location_scale import Exponential

_DIFFERENCE = 1e-7


class StepHazardEstimator(RobustEstimator):
    """Each interval's score, weighted by the quantile residual at its start if that is late.

    A weight that uses only the past leaves the equations unbiased, with nothing to centre.
    """

    @staticmethod
    def _biweight_x_weights(outlyingness: Array) -> Array:
        # An early failure keeps its whole weight, so only its covariates can bound its pull.
        return 1 / np.maximum(outlyingness, 1.0) ** 2

    def _trust(self, log_cumhazard: Array) -> Array:
        """Return the weight of a row that has outlived this much hazard."""
        late = np.maximum(log_cumhazard, np.log(np.log(2)))
        return self.score.reported_weight(Exponential(), late, ())

    @np.errstate(all="ignore")
    def terms(self, cases: Cases, theta: Array) -> list[Array]:
        assert isinstance(cases, GroupedTimes)
        lives = cases.law.lives(cases.law.linear(theta))
        trust = self._trust(lives.eta[..., None] + lives.log_totals[..., :-1])
        return cases.by_predictor(cases.baseline_scores(theta, trust) * self.x_weights[:, None])

    def equations(self, cases: Cases, theta: Array) -> tuple[Array, Array]:
        effect, steps = cases.law.predictors[0].design, np.full(theta.shape[1], _DIFFERENCE)
        if effect is not None:
            steps[: effect.shape[1]] /= np.abs(effect).mean(axis=0)
        return self._differenced(cases, theta, np.diag(steps), len(steps))

    @np.errstate(all="ignore")
    def residual_weights(self, cases: Cases, theta: Array) -> Array:
        """Return each row's weight at the last cut that it outlived."""
        return self._trust(cases.law.at(theta).standardize(cases.recorded.lower))

    def _search(self, cases: Cases, coordinates: Coordinates, maxiter: int) -> Solution:
        trusted = self._bulk(cases, keep=1.0)
        rough = self._huber().solve(trusted, coordinates, cases.start()[None], 30, ROUGH_TOLERANCE)
        return self.solve(cases, coordinates, rough.theta, maxiter)
