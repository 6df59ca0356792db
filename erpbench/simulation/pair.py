"""An N400 and a P600 in the same trials, for the ``overlap`` and ``coupling`` scenarios."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ..core.arrays import Floats, Span, named_rng
from ..core.component import Component
from ..core.preprocessing import subtract_baseline
from ..core.settings import Range, Settings
from ..core.trials import Trials
from .background import FINE_MS, Background
from .design import Design
from .draw import Draw
from .recorded import Recorded
from .shapes import Sampled, shape
from .simulator import Simulator, scale_for
from .topography import site_map
from .waves import Signal, Wave

MIN_TRIALS = 12
CONDITIONS = ("baseline", "related", "unrelated")
TRUTHS = ("coupled", "independent", "either-or")
# Means and SDs, by condition, of the ratings from 1 to 7 in Delogu, Brouwer and Crocker (2019).
_ASSOCIATION = ((6.32, 6.32, 1.56), (0.53, 0.53, 0.46))
_PLAUSIBILITY = ((6.28, 2.42, 1.93), (0.54, 0.80, 0.82))
_NORMAL_SCORES = np.linspace(-4, 4, 81)  # where the density of subjects' latencies is given


class Pair(Settings):
    """The two components. Both are half-sines, sized at the scenario's measurement channel."""

    trials: Annotated[int, Field(ge=MIN_TRIALS, le=3000)] = 90
    n400_window_ms: Range = (300.0, 500.0)
    p600_window_ms: Range = (600.0, 1000.0)
    n400_span_ms: Range = (250.0, 550.0)
    p600_span_ms: Range = (450.0, 1150.0)
    n400_sites: tuple[str, ...] = Field(default=("Cz", "Pz"), min_length=1)
    p600_sites: tuple[str, ...] = Field(default=("P3", "Pz", "P4"), min_length=1)
    # The height, against the N400's peak, of a slow negativity that follows it, and of the P600.
    n400_tail: NonNegativeFloat = 0.0
    p600_ratio: PositiveFloat = 1.0
    subject_shift_ms: NonNegativeFloat = 20.0
    trial_shift_ms: NonNegativeFloat = 20.0
    subject_amplitude_cv: NonNegativeFloat = 0.2
    drift_uv_per_s: NonNegativeFloat = 0.0  # the SD of each trial's slope; not part of the SNR

    @model_validator(mode="after")
    def _windows_hold_components(self) -> Self:
        if self.n400_window_ms[1] > self.p600_window_ms[0]:
            raise ValueError("n400_window_ms must end before p600_window_ms starts")
        for name in ("n400", "p600"):
            span, window = getattr(self, f"{name}_span_ms"), getattr(self, f"{name}_window_ms")
            if span[1] - span[0] < 10 or span[0] >= window[1] or span[1] <= window[0]:
                raise ValueError(f"{name}_span_ms must last 10 ms and reach into {name}_window_ms")
        return self


@dataclass(frozen=True, eq=False)
class PairedTrials:
    """One subject at the measurement channel. Arrays are (trials, times).

    ``n400`` and ``p600`` are each trial's component at amplitude 1, as it arrives in the
    background; ``power_uv2`` is the background's, without drift.
    """

    noise: Trials
    n400: Floats
    p600: Floats
    power_uv2: float

    def with_amplitudes(self, n400: Floats, p600: Floats) -> "PairedTrials":
        return replace(self, n400=self.n400 * n400[:, None], p600=self.p600 * p600[:, None])

    def trials(self, scale_uv: float) -> Trials:
        """Return the EEG, which holds no other trace of the components."""
        added = scale_uv * (self.n400 + self.p600)
        return replace(self.noise, data_uv=self.noise.data_uv + added[:, None])


def paired_simulator(design: Design, pair: Pair, recorded: Recorded | None) -> Simulator:
    """Synthetic people have as many trials as are used, unless the background says otherwise."""
    if recorded is None and design.background.trials is None:
        sized = design.background.model_copy(update={"trials": pair.trials})
        design = design.model_copy(update={"background": sized})
    return Simulator(design, recorded)


def paired_study(
    design: Design, pair: Pair, recorded: Recorded | None, repeat: int
) -> dict[str, PairedTrials]:
    """Simulate one experiment.

    A rate of false positives needs new noise in every experiment, so each has its own synthetic
    people. Recordings cannot be renewed: each experiment draws its trials from the same ones.
    """
    simulator = paired_simulator(design, pair, recorded)
    names = [name if recorded else f"{name}.{repeat}" for name in simulator.names]
    return {name: _subject(design, pair, simulator.background(name), repeat) for name in names}


def _subject(design: Design, pair: Pair, background: Background, repeat: int) -> PairedTrials:
    rng = partial(named_rng, design.seed, background.name, repeat)
    times_ms, channels = background.times_ms, design.component.channels
    chosen = rng("trials").permutation(len(background.data_uv))[: pair.trials]
    no_standards = chosen[:0]
    waves = _with_waves(design, pair, background)
    draw = Draw(waves, background, repeat, split=(chosen, no_standards))
    noise = background.readout(channels) @ draw.noise()[0]
    slopes = rng("drift").normal(0, pair.drift_uv_per_s, len(noise))
    drift = subtract_baseline(
        np.outer(slopes, times_ms / 1000), times_ms, background.history.baseline_ms
    )
    return PairedTrials(
        Trials((noise + drift)[:, None], times_ms, ("+".join(channels),)),
        draw.in_targets["n400"].at(channels),
        draw.in_targets["p600"].at(channels),
        background.power_uv2(channels),
    )


def _with_waves(design: Design, pair: Pair, background: Background) -> Design:
    """Give a design the N400 as its signal, and the P600 as a further wave.

    They are not validated again, since the limits on a user's waves do not apply to them.
    """
    channels = design.component.channels
    peak_ms = float(np.mean(pair.n400_span_ms))
    tail = _half_sine((peak_ms, 2 * np.mean(pair.p600_span_ms) - peak_ms))
    n400 = _half_sine(pair.n400_span_ms) + pair.n400_tail * tail
    signal = Signal.model_construct(
        **_wave_settings(pair, n400, pair.n400_sites, background),
        latency_limits_ms=(-np.inf, np.inf),
    )
    p600 = Wave.model_construct(
        **_wave_settings(pair, _half_sine(pair.p600_span_ms), pair.p600_sites, background),
        amplitude=pair.p600_ratio / n400.max(),
        sites=channels,
    )
    component = Component.named("n400", channels=channels)
    changes = {"component": component, "signal": signal, "waves": {"p600": p600}}
    return design.model_copy(update=changes)


def _wave_settings(
    pair: Pair, heights: Floats, source: tuple[str, ...], background: Background
) -> dict[str, Any]:
    """Describe a wave with these heights on ``FINE_MS``, from the cortex under ``source``."""
    sampled = Sampled.model_construct(heights=(0, *np.trim_zeros(heights / heights.max()), 0))
    means_ms = FINE_MS[heights.argmax()] + pair.subject_shift_ms * _NORMAL_SCORES
    return {
        "shape": sampled,
        "width_ms": (sampled.width_ms, sampled.width_ms),
        "mean_latency_ms": (means_ms[0], means_ms[-1]),
        "latency_weights": tuple(np.exp(-(_NORMAL_SCORES**2) / 2)),
        "jitter_ms": (pair.trial_shift_ms, pair.trial_shift_ms),
        "jitter_distribution": "normal",
        "subject_amplitude_cv": pair.subject_amplitude_cv,
        "topography": dict(zip(background.channels, site_map(background, source), strict=True)),
    }


def _half_sine(span_ms: Span) -> Floats:
    return shape("half_sine", FINE_MS - np.mean(span_ms), abs(span_ms[1] - span_ms[0]))


def ratings(n_items: int, rng: np.random.Generator) -> pd.DataFrame:
    """Rate each item in the three conditions. The first two share their prime word."""

    def rate(means: tuple[float, ...], sds: tuple[float, ...]) -> Floats:
        """Draw from beta distributions, which keep to the scale and crowd at its ends."""
        mean, variance = (np.array(means) - 1) / 6, (np.array(sds) / 6) ** 2
        size = mean * (1 - mean) / variance - 1
        return 1 + 6 * rng.beta(mean * size, (1 - mean) * size, (n_items, 3))

    return pd.DataFrame(
        {
            "item": np.repeat(np.arange(n_items), 3),
            "condition": np.tile(CONDITIONS, n_items),
            "association": rate(*_ASSOCIATION)[:, [0, 0, 2]].ravel(),
            "plausibility": rate(*_PLAUSIBILITY).ravel(),
        }
    )


def overlap_study(
    design: Design, pair: Pair, recorded: Recorded | None, repeat: int
) -> dict[str, PairedTrials]:
    """Each subject sees each item in one condition. The N400 grows as association falls, and the
    P600 as plausibility falls."""
    items = ratings(pair.trials, named_rng(design.seed, "ratings", repeat))
    study = paired_study(design, pair, recorded, repeat)
    for index, (name, subject) in enumerate(study.items()):
        seen = np.arange(len(subject.noise))
        rows = items.iloc[3 * seen + (seen + index) % 3].reset_index(drop=True)
        amplitudes = (7 - rows[["association", "plausibility"]].to_numpy().T) / 6
        subject = replace(subject, noise=replace(subject.noise, metadata=rows))
        study[name] = subject.with_amplitudes(*amplitudes)
    return study


def linked(subject: PairedTrials, truth: str, rng: np.random.Generator) -> PairedTrials:
    """Put each component in half of the trials: the same half, any half, or the other half.

    The averages and the spread of each amplitude are thus alike under all three truths.
    """
    first, second = rng.random((2, len(subject.noise))) < 0.5
    p600 = {"coupled": first, "independent": second, "either-or": ~first}[truth]
    return subject.with_amplitudes(first.astype(float), p600.astype(float))


def scale_uv(study: dict[str, PairedTrials], snr_db: float, condition: str | None = None) -> float:
    """Return the scale that gives this SNR to the N400 in a condition's grand average."""
    averages = []
    for subject in study.values():
        rows = subject.noise.metadata["condition"] == condition if condition else slice(None)
        averages.append(subject.n400[rows].mean(axis=0))
    power_uv2 = float(np.mean([subject.power_uv2 for subject in study.values()]))
    return scale_for(snr_db, -np.mean(averages, axis=0), power_uv2)
