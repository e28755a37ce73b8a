"""The grid of models, estimators and kinds of censoring, with brute force for each cell."""

import re
import warnings
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from tests.cases import CENSORING, FAMILIES, LINKS
from tests.other_models import OTHERS

MODELS = [*FAMILIES, LINKS[0], *OTHERS]
ESTIMATORS = ("ml", "biweight", "huber", "sinha")
_TURNS = [
    *(("biweight", "mixed"), ("huber", "interval"), ("sinha", "right")),
    *(("biweight", "entry"), ("huber", "left"), ("biweight", "none"), ("huber", "mixed")),
]
STEP = 1e-3


def _read_refusals():
    """Return the manual's table: each feature with the tags for which it is refused."""
    text = (Path(__file__).parents[2] / "docs/guide/refusals.rst").read_text()
    rows = re.findall(r"\* - (.+)\n +- (.+)", text)[1:]
    return {feature: set(re.findall(r"``(\w+)``", tags)) for feature, tags in rows}


REFUSALS = _read_refusals()


class Cell:
    """One model, fitted by one estimator under one kind of censoring."""

    def __init__(self, case, estimator, censoring):
        self.case, self.estimator, self.censoring = case, estimator, censoring
        self.id = f"{case.id}-{estimator}-{censoring}"
        self.is_ml = estimator == "ml"

    @property
    def tags(self):
        case, censoring = self.case, self.censoring
        applies = {
            "history": "id" in case.options,
            "robust": not self.is_ml,
            "upper": censoring in ("left", "interval", "mixed"),
            "entry": censoring in ("entry", "mixed"),
            "exponential": case.name == "gamma_rates" and not case.dispersion,
        }
        return {case.name, *case.options, *(tag for tag in applies if applies[tag])}

    def refuses(self, feature):
        return bool(REFUSALS.get(feature, set()) & self.tags)

    @property
    def exists(self):
        names = "Robust fits", f"The {self.estimator} estimator"
        return self.is_ml or not any(map(self.refuses, names))

    @cached_property
    def data(self):
        return self.case.sample(self.censoring, n=90)

    @cached_property
    def held(self):
        """So few rows often leave three shapes without a root; ridges have tests of their own."""
        held = {"leil2": {"alpha": 2.0, "gamma": 0.1}, "mole": {"Intercept": 2.0, "tilt": 4.0}}
        return held.get(self.case.name, {})

    def model(self, data=None, rhs="x + g", fixed=(), **keywords):
        data = self.data if data is None else data
        return self.case.model(data, rhs, fixed=self.held | dict(fixed), **keywords)

    def fit(self, model, **keywords):
        """Fit with unit covariate weights, so that a change of the data leaves them alone."""
        options = {} if self.is_ml else {"x_weights": None}
        keywords = {"estimator_kwds": options, "warn_convergence": False} | keywords
        return model.fit(estimator=self.estimator, **keywords)

    @cached_property
    def res(self):
        return self.fit(self.model())

    @cached_property
    def law(self):
        """The independent distribution of each row at the estimate."""
        return self.case.distribution(self.res.params, self.data)

    @cached_property
    def labels(self):
        """Each row's case."""
        return self.data.get("lot", self.data.index.to_series())

    @cached_property
    def leader(self):
        """The case with the largest pull on the slope, and a mask of its rows."""
        label = self.influence.d_params["x"].abs().idxmax()
        return label, (self.labels == label).to_numpy()

    @cached_property
    def influence(self):
        return quietly(self.res.get_influence)

    def refit(self, *arguments, **keywords):
        model = self.model(*arguments, **keywords)
        start = self.res.params.reindex(model.exog_names)
        near = not self.is_ml and start.notna().all()
        return self.fit(model, start_params=start if near else None)

    def slope_response(self, refit_at):
        """Return the derivative of the slope of x in a perturbation."""
        above, below = (refit_at(step).params["x"] for step in (STEP, -STEP))
        return (above - below) / (2 * STEP)


def quietly(function, *arguments, **keywords):
    """Call a function that may rightly warn of a parameter at its boundary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return function(*arguments, **keywords)


def cells(every):
    """Return the whole grid, or a part of it that takes a minute or two.

    In that part each model is fitted by maximum likelihood under all kinds of censoring at once,
    and by one robust estimator; the estimators and their kinds of censoring take turns.
    """
    for number, case in enumerate(MODELS):
        if every:
            yield from (Cell(case, *choice) for choice in product(ESTIMATORS, CENSORING))
            continue
        # Intervals within groups are slow, and have tests of their own.
        yield Cell(case, "ml", "entry" if "groups" in case.options else "mixed")
        if case.id == "gamma_rates-weibull":  # slow; the other baseline's robust fit stands for it
            continue
        estimator, censoring = _TURNS[number % len(_TURNS)]
        yield Cell(case, "biweight" if "id" in case.options else estimator, censoring)


def differences(function, params, free):
    """Return central differences in the free parameters, relative for the small positive ones."""
    params, columns = np.asarray(params), []
    for j in np.flatnonzero(free):
        step = 1e-5 * np.clip(abs(params[j]), 1e-2, None) * np.eye(len(params))[j]
        columns.append((function(params + step) - function(params - step)) / (2 * step[j]))
    return np.array(columns)
