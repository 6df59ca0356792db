"""One wave in one subject: its shape and map, and its latency and size in each trial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ..core.arrays import Floats
from .background import FINE_MS, Background
from .shapes import Sampled, shape
from .waves import Wave

Streams = Callable[..., np.random.Generator]


def centred_shape(background: Background, kind: str | Sampled, width_ms: float) -> Floats:
    """Filter a shape, then move it so that it still peaks at time 0."""
    passed = background.pass_shape(shape(kind, FINE_MS, width_ms))
    return np.roll(passed, -int(FINE_MS[passed.argmax()]))


def log_normal(scores: Any, cv: float) -> Floats:
    """Turn standard normal scores into factors with mean 1 and this coefficient of variation."""
    variance = np.log1p(cv**2)
    return np.exp(np.sqrt(variance) * scores - variance / 2)


@dataclass(frozen=True, eq=False)
class Scores:
    """A standard normal score for each trial, and what the other waves' scores say about it."""

    value: Floats
    expected: Floats
    sd: float

    @staticmethod
    def correlated(independent: Floats, correlations: Floats) -> list["Scores"]:
        """Mix (waves, trials) scores. The first wave keeps its own."""
        values = np.linalg.cholesky(correlations) @ independent
        precision = np.linalg.inv(correlations)
        return [
            Scores(value, value - row @ values / row[index], row[index] ** -0.5)
            for index, (value, row) in enumerate(zip(values, precision, strict=True))
        ]


@dataclass(frozen=True, eq=False)
class Timing:
    """The distribution of a wave's latency in each trial: its centre, SD and form."""

    centre_ms: Floats
    jitter_ms: Floats
    uniform: bool

    def take(self, which: NDArray[Any]) -> "Timing":
        return Timing(self.centre_ms[which], self.jitter_ms[which], self.uniform)

    def latency_ms(self, scores: Any) -> Floats:
        """Return the latencies at these standard normal scores."""
        deviations = np.sqrt(3) * (2 * ndtr(scores) - 1) if self.uniform else scores
        return self.centre_ms + self.jitter_ms * deviations

    def scores(self, latency_ms: Floats) -> Floats:
        """Return (trials, latencies): the inverse of ``latency_ms``."""
        deviations = (latency_ms - self.centre_ms[:, None]) / self.jitter_ms[:, None].clip(1e-9)
        if self.uniform:
            return ndtri(((deviations / np.sqrt(3) + 1) / 2).clip(0, 1))
        return deviations


class Traits:
    """What one subject's wave keeps from trial to trial, and from targets to standards."""

    def __init__(self, settings: Wave, background: Background, rng: Streams) -> None:
        self.settings, self.rng = settings, rng
        self.latency_rng, self.amplitude_rng = rng("latency"), rng("amplitude")
        weights = settings.latency_weights
        grid = np.linspace(*settings.mean_latency_ms, 1001)
        density = np.interp(np.linspace(0, len(weights) - 1, 1001), range(len(weights)), weights)
        self.mean_latency_ms = float(self.latency_rng.choice(grid, p=density / density.sum()))
        self.jitter_ms = self.latency_rng.uniform(*settings.jitter_ms)
        self.gain = float(log_normal(self.amplitude_rng.normal(), settings.subject_amplitude_cv))
        width_ms = rng("width").uniform(*settings.width_ms)
        self.shape = centred_shape(background, settings.shape, width_ms)

    def timing(
        self, slowness_ms: Floats, shift_ms: Any = 0.0, added_jitter_ms: Any = 0.0
    ) -> Timing:
        """``slowness_ms`` is each trial's reaction time, less the mean of all subjects."""
        settings = self.settings
        return Timing(
            self.mean_latency_ms + shift_ms + settings.rt_slope * slowness_ms,
            np.full(len(slowness_ms), self.jitter_ms) + added_jitter_ms,
            settings.jitter_distribution == "uniform",
        )


@dataclass(frozen=True, eq=False)
class AddedWave:
    """A wave in a subject's targets or standards, at scale 1. Arrays have a row for each trial.

    ``expected_gains`` is its signed size before subjects and trials vary.
    """

    traits: Traits
    background: Background
    topography: Floats
    maps: Floats
    timing: Timing
    latency_scores: Scores
    expected_gains: Floats
    amplitude_scores: Scores
    present: NDArray[np.bool_]

    @cached_property
    def latency_ms(self) -> Floats:
        return self.timing.latency_ms(self.latency_scores.value)

    @cached_property
    def gains(self) -> Floats:
        cv = self.traits.settings.trial_amplitude_cv
        return self.expected_gains * self.traits.gain * log_normal(self.amplitude_scores.value, cv)

    @cached_property
    def waves(self) -> Floats:
        """(trials, times), were it in every trial."""
        return self.background.place(self.traits.shape, self.latency_ms) * self.gains[:, None]

    def at(self, channels: tuple[str, ...]) -> Floats:
        """Return (trials, times) at these channels, were it in every trial."""
        return (self.maps @ self.background.readout(channels))[:, None] * self.waves

    def data(self, scale_uv: float) -> Floats:
        """Return (trials, channels, times)."""
        return self.maps[:, :, None] * (scale_uv * self.waves * self.present[:, None])[:, None]

    def mean(self) -> Floats:
        """Return (channels, times)."""
        return self.maps.T @ (self.waves * self.present[:, None]) / len(self.waves)

    def unit_peaks(self, channels: tuple[str, ...]) -> Floats:
        """Return each trial's peak at these channels for a gain of 1.

        That is what the filters left of it, less what they leaked into the baseline.
        """
        background, wave = self.background, self.traits.shape
        uncorrected = np.interp(background.times_ms[0] - self.latency_ms, FINE_MS, wave)
        corrected = background.place(wave, self.latency_ms)[:, 0]
        return self.maps @ background.readout(channels) * (wave.max() - uncorrected + corrected)
