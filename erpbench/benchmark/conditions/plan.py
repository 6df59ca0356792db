"""The plan of the ``conditions`` benchmark, and its tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...engine.cells import can_jackknife
from ...engine.choice import Choice
from ...engine.pools import Pool
from ...io.output import write_csv, write_parquet
from ...simulation.limits import check_size
from ...simulation.recorded import Recorded
from ...simulation.scenario import Scenario
from ...simulation.simulator import Simulator
from ..latency import LatencyPlan
from ..plan import Cell, Task, grouped
from ..store import Store
from ..summary import by_component
from .measure import ConditionRecorder, JackknifeTask
from .rates import chosen_repeats
from .scores import COLUMNS, MIN_REPEATS, MIN_SUBJECTS, differing, scored, write_scores

ALL_FOLDS = -1  # the fold of a jackknife's cell


class ConditionsPlan(LatencyPlan):
    """Measures both conditions of every simulated subject, and then tests whole experiments."""

    collector = ConditionRecorder

    def __init__(
        self, scenario: Scenario, choices: Sequence[Choice], recorded: Recorded | None, where: str
    ) -> None:
        super().__init__(scenario, choices, recorded, where)
        # A trained method has seen some of the subjects in every grand average.
        methods = {choice.label: choice.create() for choice in choices}
        able = {k for k, m in methods.items() if can_jackknife(m) and not m.needs_training}
        cells, self.cells = self.cells, []
        for cell in cells:
            if cell.fold == 0 and cell.method in able:
                key = self._key(cell.method, cell.key, "jackknife", scenario.experiments)
                self.cells.append(Cell(key, cell.method, cell.variant, cell.snr_db, ALL_FOLDS))
            self.cells.append(cell)

    def _check(self, simulator: Simulator, where: str) -> None:
        super()._check(simulator, where)
        _check_conditions(simulator, where)

    def tasks(self, missing: Sequence[Cell], pool: Pool, store: Store) -> list[Task]:
        tasks = super().tasks([cell for cell in missing if cell.fold != ALL_FOLDS], pool, store)
        jackknives = [cell for cell in missing if cell.fold == ALL_FOLDS]
        self._add_sums({cell.variant for cell in jackknives}, pool)
        for (name, snr_db), cells in grouped(jackknives, lambda c: (c.variant, c.snr_db)).items():
            variant = self._variants[name]
            size = self._scale_uv(variant.sized_as or variant.design, snr_db)
            n_experiments, choices = self._scenario.experiments, self._competitors_of(cells)
            tasks.append(JackknifeTask(variant.design, size, n_experiments, cells, choices))
        return tasks

    def _write_tables(self, folder: Path, done: Sequence[Cell], store: Store) -> None:
        rows, estimates, tuning = [], [], []
        for cell, component, parts in by_component(done, store, self._variants):
            address: dict[str, Any] = {"method": cell.method, "variant": cell.variant}
            address |= {"snr_db": cell.snr_db, "component": component}
            subjects = pd.concat(t["subjects"] for t in parts.values() if "subjects" in t)
            jackknife = next((t["jackknife"] for t in parts.values() if "jackknife" in t), None)
            design, method = self._variants[cell.variant].design, self._described[cell.method]
            assert design.conditions is not None
            changed = differing(design.conditions) if component == design.component.name else []
            picks = chosen_repeats(
                design.seed, self._scenario.experiments, design.subjects, design.repeats
            )
            sign = design.components[component].sign
            found = scored(subjects, changed, sign, method, picks, jackknife)
            rows += [address | row for row in found]
            estimates.append(subjects.assign(**address)[[*address, *subjects]])
            for own, tables in parts.items():
                if "tuning" in tables:
                    settings = tables["tuning"]["settings"].item()
                    tuning.append(address | {"fold": own.fold, "settings": settings})

        if tuning:
            write_csv(folder / "tuning.csv", pd.DataFrame(tuning))
        write_scores(folder, rows)
        raw = pd.concat(estimates) if estimates else pd.DataFrame(columns=COLUMNS[:4])
        write_parquet(folder / "estimates" / "subjects.parquet", raw)


def _check_conditions(simulator: Simulator, where: str) -> None:
    design = simulator.design
    if design.conditions is None or design.groups is not None:
        raise InputError(f'{where}: kind = "conditions" needs [conditions], and takes no [groups].')
    if design.repeats < MIN_REPEATS or design.subjects < MIN_SUBJECTS:
        raise InputError(
            f"{where}: experiments are drawn from at least {MIN_REPEATS} repeats of at least "
            f"{MIN_SUBJECTS} subjects. Raise --repeats or --subjects."
        )
    n_averages = 2 * design.subjects * design.repeats
    n_channels, n_times = len(simulator.layout.channels), len(simulator.layout.times_ms)
    check_size(n_averages, n_channels, n_times, f"{where}, all averages", mixed=False)

    # Dropping late or early trials would make one difference bring others with it.
    signal, conditions, rt = design.signal, design.conditions, design.reaction_time
    sds = np.sqrt(3) if signal.jitter_distribution == "uniform" else 2.5
    sd_ms, between_ms = signal.jitter_ms[1] + conditions.added_jitter_ms, 0.0
    sd_ms = np.hypot(sd_ms, conditions.latency_shift_sd_ms)
    if rt is not None and signal.rt_slope:
        sds, sd_ms = 2.5, np.hypot(sd_ms, signal.rt_slope * rt.sd_ms[1])
        between_ms = abs(signal.rt_slope) * np.ptp(rt.mean_ms) / 2
    (first, last), (low, high) = design.mean_latency_ms, design.latency_limits_ms
    first += min(conditions.latency_shift_ms, 0) - sds * sd_ms - between_ms
    last += max(conditions.latency_shift_ms, 0) + sds * sd_ms + between_ms
    if first < low or last > high:
        raise InputError(
            f"{where}: latencies reach from {first:.0f} to {last:.0f} ms. Those outside "
            f"signal.latency_limits_ms ({low:g} to {high:g}) would be dropped, and the conditions "
            "would then differ in more than was asked. Widen the limits, or lower the jitter."
        )
