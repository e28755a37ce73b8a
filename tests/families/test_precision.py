"""Every family's logs against multiple precision, over twenty decades of time."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import exact
from tests.cases import FAMILIES, case_named

DEFINITIONS = {
    "bs": (exact.bs, [(0.02,), (30.0,)]),
    "logbs": (exact.bs, []),
    "bsr": (exact.bs_mean, [(0.01,), (3000.0,)]),
    "bst": (lambda t, alpha: exact.bs_student(t, alpha, mp.mpf(4)), [(0.02,), (30.0,)]),
    "weibull": (exact.weibull, [(0.1,), (12.0,)]),
    "exponential": (exact.exponential, []),
    "lognormal": (exact.lognormal, [(0.02,), (8.0,)]),
    "loglogistic": (exact.loglogistic, [(0.1,), (40.0,)]),
    "gamma": (exact.gamma, [(0.05,), (300.0,)]),
    "gengamma": (exact.gengamma, [(2.0, -0.5)]),
    # The last ones lie far out on ridges, where plain arithmetic gives impossible likelihoods.
    "leil2": (
        exact.leil2,
        [(0.39, 7.3, 1.0), (1.2, 3000.0, 2700.0), (1e12, 40.0, 9.0), (1e-6, 1e6, 2.0)],
    ),
    "mole": (exact.mole, [(1.0, 1e4), (0.05, 0.3), (8.0, 1e-66)]),
}
SETTINGS = [
    (case.name, shapes)
    for case in FAMILIES
    for shapes in [tuple(case.shapes.values()), *DEFINITIONS[case.name][1]]
]


def logs_of(family, shapes):
    named = zip(family.shape_names, shapes, strict=True)
    return [value if name in family.real_shapes else np.log(value) for name, value in named]


def family_named(name):
    case = case_named(name)
    return case.model(case.sample("none", n=10)).family


@pytest.mark.parametrize(("name", "shapes"), SETTINGS, ids=str)
@np.errstate(all="ignore")
def test_log_density_and_both_log_tails(name, shapes):
    family, e = family_named(name), np.log(exact.TIMES)
    log_shapes = logs_of(family, shapes)
    expected = exact.log_table(DEFINITIONS[name][0], exact.TIMES, *shapes)
    density, cdf, survival = (
        piece(e, log_shapes).value
        for piece in (family.log_density, family.log_cdf, family.log_survival)
    )
    exact.assert_logs_agree([density - e, cdf, survival], expected)
    inverse = np.where(
        expected[1] < expected[2],
        family.from_log_cdf(expected[1], log_shapes),
        family.from_log_survival(expected[2], log_shapes),
    )
    assert_allclose(inverse, e, atol=1e-9)


@pytest.mark.parametrize("case", FAMILIES, ids=lambda case: case.id)
@pytest.mark.parametrize("t", [1e-3, 1e3])
@mp.workdps(60)
@np.errstate(all="ignore")
def test_derivatives_far_in_the_tails(case, t):
    family = family_named(case.name)
    log_shapes = logs_of(family, case.shapes.values())
    # Along one direction that moves the location and every shape.
    direction = np.array([1.0, -0.7, 0.4, 0.9])[: 1 + len(log_shapes)]
    piece = family.log_cdf if t < 1 else family.log_survival
    rows = piece(np.log([t]), list(log_shapes), 2)
    upper = np.triu_indices(len(direction))
    weights = (np.outer(direction, direction) * (2 - np.eye(len(direction))))[upper]

    def along(step):
        moved = zip(family.shape_names, log_shapes + step * direction[1:], strict=True)
        shapes = [value if name in family.real_shapes else mp.exp(value) for name, value in moved]
        return DEFINITIONS[case.name][0](t * mp.exp(-step), *shapes)[t > 1]

    step = mp.mpf(10) ** -15
    below, at, above = along(-step), along(0 * step), along(step)
    assert_allclose(direction @ np.hstack(rows.first), float((above - below) / (2 * step)), 1e-9)
    assert_allclose(
        weights @ np.hstack(rows.second), float((above - 2 * at + below) / step**2), 1e-8
    )
