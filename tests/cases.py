"""Every family and link, each with an independent definition, and every kind of censoring."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bslife.formula.api as bsf


class Transformed:
    """The lifetime T with ``forward(T)`` distributed as `base`; `slope` is forward's derivative."""

    def __init__(self, base, forward, slope, inverse):
        self.base, self.forward, self.slope, self.inverse = base, forward, slope, inverse

    def cdf(self, t):
        with np.errstate(divide="ignore", over="ignore"):
            return self.base.cdf(self.forward(np.asarray(t, float)))

    def sf(self, t):
        with np.errstate(divide="ignore", over="ignore"):
            return self.base.sf(self.forward(np.asarray(t, float)))

    def pdf(self, t):
        with np.errstate(over="ignore"):
            return self.base.pdf(self.forward(t)) * self.slope(t)

    def ppf(self, p):
        return self.inverse(self.base.ppf(p))


def bs_student(scale, alpha):
    return Transformed(
        stats.t(4),
        lambda t: (np.sqrt(t / scale) - np.sqrt(scale / t)) / alpha,
        lambda t: (np.sqrt(t / scale) + np.sqrt(scale / t)) / (2 * alpha * t),
        lambda z: scale * (alpha * z / 2 + np.sqrt((alpha * z / 2) ** 2 + 1)) ** 2,
    )


def leil2(scale, alpha, gamma, sigma):
    """The odds of the logistic inverse exponential follow Lomax's distribution."""

    def u(t):
        return (scale / t) ** (1 / sigma)

    def odds(t):
        return np.expm1(u(t)) ** -gamma

    return Transformed(
        stats.lomax(alpha),
        odds,
        lambda t: odds(t) * gamma * u(t) / (sigma * t * -np.expm1(-u(t))),
        lambda odds: scale * np.log1p(odds ** (-1 / gamma)) ** -sigma,
    )


def mole(scale, shape, tilt):
    """The odds of the exponential distribution are log-logistic."""
    return Transformed(
        stats.fisk(shape, scale=tilt ** (1 / shape)),
        lambda t: np.expm1(t / scale),
        lambda t: np.exp(t / scale) / scale,
        lambda odds: scale * np.log1p(odds),
    )


def gengamma(scale, sigma, Q):
    return stats.gengamma(Q**-2, Q / sigma, scale=scale * (Q * Q) ** (sigma / Q))


def bs(scale, alpha):
    return stats.fatiguelife(alpha, scale=scale)


def bs_mean(mean, delta):
    return stats.fatiguelife(np.sqrt(2 / delta), scale=mean * delta / (delta + 1))


@dataclass
class Case:
    """A model, true shapes, and ``reference(life, *shapes)``: its distribution of times."""

    name: str
    reference: Callable
    shapes: dict
    options: dict = field(default_factory=dict)
    #: The parameter that a dispersion formula models.
    dispersion: str | None = None

    @property
    def id(self):
        return "-".join([self.name, *map(str, self.options.values())])

    @property
    def is_log(self):
        return self.name == "logbs"

    @property
    def link(self):
        return self.options.get("link", "log")

    @property
    def coefficients(self):
        """True intercept and slopes of x and g, which give lives of about 10."""
        by_link = {"log": [2.0, 0.6, -0.4], "identity": [8.0, 5.0, -3.0], "sqrt": [3.0, 0.8, -0.5]}
        return np.array(by_link[self.link])

    @property
    def truth(self):
        return np.array([*self.coefficients, *self.shapes.values()])

    def life(self, eta):
        return {"log": np.exp, "identity": np.positive, "sqrt": np.square}[self.link](eta)

    def distribution(self, params, data):
        """Return the distribution of each row's time under ``~ x + g``."""
        params = np.asarray(params)
        eta = params[0] + params[1] * np.asarray(data["x"]) + params[2] * np.asarray(data["g"])
        return self.reference(self.life(eta), *params[3:])

    def response(self, times):
        """Put times on the model's response scale."""
        with np.errstate(divide="ignore"):
            return np.log(times) if self.is_log else times

    def model(self, data, rhs="x + g", **keywords):
        """Build the model of a frame from :func:`sample`."""
        data = data.assign(
            **{c: self.response(data[c]) for c in ("t", "upper", "entry") if c in data}
        )
        columns = {name: name for name in ("status", "upper", "entry") if name in data}
        return getattr(bsf, self.name)(f"t ~ {rhs}", data, **columns | self.options | keywords)

    def sample(self, censoring, n=120, seed=1):
        """Draw a frame with columns t, x, g, and those of status, upper and entry that apply."""
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x": rng.uniform(0, 1, n), "g": 1.0 * (np.arange(n) % 2)})
        law = self.distribution(self.truth, data)
        kinds = rng.choice(CENSORING[:-1], n) if censoring == "mixed" else np.full(n, censoring)
        entry = np.where(kinds == "entry", law.ppf(rng.uniform(0, 0.4, n)), 0.0)
        t = law.ppf(rng.uniform(law.cdf(entry), 1))
        stop, limit = law.ppf(rng.uniform(0.45, 1, n)), law.ppf(rng.uniform(0, 0.5, n))
        right, left = (
            np.isin(kinds, ("right", "entry")) & (t > stop),
            (kinds == "left") & (t < limit),
        )
        lower = np.select([right, left], [stop, 0.0], t)
        upper = np.select([right, left], [np.inf, limit], t)
        visits = np.array(
            [np.zeros(n), *law.ppf(np.sort(rng.uniform(0, 1, (5, n)), axis=0)), np.full(n, np.inf)]
        )
        step, rows = (visits < t).sum(axis=0), np.flatnonzero(kinds == "interval")
        lower[rows], upper[rows] = visits[step[rows] - 1, rows], visits[step[rows], rows]
        data["t"] = lower
        if censoring in ("right", "entry"):
            data["status"] = 1 - right
        elif censoring != "none":
            data["upper"] = upper
        if censoring in ("entry", "mixed"):
            data["entry"] = entry
        return data

    def recorded(self, data):
        """Return the frame with the columns t, upper and entry, as the model reads them."""
        upper = data.get("upper", np.where(data.get("status", 1), data["t"], np.inf))
        return data.assign(upper=upper, entry=data.get("entry", 0.0))

    def loglikeobs(self, params, data):
        """Return each row's log-likelihood by brute force."""
        law, data = self.distribution(params, data), self.recorded(data)
        t, upper = data["t"].to_numpy(), data["upper"].to_numpy()
        with np.errstate(all="ignore"):
            density = law.pdf(t) * (t if self.is_log else 1)
            probability = law.sf(t) - np.where(np.isinf(upper), 0, law.sf(upper))
        return np.log(np.where(upper == t, density, probability) / law.sf(data["entry"].to_numpy()))


CENSORING = ("none", "right", "left", "interval", "entry", "mixed")

FAMILIES = [
    Case("bs", bs, {"alpha": 0.6}, dispersion="alpha"),
    Case("logbs", bs, {"alpha": 0.6}, dispersion="alpha"),
    Case("bsr", bs_mean, {"delta": 5.0}, dispersion="delta"),
    Case("bst", bs_student, {"alpha": 0.5}, dispersion="alpha"),
    Case("weibull", lambda s, k: stats.weibull_min(k, scale=s), {"shape": 1.7}, dispersion="shape"),
    Case("exponential", lambda s: stats.expon(scale=s), {}),
    Case("lognormal", lambda s, sd: stats.lognorm(sd, scale=s), {"sigma": 0.7}, dispersion="sigma"),
    Case("loglogistic", lambda s, k: stats.fisk(k, scale=s), {"shape": 3.0}, dispersion="shape"),
    Case("gamma", lambda m, k: stats.gamma(k, scale=m / k), {"shape": 2.5}, dispersion="shape"),
    Case("gengamma", gengamma, {"sigma": 0.6, "Q": 0.8}, dispersion="sigma"),
    # Where the three shapes are best determined; elsewhere many samples have no finite maximum.
    Case("leil2", leil2, {"alpha": 2.0, "gamma": 0.1, "sigma": 0.06}, dispersion="sigma"),
    Case("mole", mole, {"shape": 0.8, "tilt": 4.0}, dispersion="shape"),
]
LINKS = [
    Case(case.name, case.reference, case.shapes, {"link": link}, case.dispersion)
    for case in FAMILIES
    if case.name in ("bs", "bsr")
    for link in ("identity", "sqrt")
]

every_family = pytest.mark.parametrize("case", FAMILIES, ids=lambda case: case.id)
every_family_and_link = pytest.mark.parametrize("case", FAMILIES + LINKS, ids=lambda case: case.id)
every_censoring = pytest.mark.parametrize("censoring", CENSORING)


def case_named(name):
    return next(case for case in FAMILIES if case.name == name)
