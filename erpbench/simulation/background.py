"""One subject's EEG without the component, and the way into it for anything added.

Cleaned EEG has directions with no noise: those that the reference and ICA removed, and the
frequencies that filters stopped. A component added there could be read off by any method that
whitens, so it has to lose what the background lost.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from ..core.arrays import Floats, named_rng
from ..core.channels import channel_indices
from ..core.errors import InputError
from ..core.filters import lowpass
from ..core.preprocessing import History, subtract_baseline
from ..core.trials import Trials

# Waveforms are filtered on this grid, long enough for a slow high-pass filter to settle.
FINE_MS = np.arange(-4096.0, 4096.0)
_FINE_HZ = np.fft.rfftfreq(len(FINE_MS), 1e-3)
# Not scaled for brief components: a wave of one polarity, however brief, has slow frequencies.
_SLOW_HZ = 5.0
_SILENT_DIRECTION = 0.1  # of the median direction's variance
_SILENT_FREQUENCY = 1e-3  # of the median power from 1 to 30 Hz


@dataclass(frozen=True, eq=False)
class Background:
    """``data_uv`` is (trials, channels, times) in single precision. Unknown positions are NaN."""

    name: str
    data_uv: Floats = field(repr=False)
    times_ms: Floats = field(repr=False)
    channels: tuple[str, ...]
    positions: Floats = field(repr=False)
    history: History
    confines_waves: bool = True

    def trials(self, data_uv: Floats) -> Trials:
        """Wrap data that share these channels and times."""
        return Trials(data_uv, self.times_ms, self.channels, recorded_positions=self.positions)

    def readout(self, channels: tuple[str, ...]) -> Floats:
        """Return the weights over all channels that average ``channels``."""
        picks = channel_indices(self.channels, channels)
        return np.bincount(picks, minlength=len(self.channels)) / len(picks)

    def power_uv2(self, channels: tuple[str, ...]) -> float:
        """Return the mean square of the average of these channels."""
        readout = self.readout(channels)
        return float(readout @ self.covariance @ readout)

    def pass_maps(self, topographies: Floats) -> Floats:
        """Give (..., channels) maps the background's reference and subspace."""
        if self.history.average_reference:
            topographies = topographies - topographies.mean(axis=-1, keepdims=True)
        return topographies @ self._projector if self.confines_waves else topographies

    def pass_shape(self, shape: Floats) -> Floats:
        """Give a waveform on ``FINE_MS`` the background's filters."""
        return np.fft.irfft(np.fft.rfft(shape) * self._gain)

    def place(self, shape: Floats, latency_ms: Floats) -> Floats:
        """Return (latencies, times): a passed shape at each latency, less its baseline."""
        waves = np.interp(self.times_ms - latency_ms[:, None], FINE_MS, shape)
        return subtract_baseline(waves, self.times_ms, self.history.baseline_ms)

    @cached_property
    def covariance(self) -> Floats:
        """The second moments between channels."""
        data = self.data_uv.astype(np.float64)
        return (data @ data.transpose(0, 2, 1)).mean(axis=0) / len(self.times_ms)

    @cached_property
    def _projector(self) -> Floats:
        """Judged on slow waves, where components live: cleaning can silence those alone."""
        sfreq_hz = 1000 / (self.times_ms[1] - self.times_ms[0])
        slow = lowpass(self.data_uv, sfreq_hz, _SLOW_HZ)
        variances, directions = np.linalg.eigh((slow @ slow.transpose(0, 2, 1)).sum(axis=0))
        typical = np.median(variances[variances >= 1e-6 * variances[-1]])
        basis = directions[:, variances >= _SILENT_DIRECTION * typical]
        return basis @ basis.T

    @cached_property
    def _gain(self) -> Floats:
        """The known filters, and any stop band that only the spectrum reveals."""
        n_times = len(self.times_ms)
        freqs_hz = np.fft.rfftfreq(n_times, (self.times_ms[1] - self.times_ms[0]) / 1000)
        some = self.data_uv[:: max(len(self.data_uv) // 32, 1)]
        power = (np.abs(np.fft.rfft(some * np.hanning(n_times))) ** 2).mean(axis=(0, 1))
        floor = _SILENT_FREQUENCY * np.median(power[1:][freqs_hz[1:] <= 30])
        heard = np.interp(_FINE_HZ, freqs_hz, np.sqrt(np.minimum(power / floor, 1)), right=0)
        return self.history.gain(_FINE_HZ) * heard


@lru_cache(maxsize=8)
def cleaned(background: Background, n_sources: int, confines_waves: bool, seed: int) -> Background:
    """Remove random sources as ICA does: each is one direction of the whitened channels."""
    variances, directions = np.linalg.eigh(background.covariance)
    heard = variances > 1e-6 * variances[-1]
    if n_sources >= heard.sum():
        raise InputError(
            f"background.removed_sources = {n_sources}, but {background.name} has only "
            f"{heard.sum()} independent channels. Remove fewer."
        )
    rng = named_rng(seed, "removed sources", background.name)
    # Drawn over channels, so that the signs that eigh happens to give do not matter.
    drawn = directions[:, heard].T @ rng.normal(size=(len(variances), n_sources))
    sources, size = np.linalg.qr(drawn)[0], np.sqrt(variances[heard])
    maps, filters = directions[:, heard] * size @ sources, directions[:, heard] / size @ sources
    data = background.data_uv - maps @ (filters.T @ background.data_uv)
    return replace(background, data_uv=data.astype(np.float32), confines_waves=confines_waves)
