"""Test plans, against adaptive integration, published plans and scipy's distributions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bslife
import bslife.formula.api as bsf
from bslife import planning
from bslife.inference.design import information_roots
from tests.cases import FAMILIES

USE, HIGHEST = {"celsius": 50}, {"celsius": 120}
of_times = pytest.mark.parametrize(
    "case", [c for c in FAMILIES if not c.is_log], ids=lambda c: c.id
)


def bond(family):
    """Meeker and Escobar's adhesive bond: 0.1% fail in 183 days at 50 C, and 90% at 120 C."""
    shape = 1 / 0.6 if family == "weibull" else 0.6
    law = next(case for case in FAMILIES if case.name == family).reference(1.0, shape)
    design = np.column_stack([np.ones(2), bslife.arrhenius(np.array([50, 120]))])
    coefficients = np.linalg.solve(design, np.log(183 / law.ppf([0.001, 0.9])))
    return planning.Values(family, "~ arrhenius(celsius)", [*coefficients, shape])


@pytest.mark.parametrize(
    ("family", "shape", "share", "expected"),
    [
        ("weibull", 2, 0.001, [0.004, 0.01381501, 0.04871388]),
        ("weibull", 2, 0.2, [0.8, 0.6225513, 0.6954881]),
        ("weibull", 2, 1, [4, -0.8455687, 1.823681]),
        ("lognormal", 0.5, 0.001, [0.04566576, -0.07111261, 0.1118772]),
        ("lognormal", 0.5, 0.2, [2.134381, -1.121446, 0.8719162]),
        ("lognormal", 0.5, 1, [4, 0, 2]),
        ("bs", 0.5, 0.001, [0.07348850, -0.09050508, 0.1118772]),
        ("bs", 0.5, 0.2, [2.308053, -1.210969, 0.8719162]),
        ("bs", 0.5, 1, [4.263348, 0, 2]),
        ("bs", 3, 0.001, [0.02922824, -0.05718321, 0.1118772]),
        ("bs", 3, 0.2, [0.2664276, -0.4777094, 0.8719162]),
        ("bs", 3, 1, [0.4793773, 0, 2]),
        ("bs", 10, 0.001, [0.02808258, -0.05605178, 0.1118772]),
        ("bs", 10, 0.2, [0.2220318, -0.4399414, 0.8719162]),
        ("bs", 10, 1, [0.4562028, 0, 2]),
    ],
)
def test_information_of_one_unit(small, family, shape, share, expected):
    law = getattr(bsf, family)("t ~ 1", small).specification.reported.law.take([0])
    stop = next(case for case in FAMILIES if case.name == family).reference(1, shape).ppf([share])
    (root,) = information_roots(law, np.array([0, np.log(shape)]), np.log(stop), np.ones(2, bool))
    assert_allclose((root.T @ root)[np.triu_indices(2)], expected, rtol=1e-6, atol=1e-9)


@of_times
def test_the_error_is_that_of_a_fit_to_the_expected_sample(case):
    plan = pd.DataFrame(
        {"x": [0, 1, 1], "g": [0, 0, 1], "count": [50, 30, 20], "stop": [9, 12, 20]}
    )
    # Nodes in the normal score stand for the failures, and one more row for the survivors.
    nodes, weights = special.roots_sh_legendre(80)
    rows = []
    for _, level in plan.iterrows():
        law = case.distribution(case.truth, level)
        width = special.ndtri(law.cdf(level["stop"])) + 6.5
        scores = width * nodes - 6.5
        times = [*law.ppf(special.ndtr(scores)), level["stop"]]
        shares = np.append(width * weights * stats.norm.pdf(scores), law.sf(level["stop"]))
        own = {"t": times, "status": [1] * 80 + [0], "n": level["count"] * shares}
        rows.append(pd.DataFrame(own).assign(x=level["x"], g=level["g"]))
    model = case.model(pd.concat(rows, ignore_index=True), freq_weights="n")
    errors = np.sqrt(np.diag(np.linalg.inv(model.information(case.truth))))
    found = planning.Values(case.name, "~ x + g", case.truth).evaluate(plan, {"x": 2, "g": 0})
    assert_allclose(found.bse, errors, rtol=2e-3 if case.name == "leil2" else 1e-4)
    assert_allclose(found.predicted, case.distribution(case.truth, {"x": 2, "g": 0}).ppf(0.1))


def test_published_single_samples():
    def variance(family, stop):
        values = planning.Values(family, "~ 1", [0, 1])
        return values.evaluate({"count": 1, "stop": stop}, quantile=0.02).log_se ** 2

    assert_allclose(variance("lognormal", np.exp(special.ndtri(0.2))), 5.432181, rtol=1e-6)
    assert_allclose(variance("weibull", -np.log(0.8)), 31.071041, rtol=1e-6)
    shape = np.log2(np.log(0.8) / np.log(0.88))
    values = planning.Values("weibull", "~ 1", [np.log(1000) - np.log(-np.log(0.8)) / shape, shape])
    errors = [values.evaluate({"count": 50, "stop": 1000}, {}, q).log_se for q in (0.1, 0.3, 0.5)]
    assert_allclose(errors, [0.474844, 0.441952, 0.602112], rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "kind", "celsius", "shares", "log_se"),
    [
        ("weibull", "optimum", [94.652, 120], [0.70615, 0.29385], 0.379395),
        ("weibull", "compromise", [91.386, 105.153, 120], [0.53115, 0.2, 0.26885], 0.395365),
        ("lognormal", "optimum", [77.498, 120], [0.74124, 0.25876], 0.133710),
        ("lognormal", "compromise", [75.074, 96.176, 120], [0.57745, 0.2, 0.22255], 0.143517),
        ("bs", "optimum", [73.205, 120], [0.74973, 0.25027], 0.114668),
        ("bs", "compromise", [70.818, 93.768, 120], [0.59102, 0.2, 0.20898], 0.122433),
    ],
)
def test_best_plans(family, kind, celsius, shares, log_se):
    found = bond(family).optimize(300, 183, USE, HIGHEST, 0.1, kind)
    assert_allclose(found.plan["celsius"], celsius, atol=2e-3)
    assert_allclose(found.plan["share"], shares, atol=2e-5)
    assert_allclose(found.log_se, log_se, rtol=1e-5)
    assert found.plan["count"].sum() == 300


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("weibull", [0.379461, 0.437520]),
        ("lognormal", [0.204418, 0.145926]),
        ("bs", [0.196453, 0.130036]),
    ],
)
def test_published_plans(family, expected):
    plans = [([95, 120], [212, 88]), ([78, 98, 120], [156, 60, 84])]
    found = [bond(family).evaluate({"celsius": c, "count": n, "stop": 183}, USE) for c, n in plans]
    assert_allclose([own.log_se for own in found], expected, rtol=1e-5)
    assert_allclose(found[0].plan["p_fail"][1], 0.9)


def test_without_censoring_the_best_plan_tests_at_use():
    values = planning.Values(
        "lognormal", "~ volts", {"Intercept": 5, "volts": -1}, fixed={"sigma": 2}
    )
    found = values.optimize(100, np.inf, {"volts": 1}, 3, quantile=0.5)
    assert_allclose(found.plan[["volts", "count"]], [[1, 100]], atol=1e-4)
    assert_allclose(found.summary_frame().iloc[0, 2], np.exp(4 - 1.959964 * 0.2), rtol=1e-5)


def test_values_from_a_pilot_test(motors):
    res = bsf.weibull("hours ~ center(arrhenius(celsius))", motors, status="event").fit()
    plain = bsf.weibull("hours ~ arrhenius(celsius)", motors, status="event").fit().params
    plan, use = {"celsius": [170, 220], "count": [30, 10], "stop": 5000}, {"celsius": 130}
    pair = (
        planning.Values.from_results(res),
        planning.Values("weibull", "~ arrhenius(celsius)", plain),
    )
    found = [pickle.loads(pickle.dumps(values)).evaluate(plan, use) for values in pair]
    assert_allclose(*(pickle.loads(pickle.dumps(own)).summary_frame() for own in found), rtol=1e-6)
    with pytest.raises(ValueError, match="learnt from data"):
        planning.Values("weibull", "~ center(celsius)", res.params).evaluate(plan, use)


@pytest.mark.parametrize(
    ("family", "shape", "bound", "sizes"),
    [
        ("weibull", (2, 1.5), 10250.177, [86, 136]),
        ("lognormal", (0.5, 0.5), 5904.570, [1003, 1588]),
        ("bs", (0.5, 0.5), 5826.990, [1855, 2937]),
    ],
)
def test_reference_bounds_and_sizes(family, shape, bound, sizes):
    times, counts = 500 * np.arange(1, 9), [10, 12, 8, 9, 7, 9, 6, 3]
    assert_allclose(planning.zero_failure_bound(times, family, shape[0], 0.05, counts), bound, 1e-7)
    assert [planning.demonstration_size(0.9, 100, 48, family, shape[1], k) for k in (0, 1)] == sizes


@of_times
def test_bounds_and_sizes_meet_their_definitions(case):
    times = np.array([3.0, 5, 5, 11])
    scale = planning.zero_failure_bound(times, case.name, case.shapes, alpha=0.1)
    law = case.reference(scale, *case.shapes.values())
    assert_allclose(law.sf(times).prod(), 0.1)
    size = planning.demonstration_size(law.sf(11), 11, 8, case.name, case.shapes, failures=2)
    assert stats.binom.cdf(2, size, law.cdf(8)) <= 0.05 < stats.binom.cdf(2, size - 1, law.cdf(8))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: planning.zero_failure_bound([9], "weibull"), "known value of 'shape'"),
        (lambda: planning.zero_failure_bound([9], "exponential", 2), "no shape"),
        (lambda: planning.zero_failure_bound([9], "bs", -1), "positive"),
        (lambda: planning.zero_failure_bound([0], "bs", 1), "No unit has run"),
        (lambda: planning.demonstration_size(90, 9, 9, "bs", 1), "0.9 for 90%"),
        (lambda: planning.demonstration_size(0.9, 99, 1, "bs", 0.2), "longer test_time"),
        (lambda: bond("bs").evaluate({"celsius": 99, "count": 9, "stop": 99}, USE), "Add a level"),
        (lambda: bond("bs").evaluate({"celsius": 99, "count": 9}, USE), "column 'stop'"),
        (lambda: bond("bs").optimize(9, 9, USE, USE), "exactly one numeric stress"),
        (lambda: bond("bs").optimize(9, 9, USE, HIGHEST, 10), "B10"),
        (lambda: bond("bs").optimize(9, 9, HIGHEST, USE), "does not shorten"),
        (lambda: bond("bs").evaluate({"celsius": [80, 99], "count": 9, "stop": 99}), "use needs"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_values_say_which_model_they_assume(motors):
    pilot = bsf.bs("hours ~ arrhenius(celsius)", motors, status="event").fit()
    assert repr(bond("weibull")).startswith("<Values: weibull ~ arrhenius(celsius)>\n")
    values = planning.Values.from_results(pilot)
    assert repr(values).startswith("<Values: bs ~ arrhenius(celsius)>\n")
    assert f"{pilot.params['alpha']:.6f}" in values._repr_html_()
