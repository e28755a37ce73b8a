"""The peers' fits, each timed with its standard errors and returning its log-likelihood."""

import shutil
import subprocess
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import Timing, measure

R_PROGRAM = """
if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = 3)
table <- matrix(readBin("{path}", "double", {cells}), nrow = {nrows}, byrow = TRUE)
time <- table[, 1]; status <- table[, 2]; X <- table[, -(1:2), drop = FALSE]; rm(table)
work <- function() {{ {body} }}
before <- sum(gc(reset = TRUE)[, 2])
times <- c()
while (sum(times) < 2) {{
    start <- Sys.time(); result <- work()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
    if (length(times) == 1) peak <- sum(gc()[, 6]) - before
}}
cat(sprintf("%.17g", c(median(times), peak * 1.048576, result)))
"""


class MissingPeerError(Exception):
    pass


def in_r(package, body, sample):
    if not shutil.which("Rscript"):
        raise MissingPeerError("R is not installed")
    table = np.column_stack([sample.time, sample.status, sample.exog[:, 1:]])
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "data.bin"), Path(folder, "fit.R")
        table.tofile(path)
        script.write_text(
            R_PROGRAM.format(
                package=package, path=path.as_posix(), cells=table.size, nrows=len(table), body=body
            )
        )
        run = subprocess.run(["Rscript", script], capture_output=True, text=True, check=False)
    if run.returncode == 3:
        raise MissingPeerError(f"the R package {package} is not installed")
    if run.returncode:
        raise RuntimeError(run.stderr)
    return Timing(*map(float, run.stdout.split()))


def survreg(sample):
    return in_r(
        "survival",
        "fit <- survreg(Surv(time, status) ~ X); sqrt(diag(fit$var)); fit$loglik[2]",
        sample,
    )


def survreg_deletion(sample):
    """Refit without each row, starting from the full fit; return the sum of the refits' slopes."""
    body = """
        full <- survreg(Surv(time, status) ~ X); start <- c(coef(full), log(full$scale))
        sum(sapply(seq_along(time), function(i)
            coef(survreg(Surv(time[-i], status[-i]) ~ X[-i, ], init = start))[2]))
    """
    return in_r("survival", body, sample)


def vgam(sample):
    return in_r("VGAM", "fit <- vglm(time ~ X, bisa); sqrt(diag(vcov(fit))); logLik(fit)", sample)


def in_python(package, work):
    try:
        module = import_module(package)
    except ImportError:
        raise MissingPeerError(f"{package} is not installed; it is in the 'bench' extra") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return measure(lambda: work(module))


def lifelines(sample):
    frame, formula = sample.frame, sample.formula.partition("~")[2]
    return in_python(
        "lifelines",
        lambda module: (
            module.WeibullAFTFitter().fit(frame, "time", "status", formula=formula).log_likelihood_
        ),
    )


def lifelines_gengamma(sample):
    frame, formula = sample.frame, sample.formula.partition("~")[2]
    regressors = {"mu_": formula, "sigma_": "1", "lambda_": "1"}

    def work(module):
        fitter = module.GeneralizedGammaRegressionFitter()
        return fitter.fit(frame, "time", "status", regressors=regressors).log_likelihood_

    return in_python("lifelines", work)


def surpyval_histories(data):
    def work(module):
        columns = data["id"], data["start"], data["stop"], 1 - data["event"], data[["x"]]
        return -module.AFT(module.Weibull).fit_tvc(*(c.to_numpy() for c in columns)).neg_ll()

    return in_python("surpyval", work)


def surpyval_frailty(data):
    def work(module):
        columns = {"x": data["t"], "Z": data[["x"]], "c": 1 - data["event"], "groups": data["lot"]}
        fitter = module.Frailty(module.Weibull, "lognormal")
        return -fitter.fit(**{name: c.to_numpy() for name, c in columns.items()}).neg_ll()

    return in_python("surpyval", work)


def surpyval(sample):
    def work(module):
        fit = module.AFT(module.BirnbaumSaunders).fit(
            x=sample.time, Z=sample.exog[:, 1:], c=1 - sample.status
        )
        fit.standard_errors()
        return -fit.neg_ll()

    return in_python("surpyval", work)
