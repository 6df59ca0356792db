"""The GAM at the size of Meulman et al. (2023): 96 trials × 191 samples.

Each of 48 items occurs twice. mgcv takes several times longer with one item a trial.
"""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from erpbench import Component, Subject, Trials
from erpbench.testing import example
from erpbench_methods.gam import Gam

pytestmark = pytest.mark.benchmark(group="gam")
TIMES_MS = np.arange(-500.0, 1401, 10)
CONTEXT = replace(example().context, component=Component.named("p600", channels=("Pz",)))

# One fit for each line read, so that starting R and loading the data are not timed.
SERVER = """
library(mgcv); y <- as.matrix(read.table("trials.txt")); time <- seq(-500, 1400, 10)
d <- data.frame(y = c(t(y)), Time = time, U = rep(1:0, each = 48 * 191),
                Item = factor(rep(1:48, each = 191)))
input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  m <- bam(y ~ s(Time) + s(Time, by = U) + s(Time, Item, bs = "fs", m = 1), data = d,
           discrete = TRUE)
  p <- predict(m, data.frame(Time = time, U = 1, Item = "1"), type = "terms")
  cat(p[, 2], "\\n"); flush(stdout())
}
"""


@pytest.fixture(scope="module")
def trials():
    """A P600 in the first 48 trials, in a random walk and white noise."""
    steps, white = np.random.default_rng(0).normal(size=(2, 96, 191))
    data = steps.cumsum(axis=1) + 8 * white
    data[:48] += 10 * np.exp(-(((TIMES_MS - 800) / 250) ** 2))
    return data


def ours(data):
    items = pd.DataFrame({"item": range(48)})
    target, standard = (Trials(x[:, None], TIMES_MS, ("Pz",), items) for x in np.split(data, 2))
    return Gam(trial_smooths=False).estimate(Subject("s", target, standard), CONTEXT)


def test_gam_ours(benchmark, trials):
    assert benchmark(ours, trials).latency_ms == pytest.approx(800, abs=30)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript with mgcv")
def test_gam_peer(benchmark, trials, tmp_path):
    np.savetxt(tmp_path / "trials.txt", trials)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(["Rscript", "-e", SERVER], cwd=tmp_path, text=True, **pipes) as r:

        def fit():
            print(file=r.stdin, flush=True)
            return np.array(r.stdout.readline().split(), dtype=float)

        smooth = benchmark.pedantic(fit, rounds=3, warmup_rounds=1)
    np.testing.assert_allclose(ours(trials).curves["smooth"], smooth, atol=0.02 * smooth.max())
