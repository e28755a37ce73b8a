"""Read the arguments of ``fit_bayes``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from bslife.bayes import posterior
from bslife.bayes.priors import describe, is_multivariate
from bslife.bayes.target import Target
from bslife.inputs.messages import suggestion
from bslife.inputs.parameters import Parameters

_MOST_STORED = 20_000_000


def read_priors(priors: Any, parameters: Parameters) -> dict[tuple[int, ...], Any]:
    """Return the user's priors by the positions of their parameters."""
    names = parameters.names
    if not isinstance(priors, Mapping):
        raise ValueError(
            "priors must map parameter names to frozen scipy.stats distributions, such as "
            f"{{{names[0]!r}: stats.norm(0, 10)}}."
        )
    given, seen = {}, set()
    for key, prior in priors.items():
        members = key if isinstance(key, tuple) and key else (key,)
        for name in members:
            if name not in names:
                raise ValueError(
                    f"priors names {name!r}, which is not a parameter. {suggestion(name, names)}"
                )
            if not parameters.is_free[names.index(name)]:
                raise ValueError(
                    f"{name!r} is held by fixed=, so it takes no prior. Drop one of the two."
                )
            if name in seen:
                raise ValueError(f"priors names {name!r} twice. Give each parameter one prior.")
            seen.add(name)
        positions = tuple(map(names.index, members))
        if len(members) > 1 or is_multivariate(prior):
            _check_joint(members, prior, parameters.is_positive[list(positions)])
        else:
            _check_prior(members[0], prior, parameters.is_positive[positions[0]])
        given[positions] = prior
    return given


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


def _check_joint(names: tuple[str, ...], prior: Any, is_positive: Any) -> None:
    if not is_multivariate(prior) or prior.dim != len(names):
        raise ValueError(
            "A joint prior is a frozen stats.multivariate_normal(mean, cov) under a tuple of as "
            f"many names as it has dimensions, and that of {names!r} is not."
        )
    if is_positive.any():
        raise ValueError(
            f"{names[is_positive.argmax()]!r} is positive, but a multivariate normal includes "
            "negative values. Give it a prior of its own, such as stats.lognorm."
        )
    with np.errstate(all="ignore"):
        sds = np.sqrt(np.diag(prior.cov))
        correlation = prior.cov / np.outer(sds, sds)
    finite = np.isfinite(prior.mean).all() and np.isfinite(correlation).all()
    if not (finite and np.linalg.eigvalsh(correlation)[0] > 1e-14):
        raise ValueError(
            f"The prior of {names!r} needs a finite mean and a positive definite covariance. To "
            "hold a parameter at a number, use fixed=."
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
