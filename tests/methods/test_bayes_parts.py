"""The numerical parts of ``bayes``, against direct calculations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal, norm

from erpbench.testing import example
from erpbench_methods.bayes import priors, rest
from erpbench_methods.bayes.amplitudes import Amplitudes
from erpbench_methods.bayes.data import Data, Design
from erpbench_methods.bayes.latencies import Latencies
from erpbench_methods.bayes.noise import Noise, White, cosines
from erpbench_methods.bayes.posterior import Rest, infer


@pytest.fixture(scope="module")
def small():
    case = example(n_trials=4, seed=100)
    design = Design.of(case.subject.target.metadata, case.context)
    return White.of(Data.of(case.subject, case.context, design, use_rt=False))


def test_the_posterior_is_that_of_a_mixture_of_gaussians(small):
    """Given a latency and a shift, a trial is Gaussian. SciPy's densities give the posterior."""
    rng, precision = np.random.default_rng(100), np.array([1.0, 0.4, 2.0, 1.0])
    waves, rests = rng.normal(size=(41, 6)), rng.normal(size=(3, 6))
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    trials, link = rng.normal(1, 1.5, (4, 6)), rng.dirichlet(np.ones(3), 41)
    log_likelihoods = (trials @ rests.T - np.sum(rests**2, axis=1) / 2) * precision[:, None]
    found = infer(
        replace(small, precision=precision),
        trials @ waves.T,
        Amplitudes(np.full(4, 2.0), 0.5, 0.7),
        Latencies.guess(small.data),
        Rest(log_likelihoods, (waves @ rests.T)[None], link[None]),
    )

    trial, noise = trials[1], np.eye(6) / precision[1]
    present = [
        [multivariate_normal.pdf(trial, 2 * w + r, noise + 0.5 * np.outer(w, w)) for r in rests]
        for w in waves
    ]
    absent = np.array([multivariate_normal.pdf(trial, r, noise) for r in rests])
    prior = found.latencies.expected[1][:, None] * link
    held = 0.7 * prior * present
    joint = held + 0.3 * prior * absent
    assert found.latency[1] == pytest.approx(joint.sum(axis=1) / joint.sum(), abs=1e-6)
    assert found.shift[1] == pytest.approx(joint.sum(axis=0) / joint.sum(), abs=1e-6)
    assert found.held[1] == pytest.approx(held.sum(axis=1) / joint.sum(), abs=1e-6)


def test_a_trials_prior_is_what_the_other_trials_predict(small):
    likelihoods = norm.pdf(priors.LATENCIES, np.c_[[0.3, 0.4, 0.5, 0.8]], 0.1)
    found = Latencies.guess(small.data).updated(small.data, likelihoods[None]).expected[3]
    weights = np.exp(priors.distribution_log_prior(small.data.expected, n_cells=1))
    weights *= np.prod(likelihoods[:3] @ priors.distributions().T, axis=0)
    assert found == pytest.approx(weights @ priors.distributions() / weights.sum(), abs=1e-5)


def test_a_delay_moves_a_wave_between_samples():
    times = np.linspace(-1, 2, 61)
    before, after = (cosines(61) @ norm.pdf(times, centre, 0.2) for centre in (0.4, 0.533))
    assert rest.delays(times, np.array([0.133]))[0] @ before == pytest.approx(after, abs=0.02)


def test_the_noise_model_whitens_unseen_sources_with_different_spectra():
    rng = np.random.default_rng(100)
    poles = ([1, -0.9], [1, -0.5, 0.6], [1])
    sources = [lfilter([1], a, rng.normal(size=(800, 100)))[:, 50:] for a in poles]
    data = rng.normal(size=(3, 3)) @ np.stack(sources, axis=1)
    white = Noise.fit(data[:400]).whiten(data[400:] + rng.normal(0, 50, (400, 3, 1)))
    covariances = np.einsum("ikc,ikd->kcd", white, white) / 400
    assert np.abs(covariances - np.eye(3)).mean() < 0.1


def test_every_waveform_peaks_at_its_latency_and_has_its_width():
    times = np.linspace(-2, 3, 2001)
    curves = priors.waveforms(times)[0]
    assert np.abs(times[curves.argmax(axis=2)] - priors.LATENCIES).max() < 1e-9
    widths = np.sum(curves[:, 20] > 0.5, axis=1) * (times[1] - times[0])
    assert widths == pytest.approx(np.repeat(priors.WIDTHS, len(priors.SKEWS)), abs=0.005)
