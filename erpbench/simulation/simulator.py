"""Composes backgrounds and draws into simulated subjects, and sets their SNR."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, named_rng
from ..core.channels import standard_positions
from ..core.component import check_component, check_window
from ..core.errors import InputError
from ..core.training import Simulated
from ..core.trials import Subject, Waveform
from .background import Background, cleaned
from .design import Design
from .draw import Draw
from .limits import check_size
from .recorded import Recorded, select
from .synthetic import DEFAULT_TRIALS, synthetic_background, synthetic_channels, synthetic_times


class Layout(NamedTuple):
    """The channels and times of simulated trials. Unknown positions are NaN."""

    channels: tuple[str, ...]
    times_ms: Floats
    positions: Floats


def scale_for(snr_db: float, upright_average: Floats, power_uv2: float) -> float:
    """Return the scale that gives 10·log10(P²/N) = ``snr_db``, where P is the average's peak."""
    return float(np.sqrt(power_uv2 * 10 ** (snr_db / 10)) / upright_average.max())


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over simulated subjects. They are linear in the scale, so they serve every SNR."""

    count: int
    noise_difference: Waveform
    added: Floats
    wave: Floats
    power_uv2: float
    latencies_ms: Mapping[str, Floats]  # of each measured component

    @staticmethod
    def of(parts: Iterable["Totals"]) -> "Totals":
        return reduce(Totals._plus, parts)

    def _plus(self, other: "Totals") -> "Totals":
        noise_uv = self.noise_difference.data_uv + other.noise_difference.data_uv
        return Totals(
            self.count + other.count,
            replace(self.noise_difference, data_uv=noise_uv),
            self.added + other.added,
            self.wave + other.wave,
            self.power_uv2 + other.power_uv2,
            {k: np.append(own, other.latencies_ms[k]) for k, own in self.latencies_ms.items()},
        )

    def scale_uv(self, snr_db: float, sign: int) -> float:
        return scale_for(snr_db, sign * self.wave / self.count, self.power_uv2 / self.count)

    def difference(self, scale_uv: float) -> Waveform:
        """The sum over subjects of the target average less the standard average."""
        data = self.noise_difference.data_uv + scale_uv * self.added
        return replace(self.noise_difference, data_uv=data)


@dataclass(frozen=True, eq=False)
class Simulator:
    """Simulates any subject and repeat on demand, from the seed and their names."""

    design: Design
    recorded: Recorded | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        n = self.design.subjects
        if self.recorded is not None:
            return tuple(self.recorded)[:n]
        return tuple(f"S{index + 1:03d}" for index in range(n))

    def fold(self, fold: int) -> tuple[str, ...]:
        """Return a fold's source subjects. All repeats of a subject go with it."""
        return self.names[fold :: self.design.folds]

    @cached_property
    def layout(self) -> Layout:
        """What all backgrounds share. No synthetic one is made to find it out."""
        if self.recorded is not None:
            first = self.background(self.names[0])
            return Layout(first.channels, first.times_ms, first.positions)
        channels = synthetic_channels(self.design)
        times_ms = synthetic_times(self.design.background)
        return Layout(channels, times_ms, standard_positions(channels))

    def check_backgrounds(self, where: str) -> None:
        """Raise an InputError if the backgrounds are too few, too large, or lack a baseline."""
        design, (channels, times_ms, _) = self.design, self.layout
        if len(self.names) < design.subjects:
            raise InputError(
                f"{where}: {design.subjects} subjects are asked for, but the background has only "
                f"{len(self.names)}. Lower --subjects."
            )
        if self.recorded is not None:
            return
        check_size(design.background.trials or DEFAULT_TRIALS, len(channels), len(times_ms), where)
        span = design.preprocessing.baseline_ms
        if isinstance(span, tuple) and not any((times_ms >= span[0]) & (times_ms <= span[1])):
            raise InputError(
                f"{where}: the baseline, {span[0]:g} to {span[1]:g} ms, holds no "
                "sample of the epoch. Change background.epoch_ms or preprocessing.baseline_ms."
            )

    def check(self, where: str) -> None:
        """Raise an InputError unless the backgrounds can be made, and hold every component."""
        self.check_backgrounds(where)
        design, (channels, times_ms, _) = self.design, self.layout
        for component in (design.component, *design.components.values()):
            check_component(component, channels, times_ms, where)
        check_window("range of latencies", design.latency_limits_ms, times_ms, where)

    def background(self, name: str) -> Background:
        design, settings = self.design, self.design.background
        if self.recorded is None:
            background = synthetic_background(design, name)
        else:
            background = select(self.recorded[name], design)
        if settings.removed_sources or not settings.confines_waves:
            return cleaned(
                background, settings.removed_sources, settings.confines_waves, design.seed
            )
        return background

    def draws(self, name: str, repeats: Iterable[int | str] | None = None) -> Iterator[Draw]:
        """Yield the subject's scored repeats, or the ones named."""
        background = self.background(name)
        for repeat in range(self.design.repeats) if repeats is None else repeats:
            yield Draw(self.design, background, repeat, self._group(name, repeat))

    def _group(self, name: str, repeat: int | str) -> int:
        if self.design.groups is None:
            return 0
        order = named_rng(self.design.seed, "groups", repeat).permutation(len(self.names))
        return int(order[self.names.index(name)] % 2)

    def totals(self, names: Sequence[str]) -> Totals:
        """Sum over these subjects and their scored repeats."""
        return Totals.of(_totals(draw) for name in names for draw in self.draws(name))


def _totals(draw: Draw) -> Totals:
    design, background = draw.design, draw.background
    target, standard = draw.noise()
    mean = target.mean(axis=0) - (standard.mean(axis=0) if design.standards else 0)
    return Totals(
        count=1,
        noise_difference=background.trials(mean[None]).average(),
        added=draw.mean_added(),
        wave=draw.signal.at(design.component.channels).mean(axis=0),
        power_uv2=background.power_uv2(design.component.channels),
        latencies_ms={name: draw.in_targets[name].latency_ms for name in design.components},
    )


@dataclass(frozen=True, eq=False)
class SimulatedTraining:
    """The ``Training`` that a method is fitted on. It yields only the subjects in ``names``.

    Simulations take their sizes from ``_scales_uv`` in turn.
    """

    _simulator: Simulator
    names: tuple[str, ...]
    _scales_uv: tuple[float, ...]
    progress: Callable[[str], None] = lambda message: None
    component: str | None = None  # whose truth is told; default: the signal's

    def subjects(self) -> Iterator[Subject]:
        for name, scale_uv in zip(self.names, cycle(self._scales_uv)):
            yield next(self._simulator.draws(name, [0])).subject(scale_uv)[0]

    def simulate(self, n_trials: int) -> Iterator[Simulated]:
        design = self._simulator.design
        always = {"presence": 1.0}
        changes: dict[str, object] = {"signal": design.signal.model_copy(update=always)}
        if self.component is not None and (wave := design.waves.get(self.component)):
            changes = {"waves": design.waves | {self.component: wave.model_copy(update=always)}}
        simulator = replace(self._simulator, design=design.model_copy(update=changes))
        made, scales_uv = 0, cycle(self._scales_uv)
        for index, name in enumerate(self.names):
            for draw in simulator.draws(name, (f"training {k}" for k in range(n_trials + 1))):
                subject, truth = draw.subject(next(scales_uv), self.component)
                yield Simulated(subject, truth.latency_ms, truth.amplitude_uv)
                made += len(subject.target)
                if made >= n_trials * (index + 1) / len(self.names):
                    break
