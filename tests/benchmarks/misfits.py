"""Designs for the benchmark of ``diagnose``: each is sound, or wrong in one known way."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bslife
import bslife.formula.api as bsf


class Design(NamedTuple):
    """``model(rng)`` draws a sample; `cause` is the alarm that is due first, if any."""

    name: str
    cause: str | None
    model: Callable
    groups: str | None = None


def censored(frame, log_life, log_stop):
    return frame.assign(t=np.exp(np.minimum(log_life, log_stop)), event=log_life <= log_stop)


def extreme(rng, n):
    return np.log(rng.exponential(size=n))


CAUSES = {
    "clean": None,
    **dict.fromkeys(("quadratic", "u_shape", "interaction"), "form"),
    **dict.fromkeys(("shape_by_group", "shape_by_x"), "shape"),
    **dict.fromkeys(("lognormal_as_weibull", "weibull_as_lognormal", "two_modes"), "distribution"),
    "cured": "plateau",
    "batches": "groups",
}


def regression_lives(name, n, rng):
    """Weibull lives of shape 2 with a location of 4 + 0.5 x + 0.3 g, but for one fault."""
    x, z = rng.normal(size=n), rng.normal(size=n)
    g, batch, error = rng.integers(2, size=n), np.arange(n) // 10, extreme(rng, n) / 2
    normal, uniform, early, lot = (
        rng.normal(size=n),
        rng.random(n),
        extreme(rng, n),
        rng.normal(size=n),
    )
    match name:
        case "quadratic":
            error -= 0.2 * x**2
        case "u_shape":
            error -= 0.25 * z**2
        case "interaction":
            error += x * (2 * g - 1) / 4
        case "shape_by_group":
            error *= 0.7 * (1 + g)
        case "shape_by_x":
            error *= np.exp(0.35 * x)
        case "lognormal_as_weibull":
            error = 0.6 * normal
        case "cured":
            error[uniform < 0.3] = np.inf
        case "two_modes":
            error = np.minimum(error / 2, 2.2 + early / 0.7)
        case "batches":
            error += 0.4 * lot[batch]
    return pd.DataFrame({"x": x, "g": g, "z": z, "batch": batch}), 4 + 0.5 * x + 0.3 * g + error


@cache
def typical_stop(name):
    rng = np.random.default_rng(0)
    margins = regression_lives(name, 50_000, rng)[1] - rng.normal(0, 0.5, 50_000)
    with np.errstate(invalid="ignore"):
        return np.quantile(margins, 0.62 if name == "cured" else 0.7)


def regression_data(name, n, rng):
    return censored(*regression_lives(name, n, rng), rng.normal(typical_stop(name), 0.5, n))


def regression(name, n, rng):
    family = bsf.lognormal if name == "weibull_as_lognormal" else bsf.weibull
    return family("t ~ x + g + z", regression_data(name, n, rng), status="event")


def regressions(n):
    return [
        Design(name, cause, partial(regression, name, n), "batch" if cause == "groups" else None)
        for name, cause in CAUSES.items()
    ]


def field(two_modes, rng, n=5000):
    """Units of all ages up to three years, of which about one in thirty has failed."""
    age = 1095 - rng.integers(1000, size=n)
    modes = [(3000, 2.8), (200_000, 0.7)] if two_modes else [(9000, 1.2)]
    life = np.min([scale * rng.weibull(shape, n) for scale, shape in modes], axis=0)
    return bsf.weibull("t ~ 1", {"t": np.minimum(life, age), "event": life <= age}, status="event")


def harmless(rng, n=5000):
    """A generalized gamma so near the Weibull that the B10 life is off by 3%."""
    x, stop = rng.normal(size=n), rng.uniform(0.5, 5, n)
    log_life = x / 2 + 0.6 * np.log(rng.gamma(1.5, size=n))
    data = censored(pd.DataFrame({"x": x}), log_life, np.log(stop))
    return bsf.weibull("t ~ x", data, status="event")


LARGE = [
    Design("field", "distribution", partial(field, True)),
    Design("field, clean", None, partial(field, False)),
    Design("harmless", None, harmless),
]

# Each family's model, and its quantiles of log life.
_SMALL_FAMILIES = {
    "weibull": (bslife.WeibullModel, lambda p: np.log(-np.log1p(-p)) / 2),
    "lognormal": (bslife.LogNormalModel, lambda p: special.ndtri(p) / 2),
    "bs": (bslife.BSModel, lambda p: 2 * np.arcsinh(special.ndtri(p) / 4)),
}


@cache
def small_plan(family, n, covariates, stops, failures):
    """Return the design, the locations, and the stop that gives so many failures on average."""
    rng, exog, slopes = np.random.default_rng(5), np.empty((n, 0)), []
    if covariates == "stress":
        exog, slopes = np.arange(n)[:, None] // (n // 3) / 2, [-1.0]
    elif covariates == "many":
        exog, slopes = np.c_[rng.normal(size=(n, 3)), np.arange(n) % 2], [0.4, -0.2, 0, 0.2]
    location = 5 + exog @ slopes
    lives = location + _SMALL_FAMILIES[family][1](rng.random((20_000, n)))
    margins = lives - (stops == "random") * rng.normal(0, 0.5, lives.shape)
    return np.c_[np.ones(n), exog], location, np.quantile(margins, failures / n)


def small_test(cell, rng):
    family, n, covariates, stops, failures = cell
    (exog, location, stop), (model, quantile) = small_plan(*cell), _SMALL_FAMILIES[family]
    life = location + quantile(rng.random(n))
    stop = stop + (stops == "random") * rng.normal(0, 0.5, n)
    if stops == "type2":
        for level in np.split(np.arange(n), levels := 3 if covariates == "stress" else 1):
            stop[level] = np.sort(life[level])[failures // levels - 1]
    return model(np.exp(np.minimum(life, stop)), exog, status=life <= stop)


SMALL_CELLS = [
    *(("weibull", n, "one", "type2", r) for n, r in ((10, 3), (20, 5), (30, 10))),
    ("bs", 15, "one", "type2", 6),
    ("weibull", 18, "stress", "type2", 9),
    *(("weibull", n, "one", "type1", r) for n, r in ((20, 5), (30, 3))),
    ("lognormal", 15, "one", "type1", 6),
    *(("weibull", n, "stress", "type1", r) for n, r in ((18, 7), (30, 10))),
    ("bs", 24, "stress", "type1", 10),
    ("weibull", 21, "stress", "random", 10),
    ("weibull", 40, "many", "random", 20),
]
SMALL = [Design(" ".join(map(str, cell)), None, partial(small_test, cell)) for cell in SMALL_CELLS]


def other(name, rng):
    """Designs of other kinds: a skewed covariate, a factor, stress levels, other censoring."""
    n = {"stress": 60, "complete": 50}.get(name.split(",")[0], 200)
    x, lot = rng.lognormal(0, 0.7, n), np.arange(n) % 25
    frame = pd.DataFrame({"x": x, "site": rng.choice(list("abc"), n), "lot": lot})
    fault, stop = name.partition(", ")[2], np.log(rng.uniform(1, 12, n))
    if name.startswith("stress"):
        frame["volts"] = volts = np.repeat([20, 30, 45, 60, 80], n // 5)
        life = 14 - 3 * np.log(volts - 12 * bool(fault)) + rng.normal(0, 0.5, n)
        data = censored(frame, life, 7.0 if fault else 5.0)
        return bsf.lognormal("t ~ inverse_power(volts)", data, status="event")
    if name.startswith("complete"):
        life = 0.3 * x + rng.normal(0, 0.4, n)
        life[0] += np.log(20) * bool(fault)
        return bsf.lognormal("t ~ x + site", frame.assign(t=np.exp(life)))
    location = 1.5 - (0.8 * np.log(x) + 0.4 if fault == "log effect" else 0.3 * x)
    spread = np.where((frame["site"] == "c") & (fault == "shape by site"), 0.9, 0.4)
    life = location + spread * extreme(rng, n) + (fault == "lots") * rng.normal(0, 0.25, 25)[lot]
    life[rng.random(n) < 0.2 * (fault == "cured")] = np.inf
    if name.startswith("inspected"):
        visits = np.array([0, 1, 2, 3, 5, 8, 12, np.inf])
        cell = np.searchsorted(visits, np.exp(life))
        data = frame.assign(t=visits[cell - 1], upper=visits[cell])
        return bsf.weibull("t ~ x + site", data, upper="upper")
    if fault == "rounded up":  # to the next inspection, where survivors are last seen too
        life, stop = np.log(np.ceil(np.exp(life))), np.log(np.floor(np.exp(stop)))
    data = censored(frame, life, stop).assign(entry=0.0)
    if name.startswith("late entry"):
        data = data.assign(entry=rng.uniform(0, 1.5, n)).query("entry < t")
    return bsf.weibull("t ~ x + site", data, status="event", entry="entry")


_OTHER_CAUSES = {
    "stress": None,
    "stress, threshold": "form",
    "complete": None,
    "complete, slip": "cases",
    "inspected": None,
    "inspected, cured": "plateau",
    "late entry": None,
    "late entry, log effect": "form",
    "late entry, shape by site": "shape",
    "trial": None,
    "trial, lots": "groups",
    "trial, rounded up": "ties",
}
OTHERS = [
    Design(name, cause, partial(other, name), "lot" if name.startswith("trial") else None)
    for name, cause in _OTHER_CAUSES.items()
]
