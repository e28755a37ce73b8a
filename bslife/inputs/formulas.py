"""A model's formulas together: learnt from its rows, and applied to new ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bslife.families.derivatives import Array
from bslife.inputs import coding, gaps, scope, values
from bslife.inputs.formula_design import FormulaDesign
from bslife.inputs.lookup import column_of
from bslife.inputs.new_columns import like_fitted
from bslife.inputs.sizes import check_size
from bslife.inputs.table import Source

_WHOLE_COLUMNS = (
    "The formula computes a covariate from whole columns, as I(x - x.mean()) does, so new rows "
    "would be transformed differently. Use center() or standardize(), or add the covariate to "
    "the data."
)


def refuse_changed(formula: str, namespace: Mapping[str, Any], cause: str = "") -> NoReturn:
    """Raise the error for a formula that no longer gives the fitted rows their design."""
    names = [name for name, value in namespace.items() if not scope.is_settled(value)]
    suspect = f"{' or '.join(names)} (or something it uses)" if names else "a library that it uses"
    raise ValueError(
        f"The formula {formula!r} has changed its meaning: it no longer gives the fitted rows "
        f"the values that they were fitted with. Restore {suspect} to what it was, or fit the "
        f"model again. {cause}".strip()
    )


@dataclass(frozen=True, eq=False)
class Formulas:
    """A model's formulas, as learnt from its rows.

    Attributes
    ----------
    location : FormulaDesign
        The right side of the main formula.
    sides : dict
        The formulas of the dispersion and of the cured share, for those that are modelled.
    namespace : dict
        The caller's objects that they use.
    """

    location: FormulaDesign
    sides: dict[str, FormulaDesign]
    namespace: dict[str, Any]

    @classmethod
    def learn(
        cls,
        formula: str,
        sides: Mapping[str, str],
        namespace: dict[str, Any],
        source: Source,
        counts: Array | None,
        evaluated: Mapping[str, Any] | None = None,
    ) -> tuple["Formulas", list[Array]]:
        """Learn levels and transforms, and return the matrices of :attr:`designs` too.

        `evaluated` holds values of factors on these rows that need not be found again.
        """
        formulas = cls(
            FormulaDesign(formula, namespace, source),
            {side: FormulaDesign(text, namespace, source) for side, text in sides.items()},
            namespace,
        )
        # Every design's size is checked before the first matrix is built.
        learnt = [(design, design.learn(counts, evaluated or {})) for design in formulas.designs]
        matrices = [coding.build(design.info, coded, source.nrows) for design, coded in learnt]
        for design, matrix in zip(formulas.designs, matrices, strict=True):
            design.remember(matrix)
        return formulas, matrices

    @property
    def designs(self) -> list[FormulaDesign]:
        """The location's design, then the others."""
        return [self.location, *self.sides.values()]

    @property
    def dispersion(self) -> FormulaDesign | None:
        """The dispersion model's design."""
        return self.sides.get("dispersion")

    @property
    def cure(self) -> FormulaDesign | None:
        """The cure model's design."""
        return self.sides.get("cure")

    @property
    def side_formulas(self) -> dict[str, str]:
        """The text of each side's formula."""
        return {side: design.formula for side, design in self.sides.items()}

    @property
    def dispersion_formula(self) -> str | None:
        """The dispersion model's text."""
        return self.side_formulas.get("dispersion")

    @property
    def counts(self) -> Array | None:
        """The rows' counts, if a transform has learnt from them."""
        return next((design.counts for design in self.designs if design.counts is not None), None)

    @property
    def covariates(self) -> dict[str, Any]:
        """The fitted rows' values of every column on a right side."""
        return {name: column for design in self.designs for name, column in design.columns.items()}

    @property
    def source(self) -> Source:
        """The fitted rows, with what the right sides use."""
        computed = {c: v for design in self.designs for c, v in design.source.computed.items()}
        return Source(self.covariates, computed, self.location.source.nrows)

    @cached_property
    def is_rowwise(self) -> bool:
        """Whether a row's designs are the same whichever rows come with it."""
        self.check_meaning()
        return all(design.is_rowwise() for design in self.designs)

    @property
    def can_vary(self) -> bool:
        """Whether the designs can be built at other values of complete covariates."""
        return self.is_rowwise and not gaps.blank_columns(self.covariates)

    def check_meaning(self) -> None:
        """Refuse to go on if a function or an object of the caller's has changed the designs."""
        for design in self.designs:
            if design.is_live and not design.gives(*design.witness):
                refuse_changed(design.formula, self.namespace)

    def read(self, frame: pd.DataFrame) -> tuple[Array, dict[str, Array], Array | None]:
        """Return the location's design, the others, and a law's offset, for new rows."""
        self.check_meaning()
        for code in self.source.computed:
            raise ValueError(
                f"The term {code} does not come from a row's own columns alone, but from whole "
                "columns, the rows' labels or data outside the frame, so it has no value for new "
                "rows. Add it to the data as a column, and fit again."
            )
        if not self.is_rowwise:
            raise ValueError(_WHOLE_COLUMNS)
        for design in self.designs:
            check_size(len(frame), len(design.info.column_names), "Prediction")
        given = {name: column_of(frame, name, "Prediction") for name in self.covariates}
        source, labels, kept = self._like_fitted(given, len(frame)), frame.index, None
        if absent := gaps.blank_columns(source.columns):
            kept = self._usable_rows(source, absent)
            source = self._like_fitted({n: c.take(kept) for n, c in given.items()}, len(kept))
            labels = labels[kept]
        if source.nrows:
            matrices = [design.matrix(source, labels) for design in self.designs]
            offset = self.location.offset(source)
            if kept is not None:
                self._check_filling(source, matrices)
        else:
            matrices = [np.empty((0, len(design.info.column_names))) for design in self.designs]
            offset = None
        location, *others = (_spread(matrix, kept, len(frame)) for matrix in matrices)
        offset = None if offset is None else _spread(offset, kept, len(frame))
        return location, dict(zip(self.sides, others, strict=True)), offset

    def _like_fitted(self, given: Mapping[str, pd.Series], nrows: int) -> Source:
        fitted = self.covariates
        return Source({n: like_fitted(fitted[n], c, n) for n, c in given.items()}, {}, nrows)

    def _usable_rows(self, source: Source, absent: Mapping[str, Array]) -> Array:
        expressions = [expression for design in self.designs for expression in design.expressions]
        handled = gaps.handled_columns(expressions, None)
        lost = gaps.lost_rows(expressions, source.columns, absent, handled, {})
        return np.flatnonzero(~np.any([np.zeros(source.nrows, bool), *lost.values()], axis=0))

    def _check_filling(self, source: Source, matrices: list[Array]) -> None:
        """Refuse to fill a new row's gap from the other new rows, as x.fillna(x.mean()) would."""
        for mask in gaps.blank_columns(source.columns).values():
            row = np.array([mask.argmax()])
            for design, matrix in zip(self.designs, matrices, strict=True):
                if not values.agree(design.matrix(source.take(row)), matrix[row]):
                    raise ValueError(_WHOLE_COLUMNS)


def _spread(known: Array, positions: Array | None, nrows: int) -> Array:
    """Put rows at their positions among rows of NaN."""
    if positions is None:
        return known
    whole = np.full((nrows, *known.shape[1:]), np.nan)
    whole[positions] = known
    return whole
