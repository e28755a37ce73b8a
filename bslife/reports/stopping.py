"""Recognise a life test that stopped at a time, or at a failure, at each stress level."""

import numpy as np

from bslife.estimation.sampling import recognized
from bslife.families.derivatives import Array
from bslife.inputs.specifications.base import Specification
from bslife.inputs.variables import Groups, Variables

_MOST_LEVELS = 200
_FEWEST_UNITS_PER_LEVEL = 3


def recognized_design(spec: Specification) -> tuple[str, Array | None]:
    """Return the kind of censoring, and the fewest levels within which it is a type I or II."""
    seen, counts = spec.reported.recorded, spec.reported.by_row.counts
    if (kind := recognized(seen, counts)) != "random":
        return kind, None
    stops, most = seen.lower[~seen.failed], min(_MOST_LEVELS, spec.nobs / _FEWEST_UNITS_PER_LEVEL)
    distinct = len(np.unique(stops))
    if not 0 < distinct <= most:
        return "random", None
    variables = Variables(spec)
    names = list(variables.covariates)
    choices = dict.fromkeys(map(tuple, [variables.stresses, *([name] for name in names), names]))
    groupings = [Groups.of(variables.covariates[list(choice)]) for choice in choices if choice]
    # A level's only survivor may outlast its failures by chance.
    kinds = ("type1", "type2") if counts[~seen.failed].sum() > distinct else ("type2",)
    for levels in sorted(groupings, key=lambda levels: levels.size):
        fits = levels.size <= most and len(levels.codes) == seen.nrows
        if fits and (kind := recognized(seen, counts, levels.codes)) in kinds:
            return kind, levels.codes
    return "random", None
