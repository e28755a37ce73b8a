"""Fit a model's rivals, and write the calls that fit them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bslife.estimation.covariance import Covariance
from bslife.estimation.fit import Fit
from bslife.estimation.newton import MAXITER
from bslife.inputs import variants
from bslife.inputs.dataset import Dataset
from bslife.inputs.specifications.base import Specification

#: Each shipped model's name in ``bslife.formula.api``.
FUNCTIONS = {
    "BSModel": "bs",
    "BSMeanModel": "bsr",
    "BSStudentModel": "bst",
    "CoxGammaProcessModel": "cox_gamma_process",
    "ExponentialModel": "exponential",
    "GammaModel": "gamma",
    "GammaRatesModel": "gamma_rates",
    "GeneralizedGammaModel": "gengamma",
    "LEIL2Model": "leil2",
    "LogBSModel": "logbs",
    "LogLogisticModel": "loglogistic",
    "LogNormalModel": "lognormal",
    "MOLEModel": "mole",
    "WeibullModel": "weibull",
}


@dataclass(eq=False)
class Finding:
    """One check of a fit.

    Attributes
    ----------
    check, term : str
        The alarm that it would raise, and what was tried.
    pvalue : float
        Before any allowance for the other terms that were tried.
    gain : float
        The statistic less twice its degrees of freedom, by which causes are ranked.
    effect : float
        The relative change in the answers.
    significant, matters : bool
        Whether the misfit is beyond chance, and whether it is large enough to mend.
    complaint, remedy : str
        What is wrong in words, and the call that mends it.
    rival : results or None
        That call's fit.
    level : float
        The p-value at which it is significant.
    covariates : tuple of str
        The terms against which it shows.
    explained_by : str
        "cases" or another check, if the misfit goes when that is mended.
    dismissed : bool
        Whether that explanation is so good that no alarm is due.
    """

    check: str
    term: str
    pvalue: float = np.nan
    gain: float = -np.inf
    effect: float = np.nan
    significant: bool = False
    matters: bool = True
    complaint: str = ""
    remedy: str = ""
    rival: Any = None
    level: float = 0.0
    covariates: tuple[str, ...] = ()
    explained_by: str = ""
    dismissed: bool = False

    @property
    def alarm(self) -> bool:
        """Whether the user should act on it."""
        return bool(self.significant and self.matters and not self.dismissed)


@dataclass(frozen=True, eq=False)
class Subject:
    """A model with its likelihood fit, whose rivals are wanted.

    Attributes
    ----------
    model : model
        It fits the rivals.
    fit : Fit
        By maximum likelihood.
    unchecked : list of str
        What could not be checked, with the reasons.
    """

    model: Any
    fit: Fit
    unchecked: list[str] = field(default_factory=list)

    @property
    def spec(self) -> Specification:
        """The model's specification."""
        return self.model.specification

    def rival(
        self,
        data: Dataset | None = None,
        kind: str | None = None,
        covariance: Covariance | None = None,
        maxiter: int = MAXITER,
    ) -> Any:
        """Return the results on other `data`, or of another class; None if there are none."""
        covariance = covariance or self.fit.covariance
        options = {} if kind is None else {"fixed": self._held_slopes or None}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the user's own fit has given them
            try:
                found = self.model.fit_variant(data, kind, options, covariance, maxiter)
            except ValueError:
                return None
        fit = found.outcome.fit
        is_lost = not np.isfinite(fit.solution.value) or fit.cases.has_spike(fit.theta)
        return None if is_lost or fit.cases.is_unbounded(fit.theta) else found

    @property
    def _held_slopes(self) -> dict[str, float]:
        """The held parameters that mean the same in any family."""
        spec = self.spec
        slopes = [n for j, n in enumerate(spec.parameters.coefficients) if j != spec.intercept]
        fixed = spec.fixed if spec.reported.law.link.is_log else None
        return {name: float(value) for name, value in (fixed or {}).items() if name in slopes}

    def with_cure(self) -> tuple[Dataset, dict[str, str]]:
        """Return the data with one cured share, and the code of that argument."""
        spec = self.spec
        if spec.layout.formulas is not None:
            return variants.with_formulas(spec.data, {"cure": "~ 1"}, {}), {"cure": "'~ 1'"}
        designs = {"cure": (np.ones((len(spec.sample.endog), 1)), ["const"])}
        return variants.with_designs(spec.data, designs), {"cure": "np.ones(len(X))"}

    def with_groups(self, labels: Any) -> Any:
        """Return the results with an effect for each group of rows; None if there are none."""
        layout, sample = self.spec.data
        if sample is None or "groups" in sample.per_row or not self.model.takes_groups:
            return None
        per_row = {**sample.per_row, "groups": np.asarray(labels)}
        grouped = Dataset(layout, replace(sample, per_row=per_row))
        found = self.rival(grouped, covariance=Covariance())
        return found if found is not None and found.outcome.fit.solution.stationary else None

    def arguments(self, changes: Mapping[str, str | None], other_family: bool = False) -> str:
        """Return the code of the model's arguments. A change to None removes one."""
        spec, typed = self.spec, self.model.typed_keywords
        formulas, sides = spec.layout.formulas, spec.layout.side_names
        if other_family:
            kept = (*spec.sample.per_row, "subset", "schedule")
            typed = {name: code for name, code in typed.items() if name in kept}
            typed |= {"fixed": repr(self._held_slopes)} if self._held_slopes else {}
        known: dict[str, str | None] = {"response": "y", "location": "X"}
        own = {side: f"exog_{side}" for side in sides}
        if formulas is not None:
            known = {"location": repr(formulas.location.formula), "data": "data"}
            own = {side: repr(text) for side, text in formulas.side_formulas.items()}
        first, second, *named = {**known, **typed, **own, **changes}.items()
        prefixes = dict.fromkeys(() if formulas else ("dispersion", "cure"), "exog_")
        keywords = [f"{prefixes.get(name, '')}{name}={code}" for name, code in named if code]
        return ", ".join([str(first[1]), str(second[1]), *keywords])

    def call(
        self, changes: Mapping[str, str | None], kind: str | None = None, fit: str | None = None
    ) -> str:
        """Return the code that fits the model with some arguments changed, or another class."""
        name = kind or self.spec.model_name
        build = f"bslife.{name}" if name in FUNCTIONS else name
        if self.spec.layout.formulas is not None:
            build = f"bsf.{FUNCTIONS[name]}" if name in FUNCTIONS else f"{name}.from_formula"
        if fit is None:
            errors = self.fit.covariance.kind
            fit = clustered("groups") if errors == "cluster" else f"cov_type={errors!r}"
            fit *= errors != "nonrobust"
        return f"{build}({self.arguments(changes, kind is not None)}).fit({fit})"

    def with_lifetimes(self, lifetimes: Any) -> "Subject | None":
        """Return the same model of the same rows, with their times read in another way."""
        spec = self.spec
        found = self.rival(Dataset(spec.layout, replace(spec.sample, lifetimes=lifetimes)))
        usable = found is not None and found.outcome.fit.solution.stationary
        return Subject(found.model, found.outcome.fit) if usable else None


def clustered(groups: str) -> str:
    """Return the arguments of ``fit`` for errors that allow for groups, given the groups' code."""
    return f"cov_type='cluster', cov_kwds={{'groups': {groups}}}"
