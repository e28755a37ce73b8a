"""``fit_bayes``, which every model inherits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from bslife.bayes import cross_validation, posterior
from bslife.bayes.convergence import Convergence
from bslife.bayes.priors import Priors, describe
from bslife.bayes.target import Target
from bslife.estimation.regression import Regression
from bslife.families.derivatives import Array
from bslife.inference.quantities import Quantity
from bslife.inputs.alerts import warn
from bslife.inputs.messages import check_count, refuse_unknown, suggestion
from bslife.models.base import CensoredModel
from bslife.reports.predictions import Request
from bslife.results.bayes import BayesResults

_MOST_STORED = 20_000_000
_FEWEST_DRAWS = 20


class BayesianModel(CensoredModel):
    """A model with a posterior. A subclass supplies its likelihood and its predictions."""

    _bayes_results: type[BayesResults] = BayesResults

    if TYPE_CHECKING:

        def _request(self, *arguments: Any, **keywords: Any) -> Request: ...

    def _target(self) -> Target:
        """Return the likelihood that is sampled."""
        raise NotImplementedError

    def _evaluate(self, quantity: Quantity, regression: Regression, log_params: Array) -> Array:
        """Return ``(points, rows)`` predictions on their unbounded scale."""
        raise NotImplementedError

    def _prediction_cost(self, quantity: Quantity) -> float:
        """Return the work of one prediction at one draw, in rows of an ordinary likelihood."""
        integrates = quantity.which in ("rmst", "mrl")
        return (
            300.0
            if integrates or (quantity.which == "mean" and quantity.given is not None)
            else 3.0
        )

    def _check_predictions(self, request: Request, predicted: Array) -> None:
        """Warn of ``(rows, at)`` predictions that need a caution."""

    def _check_estimates(self, log_params: Array) -> None:
        """Warn of a fit whose parameters cannot be reported."""

    def _describe(self) -> tuple[str, list[tuple[str, str]]]:
        """Return the model's name, and its facts for a summary's header."""
        raise NotImplementedError

    def fit_bayes(
        self,
        priors: Mapping[str, Any] | None = None,
        draws: int = 1000,
        chains: int = 4,
        rng: Any = None,
        **unknown: Any,
    ) -> BayesResults:
        """Sample the posterior.

        Parameters
        ----------
        priors : dict, optional
            Frozen ``scipy.stats`` distributions by parameter name, for the parameters as they
            are reported. The others get proper, weakly informative priors that follow the
            data's units; ``summary()`` prints them all.
        draws : int
            The draws kept in each chain. Warm-up and thinning are extra, and automatic.
        chains : int
            The number of chains.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        **unknown
            Refused, with a suggestion.

        Returns
        -------
        BayesResults
            The model itself is unchanged. Chains that mix poorly give a ``ConvergenceWarning``.
        """
        refuse_unknown(unknown, ("priors", "draws", "chains", "rng"), "fit_bayes()")
        check_count("draws", draws, _FEWEST_DRAWS)
        check_count("chains", chains)
        given = self._read_priors({} if priors is None else priors)
        target = self._target()
        self._refuse_too_much(target, int(draws) * int(chains))
        with np.errstate(all="ignore"):
            chosen = target.default_priors().replaced(given)
        rng, density = np.random.default_rng(rng), posterior.Posterior(target, chosen)
        log_params, thinning = density.sample(draws, chains, rng)
        ordinates = cross_validation.leave_one_out(density, np.concatenate(log_params), rng)
        record = {
            "priors": self._prior_texts(chosen),
            "thinning": thinning,
            "lpml": float(target.counts @ ordinates.log_cpo),
            "n_unstable": int(ordinates.unstable.sum()),
            "latent_seed": int(rng.integers(2**63)),
            **Convergence.of(log_params[..., self.fixed_paramsmask])._asdict(),
        }
        results = self._bayes_results(self, log_params, record, ordinates._asdict())
        self._check_estimates(np.median(log_params, axis=(0, 1)))
        if trouble := results._trouble():
            warn(trouble, ConvergenceWarning)
        return results

    def _prior_texts(self, priors: Priors) -> dict[str, str]:
        return {
            name: describe(prior) + " at the covariates' means" * bool(centring.any())
            for name, prior, centring, free in zip(
                self.exog_names,
                priors.distributions,
                priors.centring,
                self.fixed_paramsmask,
                strict=True,
            )
            if free
        }

    def _read_priors(self, priors: Any) -> dict[int, Any]:
        """Return the user's priors by the positions of their parameters."""
        names = self.exog_names
        if not isinstance(priors, Mapping):
            raise ValueError(
                "priors must map parameter names to frozen scipy.stats distributions, such as "
                f"{{{names[0]!r}: stats.norm(0, 10)}}."
            )
        for name, prior in priors.items():
            if name not in names:
                raise ValueError(
                    f"priors names {name!r}, which is not a parameter. {suggestion(name, names)}"
                )
            if not self.fixed_paramsmask[names.index(name)]:
                raise ValueError(
                    f"{name!r} is held by fixed=, so it takes no prior. Drop one of the two."
                )
            _check_prior(name, prior, self._is_positive[names.index(name)])
        return {names.index(name): prior for name, prior in priors.items()}

    def _refuse_too_much(self, target: Target, total: int) -> None:
        if not self.k_free:
            raise ValueError("Every parameter is fixed, so there is nothing to sample. Free one.")
        if self.k_free > posterior.MOST_PARAMETERS:
            raise ValueError(
                f"fit_bayes() samples at most {posterior.MOST_PARAMETERS} parameters, and this "
                f"model has {self.k_free}. Use a smaller model, or fit()."
            )
        if total * self.nparams > _MOST_STORED:
            raise ValueError(
                f"{total:,} draws of {self.nparams} parameters exceed the limit of "
                f"{_MOST_STORED:,} values. Ask for fewer draws; they are nearly independent."
            )
        if (excess := posterior.least_work(target, total) / posterior.MOST_WORK) > 1:
            raise ValueError(
                f"{total:,} draws for {len(target.counts):,} rows are {excess:.1f} times the "
                "limit of work, which is about a quarter of an hour. Ask for fewer draws, merge "
                "identical rows with freq_weights=, or use fit(), which agrees closely with the "
                "posterior on long data."
            )


def _check_prior(name: str, prior: Any, is_positive: bool) -> None:
    frozen = isinstance(getattr(prior, "dist", None), stats.rv_continuous)
    # scipy's newer random variables, such as stats.Normal(), have no public base class.
    if not (frozen or "ContinuousDistribution" in [c.__name__ for c in type(prior).__mro__]):
        raise ValueError(
            f"The prior of {name!r} must be a frozen continuous scipy.stats distribution, such as "
            f"stats.norm(0, 10) or stats.gamma(2, scale=0.5), not a {type(prior).__name__}. To "
            "hold a parameter at a number, use fixed=."
        )
    with np.errstate(all="ignore"):
        lower, upper = prior.support()
        valid = np.ndim(lower) == 0 and lower < upper and np.isfinite(prior.median())
    if not valid:
        raise ValueError(
            f"The prior of {name!r} has invalid arguments. Give it single finite numbers, with a "
            "positive scale."
        )
    if is_positive and lower < 0:
        raise ValueError(
            f"{name!r} is positive, but the support of its prior, {describe(prior)}, includes "
            "negative values. Use one such as stats.gamma, stats.lognorm or stats.halfnorm."
        )
