"""What ``diagnose`` simulates. It is done only when needed, and always from the same seed."""

from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from bslife.diagnostics import envelope
from bslife.estimation.fit import Fit
from bslife.estimation.sampling import CensoringPlan
from bslife.reports.envelope import Envelope
from bslife.reports.outcome import Outcome

_FEWEST_UNITS, _MOST_UNITS = 500, 10_000
_MOST_INFLUENCE_UNITS = 2000


class Simulator:
    """Samples of at most a few thousand units from a fit, censored as its data were."""

    def __init__(self, outcome: Outcome, nrep: int, rng: Any, censoring: Any, strata: Any) -> None:
        self._outcome, self._nrep, fit = outcome, nrep, outcome.fit
        self._censoring, self._strata = outcome.censoring_design(censoring, strata)
        CensoringPlan(fit.cases.recorded, self._censoring, self._strata)  # a wrong one is an error
        given = np.random.default_rng(0 if rng is None else rng)
        self._rng = deepcopy(given)
        given.random()  # so that the user's next call draws other samples
        self._most = max(_MOST_UNITS // fit.cost, _FEWEST_UNITS)

    def _part(self, rng: np.random.Generator) -> tuple[Fit, CensoringPlan, Any]:
        fit = self._outcome.fit
        part, plan, rows = envelope.random_part(fit, self._strata, self._censoring, self._most, rng)
        envelope.refuse_too_many_replicates(part, self._nrep)
        return part, plan, rows

    @cached_property
    def envelope(self) -> Envelope | str:
        """The envelope of the quantile residuals, or the reason that there is none."""
        rng = deepcopy(self._rng)
        try:
            part, plan, rows = self._part(rng)
            simulation = envelope.simulate(part, plan, "quantile", True, self._nrep, rng)
        except ValueError as error:
            return str(error)
        return Envelope(self._outcome.spec, simulation, rows, "quantile", True)

    def usual_cooks(self, largest: float, level: float) -> float | None:
        """Return the upper `level` point of a clean sample's largest Cook's distance, if known."""
        if self._outcome.spec.nobs > min(self._most, _MOST_INFLUENCE_UNITS):
            return None
        rng = deepcopy(self._rng)
        try:
            part, plan, _ = self._part(rng)
        except ValueError:
            return None
        return envelope.usual_cooks(part, plan, largest, level, self._nrep, rng)
