"""Filters for epochs. Each is linear and an epoch is short, so each is one cached matrix."""

from functools import lru_cache

import numpy as np

from .arrays import Floats

_BAND = 32  # new samples at a time, each of which rests on only a few old ones


def lowpass(data: Floats, sfreq_hz: float, cutoff_hz: float) -> Floats:
    """Low-pass the last axis: Butterworth of order 2, forwards and backwards.

    The phase is zero and the amplitude is halved at ``cutoff_hz``. The ends are mirrored.
    """
    if cutoff_hz >= sfreq_hz / 2:
        return data
    matrix = _lowpass_matrix(data.shape[-1], cutoff_hz / sfreq_hz)
    return (data.reshape(-1, data.shape[-1]) @ matrix).reshape(data.shape)


def resample(data: Floats, times_ms: Floats, new_times_ms: Floats) -> Floats:
    """Evaluate the last axis on another even time grid, with no aliasing.

    The kernel is a Lanczos-windowed sinc at the lower of the two Nyquist frequencies.
    """
    matrix = _resampling_matrix(tuple(times_ms), tuple(new_times_ms))
    rows = data.reshape(-1, data.shape[-1])
    resampled = np.empty((len(rows), len(new_times_ms)))
    for start in range(0, len(new_times_ms), _BAND):
        new = slice(start, start + _BAND)
        first, last = np.flatnonzero(matrix[:, new].any(axis=1))[[0, -1]]
        np.matmul(rows[:, first : last + 1], matrix[first : last + 1, new], out=resampled[:, new])
    return resampled.reshape(*data.shape[:-1], -1)


@lru_cache(maxsize=8)
def _lowpass_matrix(n_times: int, cycles_per_sample: float) -> Floats:
    from scipy.signal import butter, sosfiltfilt

    sos = butter(2, cycles_per_sample, fs=1.0, output="sos")
    return np.ascontiguousarray(
        sosfiltfilt(sos, np.eye(n_times), padtype="even", padlen=n_times - 1)
    )


@lru_cache(maxsize=8)
def _resampling_matrix(old: tuple[float, ...], new: tuple[float, ...]) -> Floats:
    lobes = 6
    distance = np.subtract.outer(old, new) / max(old[1] - old[0], new[1] - new[0])
    weights = np.sinc(distance) * np.sinc(distance / lobes) * (np.abs(distance) < lobes)
    return weights / weights.sum(axis=0)
