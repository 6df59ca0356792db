"""Background EEG from cortical sources. The constants make it resemble recorded rest EEG."""

from collections import OrderedDict

import numpy as np
from scipy import fft

from ..core.arrays import Floats, named_rng
from ..core.channels import channel_key, standard_name, standard_positions
from ..core.errors import InputError
from ..core.preprocessing import Preprocessing, subtract_baseline
from .background import Background
from .design import CAP, BackgroundSettings, Design
from .head import N_SOURCES, Head, head_for, source_directions, unit

DEFAULT_CHANNELS = 20
DEFAULT_TRIALS = 120
_N_LOCAL, _N_BROAD, _N_ALPHA = 64, 6, 8
_CACHE_BYTES = 200e6
_cache: OrderedDict[object, Background] = OrderedDict()


def synthetic_channels(design: Design) -> tuple[str, ...]:
    """Return the cap. Given as a number, it starts with the sites of the waves."""
    wanted = design.background.channels or DEFAULT_CHANNELS
    if isinstance(wanted, int):
        waves = design.all_waves.values()
        main = set(map(channel_key, design.component.channels))
        sites = {channel_key(site) for wave in waves for site in wave.sites or ()}
        rank = {
            name: (channel_key(name) not in main, channel_key(name) not in sites) for name in CAP
        }
        chosen = sorted(CAP, key=rank.__getitem__)[:wanted]
        return tuple(name for name in CAP if name in chosen)
    if unknown := [name for name in wanted if standard_name(name) is None]:
        raise InputError(
            f"background.channels: {unknown[0]!r} has no known position, which the head model "
            "needs. Use names of the 10-05 system."
        )
    return tuple(standard_name(name) or name for name in wanted)


def synthetic_times(settings: BackgroundSettings) -> Floats:
    step_ms = 1000 / settings.sfreq_hz
    first, last = (round(time / step_ms) for time in settings.epoch_ms)
    return np.arange(first, last + 1) * step_ms


def synthetic_background(design: Design, name: str) -> Background:
    """Return a subject's background. The latest 200 MB are kept, whatever the size of the study."""
    key = (design.seed, name, synthetic_channels(design), design.background, design.preprocessing)
    if key not in _cache:
        while sum(held.data_uv.nbytes for held in _cache.values()) > _CACHE_BYTES:
            _cache.popitem(last=False)
        _cache[key] = _generate(*key)
    _cache.move_to_end(key)
    return _cache[key]


def _generate(
    seed: int,
    name: str,
    channels: tuple[str, ...],
    settings: BackgroundSettings,
    preprocessing: Preprocessing,
) -> Background:
    times_ms, n_trials = synthetic_times(settings), settings.trials or DEFAULT_TRIALS
    positions = standard_positions(channels)
    sources = _Sources(named_rng(seed, "person", name), head_for(positions))
    noise = _TimeCourses(named_rng(seed, "background", name), n_trials * len(times_ms), settings)

    # The subject's own spectrum: 1/f with a knee, and alpha with its first harmonic.
    freqs_hz = noise.freqs_hz
    aperiodic = 1 / (0.1 + freqs_hz**sources.exponent) / (1 + (freqs_hz / 30) ** 4)
    alpha = _bump(freqs_hz, sources.alpha_hz, 0.9) + 0.03 * _bump(
        freqs_hz, 2 * sources.alpha_hz, 2.5
    )
    eeg = sources.aperiodic_maps @ noise.sources(_N_LOCAL + _N_BROAD, aperiodic, bursts=0.3)
    eeg += sources.alpha_maps @ noise.sources(_N_ALPHA, alpha, bursts=0.5)
    eeg += sources.sensor_uv * noise.sources(len(channels), aperiodic + 1e-3 * aperiodic.max(), 0)
    eeg = eeg[:, : n_trials * len(times_ms)]
    if settings.early_response:
        eeg += np.tile(sources.early_response(times_ms), n_trials)

    if preprocessing.reference_channels:
        raise InputError(
            f"synthetic EEG cannot be referenced to {preprocessing.reference}. Set "
            'preprocessing.reference to "average" or "recorded", or give a --background.'
        )
    history = preprocessing.history(settings.sfreq_hz, settings.epoch_ms, len(channels))
    eeg = fft.irfft(fft.rfft(eeg, noise.length) * history.gain(freqs_hz), noise.length)
    if history.average_reference:
        eeg -= eeg.mean(axis=0)
    epochs = eeg[:, : n_trials * len(times_ms)].reshape(len(channels), n_trials, -1).swapaxes(0, 1)
    data = subtract_baseline(epochs, times_ms, history.baseline_ms)
    return Background(
        name, np.ascontiguousarray(data, dtype=np.float32), times_ms, channels, positions, history
    )


def _bump(x: Floats, centre: float, sd: float) -> Floats:
    return np.exp(-0.5 * ((x - centre) / sd) ** 2)


class _Sources:
    """What differs between people: where their sources are, how strong, and how fast."""

    def __init__(self, rng: np.random.Generator, head: Head) -> None:
        self._rng, self._head = rng, head
        # Sizes are stated for a fixed cap, so that they do not depend on the channels recorded.
        self._standard = head_for(standard_positions(CAP[:DEFAULT_CHANNELS]))
        self.exponent = rng.normal(1.25, 0.15)
        self.alpha_hz = rng.normal(10.2, 0.8)
        size_uv = 8.2 * rng.lognormal(0, 0.18)

        anywhere = np.ones(N_SOURCES)
        posterior = np.exp(2.5 * source_directions() @ unit(np.array([0, -1, 0.4])))
        local = self._dipoles(_N_LOCAL, anywhere, 0.85 * size_uv)
        broad = self._patches(rng.normal(size=(_N_BROAD, 3)), 0.3 * size_uv)
        self.aperiodic_maps = np.hstack([local, broad])
        alpha_uv = 0.34 * size_uv * rng.lognormal(0, 0.55)
        self.alpha_maps = self._dipoles(_N_ALPHA, posterior, alpha_uv)
        self.sensor_uv = 0.36 * size_uv
        self._early_map = self._patches(np.array([[0, 0.4, 1]]) + rng.normal(0, 0.1, 3), 1.5)
        self._early_gain, self._early_ms = rng.lognormal(0, 0.3), rng.normal(0, 10)

    def _dipoles(self, n: int, density: Floats, rms_uv: float) -> Floats:
        places = self._rng.choice(N_SOURCES, n, replace=False, p=density / density.sum())
        moments = unit(source_directions()[places] + self._rng.normal(0, 0.6, (n, 3)))
        moments *= self._rng.lognormal(0, 0.4, (n, 1))
        own, standard = (
            np.einsum("csk,sk->cs", head.leadfield[:, places], moments)
            for head in (self._head, self._standard)
        )
        return _scaled(own, standard, rms_uv)

    def _patches(self, towards: Floats, rms_uv: float) -> Floats:
        return _scaled(self._head.patch(towards).T, self._standard.patch(towards).T, rms_uv)

    def early_response(self, times_ms: Floats) -> Floats:
        """Return (channels, times): an N1 and a P2 that every trial shares."""
        wave = _bump(times_ms, 180 + self._early_ms, 25) - _bump(times_ms, 100 + self._early_ms, 18)
        return self._early_gain * self._early_map * wave


def _scaled(maps: Floats, standard: Floats, rms_uv: float) -> Floats:
    """Scale (channels, sources) so that unit sources give this average-referenced RMS."""
    return maps * rms_uv / np.sqrt(standard.var(axis=0).sum())


class _TimeCourses:
    """Continuous random time courses."""

    def __init__(self, rng: np.random.Generator, length: int, settings: BackgroundSettings) -> None:
        self._rng, self._settings = rng, settings
        self.length = fft.next_fast_len(length, real=True)
        self.freqs_hz = fft.rfftfreq(self.length, 1 / settings.sfreq_hz)

    def sources(self, n: int, power: Floats, bursts: float) -> Floats:
        """Return (n, length) of unit variance. ``bursts`` is the SD of their log envelope."""
        parts = self._rng.standard_normal((n, 2 * len(power)), dtype=np.float32)
        size = (np.sqrt(power / (4 * power.sum())) * self.length).astype(np.float32)
        sources = fft.irfft(parts.view(np.complex64) * size, self.length)
        if sd := bursts * self._settings.burstiness:
            knots = np.linspace(0, self.length, int(self.length / self._settings.sfreq_hz) + 2)
            samples = np.arange(self.length)
            for source in sources:
                envelope = np.exp(self._rng.normal(-(sd**2), sd, len(knots)))
                source *= np.interp(samples, knots, envelope)
        return sources
