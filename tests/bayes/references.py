"""The models of Uêda (2005) as she states them, and their posteriors by grid quadrature.

R11's values are from importance sampling. A cell holds the mean, sd, 2.5% and 97.5%.
"""

import numpy as np
from scipy import stats

import bslife
import bslife.formula.api as bsf

CUTS = [0, 3, 6, 12, 24, 36, 61]


def leukemia():
    return bslife.datasets.load("leukemia").eval("x = log10_wbc - 4.095882")


def hiv():
    return bslife.datasets.load("hiv").eval("age = age - 36.04")


def kevlar():
    return bslife.datasets.load("kevlar").assign(x=lambda data: -np.log(data["stress_psi"]))


def normal(mean, variance=1000):
    return stats.norm(mean, np.sqrt(variance))


def build(name):
    """Return a reference model and its priors."""
    tight = {"frailty_var": stats.invgamma(10, scale=0.1)}
    blood = {"Intercept": normal(1), "x": normal(1.5)}
    ones = dict.fromkeys(["Intercept", "age", "drug"], normal(1))
    zeros = dict.fromkeys(["age", "drug"], normal(0))
    on_hiv = ("months ~ age + drug", hiv())
    by_stress = {"status": "event", "groups": "stress_psi", "frailty_mean": None}
    stress = {"frailty_mean": normal(-174), "x": normal(20)}
    return {
        "R1": lambda: (bsf.exponential("weeks ~ x", leukemia()), blood),
        "R2": lambda: (bsf.gamma_rates("weeks ~ x", leukemia()), blood | tight),
        "R3": lambda: (
            bsf.weibull("weeks ~ x", leukemia()),
            {"Intercept": normal(4), "x": normal(-2), "shape": stats.gamma(1)},
        ),
        "R4": lambda: (bsf.exponential(*on_hiv, status="event"), ones),
        "R5": lambda: (bsf.gamma_rates(*on_hiv, status="event"), ones | tight),
        "R6": lambda: (
            bsf.gamma_rates("weeks ~ x", leukemia(), baseline="weibull"),
            {
                "Intercept": normal(4, 1),
                "x": normal(-2, 1),
                "shape": stats.gamma(1),
                "frailty_var": stats.invgamma(1),
            },
        ),
        "R7": lambda: (
            bsf.exponential("hours ~ x", kevlar(), status="event"),
            {"Intercept": normal(174), "x": normal(20)},
        ),
        "R8": lambda: (
            bsf.gamma_rates("hours ~ 0 + x", kevlar(), frailty_var=0, **by_stress),
            stress,
        ),
        "R9": lambda: (
            bsf.gamma_rates("hours ~ 0 + x", kevlar(), **by_stress),
            stress | {"frailty_var": stats.invgamma(3)},
        ),
        "R10": lambda: (
            bsf.cox_gamma_process(
                *on_hiv, status="event", cuts=CUTS, prior_mean=lambda t: 0.1 * t, confidence=1
            ),
            zeros,
        ),
        "R11": lambda: (
            bsf.cox_gamma_process(
                *on_hiv,
                status="event",
                cuts=CUTS,
                on="hazard",
                prior_mean=lambda t: np.interp(t, CUTS, np.arange(7) / 100),
                confidence=100,
            ),
            zeros,
        ),
    }[name]()


POSTERIORS = {
    "R1": {"Intercept": "3.993 0.250 3.533 4.512", "x": "-1.101 0.418 -1.915 -0.275"},
    "R2": {
        "Intercept": "3.365 0.401 2.578 4.153",
        "x": "-1.926 0.684 -3.267 -0.579",
        "frailty_var": "0.01106 0.00389 0.00584 0.02070",
    },
    "R3": {
        "Intercept": "3.968 0.293 3.380 4.544",
        "x": "-1.147 0.490 -2.174 -0.228",
        "shape": "0.938 0.195 0.592 1.354",
    },
    "R4": {
        "Intercept": "2.848 0.156 2.554 3.164",
        "age": "-0.0916 0.0161 -0.1233 -0.0600",
        "drug": "-1.006 0.225 -1.447 -0.563",
    },
    "R5": {
        "Intercept": "2.430 0.233 1.973 2.889",
        "age": "-0.0871 0.0244 -0.1349 -0.0392",
        "drug": "-0.864 0.331 -1.512 -0.215",
        "frailty_var": "0.01089 0.00375 0.00580 0.02017",
    },
    "R6": {
        "Intercept": "3.457 0.382 2.740 4.247",
        "x": "-2.152 0.492 -3.090 -1.142",
        "shape": "2.216 1.125 0.816 5.095",
        "frailty_var": "0.615 0.402 0.185 1.664",
    },
    "R7": {"Intercept": "202.8 22.70 158.3 247.3", "x": "23.61 2.750 18.22 29.00"},
    "R10": {
        "age": "0.1014 0.0186 0.0651 0.1382",
        "drug": "0.831 0.250 0.342 1.323",
        "h1": "0.1933 0.0503 0.1099 0.3056",
        "h2": "0.1797 0.0560 0.0893 0.3068",
        "h3": "0.569 0.140 0.332 0.880",
        "h4": "0.423 0.172 0.157 0.823",
        "h5": "1.000 0.398 0.391 1.930",
        "h6": "2.348 0.952 0.912 4.591",
    },
    "R11": {
        "age": "0.1102 0.0176 0.0762 0.1451",
        "drug": "1.131 0.239 0.663 1.600",
        "delta1": "0.04435 0.00925 0.0278 0.0638",
        "delta2": "0.00792 0.00651 0.00027 0.0241",
        "delta3": "0.00888 0.00737 0.00029 0.0273",
        "delta4": "0.00539 0.00519 0.00014 0.0192",
        "delta5": "0.00994 0.00925 0.00028 0.0343",
        "delta6": "0.00987 0.00958 0.00026 0.0354",
    },
}
LPML = {"R1": -87.34, "R2": -87.71, "R3": -88.47, "R4": -268.44, "R5": -280.05, "R6": -87.70}
