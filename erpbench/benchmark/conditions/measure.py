"""Measures simulated subjects in both conditions, as ``measure --by`` measures real ones."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import named_rng
from ...core.component import Component
from ...core.method import Context, Method
from ...core.trials import Subject, Waveform
from ...engine import cells
from ...engine.apply import Screened
from ...engine.choice import Choice
from ...engine.pools import Progress
from ...engine.problems import Problem, attempt
from ...engine.templates import GrandAverage, make_context
from ...engine.tuning import chosen_settings
from ...simulation.design import Design
from ...simulation.draw import CONDITIONS
from ...simulation.recorded import Recorded
from ...simulation.simulator import Simulator
from ...stats.inference import jackknife_t
from ..plan import Cell, CellResult
from ..record import Case
from ..store import CellTime, joined_tables, pack_cell
from .rates import chosen_repeats


def _split(subject: Subject) -> dict[str, cells.Cell]:
    labels = subject.target.metadata["condition"].to_numpy()
    return {name: cells.Cell.of(subject, labels == name) for name in CONDITIONS}


@dataclass
class ConditionRecorder:
    """Collects one cell: a row for each simulated subject and condition."""

    method: Method
    seconds: float = 0.0
    n_trials: int = 0
    _rows: list[dict[str, Any]] = field(default_factory=list)

    def measure(self, method: Method, case: Case, context: Context) -> Problem | None:
        subject = case.screened.subject
        parts = context.shared("conditions", lambda: _split(subject), all_components=True)
        start = case.clock()
        result = attempt(cells.apply_to_cells, method, subject, parts, context)
        if isinstance(result, Problem):
            return result
        self.seconds += case.clock() - start
        self.n_trials += len(subject.target)
        truth = case.draw.truth(case.scale_uv, context.component.name)
        for name, part in parts.items():
            found, rows = result[0].cells[name], np.flatnonzero(case.screened.kept)[part.rows]
            true_ms = truth.latency_ms[rows][np.isfinite(truth.latency_ms[rows])]
            self._rows.append(
                {
                    "subject": subject.name,
                    "repeat": case.repeat,
                    "condition": name,
                    "latency_ms": found.latency_ms,
                    "jitter_ms": found.jitter_ms,
                    "amplitude": found.amplitude,
                    "true_latency_ms": true_ms.mean() if len(true_ms) else np.nan,
                    "true_jitter_ms": true_ms.std(ddof=1) if len(true_ms) > 1 else np.nan,
                    "true_amplitude_uv": truth.amplitude_uv[rows].mean() if len(rows) else np.nan,
                    "flag": found.flag,
                }
            )
        return None

    def tables(self, keep_waveforms: bool) -> dict[str, pd.DataFrame]:
        tables = {"subjects": pd.DataFrame(self._rows)}
        if settings := chosen_settings(self.method):
            tables["tuning"] = pd.DataFrame({"settings": [settings]})
        return tables


@dataclass(frozen=True)
class JackknifeTask:
    """The jackknife test of every experiment, in one variant at one SNR.

    It measures grand averages, so it needs all subjects at once and belongs to no fold.
    """

    design: Design
    scale_uv: float
    n_experiments: int
    cells: Sequence[Cell]
    choices: Mapping[str, Choice]

    def split(self) -> list["JackknifeTask"]:
        return [replace(self, cells=(cell,)) for cell in self.cells]

    def __call__(self, recorded: Recorded | None, progress: Progress) -> list[CellResult]:
        simulator, design = Simulator(self.design, recorded), self.design
        waves = [
            [self._differences(draw.subject(self.scale_uv)[0]) for draw in simulator.draws(name)]
            for name in sorted(simulator.names)
        ]
        experiments = [
            [pair for own, repeat in zip(waves, row, strict=True) if (pair := own[repeat])]
            for row in chosen_repeats(design.seed, self.n_experiments, len(waves), design.repeats)
        ]
        results = []
        for cell in self.cells:
            progress(f"{cell.method}: jackknife")
            results.append(self._result(cell, experiments))
        return results

    def _differences(self, subject: Subject) -> list[Waveform]:
        """Return the difference wave of each condition, or none if either is missing."""
        channels = [name for c in self.design.components.values() for name in c.channels]
        parts = [Screened(part.subject, channels) for part in _split(subject).values()]
        return [] if any(p.flag for p in parts) else [p.subject.difference for p in parts]

    def _result(self, cell: Cell, experiments: Sequence[Sequence[list[Waveform]]]) -> CellResult:
        def tables() -> list[dict[str, pd.DataFrame]]:
            method = self.choices[cell.method].create()
            return [
                {"jackknife": pd.DataFrame([self._test(method, c, e) for e in experiments])}
                for c in self.design.components.values()
            ]

        start = time.process_time()
        if isinstance(found := attempt(tables), Problem):
            return CellResult(cell, problem=found)
        timing = CellTime(estimate_s=time.process_time() - start)
        return CellResult(cell, pack_cell(joined_tables(found), timing))

    def _test(
        self, method: Method, component: Component, subjects: Sequence[list[Waveform]]
    ) -> dict[str, float]:
        if len(subjects) < 3:
            return {"estimate": np.nan, "p": np.nan}
        grand = GrandAverage.of(wave for pair in subjects for wave in pair).mean()
        context = make_context(grand, component, named_rng(self.design.seed, "jackknife"))
        first, second = (
            cells.jackknife_latencies(method, waves, context)
            for waves in zip(*subjects, strict=True)
        )
        test = jackknife_t(second[0] - first[0], second[1] - first[1])
        return {"estimate": test.estimate, "p": test.p}
