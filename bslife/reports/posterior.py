"""A specification with its posterior draws: what every report of a Bayesian fit is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.bayes import cross_validation, prediction
from bslife.bayes.convergence import LEAST_ESS, MOST_RHAT, Convergence
from bslife.bayes.posterior import MOST_WORK, Posterior
from bslife.bayes.priors import describe
from bslife.bayes.warmup import effective_share
from bslife.families.derivatives import Array
from bslife.inputs.alerts import warn_if
from bslife.inputs.messages import listed
from bslife.inputs.priors import refuse_too_much
from bslife.inputs.requests import Request
from bslife.inputs.specifications.base import Specification
from bslife.reports.predictions import PredictionResults

_LOPSIDED = 0.02  # the effective share of draws whose sd is seven times their mean


@dataclass(frozen=True, eq=False)
class PosteriorOutcome:
    """A posterior as it is saved.

    Attributes
    ----------
    spec : Specification
        The model.
    log_params : ndarray
        ``(chains, draws, parameters)`` draws, with the positive parameters as logs.
    record, row_record : dict
        The facts that outlive ``remove_data``, and those of each row.
    """

    spec: Specification
    log_params: Array
    record: dict[str, Any]
    row_record: dict[str, Any]

    @classmethod
    def sample(
        cls,
        spec: Specification,
        given: Mapping[int, Any],
        draws: int,
        chains: int,
        rng: np.random.Generator,
    ) -> Self:
        """Draw from the posterior, under the default priors where none is `given`."""
        target, parameters = spec.target(), spec.parameters
        refuse_too_much(target, int(draws) * int(chains), parameters)
        with np.errstate(all="ignore"):
            priors = target.default_priors().replaced(given)
        density = Posterior(target, priors)
        log_params, thinning = density.sample(draws, chains, rng)
        ordinates = cross_validation.leave_one_out(density, np.concatenate(log_params), rng)
        record = {
            "priors": {
                parameters.names[j]: describe(priors.distributions[j])
                + " at the covariates' means" * bool(priors.centring[j].any())
                for j in np.flatnonzero(parameters.is_free)
            },
            "thinning": thinning,
            "lpml": float(target.counts @ ordinates.log_cpo),
            "n_unstable": int(ordinates.unstable.sum()),
            "latent_seed": int(rng.integers(2**63)),
            **Convergence.of(log_params[..., parameters.is_free])._asdict(),
        }
        return cls(spec, log_params, record, ordinates._asdict())

    @property
    def pooled(self) -> Array:
        """The ``log_params`` of all chains together."""
        return np.concatenate(self.log_params)

    @property
    def convergence(self) -> Convergence:
        """The free parameters' R-hats and effective sample sizes."""
        return Convergence(*(self.record[name] for name in Convergence._fields))

    def warn(self) -> None:
        """Issue the warnings that new draws deserve."""
        warn_if(self.spec.estimate_caution(np.median(self.log_params, axis=(0, 1))))
        warn_if(self.trouble(), ConvergenceWarning)

    def trouble(self) -> str:
        """Say why the draws cannot be trusted, if so."""
        found, names = self.convergence, np.array(list(self.record["priors"]))
        if not found.poor.any():
            return ""
        return (
            f"The draws of {listed(names[found.poor])} are too few or mix too slowly to trust: "
            f"R-hat is up to {found.rhat.max():.3f} (it should be below {MOST_RHAT}) and the "
            f"effective sample size as low as {min(found.bulk.min(), found.tail.min()):.0f} (it "
            f"should be at least {LEAST_ESS}). Ask for more draws, or give more informative "
            "priors to parameters that the data say little about."
        )

    def instability(self) -> str:
        """Say which ordinates are unstable, if any."""
        if not (count := self.record["n_unstable"]):
            return ""
        which = f"{count} of the rows"
        if self.row_record:
            which = (
                f"row{'s' * (count > 1)} "
                f"{listed(self.spec.row_labels[self.row_record['unstable']])}"
            )
        return (
            f"The CPO is unstable for {which}, so the LPML is uncertain and probably too high. "
            "Leaving such a row out changes the posterior greatly: check it, or use a smaller "
            "model or more informative priors."
        )

    @np.errstate(all="ignore")
    def long_tails(self) -> str:
        """Say which means rest on a few draws, if any."""
        shares = effective_share(self.pooled)
        names = self.spec.parameters.named(self.spec.parameters.is_positive & (shares < _LOPSIDED))
        if not len(names):
            return ""
        return (
            f"The mean and sd of {listed(names)} rest on a few very large draws. Quote the limits "
            "or draws.median() instead. Covariates far from zero can cause this."
        )

    def ordinates(self) -> tuple[Array, Array]:
        """Return each row's log CPO, and whether it is unstable."""
        self.spec.sample  # noqa: B018  (refuses after remove_data)
        return self.row_record["log_cpo"], self.row_record["unstable"]

    def latent(self) -> Any:
        """Return the table of the latent variables and its labels; None if there are none."""
        if "latent" not in self.row_record:
            table = self.spec.latent(self.pooled, np.random.default_rng(self.record["latent_seed"]))
            if table is None:
                return None
            self.row_record["latent"] = table, self.spec.case_labels
        return self.row_record["latent"]

    def predictions(self, request: Request) -> PredictionResults:
        """Summarize predictions over the draws."""
        log_params, count = self.pooled, len(request.rows) * len(request.quantities)
        most = MOST_WORK / (len(log_params) * self.spec.prediction_cost(request.quantities[0]))
        if count > most:
            raise ValueError(
                f"{count:,} predictions of this kind at each of {len(log_params):,} draws exceed "
                f"the limit of {most:,.0f}. Predict for fewer rows or values of at=."
            )
        summaries = _Summaries(request, log_params)
        predicted, sd = summaries.table(0.05)[..., 0], summaries.table(0.05)[..., 1]
        warn_if(self.spec.prediction_caution(request, predicted, log_params))
        return PredictionResults(request, predicted, sd, summaries)


@dataclass(frozen=True, eq=False)
class _Summaries:
    """The ``(rows, at, 2)`` credible limits of predictions, as a function of alpha."""

    request: Request
    log_params: Array
    tables: dict[float, Array] = field(default_factory=dict)

    def table(self, alpha: float) -> Array:
        request, nrows = self.request, len(self.request.rows)
        if alpha not in self.tables:
            self.tables[alpha] = request.table(
                lambda q: prediction.summarize(q, request.law, nrows, self.log_params, alpha)
            )
        return self.tables[alpha]

    def __call__(self, alpha: float) -> Array:
        return self.table(float(alpha))[..., 2:]
