"""60 trials of 20 channels; a template of 76 samples in a window of 101."""

import warnings

import numpy as np
import pytest
from scipy.signal import correlate

from erpbench.simulation.design import CAP
from erpbench.testing import example
from erpbench_methods._matching import cross_correlate, placements
from erpbench_methods.dtw import Warper

CASE = example(channels=CAP[:20], n_trials=60, noise_uv=8)
TRIALS, TEMPLATE, COMPONENT = CASE.subject.effect, CASE.context.template, CASE.context.component
WINDOW = TRIALS.crop((248, 648))
FIRST, LATENCIES = placements(TRIALS, TEMPLATE, COMPONENT)


def our_paths():
    return Warper(WINDOW).paths(TEMPLATE.data_uv)


def our_curves():
    return cross_correlate(TRIALS.data_uv, TEMPLATE.data_uv, FIRST, len(LATENCIES))


@pytest.mark.benchmark(group="dtw", warmup=True, warmup_iterations=1)
def test_dtw_ours(benchmark):
    assert WINDOW.data_uv.shape == (60, 20, 101)
    assert benchmark(our_paths).shape == (60, 76, 2)


@pytest.mark.benchmark(group="dtw", warmup=True, warmup_iterations=1)
def test_dtw_peer(benchmark):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from tslearn.metrics import dtw_subsequence_path

    template = TEMPLATE.data_uv.T.copy()
    trials = WINDOW.data_uv.transpose(0, 2, 1).copy()
    theirs = benchmark(lambda: [dtw_subsequence_path(template, trial)[0] for trial in trials])
    assert theirs == [
        [(i, j) for i, (first, last) in enumerate(path) for j in range(first, last + 1)]
        for path in our_paths()
    ]


@pytest.mark.benchmark(group="xcorr", warmup=True, warmup_iterations=1)
def test_xcorr_ours(benchmark):
    assert benchmark(our_curves).shape == (60, len(LATENCIES))


@pytest.mark.benchmark(group="xcorr", warmup=True, warmup_iterations=1)
def test_xcorr_peer(benchmark):
    # The peer is given only the samples that it needs.
    data = TRIALS.data_uv[..., FIRST : FIRST + len(LATENCIES) + len(TEMPLATE.times_ms) - 1].copy()

    def loop():
        return [
            sum(correlate(x, k, "valid") for x, k in zip(trial, TEMPLATE.data_uv, strict=True))
            for trial in data
        ]

    np.testing.assert_allclose(benchmark(loop), our_curves(), atol=1e-8)
