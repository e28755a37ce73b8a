"""Independent definitions of the models that are no plain family: mixtures and step hazards."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.cases import Case, case_named

CUTS = np.array([0.0, 2, 4, 7, 12, 1e4])


class ByCurves:
    """A distribution given by `sf` and `pdf`; quantiles come from bisection."""

    def cdf(self, t):
        return 1 - self.sf(t)

    def ppf(self, p):
        low, high = -40.0, 40.0
        for _ in range(50):
            middle = (low + high) / 2
            above = self.cdf(np.exp(middle)) > p
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.where(high == 40, np.inf, np.exp(high))


class RateMixture(ByCurves):
    """Weibull lives given a rate, summed over a grid of log rates."""

    log_rates = np.arange(-45, 6, 0.2)

    def __init__(self, scale, shape, frailty_var):
        z, weights = special.roots_hermitenorm(24)
        densities = stats.loggamma.pdf(self.log_rates[:, None], np.exp(np.sqrt(frailty_var) * z))
        self.masses = 0.2 * densities @ weights / weights.sum()
        self.masses[0] += 1 - self.masses.sum()  # the rates that are as good as zero
        self.scale, self.shape = scale, shape
        self.frailties, self.weights = np.exp(np.sqrt(frailty_var) * z), weights / weights.sum()

    def log_moments(self):
        means, variances = (special.polygamma(order, self.frailties) for order in (0, 1))
        mean = means @ self.weights
        variance = (variances + (means - mean) ** 2) @ self.weights + (np.pi / self.shape) ** 2 / 6
        return np.log(self.scale) - mean - np.euler_gamma / self.shape, np.sqrt(variance)

    def given_rates(self, t):
        """Return the survival and the density at each rate, on a last axis."""
        t, shape = np.asarray(t, float)[..., None], np.asarray(self.shape)[..., None]
        with np.errstate(all="ignore"):
            hazard = (t / self.scale[:, None] * np.exp(self.log_rates)) ** shape
            return np.exp(-hazard), shape * hazard * np.exp(-hazard) / t

    def sf(self, t):
        return self.given_rates(t)[0] @ self.masses

    def pdf(self, t):
        return self.given_rates(t)[1] @ self.masses


class Steps(ByCurves):
    def __init__(self, risk, *rises):
        self.risk, self.rates = risk, rises / np.diff(CUTS)

    def sf(self, t):
        widths = np.append(np.diff(CUTS)[:-1], np.inf)
        return np.exp(
            -self.risk * (np.clip(np.asarray(t)[..., None] - CUTS[:-1], 0, widths) @ self.rates)
        )

    def pdf(self, t):
        return self.risk * self.rates[np.searchsorted(CUTS[1:-1], t)] * self.sf(t)


class WithCure(ByCurves):
    def __init__(self, susceptible, logit):
        self.susceptible, self.share = susceptible, special.expit(logit)

    def sf(self, t):
        return self.share + (1 - self.share) * self.susceptible.sf(t)

    def pdf(self, t):
        return (1 - self.share) * self.susceptible.pdf(t)


@dataclass
class Labelled(Case):
    label: str = ""

    @property
    def id(self):
        return self.label


class CoxCase(Labelled):
    def distribution(self, params, data):
        x, g, *rises = params
        return Steps(np.exp(x * data["x"].to_numpy() + g * data["g"].to_numpy()), *rises)

    def sample(self, censoring, n=120, seed=1):
        return case_named("weibull").sample(censoring, n, seed)

    def recorded(self, data):
        """Move the times out to the cuts."""
        data = super().recorded(data)
        survived, exact = np.isinf(data["upper"]), data["upper"] == data["t"]
        below, above = (
            np.searchsorted(CUTS, data["t"], "right") - 1,
            np.searchsorted(CUTS, data["t"]),
        )
        ends = np.append(CUTS, np.inf)[np.searchsorted(CUTS, data["upper"])]
        entry = CUTS[np.searchsorted(CUTS, data["entry"], "right") - 1]
        lower = CUTS[np.select([survived, exact], [above, above - 1], below)]
        return data.assign(t=lower, upper=ends, entry=entry)


def stretched(data, life):
    """Multiply the times, and let the rows that entered late do so at one early age."""
    times = {name: data[name] * life for name in ("t", "upper") if name in data}
    if "entry" in data:
        times["entry"] = np.where((data["entry"] > 0) & (times["t"] > 0.5), 0.5, 0.0)
    return data.assign(**times)


class GroupCase(Labelled):
    """Groups of three share their covariates and their rate."""

    def sample(self, censoring, n=120, seed=1):
        data = case_named("weibull").sample(censoring, n, seed)
        data["lot"] = np.arange(n) // 3
        rng = np.random.default_rng(seed)
        x, g = rng.uniform(size=n)[data["lot"]], data["lot"] % 2
        life = np.exp(0.6 * (x - data["x"]) - 0.4 * (g - data["g"]))
        life /= rng.gamma(np.exp(rng.normal(0, 0.7, n)))[data["lot"]]
        return stretched(data, life).assign(x=x, g=1.0 * g)

    def loglikeobs(self, params, data):
        law, seen = self.distribution(params, data), self.recorded(data)
        (alive, density), beyond = law.given_rates(seen["t"]), law.given_rates(seen["upper"])[0]
        rows = np.where((seen["t"] == seen["upper"]).to_numpy()[:, None], density, alive - beyond)
        entered = law.given_rates(seen["entry"])[0]
        lots = [(data["lot"] == lot).to_numpy() for lot in np.unique(data["lot"])]
        return np.log(
            [rows[m].prod(0) @ law.masses / (entered[m].prod(0) @ law.masses) for m in lots]
        )


@dataclass
class CureCase(Labelled):
    def distribution(self, params, data):
        *own, intercept, slope = params
        return WithCure(super().distribution(own, data), intercept + slope * data["g"].to_numpy())

    def sample(self, censoring, n=120, seed=1):
        """Let a third of the units outlive a long test; with no censoring, none is cured."""
        data = case_named(self.name).sample(censoring, n, seed)
        if censoring == "none":
            return data
        cured = np.random.default_rng(seed + 1).uniform(size=n) < 0.3
        data.loc[cured, "t"] = np.linspace(3, 5, cured.sum()) * data["t"].quantile(0.9)
        data.loc[cured, "upper" if "upper" in data else "status"] = np.inf if "upper" in data else 0
        return data


def cured(name):
    plain = case_named(name)
    shapes = plain.shapes | {"cure:Intercept": -0.8, "cure:g": 0.0}
    return CureCase(
        name, plain.reference, shapes, {"cure": "~ g"}, plain.dispersion, f"{name}-cure"
    )


class Shifted(ByCurves):
    """A distribution averaged over a normal shift of its log, by a dense sum."""

    def __init__(self, plain, sd, count):
        self.v = np.linspace(-8, 8, count)
        self.plain, self.factors = plain, np.exp(-sd * self.v)
        self.masses = stats.norm.pdf(self.v) * (self.v[1] - self.v[0])

    def given_rates(self, t):
        t = np.asarray(t, float)
        scaled = np.multiply.outer(self.factors, t + np.zeros(np.shape(self.plain.sf(1.0))))
        with np.errstate(all="ignore"):
            survival, density = (
                np.moveaxis(np.nan_to_num(f(scaled)), 0, -1)
                for f in (self.plain.sf, self.plain.pdf)
            )
            return survival, density * self.factors

    def log_moments(self):
        logs = np.log(self.plain.ppf((np.arange(4000)[:, None] + 0.5) / 4000))
        return logs.mean(), np.sqrt(logs.var() + np.log(self.factors) ** 2 @ self.masses)

    sf, pdf = RateMixture.sf, RateMixture.pdf


class InterceptCase(GroupCase):
    """Groups of three share an effect, and their rows have covariates of their own."""

    def distribution(self, params, data):
        count = 2001 if self.name == "leil2" else 161  # its density has a sharp edge
        return Shifted(super().distribution(params[:-1], data), np.asarray(params)[-1], count)

    def sample(self, censoring, n=120, seed=1):
        options = {key: value for key, value in self.options.items() if key != "groups"}
        shapes = {key: value for key, value in self.shapes.items() if key != "group_sd"}
        data = Case(self.name, self.reference, shapes, options).sample(censoring, n, seed)
        data["lot"] = np.arange(n) // 3
        life = np.exp(0.5 * np.random.default_rng(seed).normal(size=n))[data["lot"]]
        return stretched(data, life)

    def loglikeobs(self, params, data):
        exact = self.recorded(data).eval("t == upper") & self.is_log
        return (
            super().loglikeobs(params, data)
            + np.log(data["t"].where(exact, 1)).groupby(data["lot"]).sum().to_numpy()
        )


class EpisodeCase(Labelled):
    """Each row is cut into two episodes at the same stress, which must change nothing."""

    def sample(self, censoring, n=120, seed=1):
        return case_named(self.name).sample(censoring, n, seed)

    def model(self, data, rhs="x + g", freq_weights=1.0, **keywords):
        seen = self.recorded(data).assign(unit=data.index, count=freq_weights)
        seen = seen.drop(columns="status", errors="ignore")
        cut = seen["entry"] + 0.4 * (seen["t"] - seen["entry"])
        first = seen.assign(t=cut, upper=np.inf)[cut > seen["entry"]]
        episodes = pd.concat([seen.assign(entry=cut), first])
        return super().model(episodes, rhs, freq_weights="count", **keywords)


def with_groups(plain):
    shapes, options = plain.shapes | {"group_sd": 0.5}, plain.options | {"groups": "lot"}
    return InterceptCase(
        plain.name, plain.reference, shapes, options, plain.dispersion, f"{plain.id}-groups"
    )


def _exponential_rates(scale, frailty_var):
    return RateMixture(scale, 1.0, frailty_var)


OTHERS = [
    Labelled("gamma_rates", _exponential_rates, {"frailty_var": 0.5}, label="gamma_rates"),
    Labelled(
        "gamma_rates",
        lambda scale, shape: RateMixture(scale, shape, 0.0),
        {"shape": 1.5},
        {"baseline": "weibull", "frailty_var": 0},
        "shape",
        "gamma_rates-weibull",
    ),
    GroupCase(
        "gamma_rates",
        _exponential_rates,
        {"frailty_var": 0.5},
        {"groups": "lot"},
        label="gamma_rates-groups",
    ),
    CoxCase("cox_gamma_process", Steps, {}, {"cuts": CUTS}, label="cox_gamma_process"),
    cured("weibull"),
    with_groups(case_named("weibull")),
    EpisodeCase(
        "weibull",
        case_named("weibull").reference,
        {"shape": 1.7},
        {"id": "unit"},
        "shape",
        "weibull-id",
    ),
]
