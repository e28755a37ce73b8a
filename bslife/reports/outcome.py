"""A specification with its estimate: what every report of a fit is made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, InvalidTestWarning

from bslife.diagnostics import screening
from bslife.estimation.covariance import Covariance
from bslife.estimation.estimate import Estimate
from bslife.estimation.estimators import Estimator, MaximumLikelihood
from bslife.estimation.fit import Fit
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.estimation.robust.leverage import challenged
from bslife.estimation.sampling import CensoringPlan, recognized, stops_at_failures
from bslife.families.derivatives import Array
from bslife.inference import nested
from bslife.inference.canonical import CanonicalParameter
from bslife.inputs.alerts import NoFiniteEstimateWarning, warn, warn_if
from bslife.inputs.messages import refuse_rows
from bslife.inputs.specifications.base import Specification
from bslife.reports import cautions
from bslife.reports.stopping import recognized_design
from bslife.reports.trouble import describe_rival, describe_trouble


class NotForRobustFitsError(ValueError, AttributeError):
    """A likelihood quantity was asked of a robust fit; ``hasattr`` sees that it is absent."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fit as it is saved, from which the working one is rebuilt when it is needed.

    Attributes
    ----------
    spec : Specification
        The model.
    estimate : Estimate
        The parameters and their uncertainty.
    record : dict
        The fit's plain facts, which outlive ``remove_data``.
    row_record : dict
        The per-case choices of the estimator and the covariance.
    """

    spec: Specification
    estimate: Estimate
    record: dict[str, Any]
    row_record: dict[str, Any]

    @classmethod
    def of(
        cls, spec: Specification, fit: Fit, method: str, maxiter: int, use_t: bool = False
    ) -> Self:
        """Record a fit that has just been made."""
        trouble, diverges = describe_trouble(fit, spec.parameters.names, maxiter)
        robust = fit.estimator if isinstance(fit.estimator, RobustEstimator) else None
        groups = fit.covariance.groups
        record = {
            "estimator": fit.estimator.name,
            "c": robust and robust.score.c,
            "cov_type": fit.covariance.kind,
            "n_groups": None if groups is None else int(groups.max()) + 1,
            "use_correction": fit.covariance.correct,
            "use_t": use_t,
            "grouped": fit.cases.groups is not None,
            "method": method,
            "maxiter": maxiter,
            "iterations": int(fit.solution.iterations),
            "stationary": bool(fit.solution.stationary),
            "trouble": trouble,
            "diverges": diverges,
            "rival": "" if trouble else describe_rival(fit, spec.parameters.names),
            "set_aside": int((robust.x_weights < 1).sum())
            if robust and robust.may_set_aside
            else 0,
            "llf": float(fit.solution.value + spec.log_jacobian().sum()),
        }
        row_record = {"groups": groups, "x_weights": robust and robust.x_weights}
        outcome = cls(spec, fit.estimate, record, row_record)
        outcome.__dict__["fit"] = fit
        return outcome

    @cached_property
    def fit(self) -> Fit:
        """The solved cases that diagnostics and inference work from."""
        record, rows, (cases, coordinates) = self.record, self.row_record, self.spec.working
        estimator: Estimator = MaximumLikelihood()
        if not self.is_ml:
            estimator = self.spec.robust_estimator(
                record["estimator"], record["c"], rows["x_weights"]
            )
        coordinates = estimator.suited_coordinates(cases, coordinates)
        # The first format kept no such choices for the gamma-process models.
        correct = record.get("use_correction", True)
        covariance = Covariance(record["cov_type"], rows.get("groups"), correct)
        theta = coordinates.theta_of_logs(self.estimate.log_params)
        solution = estimator.solve(cases, coordinates, theta[None], maxiter=0).select(0)
        solution.theta, solution.stationary = theta, np.asarray(record["stationary"])
        return Fit(cases, coordinates, estimator, covariance, solution)

    @property
    def is_ml(self) -> bool:
        """Whether the likelihood was maximized."""
        return self.record["estimator"] == MaximumLikelihood.name

    @property
    def trouble(self) -> str:
        """Why the fit did not converge; empty if it did."""
        return self.record["trouble"]

    @property
    def use_t(self) -> bool:
        """Whether Wald tests and limits refer to t and F."""
        return bool(self.record.get("use_t"))

    @property
    def df(self) -> float:
        """The degrees of freedom of Wald tests and limits; infinite unless ``use_t`` was set."""
        if not self.use_t:
            return np.inf
        clusters = self.record["n_groups"]
        return float(clusters - 1 if clusters else self.spec.nobs - self.spec.parameters.k_free)

    def wald_caution(self) -> str:
        """Return why Wald limits are not to be trusted, and what to use; empty if they are."""
        said = cautions.few_clusters(self.record), cautions.few_failures(self.spec, self.record)
        return " ".join(filter(None, said))

    def warn(self, of_trouble: bool) -> None:
        """Issue the warnings that a new fit deserves."""
        warn_if(self.spec.estimate_caution(self.estimate.log_params))
        if of_trouble:
            diverges = self.record["diverges"]
            warn_if(self.trouble, NoFiniteEstimateWarning if diverges else ConvergenceWarning)
            warn_if(self.record["rival"], ConvergenceWarning)

    def warn_of_ignored_covariance(self, test: str, remedy: str) -> None:
        """Warn that a test from the likelihood does not use a sandwich, if the fit has one."""
        if (kind := self.record["cov_type"]) != "nonrobust":
            warn(
                f"{test} trusts the likelihood and ignores cov_type={kind!r}. {remedy}",
                InvalidTestWarning,
            )

    def need_likelihood(self, what: str) -> None:
        """Refuse what a robust fit does not have."""
        if not self.is_ml:
            raise NotForRobustFitsError(
                f"{what} is not defined for a robust fit, which solves estimating equations and "
                "maximizes no likelihood. Use Wald tests, or fit with estimator='ml'."
            )

    def need_solution(self, what: str) -> None:
        """Refuse to work from a point that solves nothing; a likelihood's ridge will do."""
        if not (self.record["stationary"] or self.record["diverges"]):
            raise ValueError(f"{what} needs a fit that converged. {self.trouble}")

    def need_estimates(self, what: str) -> None:
        """Refuse to measure changes where nothing has an estimate."""
        self.need_solution(what)
        if not (self.spec.parameters.is_free & ~self.estimate.diverging).any():
            raise ValueError(
                f"{what} needs a parameter with a finite estimate, but each one is fixed or "
                "diverges. Residuals are still available."
            )

    def null(self) -> tuple[float, int]:
        """Return the log-likelihood without covariates, and its number of parameters."""
        self.need_likelihood("The null log-likelihood")
        if "llnull" not in self.record:
            null = nested.null_fit(self.spec.reported, self.spec.parameters.held)
            value = float(null.solution.value + self.spec.log_jacobian().sum())
            self.record.update(llnull=value, k_null=len(null.theta))
        return self.record["llnull"], self.record["k_null"]

    def strata(self, strata: Any) -> Array | None:
        """Return each row's stratum as a number."""
        if strata is None:
            return None
        rows = self.spec.sample.rows
        codes = rows.codes(strata, "strata")
        refuse_rows(codes < 0, rows.labels, "strata is missing", "Give every row a stratum.")
        return codes

    @cached_property
    def _design(self) -> tuple[str, Array | None]:
        return recognized_design(self.spec)

    def censoring_design(self, censoring: str | None, strata: Any) -> tuple[str, Array | None]:
        """Return the kind of censoring and each row's stratum; a kind of None is recognised."""
        codes = self.strata(strata)
        if censoring is not None:
            return censoring, codes
        if codes is None:
            return self._design
        cases = self.spec.reported
        return recognized(cases.recorded, cases.by_row.counts, codes), codes

    def canonical_parameter(self, censoring: str | None, strata: Any) -> CanonicalParameter:
        """Return what r* needs to know of the samples that might have been."""
        cases = self.fit.cases
        self.spec.refuse("rstar")
        if cases.groups is not None:
            raise ValueError(
                "r* follows each row's own possible outcomes, but the rows of a group depend on "
                "each other. Use method='bootstrap' or 'profile'."
            )
        if not self.fit.converged:
            raise ValueError(
                f"r* needs a finite maximum of the likelihood. Use method='profile'. {self.trouble}"
            )
        seen = cases.recorded
        plan = CensoringPlan(seen, *self.censoring_design(censoring, strata))
        # Complete samples, and progressive type II ones, are like type II tests in this.
        looks_so = censoring is None or bool(seen.failed.all())
        by_failures = plan.kind == "type2" or (looks_so and stops_at_failures(seen, cases.counts))
        return CanonicalParameter.of(self.fit, plan, by_failures)

    def censoring_plan(self, censoring: str | None, strata: Any) -> tuple[Fit, CensoringPlan]:
        """Return the fit with one row per unit, and the way to censor samples from it."""
        warn_if(self.spec.simulation_caution)
        fit, (censoring, codes) = self.fit.expanded(), self.censoring_design(censoring, strata)
        if codes is not None:
            codes = codes[self.fit.cases.unit_rows()]
        return fit, CensoringPlan(fit.cases.recorded, censoring, codes)

    def counterpart(self) -> Fit:
        """Return the biweight fit that goes with a likelihood fit, or the reverse."""
        other = self.spec.robust_estimator() if self.is_ml else MaximumLikelihood()
        return challenged(screening.counterpart(self.fit, other))
