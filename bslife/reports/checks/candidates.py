"""The terms that a model could gain, in its location or in its shape."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from bslife.diagnostics.extensions import Columns
from bslife.estimation.fit import Fit
from bslife.families.derivatives import Array
from bslife.inputs import syntax, variants
from bslife.inputs.dataset import Dataset
from bslife.inputs.specifications.base import Specification

MOST_COLUMNS = 12  # that one candidate may add
MOST_PAIRED = 12
_MOST_TERMS = 100
_PROBE_ROWS = 4096
#: Each curve's code in a formula, and its function.
_CURVES = {"square": ("I({}**2)", np.square), "log": ("np.log({})", np.log)}
_CURVES["log1p"] = ("np.log1p({})", np.log1p)


@dataclass(frozen=True, eq=False)
class Term:
    """A covariate or a factor of the location: its code, and its columns among the coefficients."""

    name: str
    part: slice
    centre: Array

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.part.stop - self.part.start

    def centred(self, design: Array) -> Array:
        """Return its columns about their means, where their products lose no digits."""
        return design[:, self.part] - self.centre


@dataclass(frozen=True, eq=False)
class Candidate:
    """One step beyond a model.

    Attributes
    ----------
    kind : str
        A key of the curves, "levels", "interaction" or "shape".
    code : str
        What is added to the formula.
    terms : tuple of Term
        What it is made from.
    columns : callable
        Columns that span the addition.
    """

    kind: str
    code: str
    terms: tuple[Term, ...]
    columns: Columns

    @property
    def complaint(self) -> str:
        """What is wrong with the model if this step is needed."""
        first, last = self.terms[0].name, self.terms[-1].name
        if self.kind == "interaction":
            return f"the effect of {first} depends on {last}"
        if self.kind == "shape":
            return f"changes with {first if len(self.terms) == 1 else 'the covariates'}"
        return f"the effect of {first} is not a straight line"

    def formulas(self, spec: Specification) -> dict[str, str]:
        """Return the formula that changes, under its keyword; none for a model of arrays."""
        if (known := spec.layout.formulas) is None:
            return {}
        if self.kind == "shape":
            before = known.dispersion_formula
            return {"dispersion": f"{before} + {self.code}" if before else f"~ {self.code}"}
        formula = known.location.formula
        if self.kind != "levels":
            return {"location": f"{formula} + {self.code}"}
        names = [
            self.code if n == self.terms[0].name else n for n in known.location.info.term_names
        ]
        right = names[1:] if names[0] == "Intercept" else ["0", *names]
        return {"location": f"{syntax.parse(formula).response} ~ {' + '.join(right)}"}

    def _arrays(self, spec: Specification) -> tuple[Array, list[str], str]:
        """Return the new columns as a user would make them, their names, and that code."""
        assert spec.data.sample is not None  # the rows as given, of which a unit may have several
        design, pieces = spec.data.sample.design.matrix, []
        for term in self.terms:
            column = spec.columns[term.part.start]
            pieces.append((design[:, column], f"X[:, {column}]"))
        (values, text), (others, other_text) = pieces[0], pieces[-1]
        if self.kind == "shape":
            names = [term.name for term in self.terms]
            return np.transpose([p[0] for p in pieces]), names, ", ".join(p[1] for p in pieces)
        if self.kind == "interaction":
            return (values * others)[:, None], [self.code], f"{text} * {other_text}"
        if self.kind == "levels":
            levels = np.unique(values)[2:]
            names = [f"{self.code}[{level:g}]" for level in levels]
            return values[:, None] == levels, names, f"{text}[:, None] == np.unique({text})[2:]"
        code, curve = _CURVES[self.kind]
        return curve(values)[:, None], [self.code], code.format(text).removeprefix("I")

    def dataset(self, spec: Specification) -> tuple[Dataset, dict[str, str]]:
        """Return the data with this step taken, and the code of the arguments that change."""
        layout, sample = spec.data
        assert sample is not None
        if texts := self.formulas(spec):
            computed: dict[str, Any] = {}
            if self.terms[0].name in sample.computed and self.kind in _CURVES:
                # The term cannot be evaluated again, and nor can a function of it.
                computed[syntax.parse(self.code).factors[0]] = self._arrays(spec)[0][:, 0]
            data = variants.with_formulas(spec.data, texts, computed)
            return data, {keyword: f"{text!r}" for keyword, text in texts.items()}
        added, names, code = self._arrays(spec)
        side, present, known, first = "location", sample.design.matrix, layout.exog_names, "X"
        if self.kind == "shape" and sample.exog_dispersion is not None:
            side, present, first = "dispersion", sample.exog_dispersion, "exog_dispersion"
            known = layout.side_names[side]
        elif self.kind == "shape":
            side, present, known = "dispersion", np.ones(len(added)), ["const"]
            first = "np.ones(len(X))"
        designs = {side: (np.column_stack([present, added]), [*known, *names])}
        return variants.with_designs(spec.data, designs), {side: f"np.c_[{first}, {code}]"}


def location_design(spec: Specification) -> Array:
    """Return the columns that have a coefficient, as they are reported."""
    design = spec.reported.law.predictors[0].design
    return np.empty((spec.reported.nrows, 0)) if design is None else design


def main_terms(spec: Specification, fit: Fit) -> list[Term]:
    """Return the terms that are no products, the most significant first."""
    design, formulas = location_design(spec), spec.layout.formulas
    products = set()
    if formulas is not None:
        products = {term.name() for term in formulas.location.info.terms if len(term.factors) != 1}
    means, estimate = design.mean(axis=0), fit.estimate
    terms = [
        Term(name, part, means[part])
        for name, part in spec.terms.items()
        if part.start < part.stop <= design.shape[1]
        and name not in products
        and not (part.start == spec.intercept and part.stop == part.start + 1)
    ]
    if len(terms) <= MOST_PAIRED:
        return terms
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(estimate.log_params / estimate.log_errors))
    return sorted(terms, key=lambda term: -sizes[term.part].max())


def _levels(values: Array) -> Array | None:
    """Return the distinct values, if they are few."""
    if len(np.unique(values[:_PROBE_ROWS])) > MOST_COLUMNS + 2:
        return None
    levels = np.unique(values)
    return levels if len(levels) <= MOST_COLUMNS + 2 else None


def _curves(spec: Specification, term: Term, failures: float) -> Iterator[Candidate]:
    values = np.ascontiguousarray(location_design(spec)[:, term.part.start])
    if (levels := _levels(values)) is not None and len(levels) < 3:
        return
    inner = term.name[1:] if term.name.startswith("I(") else term.name
    yield Candidate("square", f"I({inner}**2)", (term,), lambda design: term.centred(design) ** 2)
    if levels is not None and len(levels) == 3:
        return  # every curve through three levels is the same
    least, formulas = values.min(), spec.layout.formulas
    is_plain = formulas is None or not set(term.name.removeprefix("Q(")) & set("(")
    # Over a narrow range a log is a parabola.
    if is_plain and least >= 0 and values.max() > 3 * least:
        kind = "log" if least > 0 else "log1p"
        code, curve = _CURVES[kind]
        yield Candidate(kind, code.format(term.name), (term,), lambda x: curve(x[:, term.part]))
    if levels is not None and failures >= 3 * len(levels):
        stresses = {call: stress for _, call, stress in formulas.location.laws} if formulas else {}
        code = f"C({stresses.get(term.name, term.name)})"
        yield Candidate("levels", code, (term,), lambda x: 1.0 * (x[:, term.part] == levels[2:]))


def _product(first: Term, second: Term) -> Candidate:
    def columns(design: Array) -> Array:
        products = first.centred(design)[:, :, None] * second.centred(design)[:, None, :]
        return products.reshape(len(design), -1)

    return Candidate("interaction", f"{first.name}:{second.name}", (first, second), columns)


def form_candidates(
    spec: Specification, terms: list[Term], failures: float
) -> tuple[list[Candidate], str]:
    """Return each covariate's curves and each pair's interaction, and what was left out."""
    numeric = [term for term in terms[:_MOST_TERMS] if term.width == 1]
    found = [curve for term in numeric for curve in _curves(spec, term, failures)]
    pairs = list(combinations(terms[:MOST_PAIRED], 2))
    narrow = [pair for pair in pairs if pair[0].width * pair[1].width <= MOST_COLUMNS]
    left = [f"interactions of more than {MOST_COLUMNS} columns"] * (len(narrow) < len(pairs))
    left += [f"interactions beyond the {MOST_PAIRED} strongest terms"] * (len(terms) > MOST_PAIRED)
    left += [f"curves beyond the {_MOST_TERMS} strongest terms"] * (len(terms) > _MOST_TERMS)
    return found + [_product(*pair) for pair in narrow], "; ".join(left)


def shape_candidates(terms: list[Term]) -> tuple[list[Candidate], str]:
    """Return a shape that depends on each term and on all together, and what was left out."""
    narrow = [term for term in terms[:_MOST_TERMS] if term.width <= MOST_COLUMNS]
    found = [Candidate("shape", term.name, (term,), term.centred) for term in narrow]
    if len(narrow) > 1 and sum(term.width for term in narrow) <= MOST_COLUMNS:
        narrow.sort(key=lambda term: term.part.start)

        def columns(design: Array) -> Array:
            return np.hstack([term.centred(design) for term in narrow])

        code = " + ".join(term.name for term in narrow)
        found.append(Candidate("shape", code, tuple(narrow), columns))
    left = [term.name for term in terms if term not in narrow]
    more = f" or {len(left) - 3} more terms" * (len(left) > 3)
    return found, f"a shape that changes with {', '.join(left[:3])}{more}" * bool(left)
