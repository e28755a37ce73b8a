"""Fit several families to one formula, and rank them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from bslife.estimation.parallel import progress_bar
from bslife.hints import Frame
from bslife.inputs.alerts import warn
from bslife.models.base import caller_namespace
from bslife.models.named import MODELS, builder_of, name_of
from bslife.results.comparison import compare

# logbs and bsr are bs in other coordinates, and would triple its share of the weights.
_DEFAULT_FAMILIES = (
    *("bs", "bst", "weibull", "exponential"),
    *("lognormal", "loglogistic", "gamma", "gengamma", "leil2", "mole"),
)


def compare_families(
    formula: str,
    data: Frame,
    families: Iterable[Any] | Mapping[Any, Any] | None = None,
    **model_keywords: Any,
) -> pd.DataFrame:
    """Fit each family by maximum likelihood, and rank the fits by AIC.

    Parameters
    ----------
    formula : str
        The model, whose response is a time.
    data : DataFrame or dict
        The columns.
    families : sequence or dict, optional
        Names in ``bslife.formula.api``, or model classes. A dict gives labels of your own, and
        its values may also be functions such as ``functools.partial(bsf.bst, df=8)``. By default
        every lifetime family but ``logbs`` and ``bsr``, which are ``bs`` in other coordinates.
    **model_keywords
        Given to every model, such as ``status="event"``.

    Returns
    -------
    DataFrame
        The table of :func:`compare`. A family that cannot be fitted gives a warning and comes
        last, with NaN for its numbers and the reason in ``note``. If none can be fitted, the
        first one's error is raised.

    Examples
    --------
    >>> import bslife
    >>> data = bslife.datasets.load("veteran")
    >>> table = bslife.compare_families("time ~ karno", data, ["bs", "weibull"], status="event")
    >>> table.index.tolist()
    ['weibull', 'bs']
    """
    builders = _read_families(_DEFAULT_FAMILIES if families is None else families)
    # The formula's names are the caller's, not this function's.
    model_keywords["eval_env"] = caller_namespace(model_keywords.get("eval_env"))
    fits, errors = {}, {}
    with progress_bar(len(builders), "Fitting families") as bar:
        for name, build in builders.items():
            try:
                fits[name] = _fit(build(formula, data, **model_keywords))
            except Exception as error:  # whatever stops one family is reported with the others
                errors[name] = error
            bar.update()
    if not fits:
        raise next(iter(errors.values()))
    table = compare(fits)
    if errors:
        table = table.reindex(pd.Index([*table.index, *errors], tupleize_cols=False))
        table["note"] = [
            *table["note"].iloc[: len(fits)],
            *map("failed: {}".format, errors.values()),
        ]
    for name, reason in errors.items():
        warn(f"{name!r} could not be fitted, and is not ranked. {reason}", UserWarning)
    return table


def _fit(model: Any) -> Any:
    if model.specification.log_response:
        raise ValueError(
            "logbs takes log times, where the other families take times. Use bs, which is the "
            "same model, or fit logbs yourself and pass it to bslife.compare."
        )
    return model.fit(warn_convergence=False)


def _read_families(families: Any) -> dict[Any, Callable[..., Any]]:
    """Return each label with the function that builds its model."""
    if isinstance(families, str) or not isinstance(families, Iterable):
        families = [families]
    if not isinstance(families, Mapping):
        listed = list(families)
        families = {_label(family): family for family in listed}
        if len(families) < len(listed):
            raise ValueError("Two families have the same name. Label them in a dict.")
    if not families:
        raise ValueError("families is empty. Name some, such as ['bs', 'weibull'], or pass None.")
    return {label: builder_of(family, MODELS) for label, family in families.items()}


def _label(family: Any) -> str:
    if (name := name_of(family)) is None:
        raise ValueError(f"{family!r} has no name. Give families as a dict of labels.")
    return name
