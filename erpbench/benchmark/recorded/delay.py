"""The ``delay`` benchmark: two random halves of recorded trials, one made later or smaller.

The design is that of Kiesel et al. (2008).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.arrays import Floats, named_rng
from ...core.component import Component
from ...core.errors import InputError
from ...core.method import Context, Method
from ...core.preprocessing import History, subtract_baseline
from ...core.trials import Subject, Trials
from ...engine import cells
from ...engine.apply import peak_height
from ...io.output import write_csv, write_parquet
from ...simulation.draw import CONDITIONS
from ...simulation.imitation import Person, without_behaviour
from ...simulation.waves import Conditions
from ..conditions.rates import chosen_repeats
from ..conditions.scores import (
    MIN_REPEATS,
    MIN_SUBJECTS,
    differing,
    found_and_true,
    scored,
    write_scores,
)
from .needs import needs, power_curve
from .plan import RecordedPlan
from .task import in_memory

_FEWEST_TRIALS, _N_COUNTS = 4, 3  # of the default sweep, which halves the trials at each step
_AMPLITUDES = {"area": "area_uv_ms", "normalized": "normalized_peak"}  # as in effects.csv
_NEEDS = ["method", "measure", "trials", "subjects", "low", "high", "effect_size"]
_CURVES = ["method", "measure", "trials", "subjects", "power", "observed"]


def delayed(data_uv: Floats, samples: float) -> Floats:
    """Delay the last axis by any part of a sample, and keep its spectrum as it is.

    Interpolating would smooth one condition alone. The epoch's mirror image fills the gap.
    """
    n = data_uv.shape[-1]
    spectrum = np.fft.rfft(np.concatenate([data_uv, data_uv[..., ::-1]], axis=-1))
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * n) * samples)
    return np.fft.irfft(spectrum * turn, 2 * n)[..., :n]


@dataclass(frozen=True, eq=False)
class _Round:
    """One split of one person. Its second half is ``delay_ms`` later, and scaled by ``ratio``."""

    whole: Subject
    history: History
    halves: tuple[Subject, Subject]
    peak_uv: float
    repeat: int
    planted: bool
    delay_ms: float = 0.0
    ratio: float = 1.0

    @property
    def name(self) -> tuple[int, int]:
        return self.repeat, int(self.planted)

    @property
    def lesson(self) -> Subject | None:
        return self.whole if self.planted and self.repeat == 0 else None

    @cached_property
    def _parts(self) -> tuple[Subject, dict[str, cells.Cell]]:
        first, second = self.halves
        effect = second.effect
        # Scaling the trials would scale their noise too, so a share of the average is taken off.
        changed = effect.data_uv - (1 - self.ratio) * self.whole.difference.data_uv
        if self.delay_ms:
            changed = delayed(changed, self.delay_ms / effect.step_ms)
            changed = subtract_baseline(changed, effect.times_ms, self.history.baseline_ms)
        target = replace(second.target, data_uv=second.target.data_uv - effect.data_uv + changed)
        standard = first.standard and second.standard and _joined(first.standard, second.standard)
        subject = Subject(self.whole.name, _joined(first.target, target), standard)
        halves = first, replace(second, target=target)
        rows = np.arange(len(subject.target)).reshape(2, -1)
        return subject, dict(zip(CONDITIONS, map(cells.Cell, halves, rows), strict=True))

    def measure(self, method: Method, context: Context) -> pd.DataFrame:
        subject, parts = self._parts
        estimate, _ = cells.apply_to_cells(method, subject, parts, context)
        found = [estimate.cells[name] for name in CONDITIONS]
        measures = ("latency_ms", "jitter_ms", "amplitude", "flag")
        return pd.DataFrame(
            {"subject": subject.name, "repeat": self.repeat, "planted": self.planted}
            | {"condition": CONDITIONS}
            | {name: [getattr(one, name) for one in found] for name in measures}
            | {"true_latency_ms": [0.0, self.delay_ms], "true_jitter_ms": np.nan}
            | {"true_amplitude_uv": [self.peak_uv, self.ratio * self.peak_uv]}
            | {"n": len(subject.target) // 2}
        )


def _joined(first: Trials, second: Trials) -> Trials:
    data_uv = np.concatenate([first.data_uv, second.data_uv])
    return replace(first, data_uv=data_uv, metadata=pd.concat([first.metadata, second.metadata]))


def _halves(subject: Subject, n: int, rng: np.random.Generator) -> tuple[Subject, Subject]:
    """Draw two sets of ``n`` targets, each with standards of its own in the pilot's proportion."""
    target, standard = subject.target, subject.standard
    n = min(n, len(target) // 2)
    parts = [_two_sets(target, n, rng)]
    if standard is not None:
        parts.append(_two_sets(standard, max(n * len(standard) // len(target), 1), rng))
    first, second = (Subject(subject.name, *own) for own in zip(*parts, strict=True))
    return first, second


def _two_sets(trials: Trials, n: int, rng: np.random.Generator) -> list[Trials]:
    drawn = rng.permutation(len(trials))[: 2 * n].reshape(2, n)
    return [trials.take(np.sort(rows)) for rows in drawn]


@dataclass(frozen=True)
class Delay:
    """Splits the people of one data set. ``trials`` has each variant's number in a condition."""

    conditions: Conditions
    component: Component
    names: tuple[str, ...]
    trials: Mapping[str, int]
    seed: int
    repeats: int

    def person(self, subject: Subject, history: History) -> Person:
        return in_memory(subject, history)

    def rounds(self, subject: Subject, history: History, variant: str) -> Iterator[_Round]:
        """Yield each split with the effect and, to count false positives, without it."""
        whole, effect = without_behaviour(subject), self.conditions
        peak_uv = peak_height(whole.difference, self.component)
        delays_ms = effect.latency_shift_ms + effect.latency_shift_sd_ms * self._z(whole, "delay")
        ratios = effect.amplitude_ratio + effect.amplitude_ratio_sd * self._z(whole, "ratio")
        for repeat in range(self.repeats):
            rng = named_rng(self.seed, "split", subject.name, repeat // 2)
            first, second = _halves(whole, self.trials[variant], rng)
            # Each split serves in both orders, so its chance difference cancels in the mean.
            halves = (second, first) if repeat % 2 else (first, second)
            plain = _Round(whole, history, halves, peak_uv, repeat, planted=False)
            yield replace(plain, planted=True, delay_ms=delays_ms[repeat], ratio=ratios[repeat])
            if differing(effect):
                yield plain

    def _z(self, subject: Subject, purpose: str) -> Floats:
        """Deal out normal quantiles, so that the effects have the mean and SD that were asked."""
        n = len(self.names) * self.repeats
        z = ndtri((named_rng(self.seed, purpose).permutation(n) + 0.5) / n)
        return (z / z.std()).reshape(-1, self.repeats)[self.names.index(subject.name)]


class DelayPlan(RecordedPlan):
    """Each number of trials in each data set is a variant."""

    @property
    def _conditions(self) -> Conditions:
        if (conditions := self.scenario.conditions) is None:
            raise InputError('kind = "delay" needs [conditions], as in latency_shift_ms = 30.')
        if conditions.added_jitter_ms or conditions.second_share != 0.5:
            raise InputError(
                "recorded trials are split in halves, and delayed or shrunk. Leave out "
                "conditions.added_jitter_ms and conditions.second_share."
            )
        return conditions

    def _trials(self, name: str) -> dict[str, int]:
        """Return the number of target trials in each condition, by variant."""
        most = int(np.median([len(s.target) // 2 for s in self.samples[name].subjects]))
        halved = [most >> step for step in range(1, _N_COUNTS) if most >> step >= _FEWEST_TRIALS]
        counts = sorted(set(self.scenario.trials or [most, *halved]), reverse=True)
        if counts[0] > most:
            raise InputError(
                f"trials has {counts[0]}, but a typical person of {name} has enough for {most} in "
                "each of two conditions. Ask for fewer, or give a longer pilot."
            )
        prefix = f"{name}: " if len(self.samples) > 1 else ""
        return {f"{prefix}{n} trials": n for n in counts}

    def _change(self, name: str) -> tuple[Delay, list[str]]:
        sample, scenario, effect = self.samples[name], self.scenario, self._conditions
        if scenario.repeats < MIN_REPEATS:
            raise InputError(
                f"studies are drawn from {MIN_REPEATS} splits or more. Raise --repeats."
            )
        for subject in sample.subjects:
            if subject.standard is not None and len(subject.standard) < 2:
                raise InputError(
                    f"{name}: {subject.name} has one standard trial, and each half needs its own. "
                    "Leave out that subject, or --standard."
                )
        times_ms, (start, stop) = sample.subjects[0].target.times_ms, sample.component.window_ms
        spread_ms = 2 * effect.latency_shift_sd_ms
        first_ms = start - max(effect.latency_shift_ms + spread_ms, 0)
        last_ms = stop - min(effect.latency_shift_ms - spread_ms, 0)
        if first_ms < min(times_ms[0], start) or last_ms > max(times_ms[-1], stop):
            raise InputError(
                f"{name}: such delays need trials from {first_ms:.0f} to {last_ms:.0f} ms, and the "
                f"epoch is {times_ms[0]:.0f} to {times_ms[-1]:.0f} ms. Give a longer --epoch, or "
                "a smaller conditions.latency_shift_ms."
            )
        names, trials = tuple(s.name for s in sample.subjects), self._trials(name)
        delay = Delay(effect, sample.component, names, trials, scenario.seed, scenario.repeats)
        return delay, list(trials)

    def _notes(self) -> Iterator[str]:
        effect = self._conditions
        yield (
            "The people needed hold for data like the pilot's: its task, recording and cleaning, "
            "and a whole difference wave that moves or shrinks."
        )
        if differing(effect) and not (effect.latency_shift_sd_ms or effect.amplitude_ratio_sd):
            yield (
                "The effect is the same in everyone. One that varies needs more people: set "
                "conditions.latency_shift_sd_ms or conditions.amplitude_ratio_sd."
            )
        for name, sample in self.samples.items():
            if len(sample.subjects) < MIN_SUBJECTS:
                yield f"{name} has too few people to run tests on, so power is only predicted."
            if len(sample.subjects) == 1:
                yield f"Templates, tuning and networks learned from the one person of {name}."

    def _write_scores(self, folder: Path, estimates: pd.DataFrame) -> None:
        scenario, changed = self.scenario, differing(self._conditions)
        scores, needed, curves = [], [], []
        for (label, variant), own in estimates.groupby(["method", "variant"], sort=False):
            name, method = self.data_of[str(variant)], self._described[str(label)]
            component, n_people = self.samples[name].component, len(self.samples[name].subjects)
            address = {"method": label, "variant": variant, "snr_db": 0.0, "data": name}
            address |= {"component": component.name, "trials": self._trials(name)[str(variant)]}
            picks = chosen_repeats(scenario.seed, scenario.experiments, n_people, scenario.repeats)
            planted, plain = own[own["planted"]], own[~own["planted"]]
            rows = list(scored(planted, changed, component.sign, method, picks))
            if changed:
                unchanged = scored(plain, (), component.sign, method, picks)
                rows += [row for row in unchanged if row["measure"] in changed]
            scores += [address | row for row in rows]

            for measure in () if method["baseline"] else changed:
                found, true = found_and_true(planted, measure, component.sign, method)
                if np.isfinite(found).any():
                    towards = (found[1] - found[0]).round(9) * np.sign(np.mean(true[1] - true[0]))
                    amplitude = _AMPLITUDES.get(method["amplitude"], "amplitude_uv")
                    row = address | {"measure": "latency_ms" if measure == "latency" else amplitude}
                    needed.append(row | needs(towards))
                    curves += [row | point for point in power_curve(towards, scenario.experiments)]
        write_scores(folder, scores)
        for file, table, columns in (("needs", needed, _NEEDS), ("power_curves", curves, _CURVES)):
            frame = pd.DataFrame(table, columns=[*columns, "variant", "data"])
            write_csv(folder / f"{file}.csv", frame, digits=4)
        write_parquet(folder / "estimates" / "subjects.parquet", estimates)
