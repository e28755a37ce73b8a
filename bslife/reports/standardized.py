"""Predictions for one population under each of several values of its covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from bslife.families.derivatives import Array
from bslife.graphics import effects
from bslife.inference.population import OF_POPULATION, of_population
from bslife.inference.uncertainty import Answers
from bslife.inputs.frames import as_frame
from bslife.inputs.messages import check_choice, suggestion
from bslife.inputs.requests import Request
from bslife.inputs.specifications.base import Specification
from bslife.inputs.variables import Variables, describe
from bslife.reports import derived
from bslife.reports.derived import AnyOutcome, DerivedResults
from bslife.reports.new_units import counts_of, refuse_undefined
from bslife.reports.plotted_groups import refuse_too_many, time_axis
from bslife.reports.predictions import with_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SETTINGS = 1_000
_TITLES = {
    "sf": "survival",
    "cdf": "share failed",
    "pdf": "density",
    "rmst": "restricted mean life",
    "mean": "mean life",
    "median": "median life",
    "cure": "cured share",
    "cumhazard": "cumulative hazard",
}


class StandardizedResults(DerivedResults):
    """A population's predictions under each setting, as ``get_standardized`` returns them.

    Attributes
    ----------
    predicted, se : Series
        Indexed by the covariates' values, and last by `at` if that was a sequence. A contrast
        has no entry for the first setting, which the others are set against.
    """

    def __init__(
        self,
        answers: Answers,
        settings: list[dict[Any, Any]],
        request: Request,
        contrast: str | None,
        time: str,
    ) -> None:
        quantity, names, self._points = request.quantities[0], list(settings[0]), request.columns
        self._labels = [", ".join(map(describe, setting.values())) for setting in settings]
        title = _TITLES.get(quantity.which, quantity.which)
        title = f"{contrast.capitalize()} of {title}" if contrast else f"Standardized {title}"
        if len(request.quantities) == 1 and quantity.at is not None:
            title += f" at {quantity.at:g}"
        self._base = ", ".join(f"{n} = {describe(v)}" for n, v in settings[0].items() if contrast)
        if contrast:
            settings = settings[1:]
            self._labels = [f"{own} against {self._labels[0]}" for own in self._labels[1:]]
        across = "Share failed" if quantity.which == "quantile" else time
        self._captions = across, title, ", ".join(map(str, names))
        self._null = {"difference": 0.0, "ratio": 1.0}.get(str(contrast))
        index = pd.DataFrame(settings).set_index(names).index
        super().__init__(answers, with_at(index, self._points))

    def _caption(self) -> str:
        base = f", against {self._base}" * bool(self._base)
        return f"{self._captions[1].lower()}{base}, with 95% limits"

    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw a curve for each setting; or, for a single `at`, a row of a forest plot.

        Parameters
        ----------
        alpha : float
            One minus the level of the pointwise limits.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        table, labels = self.summary_frame(alpha).drop(columns="se").to_numpy(), self._labels
        if len(table) == len(labels):
            names = [f"{self._captions[2]}: {label}" for label in labels]
            return effects.forest(names, table, self._captions[1], self._null, alpha, ax)
        refuse_too_many(len(labels), "curves", "Give fewer values.")
        curves = dict(zip(labels, table.reshape(len(labels), -1, 3), strict=True))
        points = np.asarray(self._points, float)
        return effects.bands(points, curves, self._captions, self._null, alpha, ax)


def _read_settings(values: Any, known: list[Any]) -> list[dict[Any, Any]]:
    """Return every combination of the values, of which the first is the reference."""
    if not isinstance(values, Mapping) or not values:
        raise ValueError("values must map covariates to their values, such as {'trt': [1, 2]}.")
    choices = {name: list(own) if is_list_like(own) else [own] for name, own in values.items()}
    for name, own in choices.items():
        if name not in known:
            hint = suggestion(name, known) if known else "It has none."
            raise ValueError(f"values names {name!r}, which is no covariate of the model. {hint}")
        if isinstance(values[name], set | frozenset):
            raise ValueError(f"values[{name!r}] is a set, which has no first value. Pass a list.")
        if not own or pd.isna(own).any() or len(set(own)) < len(own):
            raise ValueError(f"values[{name!r}] must list distinct values, with none missing.")
    if (count := np.prod([float(len(own)) for own in choices.values()])) > _MOST_SETTINGS:
        raise ValueError(
            f"values has {count:,.0f} combinations, and the limit is {_MOST_SETTINGS:,}. List the "
            "values to compare, not a whole column."
        )
    return [dict(zip(choices, chosen, strict=True)) for chosen in product(*choices.values())]


def _population(
    spec: Specification, exog: Any, keywords: dict[str, Any]
) -> tuple[pd.DataFrame, list[Any], Callable[..., Request]]:
    """Return the rows, the covariates that can be set, and the way to a request for such rows."""
    formulas = spec.layout.formulas
    known = list(formulas.covariates if formulas else spec.layout.exog_names)
    if exog is not None:
        return as_frame(exog, "exog"), known, lambda *given: spec.request(*given, **keywords)
    if formulas:
        frame = pd.DataFrame(formulas.covariates, pd.RangeIndex(len(spec.sample.rows)))
        keywords = {"offset": spec.sample.per_row.get("offset")} | keywords
        return frame, known, lambda *given: spec.request(*given, **keywords)
    variables = Variables(spec)

    def request(table: pd.DataFrame, which: str, at: Any) -> Request:
        return replace(spec.request(None, which, at, **keywords), law=variables.law(table))

    return variables.table, list(variables.covariates), request


def _kinds(
    spec: Specification, frame: pd.DataFrame, names: list[Any]
) -> tuple[Array, Array] | None:
    """Return one row of each kind and every row's kind, if some columns alone tell them apart."""
    if spec.layout.formulas is None or spec.layout.offset or not set(names) <= set(frame.columns):
        return None
    codes = np.zeros(len(frame), int)
    for _, column in frame[names].items():
        own, levels = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    return np.unique(codes, return_index=True)[1], codes


def standardize(
    outcome: AnyOutcome,
    values: Any,
    which: str,
    at: Any,
    contrast: str | None,
    exog: Any,
    freq_weights: Any,
    keywords: dict[str, Any],
) -> StandardizedResults:
    """Predict for all the rows under each setting in turn."""
    spec, basis = outcome.spec, derived.basis_of(outcome)
    spec.refuse("standardization")
    check_choice("which", which, OF_POPULATION)
    if contrast is not None:
        check_choice("contrast", contrast, derived.CONTRASTS)
    if isinstance(at, str):
        raise ValueError("A population has one time: at must be a number or a list, not a column.")
    frame, known, read = _population(spec, exog, keywords)
    settings, forms = _read_settings(values, known), []
    if contrast and len(settings) < 2:
        raise ValueError("A contrast sets values against the first, so give two or more.")
    if contrast == "ratio" and spec.log_response and which in derived.AGES:
        raise ValueError("A ratio of log times depends on their unit. Use contrast='difference'.")
    kinds = None if keywords else _kinds(spec, frame, [n for n in known if n not in settings[0]])
    for setting in settings:
        changed = frame.copy(deep=False)
        for name, value in setting.items():
            changed[name] = value
        request = read(changed, which, at)
        counts = counts_of(spec, exog, freq_weights, request.rows)
        refuse_undefined(request, basis.centre)
        law, weights = request.law, counts
        if kinds is not None and len(kinds[1]) == len(counts):
            law, weights = law.take(kinds[0]), np.bincount(kinds[1], counts)
        targets = [of_population(own, law, weights) for own in request.quantities]
        cost = spec.prediction_cost(request.quantities[0]) * len(settings)
        forms.append(basis.forms(targets, cost))
    stacked, first = np.array(forms), request.quantities[0]
    points = np.tile([own.at for own in request.quantities], len(settings))
    answers = derived.of_quantities(basis, np.concatenate(stacked), first, points, None)
    # The settings' greatest prediction stands in for every row's own.
    greatest = answers.values.reshape(len(settings), -1).max(axis=0)
    derived.warn_of_reach(outcome, request, np.broadcast_to(greatest, (len(counts), len(greatest))))
    if contrast:
        answers = derived.contrasted(basis, stacked[1:], stacked[:1], contrast, which)
    return StandardizedResults(answers, settings, request, contrast, time_axis(spec).name)
