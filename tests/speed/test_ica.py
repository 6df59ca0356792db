"""Both ICA methods against one extended Infomax fit to the same, decimated samples."""

from dataclasses import replace

import numpy as np
import pytest
from mne.preprocessing import infomax
from scipy.stats import differential_entropy

from erpbench.core.method import SharedWork
from erpbench.simulation.design import CAP, Design
from erpbench.simulation.simulator import Simulator
from erpbench.testing import example
from erpbench_methods.ica import IcaMulti, IcaSingle
from erpbench_methods.ica.unmixing import unmix, whiten

pytestmark = pytest.mark.benchmark(group="ica")


@pytest.fixture(scope="module")
def subject():
    """120 trials × 20 channels × 276 samples of the synthetic background."""
    simulator = Simulator(Design())
    scale_uv = simulator.totals(simulator.names[:1]).scale_uv(0, 1)
    return next(simulator.draws(simulator.names[0])).subject(scale_uv)[0]


def test_ica_ours(benchmark, subject):
    context = example(channels=CAP[:20]).context

    def both():
        fresh = replace(context, _shared=SharedWork())
        return [method.estimate(subject, fresh) for method in (IcaSingle(), IcaMulti())]

    assert [e.flag for e in benchmark.pedantic(both, rounds=5, warmup_rounds=1)] == ["", ""]


def test_ica_peer(benchmark, subject):
    samples = np.hstack([*subject.target.data_uv[..., ::4], *subject.standard.data_uv[..., ::4]])
    white, _ = whiten(samples, 32)
    options = {"extended": True, "rng": 0, "verbose": "error"}
    theirs = benchmark.pedantic(infomax, (white.T,), options, rounds=3)
    ours = unmix(white, "picard", 32, 500, 1e-3, 0).unmixing

    def information_removed(unmixing):
        entropies = differential_entropy(white.T) - differential_entropy((unmixing @ white).T)
        return entropies.sum() + np.linalg.slogdet(unmixing)[1]

    # Nearly Gaussian sources have no unique solution, so compare how well each separates.
    assert information_removed(ours) > 0.95 * information_removed(theirs) > 0
