"""The rest of the ERP: what the wave leaves of the average, with no assumed shape or map."""

import numpy as np

from erpbench import Floats

from ..ml import denoised, lanczos
from . import priors
from .data import Data
from .noise import White, cosines
from .posterior import Posterior, Rest
from .wave import Wave

_FOLDS = 5


def delays(times: Floats, shifts: Floats) -> Floats:
    """Return (shifts, frequencies, frequencies): operators that delay a spectrum, by a sinc."""
    sources = (times - shifts[:, None]).clip(times[0], times[-1])  # the end values carry on
    weights = lanczos((sources[..., None] - times) / (times[1] - times[0]))
    basis = cosines(len(times))
    return basis @ (weights / weights.sum(axis=2, keepdims=True)) @ basis.T


def learn(white: White, wave: Wave, posterior: Posterior, shift: Floats, delay: Floats) -> Rest:
    """Judge each trial by the rest as the other folds have it, realigned by ``shift``."""
    pattern, spectra = white.noise.in_space @ wave.map.whole, white.spectra(wave.curves)
    waves = white.spectra(wave.courses(white, posterior))[..., None] * pattern
    readers = np.tensordot(shift, delay, 1).transpose(0, 2, 1)
    aligned = readers @ (white.trials - waves)
    group = white.noise.whiten(white.data.group[None])[0]
    group -= _gain(waves.mean(axis=0), group) * waves.mean(axis=0)

    log_likelihoods = np.empty(shift.shape)
    overlap = np.empty((len(shift), len(spectra), len(delay)))
    folds = np.arange(len(shift)) % _FOLDS
    for fold in np.unique(folds):
        own = folds == fold
        weights = np.where(own, 0, white.precision)
        moved = delay @ _template(white.data, aligned, readers, weights, group)
        match = np.tensordot(white.trials[own], moved, ((1, 2), (1, 2)))
        energy = np.sum(moved**2, axis=(1, 2))
        log_likelihoods[own] = (match - energy / 2) * white.precision[own, None]
        overlap[own] = spectra @ np.sum(moved * pattern, axis=2).T
    centre = posterior.latency.mean(axis=0) @ priors.LATENCIES
    return Rest(log_likelihoods, overlap, priors.links(centre))


def _template(
    data: Data, aligned: Floats, readers: Floats, weights: Floats, group: Floats
) -> Floats:
    """Return other people's rest, scaled, and what this subject's average clearly adds to it."""
    total = weights.sum() + 1e-300
    average = np.tensordot(weights, aligned, 1) / total
    # Realigning smooths the noise, and least so at the slow frequencies, where the ERP lies.
    slow = readers[:, : (readers.shape[1] + 1) // 2]
    variance = np.sum(slow**2, axis=2).mean() / total
    variance += np.sum(slow.mean(axis=0) ** 2, axis=1).mean() / data.n_standards
    guess, basis = max(_gain(group, average), 0) * group, cosines(len(data.times))
    return guess + basis @ denoised((average - guess).T @ basis, variance).T


def _gain(regressor: Floats, values: Floats) -> float:
    return float(np.vdot(regressor, values) / (np.vdot(regressor, regressor) or 1))


def response_locked(data: Data, explained: Floats | float) -> Floats | float:
    """Return (trials, directions, times): the waves at a fixed distance from the response.

    It is a ridge regression on the differences between trials, which no fixed wave can affect.
    """
    if data.responses is None:
        return 0.0
    known, basis = np.isfinite(data.responses), cosines(len(data.times))
    lags = np.where(known, data.responses - np.median(data.responses[known]), 0)
    operators = delays(data.times, lags) * known[:, None, None]
    regressors = data.design.centred(operators).reshape(-1, len(basis))
    spectra = basis @ (data.target - explained).transpose(0, 2, 1)
    gram = regressors.T @ regressors + np.eye(len(basis))
    locked = np.linalg.solve(gram, regressors.T @ spectra.reshape(len(regressors), -1))
    return (operators @ locked).transpose(0, 2, 1) @ basis
