"""Read the arguments of ``fit_bayes``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from bslife.bayes import posterior
from bslife.bayes.priors import describe
from bslife.bayes.target import Target
from bslife.inputs.messages import suggestion
from bslife.inputs.parameters import Parameters

_MOST_STORED = 20_000_000


def read_priors(priors: Any, parameters: Parameters) -> dict[int, Any]:
    """Return the user's priors by the positions of their parameters."""
    names = parameters.names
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
        if not parameters.is_free[names.index(name)]:
            raise ValueError(
                f"{name!r} is held by fixed=, so it takes no prior. Drop one of the two."
            )
        _check_prior(name, prior, parameters.is_positive[names.index(name)])
    return {names.index(name): prior for name, prior in priors.items()}


def refuse_too_much(target: Target, total: int, parameters: Parameters) -> None:
    """Raise an error if `total` draws could not be made or stored."""
    if not parameters.k_free:
        raise ValueError("Every parameter is fixed, so there is nothing to sample. Free one.")
    if parameters.k_free > posterior.MOST_PARAMETERS:
        raise ValueError(
            f"fit_bayes() samples at most {posterior.MOST_PARAMETERS} parameters, and this "
            f"model has {parameters.k_free}. Use a smaller model, or fit()."
        )
    if total * len(parameters.names) > _MOST_STORED:
        raise ValueError(
            f"{total:,} draws of {len(parameters.names)} parameters exceed the limit of "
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
