"""The specification of lifetimes with gamma-distributed rates."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bslife.bayes.gamma_rates import GammaRatesTarget
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import to_logs
from bslife.estimation.law import Law
from bslife.estimation.regression import Regression
from bslife.estimation.shared_rates.likelihood import SharedRates
from bslife.families.derivatives import Array
from bslife.families.gamma_rates import GammaRates
from bslife.inference.quantities import Quantity
from bslife.inputs.messages import check_choice, refuse_rows
from bslife.inputs.specifications.groups import GroupSpecification


def read_gamma_rates(baseline: Any, frailty_mean: Any, frailty_var: Any) -> GammaRates:
    """Return the family that the model's keywords describe."""
    check_choice("baseline", baseline, ("exponential", "weibull"))
    return GammaRates(
        baseline == "weibull",
        _read_held("frailty_mean", frailty_mean, -np.inf),
        _read_held("frailty_var", frailty_var, 0.0),
    )


def _read_held(name: str, value: Any, least: float) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not np.isfinite(float(value)) or float(value) < least:
        kind = "a finite number" + " that is not negative" * (least == 0)
        raise ValueError(
            f"{name} must be {kind}, to hold it, or None to estimate it; not {value!r}."
        )
    return float(value)


@dataclass(frozen=True, eq=False, kw_only=True)
class GammaRatesSpecification(GroupSpecification):
    """Units with a rate each, or groups whose units share one."""

    family: GammaRates

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.grouping is None:
            return
        sample, layout, codes = self.sample, self.layout, self.grouping[0]
        leaders = np.unique(codes, return_index=True)[1][codes]
        columns = [*zip(layout.exog_names, sample.design.matrix.T, strict=True)]
        if sample.exog_dispersion is not None:
            columns += zip(layout.dispersion_names or [], sample.exog_dispersion.T, strict=True)
        for name, values in [*columns, ("offset", sample.offset)]:
            if values is not None:
                refuse_rows(
                    np.abs(values - values[leaders]) > 1e-12 * np.abs(values).max(),
                    sample.rows.labels,
                    f"{name!r} differs from the first row of the same group",
                    "A group shares one rate, so its covariates must be constant: split the "
                    "group, or drop groups=.",
                )

    @property
    def facts(self) -> list[tuple[str, str]]:
        facts = [("Baseline", "weibull" if self.family.weibull else "exponential")]
        for name in ("frailty_mean", "frailty_var"):
            if (value := getattr(self.family, name)) is not None:
                facts.append((name, f"held at {value:g}"))
        return facts if self.grouping is None else [*facts, ("Groups", str(len(self.grouping[1])))]

    @property
    def refusals(self) -> dict[str, str]:
        reasons = super().refusals
        reasons["cure"] = (
            "Rates near zero already give this model its long survivors, so a cured share could "
            "not be told from them. Use a family such as weibull with cure=."
        )
        reasons["schedule"] = (
            "Gamma rates are not offered with a stress history. Use a family such as weibull."
        )
        if "dispersion" in reasons:
            reasons["dispersion"] = (
                "The exponential baseline has no dispersion parameter: no shape to model, perturb "
                "or compare. Use baseline='weibull'."
            )
        return reasons

    def cases(self, law: Law) -> Cases:
        if self.grouping is None:
            return super().cases(law)
        assert isinstance(law, Regression)
        return SharedRates(law, self.sample.lifetimes, members=self.grouping[0], sizes=self.sizes)

    def target(self) -> GammaRatesTarget:
        held = to_logs(self.parameters.held, self.parameters.is_positive)
        return GammaRatesTarget(self.reported, held, self.family)

    def prediction_cost(self, quantity: Quantity) -> float:
        solves = quantity.which in ("median", "quantile")
        if solves and quantity.given is None and not self.side_designs:
            return 3.0
        integrals = 50 if quantity.which in ("rmst", "mrl", "mean") else 2
        return (15 if solves else integrals) * (120.0 if self.family.weibull else 10.0)

    def latent(self, log_params: Array, rng: np.random.Generator) -> Array:
        return self.target().latent(log_params, rng)
