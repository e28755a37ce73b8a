"""Models one step away from a given one, which ``diagnose`` fits and recommends."""

from typing import Any, ClassVar

from bslife.estimation.covariance import Covariance
from bslife.estimation.estimators import MaximumLikelihood
from bslife.estimation.fit import Fit
from bslife.inputs.dataset import Dataset
from bslife.inputs.messages import refuse_unknown
from bslife.models.evaluation import EvaluableModel
from bslife.reports.outcome import Outcome
from bslife.results.lifetime import LifetimeResults

#: The package's own model classes, by name. They enter as they are defined.
_SHIPPED: dict[str, type["VariableModel"]] = {}


class VariableModel(EvaluableModel):
    """A model that can fit its rivals to its own rows."""

    _results: ClassVar[type[LifetimeResults]] = LifetimeResults

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__.startswith("bslife."):
            _SHIPPED[cls.__name__] = cls

    @property
    def typed_keywords(self) -> dict[str, str]:
        """The code of each keyword that built the model; its own name stands for an array.

        :meta private:
        """
        if self._typed is not None:
            return self._typed
        defaults = self._option_defaults | {"structure": self.structure}
        chosen = [n for n, v in self._options.items() if not _is_same(v, defaults[n])]
        return {name: name for name in (*self.specification.sample.per_row, *chosen)}

    @property
    def structure(self) -> dict[str, Any] | None:
        """What ties rows together or changes their stress, which a rival family must share.

        :meta private:
        """
        return self._options.get("structure")

    @property
    def takes_groups(self) -> bool:
        """Whether the class has ``groups=``.

        :meta private:
        """
        return "groups" in self._row_keywords

    def fit_variant(
        self,
        data: Dataset | None,
        kind: str | None,
        options: dict[str, Any],
        covariance: Covariance,
        maxiter: int,
    ) -> LifetimeResults:
        """Fit other designs of the same rows, or another shipped class with `options`.

        :meta private:
        """
        data = data or self.specification.data
        model = self.with_data(data) if kind is None else _SHIPPED[kind].of_rows(self, options)
        spec = model.specification
        fit = Fit.solve(*spec.working, MaximumLikelihood(), covariance, None, maxiter)
        results = self._results if kind is None else LifetimeResults
        return results(model, Outcome.of(spec, fit, "newton", maxiter))

    @classmethod
    def of_rows(cls, other: "VariableModel", options: dict[str, Any]) -> "VariableModel":
        """Return this class's model of another's data, or refuse a keyword that it lacks.

        :meta private:
        """
        spec = other.specification
        refuse_unknown(spec.sample.per_row, (*cls._row_keywords, "profile"), cls.__name__)
        shared = {"structure": other.structure} if other.structure else {}
        model = cls(spec.data, missing="drop", **options, **shared)
        kept = (*spec.sample.per_row, "subset", "schedule")
        typed = {name: code for name, code in other.typed_keywords.items() if name in kept}
        return model.typed_as(typed | {n: repr(v) for n, v in options.items() if v is not None})


def _is_same(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str | int | float) and value == default)
