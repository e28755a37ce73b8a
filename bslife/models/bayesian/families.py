"""What gives the model of any lifetime family its posterior."""

from typing import Any

import numpy as np

from bslife.bayes.lifetime import LifetimeTarget
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array
from bslife.inference import prediction
from bslife.inference.quantities import Quantity
from bslife.inputs.alerts import warn
from bslife.models.bayesian.fitting import BayesianModel
from bslife.reports.predictions import Request


class FamilyPosterior(BayesianModel):
    """The base of :class:`LifetimeModel`, whose likelihood and family it reads."""

    _reported: Any
    _working: Any

    def _target(self) -> LifetimeTarget:
        working, coordinates = self._working
        return LifetimeTarget(self._reported, working, coordinates, self._log_response)

    def _evaluate(self, quantity: Quantity, regression: Regression, log_params: Array) -> Array:
        return prediction.evaluate(quantity, regression, log_params)

    def _check_predictions(self, request: Request, predicted: Array) -> None:
        regression = request.regression
        complete = ~np.isnan(sum(regression.linear(np.ones(regression.size))))
        lost = np.isnan(predicted).any(axis=1) & complete
        if not regression.link.is_log and lost.any():
            warn(
                f"Under the {regression.link.name} link, {lost.sum()} of these rows have no "
                "positive life at some draws, so their predictions are NaN. The log link "
                "extrapolates safely.",
                UserWarning,
            )

    def _describe(self) -> tuple[str, list[tuple[str, str]]]:
        name = f"{'Log-' * self._log_response}{self.family.name} Regression"
        return name, [("Link", f"{self._link.name} of the {self._located}")]
