"""How often each tail of 95% limits errs in small life tests.

Run ``python -m tests.benchmarks.intervals methods``, or ``wald``, or ``clusters``.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd

import bslife
from bslife.estimation.estimate import delta_errors
from bslife.estimation.lifetimes import Lifetimes
from bslife.inference.estimands import Estimand, LogParameters, Predictions
from bslife.inference.prediction import wald_limits
from bslife.inference.quantities import Quantity
from tests.benchmarks.small_tests import CELLS, Cell, LifeTest


class Answers(Estimand):
    """The log B10 life and then the log parameters, whose limits are found in one batch."""

    def __init__(self, res, use):
        request = res.model.specification.request(use, "quantile", 0.1)
        self.life = Predictions(request.quantities[0], request.law, 1)
        self.parameters = LogParameters(len(res.params))
        self.count = 1 + len(res.params)

    @staticmethod
    def _merged(of_life, of_parameters, at, members):
        merged, is_life = of_parameters(at, members - 1), members == 0
        merged = [*merged[:2], *(np.zeros((*at.shape, at.shape[1])) for _ in merged[2:])]
        if is_life.any():
            for whole, part in zip(merged, of_life(at[is_life], members[is_life]), strict=True):
                whole[is_life] = part
        return tuple(merged)

    def paired(self, log_params, members):
        return self._merged(self.life.paired, self.parameters.paired, log_params, members)

    def target(self, fit):
        parts = self.life.target(fit), self.parameters.target(fit)
        return lambda theta, members: self._merged(*parts, theta, members)

    def crossed(self, log_params, members):
        life, own = (e.crossed(log_params, slice(None)) for e in (self.life, self.parameters))
        slopes = np.broadcast_to(own[1], (*own[0].shape, own[0].shape[-1]))
        return np.hstack([life[0], own[0]]), np.hstack([life[1], slopes])


def study(test, nrep, nslow, rng):
    """Return each method's limits less the truth, r*'s on all samples, and the number left out."""
    truth = np.r_[np.log(test.b10), test.coefficients, np.log(test.shape)]
    found, left_out = {"wald": [], "rstar": [], "profile": [], "bootstrap": []}, 0
    while len(found["rstar"]) < nrep:
        time, status = test.draw(rng)
        res = status.any() and test.model(time, test.exog, status=status).fit()
        if not (res and res.converged):
            left_out += 1
            continue
        answers, estimate = Answers(res, test.use), res.outcome.estimate
        centre, slopes = (part[0] for part in answers.crossed(estimate.log_params[None], None))
        errors = estimate.standard_errors(slopes)
        for name in list(found)[: 4 if len(found["rstar"]) < nslow else 2]:
            keywords = {"nrep": 199, "rng": rng} if name == "bootstrap" else {}
            try:
                limits = res._limit_method(name, keywords, 1).limits(answers, centre, errors, 0.05)
            except ValueError:  # too few refits converged
                limits = np.full((len(truth), 2), np.nan)
            found[name].append(limits - truth[:, None])
    return {name: np.array(gaps) for name, gaps in found.items()}, left_out


def methods(options):
    for number in options.cells or range(len(CELLS)):
        cell, rng = CELLS[number], np.random.default_rng(number)
        found, left_out = study(LifeTest(cell), options.nrep, options.nslow, rng)
        rows = {"shape": -1, **({"slope": 2} if cell.coefficients > 1 else {}), "B10": 0}
        print(f"{cell}: {left_out} left out. Lower limit too high / upper limit too low, in %")
        for name, gaps in found.items():
            lower, upper = gaps[:, list(rows.values())].T
            # A limit that was not found counts as an error.
            rates = 100 * np.column_stack([np.mean(~(lower <= 0), 1), np.mean(~(upper >= 0), 1)])
            shown = (f"{row} {a:.2f}/{b:.2f}" for row, (a, b) in zip(rows, rates, strict=True))
            lost = np.isnan([lower, upper]).sum()
            print(f"  {name:9} {len(gaps)}", *shown, f"not found: {lost}", sep="  ", flush=True)


def wald(options):
    """Find how often Wald's lower limit of B10 errs, by the numbers of failures and of slopes."""
    table, rng = {}, np.random.default_rng(0)
    designs = product(("weibull", "lognormal"), (1, 2, 5, 9), (10, 20, 30, 40, 50, 60, 80))
    for family, k, failures in designs:
        test = LifeTest(Cell(family, 2 * failures, k, "random", failures))
        samples = [test.draw(rng) for _ in range(options.nrep)]
        time, status = map(np.array, zip(*samples, strict=True))
        res = test.model(
            test.scale * test.lives.rvs(len(test.scale), random_state=rng), test.exog
        ).fit()
        fit, law = res.outcome.fit, res.model.specification.request(test.use).law
        refits = fit.refit(Lifetimes(np.log(time), status), cov=True)
        good, life = refits.converged, Quantity("quantile", law.kernel, at=0.1)
        log_params = fit.coordinates.log_params(refits.theta[good])
        centre, slopes = Predictions(life, law, 1).crossed(log_params, slice(None))
        errors = delta_errors(
            slopes @ fit.coordinates.transform, refits.cov[good], refits.flat[good]
        )
        lower = wald_limits(centre, errors, 0.05)[..., 0]
        table[family, k - 1, failures] = 100 * np.mean(lower > np.log(test.b10))
    print(pd.Series(table).rename_axis(["family", "slopes", "failures"]).unstack().round(1))


def clusters(options):
    """Cover a slope with clusters of 10 units, which share some of their scatter and x's."""
    for count, between in product((6, 15), (0.2, 1.0)):
        rng, covered = np.random.default_rng(count), []
        lot = np.arange(count).repeat(10)
        for _ in range(options.nrep):
            x = np.sqrt(between) * rng.normal(size=count)[lot]
            x += np.sqrt(1 - between) * rng.normal(size=len(lot))
            life = np.exp(3 - x + 0.5 * rng.normal(size=count)[lot] + 0.5 * rng.normal(size=len(x)))
            stop = rng.lognormal(4, 1, len(x))
            model = bslife.LogNormalModel(
                np.minimum(life, stop), np.column_stack([x**0, x]), status=life <= stop
            )
            res = model.fit(cov_type="cluster", cov_kwds={"groups": lot}, use_t=True)
            lower, upper = res.conf_int()[1]
            covered.append([abs(res.params[1] + 1) < 1.96 * res.bse[1], lower < -1 < upper])
        print(f"{count} clusters, {between = }: normal and t cover", 100 * np.mean(covered, axis=0))


if __name__ == "__main__":
    studies = {"methods": methods, "wald": wald, "clusters": clusters}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--nrep", type=int, default=2000)
    parser.add_argument("--nslow", type=int, default=300, help="samples for profile and bootstrap")
    parser.add_argument("--cells", type=int, nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    studies[options.study](options)
