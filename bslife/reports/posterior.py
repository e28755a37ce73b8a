"""A specification with its posterior draws: what every report of a Bayesian fit is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.bayes import cross_validation
from bslife.bayes.convergence import LEAST_ESS, MOST_RHAT, Convergence
from bslife.bayes.curves import PosteriorEstimate
from bslife.bayes.deletion import Deletions
from bslife.bayes.posterior import Posterior
from bslife.bayes.priors import Priors
from bslife.bayes.residuals import IN_TIME, NO_PARAMETERS, Hazards, in_time, predictive_hazards
from bslife.bayes.sensitivity import VISIBLE, sensitivity
from bslife.bayes.warmup import effective_share
from bslife.diagnostics import residuals
from bslife.diagnostics.rows import largest
from bslife.families.derivatives import Array
from bslife.families.kernels import SmallestExtreme
from bslife.inference.quantities import Quantity
from bslife.inputs.alerts import warn_if
from bslife.inputs.messages import listed
from bslife.inputs.priors import refuse_too_much
from bslife.inputs.requests import Request
from bslife.inputs.specifications.base import Specification
from bslife.reports.display import count_failures
from bslife.reports.outcome import Outcome
from bslife.reports.posterior_predictions import with_credible_limits
from bslife.reports.predictions import PredictionResults

LATENT_COLUMNS = [
    f"{name}{part}" for name in ("rate", "frailty") for part in ("", "_sd", "_lower", "_upper")
]
_MOST_LATENT = 50_000_000
_PLAIN_COST = 3.0  # of an ordinary family's prediction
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
        given: Mapping[tuple[int, ...], Any],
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
        pooled, texts = np.concatenate(log_params), priors.texts()
        ordinates = cross_validation.leave_one_out(density, pooled, rng)
        shift, avoidable = sensitivity(density, pooled)
        record = {
            "priors": {parameters.names[j]: texts[j] for j in np.flatnonzero(parameters.is_free)},
            "defaults": parameters.named(priors.is_default & parameters.is_free),
            "prior_shift": shift,
            "avoidable_shift": avoidable,
            "thinning": thinning,
            "lpml": float(target.counts @ ordinates.log_cpo),
            "n_unstable": int(ordinates.unstable.sum()),
            "latent_seed": int(rng.integers(2**63)),
            **Convergence.of(log_params[..., parameters.is_free])._asdict(),
        }
        outcome = cls(spec, log_params, record, ordinates._asdict() | {"priors": priors.to_state()})
        outcome.__dict__["priors"] = priors
        return outcome

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def priors(self) -> Priors | None:
        """The priors; None in an old file, or in one whose priors could be saved only as text."""
        state = self.row_record.get("priors")
        return None if state is None else Priors.from_state(state)

    @property
    def pooled(self) -> Array:
        """The ``log_params`` of all chains together."""
        return np.concatenate(self.log_params)

    @cached_property
    def at_centre(self) -> Outcome:
        """The posterior in the form of a likelihood fit, for figures and checks of input."""
        spec = self.spec
        cost = spec.prediction_cost(Quantity("sf", SmallestExtreme())) / _PLAIN_COST
        cases = spec.target().summed if spec.has_rows else None
        estimate = PosteriorEstimate.of(self.pooled, spec.parameters.is_positive, cases, cost)
        record = dict.fromkeys(("c", "n_groups", "method", "maxiter", "iterations"))
        facts = {"estimator": "ml", "cov_type": "nonrobust", "stationary": True, "trouble": ""}
        return Outcome(spec, estimate, record | facts | {"diverges": False}, {})

    @cached_property
    def deletions(self) -> Deletions:
        """The posterior without each case; the same each time that a file is opened."""
        rng = np.random.default_rng([self.record["latent_seed"], 1])
        return Deletions.of(self.spec.target(), self.priors, self.pooled, rng)

    @cached_property
    def hazards(self) -> Hazards:
        """The rows on the scale of their leave-one-out cumulative hazards."""
        return predictive_hazards(self.deletions)

    def residuals(
        self, kind: str, rng: np.random.Generator | None, rows: Any = slice(None)
    ) -> Array:
        """Return the leave-one-out residuals of `rows`; `rng` randomises the censored ones."""
        if kind in IN_TIME:
            return in_time(self.deletions, kind, rng, rows)
        return residuals.residuals(self.hazards.by_row.take(rows), NO_PARAMETERS, kind, rng)

    def deviates(self, by_row: bool = False) -> Array:
        """Return each case's or row's quantile residual, as near to zero as censoring allows."""
        return residuals.least_outlying(
            self.hazards.by_row if by_row else self.hazards, NO_PARAMETERS
        )

    def unstable_deletions(self) -> str:
        """Say which cases change the posterior too much for their deletion to be measured."""
        labels = self.spec.case_labels[self.deletions.unstable]
        if not len(labels):
            return ""
        remedy = "Fit the model again without such a case to see its whole effect."
        if self.priors is None:
            remedy = "This saved fit has its priors only as text, so run fit_bayes() again."
        return (
            f"Leaving out case{'s' * (len(labels) > 1)} {listed(labels)} changes the posterior so "
            f"much that leave-one-out measures are uncertain there, and probably too mild. {remedy}"
        )

    @property
    def convergence(self) -> Convergence:
        """The free parameters' R-hats and effective sample sizes."""
        return Convergence(*(self.record[name] for name in Convergence._fields))

    def warn(self) -> None:
        """Issue the warnings that new draws deserve."""
        warn_if(self.spec.estimate_caution(np.median(self.log_params, axis=(0, 1))))
        warn_if(self.trouble(), ConvergenceWarning)
        warn_if(self.prior_trouble())

    def _moved(self, key: str) -> tuple[list[str], float]:
        """Return what a recorded shift moves visibly, the worst first, and its largest size."""
        sizes = np.abs(self.record.get(key, np.zeros(1)))
        names = self.spec.parameters.names
        return [names[j] for j in largest(sizes, len(sizes), VISIBLE)], sizes.max()

    def prior_trouble(self) -> str:
        """Say which default priors have overruled the data, if any."""
        defaults = self.record.get("defaults")
        if defaults and not count_failures(self.spec):
            return (
                f"There are no failures, so the default priors of {listed(defaults)} decide the "
                "posterior. Check that status is 1 for a failure. If none failed, pass priors= "
                "that say what you know, or hold the shape with fixed=."
            )
        names, size = self._moved("avoidable_shift")
        if not names:
            return ""
        return (
            f"The default priors have moved the posterior of {listed(names)}, by as much as "
            f"{size:.1f} standard deviations or more: the data say little there, or lie far from "
            "those priors. Pass priors= that say what you know, and compare fit()."
        )

    def prior_note(self) -> str:
        """Say which parameters lean on default priors that the model cannot do without."""
        names, _ = self._moved("prior_shift")
        if not names or self.prior_trouble():
            return ""
        return (
            "The data only weakly bound some of this model's parameters, so the posterior of "
            f"{listed(names)} leans on the default priors. See prior_shift, and try other priors=."
        )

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
        saved = self.row_record.get("latent")
        if saved is None or saved[0].shape[1] < len(LATENT_COLUMNS):  # old files lack some limits
            table = self.spec.latent(self.pooled, np.random.default_rng(self.record["latent_seed"]))
            if table is None:
                return None
            self.row_record["latent"] = table, self.spec.case_labels
        return self.row_record["latent"]

    @np.errstate(all="ignore")
    def latent_draws(self, wanted: Array) -> dict[str, Array]:
        """Return the ``(draws, cases)`` draws behind :meth:`latent`, for a mask of the cases."""
        found, first = dict[str, list[Array]](), 0
        rng = np.random.default_rng(self.record["latent_seed"])
        for part in self.spec.target().latent_draws(self.pooled, rng):
            for name, draws in part.items():
                last = first + draws.shape[1]
                found.setdefault(name, []).append(draws[:, wanted[first:last]])
                if draws.shape[0] * wanted.sum() > _MOST_LATENT:
                    raise ValueError(
                        f"The latent draws of {wanted.sum():,} cases exceed the limit of "
                        f"{_MOST_LATENT:,} values. Use latent, or plot_trace(latent=) for a few."
                    )
            first = last
        return {name: np.hstack(parts) for name, parts in found.items()}

    def predictions(self, request: Request) -> PredictionResults:
        """Summarize predictions over the draws."""
        return with_credible_limits(self.spec, self.pooled, request)
