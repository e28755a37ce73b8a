"""The specification: a model's rows and parameters, and the way to its cases and its law."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bslife.bayes.target import Target
from bslife.estimation.cases import Cases
from bslife.estimation.coordinates import Coordinates, working_law
from bslife.estimation.law import Law
from bslife.estimation.robust.estimator import RobustEstimator
from bslife.families.derivatives import Array
from bslife.inference.quantities import Quantity
from bslife.inputs import stored
from bslife.inputs.alerts import NotAvailableError
from bslife.inputs.columns import Rows
from bslife.inputs.dataset import Dataset, Sample
from bslife.inputs.decoding import decode
from bslife.inputs.encoding import Encoder
from bslife.inputs.layout import Covariates, Layout
from bslife.inputs.parameters import Parameters
from bslife.inputs.requests import Request


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification(ABC):
    """Everything that a model is. Results and reports are handed it, with the fit.

    Attributes
    ----------
    data : Dataset
        The validated rows, and how to read new ones.
    fixed : dict or None
        The parameters to hold.
    model_name : str
        The name of the model's class.
    log_response : bool
        Whether the response is a log time already.
    default_prediction, located : str
        What ``predict`` gives by default, and what the law's location is the log of.
    """

    data: Dataset
    fixed: Any
    model_name: str
    log_response: bool = False
    default_prediction: str = "median"
    located: str = "median"

    #: The robust equations that suit the cases.
    robust_kind: ClassVar[type[RobustEstimator]]

    # What each kind of model supplies.

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name in summaries and figures."""

    @property
    @abstractmethod
    def facts(self) -> list[tuple[str, str]]:
        """The choices behind the model, for a summary's header."""

    @property
    @abstractmethod
    def refusals(self) -> dict[str, str]:
        """What the model cannot offer, each with the reason and the remedy."""

    @property
    @abstractmethod
    def own_parameters(self) -> list[tuple[str, bool]]:
        """The parameters that follow the coefficients, each with whether it is positive."""

    @abstractmethod
    def law(self, covariates: Covariates) -> Law:
        """Return the law of some rows, whose ``theta`` is ``log_params``."""

    @abstractmethod
    def cases(self, law: Law) -> Cases:
        """Return the fitted rows as cases under a law."""

    @abstractmethod
    def target(self) -> Target:
        """Return the likelihood as the sampler needs it."""

    @property
    def columns(self) -> list[int]:
        """The columns of the design that have a coefficient."""
        return list(range(len(self.layout.exog_names)))

    @property
    def dispersion_name(self) -> str | None:
        """The parameter that ``dispersion=`` models."""
        return None

    @property
    def side_designs(self) -> dict[str, int]:
        """The predictor of each design beside the main one, by its keyword."""
        return {}

    @property
    def cuts_of_times(self) -> Array | None:
        """The cuts, if the likelihood holds probabilities of grouped times."""
        return None

    @property
    def case_labels(self) -> pd.Index:
        """The labels of the cases."""
        return self.row_labels

    @property
    def has_histories(self) -> bool:
        """Whether the covariates change with time."""
        return False

    def refuse_changing(self, labels: Any, name: str) -> None:  # noqa: B027
        """Raise an error if labels that were given by row change within one unit's history."""

    @property
    def notes(self) -> list[str]:
        """What a summary should add."""
        return []

    @property
    def simulation_caution(self) -> str:
        """What simulated samples and fitted curves must assume about the units, if anything."""
        return ""

    def group_effects(self, log_params: Array) -> Array:
        """Return each group's mean effect and its sd, over a batch of parameters."""
        raise NotAvailableError(
            "Only a model with a random intercept has effects. Fit with groups=."
        )

    def prediction_cost(self, quantity: Quantity) -> float:
        """Return the work of one prediction at one draw, in rows of an ordinary likelihood."""
        conditional = quantity.which == "mean" and quantity.given is not None
        return 300.0 if conditional or quantity.which in ("rmst", "mrl") else 3.0

    def latent(self, log_params: Array, rng: np.random.Generator) -> Array | None:
        """Return each case's posterior summaries of latent variables, if it has any."""
        return None

    def prediction_caution(self, request: Request, predicted: Array, log_params: Array) -> str:
        """Return what a user should know of ``(rows, at)`` predictions, if anything."""
        return ""

    def estimate_caution(self, log_params: Array) -> str:
        """Return why estimates cannot be reported as they are, if so."""
        return ""

    # What follows from that.

    def refuse(self, feature: str) -> None:
        """Raise an error if the model cannot offer a feature."""
        if reason := self.refusals.get(feature):
            raise ValueError(reason)

    @property
    def layout(self) -> Layout:
        """What is known of the data without their rows."""
        return self.data.layout

    @property
    def has_rows(self) -> bool:
        """False after ``remove_data``."""
        return self.data.sample is not None

    @property
    def sample(self) -> Sample:
        """The fitted rows."""
        if self.data.sample is None:
            raise ValueError(
                "This needs the fitted rows, which remove_data() has removed. Fit the model again."
            )
        return self.data.sample

    @property
    def nobs(self) -> float:
        """The number of units."""
        return self.layout.counts["units"]

    @property
    def title(self) -> str:
        """The heading of a summary."""
        return f"{'Log-' * self.log_response}{self.name} Regression Results"

    @cached_property
    def parameters(self) -> Parameters:
        """The parameters as they are reported."""
        coefficients = [self.layout.exog_names[column] for column in self.columns]
        return Parameters.of(coefficients, self.own_parameters, self.fixed)

    @property
    def intercept(self) -> int | None:
        """The intercept's position among the parameters."""
        constant = self.layout.constant
        return self.columns.index(constant) if constant in self.columns else None

    @property
    def terms(self) -> dict[str, slice]:
        """The parameters of each term of the main formula, then of the others."""
        formulas, names, columns = self.layout.formulas, self.parameters.names, self.columns
        if formulas is None:
            plain = np.flatnonzero(~self.parameters.is_positive)
            return {names[j]: slice(j, j + 1) for j in plain}
        terms = {
            name: slice(bisect_left(columns, part.start), bisect_left(columns, part.stop))
            for name, part in formulas.location.info.term_name_slices.items()
        }
        sides = {f"log_{self.dispersion_name}:": formulas.dispersion, "cure:": formulas.cure}
        for prefix, design in sides.items():
            if design is not None:
                first = names.index(prefix + design.info.column_names[0])
                for name, part in design.info.term_name_slices.items():
                    terms[prefix + name] = slice(first + part.start, first + part.stop)
        return terms

    @cached_property
    def reported(self) -> Cases:
        """The cases in all reported parameters, fixed or not."""
        return self.cases(self.law(self.covariates(None)))

    @cached_property
    def working(self) -> tuple[Cases, Coordinates]:
        """The cases in the coordinates that are solved in, and those coordinates."""
        reported, sample = self.reported.law, self.sample
        known = [sample.design, *sample.sides.values()]
        designs = [
            next((design for design in known if design.matrix is predictor.design), None)
            for predictor in reported.predictors
        ]
        law, coordinates = working_law(reported, self.parameters.held, designs)
        return self.cases(law), coordinates

    def log_jacobian(self, to_times: bool = False) -> Array:
        """Return what turns each case's log-likelihood into that of the response, or of times."""
        cases = self.reported
        if self.log_response and not to_times:
            return np.zeros(cases.ncases)
        seen = cases.recorded
        rows = cases.by_row.weighted(np.where(seen.exact, -seen.lower, 0.0))
        return rows if cases.groups is None else np.bincount(cases.groups, rows)

    def robust_estimator(
        self, name: str = "biweight", c: float | None = None, x_weights: Any = "auto"
    ) -> RobustEstimator:
        """Return robust equations for the cases."""
        self.refuse("robust")
        self.refuse(name)
        design, counts = self.sample.design.matrix, self.reported.weights
        return self.robust_kind.build(name, design, counts, c, x_weights)

    def covariates(
        self,
        exog: Any,
        offset: Any = None,
        exog_dispersion: Any = None,
        transform: bool = True,
        exog_cure: Any = None,
    ) -> Covariates:
        """Return the designs of new rows, or of the fitted ones when `exog` is None."""
        if exog is not None:
            return self.layout.read(exog, offset, exog_dispersion, transform, exog_cure)
        if offset is not None or exog_dispersion is not None or exog_cure is not None:
            raise ValueError(
                "offset, exog_dispersion and exog_cure describe new rows, so they need exog too."
            )
        sample = self.sample
        return Covariates(
            sample.design.matrix,
            sample.offset,
            sample.exog_dispersion,
            sample.rows,
            sample.exog_cure,
        )

    def law_of_rows(self, exog: Any, schedule: Any = None, **for_rows: Any) -> tuple[Law, Rows]:
        """Return the law of new rows, or of the fitted ones, and their labels."""
        if schedule is not None:
            self.refuse("schedule")
        for name in for_rows.keys() & {"effect", "groups"}:
            raise ValueError(f"{name}= is for a model with a random intercept. Fit with groups=.")
        new = self.covariates(exog, **for_rows)
        return self.law(new), new.rows

    def request(
        self,
        exog: Any = None,
        which: str | None = None,
        at: Any = None,
        given: Any = None,
        susceptible: bool = False,
        **for_rows: Any,
    ) -> Request:
        """Validate the arguments of a prediction."""
        law, rows = self.law_of_rows(exog, **for_rows)
        which = self.default_prediction if which is None else which
        return Request.read(law, rows, which, at, given, self.log_response, susceptible)

    @property
    def row_labels(self) -> pd.Index:
        """The labels of the rows used; their positions in the input if that had none."""
        return self.sample.rows.pandas_index

    def by_row(self, values: Array, name: str | None = None) -> Any:
        """Label one value for each row."""
        return pd.Series(values, self.row_labels, name=name) if self.layout.labelled else values

    def by_case(self, values: Array, name: str | None = None) -> Any:
        """Label one value, or one value per parameter, for each case."""
        if not self.layout.labelled:
            return values
        if values.ndim == 1:
            return pd.Series(values, self.case_labels, name=name)
        return pd.DataFrame(values, self.case_labels, self.parameters.names)

    def by_parameter(self, values: Array, columns: Any = None) -> Any:
        """Label a copy of values whose first axis is the parameters."""
        if not self.layout.labelled:
            return np.array(values)
        if values.ndim == 1:
            return pd.Series(values, self.parameters.names, copy=True)
        return pd.DataFrame(values, self.parameters.names, columns, copy=True)

    def __getstate__(self) -> dict[str, Any]:
        # patsy's designs cannot be pickled, so the data go as they do in a saved file.
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"data": Encoder().encode(stored.to_state(self.data))}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # nothing in it changes

    def __setstate__(self, state: dict[str, Any]) -> None:
        data = stored.from_state(decode(state["data"]), state["log_response"])
        self.__dict__.update(state, data=data)
