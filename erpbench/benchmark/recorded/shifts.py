"""The ``shifts`` benchmark: how well latencies follow hidden shifts of recorded trials."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import named_rng
from ...core.errors import InputError, UnsupportedError
from ...core.method import Context, Method
from ...core.preprocessing import History
from ...core.trials import Subject
from ...engine.apply import Screened, apply_method
from ...engine.shifts import Shifter, stand_ins, tracking
from ...io.output import write_csv, write_parquet
from ...simulation.imitation import Person, without_behaviour
from ..metrics import MISSING, SHIFT_METRICS
from ..summary import SCORE_COLUMNS
from .plan import ADDRESS, RecordedPlan
from .task import in_memory

MIN_FOR_AVERAGES = 4  # people, since shifts of whole averages are correlated across them


@dataclass(frozen=True, eq=False)
class _Round:
    """``shifted`` is "targets" or "standards" trial by trial, the whole "average", or "nothing"."""

    shifts: "Shifts"
    source: Subject
    shifted: str
    repeat: int
    steps: NDArray[np.intp]

    @property
    def name(self) -> tuple[str, int]:
        return self.shifted, self.repeat

    @cached_property
    def _moved(self) -> Subject:
        return self.shifts.shifter.shifted(without_behaviour(self.source), self.steps)

    @property
    def lesson(self) -> Subject | None:
        """The targets as shifted. Their average as recorded would give the shifts away."""
        return self._moved if self.shifted == "targets" else None

    def measure(self, method: Method, context: Context) -> pd.DataFrame | None:
        if method.latency is None:
            raise UnsupportedError("it gives no latency; `erpbench run delay` scores it")
        per_trial = method.latency == "trial"
        if not (per_trial or self.shifts.averages):
            raise UnsupportedError(f"methods on averages need {MIN_FOR_AVERAGES} people or more")
        if per_trial == (self.shifted == "average"):
            return None
        screened = Screened(self._moved, context.component.channels)
        estimate, _ = apply_method(method, screened, context)
        shift_ms, metadata = self.steps * self.shifts.shifter.step_ms, self.source.target.metadata
        found: dict[str, Any] = {"subject": self.source.name, "shifted": self.shifted}
        found |= {"repeat": self.repeat, "guess_ms": context.expected_latency_ms}
        if not per_trial:
            found |= {"shift_ms": shift_ms[:1], "latency_ms": estimate.latency_ms}
            return pd.DataFrame(found | {"flag": estimate.flag, "n": len(shift_ms)})
        found |= {"trial": np.arange(len(shift_ms)), "shift_ms": shift_ms}
        found["latency_ms"] = estimate.trial_latency_ms
        found["flag"] = [flag or estimate.flag for flag in np.asarray(estimate.trial_flags)]
        if self.shifted == "nothing":
            found["rt_ms"] = metadata["rt_ms"].to_numpy(dtype=float)
        return pd.DataFrame(found | {"n": 1})


@dataclass(frozen=True)
class Shifts:
    """Shifts one data set. ``averages`` says whether it has the people to shift those too."""

    shifter: Shifter
    seed: int
    repeats: int
    averages: bool

    def person(self, subject: Subject, history: History) -> Person:
        history = replace(history, baseline_ms=self.shifter.baseline_ms(subject.target.times_ms))
        return in_memory(subject, history)._replace(load=lambda: self.shifter.shifted(subject))

    def rounds(self, subject: Subject, history: History, variant: str) -> Iterator[_Round]:
        sources = dict(zip(("targets", "standards"), stand_ins(subject).values(), strict=False))
        for repeat in range(self.repeats):
            for shifted, source in sources.items():
                rng = named_rng(self.seed, "shifts", subject.name, shifted, repeat)
                [steps] = self.shifter.trial_steps(len(source.target), True, rng)
                yield _Round(self, source, shifted, repeat, steps)
        n = len(subject.target)
        if "rt_ms" in subject.target.metadata:
            yield _Round(self, subject, "nothing", 0, np.zeros(n, dtype=np.intp))
        for repeat, steps in enumerate(self.shifter.subject_steps(n) if self.averages else ()):
            yield _Round(self, subject, "average", repeat, steps)


class ShiftsPlan(RecordedPlan):
    """Each data set is a variant."""

    def _shifter(self, name: str) -> Shifter:
        sample = self.samples[name]
        times_ms, (start, stop) = sample.subjects[0].target.times_ms, sample.component.window_ms
        if (shifter := Shifter.of(times_ms, [sample.component])) is None:
            raise InputError(
                f"{name}: the epoch, {times_ms[0]:.0f} to {times_ms[-1]:.0f} ms, leaves no room to "
                f"shift the window, {start:g} to {stop:g} ms. Give a longer --epoch, or another "
                "--window."
            )
        return shifter

    def _change(self, name: str) -> tuple[Shifts, list[str]]:
        n_people = len(self.samples[name].subjects)
        seed, repeats = self.scenario.seed, self.scenario.repeats
        return Shifts(self._shifter(name), seed, repeats, n_people >= MIN_FOR_AVERAGES), [name]

    def _notes(self) -> Iterator[str]:
        if alone := [name for name, sample in self.samples.items() if len(sample.subjects) == 1]:
            yield (
                f"With one person ({', '.join(alone)}), templates, tuning and networks learned "
                "from that person's own trials, as shifted in each draw. None was told a shift."
            )

    def _facts(self, name: str) -> dict[str, Any]:
        shifter = self._shifter(name)
        return super()._facts(name) | {"reach_ms": shifter.reach * shifter.step_ms}

    def _write_scores(self, folder: Path, estimates: pd.DataFrame) -> None:
        write_parquet(folder / "estimates" / "trials.parquet", estimates)
        rows = [
            row for _, own in estimates.groupby(ADDRESS[:2], sort=False) for row in _scores(own)
        ]
        people = pd.DataFrame(
            rows, columns=[*ADDRESS, "subject", *SHIFT_METRICS, MISSING["trials"]]
        )
        write_parquet(folder / "subject_scores.parquet", people)
        long = people.melt(ADDRESS, list(SHIFT_METRICS), "metric").dropna(subset="value")
        scores = long.groupby([*ADDRESS, "metric"])["value"].agg(value="mean", n="size")
        columns = [*SCORE_COLUMNS, "component"]
        write_csv(folder / "scores.csv", scores.reset_index()[columns], digits=6)


def _scores(estimates: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Score each person, given one method's estimates on one data set."""
    missing = estimates["latency_ms"].isna()
    table = estimates.assign(
        latency_ms=estimates["latency_ms"].mask(missing, estimates["guess_ms"]),
        missing=missing,
        flagged=missing | (estimates["flag"] != ""),
    )
    on_averages = (table["shifted"] == "average").all()
    if on_averages:
        # Each person's mean of this product is their part in the correlation across people.
        table["product"] = _z(table["shift_ms"]) * _z(table["latency_ms"])
    for _, own in table.groupby("subject", sort=False):
        parts = dict(list(own.groupby("shifted")))
        main = own if on_averages else parts["targets"]
        scores = {"flag_rate": main["flagged"].mean(), MISSING["trials"]: main["missing"].mean()}
        if on_averages:
            scores["average_shift_r"] = own["product"].mean()
        else:
            scores["shift_r"] = _mean_r(main, "shift_ms")
        if "standards" in parts:
            scores["shift_null_r"] = _mean_r(parts["standards"], "shift_ms")
        if "nothing" in parts:
            scores["rt_r"] = _mean_r(parts["nothing"], "rt_ms")
        yield {name: own[name].iloc[0] for name in (*ADDRESS, "subject")} | scores


def _mean_r(trials: pd.DataFrame, truth: str) -> float:
    """Average the correlations of the draws."""
    draws = (draw for _, draw in trials.groupby("repeat"))
    each = [tracking(draw[truth].to_numpy(), draw["latency_ms"].to_numpy()).r for draw in draws]
    return float(pd.Series(each).mean())


def _z(values: "pd.Series[float]") -> "pd.Series[float]":
    sd = values.std(ddof=0)
    return (values - values.mean()) / (sd if sd > 1e-9 else np.inf)
