"""Speed and memory, beside the peers and as the data grow.

Run ``python -m tests.benchmarks.speed``, or name some parts: peers, scaling, costs, models.
Everything uses one thread, as the peers do.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["TQDM_DISABLE"] = "1"

import subprocess
import sys
from functools import partial

import numpy as np

import bslife
import bslife.formula.api as bsf
from bslife.blocks import blocks
from tests.benchmarks import peers
from tests.benchmarks.measuring import measure, sample, seconds

MODELS = {"weibull": bslife.WeibullModel, "bs": bslife.BSModel}


def fit(family, data, **options):
    res = MODELS[family](data.time, data.exog, status=data.status).fit(**options)
    assert res.converged and np.isfinite(res.bse).all()
    return res


def from_arrays(family, data):
    return measure(lambda: fit(family, data).llf)


def from_formula(data):
    frame = data.frame

    def work():
        res = bsf.weibull(data.formula, frame, status="status").fit()
        assert np.isfinite(res.bse).all()
        return res.llf

    return measure(work)


def exact_deletion(data):
    def work():
        res = fit("weibull", data)
        return (res.params[1] - res.get_influence(exact=True).d_params[:, 1]).sum()

    return measure(work)


def report(work, run_ours, peer_name, run_peer, target=None, rounds=1):
    """Time the two in turn, so that both meet the same load; show the round of median ratio."""
    try:
        pairs = [(run_ours(), run_peer()) for _ in range(rounds)]
    except peers.MissingPeerError as reason:
        print(f"{work:<36} {peer_name} skipped: {reason}", flush=True)
        return
    ratios = np.array([peer.seconds / ours.seconds for ours, peer in pairs])
    (ours, peer), ratio = pairs[ratios.argsort()[rounds // 2]], np.median(ratios)
    if abs(ours.result - peer.result) > 1e-6 * abs(peer.result):
        raise SystemExit(f"{work}: bslife reached {ours.result}, but {peer_name} {peer.result}")
    spread = f", {ratios.min():.2f} to {ratios.max():.2f} in {rounds} rounds" * (rounds > 1)
    verdict = f" (target {target}: {'met' if ratio >= target else 'MISSED'})" if target else ""
    print(
        f"{work:<36} {1e3 * ours.seconds:9.2f} ms {ours.megabytes:7.1f} MB | {peer_name:<12} "
        f"{1e3 * peer.seconds:9.1f} ms {peer.megabytes:7.1f} MB | {ratio:6.2f} x{spread}{verdict}",
        flush=True,
    )


def beside_peers():
    long, short = sample("weibull", 10**6, 10), sample("weibull", 200, 3)
    fatigue = sample("bs", 10**5, 10)
    complete = fatigue._replace(status=np.ones_like(fatigue.status))  # VGAM's has no censoring
    weibull, bs = partial(from_arrays, "weibull"), partial(from_arrays, "bs")
    for work, data, ours, peer, target, rounds in [
        ("Weibull 1,000,000 x 10, arrays", long, weibull, peers.survreg, 15, 1),
        ("  from a formula", long, from_formula, peers.survreg, 5, 1),
        ("Weibull 200 x 3, arrays", short, weibull, peers.survreg, 1.5, 9),
        ("  from a formula", short, from_formula, peers.lifelines, 10, 3),
        ("BS 100,000 x 10, arrays", fatigue, bs, peers.surpyval, 30, 3),
        ("  uncensored", complete, bs, peers.vgam, None, 1),
        ("Exact deletion, each of 200 rows", short, exact_deletion, peers.survreg_deletion, 20, 5),
    ]:
        report(
            work,
            partial(ours, data),
            peer.__name__.partition("_")[0],
            partial(peer, data),
            target,
            rounds,
        )


def scaling():
    for family in MODELS:
        previous = None
        for nrows in (10**5, 10**6, 10**7):
            data = sample(family, nrows, 10)
            timing = from_arrays(family, data)
            growth = f"{timing.seconds / previous:5.1f} x the time of a tenth" if previous else ""
            share = 1e6 * timing.megabytes / data.exog.nbytes
            print(
                f"{family:<8} {nrows:>10,} rows {timing.seconds:7.3f} s, extra memory {share:.2f} "
                f"x the design {growth}",
                flush=True,
            )
            previous = timing.seconds


def import_seconds(module):
    program = (
        f"import time; start = time.perf_counter(); import {module}; print(time.perf_counter() - "
        "start)"
    )
    return float(
        subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
    )


def iteration_over_floor(family, exponentials):
    """Compare one Newton iteration with one weighted X'X and the family's exponentials."""
    data = sample(family, 10**6, 10)
    state = fit(family, data).outcome.fit

    def floor():
        for rows in blocks(len(data.time)):
            exog = data.exog[rows]
            (exog.T * exponentials(state.cases.lifetimes.lower[rows])) @ exog

    with np.errstate(all="ignore"):
        iteration, least = (
            seconds(lambda: state.cases.evaluate(state.theta[None]))[0],
            seconds(floor)[0],
        )
    print(
        f"{family} iteration at 1,000,000 rows: {1e3 * iteration:.0f} ms, {iteration / least:.1f} "
        "x the floor"
    )


def study(n_jobs):
    estimators = {"robust": lambda data: fit("bs", data, estimator="robust")}
    return bslife.simulation.monte_carlo(
        lambda rng: sample("bs", 200, 3, rng), estimators, {"alpha": 0.8}, 400, 0, n_jobs
    )


def costs():
    ours, base = np.min(
        [[import_seconds(name) for name in ("bslife", "statsmodels.base.model")] for _ in range(7)],
        axis=0,
    )
    print(f"import bslife: {ours:.2f} s, {ours / base:.2f} x import statsmodels.base.model")
    iteration_over_floor("weibull", np.exp)
    iteration_over_floor("bs", lambda e: np.sinh(e) + np.log(np.cosh(e)))
    short, tiny = sample("bs", 200, 3), sample("bs", 40, 1)
    long, wide = sample("bs", 10**5, 10), sample("bs", 10**5, 199)
    for name, data, work in [
        ("Robust fit, 200 x 3", short, lambda res: fit("bs", short, estimator="robust")),
        ("Robust fit, 100,000 x 10", long, lambda res: fit("bs", long, estimator="robust")),
        ("diagnose(), 200 x 3", short, lambda res: res.diagnose(rng=0)),
        ("999 bootstrap refits, 40 x 1", tiny, lambda res: res.bootstrap(999, rng=0)),
    ]:
        one_fit, res = seconds(partial(fit, "bs", data))
        elapsed = seconds(partial(work, res))[0]
        print(f"{name}: {1e3 * elapsed:.1f} ms, {elapsed / one_fit:.1f} fits", flush=True)
    print(f"BS, 100,000 rows x 200 columns: {seconds(partial(fit, 'bs', wide))[0]:.2f} s")
    for n_jobs in (1, 2):
        study(n_jobs)  # start the workers
        print(
            f"Monte Carlo study of 400 robust fits, {n_jobs} worker(s): "
            f"{seconds(partial(study, n_jobs))[0]:.1f} s"
        )


def newer_models():
    data = sample("weibull", 20_000, 5)
    frame = data.frame
    report(
        "Generalized gamma 20,000 x 5",
        lambda: measure(lambda: bsf.gengamma(data.formula, frame, status="status").fit().llf),
        "lifelines",
        partial(peers.lifelines_gengamma, data),
        50,
    )
    data, rng = sample("weibull", 100_000, 5), np.random.default_rng(1)
    cured = rng.random(len(data.time)) < 0.3
    stops = rng.uniform(0, np.quantile(data.time, 0.999), len(cured))
    data = data._replace(time=np.where(cured, stops, data.time), status=data.status * ~cured)
    plain = seconds(partial(fit, "weibull", data))[0]
    for name, design in (("a constant share", data.exog[:, :1]), ("5 covariates", data.exog)):
        build = partial(
            bslife.WeibullModel, data.time, data.exog, status=data.status, exog_cure=design
        )
        elapsed = seconds(lambda build=build: build().fit().bse)[0]
        print(f"Cure fit, 100,000 x 5, {name}: {1e3 * elapsed:.0f} ms, {elapsed / plain:.1f} fits")


if __name__ == "__main__":
    parts = {"peers": beside_peers, "scaling": scaling, "costs": costs, "models": newer_models}
    for part in sys.argv[1:] or parts:
        parts[part]()
