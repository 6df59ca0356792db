"""One simulated subject: which trials get which waves, when, and how large."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from ..core.arrays import Floats, Span, named_rng
from ..core.errors import InputError
from ..core.trials import Subject, Trials
from .added import AddedWave, Scores, Timing, Traits, centred_shape, log_normal
from .background import Background
from .design import Design
from .topography import blink_map, neighbour_map, wave_maps

CONDITIONS = ("first", "second")
Rows = NDArray[np.intp]
_MIN_TARGETS = 2


@dataclass(frozen=True, eq=False)
class Truth:
    """What was added to each target trial. Without a component: latency NaN, amplitude 0."""

    latency_ms: Floats
    amplitude_uv: Floats
    group: int = 0


class Draw:
    """All that is random about one repeat of one subject. Only its scale depends on the SNR.

    Each ingredient of each wave has its own random stream, so changing one setting leaves the
    others' draws as they were.

    Attributes
    ----------
    targets, standards : array of int
        The background's trials that serve as each: a random half, unless ``split`` gives them.
    in_targets, in_standards : dict of AddedWave
        The waves by name. ``in_targets`` also has those that ``design.only`` leaves out.
    second : array of bool
        The targets that are in the second condition.
    """

    def __init__(
        self,
        design: Design,
        background: Background,
        repeat: int | str,
        group: int = 0,
        split: tuple[Rows, Rows] | None = None,
    ) -> None:
        self.design, self.background, self.group = design, background, group
        self._rng = partial(named_rng, design.seed, background.name, repeat)
        self._name = design.component.name
        self._traits = {
            name: Traits(
                wave,
                background,
                self._rng if name == self._name else partial(self._rng, "wave", name),
            )
            for name, wave in design.all_waves.items()
        }
        targets, self.standards = split or self._halves()
        n = len(targets)
        rt_ms, slowness_ms = self._reaction_times(n, len(self.standards))
        share = design.conditions.second_share if design.conditions else 0
        second = self._rng("conditions").permutation(n) < round(share * n)
        ratio, shift_ms, added_jitter_ms = self._differences(second)
        timing = self._traits[self._name].timing(slowness_ms[:n], shift_ms, added_jitter_ms)
        scores, kept = self._signal_latencies(timing)

        self.targets, self.second = targets[kept], second[kept]
        self._rt_ms = rt_ms[:n][kept], rt_ms[n:]
        self.in_targets = self._targets(
            slowness_ms[:n][kept], timing.take(kept), scores[kept], ratio[kept]
        )
        self.in_standards = self._standards(slowness_ms[n:])

    @property
    def signal(self) -> AddedWave:
        return self.in_targets[self._name]

    def _halves(self) -> tuple[Rows, Rows]:
        order = self._rng("split").permutation(len(self.background.data_uv))
        return order[: len(order) // 2], order[len(order) // 2 :]

    def _reaction_times(self, n_targets: int, n_standards: int) -> tuple[Floats, Floats]:
        """Return those of targets then standards, and the same less the mean of all subjects."""
        n, settings = n_targets + n_standards, self.design.reaction_time
        if settings is None:
            return np.full(n, np.nan), np.zeros(n)
        rng = self._rng("reaction time")
        mean_ms, sd_ms = rng.uniform(*settings.mean_ms), rng.uniform(*settings.sd_ms)
        means_ms = mean_ms + settings.standard_shift_ms * (np.arange(n) >= n_targets)
        rt_ms = means_ms * log_normal(rng.normal(size=n), sd_ms / mean_ms)
        return rt_ms, rt_ms - np.mean(settings.mean_ms)

    def _differences(self, second: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
        """Return each target's amplitude ratio, latency shift and added jitter."""
        ratio, (shift_ms, added_ms) = np.ones(len(second)), np.zeros((2, len(second)))
        grouped = np.full(len(second), bool(self.group))
        for difference, where in ((self.design.groups, grouped), (self.design.conditions, second)):
            if difference is not None:
                ratio[where] *= difference.amplitude_ratio
                shift_ms[where] += difference.latency_shift_ms
                added_ms[where] += difference.added_jitter_ms
        if (conditions := self.design.conditions) is not None:
            later, larger = self._rng("own difference").normal(size=2)
            shift_ms[second] += later * conditions.latency_shift_sd_ms
            ratio[second] *= 1 + larger * conditions.amplitude_ratio_sd / conditions.amplitude_ratio
        return ratio, shift_ms, added_ms

    def _signal_latencies(self, timing: Timing) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the signal's latency scores, and which trials they leave inside the limits."""
        low, high = self.design.latency_limits_ms
        for _ in range(100):
            scores = ndtri(self._traits[self._name].latency_rng.random(len(timing.centre_ms)))
            latency_ms = timing.latency_ms(scores)
            kept = (latency_ms >= low) & (latency_ms <= high)
            if kept.sum() >= _MIN_TARGETS:
                return scores, kept
        raise InputError(
            "almost every latency falls outside signal.latency_limits_ms. "
            "Widen the limits or lower signal.jitter_ms."
        )

    def _targets(
        self, slowness_ms: Floats, timing: Timing, scores: Floats, ratio: Floats
    ) -> dict[str, AddedWave]:
        n, (signal, *others) = len(scores), self._traits.values()
        return self._waves(
            [timing, *(traits.timing(slowness_ms) for traits in others)],
            [
                signal.settings.amplitude * ratio,
                *(np.full(n, t.settings.amplitude) for t in others),
            ],
            np.array([scores, *(traits.latency_rng.normal(size=n) for traits in others)]),
            np.array([traits.amplitude_rng.normal(size=n) for traits in (signal, *others)]),
            slice(n),
        )

    def _standards(self, slowness_ms: Floats) -> dict[str, AddedWave]:
        n, everyone = len(slowness_ms), self._traits.values()
        if not self.design.standards or not any(t.settings.standard_ratio for t in everyone):
            return {}
        scores = np.array([traits.rng("standards").normal(size=(2, n)) for traits in everyone])
        waves = self._waves(
            [t.timing(slowness_ms, t.settings.standard_shift_ms) for t in everyone],
            [np.full(n, t.settings.amplitude * t.settings.standard_ratio) for t in everyone],
            scores[:, 0],
            scores[:, 1],
            slice(len(self.targets), len(self.targets) + n),
        )
        return {k: w for k, w in waves.items() if self.design.adds(k) and w.expected_gains.any()}

    def _waves(
        self,
        timings: list[Timing],
        gains: list[Floats],
        latency_scores: Floats,
        amplitude_scores: Floats,
        rows: slice,
    ) -> dict[str, AddedWave]:
        """``rows`` is where these trials come in the streams that targets and standards share."""
        design, background = self.design, self.background
        latencies = Scores.correlated(latency_scores, design.correlation_matrix("latency"))
        amplitudes = Scores.correlated(amplitude_scores, design.correlation_matrix("amplitude"))
        waves = {}
        for index, (name, traits) in enumerate(self._traits.items()):
            settings = traits.settings
            topography, maps = wave_maps(design, settings, background, traits.rng("map"), rows.stop)
            present = traits.rng("presence").random(rows.stop)[rows] < settings.presence
            waves[name] = AddedWave(
                traits,
                background,
                topography,
                maps[rows],
                timing=timings[index],
                latency_scores=latencies[index],
                expected_gains=gains[index],
                amplitude_scores=amplitudes[index],
                present=present & design.adds(name),
            )
        return waves

    def latency_range_ms(self, name: str) -> Span:
        """Return the span that holds a wave's possible latencies."""
        timing = self.in_targets[name].timing
        reach = np.inf if timing.uniform else 4.0
        first, last = timing.latency_ms(-reach).min(), timing.latency_ms(reach).max()
        low, high = self.design.latency_limits_ms if name == self._name else (first, last)
        return float(max(first, low)), float(min(last, high))

    def mean_added(self) -> Floats:
        """(channels, times): what is added to the target average less the standard, at scale 1."""
        total = np.sum([wave.mean() for wave in self.in_targets.values()], axis=0)
        if (neighbour := self._neighbour()) is not None:
            total += np.outer(neighbour[0], neighbour[1].mean(axis=0))
        return total - sum(wave.mean() for wave in self.in_standards.values())

    def noise(self) -> tuple[Floats, Floats]:
        """The target and the standard trials, before anything is added."""
        data, artefacts = self.background.data_uv, self.design.artefacts
        if artefacts.blinks or artefacts.outliers:
            rng = self._rng("artefacts")
            outliers = rng.random(len(data)) < artefacts.outliers
            blinks = rng.random(len(data)) < artefacts.blinks
            data = data * np.where(outliers, artefacts.outlier_gain, 1.0)[:, None, None]
            if blinks.any():
                times_ms = rng.choice(self.background.times_ms, int(blinks.sum()))
                blink = centred_shape(self.background, "skewed", 250)
                waves = self.background.place(blink, times_ms)
                data[blinks] += (
                    artefacts.blink_uv * blink_map(self.background)[:, None] * waves[:, None]
                )
        return data[self.targets].astype(np.float64), data[self.standards].astype(np.float64)

    def subject(self, scale_uv: float, component: str | None = None) -> tuple[Subject, Truth]:
        """Add the waves at this scale. Return the subject, and the truth about one component.

        The subject holds no trace of the truth but the EEG, conditions and reaction times.
        """
        design, (target, standard) = self.design, self.noise()
        for data, waves in ((target, self.in_targets), (standard, self.in_standards)):
            for name, wave in waves.items():
                if design.adds(name):
                    data += wave.data(scale_uv)
        if (neighbour := self._neighbour()) is not None:
            target += scale_uv * neighbour[0][:, None] * neighbour[1][:, None]
        known: tuple[dict[str, Any], ...] = ({}, {})
        if design.reaction_time:
            known[0]["rt_ms"], known[1]["rt_ms"] = self._rt_ms
        if design.conditions:
            known[0]["condition"] = np.array(CONDITIONS)[self.second.astype(int)]
        targets, standards = map(self._trials, (target, standard), known)
        subject = Subject(self.background.name, targets, standards if design.standards else None)
        return subject, self.truth(scale_uv, component)

    def _trials(self, data_uv: Floats, metadata: Mapping[str, Any]) -> Trials:
        trials = self.background.trials(data_uv)
        return replace(trials, metadata=pd.DataFrame(metadata)) if metadata else trials

    def truth(self, scale_uv: float, component: str | None = None) -> Truth:
        """Return the truth about a component, by default the signal."""
        name = component or self._name
        wave = self.in_targets[name]
        return Truth(
            latency_ms=np.where(wave.present, wave.latency_ms, np.nan),
            amplitude_uv=scale_uv * self.amplitudes(name, wave.gains),
            group=self.group,
        )

    def amplitudes(self, name: str, gains: Floats) -> Floats:
        """Return a component's amplitude in each target at scale 1, had it these gains.

        Methods measure targets less the standard average. So where standards hold the wave too,
        their average's height at the targets' mean latency is taken off.
        """
        wave = self.in_targets[name]
        assert wave.traits.settings.component is not None
        channels, level = wave.traits.settings.component.channels, 0.0
        if name in self.in_standards:
            average = self.background.readout(channels) @ self.in_standards[name].mean()
            level = np.interp(wave.latency_ms.mean(), self.background.times_ms, average)
        return gains * wave.unit_peaks(channels) * wave.present - level

    def _neighbour(self) -> tuple[Floats, Floats] | None:
        """Its map and (trials, times) waves. Its jitter is as wide, but independent."""
        settings, background = self.design.signal.neighbour, self.background
        if settings is None:
            return None
        span_ms = self.latency_range_ms(self._name)
        times_ms = self._rng("neighbour").uniform(*span_ms, len(self.targets))
        wave = centred_shape(background, "half_sine", settings.width_ms)
        waves = background.place(wave, times_ms + settings.offset_ms)
        gains = settings.amplitude * self.signal.expected_gains * self.signal.traits.gain
        return neighbour_map(self.design, background, settings.site), gains[:, None] * waves
