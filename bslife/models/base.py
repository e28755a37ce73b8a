"""What every model shares: reading formulas and arrays, names, and statsmodels' bookkeeping."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from bslife.families.derivatives import Array
from bslife.inputs import stored
from bslife.inputs.columns import as_floats
from bslife.inputs.dataset import Dataset, Sample
from bslife.inputs.from_arrays import read_arrays
from bslife.inputs.from_formula import read_formula
from bslife.inputs.layout import Covariates
from bslife.inputs.messages import listed, refuse_unknown, suggestion
from bslife.inputs.saving import Savable


def caller_namespace(eval_env: Any, depth: int = 1) -> Mapping[str, Any]:
    """Return the names that a formula may use: by default those of the caller's caller."""
    if eval_env is None or isinstance(eval_env, int):
        if eval_env is not None and eval_env < 0:
            return {}
        frame = sys._getframe(depth + 1 + (eval_env or 0))
        return ChainMap(dict(frame.f_locals), frame.f_globals)
    return getattr(eval_env, "namespace", eval_env)


class CensoredModel(Savable, GenericLikelihoodModel):
    """A model of censored times, built from a formula or from arrays.

    A subclass lists its keywords, and its ``_configure`` receives those that are not per
    row and calls :meth:`_name_parameters`.
    """

    #: Keywords with one value per row.
    _row_keywords: ClassVar[tuple[str, ...]] = (
        "status",
        "upper",
        "entry",
        "freq_weights",
        "offset",
    )
    #: The other keywords, with their defaults.
    _option_defaults: ClassVar[dict[str, Any]] = {}
    #: Whether the response is a log time already.
    _log_response: ClassVar[bool] = False

    def __init__(
        self, endog: Any, exog: Any = None, *, missing: str = "none", **keywords: Any
    ) -> None:
        if isinstance(endog, Dataset):
            data, options = endog, keywords
        else:
            per_row, dispersion, options = self._sort_keywords(keywords, "exog_dispersion")
            data = read_arrays(endog, exog, dispersion, per_row, missing, self._log_response)
        self._dataset, self._layout = data, data.layout
        self._options = self._option_defaults | options
        self._missing = missing
        self._attach_data()
        self._configure(**self._options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: None = None,
        *,
        missing: str = "drop",
        eval_env: Any = None,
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
        per_row, dispersion, options = cls._sort_keywords(keywords, "dispersion")
        caller = caller_namespace(eval_env)
        read = read_formula(
            formula, data, dispersion, per_row, caller, subset, missing, cls._log_response
        )
        return cls(read, missing=missing, **options)

    @classmethod
    def _takes_dispersion(cls) -> bool:
        return False

    @classmethod
    def _sort_keywords(
        cls, keywords: dict[str, Any], dispersion: str
    ) -> tuple[dict[str, Any], Any, dict[str, Any]]:
        """Split keywords into the per-row ones, the dispersion model and the options."""
        if keywords.get(dispersion) is not None and not cls._takes_dispersion():
            raise ValueError(
                f"{cls.__name__} has no shape parameter for {dispersion}= to model. Use a family "
                "that has one, such as weibull."
            )
        refuse_unknown(
            keywords, (*cls._row_keywords, *cls._option_defaults, dispersion), cls.__name__
        )
        per_row = {name: keywords[name] for name in cls._row_keywords if name in keywords}
        options = {name: keywords[name] for name in cls._option_defaults if name in keywords}
        return per_row, keywords.get(dispersion), options

    def _attach_data(self) -> None:
        """Give statsmodels the data without letting it scan, copy or align them again."""
        layout, sample = self._dataset
        endog = np.empty(0) if sample is None else sample.endog
        exog = np.empty((0, len(layout.exog_names))) if sample is None else sample.design.matrix
        if layout.labelled:
            index = None if sample is None else sample.rows.labels
            endog = pd.Series(endog, index, name=layout.endog_name, copy=False)
            exog = pd.DataFrame(exog, index, layout.exog_names, copy=False)
        super().__init__(endog, exog, hasconst=False)
        self.data.ynames = layout.endog_name
        self.data.const_idx = layout.constant
        self.k_constant = self.data.k_constant = int(layout.constant is not None)
        self.nobs = layout.counts["units"]
        if layout.formulas is not None:
            self.formula = self.data.formula = layout.formulas.location.formula
            self.data.model_spec = layout.formulas.location.info

    def initialize(self) -> None:
        """Do nothing: the data were checked when the model was built."""

    def _configure(self, **options: Any) -> None:
        raise NotImplementedError

    def _name_parameters(
        self, extra_names: list[str], is_positive: Array, fixed: Mapping[str, float] | None = None
    ) -> None:
        """Name the parameters after the coefficients, and hold those in `fixed`."""
        coefficients = self._layout.exog_names
        for name in set(coefficients) & set(extra_names):
            raise ValueError(
                f"The covariate {name!r} has the name of one of the model's parameters. Write "
                f'Q("{name}") in the formula, or rename the column.'
            )
        names = [*coefficients, *extra_names]
        self.data.xnames = names
        self._is_positive = is_positive
        self._fixed = _read_fixed({} if fixed is None else fixed, names, is_positive)
        self.fixed_paramsmask = np.isnan(self._fixed)
        self.fixed_params = np.where(self.fixed_paramsmask, 0.0, self._fixed)
        self.nparams, self.k_extra = len(names), len(extra_names)
        self.k_free = int(self.fixed_paramsmask.sum())
        slopes = [j for j in range(len(coefficients)) if j != self._layout.constant]
        self.df_model = float(self.fixed_paramsmask[slopes].sum())
        self.df_resid = float(self.nobs - self.k_free)

    @property
    def _sample(self) -> Sample:
        if self._dataset.sample is None:
            raise ValueError(
                "This needs the fitted rows, which remove_data() has removed. Fit the model again."
            )
        return self._dataset.sample

    @property
    def rows_used(self) -> Array:
        """The positions, in the data as given, of the rows that the model uses."""
        rows = self._sample.rows
        return np.arange(rows.total) if rows.positions is None else rows.positions.copy()

    @property
    def _row_labels(self) -> pd.Index:
        """The labels of the rows used; their positions in the input if that had none."""
        return self._sample.rows.pandas_index

    def _by_row(self, values: Array, name: str | None = None) -> Any:
        """Label one value, or one value per parameter, for each row."""
        if not self._layout.labelled:
            return values
        if values.ndim == 1:
            return pd.Series(values, self._row_labels, name=name)
        return pd.DataFrame(values, self._row_labels, self.exog_names)

    def _by_parameter(self, values: Array, columns: Any = None) -> Any:
        """Label a copy of values whose first axis is the parameters."""
        if not self._layout.labelled:
            return np.array(values)
        if values.ndim == 1:
            return pd.Series(values, self.exog_names, copy=True)
        return pd.DataFrame(values, self.exog_names, columns, copy=True)

    def _read_params(self, params: Any, name: str = "params") -> Array:
        """Return one number per parameter; a Series or a dict is matched by name."""
        names = self.exog_names
        if isinstance(params, Mapping) or (
            isinstance(params, pd.Series) and params.index.isin(names).any()
        ):
            if set(params.keys()) != set(names):
                raise ValueError(f"{name} must have exactly the labels {listed(names)}.")
            params = [params[label] for label in names]
        values = as_floats(np.asarray(params), name)
        if values.shape != (len(names),):
            raise ValueError(
                f"{name} needs {len(names)} values, for {listed(names)}; it has shape "
                f"{values.shape}."
            )
        return values

    def _read_valid_params(self, params: Any, name: str = "params") -> Array:
        """Return :meth:`_read_params`'s values, which must lie in the parameter space."""
        values = self._read_params(params, name)
        if (invalid := ~np.isfinite(values) | (self._is_positive & (values <= 0))).any():
            bad = listed(np.array(self.exog_names)[invalid])
            raise ValueError(
                f"{name} must be finite, and positive for positive parameters; check {bad}."
            )
        return values

    def _covariates(
        self, exog: Any, offset: Any = None, exog_dispersion: Any = None, transform: bool = True
    ) -> Covariates:
        """Return the designs of new rows, or of the fitted ones when `exog` is None."""
        if exog is not None:
            return self._layout.read(exog, offset, exog_dispersion, transform)
        if offset is not None or exog_dispersion is not None:
            raise ValueError("offset and exog_dispersion describe new rows, so they need exog too.")
        sample = self._sample
        return Covariates(sample.design.matrix, sample.offset, sample.exog_dispersion, sample.rows)

    def _like(self, data: Dataset, **options: Any) -> Self:
        """Return the same kind of model for other data, or with other options."""
        return type(self)(data, missing=self._missing, **self._options | options)

    def _without_data(self) -> Self:
        return self._like(stored.without_rows(self._layout))

    def __getstate__(self) -> dict[str, Any]:
        return {
            "data": stored.to_state(self._dataset),
            "options": self._options,
            "missing": self._missing,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        data = stored.from_state(state["data"], self._log_response)
        type(self).__init__(self, data, missing=state["missing"], **state["options"])

    def information(self, params: Any) -> Array:
        """Return the observed information, which is minus :meth:`hessian`."""
        return -self.hessian(params)

    def hessian_factor(self, params: Any, scale: Any = None, observed: bool = True) -> Array:
        """Refuse: with several predictors per row the Hessian has no single factor."""
        raise NotImplementedError(
            "This model's Hessian has no single factor per row; use hessian()."
        )


def _read_fixed(fixed: Any, names: list[str], is_positive: Array) -> Array:
    """Return each parameter's held value, or NaN where it is free."""
    if not isinstance(fixed, Mapping):
        raise ValueError(f"fixed must map parameter names to values, such as {{{names[-1]!r}: 1}}.")
    values = np.full(len(names), np.nan)
    for name, value in fixed.items():
        if name not in names:
            raise ValueError(
                f"fixed names {name!r}, which is not a parameter. {suggestion(name, names)}"
            )
        index = names.index(name)
        least = 0.0 if is_positive[index] else -np.inf
        if not isinstance(value, int | float | np.number) or not least < value < np.inf:
            kind = "positive" if is_positive[index] else "finite"
            raise ValueError(f"fixed[{name!r}] must be a {kind} number, not {value!r}.")
        values[index] = value
    return values
