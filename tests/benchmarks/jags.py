"""Effective draws per CPU second beside JAGS, for gamma rates on the HIV data.

Run ``python -m tests.benchmarks.jags``. It needs R with rjags. JAGS samples the latent rates and
frailties, as BUGS programs do, and is charged for sampling alone. bslife is charged for all of
``fit_bayes``. One estimator of the effective sample size serves both.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bslife.bayes.convergence import Convergence
from tests.bayes.references import build, hiv

SCRIPT = """
library(rjags)
d <- read.csv("hiv.csv")
censored <- 1 - d$event
program <- "model {
  for (i in 1:n) {
    censored[i] ~ dinterval(t[i], limit[i])
    t[i] ~ dexp(rate[i])
    rate[i] ~ dgamma(exp(a[i]), exp(b[1] + b[2] * age[i] + b[3] * drug[i]))
    a[i] ~ dnorm(0, precision)
  }
  for (j in 1:3) { b[j] ~ dnorm(1, 0.001) }
  precision ~ dgamma(10, 0.1)
  s2 <- 1 / precision
}"
data <- list(n = nrow(d), censored = censored, t = ifelse(censored, NA, d$months),
             limit = d$months + d$event, age = d$age, drug = d$drug)
start <- list(t = ifelse(censored, d$months + 1, NA), b = c(2, 0, 0),
              .RNG.name = "base::Mersenne-Twister", .RNG.seed = as.integer(commandArgs(TRUE)))
model <- jags.model(textConnection(program), data, start, quiet = TRUE)
update(model, 1000, progress.bar = "none")
used <- system.time(draws <- coda.samples(model, c("b", "s2"), 20000, progress.bar = "none"))
write.csv(as.matrix(draws), "draws.csv", row.names = FALSE)
cat(used[["user.self"]] + used[["sys.self"]])
"""


def has_jags():
    command = ["Rscript", "-e", "library(rjags)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def run_jags(seed):
    """Return ``(chains, draws, parameters)`` and the CPU seconds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hiv().to_csv(folder / "hiv.csv")
        (folder / "run.R").write_text(SCRIPT)
        command = ["Rscript", "run.R", str(seed)]
        output = subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return pd.read_csv(folder / "draws.csv").to_numpy()[None], float(output.stdout)


def run_bslife(seed):
    model, priors = build("R5")
    start = time.process_time()
    draws = model.fit_bayes(priors, rng=seed).draws
    return draws.to_numpy().reshape(*draws.index.levshape, -1), time.process_time() - start


def main():
    if not has_jags():
        print("Skipped: JAGS is run through R's rjags package, which is not installed.")
        return
    run_bslife(0)  # the first fit imports arviz-stats
    ratios = []
    for seed in (1, 2, 3):
        speeds, means, variances = [], [], []
        for name, run in (("JAGS", run_jags), ("bslife", run_bslife)):
            chains, seconds = run(seed)
            ess = Convergence.of(chains).bulk
            speeds.append(ess.min() / seconds)
            means.append(chains.mean(axis=(0, 1)))
            variances.append(chains.var(axis=(0, 1)) / ess)
            print(f"{name:6} {seconds:5.2f} s, least ESS {ess.min():.0f}, {speeds[-1]:.0f} per s")
        ratios.append(speeds[1] / speeds[0])
        gap = (np.abs(means[0] - means[1]) / np.sqrt(sum(variances))).max()
        print(f"ratio {ratios[-1]:.0f}; means differ by at most {gap:.1f} Monte Carlo errors")
        if gap > 4:
            raise SystemExit("The posteriors differ.")
    if min(ratios) < 10:
        raise SystemExit("bslife is less than ten times as fast.")


if __name__ == "__main__":
    main()
