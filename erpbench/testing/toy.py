"""A small, clean data set with a known answer, for trying and testing methods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import Floats, Span, named_rng
from ..core.channels import HEAD_RADIUS_M, standard_positions
from ..core.component import Component
from ..core.errors import unknown_name
from ..core.filters import lowpass
from ..core.method import Context
from ..core.training import Simulated, Training
from ..core.trials import Subject, Trials
from ..engine.templates import GrandAverage, make_context
from ..simulation.design import CAP
from ..simulation.shapes import shape

_PEAK_UV, _WIDTH_MS = 10.0, 200.0


class _Occurrence(NamedTuple):
    """When a toy component occurs. ``size`` scales its width and its jitter."""

    latency_ms: float
    size: float
    epoch_ms: Span


_OCCURRENCES = {
    "p300": _Occurrence(440.0, 1.0, (-100, 1000)),
    "p1": _Occurrence(105.0, 0.2, (-100, 400)),
    "ern": _Occurrence(47.0, 0.35, (-400, 400)),
}


@dataclass(frozen=True, eq=False)
class Example:
    """A subject with a known answer.

    Parameters
    ----------
    subject, context, training : Subject, Context, Training
        What a method is given.
    latency_ms, amplitude_uv : array, shape (trials,)
        The true values of each target trial.
    width_ms : float
        The width of the half-sine at its base.
    """

    subject: Subject
    context: Context
    training: Training
    latency_ms: Floats
    amplitude_uv: Floats
    width_ms: float = _WIDTH_MS


@dataclass(frozen=True)
class _Toy:
    component: Component
    when: _Occurrence
    channels: tuple[str, ...]
    sfreq_hz: float
    n_trials: int
    noise_uv: float
    seed: int
    names: tuple[str, ...] = ("A", "B", "C", "D", "E", "F")

    def make(self, name: str, repeat: int, shift_ms: float, reach_ms: float) -> Simulated:
        centre_ms, size, epoch_ms = self.when
        rng = named_rng(self.seed, name, repeat)
        first, last = np.array(epoch_ms) / 1000 * self.sfreq_hz
        times_ms = np.arange(round(first), last + 1) * 1000 / self.sfreq_hz
        # Channels are made in one order and then picked, so that order alone changes no value.
        channels = sorted(self.channels)
        sites = standard_positions(channels) / HEAD_RADIUS_M
        closeness = np.exp(1.5 * (sites @ sites.T - 1))
        white = rng.normal(size=(2, self.n_trials, len(channels), len(times_ms)))
        noise = (closeness + np.eye(len(channels))) @ (
            lowpass(white, self.sfreq_hz, 20) + white / 10
        )
        data = noise * self.noise_uv / noise.std()

        latency_ms = centre_ms + shift_ms + size * rng.uniform(-reach_ms, reach_ms, self.n_trials)
        amplitude_uv = _PEAK_UV * rng.uniform(0.8, 1.2, self.n_trials)
        waves = amplitude_uv[:, None] * shape(
            "half_sine", times_ms - latency_ms[:, None], size * _WIDTH_MS
        )
        data[0] += closeness[channels.index(self.component.channels[0]), :, None] * waves[:, None]
        sign = self.component.sign
        target, standard = (
            Trials(sign * d, times_ms, tuple(channels)).pick(self.channels) for d in data
        )
        return Simulated(Subject(name, target, standard), latency_ms, sign * amplitude_uv)

    def subjects(self) -> Iterator[Subject]:
        return (self.make(name, 0, 0, 50).subject for name in self.names)

    def simulate(self, n_trials: int) -> Iterator[Simulated]:
        for name in self.names:
            for repeat in range(max(round(n_trials / self.n_trials / len(self.names)), 1)):
                yield self.make(name, repeat + 1, 0, 100)

    def progress(self, message: str) -> None:
        pass


def example(
    *,
    polarity: Literal["positive", "negative"] = "positive",
    channels: Sequence[str] = CAP[:8],
    sfreq_hz: float = 250.0,
    n_trials: int = 40,
    noise_uv: float = 0.5,
    shift_ms: float = 0.0,
    seed: int = 0,
    component: Literal["p300", "p1", "ern"] = "p300",
) -> Example:
    """Make a subject with a half-sine of about 10 µV, 200 ms wide, at 440 ± 50 ms in mild noise.

    Parameters
    ----------
    polarity : {"positive", "negative"}
        Negative inverts all data, noise included.
    channels : list of str
        The cap. The component is measured at Pz, or failing that at the first channel.
    sfreq_hz, noise_uv : float
        The sampling rate, and the SD of the noise.
    n_trials : int
        The number of target trials, and of standard trials.
    shift_ms : float
        Delays the subject's component, but not the template.
    seed : int
        The same seed gives the same data.
    component : {"p300", "p1", "ern"}
        The preset whose timing it has. The P1 is 40 ms wide, at 105 ± 10 ms, and the
        response-locked ERN 70 ms wide, at 47 ± 18 ms. Direction and site are as above.

    Returns
    -------
    Example
        The subject, its context and the truth.
    """
    site = "Pz" if "Pz" in channels else channels[0]
    if component not in _OCCURRENCES:
        raise unknown_name("example component", component, _OCCURRENCES)
    when = _OCCURRENCES[component]
    preset = Component.named(component, polarity=polarity, channels=(site,))
    toy = _Toy(preset, when, tuple(channels), sfreq_hz, n_trials, noise_uv, seed)
    grand = GrandAverage.of(subject.difference for subject in toy.subjects()).mean()
    context = make_context(grand, preset, named_rng(seed), when.latency_ms)
    made = toy.make("example", 0, shift_ms, 50)
    return Example(
        made.subject, context, toy, made.latency_ms, made.amplitude_uv, when.size * _WIDTH_MS
    )
