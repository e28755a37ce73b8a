"""Read a request for predictions, and label the answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bslife.estimation.law import Law
from bslife.families.derivatives import Array
from bslife.inference.quantities import WHICH, WITHOUT_AT, Quantity
from bslife.inputs.alerts import warn
from bslife.inputs.columns import Rows, as_floats
from bslife.inputs.messages import check_choice, listed

ROW_KEYWORDS = (
    "offset",
    "exog_dispersion",
    "exog_cure",
    "transform",
    "schedule",
    "effect",
    "groups",
)
#: What a prediction takes beside its positional arguments.
PREDICTION_KEYWORDS = (*ROW_KEYWORDS, "susceptible")
_MOST_PREDICTIONS = 200_000_000


@dataclass(frozen=True, eq=False)
class Request:
    """Validated arguments of ``predict``.

    Attributes
    ----------
    law : Law
        The rows to predict for; its ``theta`` is every coefficient and log shape.
    quantities : list of Quantity
        One for each value of `at`, or a single one if each row has its own.
    rows : Rows
        The rows' labels.
    columns : Index or None
        The values of `at`, if it was a sequence.
    """

    law: Law
    quantities: list[Quantity]
    rows: Rows
    columns: pd.Index | None

    @classmethod
    def read(
        cls,
        law: Law,
        rows: Rows,
        which: str,
        at: Any,
        given: Any,
        log_response: bool,
        susceptible: bool = False,
    ) -> "Request":
        """Validate `which`, `at` and `given` for some rows."""
        check_choice("which", which, WHICH)
        if which == "cure" and (susceptible or not law.has_plateau):
            raise ValueError(
                "which='cure' is the chance of never failing among all units, in a model with a "
                "cured share. Fit with cure='~ 1', and drop susceptible=."
            )
        if which == "scale" and law.holds_intercept:
            raise ValueError(
                "This model's predictor is a log hazard ratio, so it has no scale. Use "
                "which='quantile' with at=0.632 for the characteristic life."
            )
        if given is not None:
            given = read_ages(given, "given", rows, log_response)
            if which in ("linear", "scale"):
                named = "linear predictor" if which == "linear" else which
                raise ValueError(f"The {named} does not depend on the age survived; drop given=.")
        at_own_age = at is None and which == "mrl" and given is not None
        if (at is None) != (which in WITHOUT_AT) and not at_own_age:
            needs = "a probability" if which == "quantile" else "a time"
            raise ValueError(
                f"which={which!r} needs at=, {needs} or a list of them."
                if at is None
                else (
                    f"which={which!r} takes no at=. Use which='quantile' for a probability, or "
                    "'sf' for a time."
                )
            )
        points: Any = [given if at_own_age else None]
        if isinstance(at, str):
            points = [_read_own_at(at, which, rows, log_response)]
        elif at is not None:
            points = read_at(at, which, log_response)
            if len(points) == 1 and which != "quantile" and np.ndim(given):
                _warn_of_passed_time(points[0], given)
        if len(points) * len(rows) > _MOST_PREDICTIONS:
            raise ValueError(
                f"{len(rows):,} rows at {len(points):,} values of at= exceed the limit of "
                f"{_MOST_PREDICTIONS:,} predictions. Every row is predicted at every value: use "
                "fewer of either, or name a column, at='column', to give each row its own."
            )
        quantities = [
            Quantity(which, law.kernel, log_response, point, given, bool(susceptible))
            for point in points
        ]
        columns = pd.Index(at, name="at") if np.ndim(at) else None
        return cls(law, quantities, rows, columns)

    @property
    def index(self) -> pd.Index:
        """The rows' labels, or their positions."""
        return self.rows.pandas_index

    def table(self, compute: Callable[[Quantity], Array]) -> Array:
        """Stack one ``(rows, ...)`` result per quantity to ``(rows, at, ...)``."""
        results = map(compute, self.quantities)
        return np.stack(
            [np.broadcast_to(r, (len(self.rows), *r.shape[1:])) for r in results], axis=1
        )

    @np.errstate(all="ignore")
    def natural_limits(self, limits: Array) -> Array:
        """Carry ``(rows, at, 2)`` limits from the unbounded scale to the quantities' own."""
        columns = zip(self.quantities, limits.swapaxes(0, 1), strict=True)
        return np.stack([quantity.natural_limits(own) for quantity, own in columns], axis=1)

    def label(self, table: Array) -> Any:
        """Label a ``(rows, at)`` table; a single `at` gives one dimension."""
        labelled = self.rows.index is not None
        if self.columns is None:
            return (
                pd.Series(table[:, 0], self.index, name=self.quantities[0].which)
                if labelled
                else table[:, 0]
            )
        return pd.DataFrame(table, self.index, self.columns) if labelled else table


def read_ages(given: Any, keyword: str, rows: Rows, log_response: bool) -> Array:
    """Return the age survived by all rows, or by each; a row's own may be missing."""
    per_row = isinstance(given, str) or np.ndim(given) > 0
    ages = as_floats(rows.align_vector(given, keyword) if per_row else np.asarray(given), keyword)
    if (
        (ages == np.inf).any()
        or (not log_response and (ages < 0).any())
        or (not per_row and np.isnan(ages))
    ):
        raise ValueError(
            f"{keyword} is the age already survived, so it must be finite and not negative."
        )
    return ages


def _warn_of_passed_time(at: float, given: Array) -> None:
    if count := np.count_nonzero(given > at):
        warn(
            f"at={at:g} is a total age, and given= says that {count:,} of the {len(given):,} rows "
            f"are older already, so they cannot fail by then. To look {at:g} ahead of each row's "
            f"age, use forecast({at:g}), or put age + {at:g} in a column and pass its name as at=.",
            UserWarning,
        )


def _read_own_at(name: str, which: str, rows: Rows, log_response: bool) -> Array:
    """Return each row's own time or probability; a missing one gives a missing prediction."""
    if rows.frame is None:
        raise ValueError(
            f"at={name!r} names a column, but these rows come without a frame. Pass a DataFrame "
            "that has the column as exog."
        )
    points = as_floats(rows.align_vector(name, "at"), "at")
    _check_at(points[~np.isnan(points)], which, log_response, "at")
    return points


def read_at(at: Any, which: str, log_response: bool, keyword: str = "at") -> Array:
    """Return the times, or for "quantile" the probabilities, that all rows share."""
    points = np.empty(0) if isinstance(at, str) else as_floats(np.atleast_1d(at), keyword)
    if points.ndim != 1 or not points.size:
        raise ValueError(f"{keyword} must be a number or a flat, non-empty sequence of numbers.")
    _check_at(points, which, log_response, keyword)
    return points


def _check_at(points: Array, which: str, log_response: bool, keyword: str) -> None:
    if which == "quantile":
        valid = (points >= 0) & (points <= 1)
        rule = "probabilities from 0 to 1 (0.1 for the B10 life)"
    else:
        valid = points >= (-np.inf if log_response else 0)
        rule = "times that are not negative or missing"
        if which == "mrl":
            valid, rule = valid & np.isfinite(points), "finite " + rule
    if not valid.all():
        subject = f"For which={which!r}, at" if keyword == "at" else keyword
        raise ValueError(f"{subject} takes {rule}, but has {listed(points[~valid])}.")
