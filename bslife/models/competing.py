"""Several failure modes, each with an ordinary model."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.hints import Frame, PerRow, Seed
from bslife.inputs.alerts import warn
from bslife.inputs.columns import Rows
from bslife.inputs.frames import as_frame
from bslife.inputs.messages import listed, suggestion
from bslife.inputs.saving import Savable
from bslife.inputs.status import says_survival
from bslife.models.base import NOT_FITTED, caller_namespace
from bslife.models.named import builder_of, need_exact_times
from bslife.reports.display import Block, Displayed
from bslife.results.competing import CompetingResults

_MOST_MODES = 30
_NO_MODE = {"", "0", "0.0", "false", "-", "none", "no", "na", "n/a"}


def _for_mode(mode: Hashable, call: Callable[..., Any], /, *given: Any, **keywords: Any) -> Any:
    """Make a call, and say which mode its warnings and errors come from."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = call(*given, **keywords)
    except ValueError as error:
        error.args = (f"Mode {mode!r}: {error}",)
        raise
    for own in caught:
        warn(f"Mode {mode!r}: {own.message}", own.category)
    return result


class CompetingModel(Displayed, Savable):
    """Independent failure modes, as :func:`bslife.formula.api.competing` builds them.

    Attributes
    ----------
    models : dict
        Each mode's ordinary model, in which a failure from another mode is right-censored.
    """

    def __init__(self, models: Mapping[Hashable, Any]) -> None:
        self.models = dict(models)

    def _caption(self) -> str:
        names = (f"{mode!r} ({own.specification.name})" for mode, own in self.models.items())
        return ", ".join(names)

    def _details(self) -> list[Block]:
        rows = {
            mode: (getattr(own, "formula", ""), own.nobs, own.specification.layout.counts["exact"])
            for mode, own in self.models.items()
        }
        labels = pd.Index(list(rows), name="mode", tupleize_cols=False)
        return [pd.DataFrame(rows.values(), labels, ["formula", "units", "failed"]), NOT_FITTED]

    def fit(self, **keywords: Any) -> CompetingResults:
        """Fit every mode.

        Parameters
        ----------
        **keywords
            Those of :meth:`LifetimeModel.fit`, such as ``estimator="robust"``.

        Returns
        -------
        CompetingResults
            A warning from one mode's fit names that mode.
        """
        if keywords.get("cov_type") == "cluster":
            raise ValueError(
                "Clusters would tie the modes' estimates together, which the system's limits do "
                "not allow for. Use model.models[mode].fit(cov_type='cluster', ...) for one mode."
            )
        fits = {mode: _for_mode(mode, own.fit, **keywords) for mode, own in self.models.items()}
        return CompetingResults(self, fits)

    def fit_bayes(
        self,
        priors: Mapping[Hashable, Mapping[str, Any]] | None = None,
        draws: int = 1000,
        chains: int = 4,
        rng: Seed | None = None,
    ) -> CompetingResults:
        """Sample every mode's posterior.

        Parameters
        ----------
        priors : dict, optional
            By mode, the priors of :meth:`LifetimeModel.fit_bayes`.
        draws, chains, rng
            As in that method.

        Returns
        -------
        CompetingResults
            Its limits are credible limits.
        """
        priors, generator = priors or {}, np.random.default_rng(rng)
        _refuse_other_modes(priors, list(self.models), "priors")
        fits = {
            mode: _for_mode(mode, own.fit_bayes, priors.get(mode), draws, chains, generator)
            for mode, own in self.models.items()
        }
        return CompetingResults(self, fits)

    def __getstate__(self) -> dict[str, Any]:
        return {"models": self.models}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.models = state["models"]


def competing(
    formula: str | Mapping[Hashable, str],
    data: Frame,
    mode: PerRow,
    censored: Hashable | list[Hashable] | None = None,
    families: Any = "weibull",
    **keywords: Any,
) -> CompetingModel:
    """Build one model for each failure mode; a unit fails from whichever strikes first.

    Parameters
    ----------
    formula : str or dict
        A formula with the time on its left, or a dict of them by mode.
    data : DataFrame or dict
        The columns.
    mode : str or array_like
        Each row's failure mode.
    censored : label or list of labels, optional
        What `mode` holds for a survivor. A missing label always marks one.
    families : str or dict
        A name in ``bslife.formula.api``, a model class, or a function such as
        ``functools.partial(bsf.weibull, cure="~ 1")``; or a dict of these by mode.
    **keywords
        Given to every mode's model, such as ``entry`` or ``freq_weights``.

    Returns
    -------
    CompetingModel
        Call its ``fit`` or ``fit_bayes``.

    Examples
    --------
    >>> import bslife, bslife.formula.api as bsf
    >>> res = bsf.competing("days ~ germfree", bslife.datasets.load("hoel"), mode="mode").fit()
    >>> list(res.modes)
    ['lymphoma', 'other', 'sarcoma']
    """
    if keywords.pop("upper", None) is not None:
        raise ValueError(
            "With interval censoring the modes' likelihoods do not separate, because another mode "
            "may have struck within the interval. Use one model of all failures, with upper=."
        )
    if keywords.pop("status", None) is not None:
        raise ValueError("mode says which rows failed. Drop status=; censored= names survivors.")
    frame = as_frame(data, "data")
    rows = Rows(len(frame), frame.index, frame)
    codes, labels = pd.factorize(pd.Series(rows.align_vector(mode, "mode")), sort=True)
    if keywords.get("subset") is not None:
        rows = rows.subset(keywords["subset"])
    modes = _read_modes(labels.tolist(), rows.align(codes, "mode"), censored)
    keywords["eval_env"], models = caller_namespace(keywords.get("eval_env")), {}
    formulas = _by_mode(formula, list(modes), "formula")
    for name, family in _by_mode(families, list(modes), "families").items():
        failed, build = codes == modes[name], builder_of(family)
        models[name] = _for_mode(name, build, formulas[name], frame, status=failed, **keywords)
        need_exact_times(models[name], "A failure mode")
    _check_same_units(models)
    return CompetingModel(models)


def _read_modes(labels: list[Any], codes: Array, censored: Any) -> dict[Any, int]:
    """Return the code of each failure mode that occurs."""
    given = list(censored) if isinstance(censored, list | tuple | set) else [censored]
    survivors = [label for label in given if not pd.isna(label)]
    modes = {labels[c]: int(c) for c in np.unique(codes[codes >= 0]) if labels[c] not in survivors}
    unseen = [label for label in survivors if label not in labels]
    doubtful = [m for m in modes if says_survival(m) or str(m).strip().casefold() in _NO_MODE]
    if doubtful and (censored is None or unseen):
        raise ValueError(
            f"mode holds {listed(doubtful)}, which looks like the label of survivors and would be "
            f"fitted as a failure mode. Pass censored={doubtful[0]!r}; or censored=[] if it is one."
        )
    if unseen:
        warn(
            f"censored={unseen[0]!r} is not among the labels, so {listed(modes)} are all fitted as "
            "failure modes. Correct it, or drop it if no survivor has a label.",
            UserWarning,
        )
    if not 0 < len(modes) <= _MOST_MODES:
        raise ValueError(
            f"mode must hold 1 to {_MOST_MODES} failure modes, but has {len(modes):,}. Name the "
            "column that says why each unit failed, and merge the rare modes."
        )
    return modes


def _refuse_other_modes(given: Mapping[Any, Any], modes: list[Any], keyword: str) -> None:
    for name in given:
        if name not in modes:
            raise ValueError(
                f"{keyword} is a dict by mode, but {name!r} is no failure mode. "
                + suggestion(name, modes)
            )


def _by_mode(given: Any, modes: list[Any], keyword: str) -> dict[Any, Any]:
    """Return a value for each mode; a dict also sets their order."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(modes, given)
    _refuse_other_modes(given, modes, keyword)
    if absent := [mode for mode in modes if mode not in given]:
        raise ValueError(f"{keyword} has no entry for {listed(absent)}. Give one for every mode.")
    return dict(given)


def _check_same_units(models: Mapping[Any, Any]) -> None:
    def units(model: Any) -> list[Any]:
        cases = model.specification.reported.by_row
        return [model.rows_used, cases.counts, cases.lifetimes.lower, cases.lifetimes.entry]

    (first, model), *others = models.items()
    for name, other in others:
        if not all(map(np.array_equal, units(model), units(other))):
            raise ValueError(
                f"The modes {first!r} and {name!r} do not have the same rows and times. Give their "
                "formulas one response, and first drop the rows that lack any mode's covariate."
            )
