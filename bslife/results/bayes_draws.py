"""A posterior's draws, their moments and ordinates, and how they are saved."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.estimation.coordinates import from_logs
from bslife.families.derivatives import Array
from bslife.hints import Side, Table, Vector
from bslife.inputs import stored
from bslife.inputs.alerts import warn_if
from bslife.inputs.saving import SavableResults
from bslife.inputs.specifications.base import Specification
from bslife.reports.posterior import LATENT_COLUMNS, PosteriorOutcome
from bslife.reports.posterior_predictions import credible_limits


class BayesDraws(SavableResults):
    """What every other part of Bayesian results builds on: a model, and its draws."""

    def __init__(self, model: Any, outcome: PosteriorOutcome) -> None:
        self.model, self.outcome, self.nobs = model, outcome, model.nobs
        self._log_params, self._convergence = outcome.log_params, outcome.convergence
        self.converged = not self._convergence.poor.any()

    @property
    def _spec(self) -> Specification:
        return self.outcome.spec

    @property
    def _chains(self) -> Array:
        """The ``(chains, draws, parameters)`` draws as reported."""
        drawn = from_logs(self._log_params, self._spec.parameters.is_positive)
        return np.where(self.model.fixed_paramsmask, drawn, self._spec.parameters.held)

    @property
    def _pooled(self) -> Array:
        return np.concatenate(self._chains)

    @property
    def _free_names(self) -> list[str]:
        return list(self.outcome.record["priors"])

    def _of_free(self, values: Array) -> Any:
        table = np.full(self.model.nparams, np.nan)
        table[self.model.fixed_paramsmask] = values
        return self._spec.by_parameter(table)

    @property
    def _draw_index(self) -> pd.MultiIndex:
        counts = self._log_params.shape[:2]
        return pd.MultiIndex.from_product(list(map(range, counts)), names=["chain", "draw"])

    @property
    def draws(self) -> pd.DataFrame:
        """One column per parameter, indexed by ``chain`` and ``draw``."""
        return pd.DataFrame(self._pooled, self._draw_index, self.model.exog_names)

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each free parameter, as text. One that is "correlated" is a margin."""
        return dict(self.outcome.record["priors"])

    @property
    def prior_shift(self) -> Vector:
        """How far the default priors have moved each mean, in posterior standard deviations.

        The comparison is with flat priors, and positive parameters count as logs. A value
        above about 0.5 says only that the move is large. It is NaN for a fit saved by release 0.1.
        """
        unknown = np.full(self.model.nparams, np.nan)
        return self._spec.by_parameter(self.outcome.record.get("prior_shift", unknown))

    @property
    @np.errstate(all="ignore")
    def params(self) -> Vector:
        """The posterior means."""
        held = self._spec.parameters.held
        return self._spec.by_parameter(np.where(np.isnan(held), self._pooled.mean(axis=0), held))

    @property
    @np.errstate(all="ignore")
    def bse(self) -> Vector:
        """The posterior standard deviations."""
        return self._spec.by_parameter(
            self._pooled.std(axis=0, ddof=1) * self.model.fixed_paramsmask
        )

    @np.errstate(all="ignore")
    def cov_params(self) -> Table:
        """Return the posterior covariance of the parameters."""
        free = self.model.fixed_paramsmask
        cov = np.cov(self._pooled, rowvar=False) * np.outer(free, free)
        return self._spec.by_parameter(cov, self.model.exog_names)

    def conf_int(self, alpha: float = 0.05, side: Side = "both") -> Table:
        """Return equal-tailed credible intervals.

        Parameters
        ----------
        alpha : float
            One minus the probability of each interval.
        side : {"both", "lower", "upper"}
            A one-sided bound has all of `alpha` beyond it, and the other end is infinite, or 0
            for a positive parameter.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limit of each parameter.
        """
        least = np.where(self._spec.parameters.is_positive, 0.0, -np.inf)
        return self._spec.by_parameter(credible_limits(self._pooled, alpha, side, least))

    @property
    def rhat(self) -> Vector:
        """The rank-normalised split R-hat; NaN for a fixed parameter."""
        return self._of_free(self._convergence.rhat)

    @property
    def ess(self) -> Vector:
        """The bulk effective sample size; NaN for a fixed parameter."""
        return self._of_free(self._convergence.bulk)

    @property
    def ess_tail(self) -> Vector:
        """The effective sample size of the 5% and 95% quantiles; NaN for a fixed parameter."""
        return self._of_free(self._convergence.tail)

    @property
    def log_cpo(self) -> Vector:
        """The log of :attr:`cpo`, which does not underflow."""
        values = self.outcome.ordinates()[0].copy()
        warn_if(self.outcome.instability(), ConvergenceWarning)
        return self._spec.by_row(values, "log_cpo")

    @property
    def cpo(self) -> Vector:
        """Each row's density (its probability, if censored) given all the other rows.

        With counts, one unit of the row is left out.
        """
        return self._spec.by_row(np.exp(np.asarray(self.log_cpo)), "cpo")

    @property
    def lpml(self) -> float:
        """The log pseudo marginal likelihood, on the response's scale: the sum of log CPO."""
        warn_if(self.outcome.instability(), ConvergenceWarning)
        return self.outcome.record["lpml"]

    @property
    def latent(self) -> pd.DataFrame | None:
        """Posterior summaries of the latent variables; None for a model that has none.

        For ``gamma_rates``, by row or by group: the ``rate``'s mean, ``rate_sd`` and 95% limits
        ``rate_lower`` and ``rate_upper``; and the same four of the ``frailty``.
        """
        found = self.outcome.latent()
        return None if found is None else pd.DataFrame(*found, LATENT_COLUMNS, copy=True)

    @property
    def latent_draws(self) -> pd.DataFrame | None:
        """The draws behind :attr:`latent`, in step with :attr:`draws`; None if there are none.

        The columns are (variable, case), so ``latent_draws["rate"]`` has one for each row or group.
        """
        labels = self._spec.case_labels
        found = self.outcome.latent_draws(np.ones(len(labels), bool))
        frames = {name: pd.DataFrame(v, self._draw_index, labels) for name, v in found.items()}
        return pd.concat(frames, axis=1) if frames else None

    def remove_data(self) -> None:
        """Forget the fitted rows, with their CPO and latent variables.

        The draws, LPML, summary and predictions for new rows remain.
        """
        if self._spec.has_rows:
            self.model = self.model.with_data(stored.without_rows(self._spec.layout))
            self.outcome = replace(self.outcome, spec=self.model.specification, row_record={})

    def __getstate__(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "log_params": self._log_params,
            "record": self.outcome.record,
            "row_record": self.outcome.row_record,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, *saved = (state[name] for name in ("model", "log_params", "record", "row_record"))
        BayesDraws.__init__(self, model, PosteriorOutcome(model.specification, *saved))
