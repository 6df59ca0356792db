"""What the plans of ``shifts`` and ``delay`` share: their cells, tasks and raw estimates."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...engine.choice import Choice
from ...engine.pools import Pool
from ...engine.source import harness_fingerprint
from ...engine.tuning import trains_a_model
from ...io.output import write_csv
from ...simulation.scenario import Scenario
from ..plan import Cell, Plan, Task, gathered, grouped
from ..store import Store
from .task import Change, RecordedTask, Sample

ADDRESS = ["method", "variant", "snr_db", "fold", "component"]


class RecordedPlan(Plan[Choice]):
    """Every method on every fold of every data set, with folds grouped by person.

    A subclass says what is done to each data set, and writes the scores.
    """

    def __init__(
        self, scenario: Scenario, choices: Sequence[Choice], samples: Mapping[str, Sample]
    ) -> None:
        super().__init__(choices, harness_fingerprint(type(self).__module__), scenario.seed)
        self.scenario, self.samples = scenario, samples
        self.data_of: dict[str, str] = {}  # the data set of each variant
        self._changes: dict[str, Change] = {}
        for name, sample in samples.items():
            self._changes[name], variants = self._change(name)
            data = sample.facts["content_sha256"], sample.component.model_dump_json()
            for variant in variants:
                self.data_of[variant] = name
                self._add_cells(
                    variant, [0.0], self._n_folds(name), data, repr(self._changes[name])
                )

    @abstractmethod
    def _change(self, name: str) -> tuple[Change, list[str]]:
        """Return what is done to a data set, and the names of its variants."""

    @abstractmethod
    def _write_scores(self, folder: Path, estimates: pd.DataFrame) -> None: ...

    @abstractmethod
    def _notes(self) -> Iterator[str]: ...

    def _n_folds(self, name: str) -> int:
        return min(self.scenario.folds, len(self.samples[name].subjects))

    def tasks(self, missing: Sequence[Cell], pool: Pool, store: Store) -> list[Task]:
        """A trained model gets a task of its own. The rest share one, and so any common work."""
        trained = {label for label, c in self._competitors.items() if trains_a_model(c.create())}

        def together(cell: Cell) -> tuple[str, int, str]:
            apart = cell.method if cell.method in trained else ""
            return self.data_of[cell.variant], cell.fold, apart

        tasks: list[Task] = []
        for (name, _, _), cells in grouped(missing, together).items():
            choices = self._competitors_of(cells)
            change, seed = self._changes[name], self.scenario.seed
            tasks.append(RecordedTask(name, change, self._n_folds(name), seed, cells, choices))
        return tasks

    def _write_tables(self, folder: Path, done: Sequence[Cell], store: Store) -> None:
        tables = gathered(done, store, self._address)
        if "tuning" in tables:
            write_csv(folder / "tuning.csv", tables["tuning"])
        estimates = tables.get("estimates", pd.DataFrame(columns=[*ADDRESS, "subject"]))
        self._write_scores(folder, estimates)

    def _manifest(self) -> dict[str, Any]:
        components = (sample.component for sample in self.samples.values())
        return {"components": {c.name: c.model_dump(mode="json") for c in components}}

    def _address(self, cell: Cell) -> dict[str, Any]:
        component = self.samples[self.data_of[cell.variant]].component.name
        values = cell.method, cell.variant, cell.snr_db, cell.fold, component
        return dict(zip(ADDRESS, values, strict=True))

    def facts(self) -> dict[str, Any]:
        """Return what the manifest says of the data."""
        sets = {name: self._facts(name) for name in self.samples}
        notes = [note for facts in sets.values() for note in facts.pop("notes")]
        return {"sets": sets, "notes": [*notes, *self._notes()]}

    def _facts(self, name: str) -> dict[str, Any]:
        return {**self.samples[name].facts, "folds": self._n_folds(name)}
