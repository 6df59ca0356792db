"""The posterior of each trial, over the wave's latency and the shift of the rest of the ERP."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from erpbench import Floats

from . import priors
from .amplitudes import Amplitudes
from .latencies import Latencies
from .noise import White


@dataclass(frozen=True, eq=False)
class Rest:
    """What the rest of the ERP adds to the inference."""

    log_likelihoods: Floats  # (trials, shifts)
    overlap: Floats  # (trials, latencies, shifts): its own match with the wave
    links: Floats  # (links, latencies, shifts)


_NO_REST = Rest(np.zeros((1, 1)), np.zeros((1, 1, 1)), np.ones((1, len(priors.LATENCIES), 1)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The trials' posteriors, and the distributions over trials that they suggest."""

    amplitudes: Amplitudes
    latencies: Latencies
    latency: Floats  # (trials, latencies)
    held: Floats  # the same, and that the trial holds the wave
    match: Floats  # (trials, latencies): the wave's least-squares amplitude, net of the rest
    shift: Floats  # (trials, shifts)


def infer(
    white: White,
    match: Floats,
    amplitudes: Amplitudes,
    latencies: Latencies,
    rest: Rest = _NO_REST,
) -> Posterior:
    """Apply Bayes' rule to each trial's match with the wave, which is (trials, latencies)."""
    net = match[..., None] - rest.overlap
    log_ratio = amplitudes.log_ratio(net, white.precision)
    log_mixture = amplitudes.log_mixture(log_ratio)
    log_likelihoods = log_mixture + rest.log_likelihoods[:, None]
    top = log_likelihoods.max(axis=(1, 2), keepdims=True)
    likelihoods = np.exp((log_likelihoods - top).clip(-200))

    by_link = np.einsum("ils,kls->kil", likelihoods, rest.links, optimize=True)
    latencies = latencies.updated(white.data, by_link)
    prior = np.einsum("kil,kls->ils", latencies.by_link, rest.links, optimize=True)
    joint = _normalized(prior * likelihoods)
    latency = joint.sum(axis=2)
    held = np.sum(joint * amplitudes.share * np.exp(log_ratio - log_mixture), axis=2)
    match = np.sum(joint * net, axis=2) / (latency + 1e-300)

    given_rest = _normalized(prior * softmax(rest.log_likelihoods, axis=1)[:, None]).sum(axis=2)
    amplitudes = amplitudes.updated(white, match, held, given_rest)
    return Posterior(amplitudes, latencies, latency, held, match, joint.sum(axis=1))


def _normalized(joint: Floats) -> Floats:
    joint = joint + 1e-300
    return joint / joint.sum(axis=(1, 2), keepdims=True)
