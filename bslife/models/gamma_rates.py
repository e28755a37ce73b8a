"""Lifetimes whose rates vary between units, or between groups, as gamma variables."""

from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bslife.bayes.gamma_rates import GammaRates, RateParameters
from bslife.bayes.rate_curves import RateCurves
from bslife.estimation.coordinates import to_logs
from bslife.estimation.regression import Predictor
from bslife.families.derivatives import Array
from bslife.inference.quantities import Quantity
from bslife.inputs.messages import check_choice, refuse_rows
from bslife.models.bayesian.marginal import MarginalModel


class GammaRatesModel(MarginalModel):
    """Exponential or Weibull lifetimes with gamma-distributed rates (Uêda, 2005).

    ``S(t) = exp(-(rate t)^shape)``, where ``rate ~ Gamma(exp(a), rate exp(x'b))`` and the frailty
    ``a ~ N(frailty_mean, frailty_var)``. A positive coefficient lengthens life. Predictions are
    for a new unit with a rate of its own; its mean life is infinite if the frailty is random.

    Parameters
    ----------
    endog, exog, status, freq_weights, offset, fixed, missing
        As in :class:`LifetimeModel`.
    baseline : {"exponential", "weibull"}
        The lifetime's distribution, given its rate.
    groups : array_like, optional
        Labels of the rows that share one rate and one frailty. Covariates must be constant
        within a group, and :meth:`loglikeobs` then has one value per group.
    frailty_mean : float or None, default 0
        A number holds it; None estimates it.
    frailty_var : float or None, default None
        A number holds it, and 0 removes the frailty; None estimates it.
    """

    _row_keywords = ("status", "groups", "freq_weights", "offset")
    _option_defaults: ClassVar[dict[str, Any]] = {
        "baseline": "exponential",
        "frailty_mean": 0,
        "frailty_var": None,
        "fixed": None,
    }
    _ridge_advice = (
        "The rates may vary no more than their gamma distribution already allows: hold "
        "frailty_var=0, try the plain exponential or weibull model, or use fit_bayes()."
    )

    def _configure(self, baseline: Any, frailty_mean: Any, frailty_var: Any, fixed: Any) -> None:  # type: ignore[override]
        check_choice("baseline", baseline, ("exponential", "weibull"))
        self._refuse_delayed_entry()
        self.baseline: str = baseline
        self._parameters = RateParameters(
            baseline == "weibull",
            _read_held("frailty_mean", frailty_mean, -np.inf),
            _read_held("frailty_var", frailty_var, 0.0),
        )
        names = self._parameters.names
        positive = [False] * len(self._layout.exog_names) + [n != "frailty_mean" for n in names]
        self._name_parameters(names, np.array(positive, bool), fixed)
        self._options["fixed"] = fixed and dict(fixed)
        if self._dataset.sample is not None and self._groups is not None:
            self._check_groups(self._groups[0])

    @cached_property
    def _groups(self) -> tuple[Array, pd.Index] | None:
        """Each row's group as a number, and the groups' labels in order."""
        if (labels := self._sample.per_row.get("groups")) is None:
            return None
        codes, levels = pd.factorize(labels, sort=True)
        return codes, pd.Index(list(levels), name="group", tupleize_cols=False)

    def _check_groups(self, codes: Array) -> None:
        sample = self._sample
        leaders = np.unique(codes, return_index=True)[1][codes]
        columns = dict(zip(self._layout.exog_names, sample.design.matrix.T, strict=True))
        for name, values in (columns | {"offset": sample.offset}).items():
            if values is not None:
                refuse_rows(
                    np.abs(values - values[leaders]) > 1e-12 * np.abs(values).max(),
                    sample.rows.labels,
                    f"{name!r} differs from the first row of the same group",
                    "A group shares one rate, so its covariates must be constant: split the "
                    "group, or drop groups=.",
                )
        refuse_rows(
            self._counts % 1 != 0,
            sample.rows.labels,
            "freq_weights is not a whole number",
            "With groups it counts the units that share a rate.",
        )

    def _likelihood(self, held: Array) -> GammaRates:
        sample = self._sample
        return GammaRates(
            self._parameters,
            self._predictor(sample.design.matrix, sample.offset),
            sample.lifetimes.lower,
            sample.lifetimes.exact,
            self._counts,
            None if self._groups is None else self._groups[0],
            self._is_positive,
            held,
        )

    def _curves(self, predictor: Predictor, log_params: Array) -> RateCurves:
        coefficients, *others = self._parameters.split(log_params)
        return RateCurves(predictor.values(coefficients), *others)  # type: ignore[arg-type]

    def _prediction_cost(self, quantity: Quantity) -> float:
        solves = quantity.which in ("median", "quantile")
        integrals = 50 if quantity.which in ("rmst", "mrl", "mean") else 2
        if solves and quantity.given is None:
            return 3.0
        return (15 if solves else integrals) * (120.0 if self._parameters.weibull else 10.0)

    def _latent(self, log_params: Array, rng: np.random.Generator) -> tuple[Array, pd.Index]:
        labels = self._row_labels if self._groups is None else self._groups[1]
        return self._target().latent(log_params, rng), labels

    def _describe(self) -> tuple[str, list[tuple[str, str]]]:
        facts = [("Baseline", self.baseline)]
        for name in ("frailty_mean", "frailty_var"):
            if (value := getattr(self._parameters, name)) is not None:
                facts.append((name, f"held at {value:g}"))
        if self._dataset.sample is not None and self._groups is not None:
            facts.append(("Groups", str(len(self._groups[1]))))
        return "Gamma Rates Regression", facts

    @np.errstate(all="ignore")
    def simulate(self, params: Any, rng: Any = None) -> Any:
        """Draw new rates, and from them one uncensored time for each row.

        Parameters
        ----------
        params : array_like
            All reported parameters.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        Series or ndarray
            Rows of one group share their rate.
        """
        point = to_logs(self._read_valid_params(params), self._is_positive)
        times = self._target().simulate(point, np.random.default_rng(rng))
        return self._by_row(times, self.endog_names)


def _read_held(name: str, value: Any, least: float) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not np.isfinite(float(value)) or float(value) < least:
        kind = "a finite number" + " that is not negative" * (least == 0)
        raise ValueError(
            f"{name} must be {kind}, to hold it, or None to estimate it; not {value!r}."
        )
    return float(value)
