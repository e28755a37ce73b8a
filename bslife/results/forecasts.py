"""Forecasts of the failures among units in service."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.families.derivatives import Array
from bslife.hints import NewRows, PerRow, Seed
from bslife.inference.uncertainty import Drawn
from bslife.inputs.alerts import warn
from bslife.inputs.messages import refuse_unknown
from bslife.inputs.requests import PREDICTION_KEYWORDS
from bslife.reports.fleet import choose_method, read_fleet
from bslife.reports.forecast import ForecastResults, make_forecast

_ARGUMENTS = ("horizon", "exog", "age", "nrep", "rng", "freq_weights", "until", "method")
_LEAST_KEPT = 0.95
_FOR_BOOTSTRAP = ("kind", "n_jobs", "censoring", "strata")


def plan_bootstrap(
    fits: Sequence[Any], method: str | None, nrep: int, rng: Seed | None, keywords: dict[str, Any]
) -> Callable[[], Array] | None:
    """Take the bootstrap's keywords out; return the way to the fits' joint replicates, if any."""
    refuse_unknown(keywords, (*_ARGUMENTS, *_FOR_BOOTSTRAP, *PREDICTION_KEYWORDS), "forecast()")
    options = {name: keywords.pop(name) for name in _FOR_BOOTSTRAP if name in keywords}
    if choose_method([fit.outcome for fit in fits], method, nrep, options) != "bootstrap":
        return None

    def replicate() -> Array:
        generator = np.random.default_rng(rng)
        with warnings.catch_warnings():  # the bootstrap's own advice is of no use to a forecast
            warnings.simplefilter("ignore", ConvergenceWarning)
            found = [fit.bootstrap(nrep, rng=generator, **options).replicates for fit in fits]
        draws = Drawn.joined([Drawn(own.log_params) for own in found]).draws
        if len(draws) < _LEAST_KEPT * nrep:
            warn(
                f"{nrep - len(draws)} of {nrep} bootstrap refits did not converge and were left "
                "out, so the prediction interval is rough. There are few failures for this model: "
                "hold its shape with fixed=, or give priors to fit_bayes().",
                ConvergenceWarning,
            )
        return draws

    return replicate


class ForecastMethods:
    """``forecast``, for a fit or a posterior."""

    outcome: Any

    def forecast(
        self,
        horizon: ArrayLike,
        exog: NewRows | None = None,
        age: PerRow | None = None,
        nrep: int = 999,
        rng: Seed | None = None,
        *,
        freq_weights: PerRow | None = None,
        until: PerRow | None = None,
        method: Literal["bootstrap", "wald"] | None = None,
        **keywords: Any,
    ) -> ForecastResults:
        """Forecast how many surviving units will fail in the time to come.

        A unit that fails is not replaced.

        Parameters
        ----------
        horizon : float or sequence of float
            How much longer each unit runs, in the unit of the response.
        exog : DataFrame, dict or array_like, optional
            The units at risk. By default every right-censored row of the fit, at the age when
            it was last seen; pass `exog` if some of those have left service.
        age : float, str or array_like, optional
            The ages that the rows of `exog` have survived; 0 for new units.
        nrep : int
            The number of bootstrap refits, or of posterior draws, behind the limits.
        rng : int or numpy.random.Generator, optional
            The bootstrap's source of randomness.
        freq_weights : float, str or array_like, optional
            The number of units in each row of `exog`. By default the column that held the fit's
            counts, if `exog` has it, and otherwise 1.
        until : float, str or array_like, optional
            The age beyond which a failure is not counted, such as the end of a warranty.
        method : {"bootstrap", "wald"}, optional
            How the parameters' uncertainty enters the prediction interval. By default the
            bootstrap, where it takes a few seconds at most, and otherwise the delta method.
        **keywords
            Those of :meth:`predict`, and for the bootstrap those of ``bootstrap``.

        Returns
        -------
        ForecastResults
            Its ``summary_frame(alpha)`` has the expected number, its limits, and a prediction
            interval for the count.

        Examples
        --------
        >>> import bslife, bslife.formula.api as bsf
        >>> fans = bslife.datasets.load("genfan")
        >>> res = bsf.weibull("hours ~ 1", fans, status="event").fit()
        >>> res.forecast([2000, 4000], rng=0).predicted.round(1).tolist()
        [4.1, 8.0]
        """
        replicate, outcomes = plan_bootstrap([self], method, nrep, rng, keywords), [self.outcome]
        fleet = read_fleet(outcomes, exog, age, freq_weights, until, keywords)
        return make_forecast(outcomes, fleet, fleet.requests[0], horizon, replicate, nrep)
