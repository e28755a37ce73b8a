"""Residuals, and their simulated envelopes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, InvalidTestWarning

from bslife.diagnostics import envelope, residuals
from bslife.hints import Censoring, PerRow, ResidualKind, Seed, Vector
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_choice, check_count
from bslife.inputs.specifications.base import Specification
from bslife.reports.envelope import Envelope
from bslife.results.predictions import PredictionMethods

_TOLERATED_FAILURES = 0.1


def check_kind(spec: Specification, kind: str) -> None:
    """Raise an error unless the model has this kind of residual."""
    check_choice("kind", kind, residuals.KINDS)
    spec.refuse(f"{kind} residuals")


class ResidualAttributes:
    """Each kind of residual as an attribute, with censored rows at their bounds."""

    get_residuals: Callable[..., Vector]

    @property
    def resid(self) -> Vector:
        """`resid_response`, under statsmodels' name."""
        return self.resid_response

    @property
    def resid_response(self) -> Vector:
        """The log time minus the fitted location."""
        return self.get_residuals("response", randomize=False)

    @property
    def resid_standardized(self) -> Vector:
        """The response residual, less its mean and over its standard deviation."""
        return self.get_residuals("standardized", randomize=False)

    @property
    def resid_quantile(self) -> Vector:
        """The normal quantile of the fitted cdf: negative for an early failure."""
        return self.get_residuals("quantile", randomize=False)

    @property
    def resid_cox_snell(self) -> Vector:
        """The fitted cumulative hazard since entry: unit exponential under a true model."""
        return self.get_residuals("cox_snell", randomize=False)

    @property
    def resid_martingale(self) -> Vector:
        """Observed minus expected failures: positive for an early failure."""
        return self.get_residuals("martingale", randomize=False)

    @property
    def resid_deviance(self) -> Vector:
        """The martingale residual, made more nearly symmetric."""
        return self.get_residuals("deviance", randomize=False)


class ResidualMethods(PredictionMethods, ResidualAttributes):
    """The ``resid_`` attributes, ``get_residuals`` and ``get_envelope``.

    A right-censored row's residual is a lower bound, a left-censored row's an upper bound,
    and an interval's is its median; martingale and deviance residuals allow for censoring.
    """

    def get_residuals(
        self, kind: ResidualKind = "quantile", rng: Seed | None = None, randomize: bool = True
    ) -> Vector:
        """Return residuals, with a random draw in place of each censored row's bound.

        Parameters
        ----------
        kind : {"quantile", "response", "standardized", "cox_snell", "martingale", "deviance"}
            The last two allow for censoring themselves, and are never randomised.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        randomize : bool
            Whether to draw each censored lifetime from the fit, within what is known of it.
            Under a true model, quantile residuals are then standard normal.

        Returns
        -------
        Series or ndarray
            One residual for each row.
        """
        check_kind(self._spec, kind)
        rng = np.random.default_rng(rng) if randomize else None
        values = residuals.residuals(self._fit.cases, self._fit.theta, kind, rng)
        return self._spec.by_row(values, f"resid_{kind}")

    def get_envelope(
        self,
        kind: ResidualKind = "quantile",
        nrep: int = 199,
        rng: Seed | None = None,
        *,
        censoring: Censoring | None = None,
        strata: PerRow | None = None,
        randomize: bool = True,
        n_jobs: int = 1,
    ) -> Envelope:
        """Compare the sorted residuals with those of samples simulated from the fit.

        Each sample is censored as the data were, and refitted by this fit's estimator.

        Parameters
        ----------
        kind : str
            As in :meth:`get_residuals`.
        nrep : int
            The number of samples.
        rng, censoring, strata, n_jobs
            As in :meth:`bootstrap`.
        randomize : bool
            Whether censored rows get random residuals. If not, they keep their bounds in the
            data and the samples alike, which makes the test conservative and weak.

        Returns
        -------
        Envelope
            The pointwise band, a p-value for the whole curve, and the Q-Q plot.
        """
        check_kind(self._spec, kind)
        check_count("nrep", nrep, least=envelope.FEWEST_REPLICATES)
        self.outcome.need_solution("An envelope")
        envelope.refuse_too_many_replicates(self._fit, nrep)
        randomize = randomize and kind not in residuals.COUNTING_KINDS
        fit, plan = self.outcome.censoring_plan(censoring, strata)
        if self.cov_type == "cluster":
            warn(
                "The envelope simulates independent rows and ignores the clusters, so its p-value "
                "may be too small.",
                InvalidTestWarning,
            )
        rng = np.random.default_rng(rng)
        simulation = envelope.simulate(fit, plan, kind, randomize, nrep, rng, n_jobs)
        if simulation.n_failed > _TOLERATED_FAILURES * nrep:
            warn(
                f"{simulation.n_failed} of {nrep} simulated samples could not be refitted and "
                "were left out, so the envelope may be too narrow. There are few failures for "
                "this model.",
                ConvergenceWarning,
            )
        return Envelope(self._spec, simulation, self._fit.cases.unit_rows(), kind, randomize)
