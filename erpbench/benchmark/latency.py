"""The plan of the main benchmark: every method, variant, SNR and fold."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.method import Method
from ..engine.choice import Choice
from ..engine.pools import Pool
from ..engine.source import harness_fingerprint
from ..engine.tuning import trains_a_model
from ..simulation.design import Design
from ..simulation.limits import check_cells
from ..simulation.recorded import Recorded
from ..simulation.scenario import BASE, Scenario, Variant
from ..simulation.simulator import Simulator, Totals
from .evaluate import FoldTask, HeldOut
from .folds import TrainingFolds, fold_totals
from .keys import data_fingerprint
from .own_metrics import OwnMetrics
from .plan import Cell, Plan, Task, grouped
from .record import Collector, Recorder
from .store import Store
from .summary import write_summary

_AFTER_READING = ("channels", "trials", "removed_sources", "confines_waves")


class LatencyPlan(Plan[Choice]):
    """Scores latency and amplitude methods under cross-validation grouped by source subject."""

    collector: Callable[[Method], Collector] = Recorder

    def __init__(
        self,
        scenario: Scenario,
        choices: Sequence[Choice],
        recorded: Recorded | None,
        where: str,
        metrics: OwnMetrics | None = None,
    ) -> None:
        code = [harness_fingerprint(part.__module__) for part in (FoldTask, self.collector)]
        super().__init__(choices, code, data_fingerprint(recorded))
        self._scenario, self._recorded = scenario, recorded
        self._metrics = metrics or OwnMetrics()
        self._learners = {choice.label for choice in choices if choice.create().needs_training}
        self._variants = {variant.name: variant for variant in scenario.variants(where)}
        self._layout = Simulator(scenario.design, recorded).layout
        n_folds = sum(variant.design.folds for variant in self._variants.values())
        check_cells(len(choices) * len(scenario.snr_db) * n_folds, where)
        self._sums: dict[str, list[Totals]] = {}  # of each fold, by the design's JSON
        for name, variant in self._variants.items():
            place = where if name == BASE else f"{where}, sweep {name!r}"
            self._check(Simulator(variant.design, recorded), place)
            designs = variant.design.model_dump_json(), _training_key(variant)
            folds = variant.design.folds
            self._add_cells(name, scenario.snr_db, folds, designs, bool(variant.sized_as))

    def _check(self, simulator: Simulator, where: str) -> None:
        simulator.check(where)
        if len(simulator.names) < 2:
            raise InputError(
                f"{where}: a simulation needs two subjects, one to learn from and one to test on. "
                "Use more, or score methods on one person's recorded trials with `erpbench run "
                "shifts`."
            )
        if simulator.recorded is not None:
            _check_same_reading(self._scenario, simulator.design, where)

    def _training_snrs(self, label: str, snr_db: float) -> tuple[float, ...]:
        return self._scenario.training_snrs(snr_db) if label in self._learners else (snr_db,)

    def tasks(self, missing: Sequence[Cell], pool: Pool, store: Store) -> list[Task]:
        """A trained model gets a task of its own. The rest share simulations, and common work."""
        self._add_sums({cell.variant for cell in missing}, pool)
        trained = {label for label, c in self._competitors.items() if trains_a_model(c.create())}
        trainings = {name: _training_key(variant) for name, variant in self._variants.items()}

        def together(cell: Cell) -> tuple[str, int, tuple[float, ...], str]:
            snrs = self._training_snrs(cell.method, cell.snr_db)
            apart = cell.method if cell.method in trained else ""
            return trainings[cell.variant], cell.fold, snrs, apart

        groups = grouped(missing, together)
        return [self._task(groups[key], store) for key in sorted(groups)]

    def _add_sums(self, names: set[str], pool: Pool) -> None:
        """Sum over each fold of the designs that these variants use."""
        variants = [self._variants[name] for name in sorted(names)]
        used = (d for v in variants for d in (v.sized_as or v.design, v.training))
        designs = {design.model_dump_json(): design for design in used}
        new = {key: design for key, design in designs.items() if key not in self._sums}
        jobs = [partial(fold_totals, d, fold) for d in new.values() for fold in range(d.folds)]
        sums = iter(pool.map(jobs))
        self._sums |= {key: [next(sums) for _ in range(d.folds)] for key, d in new.items()}

    def _scale_uv(self, design: Design, snr_db: float) -> float:
        """Return the size of component that gives this SNR over all subjects."""
        totals = Totals.of(self._sums[design.model_dump_json()])
        return totals.scale_uv(design.reference_snr_db + snr_db, design.component.sign)

    def _task(self, cells: Sequence[Cell], store: Store) -> FoldTask:
        first = cells[0]
        variant = self._variants[first.variant]
        snrs = self._training_snrs(first.method, first.snr_db)
        simulator = Simulator(variant.training, self._recorded)
        sums = self._sums[variant.training.model_dump_json()]
        scales_uv = tuple(self._scale_uv(variant.sized_as or variant.training, snr) for snr in snrs)
        folds = {
            snr_db: TrainingFolds.without(first.fold, simulator, sums, scale)
            for snr_db, scale in zip(snrs, scales_uv, strict=True)
        }
        held_out = []
        for (name, snr_db), part in grouped(cells, lambda c: (c.variant, c.snr_db)).items():
            tested = self._variants[name]
            size = self._scale_uv(tested.sized_as or tested.design, snr_db)
            held_out.append(
                HeldOut(folds[snr_db], tested.design, size, part, name == BASE, self.collector)
            )
        choices = self._competitors_of(cells)
        model_keys = {
            (label, name): self._key(label, _training_key(variant), name, snrs, first.fold)
            for label in choices
            for name in variant.training.components
        }
        models = {
            pair: model for pair, key in model_keys.items() if (model := store.models.get(key))
        }
        return FoldTask(folds[snrs[0]], scales_uv, tuple(held_out), choices, model_keys, models)

    def _write_tables(self, folder: Path, done: Sequence[Cell], store: Store) -> None:
        write_summary(
            folder, done, store, self._described, self._variants, self._layout, self._metrics
        )

    def _manifest(self) -> dict[str, Any]:
        channels, _, positions = self._layout
        components = {k: c for v in self._variants.values() for k, c in v.design.components.items()}
        return {
            **self._metrics.manifest(),
            "components": {name: c.model_dump(mode="json") for name, c in components.items()},
            "channels": {
                name: None if np.isnan(position).any() else position.round(5).tolist()
                for name, position in zip(channels, positions, strict=True)
            },
        }


def _training_key(variant: Variant) -> str:
    """Variants with the same key share their templates and trained methods."""
    sized_as = variant.sized_as or variant.training
    return variant.training.model_dump_json() + sized_as.model_dump_json()


def _check_same_reading(base: Design, variant: Design, where: str) -> None:
    """Recordings are read once, so a sweep over how they are read would change nothing."""
    for table in ("preprocessing", "background"):
        for key, value in getattr(variant, table):
            if key not in _AFTER_READING and value != getattr(getattr(base, table), key):
                raise InputError(
                    f"{where}: {table}.{key} cannot be swept on a recorded background. "
                    f"Run once for each value, with --set {table}.{key}=VALUE."
                )
