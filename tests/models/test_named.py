import bslife.formula.api as bsf
from bslife.models.named import MODELS
from bslife.reports.checks.rivals import FUNCTIONS


def test_every_model_has_the_same_name_everywhere():
    shipped = {name: getattr(bsf, name).__self__ for name in bsf.__all__ if name != "competing"}
    assert shipped == MODELS
    assert {cls.__name__: name for name, cls in shipped.items()} == FUNCTIONS
