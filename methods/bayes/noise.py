"""The background EEG, with a covariance for each frequency, and the trials whitened by it."""

from dataclasses import dataclass

import numpy as np

from erpbench import Floats

from .data import Data

_SAMPLES_PER_DIRECTION = 20  # that each frequency's covariance should rest on
_MIN_BANDWIDTH = 2.0  # SD of the smoothing over frequencies, in cosines
_TIME_RIDGE = 20  # in samples for each frequency
_EVOKED_SMOOTHING = 2.0  # SD, in samples
_SLOW_COSINES = 20  # from which a trial's noise level is taken, since components lie there
_LEVEL_SAMPLES = 30  # that the subject's noise level counts as in each trial's


@dataclass(frozen=True, eq=False)
class Noise:
    """Whiteners: (frequencies, times) and (frequencies, directions, directions)."""

    in_time: Floats
    in_space: Floats

    @classmethod
    def fit(cls, residuals: Floats) -> "Noise":
        """Fit (trials, directions, times) that hold neither component nor evoked response."""
        in_time = cosines(residuals.shape[-1])
        spectra = _transform(in_time, residuals)

        # Bring directions, frequencies and trials to one size, so that none decides the fit alone.
        power = spectra**2
        by_direction = _inverse(power.sum(axis=0).mean(axis=0))
        power = power @ by_direction / len(by_direction)
        by_frequency = _inverse(power.mean(axis=1))
        by_trial = by_frequency @ power
        by_trial = 1 / np.maximum(by_trial / by_trial.mean(), 1)
        spectra *= np.sqrt(np.outer(by_trial, by_direction))
        spectra *= np.sqrt(by_frequency)[:, None, None]

        # The ends of the epoch correlate the cosines. The symmetric root keeps them in order.
        flat = spectra.reshape(len(spectra), -1)
        values, vectors = np.linalg.eigh(flat @ flat.T / flat.shape[1])
        values += values.mean() * _TIME_RIDGE * len(flat) / flat.shape[1]
        root = vectors / np.sqrt(values) @ vectors.T
        spectra = (root @ flat).reshape(spectra.shape)

        covariances = _smoothed(spectra.transpose(0, 2, 1) @ spectra, len(residuals))
        in_space = np.linalg.inv(np.linalg.cholesky(covariances)) * np.sqrt(by_direction)
        return cls(root * np.sqrt(by_frequency) @ in_time, in_space)

    def whiten(self, data: Floats) -> Floats:
        """Turn (trials, directions, times) into white (trials, frequencies, directions)."""
        white = _transform(self.in_time, data) @ self.in_space.transpose(0, 2, 1)
        return np.ascontiguousarray(white.transpose(1, 0, 2))

    def evoked(self, average: Floats, n_trials: int, topography: Floats) -> Floats:
        """Whiten an average, and shrink it at times when it holds little more than its noise.

        Subtracted whole, that noise would be a false component that every trial shares. A
        response with the component's own map would bias it most, so that is looked for apart.
        """
        basis = cosines(average.shape[-1])
        spectrum, pattern = self.whiten(average[None])[0], self.in_space @ topography
        white = basis.T @ spectrum
        along = basis.T @ (np.sum(spectrum * pattern, axis=1) / np.linalg.norm(pattern, axis=1))
        powers = np.c_[np.mean(white**2, axis=1), along**2]
        power = n_trials * (_kernel(len(white), _EVOKED_SMOOTHING) @ powers).max(axis=1)
        return basis @ (white * (1 - np.maximum(power, 1) ** -2)[:, None])


@dataclass(frozen=True, eq=False)
class White:
    """The target trials less the standard average, in units in which their noise is white."""

    data: Data
    noise: Noise
    trials: Floats  # (trials, frequencies, directions)
    precision: Floats  # (trials,): the inverse of each one's noise variance

    @classmethod
    def of(cls, data: Data, explained: Floats | float = 0.0) -> "White":
        """Learn the noise from the standards, and from the targets less what is ``explained``."""
        residuals = own = data.design.centred(data.target - explained)
        if data.standard is not None:
            residuals = np.concatenate([own, data.standard - data.standard.mean(axis=0)])
        noise = Noise.fit(residuals)
        slow = noise.whiten(own)[:, :_SLOW_COSINES] ** 2
        variance, n = slow.mean(axis=(1, 2)), slow[0].size
        prior = _LEVEL_SAMPLES * max(np.median(variance), 0.5)
        precision = (n + _LEVEL_SAMPLES) / (n * variance + prior)

        trials = noise.whiten(data.target)
        if data.standard is not None:
            trials -= noise.evoked(
                data.standard.mean(axis=0), len(data.standard), data.template_map
            )
        return cls(data, noise, trials, precision)

    def spectra(self, courses: Floats) -> Floats:
        """Whiten (..., times) in time alone."""
        return courses @ self.noise.in_time.T

    @property
    def channel(self) -> Floats:
        """(frequencies, directions): a filter matched to 1 µV at the measurement channel alone."""
        reader = self.data.readout @ np.linalg.inv(self.noise.in_space)
        return reader / np.sum(reader**2, axis=1, keepdims=True)


def cosines(n_times: int) -> Floats:
    """Return (frequencies, times): the cosine transform, less the constant and so the baseline."""
    phases = np.outer(np.arange(1, n_times), np.arange(n_times) + 0.5)
    return np.sqrt(2 / n_times) * np.cos(np.pi * phases / n_times)


def _transform(in_time: Floats, data: Floats) -> Floats:
    return (in_time @ data.reshape(-1, data.shape[-1]).T).reshape(-1, *data.shape[:2])


def _inverse(power: Floats) -> Floats:
    """The floor keeps what a filter emptied from being taken for free of noise."""
    return 1 / (power + 1e-3 * power.mean())


def _kernel(n: int, sd: float) -> Floats:
    weights = np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / sd).clip(-9, 9) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def _smoothed(scatter: Floats, n_trials: int) -> Floats:
    """Borrow from neighbouring frequencies: the more, the fewer trials there are."""
    n_frequencies, n_directions, _ = scatter.shape
    scarcity = n_directions / n_trials
    bandwidth = max(_MIN_BANDWIDTH, _SAMPLES_PER_DIRECTION * scarcity / (2 * np.sqrt(np.pi)))
    smooth = np.tensordot(_kernel(n_frequencies, bandwidth), scatter, 1)
    ridge = 0.1 * scarcity / n_frequencies * scatter.mean(axis=0).trace() / n_directions
    return (smooth + ridge * np.eye(n_directions)) / n_trials
