"""The same validated rows under other formulas or designs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bslife.estimation.design import Design
from bslife.families.derivatives import Array
from bslife.inputs import scope, syntax
from bslife.inputs.dataset import Dataset, check_sample
from bslife.inputs.formulas import Formulas
from bslife.inputs.layout import SIDES, add_offsets
from bslife.inputs.table import Source


def with_formulas(data: Dataset, texts: Mapping[str, str], computed: Mapping[str, Any]) -> Dataset:
    """Replace the "location" formula or a side's. `computed` gives terms that have no columns."""
    layout, sample = data
    assert sample is not None
    assert layout.formulas is not None
    known = {"location": layout.formulas.location.formula, **layout.formulas.side_formulas, **texts}
    sides = {side: known[side] for side in SIDES if side in known}
    names = syntax.names_in(code for text in texts.values() for code in syntax.parse(text).factors)
    ours = {*names.functions, *names.variables} & scope.BUILT_IN.keys() - sample.columns.keys()
    namespace = {name: scope.BUILT_IN[name] for name in ours} | layout.formulas.namespace
    source = Source(sample.columns, {**sample.computed, **computed}, len(sample.endog))
    formulas, matrices = Formulas.learn(
        known["location"], sides, namespace, source, sample.per_row.get("freq_weights")
    )
    offset = add_offsets(sample.per_row.get("offset"), formulas.location.offset())
    designs = {
        side: (matrix, list(design.info.column_names))
        for side, matrix, design in zip(
            ("location", *sides), matrices, formulas.designs, strict=True
        )
    }
    sample = replace(sample, offset=offset, computed=source.computed)
    return with_designs(Dataset(replace(layout, formulas=formulas), sample), designs)


def with_designs(data: Dataset, designs: Mapping[str, tuple[Array, list[str]]]) -> Dataset:
    """Replace the "location" design or a side's, each given with its columns' names."""
    layout, sample = data
    assert sample is not None
    built = {side: Design(np.asarray(matrix, float)) for side, (matrix, _) in designs.items()}
    built = {"location": sample.design, **sample.sides, **built}
    names = {"location": layout.exog_names, **layout.side_names}
    names |= {side: own for side, (_, own) in designs.items()}
    sides = [side for side in SIDES if side in built]
    layout = replace(
        layout,
        exog_names=names["location"],
        side_names={side: names[side] for side in sides},
        constant=built["location"].constant_column(),
    )
    sample = replace(sample, design=built["location"], sides={side: built[side] for side in sides})
    check_sample(sample, layout)
    return Dataset(layout, sample)


def keyword_code(per_row: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, str]:
    """Return the code of each keyword that was given; its own name stands for anything long."""

    def is_plain(value: Any) -> bool:
        if type(value) in (dict, list, tuple):
            return all(map(is_plain, value.items() if type(value) is dict else value))
        return value is None or type(value) in (str, int, float, bool)

    rows = {n: repr(v) if type(v) is str else n for n, v in per_row.items() if v is not None}
    return rows | {
        name: repr(value) if is_plain(value) else name for name, value in options.items()
    }
