"""What every model shares: reading formulas and arrays, names, and statsmodels' bookkeeping."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from bslife.families.derivatives import Array
from bslife.hints import Frame, NewRows
from bslife.inputs import stored, variants
from bslife.inputs.dataset import Dataset
from bslife.inputs.from_arrays import read_arrays
from bslife.inputs.from_formula import read_formula
from bslife.inputs.layout import SIDES
from bslife.inputs.messages import listed, refuse_unknown
from bslife.inputs.saving import Savable
from bslife.inputs.specifications.base import Specification
from bslife.reports.display import Displayed, blocks_as_html, model_caption

ROW_KEYWORDS = ("status", "upper", "entry", "freq_weights", "offset")
NOT_FITTED = "This is a model without estimates: fit() or fit_bayes() finds them."


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """Return the names that a formula may use: by default those of the caller's caller."""
    if eval_env is None or isinstance(eval_env, int):
        if eval_env is not None and eval_env < 0:
            return {}
        frame = sys._getframe(2 + (eval_env or 0))  # noqa: SLF001  (documented by Python)
        return ChainMap(dict(frame.f_locals), frame.f_globals)
    return getattr(eval_env, "namespace", eval_env)


class CensoredModel(Displayed, Savable, GenericLikelihoodModel):
    """A model of censored times, built from a formula or from arrays.

    A subclass lists its keywords, and its ``_specify`` turns those that are not per row into a
    specification.

    Attributes
    ----------
    specification : Specification
        The validated rows and the parameters, from which every fit and report is made.
    """

    #: Keywords with one value per row.
    _row_keywords: ClassVar[tuple[str, ...]] = ROW_KEYWORDS
    #: Keywords that say how rows or times belong together.
    _structure_keywords: ClassVar[tuple[str, ...]] = ()
    #: The other keywords, with their defaults.
    _option_defaults: ClassVar[dict[str, Any]] = {"fixed": None}
    #: Whether the response is a log time already.
    _log_response: ClassVar[bool] = False
    #: The code of the keywords given to ``from_formula``, for the calls that reports recommend.
    _typed: dict[str, str] | None = None

    def __init__(
        self,
        endog: ArrayLike | Dataset,
        exog: NewRows | None = None,
        *,
        missing: str = "none",
        **keywords: Any,
    ) -> None:
        if isinstance(endog, Dataset):
            data, options = endog, keywords
        else:
            per_row, (dispersion, cure), options = self._sort_keywords(keywords, "exog_")
            self._with_structure(None, per_row, options)
            data = read_arrays(endog, exog, dispersion, per_row, missing, self._log_response, cure)
        self._options, self._missing = self._option_defaults | options, missing
        if isinstance(fixed := self._options["fixed"], Mapping):
            self._options["fixed"] = dict(fixed)  # the caller may go on to change it
        shared = {"data": data, "model_name": type(self).__name__, "fixed": self._options["fixed"]}
        own = {name: value for name, value in self._options.items() if name != "fixed"}
        self.specification = self._specify(shared, **own)
        for side in data.layout.side_names:
            self.specification.refuse(side)
        self._attach_data()
        self._attach_parameters()

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: ArrayLike | None = None,
        drop_cols: None = None,
        *,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> Self:
        """Build the model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            A patsy formula, such as ``"time ~ x + C(group)"`` or ``"Surv(time, event) ~ x"``.
            It knows ``np``, ``arrhenius``, ``eyring`` and ``inverse_power``.
        data : DataFrame or dict
            The columns. They are never changed.
        subset : array_like, optional
            A boolean mask, or the labels of the rows to use.
        drop_cols : None
            Not available; leave the terms out of the formula, or hold them with `fixed`.
        missing : {"drop", "raise"}
            What to do with a row that lacks a value in any column used.
        eval_env : int or mapping, optional
            Where the formula's other names are found: by default in the caller's scope.
        **keywords
            The class's keywords. A per-row one takes a column name, a Series or an array.
            Every lifetime family has these:

            - ``status``: 1 for a failure, 0 for right censoring; by default all failures.
            - ``upper``: in place of ``status``, the failure lies in (response, upper].
            - ``entry``: the age at which observation began.
            - ``freq_weights``: counts of identical units.
            - ``offset``: added to the linear predictor.
            - ``dispersion``: a log-linear model for the shape, such as ``"~ x"``.
            - ``cure``: a logit model for the share that never fails, such as ``"~ 1"``.
            - ``groups``: rows that share a normal random intercept on the log life.
            - ``id``: with ``Surv(start, stop, event)``, the rows of one unit's stress history.
            - ``schedule``: in place of ``id``, a :class:`Schedule` of the stress over time.
            - ``fixed``: parameters to hold, such as ``{"alpha": 1}``.

        Returns
        -------
        model
            An instance of this class.
        """
        if drop_cols is not None:
            raise ValueError(
                "drop_cols is not available. Leave the term out, or hold it with fixed=."
            )
        per_row, (dispersion, cure), options = cls._sort_keywords(keywords, "")
        typed = variants.keyword_code(per_row | {"subset": subset}, options)
        data = cls._with_structure(data, per_row, options)
        caller = caller_namespace(eval_env)
        read = read_formula(
            formula, data, dispersion, per_row, caller, subset, missing, cls._log_response, cure
        )
        return cls(read, missing=missing, **options).typed_as(typed)

    @classmethod
    def formula_keywords(cls) -> dict[str, Any]:
        """Return the keywords of ``from_formula``, with their defaults.

        :meta private:
        """
        shared = (*cls._row_keywords, *cls._structure_keywords, *SIDES)
        return dict.fromkeys(shared) | cls._option_defaults

    def _caption(self) -> str:
        return model_caption(self.specification)

    def _repr_html_(self) -> str:
        spec = self.specification
        facts = [f"{name}: {value}." for name, value in spec.facts]
        parameters = f"Parameters: {listed(spec.parameters.names)}."
        heading = f"{type(self).__name__}: {self._caption()}"
        return blocks_as_html(heading, [" ".join([*facts, parameters]), NOT_FITTED])

    def typed_as(self, typed: dict[str, str] | None) -> Self:
        """Note the code of the keywords, and return the model.

        :meta private:
        """
        self._typed = typed
        return self

    @classmethod
    def _sort_keywords(
        cls, keywords: dict[str, Any], prefix: str
    ) -> tuple[dict[str, Any], list[Any], dict[str, Any]]:
        """Split keywords into the per-row ones, the side designs and the options."""
        others = (*cls._option_defaults, *cls._structure_keywords)
        sides = [prefix + side for side in SIDES]
        refuse_unknown(keywords, (*cls._row_keywords, *others, *sides), cls.__name__)
        per_row = {name: keywords[name] for name in cls._row_keywords if name in keywords}
        options = {name: keywords[name] for name in others if name in keywords}
        return per_row, [keywords.get(side) for side in sides], options

    @classmethod
    def _with_structure(cls, data: Any, per_row: dict[str, Any], options: dict[str, Any]) -> Any:
        """Read the structure's keywords into the others, and return the frame to read."""
        return data

    def _attach_data(self) -> None:
        """Give statsmodels the data without letting it scan, copy or align them again."""
        spec = self.specification
        layout, sample = spec.layout, spec.sample if spec.has_rows else None
        endog = np.empty(0) if sample is None else sample.endog
        exog = np.empty((0, len(layout.exog_names))) if sample is None else sample.design.matrix
        if len(spec.columns) < exog.shape[1]:
            exog = exog[:, spec.columns]
        if layout.labelled:
            index = None if sample is None else spec.row_labels
            endog = pd.Series(endog, index, name=layout.endog_name, copy=False)
            exog = pd.DataFrame(exog, index, spec.parameters.coefficients, copy=False)
        # statsmodels cannot scan a design without columns.
        super().__init__(endog, exog if spec.columns else None, hasconst=False)
        if not spec.columns:
            self.exog = self.data.exog = np.asarray(exog)
        self.data.ynames = layout.endog_name
        self.data.const_idx = spec.intercept
        self.k_constant = self.data.k_constant = int(spec.intercept is not None)
        self.nobs = layout.counts["units"]
        if layout.formulas is not None:
            self.formula = self.data.formula = layout.formulas.location.formula
            self.data.model_spec = layout.formulas.location.info

    def initialize(self) -> None:
        """Do nothing: the data were checked when the model was built."""

    def _specify(self, shared: dict[str, Any], **options: Any) -> Specification:
        """Return the specification; `shared` holds the fields that every kind has."""
        raise NotImplementedError

    def _attach_parameters(self) -> None:
        spec, parameters = self.specification, self.specification.parameters
        self.data.xnames = list(parameters.names)
        self.fixed_paramsmask = parameters.is_free.copy()
        self.fixed_params = np.where(parameters.is_free, 0.0, parameters.held)
        self.nparams, self.k_free = len(parameters.names), parameters.k_free
        self.k_extra = self.nparams - len(parameters.coefficients)
        slopes = [j for j in range(len(parameters.coefficients)) if j != spec.intercept]
        self.df_model = float(parameters.is_free[slopes].sum())
        self.df_resid = float(self.nobs - self.k_free)

    @property
    def rows_used(self) -> Array:
        """The positions, in the data as given, of the rows that the model uses."""
        rows = (self.specification.data.sample or self.specification.sample).rows
        return np.arange(rows.total) if rows.positions is None else rows.positions.copy()

    def with_data(self, data: Dataset) -> Self:
        """Return the same model of other validated data.

        :meta private:
        """
        return type(self)(data, missing=self._missing, **self._options).typed_as(self._typed)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "data": stored.to_state(self.specification.data),
            "options": self._options,
            "missing": self._missing,
            "typed": self._typed,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        data = stored.from_state(state["data"], self._log_response)
        type(self).__init__(self, data, missing=state["missing"], **state["options"])
        self._typed = state.get("typed")
